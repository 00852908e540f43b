"""Parallel Louvain with Leiden's refinement: sweeps on every level of a hierarchy."""

from copy import copy
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.common import COARSE, Task
from ...ops.graph import Graph
from ..scores.goodness import judge
from ..scores.mixing import mixing_of
from ..scores.modularity import modularity_of
from .levels import Levels
from .merge import contracted_by
from .moving import FIRM, ROUGH, SLOWED, Mover
from .presets import MARGIN

MAX_LEVELS = 64  # a bound for levels that hardly shrink
# A level must remove this share of the nodes that it could. Less makes more levels.
STALLED = 0.1
# The margins of a first coarsening. The next is taken when joins have `SLOWED`. Gentler
# steps give a little more modularity, on more levels.
ANNEALING = 0.1, 0.03, 0.0
# By the share of nodes that move on the level before the finest. Above the first, a
# second cycle begins there. Above the second, the first joins were too blind to keep,
# so it begins on the finest level, which takes twice the time.
UNSURE, ASTRAY = 0.01, 0.1
# The first joins of contracted nodes, and the first moves from mixed seeds, are at this
# many times the resolution. At 1, a large block snowballs over true ones, and no move
# undoes that. More leaves more levels to climb.
CAUTION = 2
CONSENSUS = 4  # runs that `"high"` starts from; more make smaller, surer cores
LULL, GAIN = 4, 1e-5  # `"high"` ends when so many cycles add less than so much


class Coarsened(NamedTuple):
    levels: Levels
    margin: float  # the one that coarsening ended with
    planted: Graph | None = None  # the graph of its blocks, if the model describes them
    clear: bool = False  # and they are apart, with no node in doubt

    @property
    def apart(self) -> bool:
        """Whether modularity has had no chance to merge true blocks."""
        return self.margin > 0

    def blocks(self) -> Graph:
        return self.planted or contracted_by(self.levels.graph, self.levels.labels)


class Refined(NamedTuple):
    labels: Tensor
    blocks: Graph | None  # the graph that they form, if that came for little
    coarse: Coarsened

    def inner(self) -> Tensor | None:
        """The weight inside blocks, likewise."""
        return None if self.blocks is None else _inner(self.blocks)


class Refiner(Mover):
    def __init__(self, resolution: float, seed: int, effort: str = "medium") -> None:
        super().__init__(resolution, seed, effort)
        self.margin = MARGIN if resolution == 1 and effort != "high" else 0.0
        self.thorough = effort == "high"
        self.regrouped: Levels | None = None  # the first level that `cluster` made

    def prepare(
        self, graph: Graph, labels: Tensor, pure: bool, margin: float
    ) -> Tensor:
        labels = labels.clone() if pure else graph.ops.components(graph, labels)
        self.move(graph, labels, margin, self.effort.final if pure else ROUGH)
        return labels

    def cycle(self, graph: Graph, labels: Tensor) -> Tensor:
        """Just one, without a margin, for blocks that other moves will finish."""
        levels = Levels(graph, self.prepare(graph, labels, False, 0.0))
        return self.uncoarsen(self.aggregate(levels, 0.0, False))[0]

    def part(self, graph: Graph, labels: Tensor) -> Tensor:
        """A cycle with twice the margin, which parts small blocks that were merged.

        A part with nodes of both would hold them together, so single nodes regroup,
        unless they have and no node has left its part since.
        """
        labels = self.prepare(graph, labels, False, margin := 2 * MARGIN)
        if (levels := _relabelled(self.regrouped, labels)) is None:
            labels, blocks = graph.ops.relabel(labels, graph.num_nodes)
            parts = self.regroup(graph, self.alone(graph, labels, 0.0), confined=True)
            levels = _lifted(Levels(graph, labels), blocks, *parts)
        self.move(levels.graph, levels.labels, margin)
        return self.uncoarsen(self.aggregate(levels, margin, False))[0]

    def find(self, graph: Graph) -> Refined:
        """From single nodes."""
        if self.thorough:
            return self.converge(graph, self.cores(graph), True)
        if self.effort.settles:
            return self.refine(graph, graph.nodes(), False)
        levels, pure = self.cluster(graph)
        if pure:
            self.regrouped = None  # the few merges left to mend are those parts' fault
            return self.cycles(graph, self.part(graph, levels.projected()), True)
        levels = self.finish(levels, 0.0).levels
        moved: list[float] = []
        while levels.finer:  # unlike `uncoarsen`, it frees them for a second cycle
            levels = self.descend(levels, 0.0, moved, self.effort.parallel_cycles > 1)
        return self.judged(graph, Coarsened(levels, 0.0), levels.labels, moved)[0]

    def refine(self, graph: Graph, labels: Tensor, pure: bool) -> Refined:
        """From given blocks. `pure` says that none mixes true ones."""
        labels = self.prepare(graph, labels, pure, self.margin)
        return (self.converge if self.thorough else self.cycles)(graph, labels, pure)

    def grow(self, graph: Graph, seeds: Tensor) -> Refined:
        """From seeds that mix true blocks, so that most nodes will move.

        The margin only keeps hubs from following a single edge. One that held the other
        nodes back too would let no faint block begin to grow. The first coarsening has
        a full one, or the blocks that are ahead would share out those that are not.
        If none has begun to grow, a cycle would only fit noise; few blocks do better.
        """
        cautious = copy(self)  # it draws from the same keys
        cautious.resolution *= CAUTION
        margin = FIRM * graph.num_nodes / graph.all_entries
        labels = cautious.prepare(graph, seeds, False, margin)
        if self.thorough:
            return self.converge(graph, labels, False)
        mixing, n = mixing_of(graph, labels), graph.num_nodes
        if self.resolution == 1 and mixing.is_noise(n) and not mixing.evident(n).any():
            return Refined(labels, None, Coarsened(Levels(graph, labels), 0.0))
        return self.cycles(graph, labels, False, MARGIN * mixing.is_evident(n))

    def cycles(
        self, graph: Graph, labels: Tensor, pure: bool, margin: float | None = None
    ) -> Refined:
        """One is enough for a good start. After a poor one, the nodes must settle.

        Only the first takes the `margin`, if one is given.
        """
        for _ in range(self.effort.parallel_cycles):
            coarse = self.coarsen(graph, labels, pure, margin)
            labels, moved = self.uncoarsen(coarse)
            refined, final = self.judged(graph, coarse, labels, moved)
            sure = not any(moved) or moved[-1] < ROUGH
            if final or (sure and not self.effort.settles):
                break
            pure, margin = False, None
        return refined

    def judged(
        self, graph: Graph, coarse: Coarsened, labels: Tensor, moved: list[float]
    ) -> tuple[Refined, bool]:
        """Tests the model on a cycle's blocks; the coarsest level's may be too rough.

        Also says whether cycles should end: for the model's own moves, or because more
        would only fit noise.
        """
        if coarse.planted is not None or not self.margin:
            known = None if any(moved) else coarse.blocks()
            return Refined(labels, known, coarse), False
        blocks = contracted_by(graph, labels)
        verdict = judge(blocks, graph, lambda: labels)
        if verdict.planted:
            clear = verdict.clear and coarse.apart
            coarse = coarse._replace(planted=blocks, clear=clear)
        final = verdict.planted or not verdict.evident
        return Refined(labels, blocks, coarse), final

    def converge(self, graph: Graph, labels: Tensor, pure: bool) -> Refined:
        """Cycles until a few in a row have gained next to nothing."""
        history: list[float] = []
        for _ in range(self.effort.parallel_cycles):
            coarse = self.coarsen(graph, labels, pure and not history)
            labels = self.uncoarsen(coarse)[0]
            history.append(self.quality(coarse.blocks()))
            if len(history) > LULL and history[-1] - history[-1 - LULL] < GAIN:
                break
        return Refined(labels, None, coarse)

    def cores(self, graph: Graph) -> Tensor:
        """The groups that several runs all keep together. One alone may go astray."""
        cores = torch.zeros_like(graph.degree)
        for _ in range(CONSENSUS):
            labels = self.uncoarsen(self.finish(self.cluster(graph)[0], 0.0))[0]
            cores = (cores << 32 | labels).unique(return_inverse=True)[1]
        return cores.int()

    def cluster(self, graph: Graph) -> tuple[Levels, bool]:
        """With no blocks yet, one sweep a level is enough: uncoarsening repairs it.

        The surest merges come first: the margin starts high, and falls as levels stall.
        If its first fall hardly helps, the parts are well separated, and a lower margin
        would only merge true blocks. It then stops at them, and says so.
        """
        levels, margins = Levels(graph, graph.nodes()), list(ANNEALING)
        while not (graph := levels.graph).is_small:
            n, join = graph.num_nodes, self.join if levels.finer else self.regroup
            moves = self.alone(graph, torch.zeros_like(levels.labels), margins[0])
            moves.penalty *= CAUTION if levels.finer else 1
            parts, size = join(graph, moves)
            while moves.margin and size > SLOWED * n:
                first = margins.pop(0) == ANNEALING[0] and bool(levels.finer)
                before, moves.margin = size, margins[0]
                parts, size = self.join(graph, moves)
                if first and self.margin and before - size <= STALLED * before:
                    return levels._replace(labels=parts), True
            if n - size <= STALLED * n:
                break
            levels = levels.grouped(parts, size)
            self.regrouped = self.regrouped or levels
        return levels, False

    def coarsen(
        self, graph: Graph, labels: Tensor, pure: bool, margin: float | None = None
    ) -> Coarsened:
        """With a margin, then on without it unless the blocks are planted."""
        margin = self.margin if margin is None else margin
        held = self.aggregate(Levels(graph, labels), margin, pure)
        if not margin:
            return held
        levels = held.levels.collapsed()
        if self.margin:
            verdict = judge(blocks := levels.graph.whole(), graph, levels.projected)
            if verdict.planted:
                return held._replace(planted=blocks, clear=verdict.clear)
        return self.finish(levels, 0.0)

    def uncoarsen(
        self, coarse: Coarsened, recycles: bool = False
    ) -> tuple[Tensor, list[float]]:
        """The finest level's labels, and the share of each level's nodes that moved."""
        levels = coarse.levels
        moved: list[float] = []
        while levels.finer:
            levels = self.descend(levels, coarse.margin, moved, recycles)
        return levels.labels, moved

    def descend(
        self, levels: Levels, margin: float, moved: list[float], recycles: bool
    ) -> Levels:
        """Without the coarsest level. The share of nodes that move is added to `moved`.

        If it `recycles`, a second cycle may begin on one of the two finest levels. One
        that begins on the coarser of them recycles in turn.
        """
        (graph, labels, finer), volume = levels.lowered(), levels.finer[-1].note
        astray = recycles and not finer and bool(moved) and moved[-1] > ASTRAY
        changed = None
        if volume is not None:
            changed = _volumes(graph, labels, graph.num_nodes) != volume
            if not changed.any():
                return Levels(graph, labels, finer)
        share = ROUGH if finer or astray else self.effort.final
        moved.append(self.move(graph, labels, margin, share, changed) / len(labels))
        early = recycles and len(finer) == 1
        if astray or (early and UNSURE < moved[-1] <= ASTRAY):
            again = self.aggregate(Levels(graph, labels), 0.0, False)
            labels = self.uncoarsen(again, recycles=early)[0]
        return Levels(graph, labels, finer)

    def finish(self, levels: Levels, margin: float) -> Coarsened:
        """Finds blocks on the coarsest level, whose nodes are alone."""
        if levels.graph.is_small:
            return self.solve(levels, None, margin)
        self.move(levels.graph, levels.labels, margin)
        return self.aggregate(levels, margin, False)

    def solve(self, levels: Levels, start: Tensor | None, margin: float) -> Coarsened:
        """Hands the coarsest level to sequential Louvain."""
        task = Task(
            self.resolution,
            margin,
            2**13,
            2,
            3,
            1 + self.thorough,
            next(self.keys),
            COARSE,
        )
        labels = levels.graph.solve([task], start).labels
        return Coarsened(levels._replace(labels=labels), margin)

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
                    return self.solve(levels, levels.labels, margin)
            moved = self.move(levels.graph, levels.labels, margin)
        return Coarsened(levels, margin)

    def contract(
        self, levels: Levels, blocks: int, margin: float, whole: bool
    ) -> Levels:
        graph, labels, finer = levels
        n = graph.num_nodes
        held = margin if finer else 0.0  # it means nothing to parts of single nodes
        parts, size = (
            (labels, blocks) if whole else self.subdivide(graph, labels, held, blocks)
        )
        if size == n and not held:  # no two nodes of a block gain by being together
            return levels._replace(labels=parts)
        if n - size < STALLED * (n - blocks):
            parts, size = labels, blocks
        return _lifted(levels, blocks, parts, size)

    def quality(self, blocks: Graph) -> float:
        return modularity_of(
            _inner(blocks), blocks.degree, blocks.total, self.resolution
        )


def _lifted(levels: Levels, blocks: int, parts: Tensor, size: int) -> Levels:
    """A block takes the id of one of its parts, which leaves the others' free."""
    graph, labels, _ = levels
    lifted = graph.ops.lift(labels, blocks, parts, size)
    return levels.contracted(parts, lifted, _volumes(graph, labels, blocks))


def _relabelled(levels: Levels | None, labels: Tensor) -> Levels | None:
    """One contracted level with the nodes' `labels`. None if a part has several."""
    if levels is None:
        return None
    graph, parts = levels.graph, levels.finer[0].parts
    own = torch.empty_like(levels.labels).index_put_((parts,), labels)
    if not torch.equal(own.index_select(0, parts), labels):
        return None
    own, blocks = graph.ops.relabel(own, len(labels))
    return levels._replace(labels=graph.ops.lift(own, blocks, graph.nodes(), len(own)))


def _inner(blocks: Graph) -> Tensor:
    return blocks.total - blocks.row_weights.sum()


def _volumes(graph: Graph, labels: Tensor, bound: int) -> Tensor:
    """The volume of each node's block."""
    return graph.ops.block_sum(graph.degree, labels, bound).index_select(0, labels)
