"""Lowering the cut between parts of bounded weight, by Jet's rounds."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.interface import AWAKE, FROZEN, Parts, Round

MAX_ROUNDS = 400  # a bound; patience runs out long before
MAX_REBALANCES = 6  # in a row; more leave less excess to the next round
HEADWAY = 0.002  # a cut lower by this share renews the patience; less goes on longer


def start_parts(
    graph: Graph,
    size: Tensor,
    labels: Tensor,
    limit: Tensor,
    frozen: Tensor | None = None,
) -> Parts:
    load = graph.ops.block_sum(size, labels, len(limit))
    state = torch.full_like(labels, AWAKE, dtype=torch.int8)
    return Parts(
        labels,
        size,
        load,
        limit,
        state if frozen is None else state.masked_fill_(frozen, FROZEN),
    )


def cut_of(graph: Graph, labels: Tensor, count: int) -> int:
    inner = int(graph.ops.inner_weight(graph, labels, count).sum())
    return (graph.ops.total_weight(graph) - inner) // 2


def balance(
    graph: Graph,
    parts: Parts,
    keys: Iterator[int],
    rounds: int = MAX_REBALANCES,
    after: Round | None = None,
) -> Round:
    """Until no part is overfull. The round that it comes `after` counts too."""
    over, change = after or (int(parts.excess()), 0)
    anywhere = False
    for _ in range(rounds):
        if over == 0:
            break
        done = graph.ops.rebalance(graph, parts, anywhere, next(keys))
        before, over, change = over, done.excess, change + done.change
        if over == before and anywhere:
            break
        anywhere = anywhere or over == before
    return Round(over, change)


def improve(
    graph: Graph,
    parts: Parts,
    temperatures: Sequence[float],
    patience: int,
    keys: Iterator[int],
) -> Tensor:
    """The labels of least excess, and then of least cut, that the rounds come by."""
    over, _ = balance(graph, parts, keys)
    cut = cut_of(graph, parts.labels, len(parts.limit))
    best, least = parts.labels.clone(), (over, cut)
    for k, temperature in enumerate(temperatures):
        if k:
            parts, cut = (
                start_parts(
                    graph, parts.size, best.clone(), parts.limit, parts.state == FROZEN
                ),
                least[1],
            )
        idle = 0
        for _ in range(MAX_ROUNDS):
            done = graph.ops.jet(graph, parts, temperature, next(keys))
            over, change = balance(graph, parts, keys, after=done)
            cut += change
            idle = 0 if (over, cut) < (least[0], (1 - HEADWAY) * least[1]) else idle + 1
            if (over, cut) < least:
                best, least = parts.labels.clone(), (over, cut)
            if idle >= patience:
                break
    return best
