"""First blocks for the default method, by 2-means on the quantised embedding."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.labels import label_segments
from ...ops.common import LEVELS, Fit, Stop
from ...ops.graph import Graph
from .select import EPSILON

# Rows have about unit length. Centres this close (squared) differ only by noise.
# Less splits true blocks, which moves must then join.
NOISE = 0.1
# A stray's row reaches less than this share of the way to its leaf's centre.
# More finds smaller hidden blocks, and leaves more nodes to move back.
STRAY = 0.9
CENTRE_SAMPLE = 32  # rows of a leaf that give its centre; more are steadier
# Few seeds have at most one in so many nodes each, which makes about eight. Dense noise
# would be cut into fewer, and sparse noise into more.
FEW = 6


def _smallest(graph: Graph) -> int:
    """Modularity cannot see blocks with fewer than about sqrt(entries) entries."""
    return max(
        2 * EPSILON + 1, int(3 * graph.num_linked / math.sqrt(graph.all_entries + 1))
    )


class Leaves(NamedTuple):
    perm: Tensor
    start: Tensor
    size: Tensor


def _grow(graph: Graph, x: Tensor, seed: int, stop: Stop) -> Leaves:
    n, perm = graph.num_nodes, graph.nodes()
    samples = (max(128, min(512, n >> k)) for k in range(2, n.bit_length() + 2))
    fits = [Fit(sample, steps=4, passes=0) for sample in samples]
    first, end = graph.bounds.split(1)
    key = derive_key(seed, 2**16)
    cuts = graph.ops.dissect(x, perm, (first, end), fits, stop, key)
    start = torch.cat([first, *cuts.level.nonzero(as_tuple=True)])
    return Leaves(perm, start, start.diff(append=end))


def _centres(graph: Graph, x: Tensor, leaves: Leaves) -> Tensor:
    """The mean of a sample from each leaf."""
    steps = torch.arange(CENTRE_SAMPLE, device=graph.device)
    at = leaves.start[:, None] + leaves.size.outer(steps) // CENTRE_SAMPLE
    return x[leaves.perm[at]].mean(1, dtype=torch.float32).div_(LEVELS)


def _twins(centres: Tensor, size: Tensor, count: int) -> Tensor:
    """For the `count` largest leaves, the largest that differs only by noise."""
    tight = size.argsort(descending=True, stable=True)[:count]
    own, twin = centres[tight], torch.arange(len(size), device=size.device)
    gaps = torch.cdist(own, own, compute_mode="donot_use_mm_for_euclid_dist")
    first = (gaps <= NOISE**0.5).byte().argmax(1)
    return twin.index_put_((tight,), tight[first]).int()


def _tidied(
    graph: Graph, x: Tensor, labels: Tensor, leaves: Leaves, tight: int
) -> Tensor:
    """Joins the pieces of a block that an early split cut, which saves node moves.

    Rows far from their leaf's centre get a second label: a block too small to tip
    2-means hides among them. Moves keep it together, and take the other strays home.
    """
    centres = _centres(graph, x, leaves)
    planes = torch.cat([centres, STRAY * centres.square().sum(1, keepdim=True)], 1)
    near = graph.ops.above(x, planes, labels)
    labels = _twins(centres, leaves.size, tight).index_select(0, labels)
    return near.add(labels, alpha=2).clamp_(max=graph.num_nodes - 1)


def seed_blocks(graph: Graph, x: Tensor, seed: int) -> tuple[Tensor, bool]:
    """Labels for refinement to start from, on a graph with no isolated node.

    Also says whether three quarters of the nodes are in tight leaves, which is when
    the embedding has set the blocks apart by itself.
    """
    leaves = _grow(graph, x, seed, Stop(_smallest(graph), NOISE))  # past the blocks
    labels = label_segments(leaves.perm, leaves.start[1:])
    tight = leaves.size > _smallest(graph)  # 2-means could not split these
    count, nodes = torch.stack([tight, tight * leaves.size]).sum(1).tolist()
    separated = 4 * nodes > 3 * graph.num_nodes
    return _tidied(graph, x, labels, leaves, count) if separated else labels, separated


def few_seeds(graph: Graph, x: Tensor, seed: int) -> Tensor:
    leaves = _grow(graph, x, seed, Stop(graph.num_nodes // FEW, 0.0))
    return label_segments(leaves.perm, leaves.start[1:])
