"""The edges as they are, for a backend that checks them itself."""

from collections.abc import Callable
from ctypes import string_at
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .._base.adjacency import MAX_NODES
from .._base.kinds import is_pyg
from .._base.ranges import to_ptr
from ..ops.graph import Graph
from ..ops.interface import RawEdges
from .batch import ptr_from
from .edges import build_graph
from .forms import read_adjacency, stated_size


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
    if not _is_plain(index, 2, torch.int64) or index.shape[0] != 2 or not index.numel():
        return None
    if weight is not None:
        if (
            not _is_plain(weight, 1, torch.float32, torch.float64)
            or weight.shape[0] != index.shape[1]
        ):
            return None
        weight = weight.detach().contiguous()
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


def frozen(tensor: Tensor | None) -> Callable[[], Any]:
    """Copies a contiguous CPU tensor in a fraction of the time of `clone`."""
    if tensor is None:
        return type(None)
    content = string_at(tensor.data_ptr(), tensor.nbytes)
    return partial(_thawed, content, tensor.dtype, tensor.shape)


def _thawed(content: bytes, dtype: torch.dtype, shape: torch.Size) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=dtype).view(shape)


def snapshot(raw: RawEdges) -> Callable[[], Graph]:
    """Copies edges that have been checked, for building their graph later."""
    index, weight, n, ptr, _ = raw
    return partial(_build, frozen(index), frozen(weight), n, frozen(ptr))


def _build(index: Any, weight: Any, n: int, ptr: Any) -> Graph:
    edges = read_adjacency(index(), weight(), n)
    return build_graph(edges, edges.row.device, "auto", ptr_from(None, ptr(), edges))
