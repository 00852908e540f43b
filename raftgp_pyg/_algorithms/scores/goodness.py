"""Whether the planted partition model describes a graph's blocks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import MIN_CUT, MIN_PAIRS, MISFIT, SCATTER, SETTLED
from .evidence import effective_edges
from .mixing import DOUBT, mixing_between


class Verdict(NamedTuple):
    evident: bool  # the blocks explain more than it costs to state them
    planted: bool  # the edges are otherwise spread as chance would spread them
    clear: bool = (
        False  # and no node is in doubt, nor in a weak block that may hide others
    )


def is_evident(graph: Graph, labels: Tensor) -> bool:
    """`Verdict.evident` from the labels, for less than the graph of blocks costs."""
    labels, count = graph.ops.relabel(labels, graph.num_nodes)
    inner = graph.ops.inner_weight(graph, labels, count)
    volume = graph.ops.block_sum(graph.degree, labels, count)
    sums = torch.stack(_evidence_sums(graph, inner, volume))
    return _evident(graph.num_nodes, *sums.tolist())


def judge(blocks: Graph, graph: Graph, labels: Callable[[], Tensor]) -> Verdict:
    """From the graph of blocks, and where that leaves doubt, from the `labels` too."""
    if blocks.num_entries == 0:
        return Verdict(True, False)
    sums = _evidence_sums(graph, blocks.degree - blocks.row_weights, blocks.degree)
    edges, *values = torch.stack(sums + _spread_sums(blocks)).tolist()
    gains, spread, n = values[:4], values[4:], graph.num_nodes
    if not _evident(n, edges, *gains):
        return Verdict(False, False)
    even = _even(spread, edges / blocks.total)
    if not (nodes_fit(blocks, graph, labels) if even is None else even):
        return Verdict(True, False)
    doubt, weak = mixing_between(blocks, effective_edges(graph)).doubts(n)
    if even is None or doubt < SETTLED:  # such strong blocks are spared a pass
        return Verdict(True, True, doubt + weak < DOUBT)
    times = scatter(graph, labels(), _kept(blocks))
    return Verdict(True, times < SCATTER or _evident(n, edges / times, *gains))


def is_uneven(blocks: Graph, graph: Graph) -> bool:
    """Whether the edges between blocks refute the model."""
    edges, *sums = torch.stack(
        [*effective_edges(graph), *_spread_sums(blocks)]
    ).tolist()
    return _even(sums, edges / blocks.total) is False


def _spread_sums(blocks: Graph) -> tuple[Tensor, ...]:
    """For `_even`. Chance gives two blocks edges by the product of their `pull`."""
    assert blocks.weight is not None
    between = blocks.row_weights.sum(dtype=torch.float64)
    # A block cannot be its own partner, so one with a share s of the ends pulls
    # s (1 - s) / (1 - 2 s). This is exact beside small blocks, and among equal ones.
    out = blocks.row_weights / between
    pull = out.addcmul(out, out, value=-1) / torch.rsub(out, 1, alpha=2).clamp_(
        min=1e-6
    )
    pull /= pull.sum()
    seen = blocks.ops.new_rows(blocks.weight, blocks.num_entries, torch.float64)
    seen.copy_(blocks.weight)
    near = torch.index_select(
        pull, 0, blocks.col, out=blocks.ops.new_rows(seen, len(seen), seen.dtype)
    )
    near = torch.segment_reduce(
        near.mul_(seen), "sum", offsets=blocks.rowptr, unsafe=True
    )
    norms = (v.norm(power) for v in (out, pull) for power in (2, 4))
    return *norms, seen.dot(seen), pull.dot(near), between


def _even(sums: list[float], edges_per_weight: float) -> bool | None:
    """Of the edges between blocks. None if there are too few pairs to tell."""
    out_2, out_4, pull_2, pull_4, seen, cross, between = sums
    if between == 0:
        return False
    if 2 * _pair_squares(out_2**2, out_4**4) * MIN_PAIRS > 1:
        return None
    size = _pair_squares(two := pull_2**2, pull_4**4)
    misfit = seen / between**2 - 2 * cross / between / (1 - two) + (1 - MISFIT) * size
    return misfit * 2 * edges_per_weight * between - 1 - MISFIT < 2 * size**0.5


def _pair_squares(two: float, four: float) -> float:
    """The sum of the pairs' squared shares, from those of the blocks' powers."""
    return (two * two - four) / (1 - two) ** 2


def nodes_fit(blocks: Graph, graph: Graph, labels: Callable[[], Tensor]) -> bool:
    """Whether each node's weight inside its block varies as chance would have it.

    Three standard errors count against the fit, so that few nodes cannot pass by luck.
    """
    share, unit, n = _kept(blocks), _unit(graph), graph.num_nodes
    chance = share.dot(blocks.row_weights.double())
    if chance < min(n, MIN_CUT) * unit:
        return False
    off = _residuals(graph, labels(), share)[0]
    return bool(off.dot(off) / unit < (SCATTER - 3 * (2 / n) ** 0.5) * chance)


def scatter(graph: Graph, labels: Tensor, kept: Tensor) -> float:
    """How many times as much as by chance those weights vary, in the mean over nodes.

    A node's edges then tell only as much as that many times fewer independent ones.
    Hubs count no more than others: even a planted block runs out of partners for them.
    """
    off, share = _residuals(graph, labels, kept)
    seen = off.dot(off / graph.degree.clamp(min=1))
    return float(seen / (share.dot(1 - share) * _unit(graph)))


def _kept(blocks: Graph) -> Tensor:
    """The share of each block's volume that stays inside it."""
    return (blocks.degree - blocks.row_weights).double() / blocks.degree.clamp(min=1)


def _unit(graph: Graph) -> Tensor:
    return graph.total / 2 / effective_edges(graph)[0]


def _residuals(graph: Graph, labels: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
    """Each node's weight inside its block less what was to expect; and that share."""
    labels = graph.ops.relabel(labels, graph.num_nodes)[0]
    share = kept.index_select(0, labels)
    return graph.ops.inner_weight(graph, labels, None) - share * graph.degree, share


def _evidence_sums(graph: Graph, inner: Tensor, volume: Tensor) -> tuple[Tensor, ...]:
    inner, volume = inner.double() / graph.total, volume.double() / graph.total
    chance = volume.square()
    terms = inner, chance, inner.xlogy(inner / chance), volume.xlogy(volume)
    return effective_edges(graph)[0], *torch.stack(terms).sum(1)


def _evident(nodes: int, edges: float, *sums: float) -> bool:
    """A node's label costs what it would if blocks were drawn by their volumes."""
    inside, chance, gain, minus_entropy = sums
    if inside < 1:
        gain += (1 - inside) * math.log((1 - inside) / max(1 - chance, 1e-9))
    return edges * gain + nodes * minus_entropy > 0
