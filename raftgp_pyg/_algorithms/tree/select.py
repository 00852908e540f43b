"""Hierarchical model selection: growing the tree, a whole level at a time."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.labels import label_segments
from ..._base.ranges import expand_ranges, row_sums, to_ptr
from ...ops.graph import Graph
from ...ops.interface import Fit, Splits
from .tree import Level, Tree, forced_splits, halving_splits

EPSILON = 5  # the paper refuses a split with a side of this many nodes or fewer
MAX_DEPTH = 256  # a bound for splits that peel off a few nodes each
MAX_STARTS = 10  # of the paper's 2-means; more cut fewer true blocks
START_BUDGET = 2**21  # rows times columns, over all starts of the paper's 2-means
# Rows have about unit length. Centres this close (squared) differ only by noise.
# Less splits true blocks, which moves must then join.
NOISE = 0.1
# A stray's row reaches less than this share of the way to its leaf's centre.
# More finds smaller hidden blocks, and leaves more nodes to move back.
STRAY = 0.9
CENTRE_SAMPLE = 32  # rows of a leaf that give its centre; more are steadier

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
) -> tuple[Tree, int]:
    """Splits subsets of more than `smallest` nodes for as long as `accept` agrees.

    Also returns how many nodes are in the subsets whose split it refused.
    """
    perm, levels, start, size = _roots(graph)
    (large,) = (size > smallest).nonzero(as_tuple=True)
    if large.shape[0] == 0:
        return Tree(perm, levels), 0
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
    return Tree(perm, levels), int(fields[1].masked_fill_(holds, 0).sum())


def leaves(tree: Tree) -> Tensor:
    cuts = [level.start + level.left for level in tree._levels]
    return (
        label_segments(tree._perm, torch.cat(cuts))
        if cuts
        else torch.zeros_like(tree._perm)
    )


def split_costs(
    graph: Graph, perm: Tensor, start: Tensor, size: Tensor, left: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The weight that each split cuts, in both directions, and its sides' volumes."""
    n, middle, end = graph.num_nodes, start + left, start + size

    def inner(*cuts: Tensor) -> Tensor:
        """The weight inside the runs that begin at each of `cuts` but the last."""
        labels = label_segments(perm, torch.cat(cuts) % n)
        weight = graph.ops.inner_weight(graph, labels, len(cuts) * len(start) + 1)
        return torch.stack([weight[labels[perm[c % n]]] for c in cuts[:-1]]).sum(0)

    volume = to_ptr(graph.degree[perm])
    sides = volume[middle] - volume[start], volume[end] - volume[middle]
    return (
        inner(start, end) - inner(start, middle, end),
        sides[0].double(),
        sides[1].double(),
    )


def split_holds(graph: Graph, perm: Tensor, level: Level, resolution: float) -> Tensor:
    """Whether the paper's local modularity holds up under each split.

    Inner edges count in both directions. As printed, the test is twice as lenient,
    and passes even a random split of a true block.
    """
    lost, left, right = split_costs(graph, perm, *level[:3])
    return lost * (left + right) <= resolution * left * right


def paper_starts(num_nodes: int, width: int) -> int:
    return min(MAX_STARTS, START_BUDGET // (num_nodes * width) or 1)


def best_of(
    graph: Graph, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, key: int
) -> Splits:
    """2-means on whole subsets, from several starts while that is cheap.

    Nothing repairs the paper's splits, and one start now and then cuts a block.
    """
    starts = MAX_STARTS if graph.ptr is not None else paper_starts(*x.shape)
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
    """The paper's Algorithm 1."""

    def accept(perm: Tensor, level: Level) -> Tensor:
        balanced = level.left.minimum(level.size - level.left) > EPSILON
        return balanced & split_holds(graph, perm, level, resolution)

    return grow(graph, 2 * EPSILON + 1, partial(best_of, graph, x), accept, seed)[0]


def _smallest(graph: Graph) -> int:
    """Modularity cannot see blocks with fewer than about sqrt(entries) entries."""
    return max(
        2 * EPSILON + 1, int(3 * graph.num_linked / math.sqrt(graph.all_entries + 1))
    )


def select_fine(graph: Graph, x: Tensor, seed: int) -> tuple[Tree, bool]:
    """A tree grown past the blocks, until its leaves are tight or small.

    Also says whether most nodes are in tight leaves, which is when the embedding
    has set the blocks apart by itself.
    """
    n = graph.num_linked

    def bisect(perm: Tensor, start: Tensor, size: Tensor, key: int) -> Splits:
        fit = Fit(sample=max(128, min(512, n // (4 * len(start)))), steps=4, passes=0)
        return graph.ops.bisect(x, perm, start, size, fit, key)

    tree, tight = grow(
        graph, _smallest(graph), bisect, lambda _, level: level.distance > NOISE, seed
    )
    return tree, 2 * tight > n


def _centres(graph: Graph, x: Tensor, tree: Tree, size: Tensor) -> Tensor:
    """The mean of a sample from each leaf."""
    steps = torch.arange(CENTRE_SAMPLE, device=graph.device)
    at = to_ptr(size)[:-1, None] + size[:, None] * steps // CENTRE_SAMPLE
    rows = graph.ops.as_float(x.index_select(0, tree._perm.take(at.view(-1))))
    return rows.view(len(size), CENTRE_SAMPLE, -1).mean(1)


def _twins(centres: Tensor, size: Tensor, smallest: int) -> Tensor:
    """For each tight leaf, the largest one that differs from it only by noise."""
    twin = torch.arange(len(size), dtype=torch.int32, device=size.device)
    (tight,) = (size > smallest).nonzero(as_tuple=True)
    own = centres[tight]
    alike = (
        torch.cdist(own, own, compute_mode="donot_use_mm_for_euclid_dist") <= NOISE**0.5
    )
    return twin.index_put_((tight,), twin[tight][(size[tight] * alike).argmax(1)])


def tidy_leaves(graph: Graph, x: Tensor, tree: Tree) -> Tensor:
    """Well separated leaves as labels for refinement to start from.

    The pieces of a block that an early split cut are joined, which saves node moves.
    Rows far from their leaf's centre get a second label: a block too small to tip
    2-means hides among them. Moves keep it together, and take the other strays home.
    """
    labels, count = leaves(tree), tree.num_leaves
    size = labels.bincount(minlength=count)
    centres = _centres(graph, x, tree, size)
    planes = torch.cat([centres, STRAY * centres.square().sum(1, keepdim=True)], 1)
    near = graph.ops.above(x, planes, labels)
    labels = _twins(centres, size, _smallest(graph)).index_select(0, labels)
    return graph.ops.relabel(labels.mul_(2).add_(near), 2 * count)[0]


def paper_blocks(graph: Graph, labels: Tensor) -> tuple[Tensor, int]:
    """Puts every isolated node on its own."""
    labels = labels.where(graph.degree > 0, graph.nodes() - graph.num_nodes)
    ids, labels = labels.unique(return_inverse=True)
    return labels.int(), len(ids)
