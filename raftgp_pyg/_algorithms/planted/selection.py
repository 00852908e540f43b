"""Model selection on a large graph: choosing among partitions by their evidence."""

import math

import numpy as np
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import NOTABLE, SCATTER, SETTLED
from ..embedding.quantised import MIN_DEGREE
from ..multilevel.louvain import Refiner
from ..multilevel.moving import Mover
from ..scores.goodness import is_even, nodes_fit
from ..scores.mixing import Mixing, dot, to_device
from .fit import Fitted, fit_model, merged, tallied
from .hidden import parted


def fits_merged(graph: Graph, given: Fitted) -> bool:
    """Whether the model describes the blocks once they are merged.

    Modularity cuts a large block into pieces of noise, which hide that it does.
    """
    fewer = merged(graph, given)
    if fewer is given or _is_uneven(graph, fewer):
        return False
    return fewer.evidence > 0 and _nodes_fit(graph, given)


def fit_seeds(
    graph: Graph, seeds: Tensor, given: Fitted, mover: Mover
) -> Fitted | None:
    """The model's blocks from the embedding's seeds, if it fits and they beat `given`.

    Modularity shares small blocks out among the pieces of a sparse one with most of the
    nodes, and no merge brings them back. But each was a connected part of some seed,
    with evidence of its own. All other nodes start as one block.
    """
    if given.mixing.evident(graph.num_nodes).all():  # so none is a piece of noise
        return None
    parts = tallied(graph, graph.ops.components(graph, seeds))
    evident = parts.mixing.evident(graph.num_nodes) & ~parts.mixing.large
    if not evident.any():
        return None
    block = to_device(evident.cumsum(dtype=np.int32) * evident, graph)
    start = tallied(graph, block.index_select(0, parts.labels))
    if start.evidence <= max(given.evidence, 0):
        return None
    fitted = fit_model(graph, start, mover)[0]
    return fitted if _nodes_fit(graph, fitted) else None


def _is_uneven(graph: Graph, found: Fitted) -> bool:
    return is_even(found.graph_of_blocks(graph), found.mixing) is False


def _nodes_fit(graph: Graph, found: Fitted) -> bool:
    return nodes_fit(graph, lambda: found.labels, found.mixing)


def _pays(graph: Graph, given: Fitted, found: Fitted) -> bool:
    """Whether the share of evidence gained exceeds that of modularity lost.

    Noise in a real graph evens out the edges between its few large blocks, but not
    those between their parts, so any gain needs even ones too. Blocks whose nodes fit
    the model are worth any loss: those of a hierarchy, or one that holds most nodes.

    A neighbour graph in many dimensions can pass for either, but only just: as small
    blocks that cut most edges, or as a few dense groups beside a shapeless rest.
    """
    mixing, n = found.mixing, graph.num_nodes
    lost = 1 - mixing.modularity / given.mixing.modularity
    if found.evidence <= 0 or not mixing.is_evident(n, min(1 + lost, SCATTER)):
        return False
    if found.evidence > given.evidence * (1 + lost) and not _is_uneven(graph, found):
        return True
    firm = mixing.mean < 0.5 or mixing.is_evident(n, SCATTER)
    return firm and _nodes_fit(graph, found)


def _finer(graph: Graph, found: Fitted, refiner: Refiner, first: bool) -> Fitted:
    """Modularity is the model's likelihood at one resolution, which the rates give.

    Small blocks beside large ones need a higher one, so it at least doubles.
    """
    inside, between = found.mixing.pooled, found.mixing.between
    fitting = (inside - between) / math.log(inside / between) if inside > between else 0
    refiner.resolution = max(fitting, 2 * refiner.resolution)
    # A margin must first part what is merged. Later, small blocks must grow without it.
    cycle = refiner.part if first else refiner.cycle
    return tallied(graph, cycle(graph, found.labels))


def _searched(
    graph: Graph, found: Fitted, refiner: Refiner, apart: bool
) -> tuple[Fitted, bool]:
    """With the blocks that halving finds in planted ones, and whether more may hide.

    Its embedding misses blocks that are sparse, or small beside the one they hide in.
    So it has the last word only if all weak blocks are dense and large.
    """
    mixing, finer = found.mixing, parted(graph, found, refiner, apart)
    dense = 2 * mixing.edges * mixing.inner >= MIN_DEGREE * found.size
    return finer, finer is not found or not (dense & mixing.large)[mixing.weak].all()


def is_shattered(graph: Graph, found: Fitted) -> bool:
    """Whether the blocks have no evidence, neither together nor any by itself."""
    return found.evidence <= 0 and not found.mixing.evident(graph.num_nodes).any()


def _first_finer(
    graph: Graph, given: Fitted, refiner: Refiner, least: float
) -> tuple[Fitted, int]:
    """`fit_model` of the first finer try, or of the `given` blocks where that fails.

    Faint blocks fall to pieces under the margin. So do the pieces of a sparse one, and
    no merge may then bring them together, though the given ones do merge.
    """
    tried = _finer(graph, given, refiner, True)
    fit = fit_model(
        graph, given if is_shattered(graph, tried) else tried, refiner, least
    )
    fewer = merged(graph, given)
    if fewer is given or fewer.evidence <= fit[0].evidence:
        return fit
    return fit_model(graph, fewer, refiner, least)


def _mostly_large(mixing: Mixing) -> bool:
    """Blocks that most edges leave do not count: pieces of noise hold small ones."""
    return dot(mixing.large & (mixing.outside < 0.5), mixing.share) > 0.5


def select_model(
    graph: Graph,
    given: Fitted,
    refiner: Refiner,
    auto: bool,
    planted: bool,
    apart: bool,
    last: int,
) -> Fitted:
    """Blocks with more evidence than those `given`, or else the same.

    Turn 0 fits the model to those, and each up to the `last` to finer blocks. Unless
    true blocks are still `apart`, it takes a margin to part small ones, so turn 1 is
    the first. Large ones it would only shatter. Turns go on while nodes are in doubt.
    Unless `auto`, one that does not pay for the modularity it loses refutes the model.
    """
    large = planted and _mostly_large(given.mixing)
    best, first = given, 0 if apart or large else 1
    least = 0.0 if planted else NOTABLE  # else the borders can drift on and on
    for turn in range(first, last + 1):
        if turn == first == 1:
            fitted, moved = _first_finer(graph, given, refiner, least)
        else:
            tried = _finer(graph, best, refiner, False) if turn else best
            fitted, moved = fit_model(graph, tried, refiner, least)
        doubt = moved > SETTLED * graph.num_nodes
        if planted and turn == first:
            fitted, hidden = _searched(graph, fitted, refiner, apart or not large)
            doubt &= hidden
        if fitted is given and not auto:  # nothing moved or merged
            break
        gain = (fitted.evidence - best.evidence) / (abs(best.evidence) or 1)
        if gain > 0 and not auto and not _pays(graph, given, fitted):
            return given
        best = fitted if gain > 0 else best
        doubt = doubt if turn == first else gain > NOTABLE
        # Of planted blocks, only weak ones can still hide others.
        if not doubt or (planted and not fitted.mixing.weak.any()):
            break
    return best
