"""The modularity of a partition."""

from dataclasses import replace

import torch
from torch import Tensor

from ..._base.adjacency import room_for, weights_by_graph
from ..._base.ranges import row_sums
from ..._base.rows import sums_by_label
from ...ops.graph import Graph


def modularity_of(
    inner: Tensor | float, volume: Tensor, total: Tensor | float, resolution: float
) -> float:
    """From the weight inside blocks, in both directions, and the blocks' volumes.

    `inner` is one sum or a value per block. So is `total`, the volume of a block's
    graph.
    """
    share = (volume.double() / total).nan_to_num_(0)
    if not isinstance(inner, Tensor):
        return inner / float(total or 1) - resolution * float(share.dot(share))
    return float(
        (inner.double() / total).nansum().sub(share.dot(share), alpha=resolution)
    )


def modularity(
    graph: Graph,
    labels: Tensor,
    blocks: int,
    resolution: float,
    inner: Tensor | int | None = None,
) -> float:
    """For a batch, the mean. `inner`, the weight inside blocks, saves a pass."""
    if inner is not None and graph.exact_weight is None:
        volume = graph.ops.block_sum(graph.degree, labels, blocks)
        return modularity_of(inner, volume, graph.total, resolution)
    inside, volume = block_weights(graph, labels, blocks)
    if graph.ptr is None:
        return modularity_of(inside.sum(), volume, volume.sum(), resolution)
    owner = labels.new_empty(blocks).index_put_((labels,), graph.batch.int())
    total = graph.ops.block_sum(volume, owner, graph.num_graphs)[owner]
    return modularity_of(inside, volume, total, resolution) / graph.num_graphs


def block_weights(graph: Graph, labels: Tensor, blocks: int) -> tuple[Tensor, Tensor]:
    """Each block's inner weight and volume, in some one unit.

    The weights count with all the digits that integer sums have room for.
    """
    ops, exact, fine = graph.ops, graph.exact_weight, graph
    if exact is not None and graph.ptr is None:
        scale = graph.cache["largest"], room_for(graph.num_entries)
        inside, degree = ops.exact_sums(graph, exact, *scale, labels)
        return ops.block_sum(inside, labels, blocks), ops.block_sum(
            degree, labels, blocks
        )
    if exact is not None:
        weight = weights_by_graph(exact, graph.rowptr[graph.ptr], 52)
        fine = replace(graph, weight=weight, degree=row_sums(graph.rowptr, weight))
    volume = ops.block_sum(fine.degree, labels, blocks)
    return ops.inner_weight(fine, labels, blocks), volume


def losses_alone(
    graph: Graph, labels: Tensor, blocks: int, resolution: float, missing: int
) -> Tensor:
    """The weight that each node would lose in a block of its own; inf if it has one.

    Each node that leaves makes the next cheaper. So where the `missing` blocks could
    take all of a block's nodes, each loses at most its share of the whole.
    """
    inside = graph.ops.inner_weight(graph, labels, None)
    volume = graph.ops.block_sum(graph.degree, labels, blocks).index_select(0, labels)
    rest = volume.sub_(graph.degree).double()
    loss = inside - rest.mul_(resolution).mul_(graph.degree).div_(max(graph.total, 1))
    others = graph.ops.block_sum(graph.ones, labels, blocks) - 1
    whole = sums_by_label(loss / graph.unit, labels, blocks, 2**16) * graph.unit
    shared = (whole / (2 * others)).masked_fill_(others > missing, torch.inf)
    loss = loss.minimum(shared.index_select(0, labels))
    return loss.masked_fill_((others == 0).index_select(0, labels), torch.inf)
