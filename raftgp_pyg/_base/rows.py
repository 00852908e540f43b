"""Sums and products of node rows, graph by graph, that repeat bit for bit."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .adjacency import Adjacency
from .ranges import PIECE, pieces_of, sum_pieces

CHUNK = 2**16  # rows that are held as integers at a time: memory against calls


class RangeSums:
    """Sums rows over each range of `ptr`, in a fixed order, with `count` weightings."""

    def __init__(self, ptr: Tensor, size: int, count: int, short: bool = False) -> None:
        """`short` says that no range has more than a few hundred rows."""
        steps = torch.arange(max(size, count), device=ptr.device)
        self.index, self.first = steps[:size].repeat(count), None
        if size > PIECE and not short:
            ptr, self.first = pieces_of(ptr, size)
        self.offsets = (ptr[:-1] + steps[:count, None] * size).view(-1)

    def __call__(self, factor: Tensor, rows: Tensor) -> Tensor:
        """[count, size] and [size, d] give [ranges, count, d]."""
        sums = F.embedding_bag(
            self.index,
            rows,
            self.offsets,
            mode="sum",
            per_sample_weights=factor.reshape(-1),
        )
        sums = sums.unflatten(0, (len(factor), -1)).transpose(0, 1)
        return sums if self.first is None else sum_pieces(sums, self.first)


def times_each(x: Tensor, owner: Tensor, matrices: Tensor) -> Tensor:
    """Each row of `x` times its `owner`'s matrix."""
    index = owner[:, None] * x.shape[1] + torch.arange(x.shape[1], device=x.device)
    return F.embedding_bag(
        index, matrices.flatten(0, 1), mode="sum", per_sample_weights=x
    )


def times_own(graph: Adjacency, x: Tensor, matrices: Tensor) -> Tensor:
    """Each row of `x` times its graph's matrix."""
    if graph.ptr is None:
        return x @ matrices[0]
    return times_each(x, graph.batch, matrices)


def own(graph: Adjacency, values: Tensor) -> Tensor:
    """Spreads a value per graph over the nodes, or leaves that to broadcasting."""
    return values if graph.ptr is None else values.index_select(0, graph.batch)


def centre(graph: Adjacency, x: Tensor) -> Tensor:
    """Takes away each graph's mean row, weighted by degree."""
    share = (graph.degree / own(graph, graph.totals.clamp(min=1))).to(x.dtype)
    return x - own(graph, RangeSums(graph.bounds, len(x), 1)(share[None], x)[:, 0])


def sums_by_label(
    rows: Tensor, labels: Tensor, count: int, scale: int = 2**24
) -> Tensor:
    """Sums in steps of `1 / scale`, as float64. Integers add up in any order."""
    sums = rows.new_zeros(count, *rows.shape[1:], dtype=torch.long)
    for part, own in zip(rows.split(CHUNK), labels.split(CHUNK)):
        sums.index_add_(0, own.long(), (part * scale).round_().long())
    return sums.double().div_(scale)
