"""Deciding blocks again where a batch changed something, and keeping their ids."""

from dataclasses import replace

import torch
from torch import Tensor

from .._algorithms.multilevel.louvain import Refiner
from .._algorithms.scores.connected import connected_parts
from .._algorithms.tree.paper import paper_blocks
from .._base.clock import Clock
from .._base.options import Options
from .._run.execute import find_blocks
from ..ops.graph import Graph
from .edges import induced


def decide_again(
    graph: Graph,
    x: Tensor | None,
    labels: Tensor,
    stale: Tensor,
    options: Options,
    clock: Clock,
) -> Tensor:
    """Partitions the nodes marked `stale` anew; the paper's method by rows `x`."""
    nodes = stale.nonzero().view(-1)
    part = induced(graph, nodes)
    free = replace(options, num_blocks=None, max_block_size=None, min_block_size=None)
    if x is None and part.total:  # chance is judged by the whole graph's edges
        free.resolution *= part.total / graph.total
    found = find_blocks(part, free, clock, embedding=None if x is None else x[nodes])
    labels = labels.index_put((nodes,), found.labels + graph.num_nodes)
    return graph.ops.relabel(labels, 2 * graph.num_nodes)[0]


def move_nodes(
    graph: Graph, labels: Tensor, active: Tensor, options: Options, step: int
) -> Tensor:
    refiner = Refiner(options.resolution, options.seed + step, options.effort)
    labels = labels.clone()
    refiner.move(graph, labels, refiner.margin, 0, active)
    return labels


def tidy(graph: Graph, labels: Tensor, options: Options) -> tuple[Tensor, int]:
    """Restores what each method promises of its blocks."""
    return (paper_blocks if options.method == "paper" else connected_parts)(
        graph, labels
    )


def overlaps(a: Tensor, b: Tensor, blocks: int) -> tuple[Tensor, Tensor, Tensor]:
    """Pairs of labels that share nodes, and how many they share."""
    a = a.long()
    # Sorting is for the few nodes that differ from some one member of their block.
    usual = b.new_zeros(blocks).scatter_(0, a, b)
    (odd,) = (b != usual.index_select(0, a)).nonzero(as_tuple=True)
    pairs, counts = (a.take(odd) << 32 | b.take(odd)).unique(return_counts=True)
    owners, own = pairs >> 32, torch.arange(blocks, device=a.device)
    rest = a.bincount(minlength=blocks).index_add_(0, owners, counts, alpha=-1)
    return (
        torch.cat([own, owners]),
        torch.cat([usual, pairs & 0xFFFFFFFF]),
        torch.cat([rest, counts]),
    )


def closest(a: Tensor, b: Tensor, shared: Tensor, blocks: int) -> Tensor:
    """For each label of `a`, the label of `b` that it shares most nodes with, or -1."""
    best = a.new_zeros(blocks).scatter_reduce_(0, a, shared << 32 | b, "amax")
    return (best & 0xFFFFFFFF).masked_fill_(best < 2**32, -1)


def ancestors(old: Tensor, old_blocks: int, new: Tensor, blocks: int) -> Tensor:
    """For each new block the old one it continues, or -1.

    Two blocks match when each has more in common with the other than with any third.
    """
    if old_blocks == 0:
        return new.new_full((blocks,), -1, dtype=torch.long)
    before, now, shared = overlaps(old, new[: len(old)], old_blocks)
    source = closest(now, before, shared, blocks)
    heir = closest(before, now, shared, old_blocks).take(source)
    return source.masked_fill_(heir != torch.arange(blocks, device=new.device), -1)


def blocks_of_leaves(leaf: Tensor, labels: Tensor, leaves: int) -> Tensor:
    """The commonest label in each leaf, or -1 for an empty one."""
    return closest(*overlaps(leaf, labels, leaves), leaves)
