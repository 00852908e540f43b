"""Local moving on one level: between blocks, and into the parts that get contracted."""

from dataclasses import replace
from itertools import count

import torch
from torch import Tensor

from ..._base.hashing import GOLDEN, derive_key
from ...ops.common import Moves
from ...ops.graph import Graph
from .presets import preset

MAX_SWEEPS = 12  # on a level; a bound for moves that go back and forth
FIRM = 0.3  # the margin for single nodes. More leaves more of them alone, at less risk
# Sweeps end when no more than this share of the nodes moved, if later steps will visit
# them again; so do cycles. Less spends time on moves that those would make anyway.
ROUGH = 0.05
SLOWED = 0.6  # joins that keep more than this share of the nodes need a lower margin


class Mover:
    """Each sweep takes the next of its `keys`."""

    def __init__(self, resolution: float, seed: int, effort: str = "medium") -> None:
        self.resolution, self.effort = resolution, preset(effort, resolution)
        first = derive_key(seed, 2**17)
        self.keys = (key & 0xFFFFFFFF for key in count(first, GOLDEN))

    def start(
        self, graph: Graph, labels: Tensor, margin: float, active: Tensor | None = None
    ) -> Moves:
        """The state for sweeps that change `labels` in place."""
        volume = graph.ops.block_sum(graph.degree, labels, graph.num_nodes)
        if active is None:
            active = torch.ones_like(labels, dtype=torch.bool)
        return Moves.start(
            labels, volume, active, self.resolution / graph.total, margin
        )

    def move(
        self,
        graph: Graph,
        labels: Tensor,
        margin: float,
        share: float = ROUGH,
        active: Tensor | None = None,
    ) -> int:
        """Moves nodes in place, starting from all or the `active` ones."""
        if self.effort.settles:
            share, active = self.effort.final, None
        moves, total = self.start(graph, labels, margin, active), 0
        for _ in range(MAX_SWEEPS):
            moved = graph.ops.sweep(graph, moves, next(self.keys))
            total += moved
            if moved <= share * graph.num_nodes:
                break
            moves.wake()
        return total

    def alone(self, graph: Graph, labels: Tensor, margin: float) -> Moves:
        """The state for `join`, with every node a part of its own."""
        everyone = torch.ones_like(labels, dtype=torch.bool)
        rule = self.resolution / graph.total, margin, labels
        return Moves(graph.nodes(), graph.degree.clone(), everyone, None, None, *rule)

    def join(self, graph: Graph, moves: Moves) -> tuple[Tensor, int]:
        graph.ops.sweep(graph, moves, next(self.keys))
        return graph.ops.relabel(moves.labels, graph.num_nodes)

    def subdivide(
        self, graph: Graph, labels: Tensor, margin: float = 0.0, blocks: int = 0
    ) -> tuple[Tensor, int]:
        """Leiden's refinement step: lone nodes join a neighbour in their block.

        A margin hardly joins the small parts of a large block. So if it leaves far more
        parts than there are `blocks`, the nodes that are still alone join without it.
        """
        moves = self.alone(graph, labels, margin)
        parts, size = self.join(graph, moves)
        if margin and size - blocks > SLOWED * (graph.num_nodes - blocks):
            return self.join(graph, replace(moves, margin=0.0))
        return parts, size

    def regroup(
        self, graph: Graph, moves: Moves, confined: bool = False
    ) -> tuple[Tensor, int]:
        """`join` for single nodes, which must choose blindly between single edges.

        So they join without a margin, and then choose again with a firm one. A node
        stays only in a part that several of its edges lead to, or if it has few. If
        they are `confined`, a second choice outside the node's block does not count.
        """
        ops, parts, block = graph.ops, moves.labels, moves.within
        ops.sweep(graph, replace(moves, margin=0.0), next(self.keys))
        first = parts.clone() if confined else None
        ops.sweep(graph, replace(moves, within=None, margin=FIRM), next(self.keys))
        if first is not None and block is not None:  # a part's id is one of its nodes
            parts = parts.where(block.index_select(0, parts) == block, first)
        return ops.relabel(parts, graph.num_nodes)
