"""Packing blocks into parts of equal size."""

import heapq

import torch
from torch import Tensor

from ..._base.labels import label_segments
from ...ops.graph import Graph


def pack(graph: Graph, labels: Tensor, blocks: int, parts: int) -> Tensor:
    """Cuts the nodes into `parts` of equal size, keeping close blocks together."""
    n, coarse = graph.num_nodes, graph.contract(labels, blocks).whole()
    order = _greedy_order(coarse, labels.bincount(minlength=blocks).tolist(), n / parts)
    place = torch.tensor(order, device=graph.device).argsort()
    perm = place[labels].argsort(stable=True).int()
    return label_segments(
        perm, torch.arange(1, parts, device=graph.device) * n // parts
    )


def _greedy_order(coarse: Graph, size: list[int], part_size: float) -> list[int]:
    """Fills part after part with the block that is most tied to it."""
    ptr, col, degree = (
        coarse.rowptr.tolist(),
        coarse.col.tolist(),
        coarse.degree.tolist(),
    )
    weight = coarse.weight_at(torch.arange(len(col), device=coarse.device)).tolist()
    heap = [(0.0, -nodes, block) for block, nodes in enumerate(size)]
    fresh, heap = iter(sorted(heap)), []
    order: dict[int, None] = {}
    tie: dict[int, int] = {}
    filled = 0
    while len(order) < len(size):
        block = (heapq.heappop(heap) if heap else next(fresh))[2]
        if block in order:
            continue
        order[block] = None
        if (filled + size[block]) // part_size > filled // part_size:
            # A new part: old ties only choose where it starts.
            tie, heap = {}, [(t * 1e-6, s, b) for t, s, b in heapq.nsmallest(64, heap)]
        filled += size[block]
        for e in range(ptr[block], ptr[block + 1]):
            if (other := col[e]) not in order:
                tie[other] = tie.get(other, 0) + weight[e]
                heapq.heappush(heap, (-tie[other] / degree[other], -size[other], other))
    return list(order)
