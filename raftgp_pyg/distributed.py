"""Partitioning a graph whose edges are spread over `torch.distributed` ranks."""

import copy
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data

from ._algorithms.limits.bounds import check_feasible
from ._base.adjacency import MAX_NODES
from ._base.checks import check_int, check_memory
from ._base.clock import Clock
from ._base.options import LATER, Options
from ._input.edges import Edges, check_summable
from ._input.forms import read_adjacency, read_edges
from ._input.nodes import Nodes, read_initial
from ._input.shards import build_shard
from ._run.entry import start_bar
from ._run.execute import find_blocks
from ._run.memory import guarded, memory_needed
from ._run.result import RaftGPResult, make_result, settle
from .ops import Ops, get_ops
from .ops.collective import Ranks

__all__ = ["raftgp_partition"]


def raftgp_partition(
    edge_shard: Any,
    *,
    num_nodes: int,
    group: Any = None,
    edge_weight: Tensor | None = None,
    labels_only: bool = False,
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
        labels_only: Skips the default method's embedding and tree. They take all
            ranks, so on a large graph they cannot wait until they are read.
        **options: The options of :func:`raftgp_pyg.raftgp_partition`, the same on
            every rank but for :obj:`device`.

    Returns:
        The result for the whole graph, on every rank.
    """
    ranks, clock = Ranks(group), Clock()
    settings, edges, device, ops = ranks.all_or_none(
        lambda: _prepare(ranks, edge_shard, edge_weight, num_nodes, options)
    )
    weighted = _agree(ranks, settings, edges, ops, labels_only, device)
    if ranks.rank == 0:
        start_bar(clock, settings, edges, ranks.size)
    home = device if edge_shard is None else edges.row.device
    try:
        with guarded(edges, settings, device):
            graph = build_shard(ranks, ops, edges, weighted, device)
            clock.finish("graph", device)
            found = find_blocks(graph, settings, clock, Nodes(settings.initial))
            result = make_result(RaftGPResult, graph, found, settings, clock, home)
            if graph.shares is not None:  # a later read could not reach the other ranks
                settle(result, labels_only)
    finally:
        clock.close()
    return result


def _prepare(
    ranks: Ranks, shard: Any, weight: Any, n: Any, options: dict[str, Any]
) -> tuple[Options, Edges, torch.device, Ops]:
    """Every check that one rank could fail alone."""
    settings, n = (
        Options.parse(
            options,
            [
                "fixed",
                "relation_weight",
                "feature_attr",
                "imbalance",
                "node_weight_attr",
            ],
        ),
        check_int("num_nodes", n, 0, MAX_NODES),
    )
    if settings.is_potts:
        raise ValueError("Expected no objective='cpm' on several ranks")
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
    settings.initial = read_initial(shard, settings.initial, n)
    served, home = ranks.device_types(), edges.row.device
    device = settings.device_for(
        home if home.type in served else torch.device(served[0])
    )
    if device.type not in served:
        raise ValueError(
            f"Expected 'device' to be one that the process group serves, "
            f"{' or '.join(served)} (got '{device}')"
        )
    check_memory(
        memory_needed(edges, settings, device),
        device,
        edges.describe(),
        "Use more ranks.",
    )
    return settings, edges.double(), device, get_ops(settings.backend, device)


def _agree(
    ranks: Ranks,
    options: Options,
    edges: Edges,
    ops: Ops,
    labels_only: bool,
    device: torch.device,
) -> bool:
    """Checks that the ranks mean the same graph; returns whether it has weights."""
    facts = LATER | options.deciding()
    facts |= {"num_nodes": edges.num_nodes, "backend": ops.name}
    facts |= {"labels_only": bool(labels_only), "device": device.type}
    if device.type == "cuda":  # unlike cards may round, and so branch, differently
        facts["card"] = torch.cuda.get_device_name(device)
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
