"""Whether the planted partition model describes a graph's blocks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import MIN_PAIRS, MISFIT, SCATTER
from .evidence import effective_edges


class Verdict(NamedTuple):
    evident: bool  # the blocks explain more than it costs to state them
    planted: bool  # and the edges are otherwise spread as chance would spread them
    few: bool = False  # the blocks are so few that modularity has merged no true ones


def is_evident(graph: Graph, labels: Tensor) -> bool:
    """`Verdict.evident` from the labels, for less than the graph of blocks costs."""
    labels, count = graph.ops.relabel(labels, graph.num_nodes)
    inner = graph.ops.inner_weight(graph, labels, count)
    volume = graph.ops.block_sum(graph.degree, labels, count)
    sums = torch.stack(_evidence_sums(graph, inner, volume))
    return _evident(graph.num_nodes, *sums.tolist())


def judge(blocks: Graph, graph: Graph, labels: Callable[[], Tensor]) -> Verdict:
    """From the graph of blocks. Only few blocks need the `labels` of `graph` too."""
    assert blocks.weight is not None
    if blocks.num_entries == 0:
        return Verdict(True, False)
    out = blocks.row_weights
    between = out.sum(dtype=torch.float64)
    seen = blocks.ops.new_rows(blocks.weight, blocks.num_entries, torch.float64)
    share, seen = out / between, seen.copy_(blocks.weight).div_(between)
    near = torch.index_select(
        share, 0, blocks.col, out=blocks.ops.new_rows(seen, len(seen), seen.dtype)
    )
    near = torch.segment_reduce(
        near.mul_(seen), "sum", offsets=blocks.rowptr, unsafe=True
    )
    squares = share.square()
    pairs = (share, share), (seen, seen), (share, near), (squares, squares)
    spread = between / blocks.total, *(a.dot(b) for a, b in pairs)
    sums = _evidence_sums(graph, blocks.degree - out, blocks.degree)
    values = torch.stack(spread + sums).tolist()
    if not _evident(graph.num_nodes, *values[5:]):
        return Verdict(False, False)
    if (even := _even(*values[:6])) is None:
        return Verdict(True, _nodes_fit(graph, labels()), few=True)
    return Verdict(True, even)


def _even(
    between: float, two: float, seen: float, cross: float, four: float, edges: float
) -> bool | None:
    """Of the edges between blocks. None if there are too few pairs to tell."""
    size = (two * two - four) / (1 - two) ** 2  # the sum of chance's squares
    misfit = seen + size - 2 * cross / (1 - two) - MISFIT * size
    excess = misfit * 2 * edges * between - 1 - MISFIT
    return None if 2 * size * MIN_PAIRS > 1 else excess < 2 * size**0.5


def _nodes_fit(graph: Graph, labels: Tensor) -> bool:
    """Whether each node's weight inside its block varies as chance would have it.

    Chance must have it vary by an edge or more, or any graph would pass. Three standard
    errors count against the fit, so that a few nodes cannot pass by luck.
    """
    ops, (labels, count) = graph.ops, graph.ops.relabel(labels, graph.num_nodes)
    inside = ops.inner_weight(graph, labels, None)
    inner, volume = (ops.block_sum(v, labels, count) for v in (inside, graph.degree))
    share = inner.double() / volume
    off = inside - share.index_select(0, labels) * graph.degree
    unit = graph.total / (2 * effective_edges(graph)[0])
    chance = (inner * (1 - share)).sum() * unit
    most = SCATTER - 3 * (2 / graph.num_nodes) ** 0.5
    return bool((graph.num_nodes * unit**2 <= chance) & (off.dot(off) < most * chance))


def _evidence_sums(graph: Graph, inner: Tensor, volume: Tensor) -> tuple[Tensor, ...]:
    inner, volume = inner.double() / graph.total, volume.double() / graph.total
    return (
        effective_edges(graph)[0],
        inner.sum(),
        volume.dot(volume),
        inner.xlogy(inner / volume.square()).sum(),
        volume.xlogy(volume).sum(),
    )


def _evident(nodes: int, edges: float, *sums: float) -> bool:
    """A node's label costs what it would if blocks were drawn by their volumes."""
    inside, chance, gain, minus_entropy = sums
    if inside < 1:
        gain += (1 - inside) * math.log((1 - inside) / max(1 - chance, 1e-9))
    return edges * gain + nodes * minus_entropy > 0
