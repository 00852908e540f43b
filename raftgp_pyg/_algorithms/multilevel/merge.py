"""Merging blocks, by `Ops.merge` on the graph that they form."""

from dataclasses import replace

from torch import Tensor

from ..._base.ranges import to_ptr
from ...ops.common import PIN, Goal, fits
from ...ops.graph import Graph
from ..scores.evidence import owners_of


def graph_of_blocks(
    graph: Graph, labels: Tensor, blocks: int, within: Tensor | None = None
) -> Graph:
    """Of a batch, whose blocks must be numbered graph after graph, it is a batch."""
    coarse = graph.contract(labels, blocks, within).whole()
    if graph.ptr is None:
        return coarse
    counts = owners_of(graph, labels, blocks).bincount(minlength=graph.num_graphs)
    return replace(coarse, ptr=to_ptr(counts))


def merge(
    graph: Graph, labels: Tensor, blocks: int, goal: Goal, size: Tensor
) -> tuple[Tensor, int]:
    """`size` is each node's. The edges of blocks that are full are not looked at."""
    size = graph.ops.block_sum(size, labels, blocks)
    full = ~fits(size + (size % PIN).min(), goal.cap)
    coarse = graph_of_blocks(graph, labels, blocks, -full.int() if full.any() else None)
    merged, blocks = coarse.ops.relabel(coarse.merge(size, goal).labels, blocks)
    return merged.index_select(0, labels), blocks
