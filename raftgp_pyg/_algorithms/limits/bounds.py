"""The limits that a partition must meet, and whether it does."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.options import Options
from ...ops.common import PIN, Goal, fits
from ...ops.graph import Graph


class Bounds(NamedTuple):
    size: Tensor  # [N] int64, what each node counts for
    wanted: int  # 0 for any count
    cap: int
    floor: int

    @classmethod
    def of(cls, graph: Graph, options: Options, size: Tensor | None = None) -> "Bounds":
        """A graph too small for the count gets as many blocks as it can."""
        floor, cap = (
            min(v or 0, PIN - 1)
            for v in (options.min_block_size, options.max_block_size)
        )
        wanted = min(options.num_blocks or 0, graph.num_nodes)
        if wanted and floor:
            total = graph.num_nodes if size is None else int((size % PIN).sum())
            wanted = min(wanted, total // floor or 1)
        size = torch.ones_like(graph.degree) if size is None else size.to(graph.device)
        return cls(size, wanted, cap or PIN - 1, floor)

    def under(self, cap: int) -> "Bounds":
        """With a lower cap, as far as the heaviest node allows."""
        return self._replace(cap=min(max(cap, int((self.size % PIN).max())), self.cap))

    def loads(self, graph: Graph, labels: Tensor, blocks: int) -> Tensor:
        return graph.ops.block_sum(self.size, labels, blocks)

    def goal(self, resolution: float, wanted: int = 0, floor: int = 0) -> Goal:
        return Goal(resolution, wanted=wanted, cap=self.cap, floor=floor)

    def too_large(self, graph: Graph, labels: Tensor, blocks: int) -> Tensor:
        return ~fits(self.loads(graph, labels, blocks), self.cap)

    def too_small(self, graph: Graph, labels: Tensor, blocks: int) -> Tensor:
        """A block with no edge to another cannot help it, nor one that is pinned."""
        small = self.loads(graph, labels, blocks) < self.floor
        if self.floor and small.any():
            ties = graph.ops.block_sum(graph.row_weights, labels, blocks)
            small &= ties != graph.ops.inner_weight(graph, labels, blocks)
        return small

    def are_met(self, graph: Graph, labels: Tensor, blocks: int) -> bool:
        """Of a batch, sequential Louvain has seen to the count."""
        if graph.ptr is None and self.wanted not in (0, blocks):
            return False
        given = graph, labels, blocks
        return not (self.too_large(*given) | self.too_small(*given)).any()


def check_feasible(n: int, options: Options, lenient: bool = False) -> None:
    """If `lenient`, too few nodes for `num_blocks` are fine: they get fewer blocks."""
    wanted, cap, floor = (
        options.num_blocks,
        options.max_block_size,
        options.min_block_size,
    )
    if wanted is not None and wanted > n and not lenient:
        raise ValueError(
            f"Expected 'num_blocks' to be at most the {n} nodes (got {wanted})"
        )
    if wanted and floor and wanted * floor > n and not lenient:
        raise ValueError(
            f"Expected 'num_blocks' * 'min_block_size' to be at most the {n} nodes "
            f"(got {wanted} * {floor})"
        )
    if wanted and cap and options.node_weight_attr is None and wanted * cap < n:
        raise ValueError(
            f"Expected 'num_blocks' * 'max_block_size' to cover the {n} nodes "
            f"(got {wanted} * {cap})"
        )


def check_sizes(size: Tensor, cap: int | None) -> None:
    if cap and len(size) and (heaviest := int((size % PIN).max())) > cap:
        raise ValueError(
            "Expected 'max_block_size' to fit every node's weight, and the fixed nodes "
            f"of each id (got {cap} and {heaviest})"
        )
