"""Sequential Louvain in plain Python; see csrc/common/small_louvain.h."""

from collections import Counter
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..._base.hashing import mix
from ..common import (
    BY_EVIDENCE,
    COARSE,
    FRESH,
    FURTHER,
    LIMITS,
    RIVAL,
    Solved,
    Task,
    fits,
    work_of,
)
from .level import NEVER, Level, compact, count_of, graphs_of, sums
from .limits import meet_count
from .multilevel import Multilevel
from .planted import Planted, Scores, effective_edges

SAME = 1e-12  # modularities this close differ by rounding
LULL = 256  # nodes for each cycle in a row that may gain nothing
OVERGROWTH = 2**16  # work for each step up in the second scout's resolution
FINER = 4  # a factor on that of the second start's first moves; half on single nodes


class Outcome(NamedTuple):
    labels: list[int]
    scores: Scores
    quality: float  # modularity at the task's resolution
    least: float = NEVER  # the quality of the labels that it started from
    planted: bool = False
    rising: bool = False  # its cycles ran out before they stopped gaining


class SequentialLouvain:
    """One task on one graph, whose isolated nodes count only toward limits."""

    def __init__(self, g: Level, task: Task, start: list[int] | None) -> None:
        self.task, self.n, self.wanted = task, g.n, min(task.num_blocks, g.n)
        self.g, self.kept = (
            (g, list(range(g.n))) if task.purpose == LIMITS else g.linked()
        )
        if not task.max_block_size:
            self.g = Level(self.g.rows, self.g.degree, [1] * self.g.n)
        self.start = start and [start[i] for i in self.kept]
        self.edges = effective_edges(self.g) if task.selection else 0.0
        self.work = work_of(self.g.n, self.g.entries)
        self.scouts = task.scouts(start is not None, self.work)
        # Each start's blocks before any coarsening, and at its end.
        self.firsts = [self.scout(number) for number in range(self.scouts)]
        self.lasts: list[list[int]] = []

    def state(self, key: int, labels: list[int]) -> Multilevel:
        task, total = self.task, sum(self.g.degree) or 1
        cap = task.max_block_size
        return Multilevel(
            self.g, total, task.resolution / total, task.margin, cap, key, labels
        )

    def judge(self, s: Multilevel) -> Outcome:
        scores = (planted := Planted(s, self.edges)).scores()
        quality = (
            scores.modularity - (self.task.resolution - 1) * planted.model().chance
        )
        return Outcome(list(s.labels), scores, quality)

    def rank(self, found: Outcome) -> float:
        by_evidence = self.task.selection == BY_EVIDENCE
        return found.scores.evidence if by_evidence else found.quality

    def scout(self, number: int) -> list[int]:
        key = mix(self.task.key - 1 - number & 0xFFFFFFFF)
        s = self.state(key, list(range(self.g.n)))
        s.penalty *= 1 + (number == 1) * self.work // OVERGROWTH
        s.move(self.g, self.g.n)
        return s.labels

    def begin_on_cores(self, s: Multilevel, number: int) -> list[int]:
        """Takes a scout's blocks up to the cores, which stand in for Leiden's parts."""
        cores = compact(zip(*self.firsts))
        s.labels = compact(dict(zip(cores, self.firsts[number])).values())
        return cores

    def improve(self, s: Multilevel, given: list[list[int]]) -> None:
        """Cycles until they stop gaining, the first one from the `given` parts."""
        best, idle = NEVER, 0
        for turn in count(1):
            quality, given = s.cycle(*given), []
            idle, best = 0 if quality > best + SAME else idle + 1, max(best, quality)
            self.rising = idle <= s.finest.n // LULL
            if not self.rising or turn >= self.task.cycles:
                return s.separate()

    def attempt(self, number: int) -> Outcome:
        s = self.state(mix(self.task.key + number & 0xFFFFFFFF), list(range(self.g.n)))
        penalty, counts, self.rising = s.penalty, False, False
        if self.start:  # the nodes of a block above the cap start alone
            size = sums(self.start, self.g.size)
            s.labels = [
                v if s.fits(size[v]) else self.n + i for i, v in enumerate(self.start)
            ]
            counts = self.task.purpose == LIMITS and s.labels == self.start
            # For a count alone, the first start keeps the blocks, as the tree does.
            if number or not counts:
                s.separate()
        may_stay = self.start is not None and self.task.purpose <= FURTHER
        before = self.judge(s) if may_stay else None
        more = counts and count_of(s.labels) < self.wanted
        if counts:
            s.penalty *= 1 + number if more else 1 / (1 + number)
        scouted = self.scouts > 0
        if number == 1 and self.task.purpose == FRESH and not self.start:
            s.first_finer = FINER // 2
        if number == 1 and (scouted or self.task.purpose == COARSE):
            s.first_finer = FINER
        if number or not counts:
            self.improve(s, [self.begin_on_cores(s, number)] if scouted else [])
        s.penalty = penalty
        if more and number:  # cut by the given blocks, so that merging can restore them
            s.labels = compact(zip(s.labels, self.start or ()))
            s.separate()
        if not scouted:
            self.firsts.append(s.first_blocks or [])
        if self.wanted:
            meet_count(s, self.wanted, lambda: self.judge(s).quality)
        found = self.judge(s)
        found = before if before and self.rank(found) <= self.rank(before) else found
        self.lasts.append(found.labels)
        return found._replace(
            least=before.quality if before else NEVER,
            rising=self.rising,
        )

    def best_attempt(self) -> tuple[Outcome, bool]:
        """Starts anew until two have found the best so far, and says if they did."""
        task, best, confirmed = self.task, self.attempt(0), False
        for number in range(1, task.starts(self.work)):
            if number >= task.min_starts and confirmed:
                break
            gain = self.rank(found := self.attempt(number)) - self.rank(best)
            best = found if gain > SAME else best
            confirmed = gain <= SAME if gain >= -SAME else confirmed
        return best, confirmed

    def recombine(self, s: Multilevel, found: Outcome, cores: list[int]) -> Outcome:
        """A cycle from the groups of `cores` that no start parted."""
        ended = (dict(zip(cores, labels)).values() for labels in self.lasts)
        groups = compact(zip(*ended))
        s.labels = list(range(count_of(groups)))
        s.cycle(cores, groups)
        s.separate()
        now = self.judge(s)
        return now if now.quality > found.quality + SAME else found

    def finish(self, found: Outcome, disputed: bool) -> Outcome:
        """Goes on from the best start, by the planted model or else by modularity."""
        task, given = self.task, found.scores
        s = self.state(task.key, list(found.labels))
        model, optional = Planted(s, self.edges), task.selection != BY_EVIDENCE
        # What modularity merged is still apart in these.
        cores = compact(zip(found.labels, *self.firsts))
        evident = bool(self.edges) and model.is_evident(given.evidence, found.labels)
        even = evident and model.is_even()
        fits = model.outlasts_scatter() if even else self.edges and model.nodes_fit()
        start = cores
        if fits and even is False:
            fits = model.fits_merged(given.evidence)
            start, s.labels = (s.labels if fits else cores), list(found.labels)
        elif fits:
            start = model.gathered(cores, given.evidence)
        if fits or (self.edges and not optional):
            rules = found.least - SAME, optional, bool(fits), task.finer
            if model.select(list(found.labels), given, start, *rules):
                scores = model.scores()
                return Outcome(s.labels, scores, scores.modularity, planted=True)
            s.penalty = task.resolution / s.total
        # Without any evidence, more work would only fit the noise.
        worthy = task.purpose == FRESH and (not self.edges or given.evidence > 0)
        return self.recombine(s, found, cores) if disputed and worthy else found

    def run(self) -> Outcome:
        found, confirmed = self.best_attempt()
        found = self.finish(found, len(self.lasts) > 1 and not confirmed)
        return found._replace(labels=self.numbered(found.labels))

    def numbered(self, labels: list[int]) -> list[int]:
        """The largest block first, and a block for each isolated node."""
        size = Counter(labels)
        rank = {b: k for k, b in enumerate(sorted(size, key=lambda b: (-size[b], b)))}
        known, others = dict(zip(self.kept, labels)), count(len(size))
        return [rank[known[i]] if i in known else next(others) for i in range(self.n)]


def meets(g: Level, labels: list[int], task: Task) -> bool:
    cap, sizes = task.max_block_size, sums(labels, g.size).values()
    counted = min(task.num_blocks, g.n) in (0, count_of(labels))
    return counted and (not cap or all(fits(size, cap) for size in sizes))


def solve_one(g: Level, tasks: Sequence[Task], start: list[int] | None) -> Outcome:
    found = SequentialLouvain(g, tasks[0], start).run()._replace(rising=False)
    for task in tasks[1:]:
        further = task.purpose == FURTHER and found.rising
        if further or (task.purpose == RIVAL and not found.planted):
            rival = SequentialLouvain(g, task, found.labels if further else start).run()
            found = found._replace(rising=rival.rising and not further)
            found = rival if rival.quality > found.quality + SAME else found
        elif task.purpose == LIMITS and not meets(g, found.labels, task):
            limited = SequentialLouvain(g, task, found.labels).run()
            found = limited._replace(planted=found.planted, rising=False)
    return found


def solve(
    graph: Adjacency, tasks: Sequence[Task], start: Tensor | None, size: Tensor | None
) -> Solved:
    found = [
        solve_one(g, tasks, None if start is None else start[nodes].tolist())
        for g, nodes in graphs_of(
            graph, [1] * graph.num_nodes if size is None else size.tolist()
        )
    ]
    summary = [
        (count_of(v.labels), v.scores.modularity, v.quality, v.planted, v.rising)
        for v in found
    ]
    return Solved(
        graph.col.new_tensor([label for one in found for label in one.labels]),
        graph.col.new_tensor(summary, dtype=torch.float64),
    )
