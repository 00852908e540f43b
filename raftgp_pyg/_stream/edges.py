"""The stream's graph, and its next version after a batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._base.adjacency import Adjacency
from .._base.ranges import to_ptr
from .._input.edges import Edges
from ..ops.graph import Graph, bind, make_graph


class StreamGraph(NamedTuple):
    """With weights, also what each entry's own direction and its reverse add up to."""

    graph: Graph
    forward: Tensor | None = None
    backward: Tensor | None = None


class Change(NamedTuple):
    """The entries, in both directions, that a batch added, removed or reweighted."""

    entries: Graph  # unweighted
    removed: bool


def _grown(graph: Graph, n: int) -> Graph:
    if n == graph.num_nodes:
        return graph
    rowptr = torch.cat([graph.rowptr, graph.rowptr[-1:].expand(n - graph.num_nodes)])
    return make_graph(graph.ops, rowptr, graph.col, None)


def _without(batch: Graph, dropped: Tensor) -> Graph:
    """`batch` less the entries at the ascending positions `dropped`."""
    if len(dropped) == 0:
        return batch
    rowptr = batch.rowptr - torch.searchsorted(dropped, batch.rowptr)
    return make_graph(
        batch.ops, rowptr, batch.ops.splice(batch.col, dropped, None), None
    )


def _directed_sums(batch: Graph, row: Tensor, col: Tensor, weight: Tensor) -> Tensor:
    """Per entry of `batch`, the sum of the weights given in that very direction."""
    ops, out = batch.ops, weight.new_zeros(batch.num_entries)
    for upward in True, False:  # within one direction, coalescing only adds
        chosen = row < col if upward else row > col
        rowptr, others, sums = ops.coalesce(
            row[chosen], col[chosen], weight[chosen], batch.num_nodes
        )
        assert sums is not None
        part = make_graph(ops, rowptr, others, None)
        own = (part.row() < part.col) == upward
        out[ops.locate(batch, part.row(), part.col)[0][own]] = sums[own]
    return out


def _check_present(batch: Graph, found: Tensor) -> None:
    if not found.all():
        k = int((~found).nonzero()[0])
        edge = int(batch.row()[k]), int(batch.col[k])
        raise ValueError(
            f"Expected 'edge_index' to hold edges of the graph (got {edge})"
        )


def _removed(old: StreamGraph, graph: Graph, batch: Graph) -> StreamGraph:
    at, found = graph.ops.locate(graph, batch.row(), batch.col)
    _check_present(batch, found)
    col = graph.ops.splice(graph.col, at, None)
    sums = [
        graph.ops.splice(v, at, None)
        for v in (old.forward, old.backward)
        if v is not None
    ]
    return _join(graph, graph.rowptr - batch.rowptr, col, sums)


def _added(
    old: StreamGraph, graph: Graph, batch: Graph, edges: Edges
) -> tuple[StreamGraph, Graph]:
    """Also returns the entries that changed, which without weights are the new ones."""
    ops, sums = graph.ops, []
    at, found = ops.locate(graph, batch.row(), batch.col)
    known = found.nonzero().view(-1)
    new = _without(batch, known)
    spot = ops.splice(at, known, None) if len(known) else at
    if old.forward is not None and old.backward is not None:
        weight = old.forward[:0] if edges.weight is None else edges.weight  # no edges
        for array, ends in (
            (old.forward, (edges.row, edges.col)),
            (old.backward, (edges.col, edges.row)),
        ):
            added = _directed_sums(batch, *ends, weight)
            array = array.index_add(0, at[known], added[known])
            sums.append(ops.splice(array, spot, added[~found]))
    col = ops.splice(graph.col, spot, new.col) if graph.num_entries else new.col
    return _join(graph, graph.rowptr + new.rowptr, col, sums), batch if sums else new


def _join(like: Graph, rowptr: Tensor, col: Tensor, sums: list[Tensor]) -> StreamGraph:
    weight = torch.maximum(*sums) if sums else None
    return StreamGraph(make_graph(like.ops, rowptr, col, weight), *sums)


def apply_batch(
    old: StreamGraph, edges: Edges, remove: bool
) -> tuple[StreamGraph, Change]:
    """Leaves `old` as it is."""
    n, ops = edges.num_nodes, old.graph.ops
    graph = _grown(old.graph, n)
    batch = make_graph(ops, *ops.coalesce(edges.row, edges.col, None, n))
    if remove:
        return _removed(old, graph, batch), Change(batch, True)
    new, changed = _added(old, graph, batch, edges)
    return new, Change(changed, False)


def induced(graph: Graph, nodes: Tensor) -> Graph:
    """The subgraph on `nodes`, which keep the degrees they have in `graph`."""
    place = graph.col.new_full((graph.num_nodes,), -1)
    place[nodes] = torch.arange(len(nodes), dtype=torch.int32, device=graph.device)
    entries, _, ptr = graph.entries_of(nodes)
    col = place[graph.col[entries]]
    inside = col >= 0
    weight = None if graph.weight is None else graph.weight[entries[inside]]
    rowptr = to_ptr(inside.long())[ptr]
    degree = graph.degree[nodes]
    part = Adjacency(rowptr, col[inside], weight, degree, int(degree.sum()), graph.unit)
    return bind(graph.ops, part)
