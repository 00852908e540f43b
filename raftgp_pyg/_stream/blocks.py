"""Deciding blocks again where a batch changed something, and keeping their ids."""

import torch
from torch import Tensor

from .._clock import Clock
from .._graph import Graph
from .._labels import connected_parts
from .._options import Options
from .._pipeline import paper_blocks, select_blocks
from .._refine import MARGIN, Refiner
from .edges import induced


def decide_again(
    graph: Graph,
    x: Tensor,
    labels: Tensor,
    stale: Tensor,
    options: Options,
    clock: Clock,
) -> Tensor:
    """Grows a tree on the nodes marked `stale`, whose blocks may split or merge."""
    nodes = stale.nonzero().view(-1)
    part = induced(graph, nodes)
    found = select_blocks(part, x[nodes], options, clock)
    labels = labels.index_put((nodes,), found.labels + graph.num_nodes)
    return graph.ops.relabel(labels, 2 * graph.num_nodes)[0]


def move_nodes(
    graph: Graph, labels: Tensor, active: Tensor, options: Options, step: int
) -> Tensor:
    refiner = Refiner(options.resolution, options.seed + step)
    labels = labels.clone()
    active = torch.zeros_like(labels, dtype=torch.bool).index_fill_(
        0, active.long(), True
    )
    refiner.move(graph, labels, MARGIN, 0, active)
    return labels


def tidy(graph: Graph, labels: Tensor, options: Options) -> tuple[Tensor, int]:
    """Restores what each method promises of its blocks."""
    return (paper_blocks if options.method == "paper" else connected_parts)(
        graph, labels
    )


def overlaps(a: Tensor, b: Tensor, blocks: int) -> tuple[Tensor, Tensor]:
    """Pairs of labels that share nodes, the largest overlap first."""
    a, b = a.long(), b.long()
    # Sorting is for the few nodes that differ from some one member of their block.
    usual = a.new_zeros(blocks).scatter_reduce_(0, a, b, "amax")
    odd = b != usual.index_select(0, a)
    pairs, counts = (a[odd] << 32 | b[odd]).unique(return_counts=True)
    rest = a.bincount(minlength=blocks) - a[odd].bincount(minlength=blocks)
    present = rest.nonzero().view(-1)
    order = torch.cat([rest[present], counts]).argsort(descending=True, stable=True)
    first = torch.cat([present, pairs >> 32])[order]
    return first, torch.cat([usual[present], pairs & 0xFFFFFFFF])[order]


def first_of_each(labels: Tensor, blocks: int) -> Tensor:
    """Marks the first time that each label appears."""
    place = torch.arange(len(labels), device=labels.device)
    return (
        place.new_zeros(blocks).scatter_reduce_(
            0, labels, place, "amin", include_self=False
        )[labels]
        == place
    )


def ancestors(old: Tensor, old_blocks: int, new: Tensor, blocks: int) -> Tensor:
    """For each new block the old one it continues, or -1.

    Two blocks match when each has more in common with the other than with any third.
    """
    now, before = overlaps(new[: len(old)], old, blocks)
    mutual = first_of_each(now, blocks) & first_of_each(before, old_blocks)
    return now.new_full((blocks,), -1).index_put_((now[mutual],), before[mutual])


def blocks_of_leaves(leaf: Tensor, labels: Tensor, leaves: int) -> Tensor:
    """The commonest label in each leaf, or -1 for an empty one."""
    which, label = overlaps(leaf, labels, leaves)
    first = first_of_each(which, leaves)
    return which.new_full((leaves,), -1).index_put_((which[first],), label[first])
