"""The arrays of a graph, as every primitive reads them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from .ranges import expand_ranges, row_sums

MAX_NODES = 2**31 - 17  # ids are int32, and sweeps round up to runs of 16


@dataclass(eq=False)
class Adjacency:
    """A symmetric CSR matrix with no loops.

    Weights are fixed-point integers, so that their sums do not depend on the order
    of threads, GPU blocks or ranks. A shard holds only the rows from `first` on,
    but `degree` and `total` always describe the whole graph.
    """

    rowptr: Tensor  # [rows + 1] int64
    col: Tensor  # [entries] int32
    weight: Tensor | None  # [entries] int64; None when all are 1
    degree: Tensor  # [N] int64; a contracted node's includes its inner edges
    total: int  # the sum of `degree`
    unit: float = 1.0  # the mean of `weight`
    first: int = 0
    exact_weight: Tensor | None = None  # [entries] float64, before rounding
    shares: list[int] | None = None  # of a shard: how many rows each rank holds
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # derived data

    @cached_property
    def num_nodes(self) -> int:
        return self.degree.shape[0]

    @cached_property
    def num_rows(self) -> int:
        return self.rowptr.shape[0] - 1

    @cached_property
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

    @cached_property
    def device(self) -> torch.device:
        return self.col.device

    @cached_property
    def value(self) -> Tensor | None:
        """The weights as float32 with mean 1, which is what the layers see."""
        return None if self.weight is None else self.weight.float().div_(self.unit)

    @cached_property
    def strength(self) -> Tensor:
        """The degrees, in the units of `value`."""
        return self.degree.float().div_(self.unit)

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


def to_fixed_point(weight: Tensor, largest: float, num_entries: int) -> Tensor:
    """Rounds positive weights to integers whose sum stays below 2^61.

    Only 16 significant bits are kept, which drops the rounding noise that a change
    of unit leaves in the last ones.
    """
    mantissa, exponent = torch.frexp(weight / largest)
    shift = exponent + (61 - 16 - num_entries.bit_length())
    digits = mantissa.mul_(2**16).round_().long()
    return (digits << shift.clamp(min=0) >> (-shift).clamp_(0, 62)).clamp_(min=1)


def make_adjacency(rowptr: Tensor, col: Tensor, exact: Tensor | None) -> Adjacency:
    """Wraps what `Ops.coalesce` returned."""
    if exact is not None and exact.numel() > 0:
        smallest, largest = torch.stack(exact.aminmax()).tolist()
        if smallest < largest:
            weight = to_fixed_point(exact, largest, col.shape[0])
            degree = row_sums(rowptr, weight)
            total = int(degree.sum())
            unit = total / col.shape[0]
            return Adjacency(rowptr, col, weight, degree, total, unit, 0, exact)
    return Adjacency(rowptr, col, None, rowptr.diff(), col.shape[0])
