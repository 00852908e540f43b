"""The arrays of a graph, as every primitive reads them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from .ranges import expand_ranges, extreme_by_range, owners, row_sums

MAX_NODES = 2**31 - 17  # ids are int32, and sweeps round up to runs of 16
# A weight's significant bits. So few drop the rounding noise that a change of unit
# leaves.
DIGITS = 16


@dataclass(eq=False)
class Adjacency:
    """A symmetric CSR matrix with no loops.

    Weights are fixed-point integers, so that their sums do not depend on the order
    of threads, GPU blocks or ranks. A shard holds only the rows from `first` on,
    but `degree` and `total` always describe the whole graph. A batch's graphs lie
    along the diagonal, each with the weights that it would have alone; what is known
    of each is in `totals` and `units`.
    """

    rowptr: Tensor  # [rows + 1] int64
    col: Tensor  # [entries] int32
    weight: Tensor | None  # [entries] int64; None when all are 1
    degree: Tensor  # [N] int64; a contracted node's includes its inner edges
    total: int  # the sum of `degree`
    unit: float = 1.0  # the mean of `weight`
    first: int = 0
    exact_weight: Tensor | None = None  # [entries] floats, before rounding
    shares: list[int] | None = None  # of a shard: how many rows each rank holds
    ptr: Tensor | None = None  # of a batch: [graphs + 1], where their nodes begin
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # derived data

    @property
    def num_nodes(self) -> int:
        return self.degree.shape[0]

    @property
    def num_rows(self) -> int:
        return self.rowptr.shape[0] - 1

    @property
    def num_entries(self) -> int:
        return self.col.shape[0]

    @cached_property
    def num_linked(self) -> int:
        """The number of nodes that are not isolated."""
        return int(self.degree.count_nonzero())

    @property
    def all_entries(self) -> int:
        """The entries of the whole uncontracted graph, even if this is a shard."""
        return round(self.total / self.unit)

    @property
    def own(self) -> slice:
        """The nodes whose rows are held."""
        return slice(self.first, self.first + self.num_rows)

    @property
    def device(self) -> torch.device:
        return self.col.device

    @cached_property
    def strength(self) -> Tensor:
        """The degrees, in units of the mean weight."""
        return self.degree.float().div_(self._unit_at(slice(None)))

    def _unit_at(self, nodes: Tensor | slice) -> Tensor | float:
        return self.unit if self.ptr is None else self.units.float()[self.batch[nodes]]

    @property
    def num_graphs(self) -> int:
        return 1 if self.ptr is None else self.ptr.shape[0] - 1

    @cached_property
    def bounds(self) -> Tensor:
        """`ptr`, also for a single graph."""
        if self.ptr is not None:
            return self.ptr
        n = self.num_nodes  # made on the device, since a copy to it would wait
        return (
            torch.arange(0, n + 1, n, device=self.device)
            if n
            else self.rowptr.new_zeros(2)
        )

    @cached_property
    def sizes(self) -> Tensor:
        """Each graph's count of nodes as float64, and at least 1, to divide by."""
        return self.bounds.diff().clamp_(min=1).double()

    @cached_property
    def ones(self) -> Tensor:
        """For each node, to count nodes by `Ops.block_sum`, which needs no wait."""
        return torch.ones_like(self.degree)

    @cached_property
    def batch(self) -> Tensor:
        """Each node's graph."""
        if self.ptr is None:
            return torch.zeros_like(self.degree)
        return owners(self.ptr, self.num_nodes)

    @cached_property
    def totals(self) -> Tensor:
        if self.ptr is None:
            return self.degree.new_full((1,), self.total)
        return row_sums(self.ptr, self.degree)

    @cached_property
    def units(self) -> Tensor:
        if self.ptr is None:
            return self.totals.new_full((1,), self.unit, dtype=torch.float64)
        return (self.totals.double() / self.rowptr[self.ptr].diff()).nan_to_num_(1)

    def ptr_of(self, owner: Tensor) -> Tensor:
        """Where each graph's items begin, from the ascending `owner` of each."""
        graphs = torch.arange(self.num_graphs + 1, device=self.device)
        return torch.searchsorted(owner, graphs)

    def nodes(self) -> Tensor:
        return torch.arange(self.num_nodes, dtype=torch.int32, device=self.device)

    def row(self) -> Tensor:
        """The node that each entry belongs to, as int32."""
        nodes = self.nodes()[self.own]
        return nodes.repeat_interleave(self.rowptr.diff(), output_size=self.num_entries)

    def entries_of(self, nodes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The entries of `nodes`: their positions, owners and a pointer per node."""
        rows = nodes.long() - self.first
        start = self.rowptr[rows]
        return expand_ranges(start, self.rowptr[rows + 1] - start)

    def weight_at(self, entries: Tensor) -> Tensor:
        return torch.ones_like(entries) if self.weight is None else self.weight[entries]


def to_fixed_point(share: Tensor, room: int | Tensor, digits: int = DIGITS) -> Tensor:
    """Rounds shares of the largest weight to integers of at most `room` bits."""
    mantissa, exponent = torch.frexp(share)
    shift = exponent + (room - digits)
    kept = mantissa.mul_(2**digits).round_().long()
    return (kept << shift.clamp(min=0) >> (-shift).clamp_(0, 62)).clamp_(min=1)


def room_for(num_entries: int) -> int:
    """The bits that each weight may take, for their sum to stay below 2^61."""
    return 61 - num_entries.bit_length()


def weights_by_graph(exact: Tensor, ends: Tensor, digits: int = DIGITS) -> Tensor:
    """Each graph of a batch gets the weights that it would have alone."""
    largest, owner = extreme_by_range(exact := exact.double(), ends, "amax")
    room = 61 - torch.frexp(ends.diff().double()).exponent
    weight = to_fixed_point(exact / largest, room[owner], digits)
    return weight.masked_fill_(extreme_by_range(exact, ends, "amin")[0] == largest, 1)
