"""All that a user's input says of its graph: edges, graphs, node types and names."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._base.kinds import is_pyg
from .._base.options import Options
from .._base.ranges import to_ptr
from .batch import check_ptr, ptr_from, read_ptr
from .edges import Edges
from .forms import read_named
from .hetero import read_hetero, type_sizes


class Layout(NamedTuple):
    """How a result goes back to the caller's nodes."""

    names: list[Any] | None = None
    types: dict[str, int] | None = None  # the count of each node type, in their order
    # A `Batch` of `HeteroData` is by type, and a run by graph: each node's place there.
    place: Tensor | None = None

    def restored(self, values: Tensor) -> Tensor:
        return values if self.place is None else values[self.place.to(values.device)]


class Source(NamedTuple):
    edges: Edges
    ptr: Tensor | None = None
    layout: Layout = Layout()


def read_source(
    data: Any,
    options: Options,
    edge_weight: Any = None,
    num_nodes: int | None = None,
    batch: Any = None,
) -> Source:
    """The last three are for input that is not a `Data`."""
    if isinstance(data, Source):
        return data
    if is_pyg(data, "Data") or is_pyg(data, "HeteroData"):
        if any(v is not None for v in (edge_weight, num_nodes, batch)):
            raise ValueError(
                "Expected 'edge_weight', 'num_nodes' and 'batch' as attributes of a "
                "Data (got arguments)"
            )
        if is_pyg(data, "HeteroData"):
            return _hetero(data, options)
    options.refuse("relation_weight", why="a graph that is not a HeteroData")
    if batch is not None:
        batch = torch.as_tensor(batch)
        num_nodes = batch.numel() if num_nodes is None else num_nodes
    edges, names = read_named(
        data, options.weight_attr, edge_weight, num_nodes, options.is_potts
    )
    ptr = read_ptr(data, edges) if batch is None else ptr_from(batch, None, edges)
    return Source(edges, ptr, Layout(names))


def _hetero(data: Any, options: Options) -> Source:
    options.refuse(
        "feature_attr", why="a HeteroData, whose node types' features differ"
    )
    layout, stores = Layout(types=type_sizes(data)), data.node_stores
    if not stores or not all("batch" in store for store in stores):
        return Source(read_hetero(data, options, None), None, layout)
    batch = torch.cat([store.batch for store in stores]).long()
    edges, place = (
        read_hetero(data, options, batch),
        batch.argsort(stable=True).argsort(),
    )
    place = place.to(edges.row.device)
    edges = edges._replace(row=place[edges.row], col=place[edges.col])
    ptr = check_ptr(to_ptr(batch.bincount(minlength=1)), edges)
    return Source(edges, ptr, layout._replace(place=place))
