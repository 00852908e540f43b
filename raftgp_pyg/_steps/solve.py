"""Small graphs, and the top of every ladder, in one call of the solver."""

from functools import lru_cache
from typing import Any, NamedTuple

from torch import Tensor

from .._base.adjacency import MAX_NODES
from .._base.hashing import derive_key
from .._base.options import Options
from .._base.ranges import to_ptr
from ..ops.graph import Graph
from ..ops.interface import Ops, Task, work_of

# Modularity merges small true blocks over a few chance edges. So at first a merge
# must also win MARGIN of the two blocks' harmonic volume, and the merges held back
# are made only if together they add more than WORTH of the modularity.
MARGIN = 0.03
WORTH = 0.0025


class Effort(NamedTuple):
    """How hard the same parts work."""

    budget: int  # as in `Task`
    min_starts: int
    max_starts: int
    cycles: int
    ladder_cycles: int  # on a graph that is too large for the solver, at most
    # Another follows if the way down moved this share of the nodes. With 0, they go on
    # while they gain.
    unsure: float
    final: float  # the last sweeps end once no more than this share moved
    margin: float  # blocks that the sketch found always get `MARGIN`


PRESETS = {
    "low": Effort(0, 1, 1, 1, 1, 1.0, 0.01, MARGIN),
    "medium": Effort(6144, 2, 3, 1, 3, 0.01, 0.001, MARGIN),
    "high": Effort(2**14, 2, 6, 32, 96, 0.0, 0.0005, 0.0),
}


def together(ops: Ops) -> int:
    """Up to this `work_of` a graph, it is the solver's alone, and can be in a batch."""
    return min(ops.small, 2**16)


def may_be_planted(nodes: Any, entries: Any) -> Any:
    """Whether a small graph's blocks are worth weighing; as in solve_edges.cpp."""
    return (nodes >= 500) & (entries >= 9 * nodes)


def is_small(graph: Graph) -> bool:
    return (
        graph.shares is None
        and graph.num_nodes <= graph.ops.small_nodes
        and work_of(graph.num_nodes, graph.num_entries) <= graph.ops.small
    )


def make_task(
    resolution: float,
    key: int,
    effort: Effort,
    num_blocks: int | None = None,
    max_block_size: int | None = None,
) -> Task:
    limits = min(num_blocks or 0, MAX_NODES), min(max_block_size or 0, MAX_NODES)
    return Task(resolution, effort.margin, WORTH, *limits, *effort[:4], key)


@lru_cache(maxsize=64)
def _task_of(resolution: float, seed: int, effort: str, *limits: int | None) -> Task:
    return make_task(resolution, derive_key(seed, 2**18), PRESETS[effort], *limits)


def task_of(options: Options) -> Task:
    """For whole graphs."""
    limits = options.num_blocks, options.max_block_size
    return _task_of(options.resolution, options.seed, options.effort, *limits)


class Found(NamedTuple):
    labels: Tensor  # int32; largest block first, graph after graph
    blocks: int
    modularity: float  # the mean over the graphs, from the rounded weights


def solve_small(graph: Graph, options: Options, start: Tensor | None) -> Found:
    """One graph, or all those of a batch. `start` is as for `Ops.solve`."""
    labels, summary = graph.ops.solve(graph, task_of(options), start)
    if graph.ptr is None:
        ((blocks, quality, _),) = summary.tolist()
    else:
        labels += to_ptr(summary[:, 0].long()).int().index_select(0, graph.batch)
        blocks, quality, _ = summary.sum(0).tolist()
    return Found(labels, int(blocks), quality / graph.num_graphs)


def start_from(graph: Graph, initial: Tensor) -> Tensor:
    """Any labels, as the place of each block's first node in its graph; -1 is alone."""
    nodes = graph.nodes()
    ids, labels = initial.to(graph.device).unique(return_inverse=True)
    pairs, labels = labels.add_(graph.batch * len(ids)).unique(return_inverse=True)
    first = nodes.new_zeros(len(pairs)).scatter_reduce_(
        0, labels, nodes, "amin", include_self=False
    )
    first = first[labels].where(initial.to(graph.device) >= 0, nodes)
    return first.sub_(graph.bounds[graph.batch])
