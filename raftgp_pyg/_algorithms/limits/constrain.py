"""Meeting the limits on the blocks' count and size, at little cost in modularity."""

from torch import Tensor

from ..._base.options import Options
from ...ops.graph import Graph
from ..multilevel.louvain import Refiner
from ..multilevel.merge import merge
from ..scores.connected import connected_parts
from ..scores.modularity import losses_alone, modularity
from ..tree.split import split
from .bounds import Bounds
from .last_resort import cut_into_runs
from .moves import bounded_moves, regroup

Blocks = tuple[Tensor, int]


def constrain(
    graph: Graph, found: Blocks, bounds: Bounds, options: Options, rows: Tensor | None
) -> Blocks:
    """Splits what is too large or too few, and merges what is too small or too many.

    Blocks that came from `rows` are split by those, and their nodes do not move.
    """
    refiner = Refiner(options.resolution, options.seed, options.effort)
    if rows is not None:
        wanted = bounds.wanted if graph.ptr is None else 0
        found = split(
            graph, rows, *found, bounds.cap, wanted, options.seed, bounds.size
        )
    elif graph.ptr is None:
        found = _split(graph, found, bounds, refiner)
    found = _merge(graph, found, bounds, refiner.resolution)
    moves = rows is None and graph.ptr is None and graph.total > 0
    if moves and bounds.wanted == found[1]:
        found = _polish(graph, found, bounds, refiner)
    if bounds.are_met(graph, *found):
        return found
    labels, blocks = cut_into_runs(graph, *found, bounds)
    if not bounds.are_met(graph, labels, blocks):
        raise ValueError(
            "Expected the limits to leave room for the nodes' weights and the fixed "
            f"nodes (got no blocks from {bounds.floor} to {bounds.cap} that do)"
        )
    return bounded_moves(
        graph, labels, blocks, bounds, refiner
    ) if moves else labels, blocks


def _polish(graph: Graph, found: Blocks, bounds: Bounds, refiner: Refiner) -> Blocks:
    """Moves nodes at the wanted count. Merging the parts that this leaves may lose."""
    parts = connected_parts(graph, bounded_moves(graph, *found, bounds, refiner))
    if parts[1] == found[1]:
        return parts

    def score(blocks: Blocks) -> tuple[bool, float]:
        quality = modularity(graph, blocks[0], blocks[1], refiner.resolution)
        return bounds.are_met(graph, *blocks), quality

    return max(_merge(graph, parts, bounds, refiner.resolution), found, key=score)


def _split(graph: Graph, found: Blocks, bounds: Bounds, refiner: Refiner) -> Blocks:
    if (
        bounds.floor > 1
        and found[1] < bounds.wanted + int(bounds.too_small(graph, *found).sum())
        and bounds.wanted
    ):
        # Single nodes will not do as further blocks.
        bounds = bounds._replace(
            cap=min(bounds.cap, -(-graph.num_nodes // bounds.wanted))
        )
    if bounds.too_large(graph, *found).any():
        labels = graph.nodes()
        if graph.total:
            labels = regroup(graph, *found, bounds, refiner)
        found = connected_parts(graph, labels)
        if graph.total:  # the pieces that the moves have cut off
            found = merge(graph, *found, bounds.goal(refiner.resolution), bounds.size)
            found = connected_parts(
                graph,
                bounded_moves(
                    graph, *found, bounds._replace(wanted=0, floor=0), refiner
                ),
            )
    # A node costs less once its neighbours have left, so they leave in four turns.
    turn = -((found[1] - bounds.wanted) // 4)
    while (missing := bounds.wanted - found[1]) > 0 and bounds.floor <= 1:
        loss = losses_alone(graph, *found, refiner.resolution)
        nodes = loss.argsort(stable=True)[: min(missing, turn)]
        alone = found[0].index_put((nodes,), nodes.int() + found[1])
        found = connected_parts(
            graph, graph.ops.relabel(alone, found[1] + graph.num_nodes)[0]
        )
    return found


def _merge(graph: Graph, found: Blocks, bounds: Bounds, resolution: float) -> Blocks:
    if bounds.floor:
        found = merge(
            graph, *found, bounds.goal(resolution, floor=bounds.floor), bounds.size
        )
    if graph.ptr is None and 0 < bounds.wanted < found[1]:
        found = merge(
            graph, *found, bounds.goal(resolution, bounds.wanted), bounds.size
        )
    return found
