"""Meeting the limits on the blocks' count and size, at little cost in modularity."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..._base.options import Options
from ..._base.ranges import to_ptr
from ...ops.common import PIN, fits, rank_of
from ...ops.graph import Graph
from ..multilevel.louvain import Refiner
from ..multilevel.merge import graph_of_blocks
from ..scores.connected import connected_parts
from ..scores.goodness import judge
from ..scores.modularity import losses_alone, modularity
from ..tree.split import split
from .bounds import Bounds
from .last_resort import cut_into_runs
from .moves import bounded_moves
from .resize import Blocks, make_room, merge_up, split_over


def constrain(
    graph: Graph, found: Blocks, bounds: Bounds, options: Options, rows: Tensor | None
) -> Blocks:
    """Splits what is too large or too few, and merges what is too small or too many.

    Blocks that came from `rows` are split by those, and their nodes do not move.
    """
    refiner = Refiner(options.resolution, options.seed, options.effort)
    free = found[0]
    at_floor = False  # many blocks are so small that moves would break them up
    if rows is not None:
        wanted = bounds.wanted if graph.ptr is None else 0
        found = split(
            graph, rows, *found, bounds.cap, wanted, options.seed, bounds.size
        )
    elif graph.ptr is None:
        have_parts = partial(_have_parts, graph, found, options)
        over = bounds.too_large(graph, *found)
        found = split_over(graph, found, over, bounds, refiner)
        if bounds.wanted and bounds.floor > 1:
            more = _more_above_floor(graph, found, bounds, refiner, have_parts)
            found, at_floor = more, more is not found
        elif found[1] < bounds.wanted:
            found = _more_blocks(graph, found, bounds, refiner, have_parts)
    found = merge_up(graph, found, bounds, refiner.resolution)
    moves = rows is None and graph.ptr is None and graph.total > 0
    if moves and bounds.wanted == found[1] and not at_floor:
        found = _polish(graph, found, bounds, refiner)
    if bounds.are_met(graph, *found):
        return found
    return _mend(graph, found, free, bounds, refiner if moves else None)


def _mend(
    graph: Graph, found: Blocks, free: Tensor, bounds: Bounds, refiner: Refiner | None
) -> Blocks:
    """For blocks that merging has left beyond a limit. No `refiner`, no moves."""
    stuck = int(bounds.too_small(graph, *found).sum())
    while refiner and stuck:
        found, before = make_room(graph, found, bounds, refiner), stuck
        stuck = int(bounds.too_small(graph, *found).sum())
        if 2 * stuck > before:  # the rest seem to have no connected way
            break
    if not stuck and bounds._replace(floor=0).are_met(graph, *found):
        return found
    labels, blocks, lined = cut_into_runs(graph, found, free, bounds)
    if not bounds.are_met(graph, labels, blocks):
        raise ValueError(
            "Expected the limits to leave room for the nodes' weights and the fixed "
            f"nodes (got no blocks from {bounds.floor} to {bounds.cap} that do)"
        )
    if refiner:
        labels = bounded_moves(graph, labels, blocks, bounds, refiner, 0.0, lined)
    return labels, blocks


def _polish(graph: Graph, found: Blocks, bounds: Bounds, refiner: Refiner) -> Blocks:
    """Moves nodes at the wanted count. Merging the parts that this leaves may lose."""
    parts = connected_parts(graph, bounded_moves(graph, *found, bounds, refiner))
    if parts[1] == found[1]:
        return parts
    merged = merge_up(graph, parts, bounds, refiner.resolution)
    return _best(graph, [merged, found], bounds, refiner.resolution)


def _best(
    graph: Graph, tries: list[Blocks], bounds: Bounds, resolution: float
) -> Blocks:
    def score(blocks: Blocks) -> tuple[bool, float]:
        return bounds.are_met(graph, *blocks), modularity(graph, *blocks, resolution)

    return max(tries, key=score) if len(tries) > 1 else tries[0]


def _have_parts(graph: Graph, found: Blocks, options: Options) -> bool:
    """Blocks that model selection has left have none, if the model fits them."""
    if not options.selects_model:
        return True
    return not judge(graph_of_blocks(graph, *found), graph, lambda: found[0]).planted


def _more_above_floor(
    graph: Graph,
    found: Blocks,
    bounds: Bounds,
    refiner: Refiner,
    have_parts: Callable[[], bool],
) -> Blocks:
    """Single nodes will not do as further blocks, so whole ones are broken up.

    One try brings all to the mean size, which suits blocks that have parts. The other
    makes pieces near the floor, of as few of the smallest blocks as will do.
    """
    missing = bounds.wanted - found[1] + int(bounds.too_small(graph, *found).sum())
    if missing <= 0:
        return found
    load = bounds.loads(graph, *found)
    mean = -(-int((load % PIN).sum()) // bounds.wanted)
    piece, order = 3 * bounds.floor // 2, load.argsort(stable=True)
    more = (load // piece - 1).clamp_(min=0).masked_fill_(load >= PIN, 0)
    before = torch.empty_like(more).index_put_((order,), to_ptr(more[order])[:-1])
    enough, plans = bool(more.sum() >= missing), []
    if not enough or have_parts():
        plans.append((mean, ~fits(load, mean)))
    if enough:
        plans.append((piece, (more > 0) & (before < missing)))
    parts = (
        split_over(graph, found, v, bounds.under(cap), refiner) for cap, v in plans
    )
    tries = [merge_up(graph, blocks, bounds, refiner.resolution) for blocks in parts]
    return _best(graph, tries, bounds, refiner.resolution)


def _peel(graph: Graph, found: Blocks, wanted: int, resolution: float) -> Blocks:
    """A node costs less once its neighbours have left, so they leave in four turns."""
    labels, blocks = found
    turn = -((blocks - wanted) // 4)
    while (missing := wanted - blocks) > 0:
        loss = losses_alone(graph, labels, blocks, resolution, missing)
        rank = rank_of(loss, graph.nodes().long(), 0)  # no two are equal
        nodes = rank.topk(min(missing, turn), largest=False, sorted=False).indices
        alone = labels.index_put((nodes,), nodes.int() + blocks)
        labels, blocks = graph.ops.relabel(alone, blocks + graph.num_nodes)
    return found if labels is found[0] else connected_parts(graph, labels)


def _more_blocks(
    graph: Graph,
    found: Blocks,
    bounds: Bounds,
    refiner: Refiner,
    have_parts: Callable[[], bool],
) -> Blocks:
    """Sets nodes apart, from the blocks and from their parts at a finer resolution."""
    starts, resolution = [found], refiner.resolution
    if graph.total and have_parts():
        finer = Refiner(3 * resolution, next(refiner.keys), "low")
        finer.margin = 0.0
        pairs = found[0].long() << 32 | finer.find(graph).labels
        parts = connected_parts(graph, pairs.unique(return_inverse=True)[1].int())
        starts += [parts] * (parts[1] > found[1])
    peeled = (_peel(graph, start, bounds.wanted, resolution) for start in starts)
    tries = [merge_up(graph, blocks, bounds, resolution) for blocks in peeled]
    return _best(graph, tries, bounds, resolution)
