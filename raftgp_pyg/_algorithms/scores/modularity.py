"""The modularity of a partition."""

from torch import Tensor

from ..._base.adjacency import Adjacency, room_for
from ..._base.ranges import extreme_by_range, row_sums
from ...ops.graph import Graph


def modularity_of(
    inner: Tensor | float, volume: Tensor, total: Tensor | float, resolution: float
) -> float:
    """From the weight inside blocks, in both directions, and the blocks' volumes.

    `inner` is one sum or a value per block. So is `total`, the volume of a block's
    graph.
    """
    share, inside = (volume.double() / total).nan_to_num_(0), 0.0
    if isinstance(inner, Tensor):
        inside = float((inner.double() / total).nansum())
    elif total:
        inside = inner / float(total)
    return inside - resolution * float(share.dot(share))


def modularity(
    graph: Graph,
    labels: Tensor,
    blocks: int,
    resolution: float,
    inner: int | None = None,
) -> float:
    """For a batch, the mean. `inner`, the weight inside blocks, saves a pass."""
    if inner is not None and graph.exact_weight is None:
        volume = graph.ops.block_sum(graph.degree, labels, blocks)
        return modularity_of(inner, volume, graph.total, resolution)
    inside, volume = block_weights(graph, labels, blocks)
    if graph.ptr is None:
        return modularity_of(
            float(inside.sum()), volume, float(volume.sum()), resolution
        )
    owner = labels.new_empty(blocks).index_put_((labels,), graph.batch.int())
    total = graph.ops.block_sum(volume, owner, graph.num_graphs)[owner]
    return modularity_of(inside, volume, total, resolution) / graph.num_graphs


def _unrounded(graph: Graph) -> Adjacency:
    """With all the digits of its weights that integer sums have room for."""
    exact = graph.exact_weight
    if exact is None:
        return graph
    largest = (
        exact.max()
        if graph.ptr is None
        else extreme_by_range(exact, graph.rowptr[graph.ptr], "amax")[0]
    )
    weight = (exact / largest).mul_(2.0 ** room_for(graph.num_entries)).round_().long()
    return Adjacency(graph.rowptr, graph.col, weight, row_sums(graph.rowptr, weight), 0)


def block_weights(graph: Graph, labels: Tensor, blocks: int) -> tuple[Tensor, Tensor]:
    """Each block's inner weight and volume, in some one unit."""
    fine, ops = _unrounded(graph), graph.ops
    return ops.inner_weight(fine, labels, blocks), ops.block_sum(
        fine.degree, labels, blocks
    )
