"""The multilevel hierarchy, and the loops that coarsen and uncoarsen it."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.graph import Graph


class Level(NamedTuple):
    graph: Graph
    parts: Tensor  # each node's node on the next coarser level
    note: Tensor | None  # a value per node, which uncoarsening will want


class Levels(NamedTuple):
    """Ever coarser graphs. `graph` and `labels` are the coarsest one's."""

    graph: Graph
    labels: Tensor
    finer: tuple[Level, ...] = ()

    def contracted(
        self,
        parts: Tensor,
        labels: Tensor,
        note: Tensor | None = None,
        apart: bool = False,
    ) -> "Levels":
        """With a further level, whose nodes are the `parts` and have `labels`.

        If `apart`, it has no edges between different labels.
        """
        graph = self.graph.contract(parts, labels.shape[0], labels if apart else None)
        return Levels(graph, labels, (*self.finer, Level(self.graph, parts, note)))

    def grouped(self, parts: Tensor, size: int) -> "Levels":
        """With a further level, on which each of `size` parts is its own label."""
        return self.contracted(
            parts, torch.arange(size, dtype=parts.dtype, device=parts.device)
        )

    def collapsed(self) -> "Levels":
        """With each block one node of the coarsest level, and that its own label."""
        graph = self.graph
        labels, blocks = graph.ops.relabel(self.labels, graph.num_nodes)
        if self.finer and torch.equal(labels, nodes := graph.nodes()):
            return self._replace(labels=nodes)
        return self.grouped(labels, blocks)

    def lowered(self) -> "Levels":
        """Without the coarsest level, whose labels go down to the next."""
        graph, parts, _ = self.finer[-1]
        return Levels(graph, self.labels.index_select(0, parts), self.finer[:-1])

    def projected(self) -> Tensor:
        """The finest level's labels, with no moves on the way."""
        return uncoarsen(self, lambda _, labels: labels)

    def skipping(self) -> "Levels":
        """Without the level below the coarsest, whose memory is then free."""
        *finer, below, skipped = self.finer
        below = below._replace(parts=skipped.parts.index_select(0, below.parts))
        return self._replace(finer=(*finer, below))


def coarsen(levels: Levels, step: Callable[[Levels], Levels | None]) -> Levels:
    """Repeats `step` until it declines."""
    while (coarser := step(levels)) is not None:
        levels = coarser
    return levels


def uncoarsen(levels: Levels, refine: Callable[[Level, Tensor], Tensor]) -> Tensor:
    """Projects the labels onto each finer level in turn, and refines them there."""
    labels = levels.labels
    for level in reversed(levels.finer):
        labels = refine(level, labels.index_select(0, level.parts))
    return labels
