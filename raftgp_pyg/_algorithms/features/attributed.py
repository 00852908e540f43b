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
from ..tree.lloyd import Clusters, centres_of, lloyd
from ..tree.select import split_costs
from ..tree.tree import Level
from . import reduction
from .means import grow_means

SIGMAS = 4  # by which features must differ between blocks more than shuffled ones would
NOISE = -50  # evidence that shows edges to be noise; a tiny graph gets neither far
LEAST_GAIN = 0.004  # of modularity; a split of less only sets strays apart
STEPS = 6  # of assigning nodes to centres; more settle further
# Steps toward the smoothed directions. With many nodes, those stand out sooner.
TURNS, MANY = 4, 50_000
APART = 12  # times the noise, between halves that count as two; less splits off strays
RIDGE = 0.2  # of the mean scatter, which is added to that along each axis


class Attributed(NamedTuple):
    clusters: Clusters
    embedding: Tensor
    used: Tensor  # [graphs] bool; else the clusters are the structure's


def _means(graph: Graph, values: Tensor) -> Tensor:
    """Over each graph's nodes."""
    sums = sums_by_label(values, graph.batch, graph.num_graphs)
    return (sums / graph.bounds.diff().clamp(min=1)).float()


def _explained(graph: Graph, x: Tensor, clusters: Clusters) -> tuple[Tensor, Tensor]:
    """Each graph's variance between clusters, and its count of them."""
    between = centres_of(x, clusters).square().sum(1)[clusters.labels]
    count = graph.ptr_of(owners_of(graph, *clusters)).diff()
    return _means(graph, between), count


def _agree(graph: Graph, x: Tensor, variance: Tensor, blocks: Clusters) -> Tensor:
    """Whether the blocks explain more of `x` than they would of its shuffled rows."""
    (between, count), n = _explained(graph, x, blocks), graph.bounds.diff()
    chance = variance.sum(1) * (count - 1) / (n - 1)
    spread = (2 * (count - 1) * variance.square().sum(1)).sqrt() / n
    return between > chance + SIGMAS * spread + 1e-6


def _either(graph: Graph, first: Tensor, a: Clusters, b: Clusters) -> Clusters:
    """`a` in the graphs marked `first`, and `b` in the others."""
    labels = a.labels.where(own(graph, first), b.labels + a.number)
    ids, labels = (graph.batch << 32 | labels).unique(return_inverse=True)
    return Clusters(labels.int(), len(ids))


def settle(graph: Graph, x: Tensor, clusters: Clusters) -> Clusters:
    """Assigns each node by two clues: its own row, and its neighbours' centres.

    Each counts by the inverse of its scatter along the node's own centre.
    """
    linked = (graph.degree > 0).float()
    average = Matrix(
        graph, graph.value, graph.strength.reciprocal().nan_to_num_(posinf=0), False
    )
    for _ in range(STEPS):
        centres = centres_of(x, clusters)
        ours = centres.index_select(0, clusters.labels)
        near, signal = average(ours), ours.square().sum(1) * linked
        theirs, own_row = (near * ours).sum(1), (x * ours).sum(1) * linked
        slope = _means(graph, theirs) / _means(graph, signal)
        slope = own(graph, slope.nan_to_num_(0).clamp_(0, 1))
        gaps = own_row - signal, theirs - slope * signal
        trust = torch.div(*(_means(graph, gap.square()) for gap in gaps)).nan_to_num_(
            0, 1e6
        )
        weight = (slope * linked * own(graph, trust))[:, None]
        rows = (x + weight * near) / (1 + weight * slope[:, None])
        clusters = lloyd(graph, rows, clusters, 0, centres)
    return clusters


def _spikes(graph: Graph, variance: Tensor, wide: Tensor) -> tuple[Tensor, Tensor]:
    """How many directions vary more than sampling explains; and the noise.

    Of `wide` features only the top of the spectrum is seen, which chance spreads less.
    """
    real = variance.where(variance > 1e-4 * variance[:, :1], torch.nan)
    noise = real.nanquantile(0.25, 1)
    edge = (1 + (real.isfinite().sum(1) / graph.bounds.diff()).sqrt()) ** (3 - 1 * wide)
    level = torch.maximum(
        1.03 * noise * edge, variance[:, 0] / 2
    )  # the noise is uneven
    return (variance > level[:, None]).sum(1), noise


class Verdict(NamedTuple):
    """What the features are worth, for each graph."""

    agree: Tensor  # they differ between the structure's blocks
    alone: Tensor  # the structure's blocks are noise, and they are not
    more: Tensor  # they have clusters that the blocks do not explain
    spikes: Tensor
    noise: Tensor


def _judge(
    graph: Graph, x: Tensor, variance: Tensor, blocks: Clusters, wide: Tensor
) -> Verdict:
    spikes, noise = _spikes(graph, variance, wide)
    alone = (spikes > 0) & (evidence(graph, *blocks) < NOISE)
    rest = x - centres_of(x, blocks).index_select(0, blocks.labels)
    more = _spikes(graph, reduction.leading(graph, rest)[0], wide)[0] > 0
    return Verdict(_agree(graph, x, variance, blocks), alone, more, spikes, noise)


def _smoothed(graph: Graph, x: Features, basis: Tensor) -> tuple[Tensor, Tensor]:
    """Rows along the directions that vary most once smoothed: after it, and before."""
    turns = TURNS if graph.ptr is not None or graph.num_nodes < MANY else 2
    basis = reduction.improve(graph, x, basis, turns, True)
    plain = reduction.centred(graph, x.times(basis))
    rows = reduction.centred(graph, reduction.smooth(graph, plain))
    axes = reduction.leading(graph, rows)[1]
    return F.normalize(reduction.along(graph, rows, axes)), reduction.along(
        graph, plain, axes
    )


def _whitened(graph: Graph, rows: Tensor, clusters: Clusters) -> Clusters:
    """Lloyd steps in which an axis counts less, the more clusters scatter along it."""
    rest = rows - centres_of(rows, clusters).index_select(0, clusters.labels)
    scatter, axes = reduction.leading(graph, rest)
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
    graph: Graph, rows: Tensor, verdict: Verdict, options: Options
) -> Clusters:
    accept = partial(_is_worth, graph, verdict, options.resolution)
    found = grow_means(graph, rows, options.num_blocks, accept, options.seed)
    return _whitened(graph, rows, found)


def _is_worth(
    graph: Graph, verdict: Verdict, resolution: float, perm: Tensor, level: Level
) -> Tensor:
    """Modularity decides on a split. Where the structure is noise, the rows do."""
    k = graph.batch[perm[level.start]]
    cut, a, b = (v / graph.totals[k] for v in split_costs(graph, perm, level))
    apart = (
        level.distance > APART * verdict.noise[k] * (1 + (16 / level.size).sqrt()) ** 2
    )
    wanted = apart | (graph.ptr_of(k).diff()[k] <= verdict.spikes[k])
    return wanted.where(verdict.alone[k], 2 * resolution * a * b - cut > LEAST_GAIN)


def with_features(
    graph: Graph, given: Tensor, blocks: Clusters, options: Options
) -> Attributed:
    """`blocks` are what the structure alone gives."""
    x = reduction.as_features(graph, given)
    reduction.scale(graph, x)
    basis = reduction.random_basis(x, options.seed)
    basis = reduction.improve(graph, x, basis, 2, False)
    plain = reduction.centred(graph, x.times(basis))
    variance, axes = reduction.leading(graph, plain)
    wide = x.columns[0].bincount(minlength=graph.num_graphs) > 2 * reduction.WIDTH
    verdict = _judge(graph, plain, variance, blocks, wide)
    rows = plain = reduction.along(graph, plain, axes)
    if not (used := verdict.agree | verdict.alone).any():
        return Attributed(blocks, rows, used)
    found = apart = blocks
    if verdict.alone.any():
        # Edges that show no blocks may still follow the features' clusters.
        apart = _clustered(graph, rows, verdict, options)
        alone = verdict.alone & ~(verdict.agree & _assortative(graph, apart))
        verdict = verdict._replace(alone=alone, agree=verdict.agree & ~alone)
        apart = settle(graph, rows, apart)
    if verdict.agree.any():
        mixed = own(graph, verdict.agree)[:, None]
        rows, plain = (v.where(mixed, plain) for v in _smoothed(graph, x, basis))
    if (verdict.more & verdict.agree).any():
        found = _clustered(graph, rows, verdict, options)
    (ours, count), (theirs, more) = (
        _explained(graph, plain, v) for v in (found, blocks)
    )
    # More clusters always explain more, so only like counts can be compared.
    better = verdict.more & (count > 1) & ((ours > theirs) | (more > count))
    if (verdict.agree & ~better).any():
        found = _either(graph, better, found, settle(graph, plain, blocks))
    found = _either(graph, verdict.alone, apart, found)
    return Attributed(_either(graph, used, found, blocks), F.normalize(rows), used)
