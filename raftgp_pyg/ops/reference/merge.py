"""The specification of `Ops.merge`, in plain Python; see csrc/common/small_merge.h."""

from collections import Counter
from collections.abc import Iterator

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..common import PIN, Goal, Merges, fits
from .level import NEVER, Level, best_of, compact, graphs_of, single
from .model import Model

NEAR_BEST, SLOW, LOOSE, UNKNOWN = single(0.1), 256, 16, -NEVER


class Merger:
    def __init__(
        self, g: Level, goal: Goal, penalty: float, total: int, linking: bool = False
    ) -> None:
        self.g, self.goal, self.penalty, self.total = g, goal, penalty, total
        self.labels, self.members = list(range(g.n)), {i: [i] for i in range(g.n)}
        self.volume, self.size = list(g.degree), list(g.size)
        self.inner = [d - sum(row.values()) for d, row in zip(g.degree, g.rows)]
        self.model = model = self.fitted()
        # The blocks that may be linked; see `tries`.
        self.noise = [model.is_noise(*v) for v in model.blocks] if linking else None
        # A bound on each block's best gain.
        self.best = [self.first_bound(b) for b in range(g.n)]
        self.joins, self.gains = [[0] * 4 for _ in range(g.n)], [0.0] * g.n

    def fitted(self) -> Model:
        blocks = ((self.inner[b], self.volume[b], self.size[b]) for b in self.members)
        return Model(self.goal.edges, self.total, blocks)

    def is_passive(self, b: int) -> bool:
        """Whether only lighter blocks can merge with b. They will choose it."""
        weight = self.size[b] % PIN
        return 0 < self.goal.cap < 2 * weight or 0 < self.goal.floor <= weight

    def first_bound(self, a: int) -> float:
        ties = {} if self.is_passive(a) else self.g.rows[a]
        return max([NEVER, *(self.gain(a, b, tie) for b, tie in ties.items())])

    def gain(self, a: int, b: int, weight: int) -> float:
        _, edges, _, cap, floor, by_density = self.goal
        one, other = ((self.inner[k], self.volume[k], self.size[k]) for k in (a, b))
        size, u, v = one[2] + other[2], float(one[1]), float(other[1])
        if (cap and not fits(size, cap)) or 0 < floor <= min(
            one[2] % PIN, other[2] % PIN
        ):
            return NEVER
        if by_density:
            return single(
                weight / u * (weight / v) * 2.0**60 / (float(one[2]) * other[2])
            )
        if not edges:
            return single(max(weight - u * v * self.penalty, NEVER / 2))
        if self.noise is not None:  # less one edge, which tells nothing
            density = (weight - self.total / (2 * edges)) / u * (self.total / v)
            return single(density) if self.noise[a] and self.noise[b] else NEVER
        tie = LOOSE * float(weight)
        if tie * u < one[0] * v and tie * v < other[0] * u:
            return NEVER
        both = one[0] + other[0] + 2 * weight, one[1] + other[1], size
        worth = self.model.worth(*both, self.model.between)
        return single(worth - self.worth(a) - self.worth(b) + self.model.saving())

    def join(self, a: int, b: int, weight: int, value: float) -> None:
        """The lighter block joins the other."""
        if (self.volume[a], self.size[a]) < (self.volume[b], self.size[b]):
            a, b = b, a
        self.joins[b][1:] = self.size[a], self.size[b], self.g.n - len(self.members)
        for i in self.members[b]:
            self.labels[i] = a
        self.members[a] += self.members.pop(b)
        self.volume[a] += self.volume[b]
        self.size[a] += self.size[b]
        self.inner[a] += self.inner[b] + 2 * weight
        self.best[a] = NEVER if self.goal.floor and self.is_passive(a) else UNKNOWN
        self.gains[b] = value

    def visit(self, low: float, high: float, least: float) -> None:
        """Blocks with a bound from `low` to `high` merge, if that is worth `least`."""
        for a in list(self.members):
            if len(self.members) <= self.goal.wanted:
                return
            if a not in self.members or not low <= self.best[a] <= high:
                continue
            ties: Counter[int] = Counter()
            for i in self.members[a]:
                ties.update(self.g.tally(i, self.labels))
            gains = {b: self.gain(a, b, tie) for b, tie in ties.items() if b != a}
            for b, gain in gains.items():
                if not self.is_passive(b):
                    self.best[b] = max(self.best[b], gain)
            b, self.best[a] = best_of(gains, 0)
            if self.best[a] >= least:
                self.join(a, b, ties[b], self.best[a])

    def lightest(self) -> tuple[int, int]:
        """The two blocks that lose least without an edge, and are likely to fit."""

        def load(k: int) -> tuple[bool, int]:
            bulky = 0 < self.goal.cap < 2 * self.size[k]
            return bulky, self.size[k] if bulky else self.volume[k]

        first, second = sorted(self.members, key=load)[:2]
        return first, second

    def pair_up(self, least: float) -> None:
        """Pairs up the blocks that are light enough to lose little without an edge."""
        light = [
            b for b in self.members if self.gain(b, b, 0) >= max(least, self.best[b])
        ]
        for a, b in zip(light[::2], light[1::2]):
            if len(self.members) > self.goal.wanted:
                self.join(a, b, 0, self.gain(a, b, 0))

    def worth(self, b: int) -> float:
        block = self.inner[b], self.volume[b], self.size[b]
        return self.model.worth(*block, self.model.between)

    def rounds(self) -> Iterator[None]:
        """Each makes the merges that are near the best."""
        near = NEAR_BEST
        while (alive := len(self.members)) > max(self.goal.wanted, 1):
            self.visit(UNKNOWN, UNKNOWN, UNKNOWN)
            pair = self.lightest()
            apart = self.gain(*pair, 0) if self.goal.wanted else NEVER
            top = max(apart, *(self.best[b] for b in self.members))
            if top <= (NEVER if self.goal.wanted or self.goal.floor else 0):
                break
            least = single(top - single(near * abs(top)))
            if apart == top:
                self.join(*pair, 0, apart)
                self.pair_up(least)
            self.visit(least, UNKNOWN / 2, least)
            slow = not self.goal.wanted and alive - len(self.members) < alive // SLOW
            near = NEAR_BEST if not slow else 2 * near if 2 * near < 1 else near
            yield

    def tries(self, noise: list[int]) -> Iterator[tuple[list[int], Model]]:
        """With the `noise` pooled, and then linked anew by the density of its ties."""
        pool = dict.fromkeys(noise, noise[0])
        labels = [pool.get(b, b) for b in self.labels]
        pooled = self.g.contract(compact(labels))
        yield labels, Merger(pooled, self.goal, self.penalty, self.total).model
        # Among more nodes, chance would give two no edge.
        if sum(map(bool, self.g.rows)) ** 2 <= 2 * self.goal.edges:
            linked = Merger(self.g, self.goal, self.penalty, self.total, linking=True)
            for _ in linked.rounds():
                yield list(linked.labels), linked.fitted()

    def mend_noise(self) -> None:
        """Moves cut a large or sparse block into pieces of noise.

        No two gain by merging, though all do; or any two do, even across blocks.
        """
        greedy = self.fitted()
        noise = [b for b, v in zip(self.members, greedy.blocks) if greedy.is_noise(*v)]
        if 2 * sum(self.volume[b] for b in noise) < self.total:
            return
        most = max(greedy.evidence(), 0)
        for labels, model in self.tries(noise):
            if (now := model.evidence()) > most + 1e-6:
                most, self.labels = now, labels

    def run(self) -> None:
        for _ in self.rounds():
            pass
        if self.goal.edges:
            self.mend_noise()


def merge(graph: Adjacency, size: Tensor, goal: Goal) -> Merges:
    labels, joins, gains = [], [], []
    for g, nodes in graphs_of(graph, size.tolist()):
        total, place = sum(g.degree) or 1, 0
        merger = Merger(g, goal, goal.resolution / total, total)
        merger.run()
        for i in (i for members in merger.members.values() for i in members):
            merger.joins[i][0], place = place, place + g.size[i]
        labels += [nodes.start + label for label in merger.labels]
        joins += merger.joins
        gains += merger.gains
    recorded = not goal.edges
    return Merges(
        graph.col.new_tensor(labels),
        size.new_tensor(joins).view(-1, 4) * recorded,
        size.new_tensor(gains, dtype=torch.float64) * recorded,
    )
