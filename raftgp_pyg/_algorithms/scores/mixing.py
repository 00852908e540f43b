"""How many of each block's edges leave it, and what follows for the block.

These are a few numbers a block, and each answer decides the next step. So they are read
once, and worked on by the host: on a device, every line would be a launch or several.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import DOUBT, SETTLED, WEAK
from .evidence import effective_edges

# A large block would get this many inner edges by chance alone, so a few chance edges
# never merge it. Less halves blocks that a margin parts better, and more tries a margin
# on blocks that it only shatters.
LARGE = 400


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Unlike NumPy's, it wakes no threads, whose count would change the last bits."""
    return float((a * b).sum())


def to_device(values: np.ndarray, graph: Graph) -> Tensor:
    return torch.from_numpy(values).to(graph.device, non_blocking=True)


def edge_count(graph: Graph) -> float:
    """`effective_edges` of a lone graph."""
    if graph.weight is None:
        return graph.total / graph.unit / 2
    if "edge count" not in graph.cache:
        graph.cache["edge count"] = float(effective_edges(graph))
    return graph.cache["edge count"]


@dataclass(eq=False)
class Mixing:
    """Of the blocks of a lone graph."""

    share: np.ndarray  # of the volume, by block
    leaving: np.ndarray  # the part of that which leads to other blocks
    edges: float

    @classmethod
    def read(
        cls, graph: Graph, volume: Tensor, leaving: Tensor, *others: Tensor
    ) -> "tuple[Mixing, np.ndarray]":
        """From the blocks' weights. Any `others` come to the host in the same copy."""
        rows = torch.stack([volume, leaving, *others]).numpy(force=True)
        share, out = rows[:2] / max(graph.total, 1)
        share = np.maximum(share, 1e-100)  # an isolated node's has a logarithm too
        return cls(share, out, edge_count(graph)), rows[2:]

    @cached_property
    def inner(self) -> np.ndarray:
        return self.share - self.leaving

    @cached_property
    def outside(self) -> np.ndarray:
        """The share of each block's own volume that leaves it."""
        return self.leaving / self.share

    @cached_property
    def mean(self) -> float:
        """Of `outside`, by volume."""
        return min(float(self.leaving.sum()), 1)

    @cached_property
    def chance(self) -> float:
        """The share of edges that chance would put inside blocks."""
        return dot(self.share, self.share)

    @property
    def between(self) -> float:
        """The rate of edges between blocks, over that of chance."""
        return max(self.mean / max(1 - self.chance, 1e-9), 1e-4)

    @property
    def pooled(self) -> float:
        """Likewise inside all blocks together."""
        return (1 - self.mean) / self.chance

    @property
    def modularity(self) -> float:
        return 1 - self.mean - self.chance

    @cached_property
    def gain(self) -> float:
        """The log-likelihood that the rates gain, for each edge."""
        inner, mean = self.inner, self.mean
        gain = dot(inner, np.log(np.maximum(inner, 1e-300) / self.share**2))
        return gain + (mean and mean * math.log(mean / max(1 - self.chance, 1e-9)))

    def is_evident(self, nodes: int, times: float = 1) -> bool:
        """Whether the blocks explain more than it costs to state them.

        An edge counts `1 / times`, and at most 1. A node's label costs what it would if
        blocks were drawn by their volumes.
        """
        naming = -nodes * dot(self.share, np.log(self.share))
        return self.edges / max(times, 1) * self.gain > naming

    def evident(self, nodes: int) -> np.ndarray:
        """The blocks that do so each by itself, beside no structure elsewhere."""
        chance = self.edges * self.share**2
        inner = np.maximum(self.edges * self.inner, chance)
        gain = inner * np.log(inner / chance) - inner + chance
        naming = nodes * self.share * (1 - np.log(self.share))
        return gain > naming + math.log(self.edges)

    def is_noise(self, nodes: int) -> bool:
        return self.mean > 0.5 and not self.is_evident(nodes)

    def certainty(self) -> np.ndarray:
        """The nats by which each of a node's edges makes a wrong block less likely."""
        rival = math.sqrt(self.between * self.share.max())
        return np.maximum(np.sqrt(1 - self.outside) - rival, 0) ** 2

    def doubt(self, nodes: int) -> float:
        """The chance of misplacing a node of half the mean degree."""
        return dot(np.exp(self.certainty() * (self.edges / -nodes)), self.share)

    @property
    def large(self) -> np.ndarray:
        """The blocks that are far above modularity's resolution limit."""
        return self.edges * self.share**2 > LARGE

    @cached_property
    def weak(self) -> np.ndarray:
        """The blocks that more edges leave than usual, and than luck would explain.

        One that has swallowed many others looks usual, until its size is allowed for.
        One with half of the volume sets what is usual, so then all count. None
        does if all of them together hold next to no pairs of nodes.
        """
        share, outside = self.share, self.outside
        by_size = outside / np.maximum(1 - share, 1e-9) - self.between
        luck = np.sqrt(math.log(len(share) / DOUBT) / 2 / self.edges / share)
        weak = np.maximum(outside - self.mean, by_size) > np.maximum(luck, WEAK)
        weak |= 2 * share.max() >= 1
        return weak & (dot(share * weak, share) > SETTLED * self.chance)


def block_flows(graph: Graph, labels: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Each block's volume, and the weight that leaves it."""
    volume = graph.ops.block_sum(graph.degree, labels, count)
    return volume, volume - graph.ops.inner_weight(graph, labels, count)


def mixing_of(graph: Graph, blocks: Graph | Tensor) -> Mixing:
    """From the graph of the `blocks`, or by a pass over the edges from their labels."""
    if isinstance(blocks, Graph):
        return Mixing.read(graph, blocks.degree, blocks.row_weights)[0]
    flows = block_flows(graph, *graph.ops.relabel(blocks, graph.num_nodes))
    return Mixing.read(graph, *flows)[0]
