"""What model selection trades. csrc/common/small_planted.h has the same values."""

# The planted partition model fits if the edges between blocks are spread as chance
# would spread them: within a standard deviation, plus this share of their squares for
# misplaced nodes. More lets real graphs pass, and less turns faint planted ones away.
MISFIT = 0.015
# With fewer pairs of blocks than this, counted by their edges, that test tells too
# little. The nodes then decide: their weight inside their block may vary this many
# times as much as by chance. Planted graphs seldom reach it; most real ones exceed 2.
MIN_PAIRS, SCATTER = 10, 1.5
# Chance must have those weights vary by so many edges in all, or by one for each node.
# Less lets small meshes pass, and more turns sparse planted graphs away.
MIN_CUT = 256
# Stating a block takes about log(edges) nats. Of less evidence than this many times
# that for each, a single merge would gain a large share of a small graph's.
PRICE = 2
# A try that adds this share of the evidence is worth another; on a small graph, a tenth
# of it. Less finds fainter blocks, slowly.
NOTABLE = 0.002
# Sweeps end once at most this share of the nodes moved. If the first try moves more,
# finer blocks may hide among those.
SETTLED = 0.003
MAX_FINER = 4  # steps up in the resolution; more find smaller blocks
MAX_TURNS, MAX_SWEEPS = 3, 6  # of merges and of moves; more add a little evidence
DOUBT = 2e-4  # the chance of misplacing a node, below which there is nothing to mend
# A weak block keeps so much less of its edges inside than the blocks do on average.
# Less spends time on blocks that are all alike, and more leaves merged ones.
WEAK = 0.04
