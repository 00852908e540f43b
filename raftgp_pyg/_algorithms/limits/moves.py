"""Local moves and coarsening that know a block's weight."""

import torch
from torch import Tensor

from ...ops.common import COARSE, PIN, ROUNDS, Moves, Task, fits
from ...ops.graph import Graph
from ...ops.interface import Ops
from ..multilevel.levels import Level, Levels, uncoarsen
from ..multilevel.louvain import UNSURE, Refiner
from ..multilevel.moving import ROUGH, SLOWED
from .bounds import Bounds

SWEEPS = 3  # on each level; more add a little modularity, at a pass over the edges each
ATTEMPTS = 4  # at admitting moves, since each refusal may call for others


def bounded_moves(
    graph: Graph,
    labels: Tensor,
    blocks: int,
    bounds: Bounds,
    refiner: Refiner,
    share: float = UNSURE,
    active: Tensor | None = None,
) -> Tensor:
    """Moves that take no block above the cap or below the floor, and found none.

    The first sweep visits all or the `active` nodes, and a later one those that wanted
    to move. Sweeps end once no more than this `share` of the nodes moved.
    """
    active = torch.ones_like(labels, dtype=torch.bool) if active is None else active
    rule = refiner.resolution / graph.total, 0.0
    for _ in range(SWEEPS):
        volume = graph.ops.block_sum(graph.degree, labels, graph.num_nodes)
        moves = Moves(wish := labels.clone(), volume, active, None, None, *rule)
        graph.ops.sweep(graph, moves, next(refiner.keys))
        active = (wish != labels) & (wish < blocks)
        nodes = active.nonzero().view(-1)
        old, new, size = (v.index_select(0, nodes) for v in (labels, wish, bounds.size))
        load = bounds.loads(graph, labels, blocks)
        nodes = nodes[_admit(graph.ops, old, new, size, load, bounds)]
        labels = labels.index_put((nodes,), wish[nodes])
        if len(nodes) <= share * graph.num_nodes:
            break
    return labels


def _admit(
    ops: Ops, source: Tensor, target: Tensor, size: Tensor, load: Tensor, bounds: Bounds
) -> Tensor:
    """Which moves to keep. A move out makes room for a move in."""
    kept, least = torch.ones_like(source).bool(), max(bounds.floor, bounds.wanted > 0)
    for attempt in range(ATTEMPTS, 0, -1):
        moved = size * kept
        credit = moved * (attempt > 1)  # without it, the last try is sure to fit
        emptier = load - ops.block_sum(credit, source, len(load))
        arrived = ops.running_sum(moved, target, len(load))
        allowed = fits(emptier.index_select(0, target).add_(arrived), bounds.cap)
        if least:
            fuller = load + ops.block_sum(credit, target, len(load))
            left = ops.running_sum(moved, source, len(load))
            allowed &= fuller.index_select(0, source).sub_(left) % PIN >= least
        if not (kept & ~allowed).any():
            break
        kept &= allowed
    return kept


def _grow_parts(
    graph: Graph, within: Tensor, over: Tensor, size: Tensor, cap: int, refiner: Refiner
) -> tuple[Tensor, int]:
    """As `Refiner.subdivide` in the blocks `over`, but a part 3/4 full takes no more.

    Else one part would draw in most of its block, only to be undone. A lower share
    leaves parts too large to merge, and a higher one lets more overflow.
    """
    parts, closed, key = graph.nodes(), -1 - graph.nodes(), next(refiner.keys)
    active, penalty = over.index_select(0, within), refiner.resolution / graph.total
    moves = Moves(parts, graph.degree.clone(), active, None, None, penalty, 0.0)
    for turn in range(ROUNDS):
        has_room = graph.ops.block_sum(size, parts, graph.num_nodes) <= 3 * cap // 4
        moves.within = within.where(has_room.index_select(0, parts), closed)
        graph.ops.sweep(graph, moves, key, range(turn, turn + 1))
    return _within_cap(graph, parts, size, cap)


def _within_cap(
    graph: Graph, parts: Tensor, size: Tensor, cap: int
) -> tuple[Tensor, int]:
    """Of a part above the cap, the nodes that come after it is full are alone again.

    The node that it is named for comes first, since the others hang on that.
    """
    n = graph.num_nodes
    over = ~fits(graph.ops.block_sum(size, parts, n), cap)
    nodes = over.index_select(0, parts).nonzero().view(-1)
    rank = graph.degree[nodes].masked_fill_(parts[nodes] == nodes, graph.total)
    nodes = nodes[rank.argsort(descending=True, stable=True)]
    nodes = nodes[~fits(graph.ops.running_sum(size[nodes], parts[nodes], n), cap)]
    return graph.ops.relabel(parts.index_put((nodes,), nodes.int() + n), 2 * n)


def _block_by_block(parts: Tensor, count: int, within: Tensor) -> Tensor:
    """Numbers the parts so that a block's lie together, and stay in cache."""
    order = within.new_empty(count).index_put_((parts,), within).argsort(stable=True)
    return order.argsort().int().index_select(0, parts)


def _entries(graph: Graph) -> int:
    """Of a shard, those of all ranks, which must take the same branch."""
    if graph.shares is None:
        return graph.num_entries
    return int(graph.ops.on_all_ranks(graph.degree.new_full((1,), graph.num_entries)))


def _coarsen(
    graph: Graph, labels: Tensor, over: Tensor, bounds: Bounds, refiner: Refiner
) -> Levels:
    """Grows parts within the blocks, until they are near the cap or the graph is small.

    The coarsest level's labels are the new blocks.
    """
    levels, size, cap = Levels(graph, labels), bounds.size, bounds.cap
    broken, load = over.index_select(0, labels), bounds.loads(graph, labels, len(over))
    fewest = int((load % PIN * over).sum()) / cap
    members = graph.ops.block_sum(graph.ones, labels, len(over))
    whole = int(members.masked_fill_(over, 0).count_nonzero())
    while not (levels.finer and levels.graph.is_small):
        graph, within, finer = levels
        parts, count = _grow_parts(graph, within, over, size, cap, refiner)
        if not finer:  # the other blocks stay whole
            parts = parts.where(broken, within + count)
            parts, count = graph.ops.relabel(parts, count + len(over))
            parts = _block_by_block(parts, count, within)
        made, slowed = count - whole, SLOWED * (len(parts) - whole)
        if SLOWED * made < fewest or (finer and made > slowed):
            return levels._replace(labels=parts)  # the next level would hardly shrink
        own, size = size, graph.ops.block_sum(size, parts, count)
        within = within.new_empty(count).index_put_((parts,), within)
        # Edges between blocks would stay on every level, and no part grows along them.
        levels = levels.contracted(parts, within, own, apart=not finer)
        if finer and 2 * _entries(graph) > _entries(finer[0].graph):
            levels = levels.skipping()  # its moves would cost much, and gain little
    task = Task(refiner.resolution, 0.0, 0, 2, 2, 1, next(refiner.keys), COARSE)
    found = levels.graph.solve([task._replace(max_block_size=cap)], None, size)
    return levels._replace(labels=found.labels)


def regroup(
    graph: Graph, labels: Tensor, over: Tensor, bounds: Bounds, refiner: Refiner
) -> Tensor:
    """Builds the blocks marked `over` anew, from single nodes and under the cap.

    Moves on the finest level, and the last merges, are left to the caller.
    """

    def refine(level: Level, labels: Tensor) -> Tensor:
        assert level.note is not None
        if level.graph is graph:
            return labels
        here = bounds._replace(size=level.note, wanted=0, floor=0)
        n = level.graph.num_nodes
        return bounded_moves(level.graph, labels, n, here, refiner, ROUGH)

    return uncoarsen(_coarsen(graph, labels, over, bounds, refiner), refine)
