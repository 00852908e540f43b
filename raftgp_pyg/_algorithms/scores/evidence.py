"""How far blocks beat "no structure", by a degree-corrected planted partition model.

Block r has a rate `w_r`: its inner edges over those that chance would give it. All
other edges share the rate `w_0`. The evidence is the log-likelihood that these rates
gain, less the cost of stating the blocks and the rates, in nats.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.ranges import row_sums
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
        count = graph.totals.double() / graph.units
        if graph.value is not None:
            squares = graph.value.double().square_().mul_(256).round_().long()
            if graph.ptr is None:
                total: Tensor | int = graph.ops.total_weight(
                    replace(graph, weight=squares)
                )
            else:
                total = row_sums(graph.rowptr[graph.ptr], squares)
            count = (256 * count * count / total).nan_to_num_(0)
        graph.cache["edges"] = count / 2
    return graph.cache["edges"]


def owners_of(graph: Graph, labels: Tensor, blocks: int) -> Tensor:
    return graph.batch.new_zeros(blocks).index_put_((labels,), graph.batch)


def tally(graph: Graph, labels: Tensor, blocks: int) -> Tally:
    ops, owner, edges = (
        graph.ops,
        owners_of(graph, labels, blocks),
        effective_edges(graph),
    )
    total = graph.totals.clamp(min=1).double()[owner]
    inner = ops.inner_weight(graph, labels, blocks).double() / total * edges[owner]
    size = ops.block_sum((graph.degree > 0).long(), labels, blocks).double()
    return Tally(
        inner, ops.block_sum(graph.degree, labels, blocks) / total, size, owner, edges
    )


def evidence_of(blocks: Tally) -> Tensor:
    """For each graph. One block has 0, and isolated nodes do not count."""
    inner, share, size, owner, m = blocks
    chance = m[owner] * share * share
    terms = inner, chance, size, (size > 0).double(), (size + 1).lgamma()
    gains = torch.xlogy(inner, inner / chance).nan_to_num_(0)
    columns = sums_by_label(torch.stack([*terms, gains], 1), owner, len(m), 2**20)
    inside, expected, n, k, orders, gain = columns.unbind(1)
    rest = (m - inside).clamp(min=0)
    gain = gain + torch.xlogy(rest, rest / (m - expected)).nan_to_num_(0, 0, 0)
    sizes = n.lgamma() - k.lgamma() - (n - k + 1).lgamma()
    cost = (n + 1).lgamma() - orders + sizes - (k + 1).lgamma()
    return (gain - cost - k / 2 * (m / k).log1p()).where(k > 1, 0)


def evidence(graph: Graph, labels: Tensor, blocks: int) -> Tensor:
    return evidence_of(tally(graph, labels, blocks))
