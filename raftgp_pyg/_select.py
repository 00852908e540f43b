"""Hierarchical model selection: growing the tree, a whole level at a time."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ._graph import Graph, to_ptr
from ._labels import label_segments
from ._tree import Level, Tree, forced_splits
from .ops.base import Fit, derive_key

EPSILON = 5  # the paper refuses a split with a side of this many nodes or fewer
MAX_DEPTH = 256
PAPER_FIT = Fit(sample=512, steps=10, passes=2)
# Rows have about unit length. Centres this close (squared) differ only by noise.
NOISE = 0.1

Accept = Callable[[Tensor, Level], Tensor]


def grow(
    graph: Graph,
    x: Tensor,
    smallest: float,
    fit: Callable[[int], Fit],
    accept: Accept,
    seed: int,
) -> Tree:
    """Splits subsets of more than `smallest` nodes for as long as `accept` agrees."""
    n, perm, levels = graph.num_nodes, graph.nodes(), []
    linked = int(graph.degree.count_nonzero())
    if 0 < linked < n:
        perm = (graph.degree == 0).argsort(stable=True).int()
        levels.append(forced_splits([(0, n, linked)], graph.device))
    start, size = graph.degree.new_zeros(1), graph.degree.new_full((1,), linked)
    for depth in range(MAX_DEPTH):
        large = (size > smallest).nonzero().view(-1)
        if large.shape[0] == 0:
            break
        start, size = start[large], size[large]
        key = derive_key(seed, 2**16 + depth)
        left, _, distance = graph.ops.bisect(x, perm, start, size, fit(len(large)), key)
        level = Level(start, size, left, distance)
        kept = accept(perm, level).nonzero().view(-1)
        start, size, left, _ = level = Level(*(v[kept] for v in level))
        levels.append(level)
        start, size = torch.cat([start, start + left]), torch.cat([left, size - left])
    return Tree(perm, levels)


def leaves(tree: Tree) -> Tensor:
    cuts = [level.start + level.left for level in tree._levels]
    return label_segments(tree._perm, torch.cat(cuts)) if cuts else torch.zeros_like(tree._perm)


def split_holds(graph: Graph, perm: Tensor, level: Level, resolution: float) -> Tensor:
    """Whether the paper's local modularity holds up under each split.

    Inner edges count in both directions. As printed, the test is twice as lenient,
    and passes even a random split of a true block.
    """
    n = graph.num_nodes
    start, middle, end = level.start, level.start + level.left, level.start + level.size

    def inner(*cuts: Tensor) -> Tensor:
        """The weight inside the runs that begin at each of `cuts` but the last."""
        labels = label_segments(perm, torch.cat(cuts) % n)
        weight = graph.ops.inner_weight(graph, labels, len(cuts) * len(start) + 1)
        return torch.stack([weight[labels[perm[c % n]]] for c in cuts[:-1]]).sum(0)

    volume = to_ptr(graph.degree[perm])
    left, right = (volume[middle] - volume[start]).double(), volume[end] - volume[middle]
    lost = inner(start, end) - inner(start, middle, end)
    return lost * (left + right) <= resolution * left * right


def select_paper(graph: Graph, x: Tensor, resolution: float, seed: int) -> Tree:
    """The paper's Algorithm 1."""

    def accept(perm: Tensor, level: Level) -> Tensor:
        balanced = level.left.minimum(level.size - level.left) > EPSILON
        return balanced & split_holds(graph, perm, level, resolution)

    return grow(graph, x, 2 * EPSILON + 1, lambda _: PAPER_FIT, accept, seed)


@torch.inference_mode()
def select_fine(graph: Graph, x: Tensor, seed: int) -> tuple[Tree, bool]:
    """A tree grown past the blocks, until its leaves are tight or small.

    Also says whether most nodes are in tight leaves, which is when the embedding
    has set the blocks apart by itself.
    """
    n, tight = graph.num_nodes, []
    # Modularity cannot see blocks with fewer than about sqrt(entries) entries.
    smallest = max(2 * EPSILON + 1, 3 * n / math.sqrt(graph.all_entries + 1))

    def fit(subsets: int) -> Fit:
        return Fit(sample=max(128, min(512, n // (4 * subsets))), steps=4, passes=0)

    def accept(perm: Tensor, level: Level) -> Tensor:
        apart = level.distance > NOISE
        tight.append(level.size * ~apart)
        return apart & (level.left % level.size > 0)

    tree = grow(graph, x, smallest, fit, accept, seed)
    return tree, bool(tight) and 2 * int(torch.cat(tight).sum()) > n
