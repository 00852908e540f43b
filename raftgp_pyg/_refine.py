"""Refinement: node moves on a ladder of ever coarser graphs, up and down again."""

from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from ._graph import Graph
from ._labels import modularity_of
from .ops.base import Moves, derive_key

MAX_SWEEPS = 12
MAX_LEVELS = 64
MAX_CYCLES = 3
# Sweeps end when no more than this share of the nodes moved: ROUGH while later
# steps will visit them again, FINAL when they may not.
ROUGH, FINAL = 0.02, 0.0005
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


class Refiner:
    def __init__(self, resolution: float, seed: int) -> None:
        self.resolution = resolution
        first = derive_key(seed, 2**17)
        self.keys = (key & 0xFFFFFFFF for key in count(first, 0x9E3779B9))

    def refine(self, graph: Graph, labels: Tensor, trusted: bool) -> Tensor:
        """Improves `labels`. `trusted` says that no block in it mixes true ones."""
        labels = labels.clone() if trusted else graph.ops.components(graph, labels)
        self.move(graph, labels, MARGIN, FINAL if trusted else ROUGH)
        for _ in range(MAX_CYCLES):
            labels, moved = self.cycle(graph, labels, trusted)
            if moved <= UNSURE * graph.num_nodes:
                break
            trusted = False
        return labels

    def cycle(self, graph: Graph, labels: Tensor, trusted: bool) -> tuple[Tensor, int]:
        """Returns new labels, and how many moves the last step down made."""
        rungs: list[Rung] = []
        top, labels = self.climb(graph, labels, MARGIN, rungs, trusted)
        held, margin = len(rungs), MARGIN
        loose = top.nodes()
        if self.move(top, loose, 0.0):
            summit, loose = self.climb(top, loose, 0.0, rungs, False)
            now = self.quality(top)
            if self.quality(summit) > now + WORTH * abs(now):
                labels, margin = loose, 0.0
            else:
                del rungs[held:]
        moved = 0
        for rung in reversed(rungs):
            labels = labels.index_select(0, rung.parts)
            if rung is rungs[-1] and rung.whole:
                continue  # its blocks are the top's nodes, so none has changed
            share = FINAL if rung.graph is graph else ROUGH
            moved = self.move(rung.graph, labels, margin, share, rung.volume)
        return labels, moved

    def climb(
        self,
        graph: Graph,
        labels: Tensor,
        margin: float,
        rungs: list[Rung],
        whole: bool,
    ) -> tuple[Graph, Tensor]:
        """Contracts and moves until every block is one node, adding to `rungs`.

        Unless `whole`, a block is contracted in parts, which can then leave it.
        """
        for _ in range(MAX_LEVELS):
            ops, n = graph.ops, graph.num_nodes
            labels, blocks = ops.relabel(labels, n)
            if blocks == n:
                break
            # Parts of single nodes are too small for the margin to mean anything.
            held = margin if rungs else 0.0
            parts, size = (
                (labels, blocks) if whole else self.subdivide(graph, labels, held)
            )
            if size == n and not held:  # no two nodes of a block gain by being together
                labels = parts
                self.move(graph, labels, margin)
                continue
            if size - blocks > 0.9 * (n - blocks):  # hardly any progress
                parts, size = labels, blocks
            volume = ops.block_sum(graph.degree, labels, blocks).index_select(0, labels)
            rungs.append(Rung(graph, parts, volume, size == blocks))
            graph, whole = ops.contract(graph, parts, size), False
            # A block takes a member's id, which leaves the others' free to go alone.
            labels = labels.new_empty(size).index_put_((parts,), labels).long()
            leader = parts.new_zeros(blocks).scatter_reduce_(
                0, labels, graph.nodes(), "amax"
            )
            labels = leader[labels]
            self.move(graph, labels, margin)
        return graph, labels

    def subdivide(
        self, graph: Graph, labels: Tensor, margin: float
    ) -> tuple[Tensor, int]:
        """Leiden's refinement step: lone nodes join a neighbour in their block."""
        everyone = torch.ones_like(labels, dtype=torch.bool)
        penalty = self.resolution / graph.total
        moves = Moves(
            graph.nodes(),
            graph.degree.clone(),
            everyone,
            everyone,
            penalty,
            margin,
            labels,
        )
        graph.ops.sweep(graph, moves, next(self.keys))
        return graph.ops.relabel(moves.labels, graph.num_nodes)

    def start(self, graph: Graph, labels: Tensor, margin: float) -> Moves:
        """The state for sweeps that change `labels` in place, with all nodes active."""
        volume = graph.ops.block_sum(graph.degree, labels, graph.num_nodes)
        woken = torch.zeros_like(labels, dtype=torch.bool)
        return Moves(
            labels, volume, ~woken, woken, self.resolution / graph.total, margin
        )

    def move(
        self,
        graph: Graph,
        labels: Tensor,
        margin: float,
        share: float = ROUGH,
        before: Tensor | None = None,
    ) -> int:
        """Moves nodes in place; with `before`, from blocks whose volume has changed."""
        moves = self.start(graph, labels, margin)
        if before is not None:
            moves.active = moves.volume.index_select(0, labels) != before
        return self.settle(graph, moves, share * graph.num_nodes)

    def settle(self, graph: Graph, moves: Moves, enough: float) -> int:
        total = 0
        for _ in range(MAX_SWEEPS):
            moved = graph.ops.sweep(graph, moves, next(self.keys))
            total += moved
            if moved <= enough:
                break
            moves.active, moves.woken = moves.woken, moves.active.zero_()
        return total

    def quality(self, top: Graph) -> float:
        """The modularity of the blocks that the nodes of `top` stand for."""
        inner = top.total - top.ops.total_weight(top)
        return modularity_of(inner, top.degree, top.total, self.resolution)
