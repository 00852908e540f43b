"""An embedding quantised to 8 bits, which sets planted blocks apart for the labels."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.hashing import derive_key, mix
from ...ops.common import LEVELS, NARROW, Layer, to_int8
from ...ops.graph import Graph
from .gcn import frozen_weight, fused, gcn_scale, layer_key, no_shift
from .project import structure_scale, structure_values

MIN_DEGREE = 9  # with fewer neighbours a node, moves find blocks that the rows miss
MAX_LAYERS = 16  # more would let fainter blocks rise out of the noise, slowly
MOMENTUM = 0.8  # less takes more layers, and more keeps the noise from fading
SAMPLE = 1024  # nodes that a layer's statistics come from; more are steadier
# How far a layer moves rows of unit length. The last does so by up to about 0.7, but
# by 0.9 or more where it swaps two sides' rows. Above this, they need `_both_sides`.
SWAPPED = 0.8


class Quantised(NamedTuple):
    rows: Tensor
    two_sided: bool = False  # from `_both_sides`, which further layers would undo


@lru_cache(maxsize=256)
def _narrow_weight(
    rows: int, cols: int, key: int | None, device: torch.device
) -> Tensor:
    if key is None:
        return torch.eye(rows, dtype=torch.float32, device=device)
    return frozen_weight(rows, cols, key, True).to(device)


def _sample_by_degree(graph: Graph) -> Tensor:
    """Nodes at even steps through the total degree."""
    count = min(SAMPLE, graph.all_entries)
    ends = torch.linspace(
        0, graph.total * (1 - 2**-20), count, dtype=torch.float64, device=graph.device
    ).long()
    return torch.searchsorted(graph.degree.cumsum(0), ends, right=True, out_int32=True)


def _converged(before: float, now: float) -> bool:
    """Judges by how much a row agrees with its neighbours', around a layer.

    Agreement rises in an S-curve as noise averages out. More layers at its top
    only blur small blocks into large ones. At its foot, faint blocks add very little a
    layer, so the rise that counts as none grows with the agreement.
    """
    return now > 0.65 or now - before < 0.02 * now**2


@lru_cache(maxsize=8)
def _wedges(count: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Two arms for each node of a sample: its place there, and a random number."""
    k = torch.arange(2 * count, device=device).view(-1, 2).t().flatten()
    return k // 2, mix(k)


def clustering(graph: Graph) -> float:
    """The share of closed ones among wedges at evenly spread nodes.

    A larger graph affords a larger sample, so that luck seldom decides its route.
    """
    count = SAMPLE * min(1 + graph.num_nodes // (32 * SAMPLE), 16)
    place, pick = _wedges(count, graph.device)
    ends = graph.ops.neighbours(graph, (place * graph.num_nodes // count).int(), pick)
    u, v = ends.chunk(2)
    closed, wedges = (
        torch.stack([graph.ops.locate(graph, u, v)[1], u != v]).sum(1).tolist()
    )
    return closed / max(wedges, 1)


def quantised_projection(graph: Graph, width: int, variant: str, seed: int) -> Tensor:
    """The projection with unit rows, as int8. Averaging keeps tanh about linear."""
    mean_degree = max(graph.total / graph.unit / max(graph.num_nodes, 1), 1)
    spread = (
        LEVELS / 4 * (mean_degree**0.5 if variant == "ncut" else 1)
    )  # uses all 8 bits
    scale = structure_scale(graph, variant) * spread
    theta = graph.ops.random_rows(scale, range(width), derive_key(seed, 0), True)
    same = _narrow_weight(width, width, None, graph.device)
    layer = Layer(structure_values(graph, variant), gcn_scale(graph, "rw"), False, same)
    return graph.ops.layer(graph, theta, layer, no_shift(width, graph.device))[0]


def _both_sides(graph: Graph, x: Tensor, sample: Tensor) -> Tensor:
    """Rows that a block's two sides share, where the graph is about bipartite.

    There each layer only swaps the sides' rows, and what tells the sides apart drowns
    the blocks. Adding a layer's input to its output cancels that, but damps noise
    little. So plain layers come between, each after two such: after one, it grows back.
    """
    same = _narrow_weight(NARROW, NARROW, None, graph.device)
    layer, before = partial(fused, graph, same, no_shift(NARROW, graph.device)), 0.0
    for turn in range(MAX_LAYERS // 2):
        x = layer(x)[0] if turn else x
        for _ in range(2):
            both = x.float().add_(layer(x)[0])
            both -= both[sample].mean(0)
            x = to_int8(F.normalize(both, out=both).mul_(LEVELS))
        if _converged(before, now := float(layer(x, sample)[1].mean())):
            break
        before = now
    return x


def _of_mean(rows: Tensor, share: Tensor | float) -> Tensor:
    """That share of the mean of int8 rows, as a shift for `Ops.layer`."""
    return rows.sum(0, dtype=torch.float32).mul_(share / (LEVELS * max(len(rows), 1)))


def quantised_layers(
    graph: Graph, x: Tensor, dims: Sequence[int] | None, seed: int
) -> Quantised:
    """Runs the layers of `dims`, or 16-column ones until they have converged.

    Edges to other blocks mix the mean row into each, so that much of it is taken out.
    With less, all rows would drift toward a dominant block's; with more, the others
    would drift toward its opposite. The first mean is only the random rows' own, and
    goes whole: in a dense graph it would outlast faint blocks. A square weight would
    only turn the rows, which 2-means cannot see, so it is the identity.
    """
    agreement: list[Tensor] = []
    sample, last = _sample_by_degree(graph), None
    for depth, (rows, cols) in enumerate(pairwise(dims or [NARROW] * (MAX_LAYERS + 1))):
        key = None if rows == cols else layer_key(seed, depth)
        weight = _narrow_weight(rows, cols, key, graph.device)
        probe, length = fused(graph, weight, no_shift(cols, graph.device), x, sample)
        now: Tensor | float
        agreement.append(now := length.mean())
        if dims is None and last is not None:
            change = probe.float().dist(last)
            before, now, moved = torch.stack([*agreement[-2:], change]).tolist()
            if _converged(before, float(now)):
                if moved > SWAPPED * LEVELS * len(sample) ** 0.5:
                    return Quantised(_both_sides(graph, x, sample), True)
                break
        last = probe
        x = fused(graph, weight, _of_mean(probe, 1 - now if depth else 1), x)[0]
    return Quantised(x)


def with_momentum(graph: Graph, found: Quantised) -> Tensor:
    """A few faint blocks rise out of the noise too slowly for `_converged` to tell.

    As in the power method, momentum brings them out several times as fast, and so does
    leaving out a node's own row. In a larger graph they start deeper in the noise.
    """
    if found.two_sided:
        return found.rows
    x, before, sample = found.rows, None, _sample_by_degree(graph)
    same = _narrow_weight(width := x.shape[1], width, None, graph.device)
    plain = Layer(graph.value, gcn_scale(graph, "rw"), False, same)
    run, zero = partial(graph.ops.layer, graph), no_shift(width, graph.device)
    for _ in range(graph.num_nodes.bit_length() - 4):
        probe, length = run(x, plain, zero, sample)
        layer = plain._replace(before=before, momentum=MOMENTUM)
        x, before = run(x, layer, _of_mean(probe, 1 - length.mean()))[0], x
    return x
