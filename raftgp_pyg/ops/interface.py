"""What a backend must offer: each primitive's contract, and the types they pass."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from .._base.adjacency import Adjacency
from .._base.hashing import GOLDEN, Integers, mix

ROUNDS = 16  # sub-rounds in a sweep
NARROW = 16  # the width that has a fused layer
LEVELS = 100  # an int8 feature holds its value times this
POWER_STEPS = 2
UNIT = 2**24  # `Ops.lloyd` adds rows up in so many parts of 1, and so in any order
FREE_LEVELS = 48  # deeper subsets are halved, should 2-means keep peeling off strays


def round_of(nodes: Tensor, key: int) -> Tensor:
    """Each node's sub-round. Every run of 16 nodes gives one node to each."""
    return (nodes - mix(nodes // ROUNDS ^ key)) % ROUNDS


def rank_of(value: Tensor, label: Tensor, key: int) -> Tensor:
    """A value in float32 and a hash of its label as one integer, as in moves.h."""
    bits = value.float().view(torch.int32).long()
    return (bits ^ (bits >> 31 & 0x7FFFFFFF)) << 32 | (
        label ^ key
    ) * GOLDEN & 0xFFFFFFFF


def to_int8(levels: Tensor) -> Tensor:
    return levels.clamp_(-127, 127).round_().to(torch.int8)


def activate(h: Tensor) -> Tensor:
    """Tanh, then rows of unit length. Overwrites `h` unless autograd needs it."""
    if h.requires_grad:
        return F.normalize(h.tanh())
    return F.normalize(h.tanh_(), out=h)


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


class Stop(NamedTuple):
    """Which subsets `Ops.dissect` leaves whole."""

    smallest: int  # those of at most so many rows
    closest: float  # and those whose `Splits.distance` is at most this


class Cuts(NamedTuple):
    """[N] int32: at each place of `perm`, the split whose right side begins there."""

    level: Tensor  # from 1 at the top; all three are 0 where there is no split
    start: Tensor
    size: Tensor


class Means(NamedTuple):
    """What `Ops.lloyd` reads and updates in place."""

    labels: Tensor  # [N] int32
    centres: Tensor  # [K, d]; infinite for an empty cluster, which then stays so
    batch: Tensor | None = None  # [N] int64, each row's graph
    first: Tensor | None = None  # [graphs + 1] int64, where their clusters begin


def levels_of(fits: Sequence[Fit], key: int) -> Iterator[tuple[int, Fit, int]]:
    """Each level of `Ops.dissect`, with its fit and its key."""
    for level in count(1):
        yield level, fits[min(level, len(fits)) - 1], mix(key + level & 0xFFFFFFFF)


@dataclass(eq=False)
class Moves:
    """What sweeps over one graph read and update in place."""

    labels: Tensor  # [N] int32, below N
    volume: Tensor  # [N] int64, per label
    active: Tensor  # [N] bool, nodes to visit in this sweep
    # These two are [N] bool, or None where nobody asks who may move next.
    nudged: Tensor | None  # a neighbour has moved since the node's last visit
    unsure: Tensor | None  # its own label may not outscore all its other edges
    penalty: float  # resolution / total
    margin: float
    within: Tensor | None = None  # [N] int32
    rates: Tensor | None = None  # [labels, 3] float64

    @classmethod
    def start(
        cls,
        labels: Tensor,
        volume: Tensor,
        active: Tensor,
        penalty: float,
        margin: float = 0.0,
    ) -> "Moves":
        """Nothing is known yet of the nodes that the first sweep leaves out."""
        nudged = torch.zeros_like(active)
        return cls(labels, volume, active, nudged, ~active, penalty, margin)

    def wake(self) -> None:
        """Makes active, for the next sweep, the nodes that may now choose otherwise."""
        assert self.nudged is not None and self.unsure is not None
        self.active = self.nudged & self.unsure
        self.nudged ^= self.active
        self.unsure ^= self.active


PIN = 2**40  # added to a node's size. A block under a cap may hold one such node.


def fits(size: Any, cap: int) -> Any:
    return (size & PIN - 1 <= cap) & (size < 2 * PIN)


FRESH, RIVAL, FURTHER, LIMITS, COARSE = range(5)
NO_SELECTION, IF_PLANTED, BY_EVIDENCE = range(3)


class Task(NamedTuple):
    """What `Ops.solve` is to do with each graph, as in csrc/common/small_problem.h.

    A `FRESH` or `COARSE` task comes first, and only the former keeps a start that it
    cannot better. A `RIVAL` replaces the blocks so far if it finds better ones, unless
    they are planted. `FURTHER` goes on from them if the task before was still gaining,
    so that no launch need run for long. A task for the `LIMITS` changes them only if
    they miss one.
    """

    resolution: float
    margin: float  # as in `Ops.sweep`
    budget: int  # a graph gets as many starts as its `work_of` fits into this
    min_starts: int
    max_starts: int
    cycles: int  # of each start
    key: int
    purpose: int = FRESH
    selection: int = NO_SELECTION
    finer: int = 0  # tries of model selection, at most, where the model does not fit
    num_blocks: int = 0  # exactly this many, or a block per node; 0 for any count
    max_block_size: int = 0  # 0 for any size

    def starts(self, work: int) -> int:
        """The most starts: as many as the budget pays for."""
        return max(min(self.budget // (work + 1), self.max_starts), self.min_starts)

    def scouts(self, has_start: bool, work: int) -> int:
        """How many starts make their first moves before any goes on; 0 or several.

        All then go on from the cores: the groups that those moves all kept together.
        Such starts may agree on a mistake, so a graph that can pay for more has none.
        """
        fresh = not has_start and self.purpose == FRESH
        return self.min_starts * (fresh and 1 < self.min_starts == self.starts(work))


class Solved(NamedTuple):
    labels: Tensor  # [N] int32; each graph's count from 0, largest block first
    # [graphs, 5] float64: blocks, modularity at resolution 1 and at the task's, 1 if
    # the planted partition model had the last word, and 1 if cycles were still gaining.
    summary: Tensor


class Goal(NamedTuple):
    """What `Ops.merge` raises, and when it stops. 0 stands for none."""

    resolution: float = 1.0
    edges: float = 0.0  # the effective count, to raise the evidence and not modularity
    wanted: int = 0  # merges at a loss, and without an edge, down to this count
    cap: int = 0  # on a block's size
    floor: int = 0  # merges only the blocks below this size, at a loss too
    by_density: bool = False  # ranks by the squared weight over volumes and sizes


class Merges(NamedTuple):
    """A row for each block. The last two are 0 for one that joined no other."""

    labels: Tensor  # [K] int32, the block that it has become part of
    # [K, 4] int64: the size that lies before it in its graph's order of leaves; and at
    # its merge the other's size, its own, and the count of earlier merges in its graph.
    joins: Tensor
    gains: Tensor  # [K] float64, in weight or in nats


class Rounded(NamedTuple):
    weight: Tensor  # [entries] int64
    degree: Tensor  # [rows] int64
    squares: Tensor  # [1] int64, the sum of `(weight >> room - 15) ** 2`


def work_of(nodes: Integers, entries: Integers) -> Integers:
    """Follows the time that `Ops.solve` takes for a start."""
    return entries + 16 * nodes


class RawEdges(NamedTuple):
    """Contiguous tensors of the right types and shapes. Their values are unchecked."""

    edge_index: Tensor  # [2, E] int64
    weight: Tensor | None  # [E] float32 or float64
    num_nodes: int
    ptr: Tensor | None  # [graphs + 1] int64
    attributes: dict[str, Any]  # of the `Data` that they come from


INSIDE, AWAKE, RESTING, FROZEN = range(4)


class Parts(NamedTuple):
    """What `Ops.jet` and `Ops.rebalance` read and update in place."""

    labels: Tensor  # [N] int32
    size: Tensor  # [N] int64, what each node weighs
    load: Tensor  # [parts] int64
    limit: Tensor  # [parts] int64
    state: Tensor  # [N] int8; `INSIDE` only if all its neighbours share its part

    def excess(self) -> Tensor:
        return (self.load - self.limit).clamp_(min=0).sum()


class Round(NamedTuple):
    excess: int  # of all parts over their limits, afterwards
    change: int  # in the cut


class Halves(NamedTuple):
    side: Tensor  # [tries, N] int8, in the order of `perm`; only the sets' are written
    scores: Tensor  # [sets, tries, 2] int64: the excess over the limits, and the cut


Csr = tuple[Tensor, Tensor, Tensor | None]


class Ops(ABC):
    """Labels and node ids are int32, offsets and weights int64, features float32."""

    name: str
    blocking = True  # a call returns when its work is done, and is deaf until then
    host: "Ops | None" = None  # takes over a lone graph's serial work from a GPU
    # Up to this `work_of`, a level or a graph of a batch goes to `solve`. More spares
    # calls, and leaves more to one thread. No backend has its own, or labels differ.
    small = 2**17

    @property
    def small_alone(self) -> int:
        """Likewise for a whole run, which then makes one call and not hundreds."""
        return 2 * self.small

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

        Rows come and go as int8, or as float32. Also returns their lengths before
        normalisation.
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
        gain in float32, if that is positive. A label of its own, which is its id if
        that is free, scores 0.

        A mover nudges itself and its neighbours outside its new label. A node is
        marked unsure when its own label scores less than all its other edges weigh,
        and when a neighbour leaves its label: no other node has a reason to move.
        A negative edge adds nothing to that weight, and across one a mover sets both
        marks. No sum of weights may be 0.

        With `rates`, a label with the row (a, b, c) scores `w * a - d * v * b + c`
        instead. No node then takes a label of its own, and every one is unsure.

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
    ) -> Adjacency:
        """The graph of blocks. The columns of a row may come in any order.

        With `within`, an int32 for each block, only blocks of the same value keep the
        edges between them. The degrees still count all.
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
        too, they end when none gains.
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

    def solve_edges(
        self, raw: RawEdges, tasks: Sequence[Task]
    ) -> tuple[Tensor, int, float, bool] | None:
        """A short cut through checking, `coalesce` and `solve`, with the same result.

        Returns int64 labels, numbered graph after graph, their count, the mean
        modularity, and whether any graph is planted. None says to go the long way:
        there is no short cut, the input needs a closer look, or a graph is not small.
        """
        return None

    def serving(self, graph: Adjacency) -> "Ops":
        """The backend for a graph that this one has made."""
        return self
