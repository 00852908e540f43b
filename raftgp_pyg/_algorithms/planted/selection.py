"""Model selection: choosing among partitions by their evidence."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..._base.options import Options
from ..._base.ranges import row_sums
from ..._base.rows import own
from ...ops.graph import Graph
from ..multilevel.louvain import Refined, Refiner
from ..multilevel.sequential import solve_small
from ..scores.connected import connected_parts
from ..scores.evidence import Tally, effective_edges, evidence, evidence_of, tally
from ..scores.modularity import modularity_of
from .fit import block_tally, certainty, fit_model, pooled_rates

MAX_COST = 0.005  # the share of modularity that the default may give for evidence
# The model describes a graph if many edges lie between blocks, spread about as evenly
# as chance would spread them: within some times its noise, or a share of their size.
MIN_BETWEEN, NOISES, MISFIT = 0.1, 6, 0.03
RESOLUTIONS = (1.0, 0.5, 2.0, 4.0, 8.0, 16.0)  # more try more scales, slowly
MAX_FINER = 4  # doublings of the resolution; more find smaller blocks
WORTH = 0.002  # a try that adds this share of the evidence is worth another,
SURVIVING = 0.6  # unless fewer than this share of its blocks outlast the merges
CHEAP = 2**17  # entries, below which one try may gain nothing
CLEAR = 2e-4  # the chance of misplacing a node, below which there is nothing to mend


def fits_model(blocks: Graph, edges: float) -> bool:
    """By the variance of the shares that pairs of blocks have of the edges between."""
    outward = row_sums(blocks.rowptr, blocks.weight).double()
    between = float(outward.sum())
    if between < MIN_BETWEEN * blocks.total or blocks.weight is None:
        return False
    share, seen = outward / between, blocks.weight.double() / between
    two, four = float((share**2).sum()), float((share**4).sum())
    chance = share[blocks.row()] * share[blocks.col] / (1 - two)
    size, noise = (
        (two * two - four) / (1 - two) ** 2,
        blocks.total / (2 * edges * between),
    )
    return float(seen @ (seen - 2 * chance)) + size < NOISES * noise + MISFIT * size


def _modularity(blocks: Tally) -> float:
    return modularity_of(
        float(blocks.inner.sum() / blocks.edges[0]), blocks.share, 1, 1
    )


def _finer(graph: Graph, labels: Tensor, blocks: Tally, refiner: Refiner) -> Tensor:
    """Modularity is the model's likelihood at one resolution, which the rates give.

    Small blocks beside large ones need a higher one, so it at least doubles.
    """
    inside, between = map(float, pooled_rates(blocks))
    fitting = (inside - between) / math.log(inside / between) if inside > between else 0
    refiner.resolution, refiner.margin = max(fitting, 2 * refiner.resolution), 0.0
    return refiner.refine(graph, labels, rough=True).labels


def is_clear(graph: Graph, blocks: Tally) -> bool:
    """Whether even a node of half the mean degree is all but sure of its block."""
    edges = blocks.edges[0] / graph.num_linked
    return float(blocks.share @ (-edges * certainty(blocks)).exp()) < CLEAR


def describes(graph: Graph, found: Refined) -> bool:
    """Whether the model fits the blocks `found`, and they leave room for doubt."""
    (coarse, labels, _), margin = found.coarse
    blocks = coarse.contract(*coarse.ops.relabel(labels, coarse.num_nodes)).whole()
    edges = effective_edges(graph)
    # Without the margin, modularity may have merged true blocks.
    clear = margin > 0 and is_clear(graph, block_tally(blocks, edges, blocks.degree))
    return not clear and fits_model(blocks, float(edges))


def select_model(graph: Graph, found: Refined, refiner: Refiner, auto: bool) -> Tensor:
    """Labels with more evidence than those `found`, or else those very ones.

    Unless `auto`, it gives up little modularity.
    """
    labels, count = graph.ops.relabel(found.labels, graph.num_nodes)
    blocks = tally(graph, labels, count)
    least = -math.inf if auto else (1 - MAX_COST) * _modularity(blocks)
    best, most = found.labels, float(evidence_of(blocks))
    spare = int(graph.all_entries < CHEAP)  # tries that may gain nothing
    for turn in range(1 + MAX_FINER):
        start = _finer(graph, labels, blocks, refiner) if turn else labels
        start, count = graph.ops.relabel(start, graph.num_nodes)
        labels, blocks = fit_model(graph, start, count, refiner)
        now, affordable = float(evidence_of(blocks)), _modularity(blocks) >= least
        too_fine = len(blocks.size) < SURVIVING * count
        spare -= turn and (too_fine or now < most + WORTH * abs(most))
        if now > most and affordable:
            best, most = labels, now
        if spare < 0 or (turn and (now <= 0 or not affordable)):
            break
    return torch.zeros_like(best) if auto and most <= 0 else best


def best_of_resolutions(
    graph: Graph, options: Options, start: Tensor | None
) -> tuple[Tensor, int]:
    """For each small graph the blocks with most evidence, or a single one."""
    best, most = torch.zeros_like(graph.nodes()), torch.zeros_like(graph.units)
    for resolution in RESOLUTIONS:
        free = replace(options, resolution=resolution, max_block_size=None)
        labels, blocks, _ = solve_small(graph, free, start)
        now = evidence(graph, labels, blocks)
        best, most = labels.where(own(graph, now > most), best), now.maximum(most)
    return connected_parts(graph, best)
