"""How hard each `effort` works."""

from typing import NamedTuple

from .potts import RESOLUTION

# Modularity merges small true blocks over a few chance edges. So where blocks are
# planted, a merge must also win this share of the two blocks' harmonic volume. More
# keeps weaker blocks apart, and splits more true ones.
MARGIN = 0.06


class Effort(NamedTuple):
    """Each field trades time for modularity."""

    budget: int  # these four are as in `Task`, for sequential Louvain
    min_starts: int
    max_starts: int
    cycles: int
    parallel_cycles: int  # of coarsening and uncoarsening a large graph, at most
    final: float  # the last sweeps end once no more than this share of the nodes moved
    settles: bool = False  # so do those of every level, and no cycle is skipped


FURTHER_TASKS = 3  # each repeats the cycles of "high"; one task is one launch on a GPU
MEDIUM = Effort(
    budget=4096, min_starts=2, max_starts=3, cycles=1, parallel_cycles=3, final=0.001
)
# More effort must not score less. So "low" is the first start and cycle of "medium",
# which "high" runs first; the better result counts.
PRESETS = {
    "low": MEDIUM._replace(min_starts=1, max_starts=1, parallel_cycles=1),
    "medium": MEDIUM,
    "high": Effort(
        budget=2**14,
        min_starts=2,
        max_starts=6,
        cycles=8,
        parallel_cycles=96,
        final=0.0005,
        settles=True,
    ),
}


def preset(effort: str, resolution: float) -> Effort:
    """The Potts model's blocks are many and small, so coarse levels can mend little."""
    if effort == "medium" and resolution == RESOLUTION:
        return PRESETS[effort]._replace(
            cycles=3, parallel_cycles=2, final=0.005, settles=True
        )
    return PRESETS[effort]
