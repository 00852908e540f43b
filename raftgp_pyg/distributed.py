"""Partitioning a graph whose edges are spread over `torch.distributed` ranks."""

import copy
from itertools import pairwise
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch_geometric.data import Data

from ._checks import check_int, check_memory
from ._clock import Clock, wants_bar
from ._collective import Ranks
from ._constrain import check_feasible
from ._graph import MAX_NODES, Graph, row_sums, to_fixed_point, to_ptr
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
from .ops.reference import Csr
from .ops.sharded import ShardedOps, row_bounds

__all__ = ["raftgp_partition"]

_CHUNK = 2**19  # edges sent at a time
_PASSES = 3  # a rank receives its rows in this many parts, which bounds its memory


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


def _shard(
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

    weight = None
    if exact is not None and entries:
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
