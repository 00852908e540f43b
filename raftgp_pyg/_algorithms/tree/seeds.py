"""First blocks for the default method, by 2-means on the quantised embedding."""

import math

import torch
from torch import Tensor

from ..._base.ranges import to_ptr
from ...ops.graph import Graph
from ...ops.interface import Fit, Splits
from .select import EPSILON, grow, leaves
from .tree import Tree

# Rows have about unit length. Centres this close (squared) differ only by noise.
# Less splits true blocks, which moves must then join.
NOISE = 0.1
# A stray's row reaches less than this share of the way to its leaf's centre.
# More finds smaller hidden blocks, and leaves more nodes to move back.
STRAY = 0.9
CENTRE_SAMPLE = 32  # rows of a leaf that give its centre; more are steadier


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
