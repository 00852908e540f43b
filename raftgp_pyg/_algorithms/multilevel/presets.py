"""How hard each `effort` works."""

from typing import NamedTuple

# Modularity merges small true blocks over a few chance edges. So at first a merge must
# also win this share of the two blocks' harmonic volume. More keeps weaker blocks
# apart, and splits more true ones.
MARGIN = 0.03
# The merges held back are made if together they add this share of the modularity, which
# is thus the most that the margin costs.
WORTH = 0.0025


class Effort(NamedTuple):
    """Each field trades time for modularity."""

    budget: int  # these four are as in `Task`, for sequential Louvain
    min_starts: int
    max_starts: int
    cycles: int
    parallel_cycles: int  # of coarsening and uncoarsening a large graph, at most
    # Another cycle follows if uncoarsening moved this share of the nodes. With 0, they
    # go on while they gain.
    unsure: float
    final: float  # the last sweeps end once no more than this share moved
    margin: float  # blocks that the embedding found always get `MARGIN`


PRESETS = {
    "low": Effort(
        budget=0,
        min_starts=1,
        max_starts=1,
        cycles=1,
        parallel_cycles=1,
        unsure=1.0,
        final=0.01,
        margin=MARGIN,
    ),
    "medium": Effort(
        budget=6144,
        min_starts=2,
        max_starts=3,
        cycles=1,
        parallel_cycles=3,
        unsure=0.01,
        final=0.001,
        margin=MARGIN,
    ),
    "high": Effort(
        budget=2**14,
        min_starts=2,
        max_starts=6,
        cycles=32,
        parallel_cycles=96,
        unsure=0.0,
        final=0.0005,
        margin=0.0,
    ),
}
