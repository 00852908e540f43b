"""Splitting blocks that are too large, and merging those too small or too many."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...ops.common import PIN
from ...ops.graph import Graph
from ..multilevel.louvain import Refiner
from ..multilevel.merge import merge
from ..scores.connected import connected_parts
from .bounds import Bounds
from .moves import bounded_moves, regroup

Blocks = tuple[Tensor, int]


def split_over(
    graph: Graph, found: Blocks, over: Tensor, bounds: Bounds, refiner: Refiner
) -> Blocks:
    """Breaks the blocks that are marked `over` into parts under the cap."""
    if not over.any():
        return found
    if not graph.total:
        return graph.nodes(), graph.num_nodes
    bounds = bounds._replace(wanted=0, floor=0)
    labels = regroup(graph, found[0], over, bounds, refiner)
    labels = bounded_moves(graph, labels, graph.num_nodes, bounds, refiner)
    pieces = connected_parts(graph, labels)  # which the moves have cut off
    return merge(graph, *pieces, bounds.goal(refiner.resolution), bounds.size)


def merge_up(graph: Graph, found: Blocks, bounds: Bounds, resolution: float) -> Blocks:
    """To the floor, and then to the count."""
    if bounds.floor and (bounds.loads(graph, *found) % PIN < bounds.floor).any():
        goal = bounds.goal(resolution, floor=bounds.floor)
        found = merge(graph, *found, goal, bounds.size)
    if graph.ptr is None and 0 < bounds.wanted < found[1]:
        goal = bounds.goal(resolution, bounds.wanted)
        found = merge(graph, *found, goal, bounds.size)
    return found


def some_blocks(
    graph: Graph, labels: Tensor, blocks: int, inside: Tensor
) -> tuple[Graph, Tensor, Tensor]:
    """The graph of the nodes marked `inside`, without the edges between blocks.

    Its node 0 stands for all the others, and has the label `blocks`. Also returns each
    node's place in it, and the labels there.
    """
    place = inside.cumsum(0, dtype=torch.int32).mul_(inside)
    within = F.pad(labels[inside], (1, 0), value=blocks)
    unread = -(within == blocks).long()
    return graph.contract(place, len(within), within, unread), place, within


def make_room(graph: Graph, found: Blocks, bounds: Bounds, refiner: Refiner) -> Blocks:
    """Joins small blocks to neighbours that are too full, and cuts those in two.

    Where a piece would again miss the floor, the old blocks stay.
    """
    no_cap = bounds._replace(cap=PIN - 1, wanted=0)
    joined, count = merge_up(graph, found, no_cap, refiner.resolution)
    inside = bounds.too_large(graph, joined, count).index_select(0, joined)
    part, place, within = some_blocks(graph, joined, count, inside)
    here = bounds._replace(size=F.pad(bounds.size[inside], (1, 0)), wanted=0)
    over = here.too_large(part, within, count + 1)
    # A piece leaves room for a small one, but two must be able to hold a whole block.
    tight = here.under(max(2 * bounds.cap // 3, bounds.cap - bounds.floor))
    pieces = split_over(part, (within, count + 1), over, tight, refiner)
    labels, made = merge_up(part, pieces, here, refiner.resolution)
    small = (here.loads(part, labels, made) < bounds.floor)[labels]
    failed = graph.ops.block_sum(small.long(), within, count + 1) > 0
    labels = (labels + found[1])[place].where(inside & ~failed[joined], found[0])
    found = graph.ops.relabel(labels, found[1] + made)
    return merge_up(graph, found, bounds._replace(floor=0), refiner.resolution)
