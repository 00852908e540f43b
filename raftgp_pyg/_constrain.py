"""Meeting `num_blocks` and `max_block_size`, at little cost in modularity."""

import heapq
import math

import torch
from torch import Tensor

from ._graph import Graph, to_ptr
from ._labels import connected_parts, label_segments
from ._options import Options
from ._refine import MAX_SWEEPS, Refiner
from .ops.base import Fit, derive_key, mix

MAX_ROUNDS = 256
FIT = Fit(sample=256, steps=8, passes=0)


def check_feasible(n: int, options: Options) -> None:
    wanted, cap = options.num_blocks, options.max_block_size
    if wanted is not None and wanted > n:
        raise ValueError(
            f"Expected 'num_blocks' to be at most the {n} nodes (got {wanted})"
        )
    if wanted is not None and cap is not None and wanted * cap < n:
        raise ValueError(
            f"Expected 'num_blocks' * 'max_block_size' to cover the {n} nodes "
            f"(got {wanted} * {cap})"
        )


def constrain(
    graph: Graph, x: Tensor, labels: Tensor, blocks: int, options: Options
) -> tuple[Tensor, int]:
    n, wanted = graph.num_nodes, options.num_blocks
    cap = min(options.max_block_size or n, n)
    if wanted in (None, blocks) and (cap == n or int(labels.bincount().max()) <= cap):
        return labels, blocks
    refiner = Refiner(options.resolution, options.seed)
    refined = options.method == "refined" and graph.total > 0
    for _ in range(12 if refined and wanted else 0):  # finer blocks, found as such
        if blocks >= (wanted or 0):
            break
        refiner.resolution *= 2
        labels, blocks = connected_parts(
            graph, refiner.refine(graph, labels, False).labels
        )
    labels, blocks = split(graph, x, labels, blocks, cap, wanted or 0, options.seed)

    for polish in (False, True, True) if refined else ():
        if polish:
            labels = bounded_moves(graph, labels, blocks, 1, cap, refiner)
        labels, blocks = connected_parts(graph, labels)
        labels, blocks = merge(graph, labels, blocks, cap, wanted, refiner.resolution)
    if wanted is not None and blocks > wanted:
        labels, blocks = merge(graph, labels, blocks, cap, wanted, refiner.resolution)
    if wanted is not None and blocks > wanted:  # no two blocks fit together any more
        labels, blocks = pack(graph, labels, blocks, wanted), wanted
        if refined:
            labels = bounded_moves(graph, labels, blocks, 1, cap, refiner)
    return labels, blocks


def split(
    graph: Graph,
    x: Tensor,
    labels: Tensor,
    blocks: int,
    cap: int,
    wanted: int,
    seed: int,
) -> tuple[Tensor, int]:
    """Halves blocks by 2-means until none exceeds `cap` and there are `wanted`."""
    perm, size = labels.argsort(stable=True).int(), labels.bincount(minlength=blocks)
    start = to_ptr(size)[:-1]
    for step in range(MAX_ROUNDS):
        chosen = size > cap
        if not chosen.any():
            chosen[
                size.argsort(descending=True, stable=True)[: max(0, wanted - len(size))]
            ] = True
            chosen &= 2 * size > size.max()
        at = chosen.nonzero().view(-1)
        if len(at) == 0:
            break
        whole = size[at]
        left = graph.ops.bisect(
            x, perm, start[at], whole, FIT, derive_key(seed, step)
        ).left
        # Keeping an eighth on each side bounds the rounds, even for identical rows.
        least = (whole + 7) // 8
        left = left.where(left.minimum(whole - left) >= least, whole // 2)
        size[at] = left
        start, size = (
            torch.cat([start, start[at] + left]),
            torch.cat([size, whole - left]),
        )
    return label_segments(perm, start[1:]), len(start)


def _rank_within(group: Tensor, amount: Tensor) -> Tensor:
    """The running total of `amount` within each group, in the given order."""
    group, order = group.sort(stable=True)
    total = to_ptr(amount[order])
    running = total[1:] - total[torch.searchsorted(group, group)]
    return torch.empty_like(running).scatter_(0, order, running)


def _candidates(top: Graph, size: Tensor, cap: int, lump: bool) -> tuple[Tensor, ...]:
    """Pairs of blocks that fit together, the smaller first, and their weight.

    With `lump`, a block that has no such neighbour may pair with the next larger.
    """
    row, col = top.row().long(), top.col.long()
    weight = top.weight_at(torch.arange(len(row), device=top.device))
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
    top: Graph, size: Tensor, cap: int, resolution: float, lump: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Merges (from, into) that can all be made at once, best first, and their gain."""
    row, col, weight = _candidates(top, size, cap, lump)
    gain = weight - top.degree[row].double() * top.degree[col] * (
        resolution / max(top.total, 1)
    )
    # What a pair gains per volume ranks gains; the plain amount ranks losses.
    score = gain.where(gain <= 0, gain / top.degree[row].minimum(top.degree[col]))
    shuffle = (mix(mix(row) ^ col) << 31 | row).argsort()
    order = shuffle[score[shuffle].argsort(descending=True, stable=True)]
    row, col, gain = row[order], col[order], gain[order]

    place = torch.arange(len(row), device=top.device)
    unset = torch.full_like(size, len(row))
    best_out = unset.scatter_reduce(0, row, place, "amin")
    offered = place == best_out[row]
    best_in = unset.scatter_reduce(0, col[offered], place[offered], "amin")
    leaving = best_out < best_in
    made = offered & leaving[row] & ~leaving[col]
    row, col, gain = row[made], col[made], gain[made]
    fits = size[col] + _rank_within(col, size[row]) <= cap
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
    ops, size = graph.ops, labels.bincount(minlength=blocks)
    top = ops.whole(ops.contract(graph, labels, blocks))
    ops, merged = top.ops, top.nodes()
    for _ in range(MAX_ROUNDS):
        if blocks <= (wanted or 1):
            break
        row, col, gain = _best_merges(top, size, cap, resolution, wanted is not None)
        count = int((gain > 0).sum())
        if wanted is not None:  # losses are taken a few at a time, the least first
            count = min(
                count or (min(len(row), blocks - wanted) + 3) // 4, blocks - wanted
            )
        if count == 0:
            break
        target = top.nodes().index_put_((row[:count],), col[:count].int())
        target, blocks = ops.relabel(target, blocks)
        top, size = (
            ops.contract(top, target, blocks),
            ops.block_sum(size, target, blocks),
        )
        merged = target[merged]
    return merged[labels], blocks


def bounded_moves(
    graph: Graph, labels: Tensor, blocks: int, low: int, high: int, refiner: Refiner
) -> Tensor:
    """Node moves that keep every block's size from `low` to `high`."""
    for _ in range(MAX_SWEEPS):
        moves = refiner.start(graph, labels.clone(), 0.0)
        graph.ops.sweep(graph, moves, next(refiner.keys))
        nodes = ((moves.labels != labels) & (moves.labels < blocks)).nonzero().view(-1)
        nodes = nodes[mix(nodes ^ next(refiner.keys)).argsort()]
        size = labels.bincount(minlength=blocks)
        nodes = nodes[_admit(labels[nodes], moves.labels[nodes], size, low, high)]
        if len(nodes) == 0:
            break
        labels = labels.index_put((nodes,), moves.labels[nodes])
    return labels


def _admit(source: Tensor, target: Tensor, size: Tensor, low: int, high: int) -> Tensor:
    """Which moves to keep. A move out makes room for a move in."""
    kept = torch.ones_like(source, dtype=torch.bool)
    for attempt in range(32):
        counts = attempt < 30  # refusals may cascade; the last tries are sure to fit
        leave = source[kept].bincount(minlength=len(size)) * counts
        enter = target[kept].bincount(minlength=len(size)) * counts
        fits = _rank_within(target, kept.long()) <= (high - size + leave)[target]
        fits &= _rank_within(source, kept.long()) <= (size - low + enter)[source]
        if not (kept & ~fits).any():
            break
        kept &= fits
    return kept


def pack(graph: Graph, labels: Tensor, blocks: int, parts: int) -> Tensor:
    """Cuts the nodes into `parts` of equal size, keeping close blocks together."""
    n, top = graph.num_nodes, graph.ops.whole(graph.ops.contract(graph, labels, blocks))
    order = _greedy_order(top, labels.bincount(minlength=blocks).tolist(), n / parts)
    place = torch.tensor(order, device=graph.device).argsort()
    perm = place[labels].argsort(stable=True).int()
    return label_segments(
        perm, torch.arange(1, parts, device=graph.device) * n // parts
    )


def _greedy_order(top: Graph, size: list[int], part_size: float) -> list[int]:
    """Fills part after part with the block that is most tied to it."""
    ptr, col, degree = top.rowptr.tolist(), top.col.tolist(), top.degree.tolist()
    weight = top.weight_at(torch.arange(len(col), device=top.device)).tolist()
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


def equal_parts(
    graph: Graph, labels: Tensor, blocks: int, parts: int, seed: int
) -> Tensor:
    """Packs blocks into `parts` within 3% of equal size, with few edges between."""
    labels, size = pack(graph, labels, blocks, parts), graph.num_nodes / parts
    if graph.total == 0:
        return labels
    low = min(math.floor(size), math.ceil(0.97 * size))
    high = max(math.ceil(size), math.floor(1.03 * size))
    return bounded_moves(graph, labels, parts, low, high, Refiner(1.0, seed))
