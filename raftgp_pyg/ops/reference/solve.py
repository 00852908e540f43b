"""Sequential Louvain in plain Python; see csrc/common/small_louvain.h."""

from collections import Counter
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..._base.hashing import mix
from ..interface import BY_EVIDENCE, FURTHER, LIMITS, RIVAL, Solved, Task, work_of
from .level import NEVER, Level, count_of, graphs_of
from .limits import merge_down
from .multilevel import Multilevel
from .planted import Planted, Scores, effective_edges

SAME = 1e-12  # modularities this close differ by rounding
LULL = 256  # nodes for each cycle in a row that may gain nothing
FINER = 1.5  # the resolution's growth while blocks are too few


class Outcome(NamedTuple):
    labels: list[int]
    scores: Scores
    quality: float  # modularity at the task's resolution
    least: float = NEVER  # the quality of the labels that it started from
    first: list[int] | None = None  # the blocks before any coarsening
    planted: bool = False
    rising: bool = False  # its cycles ran out before they stopped gaining


class SequentialLouvain:
    """One task on one graph, whose isolated nodes count only toward limits."""

    def __init__(self, g: Level, task: Task, start: list[int] | None) -> None:
        self.task, self.n, self.wanted = task, g.n, min(task.num_blocks, g.n)
        self.g, self.kept = (
            (g, list(range(g.n))) if task.purpose == LIMITS else g.linked()
        )
        self.start = start and [start[i] for i in self.kept]
        self.edges = effective_edges(self.g) if task.selection else 0.0

    def state(self, key: int, labels: list[int]) -> Multilevel:
        task, total = self.task, sum(self.g.degree) or 1
        cap = task.max_block_size or self.g.n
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

    def improve(self, s: Multilevel) -> None:
        """Cycles until they stop gaining, then more finely if blocks are too few."""
        best, idle = NEVER, 0
        for turn in count(1):
            quality = s.cycle()
            idle, best = 0 if quality > best + SAME else idle + 1, max(best, quality)
            self.rising = idle <= s.finest.n // LULL
            if self.rising and turn < self.task.cycles:
                continue
            s.separate()
            if count_of(s.labels) >= self.wanted:
                return
            s.penalty = max(s.penalty * FINER, 0.01 / s.total)

    def attempt(self, number: int) -> Outcome:
        s = self.state(mix(self.task.key + number & 0xFFFFFFFF), list(range(self.g.n)))
        if self.start:  # the nodes of a block above the cap start alone
            size = Counter(self.start)
            s.labels = [
                self.n + i if size[v] > s.cap else v for i, v in enumerate(self.start)
            ]
            s.separate()
        may_stay = self.start is not None and self.task.purpose <= FURTHER
        before = self.judge(s) if may_stay else None
        self.improve(s)
        if 0 < self.wanted < count_of(s.labels):
            merge_down(s, self.wanted)
            s.move(self.g, self.wanted, keep=True)
        found = self.judge(s)
        found = before if before and self.rank(found) <= self.rank(before) else found
        return found._replace(
            least=before.quality if before else NEVER,
            first=s.first_blocks,
            rising=self.rising,
        )

    def best_attempt(self) -> Outcome:
        """Starts anew until two have found the best so far, or the budget is spent."""
        task, best, confirmed = self.task, self.attempt(0), False
        paid = task.budget // (work_of(self.g.n, self.g.entries) + 1)
        for number in range(1, max(min(paid, task.max_starts), task.min_starts)):
            if number >= task.min_starts and confirmed:
                break
            gain = self.rank(found := self.attempt(number)) - self.rank(best)
            best = found if gain > SAME else best
            confirmed = gain <= SAME if gain >= -SAME else confirmed
        return best

    def run(self) -> Outcome:
        found = self.best_attempt()
        if self.edges:
            s = self.state(self.task.key, list(found.labels))
            planted, least = Planted(s, self.edges), found.least - SAME
            if planted.select(found.first or [], found.scores, least, self.task):
                scores = planted.scores()
                found = Outcome(s.labels, scores, scores.modularity, planted=True)
        return found._replace(labels=self.numbered(found.labels))

    def numbered(self, labels: list[int]) -> list[int]:
        """The largest block first, and a block for each isolated node."""
        size = Counter(labels)
        rank = {b: k for k, b in enumerate(sorted(size, key=lambda b: (-size[b], b)))}
        known, others = dict(zip(self.kept, labels)), count(len(size))
        return [rank[known[i]] if i in known else next(others) for i in range(self.n)]


def meets(labels: list[int], task: Task) -> bool:
    counted = min(task.num_blocks, len(labels)) in (0, count_of(labels))
    return counted and not 0 < task.max_block_size < labels.count(0)


def solve_one(g: Level, tasks: Sequence[Task], start: list[int] | None) -> Outcome:
    found = SequentialLouvain(g, tasks[0], start).run()._replace(rising=False)
    for task in tasks[1:]:
        further = task.purpose == FURTHER and found.rising
        if further or (task.purpose == RIVAL and not found.planted):
            rival = SequentialLouvain(g, task, found.labels if further else start).run()
            found = found._replace(rising=rival.rising and not further)
            found = rival if rival.quality > found.quality + SAME else found
        elif task.purpose == LIMITS and not meets(found.labels, task):
            limited = SequentialLouvain(g, task, found.labels).run()
            found = limited._replace(planted=found.planted, rising=False)
    return found


def solve(graph: Adjacency, tasks: Sequence[Task], start: Tensor | None) -> Solved:
    found = [
        solve_one(g, tasks, None if start is None else start[nodes].tolist())
        for g, nodes in graphs_of(graph, [1] * graph.num_nodes)
    ]
    summary = [
        (count_of(v.labels), v.scores.modularity, v.quality, v.planted, v.rising)
        for v in found
    ]
    return Solved(
        graph.col.new_tensor([label for one in found for label in one.labels]),
        graph.col.new_tensor(summary, dtype=torch.float64),
    )
