"""Multilevel moves on a small graph; see csrc/common/small_multilevel.h."""

from collections import Counter
from collections.abc import Iterable
from ctypes import c_float
from dataclasses import dataclass, field

from ..._base.hashing import GOLDEN, mix

WINDOW = 1024  # nodes are shuffled within runs of this length
MAX_PASSES = 32
MAX_LEVELS = 32
SETTLED = 128  # passes end once at most one node in this many moved
NEVER = c_float(-1e37).value


def single(value: float) -> float:
    return c_float(value).value


def compact(labels: list[int]) -> list[int]:
    """Numbers labels as they first appear."""
    number: dict[int, int] = {}
    return [number.setdefault(label, len(number)) for label in labels]


def count_of(labels: list[int]) -> int:
    return max(labels, default=-1) + 1


def sums(labels: Iterable[int], amounts: Iterable[int]) -> Counter[int]:
    out: Counter[int] = Counter()
    for label, amount in zip(labels, amounts):
        out[label] += amount
    return out


def modularity_of(
    inside: int, volumes: list[int], total: int, resolution: float
) -> float:
    squares = 0.0
    for volume in volumes:
        squares += (volume / float(total)) * (volume / float(total))
    return inside / float(total) - resolution * squares


@dataclass(eq=False)
class Level:
    """A graph, or a contraction of one."""

    rows: list[dict[int, int]]  # each node's neighbours and weights
    degree: list[int]
    size: list[int]  # the first level's nodes in each node
    parts: list[int] = field(default_factory=list)  # each node's node one level up

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def entries(self) -> int:
        return sum(map(len, self.rows))

    def tally(self, i: int, labels: list[int]) -> Counter[int]:
        return sums((labels[j] for j in self.rows[i]), self.rows[i].values())

    def contract(self, parts: list[int]) -> "Level":
        self.parts, groups = parts, range(count_of(parts))
        rows: list[Counter[int]] = [Counter() for _ in groups]
        for i, part in enumerate(parts):
            rows[part].update(self.tally(i, parts))
            del rows[part][part]
        degree, size = sums(parts, self.degree), sums(parts, self.size)
        return Level(list(rows), [degree[p] for p in groups], [size[p] for p in groups])


@dataclass
class Multilevel:
    finest: Level
    total: int
    penalty: float
    margin: float
    cap: int
    key: int
    contracted: bool
    labels: list[int] = field(default_factory=list)

    def score(self, g: Level, weight: int, own: int, other: int) -> float:
        """As in `Ops.sweep`. Single nodes are too small for the margin."""
        margin = 0 if g is self.finest and not self.contracted else self.margin
        local = margin and margin / (float(own) + other)
        return weight - float(own) * other * (self.penalty + local)

    def best_of(self, values: dict[int, float]) -> tuple[int, float]:
        """The label of the highest value in float32. A hash breaks ties."""
        ranks = [
            (single(value), (label ^ self.key) * GOLDEN & 0xFFFFFFFF, label)
            for label, value in values.items()
        ]
        value, _, label = max([(NEVER, 0, 0), *ranks])
        return label, value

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
        stay = self.score(g, near.pop(own, 0), d, self.volume[own] - d)
        if hasty and stay - near.total() >= 0:
            return own, near.total() - stay
        label, gain = self.best_of(
            {
                label: self.score(g, weight, d, self.volume[label]) - stay
                for label, weight in near.items()
                if self.count[label] + g.size[i] <= self.cap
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
                        slack[j] -= weight * ((labels[j] == old) + (labels[j] != label))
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
                    part: self.score(g, weight, g.degree[i], volume[part])
                    for part, weight in g.tally(i, parts).items()
                    if self.labels[part] == self.labels[i]
                }
            )
            if value > 0:
                parts[i] = part
                volume[part] += g.degree[i]
        return compact(parts)

    def is_full(self, levels: list[Level], copies: int) -> bool:
        """Whether another level could outgrow the native solver's memory."""
        entries = sum(g.entries for g in levels[1:]) + levels[-1].entries
        return len(levels) > 1 and (
            len(levels) > copies * MAX_LEVELS // 3
            or sum(g.n for g in levels[1:]) + count_of(levels[-1].parts)
            > copies * self.finest.n
            or entries > copies * self.finest.entries
        )

    def coarsen(self, levels: list[Level], blocks: int, copies: int) -> None:
        """Moves and contracts until every block is one node."""
        while True:
            g = levels[-1]
            self.move(g, blocks)
            if (blocks := count_of(self.labels)) == g.n:
                return
            parts = self.subdivide(g)
            if 10 * (count_of(parts) - blocks) > 9 * (g.n - blocks):  # hardly progress
                parts = self.labels
            above = g.contract(parts)
            self.labels = [*dict(zip(parts, self.labels)).values()]
            if self.is_full(levels, copies):  # the new level replaces the last
                levels.pop()
                levels[-1].parts = [parts[p] for p in levels[-1].parts]
            levels.append(above)

    def quality_of(self, coarse: Level) -> float:
        inside = self.total - sum(sum(row.values()) for row in coarse.rows)
        resolution = self.penalty * self.total
        return modularity_of(inside, coarse.degree, self.total, resolution)

    def cycle(self, blocks: int, worth: float) -> float:
        """Coarsens and uncoarsens once. Returns the coarsest level's modularity."""
        levels, margin = [self.finest], self.margin
        self.coarsen(levels, blocks, 2)
        if margin:  # it is dropped if that adds `worth` of the modularity
            self.margin, loose = 0.0, list(levels)
            self.coarsen(loose, levels[-1].n, 3)
            held = self.quality_of(levels[-1])
            if self.quality_of(loose[-1]) > held + worth * abs(held):
                levels = loose
            else:
                self.margin = margin
        self.labels = list(range(levels[-1].n))
        for g in reversed(levels[:-1]):
            self.labels = [self.labels[part] for part in g.parts]
            if g is not levels[-2] or g is self.finest:
                self.move(g, count_of(self.labels))
        return self.quality_of(levels[-1])
