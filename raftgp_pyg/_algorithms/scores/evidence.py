"""How far blocks beat "no structure", by a degree-corrected planted partition model.

Block r has a rate `w_r`: its inner edges over those that chance would give it. All
other edges share the rate `w_0`. The evidence is the log-likelihood that these rates
gain, less the cost of stating the blocks and the rates, in nats.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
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


def _magnitudes(graph: Graph, weight: Tensor) -> Tensor:
    """[graphs, 64]: how many of each graph's entries have a weight of so many bits."""
    # From a float's exponent field; `frexp` takes several times as long.
    cell = weight.float().view(torch.int32).bitwise_right_shift_(23).sub_(126)
    if graph.ptr is not None:
        cell = cell + 64 * owners(graph.rowptr[graph.ptr], len(cell))
    counts = graph.ops.on_all_ranks(cell.bincount(minlength=64 * graph.num_graphs))
    return counts.view(-1, 64)


def _ceilings(counts: Tensor) -> Tensor:
    """Of E entries, the square root may be outliers.

    They weigh at most four to eight times as much as the heaviest of the rest.
    """
    heavier = counts.flip(1).cumsum(1).flip(1)
    return 4 << (heavier[:, 1:] > heavier[:, :1].sqrt()).sum(1).clamp_(1, 60)


def trimmed(graph: Graph) -> Graph:
    """With its few heaviest edges cut down, which would else drown all the others."""
    if graph.weight is None:
        return graph
    counts = _magnitudes(graph, graph.weight)
    ceiling = _ceilings(counts)
    if not counts.where(_least_weights(graph) >= ceiling[:, None], 0).any():
        return graph
    if graph.ptr is not None:
        ceiling = ceiling[owners(graph.rowptr[graph.ptr], graph.num_entries)]
    weight = graph.weight.minimum(ceiling)
    degree = replace(graph, weight=weight).row_weights
    if torch.equal(degree, graph.degree):
        return graph
    total = int(degree.sum(dtype=None if graph.ptr is None else torch.float64))
    unit = total / graph.all_entries
    return replace(
        graph, weight=weight, degree=degree, total=total, unit=unit, exact_weight=None
    )


def _least_weights(graph: Graph) -> Tensor:
    """For each column of `_magnitudes`."""
    return torch.arange(-1, 63, dtype=torch.float64, device=graph.device).exp2_()


def drowned(graph: Graph) -> Tensor | None:
    """The graphs whose weights are even but for a few outliers, if there are any.

    One edge then holds a sixteenth of the squared weights, and `trimmed` more than
    doubles the `effective_edges`, to over half of all. With a heavy tail it does not,
    and the heavy edges are the graph's structure.
    """
    # The heaviest entry adds 2^30. Magnitudes may understate the others' by 4 times.
    squares = graph.cache.get("squares")
    if graph.weight is None or (squares is not None and int(squares) >= 2**37):
        return None
    counts, given = _magnitudes(graph, graph.weight), _least_weights(graph)
    cut = given.minimum(_ceilings(counts)[:, None])
    before, after = (
        (counts * w).sum(1) ** 2 / (counts * w * w).sum(1) for w in (given, cut)
    )
    heavy = 32 * (counts.sign() * given**2).amax(1) > (counts * given**2).sum(1)
    found = heavy & (after > 2 * before) & (2 * after > counts.sum(1))
    return found if found.any() else None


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
