"""Lowering the cut between parts of bounded weight, by Jet's rounds."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.common import FROZEN, Parts, Round
from ...ops.graph import Graph

MAX_ROUNDS = 400  # a bound; patience runs out long before
MAX_REBALANCES = 6  # in a row; more leave less excess to the next round
HEADWAY = 0.002  # a cut lower by this share renews the patience; less goes on longer


class Found(NamedTuple):
    """Labels, and what is known of them. All of it holds on a finer level too."""

    labels: Tensor
    border: Tensor  # [N] bool; no other node has a neighbour in another part
    excess: int
    cut: int

    @classmethod
    def of(cls, graph: Graph, size: Tensor, labels: Tensor, limit: Tensor) -> "Found":
        load = graph.ops.block_sum(size, labels, len(limit))
        return cls(
            labels,
            torch.ones_like(labels, dtype=torch.bool),
            int(load.sub_(limit).clamp_(min=0).sum()),
            cut_of(graph, labels, len(limit)),
        )


def start_parts(
    graph: Graph, size: Tensor, found: Found, limit: Tensor, frozen: Tensor | None
) -> Parts:
    """It changes the labels of `found` in place."""
    load = graph.ops.block_sum(size, found.labels, limit.shape[0])
    state = found.border.to(torch.int8)  # `AWAKE` or `INSIDE`
    if frozen is not None:
        state.masked_fill_(frozen, FROZEN)
    return Parts(found.labels, size, load, limit, state)


def cut_of(graph: Graph, labels: Tensor, count: int) -> int:
    inner = int(graph.ops.inner_weight(graph, labels, count).sum())
    return (graph.ops.total_weight(graph) - inner) // 2


def balance(
    graph: Graph,
    parts: Parts,
    after: Round,
    keys: Iterator[int],
    rounds: int = MAX_REBALANCES,
) -> Round:
    """Until no part is overfull. The round that it comes `after` counts too."""
    over, change = after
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
    start: Found,
    temperature: float,
    patience: int,
    keys: Iterator[int],
) -> Found:
    """The labels of least excess, and then of least cut, that the rounds come by."""
    over, cut = balance(graph, parts, Round(start.excess, start.cut), keys)
    best, idle = Found(parts.labels.clone(), parts.state.bool(), over, cut), 0
    for _ in range(MAX_ROUNDS):
        done = graph.ops.jet(graph, parts, temperature, next(keys))
        over, change = balance(graph, parts, done, keys)
        cut += change
        idle = 0 if (over, cut) < (best.excess, (1 - HEADWAY) * best.cut) else idle + 1
        if (over, cut) < (best.excess, best.cut):
            best = Found(parts.labels.clone(), parts.state.bool(), over, cut)
        if idle >= patience:
            break
    return best
