"""Merging blocks, by `Ops.merge` on the graph that they form."""

from dataclasses import replace

from torch import Tensor

from ..._base.ranges import to_ptr
from ...ops.common import PIN, Goal
from ...ops.graph import Graph
from ..scores.evidence import owners_of


def graph_of_blocks(
    graph: Graph, labels: Tensor, blocks: int, slack: Tensor | None = None
) -> Graph:
    """Of a batch, whose blocks must be numbered graph after graph, it is a batch."""
    coarse = graph.contract(labels, blocks, slack=slack).whole()
    if graph.ptr is None:
        return coarse
    counts = owners_of(graph, labels, blocks).bincount(minlength=graph.num_graphs)
    return replace(coarse, ptr=to_ptr(counts))


def contracted_by(graph: Graph, labels: Tensor) -> Graph:
    """The `graph_of_blocks` of labels that may have gaps."""
    return graph_of_blocks(graph, *graph.ops.relabel(labels, graph.num_nodes))


def _slack(size: Tensor, goal: Goal) -> Tensor | None:
    """Two blocks whose values add up to less than 0 can never merge."""
    weight, cap = size % PIN, goal.cap or 2 * PIN
    slack = (weight < goal.floor) * 2 - 1 if goal.floor else cap - 2 * weight
    return slack if (slack < 0).any() else None


def merge(
    graph: Graph, labels: Tensor, blocks: int, goal: Goal, size: Tensor
) -> tuple[Tensor, int]:
    """`size` is each node's. Edges that no merge can use are left out."""
    size = graph.ops.block_sum(size, labels, blocks)
    coarse = graph_of_blocks(graph, labels, blocks, _slack(size, goal))
    merged, blocks = coarse.ops.relabel(coarse.merge(size, goal).labels, blocks)
    return merged.index_select(0, labels), blocks
