"""Whether the planted partition model describes a graph's blocks."""

import math

import torch

from ..._base.ranges import row_sums
from ...ops.graph import Graph
from ...ops.model import MIN_PAIRS, MISFIT
from .evidence import effective_edges


def is_planted(blocks: Graph, graph: Graph) -> bool:
    """From the graph of blocks, and the `graph` that it stands for.

    The edges between blocks must be spread as chance would spread them, and the blocks
    must explain more than it costs to state them.
    """
    assert blocks.weight is not None
    if blocks.num_entries == 0:
        return False
    out, volume = row_sums(blocks.rowptr, blocks.weight), blocks.degree.double()
    between = out.sum(dtype=torch.float64)
    share, seen = out / between, blocks.weight / between
    ends, squares = share[blocks.row()] * share[blocks.col], share.square()
    inner, volume = (volume - out) / blocks.total, volume / blocks.total
    pairs = (
        (share, share),
        (seen, seen),
        (seen, ends),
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
    return _passes(blocks.total, graph.num_nodes, *torch.stack(sums).tolist())


def _passes(total: int, nodes: int, edges: float, *sums: float) -> bool:
    between, two, squares, cross, chance, four, gain, minus_entropy = sums
    size = (two * two - four) / (1 - two) ** 2  # the sum of chance's squares
    squares += size - 2 * cross / (1 - two)
    excess = (squares - MISFIT * size) * 2 * edges * between / total - 1
    gain += between / total * math.log(between / total / max(1 - chance, 1e-9))
    fits = 2 * size * MIN_PAIRS <= 1 and excess < 2 * size**0.5
    return fits and edges * gain + nodes * minus_entropy > 0
