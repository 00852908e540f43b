"""What a partition of a graph is worth, and whether its blocks hang together."""

from torch import Tensor

from ..ops.graph import Graph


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
