"""What a backend must offer: each primitive's contract."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

from .._base.adjacency import Adjacency
from .common import (
    LEVELS,
    ROUNDS,
    Csr,
    Cuts,
    Fit,
    Goal,
    Halves,
    Layer,
    Means,
    Merges,
    Moves,
    Parts,
    RawEdges,
    Round,
    Rounded,
    Solved,
    SolvedEdges,
    Splits,
    Stop,
    Task,
)


class Ops(ABC):
    """Labels and node ids are int32, offsets and weights int64, features float32."""

    name: str
    blocking = True  # a call returns when its work is done, and is deaf until then
    host: "Ops | None" = None  # takes over a lone graph's serial work from a GPU
    # Up to this `work_of`, a graph of a batch goes to `solve`. More spares calls, and
    # leaves more to one thread. No backend has its own, or labels differ.
    small = 2**17

    @property
    def small_alone(self) -> int:
        """Likewise for a whole run, which then makes one call and not hundreds."""
        return 2 * self.small

    @property
    def coarsest(self) -> int:
        """Likewise for a level, where `solve` spares only the calls of one or two."""
        return self.small // 2

    def running(self) -> AbstractContextManager[None]:
        """Goes around a whole run, in which a backend may adapt to a busy machine."""
        return nullcontext()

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

        The weights of repeated entries add up in float64, and a pair then takes the
        larger of its two directions. Weights that need neither may stay float32.
        """

    @abstractmethod
    def fixed_point(
        self, rowptr: Tensor, exact: Tensor, largest: float, room: int
    ) -> Rounded:
        """`to_fixed_point` of each weight's share of the `largest`, and their sums."""

    @abstractmethod
    def exact_sums(
        self, graph: Adjacency, exact: Tensor, largest: float, room: int, labels: Tensor
    ) -> Tensor:
        """[2, N] int64: each node's weight inside its block, and in all.

        A weight counts as its share of the `largest` times `2 ** room`, rounded down.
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

        A row then goes on, by `layer.momentum` times the way that it has come from
        `layer.before`. Rows come and go as int8, or as float32. Also returns their
        lengths before normalisation.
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
    def dissect(
        self,
        x: Tensor,
        perm: Tensor,
        runs: tuple[Tensor, Tensor],
        fits: Sequence[Fit],
        stop: Stop,
        key: int,
    ) -> Cuts:
        """Bisects the subsets whose start and size `runs` gives, then their sides.

        There is a fit for each level, and the last serves all below. A split with an
        empty side, or below `FREE_LEVELS`, is made in the middle.
        """

    @abstractmethod
    def lloyd(self, x: Tensor, means: Means, steps: int) -> Tensor:
        """Lloyd's steps of k-means. Returns the clusters' sizes, as int64.

        A step sets the centres to their rows' means, and gives each row the first of
        its graph's nearest centres. With 0 steps, rows go to the centres as given.
        """

    @abstractmethod
    def centres(self, x: Tensor, labels: Tensor, count: int) -> Tensor:
        """The mean row of each cluster, as a step of `lloyd` would set it."""

    @abstractmethod
    def moments(self, x: Tensor, ptr: Tensor) -> Tensor:
        """[ranges, d, d] float64: `rows.T @ rows` for each range of `x` in `ptr`."""

    @abstractmethod
    def along(self, x: Tensor, owner: Tensor, axes: Tensor) -> Tensor:
        """`x[i] @ axes[owner[i]]` for each row. `owner` is int64."""

    @abstractmethod
    def above(self, x: Tensor, planes: Tensor, which: Tensor) -> Tensor:
        """Whether row i lies on the right of `planes[which[i]]`, as in `Splits`."""

    @abstractmethod
    def block_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        """Sums int64 `values` by label."""

    @abstractmethod
    def running_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        """At each place, the sum of the int64 `values` so far that have its label."""

    def total_weight(self, graph: Adjacency) -> int:
        """The weight of all entries, which leaves out edges inside contracted nodes."""
        return graph.num_entries if graph.weight is None else int(graph.weight.sum())

    @abstractmethod
    def inner_weight(
        self, graph: Adjacency, labels: Tensor, blocks: int | None
    ) -> Tensor:
        """The weight inside each block, with each edge counted in both directions.

        Without a count of `blocks`, each node's part of it.
        """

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
        weight w, as `w - d * v * (penalty + margin / (d + v))`. It takes the highest
        gain in float32, if that is positive. A label of its own, which is its id,
        scores 0. If that is best but not free, the node stays.

        A mover nudges itself and its neighbours outside its new label. A node is
        marked unsure when its own label scores less than all its other edges weigh,
        and when a neighbour leaves its label: no other node has a reason to move.
        A negative edge adds nothing to that weight, and across one a mover sets both
        marks. No sum of weights may be 0.

        With `rates`, a label with the row (a, b, c, e) scores
        `w * a - d * (v * b + c) + e` instead. No node then takes a label of its own,
        and every one is unsure.

        With `within`, only nodes that are still alone move, only to neighbours with
        the same `within`.
        """

    @abstractmethod
    def contract(
        self,
        graph: Adjacency,
        labels: Tensor,
        blocks: int,
        within: Tensor | None = None,
        slack: Tensor | None = None,
    ) -> Adjacency:
        """The graph of blocks. The columns of a row may come in any order.

        With `within`, an int32 for each block, only blocks of the same value keep the
        edges between them. With `slack`, an int64 for each, only those whose two values
        add up to 0 or more do. The degrees still count all.
        """

    @abstractmethod
    def components(
        self, graph: Adjacency, labels: Tensor, rough: bool = False
    ) -> Tensor:
        """For each node, the lowest node it reaches without leaving its block.

        With `rough`, a backend may skip some of a shard's edges to save time.
        """

    @abstractmethod
    def locate(
        self, graph: Adjacency, row: Tensor, col: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Where each entry is or would go in the sorted rows, and if it is there."""

    def neighbours(self, graph: Adjacency, nodes: Tensor, pick: Tensor) -> Tensor:
        """For each node its neighbour number `pick`, modulo its degree; else itself."""
        start, end = (graph.rowptr[nodes + (k - graph.first)] for k in (0, 1))
        at = start.add(pick % (end - start).clamp_(min=1)).clamp_(
            max=graph.num_entries - 1
        )
        return graph.col[at].where(start < end, nodes) if graph.num_entries else nodes

    @abstractmethod
    def solve(
        self,
        graph: Adjacency,
        tasks: Sequence[Task],
        start: Tensor | None = None,
        size: Tensor | None = None,
    ) -> Solved:
        """Partitions each graph of a batch, or one graph, from first move to last.

        Nodes move one at a time, so this is for small graphs. `start` holds labels
        below each graph's size, which are kept unless better ones are found. Blocks
        are connected, unless there is a count to meet. A cap counts the nodes' `size`.
        """

    @abstractmethod
    def merge(self, graph: Adjacency, size: Tensor, goal: Goal) -> Merges:
        """Agglomerates the nodes of a contracted graph, or of each in a batch.

        In each round, the merges within a tenth of the best are made. Without a count
        in the `goal`, that share grows while rounds merge few blocks; without a floor
        too, they end when none gains. If merges by evidence leave most of the volume
        in noise, that is pooled, and linked anew by the density of its ties; the most
        evidence counts. Merges by evidence set only the `labels`.
        """

    @abstractmethod
    def splice(self, old: Tensor, at: Tensor, added: Tensor | None) -> Tensor:
        """Puts `added[k]` before `old[at[k]]`, or drops that one. `at` ascends."""

    @abstractmethod
    def halve(
        self,
        graph: Adjacency,
        size: Tensor,
        perm: Tensor,
        sets: Tensor,
        tries: int,
        key: int,
    ) -> Halves:
        """Cuts small sets of nodes in two, `tries` times each, across few edges.

        A row of `sets` gives a run of `perm` by its start and length, the weight to
        aim at for side 0, and the limits of both sides. Time is quadratic in a length.
        """

    @abstractmethod
    def jet(
        self, graph: Adjacency, parts: Parts, temperature: float, key: int
    ) -> Round:
        """A round of Jet, which ignores the limits.

        Each node that is awake offers its best move, if that loses at most
        `temperature` times its weight to its own part. Offers are ranked by gain and
        id. One is made if it would not lose, were those before it made. Its node rests
        for a round.
        """

    @abstractmethod
    def rebalance(
        self, graph: Adjacency, parts: Parts, anywhere: bool, key: int
    ) -> Round:
        """Overfull parts give up their nodes of least loss.

        Only nodes at their border, unless `anywhere`. A node with no neighbouring part
        that has room goes to another. No part is overfilled, so some excess may stay.
        """

    def on_all_ranks(self, values: Tensor) -> Tensor:
        """The sum of the ranks' `values`, which it may overwrite."""
        return values

    def whole(self, graph: Adjacency) -> Adjacency:
        """The graph with all of its rows. Only a shard lacks some."""
        return graph

    def solve_edges(self, raw: RawEdges, tasks: tuple[Task, ...]) -> SolvedEdges | None:
        """A short cut through checking, `coalesce` and `solve`, with the same result.

        The labels are int64, and numbered graph after graph. None says to go the long
        way: there is no short cut, the input needs a closer look, or a graph is not
        small.
        """
        return None

    def serving(self, graph: Adjacency) -> "Ops":
        """The backend for a graph that this one has made."""
        return self
