"""Partitioning a graph whose edges are spread over `torch.distributed` ranks."""

import copy
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch_geometric.data import Data

from ._checks import check_int, check_memory
from ._clock import Clock, wants_bar
from ._collective import Ranks
from ._constrain import check_feasible
from ._graph import MAX_NODES, Graph, row_sums, to_fixed_point
from ._input import Edges, check_summable, read_adjacency, read_edges
from ._options import Options
from ._pipeline import (
    LONG_RUN,
    embed,
    find_blocks,
    guarded,
    memory_needed,
    move_result,
    widths,
)
from ._result import RaftGPResult
from .ops import Ops, get_ops
from .ops.sharded import ShardedOps, owner_of, row_bounds

__all__ = ["raftgp_partition"]

_CHUNK = 2**19  # edges sent at a time


def raftgp_partition(
    edge_shard: Any,
    *,
    num_nodes: int,
    group: Any = None,
    edge_weight: Tensor | None = None,
    **options: Any,
) -> RaftGPResult:
    """Partitions the graph made of all ranks' edges. Every rank must call it.

    Bad input on any rank raises the same error on all. If a rank dies, the others
    fail within the process group's timeout.

    Args:
        edge_shard: Any share of the edges, as an :obj:`edge_index` or a
            :class:`Data`, with the whole graph's ids. It may be empty or :obj:`None`.
        num_nodes: The whole graph's size.
        group: The process group, by default all ranks. Use gloo for CPUs and NCCL
            for GPUs.
        edge_weight: The weights of an :obj:`edge_index`.
        **options: The options of :func:`raftgp_pyg.raftgp_partition`, the same on
            every rank but for :obj:`device`.

    Returns:
        The result for the whole graph, on every rank.
    """
    ranks, clock = Ranks(group), Clock()
    settings, edges, device, ops = ranks.all_or_none(
        lambda: _prepare(ranks, edge_shard, edge_weight, num_nodes, options)
    )
    weighted = _agree(ranks, settings, edges, ops)
    size = ranks.size * len(edges.row) * widths(settings, edges.num_nodes)[0]
    if ranks.rank == 0 and wants_bar(settings.progress, size > LONG_RUN):
        clock.show(1)
    try:
        with guarded(edges, settings, device):
            graph = _shard(ranks, ops, edges, weighted, device)
            clock.finish("graph", device)
            result = find_blocks(graph, embed(graph, settings, clock), settings, clock)
    finally:
        clock.close()
    return move_result(result, device if edge_shard is None else edges.row.device)


def _prepare(
    ranks: Ranks, shard: Any, weight: Any, n: Any, options: dict[str, Any]
) -> tuple[Options, Edges, torch.device, Ops]:
    """Every check that one rank could fail alone."""
    settings, n = Options.parse(options), check_int("num_nodes", n, 0, MAX_NODES)
    check_feasible(n, settings)
    if isinstance(shard, Data) and weight is None:
        shard = copy.copy(shard)
        shard.num_nodes = n
        edges = read_edges(shard, settings.weight_attr)
    else:
        nothing = torch.empty(2, 0, dtype=torch.long, device="cpu")
        use_weights = settings.weight_attr is not None
        edges = read_adjacency(
            nothing if shard is None else shard,
            weight if use_weights else None,
            n,
            use_weights,
        )
    check_summable(edges)
    only_gpus = dist.get_backend(ranks.group) == "nccl"
    device = settings.device_for(
        torch.device("cuda") if only_gpus else edges.row.device
    )
    if only_gpus and device.type != "cuda":
        raise ValueError(f"Expected 'device' to be a GPU under NCCL (got '{device}')")
    check_memory(
        memory_needed(edges, settings, device),
        device,
        edges.describe(),
        "Use more ranks.",
    )
    return settings, edges, device, get_ops(settings.backend, device)


def _agree(ranks: Ranks, options: Options, edges: Edges, ops: Ops) -> bool:
    """Checks that the ranks mean the same graph; returns whether it has weights."""
    facts = options.deciding() | {"num_nodes": edges.num_nodes, "backend": ops.name}
    del facts["device"]
    if len(edges.row):
        facts["edge_weight"] = "not given" if edges.weight is None else "given"
    everyone = ranks.gather_objects(facts)
    for name in [*sorted(set(facts) - {"edge_weight"}), "edge_weight"]:
        values = [theirs[name] for theirs in everyone if name in theirs]
        if any(value != values[0] for value in values):
            raise ValueError(
                f"Expected '{name}' to be the same on all ranks (got {values})"
            )
    return "given" in values


def _exchange(
    ranks: Ranks, edges: Edges, bounds: list[int], weighted: bool, device: torch.device
) -> list[Tensor]:
    """Sends each edge to the owners of its ends, a chunk at a time."""
    longest = max(ranks.counts(len(edges.row), device))
    received: list[list[Tensor]] = []
    for start in range(0, longest + 1, _CHUNK):
        row, col, weight, _ = edges.select(slice(start, start + _CHUNK)).to(device)
        columns = [row.int().contiguous(), col.int().contiguous()]
        if weighted:
            columns.append(row.double() if weight is None else weight)  # or no edges
        first, second = (owner_of(nodes, bounds) for nodes in columns[:2])
        target = torch.cat([first, second.masked_fill_(second == first, -1)])
        received.append(
            ranks.exchange(target, *(column.repeat(2) for column in columns))
        )
    return [torch.cat(parts) for parts in zip(*received)]


def _shard(
    ranks: Ranks, ops: Ops, edges: Edges, weighted: bool, device: torch.device
) -> Graph:
    """This rank's rows of the graph that one process would build."""
    n = edges.num_nodes
    load = torch.zeros(n, dtype=torch.long, device=device)
    for chunk in (*edges.row.split(8 * _CHUNK), *edges.col.split(8 * _CHUNK)):
        load += chunk.to(device).bincount(minlength=n)
    bounds = row_bounds(ranks.reduce(load), ranks.size)
    first, stop = bounds[ranks.rank : ranks.rank + 2]

    row, col, *weights = _exchange(ranks, edges, bounds, weighted, device)
    rowptr, col, exact = ops.coalesce(row, col, weights[0] if weighted else None, n)
    low, high = int(rowptr[first]), int(rowptr[stop])
    rowptr, col = rowptr[first : stop + 1] - low, col[low:high].clone()
    entries = sum(ranks.counts(len(col), device))

    weight = None
    if exact is not None and entries:
        exact = exact[low:high]
        ends = (
            torch.stack([exact.max(), -exact.min()])
            if len(exact)
            else exact.new_full((2,), -torch.inf)
        )
        largest, minus_smallest = ranks.reduce(ends, dist.ReduceOp.MAX).tolist()
        if -minus_smallest < largest:
            weight = to_fixed_point(exact, largest, entries)
    sharded = ShardedOps(ops, ranks, bounds, entries // ranks.size)
    degree = ranks.concatenate(row_sums(rowptr, weight), sharded.sizes)
    total = int(degree.sum())
    return Graph(
        sharded,
        rowptr,
        col,
        weight,
        degree,
        total,
        total / entries if entries else 1.0,
        first,
    )
