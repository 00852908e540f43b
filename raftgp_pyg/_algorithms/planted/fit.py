"""Node moves and merges that raise the evidence; see `evidence.py` for the model."""

import math

import torch
from torch import Tensor

from ..._base.ranges import row_sums
from ...ops.graph import Graph
from ..multilevel.louvain import Refiner
from ..multilevel.merge import matching
from ..scores.evidence import Tally, tally

MAX_TURNS, MAX_SWEEPS = 3, 6  # of merges and moves; more add a little evidence
SETTLED = 0.003  # sweeps end once at most this share of the nodes moved
MAX_MERGES = 64  # rounds; a bound for merges that come one at a time
DOUBT = 1e-4  # a node moves only if the model could be this likely to misplace it


def pooled_rates(blocks: Tally) -> tuple[Tensor, Tensor]:
    """The rate of all blocks together, and that between them."""
    inside, chance = blocks.inner.sum() / blocks.edges[0], blocks.share.square().sum()
    return inside / chance, ((1 - inside) / (1 - chance).clamp(min=1e-9)).clamp(
        min=1e-4
    )


def _rates(graph: Graph, blocks: Tally) -> Tensor:
    """For `Ops.sweep`, in nats. A small block's rate leans toward that of all."""
    (pooled, between), m = pooled_rates(blocks), blocks.edges[0]
    rate = (blocks.inner + 1) / (m * blocks.share.square() + 1 / pooled)
    rate, scale = rate.maximum(1.01 * between), 2 * m / graph.total
    columns = (rate / between).log() * scale, (rate - between) * scale / graph.total
    return torch.stack([*columns, blocks.size.clamp(min=1).log()], 1)


def certainty(blocks: Tally) -> Tensor:
    """The nats by which each of a node's edges makes a wrong block less likely."""
    inside = (blocks.inner / (blocks.edges[0] * blocks.share)).nan_to_num_(0)
    outside = pooled_rates(blocks)[1] * blocks.share.max()
    return (inside.sqrt() - outside.sqrt()).clamp_(min=0).square_()


def _doubtful(graph: Graph, labels: Tensor, blocks: Tally) -> Tensor:
    """The nodes with so few edges that chance could favour another block."""
    edges = math.log(len(blocks.size) / DOUBT) / certainty(blocks)
    enough = (edges * graph.total / (2 * blocks.edges[0])).clamp_(max=2**62).long()
    return graph.degree < enough.index_select(0, labels)


def _merge_gains(coarse: Graph, blocks: Tally) -> tuple[Tensor, Tensor, Tensor]:
    """Pairs of neighbouring blocks, and their gain if the rate between all stayed."""
    row = coarse.row()
    (once,) = (row < coarse.col).nonzero(as_tuple=True)
    row, col = row.take(once).long(), coarse.col.take(once).long()
    m, between = blocks.edges[0], pooled_rates(blocks)[1]

    def worth(inner: Tensor, share: Tensor, size: Tensor) -> Tensor:
        chance = m * between * share.square()
        return inner.xlogy(inner / chance) - inner + chance + (size + 1).lgamma()

    joint = [v.take(row) + v.take(col) for v in blocks[:3]]
    joint[0] += coarse.weight_at(once).double() * (2 * m / coarse.total)
    n, k, alone = blocks.size.sum(), blocks.size.count_nonzero(), worth(*blocks[:3])
    saved = ((n - k + 1) / k / k).log() + (m / k).log1p() / 2
    return row, col, worth(*joint) - alone.take(row) - alone.take(col) + saved


def block_tally(coarse: Graph, edges: Tensor, size: Tensor) -> Tally:
    """From the graph of blocks, whose degrees include the edges inside."""
    inner = (
        (coarse.degree - row_sums(coarse.rowptr, coarse.weight)).double()
        / coarse.total
        * edges
    )
    return Tally(
        inner, coarse.degree.double() / coarse.total, size.double(), coarse.batch, edges
    )


def _merged(graph: Graph, labels: Tensor, blocks: Tally) -> tuple[Tensor, Tally]:
    coarse = graph.contract(labels, len(blocks.size)).whole()
    parent = coarse.nodes()
    for _ in range(MAX_MERGES):
        row, col, gain = _merge_gains(coarse, blocks)
        (gaining,) = (gain > 0).nonzero(as_tuple=True)
        if len(gaining) == 0:
            break
        row, col, gain = (v.take(gaining) for v in (row, col, gain))
        made = matching(row, col, -gain, coarse.num_nodes)
        joined = coarse.nodes().index_put_((col[made],), row[made].int())
        joined, count = coarse.ops.relabel(joined, coarse.num_nodes)
        size = coarse.ops.block_sum(blocks.size.long(), joined, count)
        coarse, parent = coarse.contract(joined, count), joined[parent]
        blocks = block_tally(coarse, blocks.edges, size)
    return parent.index_select(0, labels), blocks


def _moved(
    graph: Graph, labels: Tensor, blocks: Tally, refiner: Refiner
) -> tuple[Tensor, Tally]:
    """Sweeps, with the rates fitted anew before each, until few nodes move."""
    active = _doubtful(graph, labels, blocks)
    for _ in range(MAX_SWEEPS):
        moves = refiner.start(graph, labels.clone(), 0.0, active)
        moves.rates = _rates(graph, blocks)
        moved = graph.ops.sweep(graph, moves, next(refiner.keys))
        if moved == 0:
            break
        labels, count = graph.ops.relabel(moves.labels, graph.num_nodes)
        blocks = tally(graph, labels, count)
        if moved <= SETTLED * graph.num_nodes:
            break
    return labels, blocks


def fit_model(
    graph: Graph, labels: Tensor, count: int, refiner: Refiner
) -> tuple[Tensor, Tally]:
    """Moves and merges in turn. Moves come first, so that weak blocks can grow."""
    labels, blocks = _moved(graph, labels, tally(graph, labels, count), refiner)
    for _ in range(MAX_TURNS):
        merged, fewer = _merged(graph, labels, blocks)
        if len(fewer.size) == len(blocks.size):
            break
        labels, blocks = _moved(graph, merged, fewer, refiner)
    return labels, blocks
