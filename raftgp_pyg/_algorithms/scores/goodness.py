"""Whether the planted partition model describes a graph's blocks."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import MIN_PAIRS, MISFIT
from .evidence import effective_edges


class Verdict(NamedTuple):
    evident: bool  # the blocks explain more than it costs to state them
    even: bool  # the edges between them are spread as chance would spread them

    @property
    def planted(self) -> bool:
        return self.evident and self.even


def is_evident(graph: Graph, labels: Tensor) -> bool:
    """`Verdict.evident` from the labels, for less than the graph of blocks costs."""
    labels, count = graph.ops.relabel(labels, graph.num_nodes)
    inner = graph.ops.inner_weight(graph, labels, count)
    volume = graph.ops.block_sum(graph.degree, labels, count)
    sums = torch.stack(_evidence_sums(graph, inner, volume))
    return _evident(graph.num_nodes, *sums.tolist())


def judge(blocks: Graph, graph: Graph) -> Verdict:
    """From the graph of blocks, and the `graph` that it stands for."""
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
    evident = _evident(graph.num_nodes, *values[5:])
    return Verdict(evident, _even(*values[:6]))


def _even(
    between: float, two: float, seen: float, cross: float, four: float, edges: float
) -> bool:
    size = (two * two - four) / (1 - two) ** 2  # the sum of chance's squares
    misfit = seen + size - 2 * cross / (1 - two) - MISFIT * size
    excess = misfit * 2 * edges * between - 1 - MISFIT
    return 2 * size * MIN_PAIRS <= 1 and excess < 2 * size**0.5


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
