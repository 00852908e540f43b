"""Merging blocks, many at a time, at the least loss of modularity."""

import torch
from torch import Tensor

from ..._base.hashing import mix
from ..._base.labels import rank_within
from ...ops.graph import Graph

MAX_ROUNDS = 256  # a bound for merges that come one at a time


def matching(row: Tensor, col: Tensor, loss: Tensor, blocks: int) -> Tensor:
    """The pairs that are the best for both of their blocks."""
    shuffle = (mix(mix(row) ^ col) << 31 | row).argsort(stable=True)
    order = shuffle[loss[shuffle].argsort(stable=True)]
    row, col, place = (
        row[order],
        col[order],
        torch.arange(len(order), device=row.device),
    )
    best = row.new_full((blocks,), len(order))
    best.scatter_reduce_(0, row, place, "amin").scatter_reduce_(0, col, place, "amin")
    return order[(best[row] == place) & (best[col] == place)]


def _candidates(
    coarse: Graph, size: Tensor, cap: int, lump: bool
) -> tuple[Tensor, ...]:
    """Pairs of blocks that fit together, the smaller first, and their weight.

    With `lump`, a block that has no such neighbour may pair with the next larger.
    """
    row, col = coarse.row().long(), coarse.col.long()
    weight = coarse.weight_at(torch.arange(len(row), device=coarse.device))
    fits = size[row] + size[col] <= cap
    row, col, weight = row[fits], col[fits], weight[fits]
    order = size.argsort(stable=True)
    if lump:
        alone = row.bincount(minlength=len(size))[order] == 0
        extra = (alone[:-1] | alone[1:]) & (size[order[:-1]] + size[order[1:]] <= cap)
        row, col = (
            torch.cat([row, order[:-1][extra]]),
            torch.cat([col, order[1:][extra]]),
        )
        weight = torch.cat([weight, weight.new_zeros(len(row) - len(weight))])
    rank = order.argsort()
    upward = rank[row] < rank[col]
    return row[upward], col[upward], weight[upward]


def _best_merges(
    coarse: Graph, size: Tensor, cap: int, resolution: float, lump: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Merges (from, into) that can all be made at once, best first, and their gain."""
    row, col, weight = _candidates(coarse, size, cap, lump)
    gain = weight - coarse.degree[row].double() * coarse.degree[col] * (
        resolution / max(coarse.total, 1)
    )
    # What a pair gains per volume ranks gains; the plain amount ranks losses.
    score = gain.where(gain <= 0, gain / coarse.degree[row].minimum(coarse.degree[col]))
    shuffle = (mix(mix(row) ^ col) << 31 | row).argsort()
    order = shuffle[score[shuffle].argsort(descending=True, stable=True)]
    row, col, gain = row[order], col[order], gain[order]

    place = torch.arange(len(row), device=coarse.device)
    unset = torch.full_like(size, len(row))
    best_out = unset.scatter_reduce(0, row, place, "amin")
    offered = place == best_out[row]
    best_in = unset.scatter_reduce(0, col[offered], place[offered], "amin")
    leaving = best_out < best_in
    made = offered & leaving[row] & ~leaving[col]
    row, col, gain = row[made], col[made], gain[made]
    fits = size[col] + rank_within(col, size[row]) <= cap
    return row[fits], col[fits], gain[fits]


def merge(
    graph: Graph,
    labels: Tensor,
    blocks: int,
    cap: int,
    wanted: int | None,
    resolution: float,
) -> tuple[Tensor, int]:
    """Merges blocks within `cap`: down to `wanted`, or else while that gains."""
    size = labels.bincount(minlength=blocks)
    coarse = graph.contract(labels, blocks).whole()
    ops, merged = coarse.ops, coarse.nodes()
    for _ in range(MAX_ROUNDS):
        if blocks <= (wanted or 1):
            break
        row, col, gain = _best_merges(coarse, size, cap, resolution, wanted is not None)
        count = int((gain > 0).sum())
        if wanted is not None:  # losses are taken a few at a time, the least first
            count = min(
                count or (min(len(row), blocks - wanted) + 3) // 4, blocks - wanted
            )
        if count == 0:
            break
        target = coarse.nodes().index_put_((row[:count],), col[:count].int())
        target, blocks = ops.relabel(target, blocks)
        coarse, size = (
            coarse.contract(target, blocks),
            ops.block_sum(size, target, blocks),
        )
        merged = target[merged]
    return merged[labels], blocks
