"""Whether the planted partition model describes a graph's blocks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import DOUBT, MIN_CUT, MIN_PAIRS, MISFIT, SCATTER, SETTLED
from .mixing import Mixing, dot, mixing_of, to_device


class Verdict(NamedTuple):
    evident: bool  # the blocks explain more than it costs to state them
    planted: bool  # the edges are otherwise spread as chance would spread them
    clear: bool = False  # and no node is in doubt, nor in a weak block


def judge(blocks: Graph, graph: Graph, labels: Callable[[], Tensor]) -> Verdict:
    """From the graph of blocks, and where that leaves doubt, from the `labels` too."""
    if blocks.num_entries == 0:
        return Verdict(True, False)
    mixing, n = mixing_of(graph, blocks), graph.num_nodes
    if not mixing.is_evident(n):
        return Verdict(False, False)
    even = is_even(blocks, mixing)
    if not (nodes_fit(graph, labels, mixing) if even is None else even):
        return Verdict(True, False)
    doubt = mixing.doubt(n)
    if even is None or doubt < SETTLED:  # such strong blocks are spared a pass
        return Verdict(True, True, doubt + dot(mixing.weak, mixing.share) < DOUBT)
    times = scatter(graph, labels(), mixing) / SCATTER
    return Verdict(True, mixing.is_evident(n, times))


def is_even(blocks: Graph, mixing: Mixing) -> bool | None:
    """Of the edges between blocks. None if there are too few pairs to tell.

    Chance gives two blocks edges by the product of their `pull`.
    """
    if mixing.mean == 0:
        return False
    out = mixing.leaving / mixing.mean
    if 2 * _pair_squares(out) * MIN_PAIRS > 1:
        return None
    # A block cannot be its own partner, so one with a share s of the ends pulls
    # s (1 - s) / (1 - 2 s). This is exact beside small blocks, and among equal ones.
    pull = out * (1 - out) / np.maximum(1 - 2 * out, 1e-6)
    pull /= pull.sum()
    seen, cross = _entry_sums(blocks, to_device(pull, blocks))
    size, between = _pair_squares(pull), mixing.mean * blocks.total
    misfit = seen / between**2 - 2 * cross / between / (1 - dot(pull, pull))
    misfit += (1 - MISFIT) * size
    return misfit * 2 * mixing.edges * mixing.mean - 1 - MISFIT < 2 * size**0.5


def _entry_sums(blocks: Graph, pull: Tensor) -> list[float]:
    """Of the squared weights, and of each weight times the `pull` of its two ends."""
    assert blocks.weight is not None
    seen = blocks.ops.new_rows(blocks.weight, blocks.num_entries, torch.float64)
    seen.copy_(blocks.weight)
    near = blocks.ops.new_rows(seen, len(seen), seen.dtype)
    torch.index_select(pull, 0, blocks.col, out=near).mul_(seen)
    near = torch.segment_reduce(near, "sum", offsets=blocks.rowptr, unsafe=True)
    return torch.stack([seen.dot(seen), pull.dot(near)]).tolist()


def _pair_squares(share: np.ndarray) -> float:
    """The sum of the pairs' squared shares, if each is by its blocks' product."""
    squares = share * share
    two = float(squares.sum())
    return (two * two - dot(squares, squares)) / (1 - two) ** 2


def nodes_fit(graph: Graph, labels: Callable[[], Tensor], mixing: Mixing) -> bool:
    """Whether each node's weight inside its block varies as chance would have it.

    Three standard errors count against the fit, so that few nodes cannot pass by luck.
    """
    unit, n = graph.total / 2 / mixing.edges, graph.num_nodes
    chance = dot(1 - mixing.outside, mixing.leaving) * graph.total
    if chance < min(n, MIN_CUT) * unit:
        return False
    off = _residuals(graph, labels(), mixing)[0]
    return float(off.dot(off)) / unit < (SCATTER - 3 * (2 / n) ** 0.5) * chance


def scatter(graph: Graph, labels: Tensor, mixing: Mixing) -> float:
    """How many times as much as by chance those weights vary, in the mean over nodes.

    A node's edges then tell only as much as that many times fewer independent ones.
    Hubs count no more than others: even a planted block runs out of partners for them.
    """
    off, share = _residuals(graph, labels, mixing)
    times = off.dot(off / graph.degree.clamp(min=1)) / share.dot(1 - share)
    return float(times) * 2 * mixing.edges / graph.total


def _residuals(graph: Graph, labels: Tensor, mixing: Mixing) -> tuple[Tensor, Tensor]:
    """Each node's weight inside its block less what was to expect; and that share."""
    labels = graph.ops.relabel(labels, graph.num_nodes)[0]
    share = to_device(1 - mixing.outside, graph).index_select(0, labels)
    return graph.ops.inner_weight(graph, labels, None) - share * graph.degree, share
