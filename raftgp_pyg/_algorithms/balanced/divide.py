"""Multilevel partitioning into parts of equal weight, with few edges between them.

The graph is coarsened to a few dozen nodes. While it is uncoarsened, blocks are halved
as soon as they have enough nodes, and Jet lowers the cut on every level.
"""

import copy
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.options import Options
from ...ops.common import Round
from ...ops.graph import Graph
from ..multilevel.levels import Level, Levels, coarsen, uncoarsen
from ..multilevel.louvain import Refiner
from . import jet
from .halving import Demand, Division, fill_empty, halve, repack

# A small graph gets as many runs as its entries fit into this, for a lower cut.
BUDGET, MAX_RUNS = 2**16, 4
# The levels below one in so many nodes are tried again for every so many entries, less
# often for more parts. They cost little, and decide where the cuts lie.
COARSE_SHARE, COARSE_COST, MAX_COARSE_TRIES = 48, 2**15, 6
# Times its level's mean weight, for a contracted node. More coarsens sooner, and is
# harder to balance.
HEAVIEST = 10
# Up to so many nodes, a level goes to a GPU's host: Jet's rounds there take less than
# the calls that would launch them. It changes no label.
HOSTED = 2**15


class Effort(NamedTuple):
    """Each field trades time for a lower cut."""

    enough: int  # nodes in a block, for it to be halved
    tries: int  # of each halving
    temperatures: tuple[float, ...]  # of Jet, in turn
    patience: int  # rounds of Jet that may gain nothing
    runs: int
    cycles: int  # further ones, from the best run's parts


PRESETS = {
    "low": Effort(
        enough=24, tries=4, temperatures=(0.25,), patience=2, runs=1, cycles=0
    ),
    "medium": Effort(
        enough=24, tries=12, temperatures=(0.25,), patience=4, runs=1, cycles=0
    ),
    "high": Effort(
        enough=24,
        tries=24,
        temperatures=(0.75, 0.375, 0.0),
        patience=8,
        runs=3,
        cycles=1,
    ),
}


def _sizes(levels: Levels, finest: Tensor) -> Tensor:
    """The weights of the coarsest level's nodes."""
    if not levels.finer:
        return finest
    graph, parts, size = levels.finer[-1]
    assert size is not None
    return graph.ops.block_sum(size, parts, levels.graph.num_nodes)


def _lowest_neighbours(graph: Graph) -> Tensor:
    """Or the node itself. A row's first would do, but a contracted one has no order."""
    return graph.nodes().scatter_reduce_(
        0, graph.row().long(), graph.col, "amin", include_self=False
    )


def demand_of(
    graph: Graph, weight: Tensor | None, options: Options
) -> tuple[Tensor, Demand, Tensor]:
    """The nodes' weights, what the parts must meet, and each part's graph."""
    size = torch.ones_like(graph.degree) if weight is None else weight
    count = graph.bounds.diff().clamp(max=options.num_blocks)
    mean = graph.ops.block_sum(size, graph.batch.int(), len(count)).double() / count
    cap = ((1 + (options.imbalance or 0)) * mean.ceil() + 1e-9).clamp(max=2**40).long()
    if options.max_block_size:
        cap = cap.clamp(max=options.max_block_size)
    if (over := size > cap[graph.batch]).any() or (cap < mean).any():
        raise ValueError(
            "Expected 'imbalance' and 'max_block_size' to leave room for every node "
            "(got "
            f"{'a node that outweighs a part' if over.any() else 'too little in all'})"
        )
    owner = torch.repeat_interleave(count)
    return size, Demand(mean[owner], cap[owner]), owner


class Divider:
    def __init__(self, demand: Demand, owner: Tensor, options: Options) -> None:
        self.demand, self.owner, self.effort = demand, owner, PRESETS[options.effort]
        self.refiner = Refiner(1.0, options.seed)
        self.room, self.total = int(demand.cap.sum()), round(float(demand.mean.sum()))
        self.keys = self.refiner.keys
        first = torch.searchsorted(owner, owner, out_int32=True)
        count = first.bincount(minlength=len(owner))
        self.whole = Division(
            first, count, demand.limit(count), int(count.count_nonzero())
        )
        self.frozen: dict[Graph, Tensor] = {}  # each level's nodes that may not move

    def on(self, device: torch.device) -> "Divider":
        moved = copy.copy(self)  # which shares the keys
        moved.demand = Demand(*(v.to(device) for v in self.demand))
        moved.owner = self.owner.to(device)
        return moved

    def group(
        self, graph: Graph, size: Tensor, community: Tensor
    ) -> tuple[Tensor, int]:
        """The nodes of the next level, each within one `community`."""
        n, ops = graph.num_nodes, graph.ops
        parts, count = self.refiner.subdivide(graph, community)
        if count > 0.7 * n:  # leaves of one hub, and isolated nodes, then go together
            near = _lowest_neighbours(graph)
            shared = (parts[near].long() + count).where(
                near != graph.nodes(), 2 * count
            )
            key = shared.where(parts.bincount()[parts] == 1, parts) << 32 | community
            ids, parts = key.unique(return_inverse=True)
            parts, count = parts.int(), len(ids)
        cap = min(HEAVIEST * self.total // n, self.room // 16) + 1
        load = ops.block_sum(size, parts, count)
        if int(load.max()) <= cap:
            return parts, count
        # A heavy part is cut into as many pieces as it needs.
        last = load.floor_divide_(cap).add_(1).cumsum_(0).index_select(0, parts)
        piece = ops.running_sum(size, parts, count).sub_(1).clamp_(min=0) // cap
        return ops.relabel(last.sub_(piece).int(), count + self.total // cap + 1)

    def coarsen(
        self,
        graph: Graph,
        size: Tensor,
        community: Tensor,
        strict: bool,
        until: int = 0,
    ) -> tuple[Levels, Tensor]:
        """The levels, labelled by `community`, and the coarsest one's node weights.

        Unless `strict`, communities are given up once they alone keep nodes apart.
        """

        grouped = bool(community.any())

        def step(levels: Levels) -> Levels | None:
            graph, within, _ = levels
            if graph.num_nodes <= max(2 * self.effort.enough, until) or not graph.total:
                return None
            parts, count = self.group(graph, own := _sizes(levels, size), within)
            if count <= 0.8 * graph.num_nodes:
                lifted = within.new_zeros(count)
                if grouped:
                    lifted.index_put_((parts,), within)
                return levels.contracted(parts, lifted, own)
            if strict or not within.any():
                return None
            return levels._replace(labels=torch.zeros_like(within))

        levels = coarsen(Levels(graph, community), step)
        return levels, _sizes(levels, size)

    def halved(
        self, graph: Graph, size: Tensor, division: Division, least: int, first: int = 0
    ) -> Division:
        """While blocks are few, they share `first` tries, if that gives each more."""
        while division.blocks < len(self.owner):
            tries = max(self.effort.tries, first // division.blocks)
            more = halve(
                graph, size, division, self.demand, least, tries, next(self.keys)
            )
            if more is None:
                break
            division = more
        return division

    def improved(
        self, graph: Graph, size: Tensor, found: jet.Found, limit: Tensor
    ) -> jet.Found:
        for heat in self.effort.temperatures:
            parts = jet.start_parts(graph, size, found, limit, self.frozen.get(graph))
            found = jet.improve(
                graph, parts, found, heat, self.effort.patience, self.keys
            )
        return found

    def undivided(self, graph: Graph) -> Division:
        labels = torch.searchsorted(self.owner, graph.batch, out_int32=True)
        return self.whole.to(graph.device)._replace(labels=labels)

    def divided(self, labels: Tensor) -> Division:
        ones = torch.ones_like(self.owner)
        return Division(labels, ones, self.demand.cap, len(ones))

    def uncoarsen(
        self, levels: Levels, size: Tensor, division: Division, last: bool
    ) -> Division:
        """Halves and improves on every level. The `last` ones end at the graph."""
        finest = levels.finer[0].graph if levels.finer else levels.graph

        found: jet.Found | None = None

        def refine(level: Level, labels: Tensor) -> Tensor:
            nonlocal division, found
            (graph, parts, size), before = level, division.blocks
            assert size is not None
            least = 1 if last and graph is finest else self.effort.enough
            division, tries = division._replace(labels=labels), 3 * self.effort.tries
            division = self.halved(graph, size, division, least, tries)
            if division.blocks == 1:
                return division.labels
            if found is None or division.blocks > before:
                found = jet.Found.of(graph, size, division.labels, division.limit)
            else:
                border = found.border.index_select(0, parts)
                found = found._replace(labels=labels, border=border)
            found = self.improved(graph, size, found, division.limit)
            return found.labels

        labels = refine(Level(levels.graph, division.labels, size), division.labels)
        labels = uncoarsen(levels._replace(labels=labels), refine)
        return division._replace(labels=labels)

    def best_coarse(
        self, graph: Graph, size: Tensor, community: Tensor, tries: int
    ) -> Division:
        found = []
        for _ in range(tries):
            levels, sizes = self.coarsen(graph, size, community, False)
            found.append(
                self.uncoarsen(levels, sizes, self.undivided(levels.graph), False)
            )
        return min(found, key=partial(self.score, graph, size))

    def run(self, graph: Graph, size: Tensor, community: Tensor) -> Tensor:
        """Coarsens and uncoarsens once."""
        paid = graph.num_entries // COARSE_COST // len(self.owner).bit_length() ** 2
        tries = min(1 + paid, MAX_COARSE_TRIES) if len(self.owner) > 1 else 1
        until = graph.num_nodes // COARSE_SHARE if tries > 1 else 0
        levels, size = self.coarsen(graph, size, community, False, until)
        division = self.undivided(levels.graph)
        if tries > 1:
            there = levels.graph.on_host() if len(size) <= HOSTED else levels.graph
            given = (v.to(there.device) for v in (size, levels.labels))
            found = self.on(there.device).best_coarse(
                there, next(given), next(given), tries
            )
            division = found.to(graph.device)
        return self.uncoarsen(levels, size, division, True).labels

    def cycle(self, graph: Graph, size: Tensor, labels: Tensor) -> Tensor:
        """A V-cycle: once more, within the parts so far."""
        frozen = self.frozen.get(graph)
        community = 2 * labels + (0 if frozen is None else frozen.int())
        levels, size = self.coarsen(graph, size, community, True)
        if frozen is not None:
            above = [*(level.graph for level in levels.finer[1:]), levels.graph]
            for level, coarse in zip(levels.finer, above):
                frozen = frozen.new_empty(coarse.num_nodes).index_put_(
                    (level.parts,), frozen
                )
                self.frozen[coarse] = frozen
        division = self.divided(levels.labels // 2)
        return self.uncoarsen(levels, size, division, True).labels

    def runs(self, graph: Graph) -> int:
        """A small graph gets more of them, since they cost little and differ much."""
        paid = BUDGET // (graph.num_entries + 1) // len(self.owner).bit_length()
        return self.effort.runs * max(1, min(paid, MAX_RUNS))

    def score(self, graph: Graph, size: Tensor, division: Division) -> tuple[int, ...]:
        """Lower is better. More blocks come first, since they also cut more."""
        labels, _, limit, blocks = division
        return -blocks, *jet.Found.of(graph, size, labels, limit)[2:]


def balanced_parts(
    graph: Graph,
    weight: Tensor | None,
    community: Tensor | None,
    start: Tensor | None,
    options: Options,
    flat: bool,
    fixed: Tensor | None = None,
) -> tuple[Tensor, int]:
    """`community` holds blocks best kept together, and `start` parts to improve.

    If `flat`, the graph is only halved, which can be done for a whole batch. The
    `fixed` nodes stay in their part of `start`.
    """
    if (
        graph.num_nodes <= HOSTED
        and fixed is None
        and (there := graph.on_host()) is not graph
    ):
        weight, community, start = (
            None if v is None else v.cpu() for v in (weight, community, start)
        )
        labels, count = balanced_parts(there, weight, community, start, options, flat)
        return labels.to(graph.device), count
    size, demand, owner = demand_of(graph, weight, options)
    divider = Divider(demand, owner, options)
    if fixed is not None:
        divider.frozen[graph] = fixed
    if flat:
        labels = divider.halved(graph, size, divider.undivided(graph), 1).labels
    else:

        def score(labels: Tensor) -> tuple[int, ...]:
            return divider.score(graph, size, divider.divided(labels))

        community = torch.zeros_like(graph.nodes()) if community is None else community
        if start is not None:
            tries = [start.clone(), divider.cycle(graph, size, start)]
        else:
            tries = [
                divider.run(graph, size, community) for _ in range(divider.runs(graph))
            ]
        labels = min(tries, key=score) if len(tries) > 1 else tries[0]
        for _ in range(divider.effort.cycles):
            labels = min(labels, divider.cycle(graph, size, labels), key=score)

    def overfull() -> bool:
        return bool((graph.ops.block_sum(size, labels, len(owner)) > demand.cap).any())

    if graph.ptr is None and overfull():
        found = jet.Found.of(graph, size, labels, demand.cap)
        parts = jet.start_parts(graph, size, found, demand.cap, fixed)
        jet.balance(graph, parts, Round(found.excess, 0), divider.keys, 64)
    if overfull():
        labels = repack(graph, size, labels, demand, owner)
    labels = fill_empty(graph, labels, owner)
    if fixed is not None and start is not None and (fixed & (labels != start)).any():
        raise ValueError(
            "Expected 'imbalance' to leave room for the fixed nodes of each id (got "
            f"parts of at most {int(demand.cap[0])})"
        )
    return labels, len(owner)


def start_parts(graph: Graph, initial: Tensor, options: Options) -> Tensor:
    """Given labels as parts. Unassigned nodes join the first, and are rebalanced."""
    labels = initial.clamp(min=0).unique(return_inverse=True)[1]
    if (count := int(labels.max()) + 1) > (options.num_blocks or 0):
        raise ValueError(
            f"Expected 'initial' to have at most 'num_blocks' parts (got {count})"
        )
    return labels.int()
