"""Node moves that respect limits on the blocks' sizes."""

import torch
from torch import Tensor

from ..._base.hashing import mix
from ..._base.labels import rank_within
from ...ops.graph import Graph
from ..multilevel.louvain import MAX_SWEEPS, Refiner


def bounded_moves(
    graph: Graph, labels: Tensor, blocks: int, low: int, high: int, refiner: Refiner
) -> Tensor:
    """Node moves that keep every block's size from `low` to `high`."""
    for _ in range(MAX_SWEEPS):
        moves = refiner.start(graph, labels.clone(), 0.0)
        graph.ops.sweep(graph, moves, next(refiner.keys))
        nodes = ((moves.labels != labels) & (moves.labels < blocks)).nonzero().view(-1)
        nodes = nodes[mix(nodes ^ next(refiner.keys)).argsort()]
        size = labels.bincount(minlength=blocks)
        nodes = nodes[_admit(labels[nodes], moves.labels[nodes], size, low, high)]
        if len(nodes) == 0:
            break
        labels = labels.index_put((nodes,), moves.labels[nodes])
    return labels


def _admit(source: Tensor, target: Tensor, size: Tensor, low: int, high: int) -> Tensor:
    """Which moves to keep. A move out makes room for a move in."""
    kept = torch.ones_like(source, dtype=torch.bool)
    for attempt in range(32):
        counts = attempt < 30  # refusals may cascade; the last tries are sure to fit
        leave = source[kept].bincount(minlength=len(size)) * counts
        enter = target[kept].bincount(minlength=len(size)) * counts
        fits = rank_within(target, kept.long()) <= (high - size + leave)[target]
        fits &= rank_within(source, kept.long()) <= (size - low + enter)[source]
        if not (kept & ~fits).any():
            break
        kept &= fits
    return kept
