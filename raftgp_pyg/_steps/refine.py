"""Refinement: node moves on a ladder of ever coarser graphs, up and down again."""

from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from .._base.hashing import GOLDEN, derive_key
from ..ops.graph import Graph
from ..ops.interface import Moves
from .scores import modularity_of
from .solve import PRESETS, WORTH, is_small, make_task

MAX_SWEEPS = 12
MAX_LEVELS = 64
STALLED = 0.1  # a rung that removes at most this share of what it could is not worth it
# Sweeps end when no more than this share of the nodes moved: ROUGH while later
# steps will visit them again, and `Effort.final` when they may not.
ROUGH = 0.05
CLIMBS = 4
LULL, GAIN = 4, 1e-5  # so many cycles must add so much modularity


class Rung(NamedTuple):
    graph: Graph
    parts: Tensor  # each node's node in the next graph
    volume: Tensor | None  # of each node's block on the way up, if it had one


class Top(NamedTuple):
    """Where a climb ended."""

    graph: Graph
    labels: Tensor
    rungs: list[Rung]
    margin: float  # the one that it ended with

    def inner(self) -> int:
        """The weight inside blocks, that inside contracted nodes included."""
        graph, ops = self.graph, self.graph.ops
        inside = ops.inner_weight(graph, self.labels, graph.num_nodes)
        return graph.total - ops.total_weight(graph) + int(inside.sum())


class Refined(NamedTuple):
    labels: Tensor
    inner: int | None  # the weight inside blocks, if the top graph still tells it
    top: Top


class Refiner:
    def __init__(self, resolution: float, seed: int, effort: str = "medium") -> None:
        self.resolution, self.effort = resolution, PRESETS[effort]
        self.margin = self.effort.margin
        first = derive_key(seed, 2**17)
        self.keys = (key & 0xFFFFFFFF for key in count(first, GOLDEN))

    def refine(
        self,
        graph: Graph,
        labels: Tensor | None,
        trusted: bool = False,
        rough: bool = False,
    ) -> Refined:
        """Improves `labels`, if any. `trusted` says that no block mixes true ones.

        `rough` says that other moves will follow, so one climb is enough.
        """
        if labels is not None:
            labels = labels.clone() if trusted else graph.ops.components(graph, labels)
            self.move(
                graph, labels, self.margin, self.effort.final if trusted else ROUGH
            )
        if rough:
            top = self.ascend(graph, labels, trusted)
            return Refined(self.descend(top)[0], None, top)
        if not self.effort.unsure:
            return self.persist(graph, labels, trusted)
        for _ in range(self.effort.ladder_cycles):
            # A climb from no blocks is rough, so it takes less to call for another.
            unsure = self.effort.unsure * (1 if labels is None else 4)
            top = self.ascend(graph, labels, trusted)
            found, moved = self.descend(top)
            if not any(moved) or moved[-1] < unsure * graph.num_nodes:
                break
            labels, trusted = found, False
        return Refined(found, None if any(moved) else top.inner(), top)

    def persist(self, graph: Graph, labels: Tensor | None, trusted: bool) -> Refined:
        """Cycles until a few in a row have gained next to nothing."""
        history: list[float] = []
        if labels is None:
            labels, trusted = self.cores(graph), True
        for _ in range(self.effort.ladder_cycles):
            top = self.ascend(graph, labels, trusted and not history)
            labels = found = self.descend(top)[0]
            history.append(self.quality(top))
            if len(history) > LULL and history[-1] - history[-1 - LULL] < GAIN:
                break
        return Refined(found, None, top)

    def cores(self, graph: Graph) -> Tensor:
        """The groups that several climbs all keep together. One alone may go astray."""
        cores = torch.zeros_like(graph.degree)
        for _ in range(CLIMBS):
            labels = self.descend(self.ascend(graph, None, False))[0]
            cores = (cores << 32 | labels).unique(return_inverse=True)[1]
        return cores.int()

    def coarsen(self, graph: Graph) -> tuple[Graph, list[Rung]]:
        """With no blocks yet, one sweep a rung is enough: the way down repairs it."""
        rungs: list[Rung] = []
        while not is_small(graph):
            one = torch.zeros_like(graph.degree, dtype=torch.int32)
            parts, size = self.subdivide(graph, one, self.margin if rungs else 0.0)
            if graph.num_nodes - size <= STALLED * graph.num_linked:
                break
            rungs.append(Rung(graph, parts, None))
            graph = graph.contract(parts, size)
        return graph, rungs

    def ascend(self, graph: Graph, labels: Tensor | None, trusted: bool) -> Top:
        """Climbs with the margin, then on without it if that is worth it."""
        rungs: list[Rung] = []
        if labels is None:
            graph, rungs = self.coarsen(graph)
            labels = graph.nodes()
            if is_small(graph):
                return self.finish(graph, None, self.margin, rungs)
            self.move(graph, labels, self.margin)
        top = self.climb(graph, labels, self.margin, rungs, trusted)
        if is_small(top.graph) or not self.margin:  # the solver has decided
            return top
        loose = top.labels.clone()
        if self.move(top.graph, loose, 0.0):
            summit = self.climb(top.graph, loose, 0.0, top.rungs, False)
            now = self.quality(top)
            if self.quality(summit) > now + WORTH * abs(now):
                return summit
        return top

    def descend(self, top: Top) -> tuple[Tensor, list[int]]:
        """Takes the top's labels down. Also returns each rung's moves."""
        labels, moved = top.labels, []
        for rung in reversed(top.rungs):
            labels = labels.index_select(0, rung.parts)
            share, changed = self.effort.final if rung is top.rungs[0] else ROUGH, None
            if rung.volume is not None:
                changed = (
                    _volumes(rung.graph, labels, rung.graph.num_nodes) != rung.volume
                )
            if changed is None or changed.any():
                moved.append(self.move(rung.graph, labels, top.margin, share, changed))
        return labels, moved

    def finish(
        self, graph: Graph, labels: Tensor | None, margin: float, rungs: list[Rung]
    ) -> Top:
        """Hands the rest of the ladder to the solver."""
        task = make_task(self.resolution, next(self.keys), self.effort)
        labels, summary = graph.ops.solve(
            graph,
            task._replace(
                margin=margin,
                min_starts=1,
                cycles=min(task.cycles, 2),
                budget=min(task.budget, 2**13),
                contracted=True,
            ),
            labels,
        )
        return Top(graph, labels, rungs, float(summary[0, 2]))

    def climb(
        self,
        graph: Graph,
        labels: Tensor,
        margin: float,
        below: list[Rung],
        whole: bool,
    ) -> Top:
        """Contracts and moves until the graph is small, or every block is one node.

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
            if n - size < STALLED * (n - blocks):
                parts, size = labels, blocks
            rungs.append(Rung(graph, parts, _volumes(graph, labels, blocks)))
            graph, whole = graph.contract(parts, size), False
            # A block takes a member's id, which leaves the others' free to go alone.
            labels = ops.lift(labels, blocks, parts, size)
            if is_small(graph):
                return self.finish(graph, labels, margin, rungs)
            moved = self.move(graph, labels, margin)
        return Top(graph, labels, rungs, margin)

    def subdivide(
        self, graph: Graph, labels: Tensor, margin: float
    ) -> tuple[Tensor, int]:
        """Leiden's refinement step: lone nodes join a neighbour in their block."""
        parts, everyone = graph.nodes(), torch.ones_like(labels, dtype=torch.bool)
        rule = self.resolution / graph.total, margin, labels
        moves = Moves(parts, graph.degree.clone(), everyone, None, None, *rule)
        graph.ops.sweep(graph, moves, next(self.keys))
        return graph.ops.relabel(parts, graph.num_nodes)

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
        if not self.effort.unsure:  # every rung is then worth settling
            share, active = self.effort.final, None
        moves, total = self.start(graph, labels, margin, active), 0
        for _ in range(MAX_SWEEPS):
            moved = graph.ops.sweep(graph, moves, next(self.keys))
            total += moved
            if moved <= share * graph.num_nodes:
                break
            moves.wake()
        return total

    def quality(self, top: Top) -> float:
        graph = top.graph
        volume = graph.ops.block_sum(graph.degree, top.labels, graph.num_nodes)
        return modularity_of(top.inner(), volume, graph.total, self.resolution)


def _volumes(graph: Graph, labels: Tensor, bound: int) -> Tensor:
    """The volume of each node's block."""
    return graph.ops.block_sum(graph.degree, labels, bound).index_select(0, labels)
