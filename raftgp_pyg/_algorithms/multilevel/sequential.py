"""Sequential Louvain, for small graphs and for the coarsest level of large ones."""

from functools import lru_cache
from typing import NamedTuple

from torch import Tensor

from ..._base.adjacency import MAX_NODES
from ..._base.hashing import derive_key
from ..._base.options import Options
from ..._base.ranges import to_ptr
from ...ops.graph import Graph
from ...ops.interface import Task
from .presets import PRESETS, WORTH, Effort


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
