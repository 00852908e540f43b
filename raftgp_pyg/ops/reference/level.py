"""A small graph in plain Python; see csrc/common/small_graph.h."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from ctypes import c_float
from dataclasses import dataclass, field
from itertools import pairwise

from ..._base.adjacency import Adjacency
from ..._base.hashing import GOLDEN

NEVER = c_float(-1e37).value


def single(value: float) -> float:
    return c_float(value).value


def compact(labels: Iterable[Hashable]) -> list[int]:
    """Numbers labels as they first appear."""
    number: dict[Hashable, int] = {}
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
    size: list[int]  # the weight of the finest level's nodes in each node
    parts: list[int] = field(default_factory=list)  # each node's node one level up

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def entries(self) -> int:
        return sum(map(len, self.rows))

    def linked(self) -> tuple["Level", list[int]]:
        """Without its isolated nodes; and the others' ids."""
        place = {i: k for k, i in enumerate(i for i in range(self.n) if self.degree[i])}
        rows = [{place[j]: w for j, w in self.rows[i].items()} for i in place]
        degree, size = ([v[i] for i in place] for v in (self.degree, self.size))
        return Level(rows, degree, size), list(place)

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


def best_of(values: dict[int, float], key: int) -> tuple[int, float]:
    """The label of the highest value in float32. A hash breaks ties."""
    ranks = [
        (single(value), (label ^ key) * GOLDEN & 0xFFFFFFFF, label)
        for label, value in values.items()
    ]
    value, _, label = max([(NEVER, 0, 0), *ranks])
    return label, value


def graphs_of(graph: Adjacency, size: list[int]) -> Iterator[tuple[Level, slice]]:
    """Each graph of a batch, and where its nodes are."""
    rowptr, col, degree = (v.tolist() for v in (graph.rowptr, graph.col, graph.degree))
    weight = [1] * len(col) if graph.weight is None else graph.weight.tolist()
    for first, end in pairwise(graph.bounds.tolist()):
        rows = [
            {col[e] - first: weight[e] for e in range(*ends)}
            for ends in pairwise(rowptr[first : end + 1])
        ]
        yield Level(rows, degree[first:end], size[first:end]), slice(first, end)
