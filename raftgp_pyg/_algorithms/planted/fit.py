"""Node moves and merges that raise the evidence; see scores/evidence.py."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...ops.common import Goal
from ...ops.graph import Graph
from ...ops.model import DOUBT, MAX_SWEEPS, MAX_TURNS, SETTLED
from ..multilevel.merge import graph_of_blocks
from ..multilevel.moving import Mover
from ..scores.mixing import Mixing, block_flows, edge_count, to_device


@dataclass(eq=False)
class Fitted:
    labels: Tensor  # without gaps
    mixing: Mixing
    size: np.ndarray  # of each block
    coarse: Graph | None = None  # the graph of those blocks, once it is at hand

    def graph_of_blocks(self, graph: Graph) -> Graph:
        self.coarse = self.coarse or graph_of_blocks(graph, self.labels, len(self.size))
        return self.coarse

    @cached_property
    def evidence(self) -> float:
        """As `evidence_of` gives it, without its few dozen torch calls."""
        n, k, m = int(self.size.sum()), len(self.size), self.mixing.edges
        if k < 2:
            return 0.0
        orders = float(torch.from_numpy(self.size + 1.0).lgamma().numpy().sum())
        sizes = math.log(n / k) + 2 * (math.lgamma(n) - math.lgamma(k))
        cost = sizes - math.lgamma(n - k + 1) - orders + k / 2 * math.log1p(m / k)
        return m * self.mixing.gain - cost


def tallied(graph: Graph, labels: Tensor, coarse: Graph | None = None) -> Fitted:
    """The graph of the blocks spares a pass over the edges."""
    labels, count = graph.ops.relabel(labels, graph.num_nodes)
    size = graph.ops.block_sum(graph.ones, labels, count)
    if coarse is None:
        flows = block_flows(graph, labels, count)
    else:
        flows = coarse.degree, coarse.row_weights
    mixing, rest = Mixing.read(graph, *flows, size)
    return Fitted(labels, mixing, rest[0], coarse)


def _degree_shape(graph: Graph) -> float:
    """The shape of a gamma distribution that varies as much as the degrees do.

    Chance's own share is added, so that equal degrees give a finite one.
    """
    if "shape" not in graph.cache:
        n, scale = graph.num_nodes, 2**30 / graph.total
        # In fixed point, so that the order of the sum does not matter.
        squares = int(graph.degree.double().mul_(scale).square_().long().sum())
        spread = max(squares * 2.0**-60 * n - 1, 0)
        graph.cache["shape"] = 1 / (spread + n / 2 / edge_count(graph))
    return graph.cache["shape"]


def _rates(graph: Graph, found: Fitted) -> Tensor:
    """For `Ops.sweep`, in nats. A small block's figures lean toward those of all.

    Beside its edges, a node weighs a block's size and how well its own degree suits
    the block's mean. Without that, sparse blocks lose their nodes to dense ones.
    """
    mixing, n, shape = found.mixing, graph.num_nodes, _degree_shape(graph)
    m, share, between = mixing.edges, mixing.share, mixing.between
    rate = (m * mixing.inner + 1) / (m * share**2 + 1 / max(mixing.pooled, 1e-4))
    rate, scale = np.maximum(rate, 1.01 * between), 2 * m / graph.total
    edges = np.log(rate / between) * scale, (rate - between) * (scale / graph.total)
    mean = (share * n + 1) / (found.size + 1)  # over the graph's
    prior = np.log(found.size) - shape * np.log(mean)
    rows = np.stack([*edges, shape / mean * (n / graph.total), prior], 1)
    return to_device(rows, graph)


def _doubtful(graph: Graph, found: Fitted) -> Tensor:
    """The nodes with so few edges that chance could favour another block."""
    nats, mixing = math.log(len(found.size) / DOUBT), found.mixing
    edges = nats / np.maximum(mixing.certainty(), 1e-30)
    enough = np.minimum(edges * graph.total / (2 * mixing.edges), 2.0**62)
    enough_of = to_device(enough.astype(np.int64), graph)
    return graph.degree < enough_of.index_select(0, found.labels)


def merged(graph: Graph, found: Fitted) -> Fitted:
    """The very same, unless a merge adds evidence."""
    coarse, size = found.graph_of_blocks(graph), to_device(found.size, graph)
    joined = coarse.merge(size, Goal(edges=found.mixing.edges)).labels
    joined, count = coarse.ops.relabel(joined, len(size))
    if count == len(size):
        return found
    labels = joined.index_select(0, found.labels)
    return tallied(graph, labels, coarse.contract(joined, count))


def _moved(graph: Graph, found: Fitted, mover: Mover) -> tuple[Fitted, int]:
    """Sweeps, with the rates fitted anew before each, until few nodes move.

    New rates may move a node whose neighbours stayed, so each visits all in doubt.
    """
    active, total = _doubtful(graph, found), 0
    for _ in range(MAX_SWEEPS):
        moves = mover.start(graph, found.labels.clone(), 0.0, active)
        moves.rates = _rates(graph, found)
        moved = graph.ops.sweep(graph, moves, next(mover.keys))
        if moved == 0:
            break
        found, total = tallied(graph, moves.labels), total + moved
        if moved <= SETTLED * graph.num_nodes:
            break
    return found, total


def fit_model(
    graph: Graph, found: Fitted, mover: Mover, least: float = 0.0
) -> tuple[Fitted, int]:
    """Moves and merges in turn. Moves come first, so that weak blocks can grow.

    It ends with merges that add under the share `least` of the evidence. Also returns
    how many nodes moved.
    """
    found, moved = _moved(graph, found, mover)
    for _ in range(MAX_TURNS):
        before, found = found, merged(graph, found)
        little = least and 0 < found.evidence < (1 + least) * before.evidence
        if found is before or little:
            break
        found, later = _moved(graph, found, mover)
        moved += later
        # Further merges of noise would only snowball toward one block, and slowly.
        if later <= SETTLED * graph.num_nodes or found.evidence <= 0:
            break
    return found, moved
