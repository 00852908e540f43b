"""Growing a tree of 2-means splits, a whole level at a time."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.labels import label_segments
from ..._base.ranges import row_sums
from ...ops.common import Splits
from ...ops.graph import Graph
from .tree import Level, Tree, forced_splits, halving_splits

EPSILON = 5  # the paper refuses a split with a side of this many nodes or fewer
MAX_DEPTH = 256  # a bound for splits that peel off a few nodes each

Bisect = Callable[[Tensor, Tensor, Tensor, int], Splits]  # perm, start, size, key
Accept = Callable[[Tensor, Level], Tensor]


def _roots(graph: Graph) -> tuple[Tensor, list[Level], Tensor, Tensor]:
    """Sets graphs apart, and isolated nodes. Also returns the other nodes' runs."""
    start, size = graph.bounds[:-1], graph.bounds.diff()
    levels = [] if graph.ptr is None else [halving_splits(graph.ptr)]
    if graph.num_linked == graph.num_nodes:
        return graph.nodes(), levels, start, size
    isolated = graph.degree == 0
    linked = size - row_sums(graph.bounds, isolated.long())
    mixed = (linked > 0) & (linked < size)
    levels.append(forced_splits(start[mixed], size[mixed], linked[mixed]))
    return (
        (2 * graph.batch + isolated).argsort(stable=True).int(),
        levels,
        start,
        linked,
    )


def grow(
    graph: Graph, smallest: int, bisect: Bisect, accept: Accept, seed: int
) -> Tree:
    """Splits subsets of more than `smallest` nodes for as long as `accept` agrees."""
    perm, levels, start, size = _roots(graph)
    (large,) = (size > smallest).nonzero(as_tuple=True)
    if large.shape[0] == 0:
        return Tree(perm, levels)
    start, size, tried = start.take(large), size.take(large), []
    for depth in range(MAX_DEPTH):
        left, planes, distance = bisect(
            perm, start, size, derive_key(seed, 2**16 + depth)
        )
        level = Level(start, size, left, distance, planes)
        holds = accept(perm, level)
        tried.append((holds, start, size, left, distance, planes))
        sides = torch.stack([left, size - left]).mul_(holds)
        (large,) = (sides.view(-1) > smallest).nonzero(as_tuple=True)
        if large.shape[0] == 0:
            break
        start, size = torch.cat([start, start + left]).take(large), sides.take(large)
    # Refused splits go all at once: on a small graph, each torch call counts.
    holds, *fields = (torch.cat(field) for field in zip(*tried))
    (kept,) = holds.nonzero(as_tuple=True)
    levels.append(Level(*(field.index_select(0, kept) for field in fields)))
    return Tree(perm, levels)


def leaves(tree: Tree) -> Tensor:
    cuts = [level.start + level.left for level in tree._levels]
    return (
        label_segments(tree._perm, torch.cat(cuts))
        if cuts
        else torch.zeros_like(tree._perm)
    )


def _inner_weights(graph: Graph, perm: Tensor, *cuts: Tensor) -> list[Tensor]:
    """The weight in the runs of `perm` that begin at each of `cuts` but the last."""
    n = graph.num_nodes
    labels = label_segments(perm, torch.cat(cuts) % n)
    weight = graph.ops.inner_weight(graph, labels, len(cuts) * len(cuts[0]) + 1)
    return [weight[labels[perm[c % n]]] for c in cuts[:-1]]


def cut_and_sides(graph: Graph, perm: Tensor, level: Level) -> tuple[Tensor, ...]:
    """The weight that each split cuts, and that in its sides; in both directions."""
    start, end = level.start, level.start + level.size
    (whole,) = _inner_weights(graph, perm, start, end)
    left, right = _inner_weights(graph, perm, start, start + level.left, end)
    return whole - left - right, left, right
