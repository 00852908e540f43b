"""Meeting `num_blocks` and `max_block_size`, at little cost in modularity."""

from collections.abc import Callable

from torch import Tensor

from ..._base.options import Options
from ...ops.graph import Graph
from ...ops.interface import Goal
from ..multilevel.louvain import Refiner
from ..multilevel.merge import merge
from ..scores.connected import connected_parts
from ..tree.split import split
from .bounded import bounded_moves
from .pack import pack


def check_feasible(n: int, options: Options, lenient: bool = False) -> None:
    """If `lenient`, fewer nodes than `num_blocks` are fine: they get a block each."""
    wanted, cap = options.num_blocks, options.max_block_size
    if wanted is not None and wanted > n and not lenient:
        raise ValueError(
            f"Expected 'num_blocks' to be at most the {n} nodes (got {wanted})"
        )
    if wanted and cap and options.node_weight_attr is None and wanted * cap < n:
        raise ValueError(
            f"Expected 'num_blocks' * 'max_block_size' to cover the {n} nodes "
            f"(got {wanted} * {cap})"
        )


def meets_limits(labels: Tensor, blocks: int, options: Options) -> bool:
    n = len(labels)
    wanted, cap = min(options.num_blocks or 0, n), options.max_block_size or n
    return wanted in (0, blocks) and (cap >= n or int(labels.bincount().max()) <= cap)


def constrain(
    graph: Graph,
    rows: Callable[[], Tensor],
    labels: Tensor,
    blocks: int,
    options: Options,
    may_move: bool = True,
) -> tuple[Tensor, int]:
    """`rows` gives an embedding, which only a block that must be split needs."""
    n = graph.num_nodes
    wanted = min(options.num_blocks or 0, n) or None
    cap = min(options.max_block_size or n, n)
    if meets_limits(labels, blocks, options):
        return labels, blocks
    refiner = Refiner(options.resolution, options.seed, options.effort)
    refined = may_move and options.method == "refined" and graph.total > 0
    for _ in range(12 if refined and wanted else 0):  # finer blocks, found as such
        if blocks >= (wanted or 0):
            break
        refiner.resolution = max(2 * refiner.resolution, 0.01)
        labels, blocks = connected_parts(graph, refiner.refine(graph, labels).labels)
    if blocks < (wanted or 0) or int(labels.bincount().max()) > cap:
        labels, blocks = split(
            graph, rows(), labels, blocks, cap, wanted or 0, options.seed
        )

    goal = Goal(refiner.resolution, wanted=wanted or 0, cap=cap)
    for moves in (False, True, True) if refined else ():
        if moves:
            labels = bounded_moves(graph, labels, blocks, 1, cap, refiner)
        labels, blocks = connected_parts(graph, labels)
        labels, blocks = merge(graph, labels, blocks, goal)
    if wanted is not None and blocks > wanted:
        labels, blocks = merge(graph, labels, blocks, goal)
    if wanted is not None and blocks > wanted:  # no two blocks fit together any more
        labels, blocks = pack(graph, labels, blocks, wanted), wanted
        if refined:
            labels = bounded_moves(graph, labels, blocks, 1, cap, refiner)
    return labels, blocks
