"""Contiguous ranges, described by pointers into one array."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .hashing import mix

PIECE = 256  # values that one thread adds up; more make a longer chain, and fewer sums


def to_ptr(size: Tensor) -> Tensor:
    return F.pad(size.cumsum(0), (1, 0))


def owners(ptr: Tensor, total: int) -> Tensor:
    """The range of each of the `total` positions."""
    return torch.repeat_interleave(ptr.diff(), output_size=total)


def expand_ranges(
    start: Tensor, size: Tensor, total: int | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """Lists the ranges' positions, the range of each, and where each range begins.

    Knowing the `total` of `size` saves a wait for the device.
    """
    ptr = to_ptr(size)
    owner = torch.repeat_interleave(size, output_size=total)
    position = torch.arange(owner.shape[0], device=size.device)
    return position + (start - ptr[:-1])[owner], owner, ptr


def row_sums(rowptr: Tensor, weight: Tensor | None) -> Tensor:
    return (rowptr if weight is None else to_ptr(weight)[rowptr]).diff()


def extreme_by_range(values: Tensor, ptr: Tensor, which: str) -> tuple[Tensor, Tensor]:
    """For each value, the "amax" or "amin" of its range; and that range's number."""
    owner = owners(ptr, values.shape[0])
    found = values.new_zeros(ptr.shape[0] - 1)
    return found.scatter_reduce_(0, owner, values, which, include_self=False)[
        owner
    ], owner


def strata(start: Tensor, size: Tensor, sample: int, key: int) -> tuple[Tensor, ...]:
    """One position from each of at most `sample` equal strata of every range."""
    count = size.clamp(max=sample)
    j, owner, ptr = expand_ranges(torch.zeros_like(start), count)
    size, count = size[owner], count[owner]
    stride, extra = size // count, size % count
    jitter = mix(j ^ key) * (stride + (j < extra)) >> 32
    return start[owner] + j * stride + j.minimum(extra) + jitter, owner, ptr


def pieces_of(ptr: Tensor, total: int) -> tuple[Tensor, Tensor]:
    """Cuts each range into pieces of `PIECE` from its own start, without a wait.

    A GPU gives a range's sum to one warp, so long ones are summed piece by piece.
    Returns where the pieces begin, and each range's first piece; both end with the end.
    """
    first = to_ptr((ptr.diff() + (PIECE - 1)) // PIECE)
    piece = torch.arange(total // PIECE + ptr.shape[0], device=ptr.device)
    owner = torch.searchsorted(first, piece, right=True).sub_(1)
    start = ptr.sub(first, alpha=PIECE)[owner].add_(piece, alpha=PIECE)
    return start.clamp_(max=total), first


def sum_pieces(sums: Tensor, first: Tensor) -> Tensor:
    """From a row for each piece to a row for each range."""
    return torch.segment_reduce(sums, "sum", offsets=first, unsafe=True)
