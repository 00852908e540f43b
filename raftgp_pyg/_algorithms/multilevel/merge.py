"""Merging blocks, by `Ops.merge` on the graph that they form."""

from torch import Tensor

from ...ops.graph import Graph
from ...ops.interface import Goal


def merge(graph: Graph, labels: Tensor, blocks: int, goal: Goal) -> tuple[Tensor, int]:
    coarse, size = (
        graph.contract(labels, blocks).whole(),
        labels.bincount(minlength=blocks),
    )
    merged, blocks = coarse.ops.relabel(coarse.merge(size, goal).labels, blocks)
    return merged.index_select(0, labels), blocks
