"""Small operations on label vectors that several steps share."""

import torch
from torch import Tensor

from ._graph import Graph


def label_segments(perm: Tensor, cuts: Tensor) -> Tensor:
    """Numbers the runs of `perm`, a new one beginning at each position in `cuts`."""
    marks = torch.zeros_like(perm).index_fill_(0, cuts, 1)
    return torch.empty_like(perm).scatter_(
        0, perm.long(), marks.cumsum(0, dtype=perm.dtype)
    )


def size_ranks(labels: Tensor, blocks: int) -> Tensor:
    """Each block's place when the largest comes first."""
    order = labels.bincount(minlength=blocks).argsort(descending=True, stable=True)
    return torch.empty_like(order).scatter_(
        0, order, torch.arange(blocks, device=order.device)
    )


def by_size(labels: Tensor, blocks: int) -> Tensor:
    """Renumbers labels, largest block first, as int64."""
    return size_ranks(labels, blocks).index_select(0, labels)


def connected_parts(graph: Graph, labels: Tensor) -> tuple[Tensor, int]:
    """Splits each block into its connected parts, numbered by their lowest node."""
    return graph.ops.relabel(graph.ops.components(graph, labels), graph.num_nodes)


def modularity_of(
    inner: float, volume: Tensor, total: float, resolution: float
) -> float:
    """From the weight inside blocks, in both directions, and the blocks' volumes."""
    if total == 0:
        return 0.0
    share = volume.double() / total
    return inner / total - resolution * float(share.dot(share))


def modularity(
    graph: Graph,
    labels: Tensor,
    blocks: int,
    resolution: float,
    inner: int | None = None,
) -> float:
    """Knowing `inner`, the weight inside blocks, saves a pass over the edges."""
    if inner is not None and graph.exact_weight is None:
        volume = graph.ops.block_sum(graph.degree, labels, blocks)
        return modularity_of(inner, volume, graph.total, resolution)
    inside, volume = block_weights(graph, labels, blocks)
    return modularity_of(float(inside.sum()), volume, float(volume.sum()), resolution)


def block_weights(graph: Graph, labels: Tensor, blocks: int) -> tuple[Tensor, Tensor]:
    """Each block's inner weight and volume, from the weights before rounding."""
    if graph.exact_weight is None:
        volume = graph.ops.block_sum(graph.degree, labels, blocks)
        return graph.ops.inner_weight(graph, labels, blocks), volume
    own, weight = labels[graph.row()], graph.exact_weight
    inside = weight * (own == labels[graph.col])
    empty = weight.new_zeros(blocks)
    return empty.index_add(0, own, inside), empty.index_add(0, own, weight)
