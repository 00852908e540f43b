"""Blocks from node features and structure together, each as far as it tells."""

from functools import partial
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.features import Features
from ..._base.options import Options
from ..._base.rows import own, sums_by_label
from ...ops.graph import Graph
from ..embedding.spmm import Matrix
from ..scores.evidence import evidence, owners_of, tally
from ..tree.lloyd import Clusters, lloyd
from . import reduction
from .means import Choose, Halves, best_splits, grow_means

SIGMAS = 4  # by which features must differ between blocks more than shuffled ones would
NOISE = -50  # evidence that shows edges to be noise; a tiny graph gets neither far
LEAST_GAIN = 0.006  # of modularity; a split of less only sets strays apart
STEPS = 6  # of assigning nodes to centres; more settle further
TURNS = 3  # toward the smoothed directions; more find much the same ones
APART = 12  # times the noise, between halves that count as two; less splits off strays
SLACK = 1.03  # variances within this factor may differ only by fitting the noise
RIDGE = 0.2  # of the mean scatter, which is added to that along each axis


class Attributed(NamedTuple):
    clusters: Clusters
    embedding: Tensor
    used: Tensor  # [graphs] bool; else the clusters are the structure's


def _explained(graph: Graph, x: Tensor, clusters: Clusters) -> tuple[Tensor, Tensor]:
    """Each graph's variance between clusters, and its count of them."""
    between = graph.ops.centres(x, *clusters).square().sum(1, keepdim=True)
    count = graph.ptr_of(owners_of(graph, *clusters)).diff()
    return reduction.means(graph, between[clusters.labels])[:, 0], count


def _agree(graph: Graph, x: Tensor, variance: Tensor, blocks: Clusters) -> Tensor:
    """Whether the blocks explain more of `x` than they would of its shuffled rows."""
    between, count = _explained(graph, x, blocks)
    free, n = count - 1, graph.sizes
    chance = variance.sum(1) * free / (n - 1)
    spread = (2 * free).sqrt() * variance.norm(dim=1) / n
    return between > chance.add(spread, alpha=SIGMAS) + 1e-6


def _rest(graph: Graph, x: Tensor, clusters: Clusters) -> Tensor:
    """Each row less its cluster's centre."""
    return x - graph.ops.centres(x, *clusters).index_select(0, clusters.labels)


def _either(graph: Graph, first: Tensor, a: Clusters, b: Clusters) -> Clusters:
    """`a` in the graphs marked `first`, and `b` in the others."""
    if graph.ptr is None:
        return a if first else b
    labels = a.labels.where(own(graph, first), b.labels + a.number)
    ids, labels = (graph.batch << 32 | labels).unique(return_inverse=True)
    return Clusters(labels.int(), len(ids))


def _ratio(graph: Graph, a: Tensor, b: Tensor) -> Tensor:
    """Of their means in each graph."""
    return torch.div(*reduction.means(graph, torch.stack([a, b], 1)).unbind(1))


def settle(graph: Graph, x: Tensor, clusters: Clusters, steps: int = STEPS) -> Clusters:
    """Assigns each node by two clues: its own row, and its neighbours' centres.

    Each counts by the inverse of its scatter along the node's own centre.
    """
    linked = (graph.degree > 0).float()
    average = Matrix(
        graph, graph.value, graph.strength.reciprocal().nan_to_num_(posinf=0), False
    )
    for _ in range(steps):
        centres = graph.ops.centres(x, *clusters)
        ours = centres.index_select(0, clusters.labels)
        near, signal = average(ours), ours.square().sum(1) * linked
        theirs, own_row = (near * ours).sum(1), (x * ours).sum(1) * linked
        slope = _ratio(graph, theirs, signal)
        slope = own(graph, slope.nan_to_num_(0).clamp_(0, 1))
        gaps = own_row - signal, theirs - slope * signal
        trust = _ratio(graph, *(gap.square() for gap in gaps)).nan_to_num_(0, 1e6)
        weight = (slope * linked * own(graph, trust))[:, None]
        rows = (x + weight * near) / (1 + weight * slope[:, None])
        clusters = lloyd(graph, rows, clusters, 0, centres)
    return clusters


def _spikes(graph: Graph, variance: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """How many directions vary more than sampling explains; and the noise.

    The `power` says how far chance spreads the spectrum.
    """
    top = variance[..., :1]
    real = variance > 1e-4 * top
    noise = variance.where(real, torch.nan).nanquantile(0.25, -1)
    edge = (1 + (real.sum(-1) / graph.sizes).sqrt()) ** power
    level = (SLACK * noise * edge)[..., None].maximum(top / 2)  # the noise is uneven
    return (variance > level).sum(-1), noise


class Verdict(NamedTuple):
    """What the features are worth, for each graph."""

    agree: Tensor  # they differ between the structure's blocks
    alone: Tensor  # the structure's blocks are noise, and they are not
    more: Tensor  # they have clusters that the blocks do not explain
    spikes: Tensor
    noise: Tensor


def _judge(
    graph: Graph, x: Tensor, variance: Tensor, blocks: Clusters, columns: Tensor
) -> Verdict:
    # Of many columns only the top of the spectrum is seen, which chance spreads less.
    power = torch.where(columns > 2 * reduction.WIDTH, 2, 3)
    rest = reduction.leading(graph, _rest(graph, x, blocks))[0]
    spikes, noise = _spikes(graph, torch.stack([variance, rest]), power)
    varied, more = (spikes > 0).unbind()
    alone = varied & (evidence(graph, *blocks) < NOISE)
    return Verdict(_agree(graph, x, variance, blocks), alone, more, spikes[0], noise[0])


def _smoothed(graph: Graph, x: Features, basis: Tensor) -> tuple[Tensor, Tensor]:
    """Rows along the directions that vary most once smoothed: after it, and before."""
    basis = reduction.improve(graph, x, basis, TURNS, True)
    plain = reduction.centred(graph, x.times(basis))
    rows = reduction.centred(graph, reduction.smoother(graph)(plain, reduction.ROUNDS))
    axes = reduction.leading(graph, rows)[1]
    return F.normalize(reduction.along(graph, rows, axes)), reduction.along(
        graph, plain, axes
    )


def _whitened(graph: Graph, rows: Tensor, clusters: Clusters) -> Clusters:
    """Lloyd steps in which an axis counts less, the more clusters scatter along it."""
    scatter, axes = reduction.leading(graph, _rest(graph, rows, clusters))
    scale = (scatter + RIDGE * scatter.mean(1, keepdim=True) + 1e-4).rsqrt_()
    even = reduction.along(graph, rows, axes * (scale / scale[:, -1:])[:, None])
    return lloyd(graph, even, clusters, STEPS)


def _assortative(graph: Graph, clusters: Clusters) -> Tensor:
    """Whether more edges lie inside the clusters than chance would put there.

    A hub's edges go together, so they vary more than single ones would.
    """
    inner, share, _, owner, edges = tally(graph, *clusters)
    sums = sums_by_label(torch.stack([inner, share.square()], 1), owner, len(edges))
    chance = edges * sums[:, 1]
    return sums[:, 0] > chance + 2 * SIGMAS * (chance * (1 - sums[:, 1])).sqrt()


def _clustered(
    graph: Graph, rows: Tensor, accept: Choose, options: Options
) -> Clusters:
    found = grow_means(graph, rows, options.num_blocks, accept, options.seed)
    return _whitened(graph, rows, found)


def _gains_modularity(graph: Graph, resolution: float, halves: Halves) -> Tensor:
    ops, labels, count = graph.ops, halves.labels, 2 * halves.whole.number
    inside = ops.inner_weight(graph, labels, count).view(-1, 2).sum(1)
    cut = ops.inner_weight(graph, *halves.whole).sub_(inside)
    volumes = ops.block_sum(graph.degree, labels, count).view(-1, 2)
    total = graph.totals
    if graph.ptr is not None:
        total = total[owners_of(graph, *halves.whole)]
    chance = volumes.prod(1, dtype=torch.float64).div_(total).mul_(2 * resolution)
    return chance.sub_(total, alpha=LEAST_GAIN) > cut


def _lie_apart(graph: Graph, verdict: Verdict, halves: Halves) -> Tensor:
    """Where the structure is noise, the rows decide on a split."""
    k = owners_of(graph, *halves.whole)
    least = APART * verdict.noise[k] * (1 + (16 / halves.size).sqrt()) ** 2
    too_few = (graph.ptr_of(k).diff() <= verdict.spikes)[k]
    return best_splits(graph, halves, halves.distance > least.masked_fill_(too_few, 0))


def _with_edges(
    graph: Graph,
    rows: Tensor,
    plain: Tensor,
    blocks: Clusters,
    verdict: Verdict,
    options: Options,
) -> Clusters:
    """Clusters of the smoothed `rows`, or else the `blocks` with doubts settled."""
    if not (verdict.more & verdict.agree).any():
        return settle(graph, plain, blocks)
    accept = partial(_gains_modularity, graph, options.resolution)
    found = _clustered(graph, rows, accept, options)
    # Blocks that have never seen the features would lose by their doubtful nodes alone.
    rival = settle(graph, plain, blocks, 1)
    (ours, count), (theirs, more) = (
        _explained(graph, plain, v) for v in (found, rival)
    )
    # More clusters always explain more, so only like counts can be compared.
    better = verdict.more & (count > 1) & ((ours > SLACK * theirs) | (more > count))
    if (verdict.agree & ~better).any():
        return _either(graph, better, found, settle(graph, plain, blocks))
    return found


def with_features(
    graph: Graph, given: Tensor, blocks: Clusters, options: Options
) -> Attributed:
    """`blocks` are what the structure alone gives."""
    x = reduction.as_features(graph, given)
    reduction.scale(graph, x)
    basis = reduction.random_basis(graph, x, options.seed)
    basis = reduction.improve(graph, x, basis, 2, False)
    plain = reduction.centred(graph, x.times(basis))
    variance, axes = reduction.leading(graph, plain)
    verdict = _judge(graph, plain, variance, blocks, graph.ptr_of(x.owner).diff())
    rows = plain = reduction.along(graph, plain, axes)
    found, used = blocks, verdict.agree | verdict.alone
    if verdict.alone.any():
        # Edges that show no blocks may still follow the features' clusters.
        apart = _clustered(graph, rows, partial(_lie_apart, graph, verdict), options)
        alone = verdict.alone & ~(verdict.agree & _assortative(graph, apart))
        verdict = verdict._replace(agree=verdict.agree & ~alone)
        found = _either(graph, alone, settle(graph, rows, apart), found)
    if verdict.agree.any():
        mixed = own(graph, verdict.agree)[:, None]
        rows, plain = (v.where(mixed, plain) for v in _smoothed(graph, x, basis))
        joint = _with_edges(graph, rows, plain, blocks, verdict, options)
        found = _either(graph, verdict.agree, joint, found)
    return Attributed(found, F.normalize(rows), used)
