"""Node moves and merges that raise the evidence; see scores/evidence.py."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.common import Goal
from ...ops.graph import Graph
from ...ops.model import MAX_SWEEPS, MAX_TURNS, SETTLED
from ..multilevel.moving import Mover
from ..scores.evidence import Tally, effective_edges, evidence_of, tally
from ..scores.mixing import DOUBT, mixing_of


class Fitted(NamedTuple):
    labels: Tensor  # without gaps
    blocks: Tally
    coarse: Graph | None = None  # the graph of those blocks, while it is at hand

    def graph_of_blocks(self, graph: Graph) -> Graph:
        return self.coarse or graph.contract(self.labels, len(self.blocks.size)).whole()


def tallied(graph: Graph, labels: Tensor, coarse: Graph | None = None) -> Fitted:
    """The graph of the blocks spares a pass over the edges."""
    labels, count = graph.ops.relabel(labels, graph.num_nodes)
    if coarse is None:
        return Fitted(labels, tally(graph, labels, count))
    size = graph.ops.block_sum(graph.ones, labels, count)
    return Fitted(labels, _block_tally(coarse, effective_edges(graph), size), coarse)


def _degree_shape(graph: Graph) -> Tensor:
    """The shape of a gamma distribution that varies as much as the degrees do.

    Chance's own share is added, so that equal degrees give a finite one.
    """
    if "shape" not in graph.cache:
        n, scale = graph.num_nodes, 2**30 / graph.total
        # In fixed point, so that the order of the sum does not matter.
        squares = graph.degree.double().mul_(scale).square_().long().sum().double()
        spread = (squares * (2.0**-60 * n) - 1).clamp_(min=0)
        graph.cache["shape"] = 1 / (spread + n / 2 / effective_edges(graph))
    return graph.cache["shape"]


def _rates(graph: Graph, blocks: Tally) -> Tensor:
    """For `Ops.sweep`, in nats. A small block's figures lean toward those of all.

    Beside its edges, a node weighs a block's size and how well its own degree suits
    the block's mean. Without that, sparse blocks lose their nodes to dense ones.
    """
    mixing, m = mixing_of(blocks), blocks.edges
    pooled, between = mixing.pooled(), mixing.between
    rate = (blocks.inner + 1) / (m * blocks.share.square() + 1 / pooled)
    rate, scale = rate.maximum(1.01 * between), 2 * m / graph.total
    edges = (rate / between).log() * scale, (rate - between) * (scale / graph.total)
    n, shape = graph.num_nodes, _degree_shape(graph)
    mean = (blocks.share * n + 1) / (blocks.size + 1)  # over the graph's
    prior = blocks.size.log() - shape * mean.log()
    return torch.stack([*edges, shape / mean * (n / graph.total), prior], 1)


def _doubtful(graph: Graph, labels: Tensor, blocks: Tally) -> Tensor:
    """The nodes with so few edges that chance could favour another block."""
    edges = math.log(len(blocks.size) / DOUBT) / mixing_of(blocks).certainty()
    enough = (edges * graph.total / (2 * blocks.edges)).clamp_(max=2**62).long()
    return graph.degree < enough.index_select(0, labels)


def _block_tally(coarse: Graph, edges: Tensor, size: Tensor) -> Tally:
    """From the graph of blocks, whose degrees include the edges inside."""
    inner = (coarse.degree - coarse.row_weights).double()
    share = coarse.degree.double() / coarse.total
    return Tally(
        inner / coarse.total * edges, share, size.double(), coarse.batch, edges
    )


def merged(graph: Graph, found: Fitted) -> Fitted:
    labels, blocks, _ = found
    size, coarse = blocks.size.long(), found.graph_of_blocks(graph)
    joined = coarse.merge(size, Goal(edges=float(blocks.edges))).labels
    joined, count = coarse.ops.relabel(joined, len(size))
    if count == len(size):
        return Fitted(labels, blocks, coarse)
    size, coarse = (
        coarse.ops.block_sum(size, joined, count),
        coarse.contract(joined, count),
    )
    blocks = _block_tally(coarse, blocks.edges, size)
    return Fitted(joined.index_select(0, labels), blocks, coarse)


def _moved(graph: Graph, found: Fitted, mover: Mover) -> tuple[Fitted, int]:
    """Sweeps, with the rates fitted anew before each, until few nodes move."""
    active, total = _doubtful(graph, found.labels, found.blocks), 0
    for _ in range(MAX_SWEEPS):
        moves = mover.start(graph, found.labels.clone(), 0.0, active)
        moves.rates = _rates(graph, found.blocks)
        moved = graph.ops.sweep(graph, moves, next(mover.keys))
        if moved == 0:
            break
        found, total = tallied(graph, moves.labels), total + moved
        if moved <= SETTLED * graph.num_nodes:
            break
    return found, total


def fit_model(graph: Graph, found: Fitted, mover: Mover) -> tuple[Fitted, int]:
    """Moves and merges in turn. Moves come first, so that weak blocks can grow.

    Also returns how many nodes moved.
    """
    found, moved = _moved(graph, found, mover)
    for _ in range(MAX_TURNS):
        before, found = found.blocks, merged(graph, found)
        if found.blocks is before:
            break
        found, later = _moved(graph, found, mover)
        moved += later
        # Further merges of noise would only snowball toward one block, and slowly.
        if not later or evidence_of(found.blocks) <= 0:
            break
    return found, moved
