"""Where the graphs of a batch begin and end."""

from typing import Any

import torch
from torch import Tensor

from .._base.checks import check_integers
from .._base.kinds import is_pyg
from .._base.ranges import owners, to_ptr
from .edges import Edges


def read_ptr(data: Any, edges: Edges) -> Tensor | None:
    """For a `Data` of several graphs; None for any other input."""
    if not is_pyg(data, "Data"):
        return None
    ptr = getattr(data, "ptr", None) if is_pyg(data, "Batch") else None
    batch = data.batch if isinstance(data.batch, Tensor) else None
    return ptr_from(batch, ptr, edges)


def ptr_from(batch: Tensor | None, ptr: Tensor | None, edges: Edges) -> Tensor | None:
    """From either of the two ways in which PyG's modules are told of a batch."""
    if ptr is None and batch is not None:
        check_integers("batch", batch)
        if (
            batch.shape != (edges.num_nodes,)
            or (batch.diff(prepend=batch.new_zeros(1)) < 0).any()
        ):
            raise ValueError(
                "Expected 'batch' to be sorted, from 0, and of shape "
                f"[{edges.num_nodes}] "
                f"(got another tensor, of shape {list(batch.shape)})"
            )
        ptr = to_ptr(batch.bincount(minlength=1))
    return None if ptr is None else check_ptr(ptr, edges)


def check_ptr(ptr: Tensor, edges: Edges) -> Tensor | None:
    """A copy that kernels can trust, or None if there is just one graph."""
    check_integers("ptr", ptr)
    ptr, n = ptr.to(edges.row.device, torch.long, copy=True), edges.num_nodes
    shaped = ptr.dim() == 1 and len(ptr) > 1
    first, last, least = (
        torch.stack([ptr[0], ptr[-1], ptr.diff().min()]).tolist()
        if shaped
        else (0, n, -1)
    )
    if (first, last) != (0, n) or least < 0:
        raise ValueError(f"Expected 'ptr' to ascend from 0 to {n} (got {ptr})")
    batch = owners(ptr, n)
    graph, other = batch.index_select(0, edges.row), batch.index_select(0, edges.col)
    if not torch.equal(graph, other):
        k = int((graph != other).nonzero()[0])
        raise ValueError(
            "Expected every edge of a batch to stay within its graph "
            f"(got ({int(edges.row[k])}, {int(edges.col[k])}))"
        )
    return ptr if len(ptr) > 2 else None
