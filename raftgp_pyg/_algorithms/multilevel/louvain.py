"""Parallel Louvain with Leiden's refinement: sweeps on every level of a hierarchy."""

from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.hashing import GOLDEN, derive_key
from ...ops.graph import Graph
from ...ops.interface import Moves
from ..scores.modularity import modularity_of
from .levels import Level, Levels, coarsen, uncoarsen
from .presets import PRESETS, WORTH
from .sequential import make_task

MAX_SWEEPS = 12  # on a level; a bound for moves that go back and forth
MAX_LEVELS = 64  # likewise for levels that hardly shrink
# A level must remove this share of the nodes that it could. Less makes more levels.
STALLED = 0.1
# Sweeps end when no more than this share of the nodes moved, if later steps will visit
# them again. Less spends time on moves that those would make anyway.
ROUGH = 0.05
CONSENSUS = 4  # runs that `"high"` starts from; more make smaller, surer cores
LULL, GAIN = 4, 1e-5  # `"high"` ends when so many cycles add less than so much


class Coarsened(NamedTuple):
    levels: Levels
    margin: float  # the one that coarsening ended with

    def inner(self) -> int:
        """The weight inside blocks, that inside contracted nodes included."""
        graph, labels, _ = self.levels
        inside = graph.ops.inner_weight(graph, labels, graph.num_nodes)
        return graph.total - graph.ops.total_weight(graph) + int(inside.sum())


class Refined(NamedTuple):
    labels: Tensor
    inner: int | None  # the weight inside blocks, if the coarsest level still tells it
    coarse: Coarsened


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
        pure: bool = False,
        rough: bool = False,
    ) -> Refined:
        """Improves `labels`, if any. `pure` says that no block mixes true ones.

        `rough` says that other moves will follow, so one cycle is enough.
        """
        if labels is not None:
            labels = labels.clone() if pure else graph.ops.components(graph, labels)
            self.move(graph, labels, self.margin, self.effort.final if pure else ROUGH)
        if rough:
            coarse = self.coarsen(graph, labels, pure)
            return Refined(self.uncoarsen(coarse)[0], None, coarse)
        if not self.effort.unsure:
            return self.converge(graph, labels, pure)
        for _ in range(self.effort.parallel_cycles):
            # A cycle from no blocks is rough, so it takes less to call for another.
            unsure = self.effort.unsure * (1 if labels is None else 4)
            coarse = self.coarsen(graph, labels, pure)
            found, moved = self.uncoarsen(coarse)
            if not any(moved) or moved[-1] < unsure * graph.num_nodes:
                break
            labels, pure = found, False
        return Refined(found, None if any(moved) else coarse.inner(), coarse)

    def converge(self, graph: Graph, labels: Tensor | None, pure: bool) -> Refined:
        """Cycles until a few in a row have gained next to nothing."""
        history: list[float] = []
        if labels is None:
            labels, pure = self.cores(graph), True
        for _ in range(self.effort.parallel_cycles):
            coarse = self.coarsen(graph, labels, pure and not history)
            labels = found = self.uncoarsen(coarse)[0]
            history.append(self.quality(coarse))
            if len(history) > LULL and history[-1] - history[-1 - LULL] < GAIN:
                break
        return Refined(found, None, coarse)

    def cores(self, graph: Graph) -> Tensor:
        """The groups that several runs all keep together. One alone may go astray."""
        cores = torch.zeros_like(graph.degree)
        for _ in range(CONSENSUS):
            labels = self.uncoarsen(self.coarsen(graph, None, False))[0]
            cores = (cores << 32 | labels).unique(return_inverse=True)[1]
        return cores.int()

    def cluster(self, levels: Levels) -> Levels | None:
        """With no blocks yet, one sweep a level is enough: uncoarsening repairs it."""
        graph = levels.graph
        if graph.is_small:
            return None
        one, margin = torch.zeros_like(levels.labels), self.margin * bool(levels.finer)
        parts, size = self.subdivide(graph, one, margin)
        if graph.num_nodes - size <= STALLED * graph.num_linked:
            return None
        return levels.contracted(parts, torch.arange(size, out=parts.new_empty(size)))

    def coarsen(self, graph: Graph, labels: Tensor | None, pure: bool) -> Coarsened:
        """With the margin, then on without it if that is worth it."""
        if labels is None:
            levels = coarsen(Levels(graph, graph.nodes()), self.cluster)
            if levels.graph.is_small:
                return self.finish(levels, None, self.margin)
            self.move(levels.graph, levels.labels, self.margin)
        else:
            levels = Levels(graph, labels)
        held = self.aggregate(levels, self.margin, pure)
        if held.levels.graph.is_small or not self.margin:
            return held  # sequential Louvain has decided on the margin
        levels = held.levels._replace(labels=held.levels.labels.clone())
        if self.move(levels.graph, levels.labels, 0.0):
            loose, now = self.aggregate(levels, 0.0, False), self.quality(held)
            if self.quality(loose) > now + WORTH * abs(now):
                return loose
        return held

    def uncoarsen(self, coarse: Coarsened) -> tuple[Tensor, list[int]]:
        """The finest level's labels, and how many nodes moved on each level."""
        moved = []

        def refine(level: Level, labels: Tensor) -> Tensor:
            graph, _, volume = level
            share = self.effort.final if level is coarse.levels.finer[0] else ROUGH
            changed = None
            if volume is not None:
                changed = _volumes(graph, labels, graph.num_nodes) != volume
            if changed is None or changed.any():
                moved.append(self.move(graph, labels, coarse.margin, share, changed))
            return labels

        return uncoarsen(coarse.levels, refine), moved

    def finish(self, levels: Levels, start: Tensor | None, margin: float) -> Coarsened:
        """Hands the coarsest level to sequential Louvain."""
        task = make_task(self.resolution, next(self.keys), self.effort)
        task = task._replace(
            margin=margin,
            min_starts=1,
            cycles=min(task.cycles, 2),
            budget=min(task.budget, 2**13),
            contracted=True,
        )
        labels, summary = levels.graph.ops.solve(levels.graph, task, start)
        return Coarsened(levels._replace(labels=labels), float(summary[0, 2]))

    def aggregate(self, levels: Levels, margin: float, whole: bool) -> Coarsened:
        """Contracts and moves until the graph is small, or every block is one node.

        Unless `whole`, a block is contracted in parts, which can then leave it.
        """
        moved = 1
        for _ in range(MAX_LEVELS):
            graph, n = levels.graph, levels.graph.num_nodes
            labels, blocks = graph.ops.relabel(levels.labels, n)
            levels = levels._replace(labels=labels)
            if blocks == n and not moved:
                break
            # Else two nodes that took each other's label at once get another try.
            if blocks < n:
                levels = self.contract(levels, blocks, margin, whole)
            if levels.graph is not graph:
                whole = False
                if levels.graph.is_small:
                    return self.finish(levels, levels.labels, margin)
            moved = self.move(levels.graph, levels.labels, margin)
        return Coarsened(levels, margin)

    def contract(
        self, levels: Levels, blocks: int, margin: float, whole: bool
    ) -> Levels:
        graph, labels, finer = levels
        n = graph.num_nodes
        held = margin if finer else 0.0  # it means nothing to parts of single nodes
        parts, size = (labels, blocks) if whole else self.subdivide(graph, labels, held)
        if size == n and not held:  # no two nodes of a block gain by being together
            return levels._replace(labels=parts)
        if n - size < STALLED * (n - blocks):
            parts, size = labels, blocks
        # A block takes a member's id, which leaves the others' free to go alone.
        lifted = graph.ops.lift(labels, blocks, parts, size)
        return levels.contracted(parts, lifted, _volumes(graph, labels, blocks))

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
        if not self.effort.unsure:  # every level is then worth settling
            share, active = self.effort.final, None
        moves, total = self.start(graph, labels, margin, active), 0
        for _ in range(MAX_SWEEPS):
            moved = graph.ops.sweep(graph, moves, next(self.keys))
            total += moved
            if moved <= share * graph.num_nodes:
                break
            moves.wake()
        return total

    def quality(self, coarse: Coarsened) -> float:
        graph, labels, _ = coarse.levels
        volume = graph.ops.block_sum(graph.degree, labels, graph.num_nodes)
        return modularity_of(coarse.inner(), volume, graph.total, self.resolution)


def _volumes(graph: Graph, labels: Tensor, bound: int) -> Tensor:
    """The volume of each node's block."""
    return graph.ops.block_sum(graph.degree, labels, bound).index_select(0, labels)
