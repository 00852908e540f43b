"""How far blocks beat "no structure", by a degree-corrected planted partition model.

Block r has a rate `w_r`: its inner edges over those that chance would give it. All
other edges share the rate `w_0`. The evidence is the log-likelihood that these rates
gain, less the cost of stating the blocks and the rates, in nats.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.adjacency import room_for
from ..._base.ranges import owners, row_sums
from ..._base.rows import sums_by_label
from ...ops.graph import Graph


class Tally(NamedTuple):
    """What the model needs of each block, as float64."""

    inner: Tensor  # edges
    share: Tensor  # of its graph's volume
    size: Tensor  # nodes that have an edge
    owner: Tensor  # its graph, int64
    edges: Tensor  # [graphs]


def effective_edges(graph: Graph) -> Tensor:
    """For each graph (sum w)^2 / sum w^2: so many equal edges would vary as much."""
    if "edges" not in graph.cache:
        count = graph.totals / graph.units
        if (squares := graph.cache.get("squares")) is not None:
            count = (
                count * graph.unit / 2 ** (room_for(graph.all_entries) - 15)
            ) ** 2 / squares
        elif graph.value is not None:
            squares = graph.value.double().square_().mul_(256).round_().long()
            ends = graph.rowptr[[0, -1] if graph.ptr is None else graph.ptr]
            total = graph.ops.on_all_ranks(row_sums(ends, squares))
            count = (256 * count * count / total).nan_to_num_(0)
        graph.cache["edges"] = count / 2
    return graph.cache["edges"]


def trimmed(graph: Graph) -> Graph:
    """With its few heaviest edges cut down, which would else drown all the others.

    Of E entries, the square root may be outliers. They weigh at most four to eight
    times as much as the heaviest of the rest.
    """
    if graph.weight is None:
        return graph
    ops, bits = graph.ops, torch.frexp(graph.weight.double()).exponent
    owner = None if graph.ptr is None else owners(graph.rowptr[graph.ptr], len(bits))
    cell = bits if owner is None else bits + 64 * owner
    counts = ops.on_all_ranks(cell.bincount(minlength=64 * graph.num_graphs))
    heavier = counts.view(-1, 64).flip(1).cumsum(1).flip(1)
    usual = (heavier[:, 1:] > heavier[:, :1].sqrt()).sum(1)
    ceiling = 4 << usual.clamp_(1, 60)
    weight = graph.weight.minimum(ceiling if owner is None else ceiling[owner])
    own = row_sums(graph.rowptr, weight)
    padding = graph.first, graph.num_nodes - graph.own.stop
    degree = ops.on_all_ranks(F.pad(own, padding))
    if torch.equal(degree, graph.degree):
        return graph
    total = int(degree.sum(dtype=None if owner is None else torch.float64))
    unit = total / graph.all_entries
    return replace(
        graph, weight=weight, degree=degree, total=total, unit=unit, exact_weight=None
    )


def owners_of(graph: Graph, labels: Tensor, blocks: int) -> Tensor:
    owner = graph.batch.new_zeros(blocks)
    return owner if graph.ptr is None else owner.index_put_((labels,), graph.batch)


def tally(graph: Graph, labels: Tensor, blocks: int) -> Tally:
    ops, owner, edges = (
        graph.ops,
        owners_of(graph, labels, blocks),
        effective_edges(graph),
    )
    total = graph.totals.clamp(min=1).double()[owner]
    inner = ops.inner_weight(graph, labels, blocks) / total * edges[owner]
    size = ops.block_sum((graph.degree > 0).long(), labels, blocks).double()
    return Tally(
        inner, ops.block_sum(graph.degree, labels, blocks) / total, size, owner, edges
    )


def evidence_of(blocks: Tally) -> Tensor:
    """For each graph. One block has 0, and isolated nodes do not count."""
    inner, share, size, owner, m = blocks
    chance = share.square().mul_(m[owner])
    gains = torch.xlogy(inner, inner / chance).nan_to_num_(0)
    terms = inner, chance, size, size.sign(), gains + (size + 1).lgamma()
    columns = sums_by_label(torch.stack(terms, 1), owner, len(m), 2**20)
    inside, expected, n, k, gain = columns.unbind(1)
    rest = (m - inside).clamp_(min=0)
    gain = gain + torch.xlogy(rest, rest / (m - expected)).nan_to_num_(0, 0, 0)
    # The ways to choose the blocks' sizes, and their nodes in any order of the blocks.
    cost = (n / k).log_().add_(n.lgamma() - k.lgamma(), alpha=2) - (n - k + 1).lgamma_()
    return (gain - cost).addcmul_(k, (m / k).log1p_(), value=-0.5).where(k > 1, 0)


def evidence(graph: Graph, labels: Tensor, blocks: int) -> Tensor:
    return evidence_of(tally(trimmed(graph), labels, blocks))
