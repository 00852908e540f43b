"""Node features as a matrix that is only ever multiplied, and so stays sparse."""

from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as F
from torch import Tensor

from .ranges import pieces_of, sum_pieces, to_ptr

CHUNK = 4096  # rows that are held in float64 at a time


@dataclass(eq=False)
class Dense:
    """Of a single graph."""

    values: Tensor  # [N, F]

    @cached_property
    def owner(self) -> Tensor:
        """Each column's graph."""
        return self.values.new_zeros(self.values.shape[1], dtype=torch.long)

    def at_columns(self, given: Tensor) -> Tensor:
        """A value per column, spread to fit `values`."""
        return given

    def at_rows(self, given: Tensor) -> Tensor:
        return given[:, None]

    def column_sums(self, values: Tensor) -> Tensor:
        return torch.stack(
            [v.sum(0, dtype=torch.float64) for v in values.split(CHUNK)]
        ).sum(0)

    def column_counts(self) -> Tensor:
        """Of the values that are not 0."""
        return self.column_sums(self.values != 0)

    def row_sums(self, values: Tensor) -> Tensor:
        return values.sum(1)

    def times(self, basis: Tensor) -> Tensor:
        return self.values @ basis

    def transposed_times(self, rows: Tensor) -> Tensor:
        """Rounding from float64 hides the order in which threads added up."""
        out = rows.new_zeros(self.values.shape[1], rows.shape[1], dtype=torch.float64)
        for left, right in zip(self.values.split(CHUNK), rows.split(CHUNK)):
            out.addmm_(left.double().t(), right.double())
        return out.float()


class Sparse:
    """In a batch, each graph has columns of its own: those that it uses."""

    def __init__(self, row: Tensor, col: Tensor, values: Tensor, batch: Tensor) -> None:
        """`row` ascends, and no value is 0."""
        keys, self.col, self._counts = col.add(batch[row], alpha=2**32).unique(
            return_inverse=True, return_counts=True
        )
        self.owner, self.values = keys >> 32, values
        rows = torch.arange(len(batch) + 1, device=row.device)
        self.row, self.rowptr = row, torch.searchsorted(row, rows)
        self.pieces, self.first = pieces_of(to_ptr(self._counts), len(col))
        self.by_column = self.col.argsort(stable=True)

    @cached_property
    def _transposed(self) -> tuple[Tensor, Tensor]:
        """Read only once `values` have been scaled."""
        return self.row[self.by_column], self.values[self.by_column]

    def at_columns(self, given: Tensor) -> Tensor:
        return given.index_select(0, self.col)

    def at_rows(self, given: Tensor) -> Tensor:
        return given.index_select(0, self.row)

    def column_sums(self, values: Tensor) -> Tensor:
        column = values[self.by_column, None]
        return sum_pieces(sum_pieces(column, self.pieces), self.first)[:, 0]

    def column_counts(self) -> Tensor:
        return self._counts.double()

    def row_sums(self, values: Tensor) -> Tensor:
        # As a column, since a GPU would give each range of a vector a whole block.
        return sum_pieces(values[:, None], self.rowptr)[:, 0]

    def times(self, basis: Tensor) -> Tensor:
        return _bags(self.col, basis, self.rowptr, self.values)

    def transposed_times(self, rows: Tensor) -> Tensor:
        row, values = self._transposed
        return sum_pieces(_bags(row, rows, self.pieces, values), self.first)


def _bags(index: Tensor, rows: Tensor, ptr: Tensor, weight: Tensor) -> Tensor:
    return F.embedding_bag(
        index,
        rows,
        ptr,
        mode="sum",
        per_sample_weights=weight,
        include_last_offset=True,
    )


Features = Dense | Sparse
