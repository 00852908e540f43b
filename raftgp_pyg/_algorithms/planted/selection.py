"""Model selection on a large graph: choosing among partitions by their evidence."""

import math

import torch

from ...ops.graph import Graph
from ...ops.model import NOTABLE, PRICE, SETTLED
from ..multilevel.louvain import Refined, Refiner
from ..scores.evidence import Tally, evidence_of
from ..scores.goodness import is_uneven, nodes_fit
from ..scores.mixing import mixing_of
from ..scores.modularity import modularity_of
from .fit import Fitted, fit_model, merged, tallied
from .hidden import parted


def is_planted(graph: Graph, found: Refined) -> bool:
    """Whether the model describes the blocks, as they are or once merged.

    Modularity cuts a large block into pieces of noise, which hide that it does.
    """
    if found.coarse.planted is not None or found.blocks is None:
        return found.coarse.planted is not None
    given = tallied(graph, found.labels, found.blocks)
    _, blocks, coarse = merged(graph, given)
    if blocks is given.blocks or coarse is None:
        return False
    evident = evidence_of(blocks) > PRICE * coarse.num_nodes * blocks.edges.log()
    if not evident or is_uneven(coarse, graph):
        return False
    return nodes_fit(found.blocks, graph, lambda: found.labels)


def _refutes(graph: Graph, found: Fitted) -> bool:
    """Whether neither the edges between these blocks nor their nodes fit the model.

    Noise in a real graph evens out the edges between its few large blocks, but not
    those between their parts. In a planted hierarchy, the parts' nodes still fit.
    """
    coarse = found.graph_of_blocks(graph)
    uneven = is_uneven(coarse, graph)
    return uneven and not nodes_fit(coarse, graph, lambda: found.labels)


def _scores(blocks: Tally) -> tuple[float, float]:
    inside = float(blocks.inner.sum() / blocks.edges[0])
    return float(evidence_of(blocks)), modularity_of(inside, blocks.share, 1, 1)


def _finer(graph: Graph, found: Fitted, refiner: Refiner, first: bool) -> Fitted:
    """Modularity is the model's likelihood at one resolution, which the rates give.

    Small blocks beside large ones need a higher one, so it at least doubles.
    """
    mixing = mixing_of(found.blocks)
    inside, between = float(mixing.pooled()), float(mixing.between)
    fitting = (inside - between) / math.log(inside / between) if inside > between else 0
    refiner.resolution = max(fitting, 2 * refiner.resolution)
    if not first:  # small blocks must grow, so there is no margin
        return tallied(graph, refiner.cycle(graph, found.labels))
    # A margin must part what is merged already. Faint blocks fall to pieces under it.
    finer = tallied(graph, refiner.part(graph, found.labels))
    return finer if evidence_of(finer.blocks) > 0 else found


def select_model(
    graph: Graph,
    found: Refined,
    refiner: Refiner,
    auto: bool,
    planted: bool,
    turns: range,
) -> Refined:
    """Blocks with more evidence than those `found`, or else the same.

    Turn 0 fits the model to those, and each later one to finer blocks. They go on while
    nodes are in doubt. Of `planted` blocks, only weak ones can still hide others.
    Unless `auto`, the share of evidence gained must exceed that of modularity lost,
    and the blocks that lose it must not refute the model.
    """
    best = tallied(graph, found.labels, found.blocks)
    first, most = best.blocks, None
    for turn in turns:
        tried = _finer(graph, best, refiner, turn == turns[0]) if turn else best
        fitted, moved = fit_model(graph, tried, refiner)
        if planted and turn == turns[0]:
            fitted = parted(graph, fitted, refiner)
        if fitted.blocks is first and not auto:  # nothing moved or merged
            return found._replace(blocks=fitted.coarse)
        if most is None:
            most, quality = given, _ = _scores(first)
        now, ours = _scores(fitted.blocks)
        gain = (now - most) / (abs(most) or 1)
        if gain > 0:
            if not auto and now <= max(given * (2 - ours / quality), 0):
                break
            if not auto and ours < (1 - NOTABLE) * quality and _refutes(graph, fitted):
                return found
            best, most = fitted, now
        doubt = gain > NOTABLE if turn > turns[0] else moved > SETTLED * graph.num_nodes
        if not doubt or (planted and not mixing_of(fitted.blocks).weak().any()):
            break
    if auto and (most or 0) <= 0:
        return found._replace(labels=torch.zeros_like(best.labels), blocks=None)
    return found._replace(labels=best.labels, blocks=best.coarse)
