"""What the primitives take and return, and the rules that all backends share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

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
    # These two are for `Ops.layer`. The rows are of the input's shape and type.
    before: Tensor | None = None  # the input of the layer before
    momentum: float = 0.0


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
    rates: Tensor | None = None  # [labels, 4] float64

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
        """How many scouts move single nodes before any start; 0 or several.

        Each start goes on from one, on the cores: the groups that all kept together.
        Such starts may agree on a mistake, so a graph that can pay for more has none.
        A lone start has two as well, so that it is the first of a higher effort's.
        """
        fresh, count = not has_start and self.purpose == FRESH, max(self.min_starts, 2)
        return count * (fresh and self.budget // (work + 1) <= count)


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
    gains: Tensor  # [K] float64, in weight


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


Csr = tuple[Tensor, Tensor, Tensor | None]


class Kept(NamedTuple):
    """What `Ops.solve_edges` built and found, in memory that no user can reach."""

    csr: Csr
    ptr: Tensor | None
    labels: Tensor  # int32


# Labels, their count, the mean modularity, whether any graph is planted, and the rest.
SolvedEdges = tuple[Tensor, int, float, bool, Callable[[], Kept]]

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
