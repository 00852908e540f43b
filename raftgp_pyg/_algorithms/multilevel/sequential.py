"""Sequential Louvain, for small graphs and for the coarsest level of large ones."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from ..._base.ranges import to_ptr
from ...ops.common import Task
from ...ops.graph import Graph


class Found(NamedTuple):
    labels: Tensor  # int32; largest block first, graph after graph
    blocks: int
    modularity: float  # the mean over the graphs, from the rounded weights
    planted: bool  # in any graph, the model had the last word
    fits: Tensor  # [graphs]; 1 in those, and else 0


def solve_small(
    graph: Graph, tasks: Sequence[Task], start: Tensor | None, size: Tensor | None
) -> Found:
    """One graph, or all those of a batch. `start` is as for `Ops.solve`."""
    labels, summary = graph.solve(tasks, start, size)
    if graph.ptr is None:
        ((blocks, quality, _, planted, _),) = summary.tolist()
    else:
        labels += to_ptr(summary[:, 0].long()).int().index_select(0, graph.batch)
        blocks, quality, _, planted, _ = summary.sum(0).tolist()
    mean = quality / graph.num_graphs
    return Found(labels, int(blocks), mean, planted > 0, summary[:, 3])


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
