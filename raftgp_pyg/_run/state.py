"""What a run knows so far, and the facts that its plan asks for."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from .._algorithms.embedding.quantised import Quantised, clustering
from .._algorithms.limits.bounds import Bounds
from .._algorithms.limits.fixed import ids_of
from .._algorithms.multilevel.louvain import Refined, Refiner
from .._algorithms.planted.fit import Fitted, tallied
from .._algorithms.planted.hidden import may_hide
from .._algorithms.planted.selection import fit_seeds, fits_merged, is_shattered
from .._algorithms.scores.connected import connected_parts
from .._algorithms.scores.evidence import drowned, owners_of, trimmed
from .._algorithms.tree.tree import Tree
from .._base.clock import Clock
from .._base.labels import largest_first
from .._base.options import Options
from .._input.nodes import Nodes
from ..ops.graph import Graph


class Blocks(NamedTuple):
    labels: Tensor  # int32; largest block first, graph after graph
    blocks: int
    modularity: float | None = None  # if that came for free
    inner: Tensor | int | None = None  # the weight inside blocks, likewise
    separated: bool = False  # the quantised embedding set the blocks apart by itself
    embedding: Tensor | None = None  # these two only where the labels came from them
    tree: Tree | None = None
    ids: Tensor | None = None  # with fixed nodes, what each block is called
    selected: bool = False  # evidence had the last word, and not modularity

    def final_labels(self) -> Tensor:
        return self.labels if self.ids is None else self.ids[self.labels]


def numbered(graph: Graph, labels: Tensor, blocks: int) -> Tensor:
    owner = None if graph.ptr is None else owners_of(graph, labels, blocks)
    ranks = largest_first(graph.ops.block_sum(graph.ones, labels, blocks), owner)
    return ranks.int().index_select(0, labels)


@dataclass(eq=False)
class Run:
    """The steps read and update it. To `plan`, it is the `Facts`."""

    graph: Graph
    given: Nodes
    clock: Clock
    by_evidence: bool = False
    found: Blocks | None = None  # without gaps, in any order
    ordered: bool = False  # they are in their final order too
    refined: Refined | None = None  # of `core`; labels may have gaps and loose parts
    refiner: Refiner = field(init=False)
    seeds: Tensor | None = None
    separated: bool = False
    selected: bool = False
    fits: Tensor | None = None  # of small graphs, 1 where the model had the last word
    quantised: Quantised | None = None
    embedding: Tensor | None = None
    tree: Tree | None = None

    @cached_property
    def core(self) -> Graph:
        """What a large graph's blocks are found in. Isolated nodes can change none."""
        core = self.graph.without_isolated()
        return trimmed(core) if self.by_evidence else core

    @cached_property
    def tally(self) -> Fitted:
        """Of the `refined` blocks, made once for all the facts that rest on it."""
        assert self.refined is not None
        return tallied(self.core, *self.refined[:2])

    def relabel(self, labels: Tensor, blocks: Graph | None = None) -> None:
        """Replaces the `refined` blocks, and forgets what was measured of them."""
        assert self.refined is not None
        self.refined = self.refined._replace(labels=labels, blocks=blocks)
        for name in "tally", "planted":
            vars(self).pop(name, None)

    def with_isolated(self, labels: Tensor, blocks: int) -> tuple[Tensor, int]:
        if self.linked == self.nodes:
            return labels, blocks
        linked = self.graph.degree > 0
        own = (~linked).cumsum(0, dtype=torch.int32).add_(blocks - 1)
        return own.masked_scatter_(linked, labels), blocks + self.nodes - self.linked

    def update(self, labels: Tensor, blocks: int) -> None:
        self.found, self.ordered = Blocks(labels, blocks), False

    def blocks(self) -> Blocks:
        """The blocks so far. Those from local moves are cut into connected parts."""
        if self.found is None and self.refined is not None:
            parts = connected_parts(self.core, self.refined.labels)
            inner = None if self.by_evidence else self.refined.inner()
            self.found = Blocks(*self.with_isolated(*parts), inner=inner)
        return self.found or Blocks(self.graph.nodes(), self.nodes)

    def ordered_blocks(self) -> Blocks:
        found = self.blocks()
        labels = found.labels if self.ordered else numbered(self.graph, *found[:2])
        initial, _, _, fixed = self.given.on(self.graph.device)
        ids = (
            None
            if initial is None or fixed is None
            else ids_of(labels, found.blocks, initial, fixed)
        )
        sources = self.separated, self.embedding, self.tree
        return Blocks(labels, *found[1:4], *sources, ids, self.selected)

    @property
    def nodes(self) -> int:
        return self.graph.num_nodes

    @property
    def entries(self) -> int:
        return self.graph.all_entries

    @property
    def linked(self) -> int:
        return self.graph.num_linked

    @property
    def graphs(self) -> int:
        return self.graph.num_graphs

    @property
    def small(self) -> bool:
        return self.graph.is_whole_within(self.graph.ops.small_alone)

    @property
    def hosted(self) -> bool:
        return self.graph.ops.host is not None and self.graph.ptr is None

    @cached_property
    def clustering(self) -> float:
        return clustering(self.core)

    @cached_property
    def with_outliers(self) -> Tensor | None:
        return drowned(self.graph)

    @property
    def drowned(self) -> bool:
        return self.with_outliers is not None

    @cached_property
    def planted(self) -> bool:
        if self.refined is None or self.shared_out:  # then only the seeds fit
            return False
        if self.refined.coarse.planted is not None:
            return True
        return self.refined.blocks is not None and fits_merged(self.core, self.tally)

    @cached_property
    def fitted_seeds(self) -> Fitted | None:
        """None where a margin kept the blocks apart, since they shared none out."""
        if self.seeds is None or self.refined is None or self.refined.coarse.apart:
            return None
        return fit_seeds(self.core, self.seeds, self.tally, self.refiner)

    @property
    def shared_out(self) -> bool:
        return self.fitted_seeds is not None

    @property
    def clear(self) -> bool:
        return self.refined is not None and self.refined.coarse.clear

    @property
    def lumped(self) -> bool:
        return self.seeds is not None and may_hide(
            self.core, self.tally, self.separated
        )

    @property
    def noisy(self) -> bool:
        if self.refined is None or self.refined.coarse.planted is not None:
            return False
        return self.tally.mixing.is_noise(self.core.num_nodes)

    @property
    def shattered(self) -> bool:
        return is_shattered(self.core, self.tally) and not self.shared_out

    @property
    def dominated(self) -> bool:
        assert self.refined is not None
        core = self.core
        volume = core.ops.block_sum(core.degree, self.refined.labels, core.num_nodes)
        return 2 * int(volume.max()) > core.total

    def meets(self, options: Options) -> bool:
        bounds = Bounds.of(self.graph, options, self.given.weight)
        return bounds.are_met(self.graph, *self.blocks()[:2])
