"""Node features as a matrix that is only ever multiplied, and so stays sparse."""

from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as F
from torch import Tensor

from .ranges import owners, pieces_of, sum_pieces, to_ptr

CHUNK = 4096  # rows that are held in float64 at a time


def gram(a: Tensor, b: Tensor) -> Tensor:
    """`a.T @ b`. Rounding from float64 hides the order in which threads added up."""
    out = a.new_zeros(a.shape[1], b.shape[1], dtype=torch.float64)
    for left, right in zip(a.split(CHUNK), b.split(CHUNK)):
        out.addmm_(left.double().t(), right.double())
    return out.float()


@dataclass(eq=False)
class Dense:
    """Of a single graph."""

    values: Tensor  # [N, F]

    @property
    def columns(self) -> tuple[Tensor, Tensor]:
        """Each column's graph, and its place in the features as they were given."""
        place = torch.arange(self.values.shape[1], device=self.values.device)
        return torch.zeros_like(place), place

    def at_columns(self, given: Tensor) -> Tensor:
        """A value per column, spread to fit `values`."""
        return given

    def at_rows(self, given: Tensor) -> Tensor:
        return given[:, None]

    def column_sums(self, values: Tensor) -> Tensor:
        return torch.stack(
            [v.sum(0, dtype=torch.float64) for v in values.split(CHUNK)]
        ).sum(0)

    def row_sums(self, values: Tensor) -> Tensor:
        return values.sum(1)

    def times(self, basis: Tensor) -> Tensor:
        return self.values @ basis

    def transposed_times(self, rows: Tensor) -> Tensor:
        return gram(self.values, rows)


class Sparse:
    """In a batch, each graph has columns of its own: those that it uses."""

    def __init__(self, row: Tensor, col: Tensor, values: Tensor, batch: Tensor) -> None:
        """`row` ascends."""
        keys, self.col = (batch[row] << 32 | col).unique(return_inverse=True)
        self.columns, self.values = (keys >> 32, keys & 0xFFFFFFFF), values
        self.rowptr = to_ptr(row.bincount(minlength=len(batch)))
        colptr = to_ptr(self.col.bincount(minlength=len(keys)))
        self.pieces, self.first = pieces_of(colptr, len(col))
        self.by_column = self.col.argsort(stable=True)

    @cached_property
    def row(self) -> Tensor:
        return owners(self.rowptr, len(self.col))

    @cached_property
    def _transposed(self) -> tuple[Tensor, Tensor]:
        """Read only once `values` have been scaled."""
        return self.row[self.by_column], self.values[self.by_column]

    def at_columns(self, given: Tensor) -> Tensor:
        return given.index_select(0, self.col)

    def at_rows(self, given: Tensor) -> Tensor:
        return given.index_select(0, self.row)

    def column_sums(self, values: Tensor) -> Tensor:
        sums = _sums(values.index_select(0, self.by_column).double(), self.pieces)
        return _sums(sums, self.first)

    def row_sums(self, values: Tensor) -> Tensor:
        return _sums(values, self.rowptr)

    def times(self, basis: Tensor) -> Tensor:
        return _bags(self.col, basis, self.rowptr, self.values)

    def transposed_times(self, rows: Tensor) -> Tensor:
        row, values = self._transposed
        return sum_pieces(_bags(row, rows, self.pieces, values), self.first)


def _sums(values: Tensor, ptr: Tensor) -> Tensor:
    """As a column, since a GPU would give each range of a vector a whole block."""
    return torch.segment_reduce(values[:, None], "sum", offsets=ptr, unsafe=True)[:, 0]


def _bags(index: Tensor, rows: Tensor, ptr: Tensor, weight: Tensor) -> Tensor:
    return F.embedding_bag(index, rows, ptr[:-1], mode="sum", per_sample_weights=weight)


Features = Dense | Sparse
