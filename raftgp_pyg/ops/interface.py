"""What a backend must offer: each primitive's contract, and the types they pass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from .._base.adjacency import Adjacency
from .._base.hashing import mix

ROUNDS = 16  # sub-rounds in a sweep
NARROW = 16  # the width that has a fused layer
LEVELS = 100  # an int8 feature holds its value times this
POWER_STEPS = 2


def round_of(nodes: Tensor, key: int) -> Tensor:
    """Each node's sub-round. Every run of 16 nodes gives one node to each."""
    return (nodes - mix(nodes // ROUNDS ^ key)) % ROUNDS


def to_int8(levels: Tensor) -> Tensor:
    return levels.clamp_(-127, 127).round_().to(torch.int8)


class Layer(NamedTuple):
    """A GCN layer: how it sums neighbours (see `Ops.propagate`), and its weight."""

    value: Tensor | None
    scale: Tensor
    loop: bool
    weight: Tensor  # [in, out]


class Fit(NamedTuple):
    """How hard 2-means works on a subset."""

    sample: int  # rows that the plane is fitted on
    steps: int  # Lloyd steps on those rows, at most
    passes: int  # further Lloyd steps on all rows of a larger subset, at most


class Splits(NamedTuple):
    left: Tensor  # [S] int64, rows on the left side
    planes: Tensor  # [S, d + 1]; a row goes right when row @ plane[:d] > plane[d]
    distance: Tensor  # [S], squared distance between the two centres


@dataclass(eq=False)
class Moves:
    """What sweeps over one graph read and update in place."""

    labels: Tensor  # [N] int32, below N
    volume: Tensor  # [N] int64, per label
    active: Tensor  # [N] bool, nodes to visit in this sweep
    nudged: Tensor  # [N] bool, a neighbour has moved since the node's last visit
    unsure: Tensor  # [N] bool, its own label may not outscore all its other edges
    penalty: float  # resolution / total
    margin: float
    within: Tensor | None  # [N] int32

    @classmethod
    def start(
        cls,
        labels: Tensor,
        volume: Tensor,
        active: Tensor,
        penalty: float,
        margin: float = 0.0,
        within: Tensor | None = None,
    ) -> "Moves":
        """Nothing is known yet of the nodes that the first sweep leaves out."""
        nudged = torch.zeros_like(active)
        return cls(labels, volume, active, nudged, ~active, penalty, margin, within)

    def wake(self) -> None:
        """Makes active, for the next sweep, the nodes that may now choose otherwise."""
        self.active = self.nudged & self.unsure
        self.nudged ^= self.active
        self.unsure ^= self.active


Csr = tuple[Tensor, Tensor, Tensor | None]


class Ops(ABC):
    """Labels and node ids are int32, offsets and weights int64, features float32."""

    name: str

    def new_rows(self, like: Tensor, count: int, dtype: torch.dtype) -> Tensor:
        """Memory for `count` rows as wide as those of `like`, and on its device."""
        return like.new_empty(count, *like.shape[1:], dtype=dtype)

    def as_float(self, x: Tensor) -> Tensor:
        """The values that int8 rows stand for; other rows as they are."""
        if x.dtype != torch.int8:
            return x
        return self.new_rows(x, x.shape[0], torch.float32).copy_(x).mul_(1 / LEVELS)

    @abstractmethod
    def coalesce(
        self,
        row: Tensor,
        col: Tensor,
        weight: Tensor | None,
        n: int,
        own: range | None = None,
    ) -> Csr:
        """The sorted, symmetric CSR of an edge list, without loops; or its `own` rows.

        The float64 weights of repeated entries add up, and a pair then takes the
        larger of its two directions.
        """

    @abstractmethod
    def random_rows(
        self, scale: Tensor, columns: range, key: int, as_int8: bool = False
    ) -> Tensor:
        """Gaussian rows, a function of (key, node, column), times `scale[node]`."""

    @abstractmethod
    def propagate(
        self,
        graph: Adjacency,
        x: Tensor,
        value: Tensor | None,
        scale: Tensor,
        loop: bool,
        nodes: Tensor | None = None,
    ) -> Tensor:
        """`scale[i] * (loop * x[i] + sum_j value[ij] * x[j])`, for all or `nodes`."""

    @abstractmethod
    def layer(
        self,
        graph: Adjacency,
        x: Tensor,
        layer: Layer,
        shift: Tensor,
        nodes: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Neighbour sums, weight, tanh and row normalisation, less `shift`.

        Rows come and go as int8. Also returns their lengths before normalisation.
        """

    @abstractmethod
    def bisect(
        self, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, fit: Fit, key: int
    ) -> Splits:
        """Runs 2-means on each non-empty subset `x[perm[start : start + size]]`.

        `x` may be int8, as from `layer`. Reorders `perm` in place: left side first,
        order kept within a side.
        """

    @abstractmethod
    def above(self, x: Tensor, planes: Tensor, which: Tensor) -> Tensor:
        """Whether row i lies on the right of `planes[which[i]]`, as in `Splits`."""

    @abstractmethod
    def block_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        """Sums int64 `values` by label."""

    def total_weight(self, graph: Adjacency) -> int:
        """The weight of all entries, which leaves out edges inside contracted nodes."""
        return graph.num_entries if graph.weight is None else int(graph.weight.sum())

    @abstractmethod
    def inner_weight(self, graph: Adjacency, labels: Tensor, blocks: int) -> Tensor:
        """The weight inside each block, with each edge counted in both directions."""

    @abstractmethod
    def relabel(self, labels: Tensor, bound: int) -> tuple[Tensor, int]:
        """Renumbers labels below `bound` to 0..K-1 in the same order; returns K too."""

    @abstractmethod
    def lift(self, labels: Tensor, blocks: int, parts: Tensor, size: int) -> Tensor:
        """The labels of `size` parts of blocks: each block's highest part."""

    @abstractmethod
    def sweep(
        self, graph: Adjacency, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        """Offers each active node one move, and returns how many took it.

        The nodes of a sub-round choose together, then move together. A node of
        degree d scores a label of volume v (less its own degree), to which it has
        weight w, as `w - d * v * (penalty + margin / (d + v))`. It stays on a tie,
        and takes its own id as label if that is free and all scores are negative.

        A mover nudges itself and its neighbours outside its new label. A node is
        marked unsure when its own label scores less than all its other edges weigh,
        and when a neighbour leaves its label: no other node has a reason to move.

        With `within`, only nodes that are still alone move, only to neighbours with
        the same `within`, and nobody is marked.
        """

    @abstractmethod
    def contract(self, graph: Adjacency, labels: Tensor, blocks: int) -> Adjacency:
        """The graph of blocks. The columns of a row may come in any order."""

    @abstractmethod
    def components(
        self, graph: Adjacency, labels: Tensor, rough: bool = False
    ) -> Tensor:
        """For each node, the lowest node it reaches without leaving its block.

        With `rough`, a backend may skip some of a shard's edges to save time.
        """

    @abstractmethod
    def locate(self, graph: Adjacency, batch: Adjacency) -> tuple[Tensor, Tensor]:
        """Where each entry of `batch` is or would go in `graph`, and if it is there.

        The graphs have the same nodes, and the rows of `graph` are sorted.
        """

    @abstractmethod
    def splice(self, old: Tensor, at: Tensor, added: Tensor | None) -> Tensor:
        """Puts `added[k]` before `old[at[k]]`, or drops that one. `at` ascends."""

    def whole(self, graph: Adjacency) -> Adjacency:
        """The graph with all of its rows. Only a shard lacks some."""
        return graph

    def serving(self, graph: Adjacency) -> "Ops":
        """The backend for a graph that this one has made."""
        return self
