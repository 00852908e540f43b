"""The stream's graph, and its next version after a batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._graph import Graph, make_graph, to_ptr
from .._input import Edges


class StreamGraph(NamedTuple):
    """With weights, also what each entry's own direction and its reverse add up to."""

    graph: Graph
    forward: Tensor | None = None
    backward: Tensor | None = None


class Change(NamedTuple):
    """The entries, in both directions, that a batch added, removed or reweighted."""

    row: Tensor
    col: Tensor
    removed: bool


def _grown(graph: Graph, n: int) -> Graph:
    if n == graph.num_nodes:
        return graph
    rowptr = torch.cat([graph.rowptr, graph.rowptr[-1:].expand(n - graph.num_nodes)])
    return make_graph(graph.ops, rowptr, graph.col, None)


def _find(graph: Graph, batch: Graph) -> tuple[Tensor, Tensor, Tensor]:
    """For the batch's entries: their rows, their places, and which exist already."""
    row = batch.row()
    at = graph.ops.locate(graph, row, batch.col)
    found = at < graph.rowptr.index_select(0, row + 1)
    if graph.num_entries:
        found &= graph.col[at.clamp(max=graph.num_entries - 1)] == batch.col
    return row, at, found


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
        owner = part.row()
        own = (owner < part.col) == upward
        out[ops.locate(batch, owner[own], part.col[own])] = sums[own]
    return out


def apply_batch(
    old: StreamGraph, edges: Edges, remove: bool
) -> tuple[StreamGraph, Change]:
    """Leaves `old` as it is."""
    n, ops = edges.num_nodes, old.graph.ops
    graph = _grown(old.graph, n)
    batch = make_graph(ops, *ops.coalesce(edges.row, edges.col, None, n))
    row, at, found = _find(graph, batch)
    if remove and not found.all():
        k = int((~found).nonzero()[0])
        raise ValueError(
            f"Expected 'edge_index' to hold edges of the graph (got ({int(row[k])}, "
            f"{int(batch.col[k])}))"
        )
    moving = (found if remove else ~found).nonzero().view(-1)
    spot, moving_row, moving_col = (
        v.index_select(0, moving) for v in (at, row, batch.col)
    )

    def spliced(array: Tensor, values: Tensor | None) -> Tensor:
        return ops.splice(array, spot, None if values is None else values[moving])

    col = ops.splice(graph.col, spot, None if remove else moving_col)
    growth = to_ptr(moving_row.bincount(minlength=n))
    rowptr = graph.rowptr - growth if remove else graph.rowptr + growth
    if old.forward is None or old.backward is None:
        change = Change(moving_row, moving_col, remove)
        return StreamGraph(make_graph(ops, rowptr, col, None)), change

    sums = []
    for array, ends in (
        (old.forward, (edges.row, edges.col)),
        (old.backward, (edges.col, edges.row)),
    ):
        if edges.weight is None:  # a removal, or an empty batch
            sums.append(spliced(array, None))
            continue
        added = _directed_sums(batch, *ends, edges.weight)
        sums.append(spliced(array.index_add(0, at[found], added[found]), added))
    graph = make_graph(ops, rowptr, col, torch.maximum(*sums))
    return StreamGraph(graph, *sums), Change(row, batch.col, remove)


def induced(graph: Graph, nodes: Tensor) -> Graph:
    """The subgraph on `nodes`, which keep the degrees they have in `graph`."""
    place = graph.col.new_full((graph.num_nodes,), -1)
    place[nodes] = torch.arange(len(nodes), dtype=torch.int32, device=graph.device)
    entries, _, ptr = graph.entries_of(nodes)
    col = place[graph.col[entries]]
    inside = col >= 0
    weight = None if graph.weight is None else graph.weight[entries[inside]]
    rowptr = to_ptr(inside.long())[ptr]
    return Graph(
        graph.ops,
        rowptr,
        col[inside],
        weight,
        graph.degree[nodes],
        graph.total,
        graph.unit,
    )
