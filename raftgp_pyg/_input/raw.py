"""The edges as they are, for a backend that checks them itself."""

from typing import Any

import torch
from torch import Tensor

from .._base.adjacency import MAX_NODES
from .._base.kinds import is_pyg
from .._base.ranges import to_ptr
from ..ops.common import RawEdges
from .forms import stated_size


def _is_plain(value: Any, dims: int, *dtypes: torch.dtype) -> bool:
    return (
        type(value) is Tensor
        and value.is_cpu
        and value.dtype in dtypes
        and value.layout is torch.strided
        and value.dim() == dims
    )


def _ptr_of(batch: Any, n: int | None) -> Tensor | None:
    if not _is_plain(batch, 1, torch.int64) or n not in (None, len(batch)):
        return None
    sorts = len(batch) > 0 and batch.diff(prepend=batch.new_zeros(1)).min() >= 0
    return to_ptr(batch.bincount()) if sorts and batch[-1] < MAX_NODES else None


def raw_edges(data: Any, weight_attr: str | None) -> RawEdges | None:
    """The commonest forms on the CPU, with no value looked at. None for all others."""
    index, weight, n, ptr, values = data, None, None, None, {}
    if is_pyg(data, "Data"):
        values = data.to_dict()
        index, weight = values.get("edge_index"), values.get(weight_attr)
        n, ptr = (
            stated_size(data, values),
            values["ptr"] if "ptr" in values and is_pyg(data, "Batch") else None,
        )
        if "node_id" in values:  # the long way reads names
            return None
        if ptr is None and values.get("batch") is not None:
            if (ptr := _ptr_of(values["batch"], n)) is None:
                return None
            n = len(values["batch"])
        if weight is None and weight_attr not in (None, "edge_weight"):
            return None
    rows, size = index.shape if _is_plain(index, 2, torch.int64) else (0, 0)
    if rows != 2 or not size:
        return None
    if weight is not None:
        if (
            not _is_plain(weight, 1, torch.float32, torch.float64)
            or weight.numel() != size
        ):
            return None
        weight = weight.contiguous()
    if ptr is not None and not (
        _is_plain(ptr, 1, torch.int64) and ptr.is_contiguous() and len(ptr) > 1
    ):
        return None
    n = int(index.max()) + 1 if n is None else n
    return (
        RawEdges(index.contiguous(), weight, n, ptr, values)
        if type(n) is int and 0 < n <= MAX_NODES
        else None
    )
