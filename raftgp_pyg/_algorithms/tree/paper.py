"""The paper's hierarchical model selection."""

from functools import partial

import torch
from torch import Tensor

from ..._base.ranges import expand_ranges, row_sums, to_ptr
from ...ops.common import Fit, Splits
from ...ops.graph import Graph
from .lloyd import Clusters, lloyd
from .select import EPSILON, cut_and_sides, grow, leaves
from .tree import Level, Tree

LLOYD_STEPS = 3  # over the paper's leaves; more move next to no node
MAX_STARTS = 10  # of the paper's 2-means; more cut fewer true blocks
START_BUDGET = 2**21  # rows times columns, over all starts of the paper's 2-means


def _apart(cut: Tensor, left: Tensor, right: Tensor, resolution: float) -> Tensor:
    """Whether two sets share at most half the weight that chance would, within both.

    A random split of a true block cuts all of that. The paper counts edges that leave
    the two as well, and so passes it in a block with many of them.
    """
    cut = cut.double()
    left, right = left + cut / 2, right + cut / 2
    return (cut * (left + right) <= resolution * left * right) & (left * right > 0)


def split_holds(graph: Graph, perm: Tensor, level: Level, resolution: float) -> Tensor:
    cut, left, right = cut_and_sides(graph, perm, level)
    return _apart(cut, left, right, resolution)


def _join_strays(graph: Graph, labels: Tensor, count: int, resolution: float) -> Tensor:
    """A leaf that is not apart from a larger one joins it, wherever that is."""
    blocks = graph.contract(labels, count).whole()
    assert blocks.weight is not None
    inner = blocks.degree - row_sums(blocks.rowptr, blocks.weight)
    row, col, own = blocks.row().long(), blocks.col.long(), blocks.nodes().long()
    rank = blocks.degree.argsort(stable=True).argsort()
    close = ~_apart(2 * blocks.weight, inner[row], inner[col], resolution)
    tie = blocks.weight * (close & (rank[row] < rank[col]))
    most = torch.zeros_like(own).scatter_reduce_(0, row, tie, "amax")
    target = col.where((tie > 0) & (tie == most[row]), -1)
    target = torch.full_like(own, -1).scatter_reduce_(0, row, target, "amax")
    target = target.where(target >= 0, own)
    for _ in range(count.bit_length()):
        target = target[target]
    return target.int()[labels]


def settle_leaves(graph: Graph, x: Tensor, tree: Tree, resolution: float) -> Tree:
    """Mends what early planes did, which may cut off the edge of a block."""
    before, count = leaves(tree), tree.num_leaves
    if count <= graph.num_graphs:
        return tree
    if (
        graph.num_linked < graph.num_nodes
    ):  # far from all others, so they keep their leaf
        x = torch.cat([x, 4.0 * (graph.degree == 0)[:, None].to(x.dtype)], 1)
    ids, labels = _join_strays(graph, before, count, resolution).unique(
        return_inverse=True
    )
    joined = Clusters(labels.int(), len(ids))
    labels = ids[lloyd(graph, x.contiguous(), joined, LLOYD_STEPS).labels]
    old, new = (to_ptr(v.bincount(minlength=count)) for v in (before, labels))

    def moved(level: Level) -> Level:
        start, middle, end = (
            new[torch.searchsorted(old, level.start + v)]
            for v in (0, level.left, level.size)
        )
        (kept,) = ((start < middle) & (middle < end)).nonzero(as_tuple=True)
        fields = start, end - start, middle - start, *level[3:]
        return Level(*(v if v is None else v[kept] for v in fields))  # type: ignore[arg-type]

    return Tree(labels.argsort(stable=True).int(), list(map(moved, tree._levels)))


def paper_starts(num_nodes: int, width: int) -> int:
    return min(MAX_STARTS, START_BUDGET // (num_nodes * width) or 1)


def best_of(
    graph: Graph, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, key: int
) -> Splits:
    """2-means on whole subsets, from several starts while that is cheap.

    Nothing repairs the paper's splits, and one start now and then cuts a block.
    """
    starts = (
        MAX_STARTS
        if graph.ptr is not None
        else paper_starts(graph.num_linked, x.shape[1])
    )
    fit = Fit(sample=256 // starts, steps=10, passes=16)
    if starts == 1:
        return graph.ops.bisect(x, perm, start, size, fit, key)
    # A subset that is its own sample splits alike at every start, so it gets one.
    again = (size > fit.sample).nonzero().view(-1)
    spans, before = (start[again], size[again]), perm.clone()
    best = graph.ops.bisect(x, perm, start, size, fit, key)
    if len(again) == 0:
        return best
    perms = [perm, *(before.clone() for _ in range(1, starts))]
    tries = [Splits(*(v[again] for v in best))]
    tries += [
        graph.ops.bisect(x, perms[k], *spans, fit, key ^ k) for k in range(1, starts)
    ]
    left, planes, distance = (torch.stack(v) for v in zip(*tries))
    winner = (distance * left * (spans[1] - left)).argmax(0)  # the least inertia
    position, owner, _ = expand_ranges(*spans)
    perm[position] = torch.stack(perms)[winner[owner], position]
    for own, tried in zip(best, (left, planes, distance)):
        own[again] = tried[winner, torch.arange(len(again), device=again.device)]
    return best


def select_paper(graph: Graph, x: Tensor, resolution: float, seed: int) -> Tree:
    """The paper's Algorithm 1, with the departures that docs/method.md lists."""

    def accept(perm: Tensor, level: Level) -> Tensor:
        balanced = level.left.minimum(level.size - level.left) > EPSILON
        return balanced & split_holds(graph, perm, level, resolution)

    tree = grow(graph, 2 * EPSILON + 1, partial(best_of, graph, x), accept, seed)
    return settle_leaves(graph, x, tree, resolution)


def paper_blocks(graph: Graph, labels: Tensor) -> tuple[Tensor, int]:
    """Puts every isolated node on its own."""
    labels = labels.where(graph.degree > 0, graph.nodes() - graph.num_nodes)
    ids, labels = labels.unique(return_inverse=True)
    return labels.int(), len(ids)
