"""Cutting blocks into runs of nodes, for limits that no connected blocks have met."""

import torch
from torch import Tensor

from ..._base.labels import label_segments
from ..._base.ranges import to_ptr
from ...ops.common import PIN, Goal
from ...ops.graph import Graph
from ..tree.within import connected_runs
from .bounds import Bounds
from .resize import Blocks, some_blocks


def cut_into_runs(
    graph: Graph, found: Blocks, free: Tensor, bounds: Bounds
) -> tuple[Tensor, int, Tensor]:
    """Lines up as few blocks as will do, and cuts between two wherever limits allow.

    In a block, nodes that shared a `free` label stay together. Also returns which nodes
    were in the line.
    """
    labels, blocks = found
    coarse = graph.contract(labels, blocks).whole()
    pool, count = _pool(bounds.loads(graph, *found), coarse.rowptr.diff() > 0, bounds)
    (line,) = (pooled := pool.index_select(0, labels)).nonzero(as_tuple=True)
    key = _places(coarse, pool)[labels[line]] << 32 | free[line]
    key, order = key.sort(stable=True)
    ends = to_ptr((key >> 32).unique_consecutive(return_counts=True)[1])
    line, group = line[order], key.unique_consecutive(return_inverse=True)[1].int()
    # Ordering a group by its edges is slow, so only those that a cut meets get that.
    cuts = _cuts(line, ends, count, bounds)
    line = _by_edges(graph, line, group, torch.isin(group, group[cuts]))
    runs = label_segments(graph.nodes()[: len(line)], _cuts(line, ends, count, bounds))
    labels = labels.index_put((line,), runs + blocks)
    return *graph.ops.relabel(labels, blocks + count), pooled


def _places(coarse: Graph, pool: Tensor) -> Tensor:
    """An order in which a pooled block is close to its best neighbour."""
    size = pool.logical_not() * len(pool) + 1
    return coarse.merge(size, Goal(floor=len(pool) + 1)).joins[:, 0].argsort().argsort()


def _by_edges(graph: Graph, line: Tensor, group: Tensor, chosen: Tensor) -> Tensor:
    """Reorders the `chosen` groups of the line, so that a cut parts few neighbours."""
    labels, count = torch.full_like(graph.nodes(), -1), int(group[-1]) + 1
    labels[line[chosen]] = group[chosen]
    part, _, within = some_blocks(graph, labels, count, inside := labels >= 0)
    order = connected_runs(part.whole(), within, count + 1)[0]
    order = order[:-1] - 1  # node 0, which stands for the others, comes last
    return line.masked_scatter(chosen, inside.nonzero().view(-1)[order])


def _pool(load: Tensor, linked: Tensor, bounds: Bounds) -> tuple[Tensor, int]:
    """Which blocks to cut anew, and into how many.

    To those that miss a limit come the lightest or the heaviest of the others, until
    their weight can be shared out. Blocks with fixed nodes come last.
    """
    weight, small = load % PIN, load < bounds.floor
    missed = (small & linked) | (weight > bounds.cap)
    # Without a count to meet, a component below the floor stays as it is.
    (usable,) = (linked | ~small | bool(bounds.wanted)).nonzero(as_tuple=True)
    spare = max(int((bounds.size % PIN).max()) - 1, 0)  # a cut may miss by this much
    pools = []
    for key in load, load - 2 * weight:
        order = usable[key.masked_fill(missed, -PIN)[usable].argsort(stable=True)]
        total = weight[order].cumsum(0)
        taken = torch.ones_like(total).cumsum(0)
        count = _runs(total, len(load) - taken, bounds, spare)
        count[-1:] = _runs(total[-1:], len(load) - taken[-1:], bounds, 0)
        for k in ((count > 0) & (taken >= missed.sum())).nonzero()[:1, 0].tolist():
            pools.append((int(total[k]), order[: k + 1], int(count[k])))
    if not pools:
        raise ValueError(
            "Expected 'min_block_size' and 'max_block_size' to allow some count of "
            f"blocks (got {max(bounds.floor, 1)} and {bounds.cap}, for a size of "
            f"{int(total[-1])} in all)"
        )
    _, order, runs = min(pools, key=lambda pool: pool[0])
    return torch.zeros_like(small).index_fill_(0, order, True), runs


def _runs(total: Tensor, others: Tensor, bounds: Bounds, spare: int) -> Tensor:
    """How many runs a `total` weight gives beside so many other blocks; 0 if none."""
    floor, cap = max(bounds.floor, 1) + spare, max(bounds.cap - spare, 1)
    least, most = -(-total // cap), total // floor
    # Runs of middle size can most often end where a block does.
    middle = (2 * total // (floor + cap)).maximum(least)
    count = bounds.wanted - others if bounds.wanted else middle
    return count * ((least <= count) & (count <= most))


def _cuts(line: Tensor, ends: Tensor, count: int, bounds: Bounds) -> Tensor:
    """Places that part a line of nodes into `count` runs. Blocks end at `ends`."""
    before = to_ptr(bounds.size[line] % PIN).cpu().numpy()
    borders = before[ends.cpu().numpy()]
    total, floor, cap = int(borders[-1]), max(bounds.floor, 1), bounds.cap
    cuts, done = [], 0
    for left in range(count - 1, 0, -1):
        low = max(done + floor, total - left * cap)
        high = min(done + cap, total - left * floor)
        even = done + (total - done) // (left + 1)
        at = int(borders.searchsorted(even))
        # Where no block ends within reach, as few nodes as possible leave theirs.
        near = borders[max(at - 1, 0) : at + 1]
        end = min(near, key=lambda v: (max(low - v, v - high, 0), abs(v - even)))
        aim = min(max(end, low), high)
        cut = int(before.searchsorted(aim, "right")) - 1
        cuts.append(min(cut + int(before[cut] < low), len(before) - 2))
        done = int(before[cuts[-1]])
    return line.new_tensor(cuts)
