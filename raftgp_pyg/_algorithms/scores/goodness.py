"""Whether the planted partition model describes a graph's blocks."""

import math
from typing import NamedTuple

import torch

from ...ops.graph import Graph
from ...ops.model import MIN_PAIRS, MISFIT
from .evidence import effective_edges


class Verdict(NamedTuple):
    evident: bool  # the blocks explain more than it costs to state them
    even: bool  # the edges between them are spread as chance would spread them

    @property
    def planted(self) -> bool:
        return self.evident and self.even


def judge(blocks: Graph, graph: Graph) -> Verdict:
    """From the graph of blocks, and the `graph` that it stands for."""
    assert blocks.weight is not None
    if blocks.num_entries == 0:
        return Verdict(True, False)
    out, volume = blocks.row_weights, blocks.degree.double()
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
    inner, volume = (volume - out) / blocks.total, volume / blocks.total
    pairs = (
        (share, share),
        (seen, seen),
        (share, near),
        (volume, volume),
        (squares, squares),
    )
    sums = (
        effective_edges(graph)[0],
        between,
        *(a.dot(b) for a, b in pairs),
        inner.xlogy(inner / volume.square()).sum(),
        volume.xlogy(volume).sum(),
    )
    return _verdict(blocks.total, graph.num_nodes, *torch.stack(sums).tolist())


def _verdict(total: int, nodes: int, edges: float, *sums: float) -> Verdict:
    between, two, squares, cross, chance, four, gain, minus_entropy = sums
    size = (two * two - four) / (1 - two) ** 2  # the sum of chance's squares
    squares += size - 2 * cross / (1 - two)
    excess = (squares - MISFIT * size) * 2 * edges * between / total - 1 - MISFIT
    gain += between / total * math.log(between / total / max(1 - chance, 1e-9))
    even = 2 * size * MIN_PAIRS <= 1 and excess < 2 * size**0.5
    return Verdict(edges * gain + nodes * minus_entropy > 0, even)
