"""Refinement: node moves on a ladder of ever coarser graphs, up and down again."""

from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from .._base.hashing import derive_key
from ..ops.graph import Graph
from ..ops.interface import Moves
from .scores import modularity_of

MAX_SWEEPS = 12
MAX_LEVELS = 64
MAX_CYCLES = 3
# Sweeps end when no more than this share of the nodes moved: ROUGH while later
# steps will visit them again, FINAL when they may not.
ROUGH, FINAL = 0.05, 0.0005
# Modularity merges small true blocks over a few chance edges. So at first a merge
# must also win MARGIN of the two blocks' harmonic volume, and the merges held back
# are made only if together they add more than WORTH of the modularity.
MARGIN = 0.03
WORTH = 0.0025
UNSURE = 0.05  # another cycle follows if the way down moved this share of the nodes


class Rung(NamedTuple):
    graph: Graph
    parts: Tensor  # each node's node in the next graph
    volume: Tensor  # of each node's block, on the way up
    whole: bool  # the parts are the blocks


class Refined(NamedTuple):
    labels: Tensor
    inner: int | None  # the weight inside blocks, if the top graph still tells it


class Refiner:
    def __init__(self, resolution: float, seed: int) -> None:
        self.resolution = resolution
        first = derive_key(seed, 2**17)
        self.keys = (key & 0xFFFFFFFF for key in count(first, 0x9E3779B9))

    def refine(self, graph: Graph, labels: Tensor, trusted: bool) -> Refined:
        """Improves `labels`. `trusted` says that no block in it mixes true ones."""
        labels = labels.clone() if trusted else graph.ops.components(graph, labels)
        self.move(graph, labels, MARGIN, FINAL if trusted else ROUGH)
        for _ in range(MAX_CYCLES):
            top, rungs, margin = self.ascend(graph, labels, trusted)
            labels, moved = self.descend(top, rungs, margin)
            if not moved or moved[-1] <= UNSURE * graph.num_nodes:
                break
            trusted = False
        return Refined(labels, None if any(moved) else _inner(top))

    def ascend(
        self, graph: Graph, labels: Tensor, trusted: bool
    ) -> tuple[Graph, list[Rung], float]:
        """Climbs with the margin, then on without it if that is worth it.

        Returns the top graph, the rungs below it, and the margin that it took.
        """
        top, rungs = self.climb(graph, labels, MARGIN, [], trusted)
        loose = top.nodes()
        if self.move(top, loose, 0.0):
            summit, more = self.climb(top, loose, 0.0, rungs, False)
            now = self.quality(top)
            if self.quality(summit) > now + WORTH * abs(now):
                return summit, more, 0.0
        return top, rungs, MARGIN

    def descend(
        self, top: Graph, rungs: list[Rung], margin: float
    ) -> tuple[Tensor, list[int]]:
        """Takes the top's nodes down as labels. Also returns each rung's moves."""
        labels, moved = top.nodes(), []
        for rung in reversed(rungs):
            labels = labels.index_select(0, rung.parts)
            if rung is rungs[-1] and rung.whole:
                continue  # its blocks are the top's nodes, so none has changed
            changed = _volumes(rung.graph, labels, rung.graph.num_nodes) != rung.volume
            share = FINAL if rung is rungs[0] else ROUGH
            moved.append(self.move(rung.graph, labels, margin, share, changed))
        return labels, moved

    def climb(
        self,
        graph: Graph,
        labels: Tensor,
        margin: float,
        below: list[Rung],
        whole: bool,
    ) -> tuple[Graph, list[Rung]]:
        """Contracts and moves until every block is one node.

        Unless `whole`, a block is contracted in parts, which can then leave it.
        """
        rungs, moved = list(below), 1
        for _ in range(MAX_LEVELS):
            ops, n = graph.ops, graph.num_nodes
            labels, blocks = ops.relabel(labels, n)
            if blocks == n:
                if not moved:
                    break
                # Two nodes that took each other's label at once get another try.
                moved = self.move(graph, labels, margin)
                continue
            # Parts of single nodes are too small for the margin to mean anything.
            held = margin if rungs else 0.0
            parts, size = (
                (labels, blocks) if whole else self.subdivide(graph, labels, held)
            )
            if size == n and not held:  # no two nodes of a block gain by being together
                labels = parts
                moved = self.move(graph, labels, margin)
                continue
            if size - blocks > 0.9 * (n - blocks):  # hardly any progress
                parts, size = labels, blocks
            rungs.append(
                Rung(graph, parts, _volumes(graph, labels, blocks), size == blocks)
            )
            graph, whole = graph.contract(parts, size), False
            # A block takes a member's id, which leaves the others' free to go alone.
            labels = ops.lift(labels, blocks, parts, size)
            moved = self.move(graph, labels, margin)
        return graph, rungs

    def subdivide(
        self, graph: Graph, labels: Tensor, margin: float
    ) -> tuple[Tensor, int]:
        """Leiden's refinement step: lone nodes join a neighbour in their block."""
        flags = (torch.ones_like(labels, dtype=torch.bool),) * 3  # only read
        penalty = self.resolution / graph.total
        moves = Moves(
            graph.nodes(), graph.degree.clone(), *flags, penalty, margin, labels
        )
        graph.ops.sweep(graph, moves, next(self.keys))
        return graph.ops.relabel(moves.labels, graph.num_nodes)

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
        moves, total = self.start(graph, labels, margin, active), 0
        for _ in range(MAX_SWEEPS):
            moved = graph.ops.sweep(graph, moves, next(self.keys))
            total += moved
            if moved <= share * graph.num_nodes:
                break
            moves.wake()
        return total

    def quality(self, top: Graph) -> float:
        """The modularity of the blocks that the nodes of `top` stand for."""
        return modularity_of(_inner(top), top.degree, top.total, self.resolution)


def _inner(top: Graph) -> int:
    """The weight inside the nodes of a contracted graph."""
    return top.total - top.ops.total_weight(top)


def _volumes(graph: Graph, labels: Tensor, bound: int) -> Tensor:
    """The volume of each node's block."""
    return graph.ops.block_sum(graph.degree, labels, bound).index_select(0, labels)
