"""The specification of `Ops.halve`, in plain Python; see csrc/common/halve.h."""

from collections.abc import Iterable

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..._base.hashing import GOLDEN, mix
from ..common import Halves
from .level import single

PASSES = 6


class Halver:
    """All nodes begin on side 1."""

    def __init__(
        self, rows: list[dict[int, int]], size: list[int], bounds: list[int], key: int
    ) -> None:
        self.rows, self.size, self.key = rows, size, key
        self.aim, *self.limit = bounds
        self.side, self.load, self.cut = [1] * len(rows), [0, sum(size)], 0
        self.gain = [-sum(row.values()) for row in rows]

    def score(self) -> tuple[int, int]:
        return sum(max(a - b, 0) for a, b in zip(self.load, self.limit)), self.cut

    def flip(self, i: int) -> None:
        was = self.side[i]
        for j, weight in self.rows[i].items():
            self.gain[j] += 2 * weight if self.side[j] == was else -2 * weight
        self.load[was] -= self.size[i]
        self.load[1 - was] += self.size[i]
        self.cut, self.gain[i], self.side[i] = (
            self.cut - self.gain[i],
            -self.gain[i],
            1 - was,
        )

    def pick(self, nodes: Iterable[int]) -> int:
        """The node of most gain, or -1. A hash breaks ties."""
        ranks = (
            (single(self.gain[i]), (i ^ self.key) * GOLDEN & 0xFFFFFFFF, i)
            for i in nodes
        )
        return max(ranks, default=(0, 0, -1))[2]

    def grow(self, near: bool) -> None:
        """If `near`, side 0 keeps in one piece while it can."""
        free, touched = set(range(len(self.rows))), set[int]()
        i = mix(self.key) * len(self.rows) >> 32
        while i >= 0 and self.load[0] < self.aim:
            self.flip(i)
            free.remove(i)
            touched.update(self.rows[i] if near else ())
            i = self.pick(touched & free or free)

    def improve(self) -> bool:
        """Moves on past losses for a while, then goes back to the best state it saw."""
        free, trail, best, kept = (
            set(range(len(self.rows))),
            list[int](),
            self.score(),
            0,
        )
        while len(trail) - kept < 8 + len(self.rows) // 8:
            heavy = int(self.load[0] < self.aim)  # the side that may always give
            room = self.limit[heavy] - self.load[heavy]
            i = self.pick(
                j for j in free if self.side[j] == heavy or self.size[j] <= room
            )
            if i < 0:
                break
            self.flip(i)
            free.remove(i)
            trail.append(i)
            if self.score() < best:
                best, kept = self.score(), len(trail)
        for i in reversed(trail[kept:]):
            self.flip(i)
        return kept > 0


def halve(
    graph: Adjacency, size: Tensor, perm: Tensor, sets: Tensor, tries: int, key: int
) -> Halves:
    rowptr, col, sizes, order = (
        v.tolist() for v in (graph.rowptr, graph.col, size, perm)
    )
    weight = [1] * len(col) if graph.weight is None else graph.weight.tolist()
    sides, scores = [[0] * len(order) for _ in range(tries)], []
    for start, n, *bounds in sets.tolist():
        place = {node: i for i, node in enumerate(order[start : start + n])}
        rows = [
            {
                place[col[e]]: weight[e]
                for e in range(rowptr[v], rowptr[v + 1])
                if col[e] in place
            }
            for v in place
        ]
        for number in range(tries):
            s = Halver(
                rows, [sizes[v] for v in place], bounds, mix(key + number & 0xFFFFFFFF)
            )
            s.grow(number % 2 == 0)
            all(s.improve() for _ in range(PASSES))
            sides[number][start : start + n] = s.side
            scores.append(s.score())
    return Halves(
        perm.new_tensor(sides, dtype=torch.int8),
        size.new_tensor(scores).view(-1, tries, 2),
    )
