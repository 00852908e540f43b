"""Multilevel moves on a small graph; see csrc/common/small_multilevel.h."""

from dataclasses import dataclass, field
from itertools import count

from ..._base.hashing import GOLDEN, mix
from ..common import Goal, fits
from .level import Level, best_of, compact, count_of, modularity_of, single, sums
from .merge import Merger

WINDOW = 1024  # nodes are shuffled within runs of this length
MAX_PASSES = 32
MAX_LEVELS = 32
SETTLED = 128  # passes end once at most one node in this many moved


@dataclass
class Multilevel:
    finest: Level
    total: int
    penalty: float
    margin: float
    cap: int  # 0 for none
    key: int
    labels: list[int] = field(default_factory=list)
    first_blocks: list[int] | None = None  # those of the first moves
    first_finer: int = 1  # a factor on the resolution of those moves

    def score(self, weight: int, own: int, other: int) -> float:
        """As in `Ops.sweep`."""
        local = self.margin and self.margin / (float(own) + other)
        return weight - float(own) * other * (self.penalty + local)

    def fits(self, size: int) -> bool:
        return not self.cap or fits(size, self.cap)

    def best_of(self, values: dict[int, float]) -> tuple[int, float]:
        return best_of(values, self.key)

    def sum_blocks(self, g: Level) -> None:
        self.volume, self.count = sums(self.labels, g.degree), sums(self.labels, g.size)

    def relocate(self, g: Level, i: int, label: int) -> None:
        for block, sign in (self.labels[i], -1), (label, 1):
            self.volume[block] += sign * g.degree[i]
            self.count[block] += sign * g.size[i]
        self.labels[i] = label

    def shuffle(self, n: int) -> None:
        self.key = self.key + GOLDEN & 0xFFFFFFFF
        order = self.order = list(range(n))
        for i in range(n):
            j = i - (mix(self.key + i & 0xFFFFFFFF) * (i % WINDOW + 1) >> 32)
            order[i], order[j] = order[j], i

    def choose(
        self, g: Level, i: int, new: int | None, hasty: bool
    ) -> tuple[int, float]:
        """The best other block for node i, which may be a `new` one, and the gain.

        If `hasty`, a node whose block outscores all its other edges looks no further.
        """
        own, d, near = self.labels[i], g.degree[i], g.tally(i, self.labels)
        stay = self.score(near.pop(own, 0), d, self.volume[own] - d)
        pull = sum(max(w, 0) for j, w in g.rows[i].items() if self.labels[j] != own)
        if hasty and stay - pull >= 0:
            return own, pull - stay
        label, gain = self.best_of(
            {
                label: self.score(weight, d, self.volume[label]) - stay
                for label, weight in near.items()
                if self.fits(self.count[label] + g.size[i])
            }
        )
        if new is not None and single(-stay) > gain:
            return new, single(-stay)
        return label, gain

    def move(self, g: Level, blocks: int, keep: bool = False) -> None:
        """Moves nodes until they settle. With `keep`, no block begins or ends."""
        self.sum_blocks(g)
        self.shuffle(g.n)
        labels, grouped = self.labels, g is self.finest and 4 * blocks < g.n
        slack = [-bool(row) for row in g.rows]  # what a node may lose before a visit
        for turn in range(MAX_PASSES):
            moved = 0
            for i in [i for i in self.order if slack[i] < 0]:
                old = labels[i]
                if keep and self.count[old] == g.size[i]:
                    continue
                new = None if keep or blocks >= 2 * g.n else blocks
                label, gain = self.choose(g, i, new, grouped and turn == 0)
                slack[i] = int(-gain) if -1e18 < gain <= 0 else 0
                if gain > 0:
                    self.relocate(g, i, label)
                    blocks, moved = blocks + (label == blocks), moved + 1
                    for j, weight in g.rows[i].items():
                        share = (labels[j] == old) + (labels[j] != label)
                        slack[j] -= weight * (share if weight > 0 else -2)
            if moved <= g.n // SETTLED:
                break
        self.labels = compact(labels)

    def subdivide(self, g: Level) -> list[int]:
        """Leiden's step: lone nodes join a neighbour in their block."""
        parts, volume = list(range(g.n)), list(g.degree)
        for i in self.order:
            if volume[i] != g.degree[i]:
                continue
            part, value = self.best_of(
                {
                    part: self.score(weight, g.degree[i], volume[part])
                    for part, weight in g.tally(i, parts).items()
                    if self.labels[part] == self.labels[i]
                }
            )
            if value > 0:
                parts[i] = part
                volume[part] += g.degree[i]
        return compact(parts)

    def is_full(self, levels: list[Level]) -> bool:
        """Whether another level could outgrow the native solver's memory."""
        entries = sum(g.entries for g in levels[1:]) + levels[-1].entries
        return len(levels) > 1 and (
            len(levels) > MAX_LEVELS
            or sum(g.n for g in levels[1:]) + count_of(levels[-1].parts)
            > 3 * self.finest.n
            or entries > 3 * self.finest.entries
        )

    def coarsen(self, levels: list[Level], blocks: int) -> None:
        """Moves and contracts until every block is one node."""
        while True:
            g, penalty = levels[-1], self.penalty
            self.penalty *= self.first_finer
            self.move(g, blocks)
            self.penalty, self.first_finer = penalty, 1
            self.first_blocks = self.first_blocks or list(self.labels)
            if (blocks := count_of(self.labels)) == g.n:
                return
            parts = self.subdivide(g)
            if 10 * (count_of(parts) - blocks) > 9 * (g.n - blocks):  # hardly progress
                parts = self.labels
            above = g.contract(parts)
            self.labels = [*dict(zip(parts, self.labels)).values()]
            if self.is_full(levels):  # the new level replaces the last
                levels.pop()
                levels[-1].parts = [parts[p] for p in levels[-1].parts]
            levels.append(above)

    def quality_of(self, coarse: Level) -> float:
        inside = self.total - sum(sum(row.values()) for row in coarse.rows)
        resolution = self.penalty * self.total
        return modularity_of(inside, coarse.degree, self.total, resolution)

    def cycle(self, *given: list[int]) -> float:
        """Coarsens and uncoarsens once. Returns the coarsest level's modularity.

        The first levels' parts may be `given`, and `labels` are then those of the last.
        """
        levels = [self.finest]
        for parts in given:
            levels.append(levels[-1].contract(parts))
        self.coarsen(levels, count_of(self.labels))
        for g in reversed(levels[:-1]):
            self.labels = [self.labels[part] for part in g.parts]
            if g is not levels[-2] or g is self.finest:
                self.move(g, count_of(self.labels))
        return self.quality_of(levels[-1])

    def separate(self) -> None:
        """Splits blocks into their connected parts, which never lowers modularity."""
        g, labels, numbers = self.finest, self.labels, count()
        parts = self.labels = [-1] * g.n
        for root in range(g.n):
            if parts[root] >= 0:
                continue
            parts[root], queue = next(numbers), [root]
            for i in queue:
                for j in g.rows[i]:
                    if parts[j] < 0 and labels[j] == labels[root]:
                        parts[j] = parts[root]
                        queue.append(j)

    def measure(self) -> float:
        """Sets the sums by block, and each node's weight inside. Returns modularity."""
        g, labels = self.finest, self.labels
        self.sum_blocks(g)
        self.inside = [g.tally(i, labels)[labels[i]] for i in range(g.n)]
        self.inner = sums(labels, self.inside)
        volumes = [self.volume[block] for block in range(count_of(labels))]
        return modularity_of(sum(self.inside), volumes, self.total, 1)

    def merge(self, parts: list[int], goal: Goal) -> None:
        """Makes blocks by merging the `parts`."""
        merger = Merger(self.finest.contract(parts), goal, self.penalty, self.total)
        merger.run()
        self.labels = compact([merger.labels[part] for part in parts])
