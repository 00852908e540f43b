"""The graphs of a `Batch`."""

from collections.abc import Iterator
from typing import Any

import torch
from torch_geometric.data import Batch

from .._base.ranges import to_ptr
from .edges import Edges


def split_batch(data: Any, edges: Edges) -> Iterator[Edges]:
    """The graphs of a `Batch`, each with ids from 0; any other input whole."""
    if not isinstance(data, Batch) or getattr(data, "ptr", None) is None:
        yield edges
        return
    ptr = data.ptr.to(edges.row.device)
    graph, other = (
        torch.bucketize(v.contiguous(), ptr[1:], right=True) for v in edges[:2]
    )
    if not torch.equal(graph, other):
        k = int((graph != other).nonzero()[0])
        raise ValueError(
            "Expected every edge of a 'Batch' to stay within its graph "
            f"(got ({int(edges.row[k])}, {int(edges.col[k])}))"
        )
    edges = edges._replace(row=edges.row - ptr[graph], col=edges.col - ptr[graph])
    edges = edges.select(graph.argsort(stable=True))
    ends = to_ptr(graph.bincount(minlength=ptr.shape[0] - 1)).tolist()
    for size, start, stop in zip(ptr.diff().tolist(), ends, ends[1:]):
        yield edges.select(slice(start, stop))._replace(num_nodes=size)
