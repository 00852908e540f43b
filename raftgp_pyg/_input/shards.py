"""From any share of the edges on each rank to a range of rows on each."""

from itertools import pairwise

import torch
import torch.distributed as dist
from torch import Tensor

from .._base.adjacency import Adjacency, room_for
from .._base.ranges import to_ptr
from ..ops.collective import Ranks
from ..ops.common import Csr, work_of
from ..ops.graph import Graph, bind
from ..ops.interface import Ops
from ..ops.sharded import ShardedOps, row_bounds, shares_of
from .edges import Edges

_CHUNK = 2**19  # edges sent at a time
_PASSES = 3  # a rank receives its rows in this many parts, which bounds its memory


def _exchange(
    ranks: Ranks, edges: Edges, target: Tensor, weighted: bool
) -> list[Tensor]:
    """Sends each edge to the `target` ranks of its ends, a chunk at a time."""
    longest = max(ranks.counts(len(edges.row), target.device))
    received: list[list[Tensor]] = []
    for start in range(0, longest + 1, _CHUNK):
        row, col, weight, _ = edges.select(slice(start, start + _CHUNK)).to(
            target.device
        )
        columns = [row.int().contiguous(), col.int().contiguous()]
        if weighted:
            columns.append(row.double() if weight is None else weight)  # or no edges
        first, second = (target.index_select(0, nodes) for nodes in columns[:2])
        picks = [
            ((first == k) | (second == k)).nonzero().view(-1) for k in range(ranks.size)
        ]
        received.append(ranks.exchange(picks, *columns))
    return [torch.cat(parts) for parts in zip(*received)]


def _load(ranks: Ranks, edges: Edges, device: torch.device) -> Tensor:
    """How often each node appears in all ranks' edges."""
    load = torch.zeros(edges.num_nodes, dtype=torch.long, device=device)
    for chunk in (*edges.row.split(8 * _CHUNK), *edges.col.split(8 * _CHUNK)):
        load += chunk.to(device).bincount(minlength=edges.num_nodes)
    return ranks.reduce(load)


def _receive(
    ranks: Ranks,
    ops: Ops,
    edges: Edges,
    weighted: bool,
    spans: list[range],
    device: torch.device,
) -> Csr:
    """Builds the rows `spans[r]` on rank r."""
    target = torch.full((edges.num_nodes,), -1, dtype=torch.int16, device=device)
    for rank, span in enumerate(spans):
        target[span.start : span.stop] = rank
    row, col, *weight = _exchange(ranks, edges, target, weighted)
    return ops.coalesce(
        row, col, weight[0] if weighted else None, edges.num_nodes, spans[ranks.rank]
    )


def build_shard(
    ranks: Ranks, ops: Ops, edges: Edges, weighted: bool, device: torch.device
) -> Graph:
    """This rank's rows of the graph that one process would build."""
    cuts = row_bounds(_load(ranks, edges, device), ranks.size * _PASSES)
    spans, bounds = [range(*ends) for ends in pairwise(cuts)], cuts[::_PASSES]
    parts = [
        _receive(ranks, ops, edges, weighted, spans[k::_PASSES], device)
        for k in range(_PASSES)
    ]
    rowptr = to_ptr(torch.cat([part[0].diff() for part in parts]))
    col, first = torch.cat([part[1] for part in parts]), bounds[ranks.rank]
    exact = torch.cat([v for *_, v in parts if v is not None]) if weighted else None
    del parts
    entries = sum(ranks.counts(len(col), device))

    weight, own, squares = None, rowptr.diff(), None
    if exact is not None and entries:
        ends = (
            torch.stack([exact.max(), -exact.min()])
            if len(exact)
            else exact.new_full((2,), -torch.inf)
        )
        largest, minus_smallest = ranks.reduce(ends, dist.ReduceOp.MAX).tolist()
        if -minus_smallest < largest:
            room = room_for(entries)
            weight, own, squares = ops.fixed_point(rowptr, exact, largest, room)
            ranks.reduce(squares)
    shares = shares_of(bounds)
    degree = ranks.concatenate(own, shares)
    total = int(degree.sum())
    unit = total / entries if entries else 1.0
    arrays = Adjacency(rowptr, col, weight, degree, total, unit, first, shares=shares)
    arrays.cache["squares"] = squares
    graph = bind(ShardedOps(ops, ranks, max(entries // ranks.size, ops.small)), arrays)
    return (
        graph.whole()
        if work_of(graph.num_linked, entries) <= ops.small_alone
        else graph
    )
