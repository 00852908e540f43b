"""Contiguous ranges, described by pointers into one array."""

import torch
from torch import Tensor


def to_ptr(size: Tensor) -> Tensor:
    return torch.cat([size.new_zeros(1), size.cumsum(0)])


def expand_ranges(start: Tensor, size: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Lists the ranges' positions, the range of each, and where each range begins."""
    ptr = to_ptr(size)
    owner = torch.repeat_interleave(size)
    position = torch.arange(owner.shape[0], device=size.device)
    return position + (start - ptr[:-1])[owner], owner, ptr


def row_sums(rowptr: Tensor, weight: Tensor | None) -> Tensor:
    return (rowptr if weight is None else to_ptr(weight)[rowptr]).diff()
