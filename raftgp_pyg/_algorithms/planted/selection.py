"""Model selection on a large graph: choosing among partitions by their evidence."""

import math

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import NOTABLE, SETTLED, SURVIVING
from ..multilevel.louvain import Refined, Refiner
from ..multilevel.presets import MARGIN
from ..scores.evidence import Tally, effective_edges, evidence_of, tally
from ..scores.modularity import modularity_of
from .fit import DOUBT, block_tally, certainty, fit_model, pooled_rates


def is_clear(graph: Graph, found: Refined) -> bool:
    """Whether even a node of half the mean degree is all but sure of its block."""
    coarse = found.coarse.planted
    if coarse is None or not found.coarse.margin:  # true blocks may then be merged
        return False
    blocks = block_tally(coarse, effective_edges(graph), coarse.degree)
    doubt = (certainty(blocks) * (blocks.edges / -graph.num_nodes)).exp_()
    return float(blocks.share @ doubt) < DOUBT


def _scores(blocks: Tally) -> tuple[float, float]:
    inside = float(blocks.inner.sum() / blocks.edges[0])
    return float(evidence_of(blocks)), modularity_of(inside, blocks.share, 1, 1)


def _finer(
    graph: Graph, labels: Tensor, blocks: Tally, refiner: Refiner, least: float
) -> Tensor:
    """Modularity is the model's likelihood at one resolution, which the rates give."""
    inside, between = map(float, pooled_rates(blocks))
    fitting = (inside - between) / math.log(inside / between) if inside > between else 0
    refiner.resolution = max(fitting, least)
    return refiner.cycle(graph, labels)


def _tallied(graph: Graph, labels: Tensor) -> tuple[Tensor, Tally]:
    labels, count = graph.ops.relabel(labels, graph.num_nodes)
    return labels, tally(graph, labels, count)


def select_model(
    graph: Graph, found: Tensor, refiner: Refiner, auto: bool, turns: range
) -> Tensor:
    """Labels with more evidence than those `found`, or else those very ones.

    Turn 0 fits the model to those, and each later one to finer blocks. They go on while
    nodes are in doubt. Unless `auto`, the share of evidence gained must exceed the
    share of modularity lost.
    """
    best, start = found, _tallied(graph, found)
    first, most, too_fine = start[1], None, False
    for turn in turns:
        # The margin must part what is merged already. Later, small blocks must grow.
        refiner.margin = 2 * MARGIN * (turn == turns[0])
        # Small blocks beside large ones need a higher resolution than the rates give.
        least = refiner.resolution * (1 if too_fine and turn > 1 else 2)
        tried = (
            _tallied(graph, _finer(graph, *start, refiner, least)) if turn else start
        )
        labels, blocks, moved = fit_model(graph, *tried, refiner)
        if blocks is first and not auto:  # nothing moved or merged
            return found
        if most is None:
            most, quality = given, _ = _scores(first)
        now, ours = _scores(blocks)
        gain = (now - most) / (abs(most) or 1)
        if gain > 0:
            if not auto and (now - given) * quality <= (quality - ours) * given:
                break
            best, most, start = labels, now, (labels, blocks)
        too_fine = len(blocks.size) < SURVIVING * len(tried[1].size)
        if not (
            gain > NOTABLE if turn > turns[0] else moved > SETTLED * graph.num_nodes
        ):
            break
    return torch.zeros_like(best) if auto and (most or 0) <= 0 else best
