"""Parts of equal weight with few edges between them, on the ladder.

The graph is contracted to a few dozen nodes. On the way down, blocks are halved as
soon as they have enough nodes, and Jet lowers the cut on every rung.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from .._base.labels import rank_within
from .._base.options import Options
from ..ops.graph import Graph
from . import jet
from .halving import Demand, Division, fill_empty, halve, repack
from .refine import Refiner

FLAT = 256  # up to this many nodes, halving alone does it, so it can be done in a batch
BUDGET, MAX_RUNS = 2**16, 4
# The top of the ladder, from this share of the nodes on, is tried again for every so
# many entries; less often for more parts.
TOP_SHARE, TOP_COST, MAX_TOPS = 48, 2**15, 6
HEAVIEST = 10  # times the mean weight on its rung, for a contracted node


class Effort(NamedTuple):
    enough: int  # nodes in a block, for it to be halved
    tries: int
    heats: tuple[float, ...]
    patience: int
    runs: int
    cycles: int  # further ones, from the best run's parts


PRESETS = {
    "low": Effort(24, 4, (0.25,), 2, 1, 0),
    "medium": Effort(24, 12, (0.25,), 4, 1, 0),
    "high": Effort(24, 24, (0.75, 0.375, 0.0), 8, 3, 1),
}


class Rung(NamedTuple):
    graph: Graph
    size: Tensor
    parts: Tensor  # each node's node in the next graph


class Ladder(NamedTuple):
    rungs: list[Rung]
    graph: Graph  # this and the rest are of the top
    size: Tensor
    fence: Tensor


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
        self.keys = self.refiner.keys

    def group(self, graph: Graph, size: Tensor, fence: Tensor) -> tuple[Tensor, int]:
        """The nodes of the next rung, none of which reaches across the `fence`."""
        n, ops = graph.num_nodes, graph.ops
        parts, count = self.refiner.subdivide(graph, fence, 0.0)
        if count > 0.7 * n:  # leaves of one hub, and isolated nodes, then go together
            near = ops.neighbours(graph, graph.nodes(), torch.zeros_like(size))
            shared = (parts[near].long() + count).where(
                near != graph.nodes(), 2 * count
            )
            key = shared.where(parts.bincount()[parts] == 1, parts) << 32 | fence
            ids, parts = key.unique(return_inverse=True)
            parts, count = parts.int(), len(ids)
        cap = min(
            HEAVIEST * int(size.sum()) // n + 1,
            int(self.demand.cap[0]) * len(self.owner) // 16 + 1,
        )
        heavy = (ops.block_sum(size, parts, count) > cap).index_select(0, parts)
        if len(nodes := heavy.nonzero().view(-1)):
            piece = (rank_within(parts[nodes], size[nodes]) - 1).clamp_(min=0) // cap
            pieces = (parts[nodes].long() << 32 | piece).unique(return_inverse=True)[1]
            return ops.relabel(
                parts.index_put_((nodes,), pieces.int() + count), count + n
            )
        return parts, count

    def coarsen(
        self, graph: Graph, size: Tensor, fence: Tensor, strict: bool, until: int = 0
    ) -> Ladder:
        """Unless `strict`, the fence falls once it is all that keeps nodes apart."""
        rungs: list[Rung] = []
        while graph.num_nodes > max(2 * self.effort.enough, until) and graph.total:
            parts, count = self.group(graph, size, fence)
            if count > 0.8 * graph.num_nodes:
                if strict or not fence.any():
                    break
                fence = torch.zeros_like(fence)
                continue
            rungs.append(Rung(graph, size, parts))
            graph, size = (
                graph.contract(parts, count),
                graph.ops.block_sum(size, parts, count),
            )
            fence = fence.new_empty(count).index_put_((parts,), fence)
        return Ladder(rungs, graph, size, fence)

    def halved(
        self, graph: Graph, size: Tensor, division: Division, least: int, first: int = 0
    ) -> Division:
        """While blocks are few, they share `first` tries, if that gives each more."""
        while True:
            blocks = int(division.stands_for.count_nonzero())
            if blocks == len(self.owner):
                return division
            tries, key = max(self.effort.tries, first // blocks), next(self.keys)
            more = halve(graph, size, division, self.demand, least, tries, key)
            if more is None:
                return division
            division = more

    def improved(self, graph: Graph, size: Tensor, division: Division) -> Division:
        limit = self.demand.limit(division.stands_for)
        parts = jet.start_parts(graph, size, division.labels, limit)
        labels = jet.improve(
            graph, parts, self.effort.heats, self.effort.patience, self.keys
        )
        return Division(labels, division.stands_for)

    def undivided(self, graph: Graph) -> Division:
        first = torch.searchsorted(self.owner, graph.batch)
        count = torch.zeros_like(self.owner).index_add_(
            0, torch.searchsorted(self.owner, self.owner), torch.ones_like(self.owner)
        )
        return Division(first.int(), count)

    def descend(self, ladder: Ladder, division: Division, last: bool) -> Division:
        """Halves and improves on every rung. The `last` one is the graph itself."""
        rungs, graph, size = list(ladder.rungs), ladder.graph, ladder.size
        while True:
            least = 1 if last and not rungs else self.effort.enough
            division = self.halved(graph, size, division, least, 3 * self.effort.tries)
            if int(division.stands_for.count_nonzero()) > 1:
                division = self.improved(graph, size, division)
            if not rungs:
                return division
            graph, size, parts = rungs.pop()
            division = division._replace(labels=division.labels.index_select(0, parts))

    def best_top(
        self, graph: Graph, size: Tensor, fence: Tensor, tries: int
    ) -> Division:
        """The top of the ladder decides where the cuts lie, and costs little."""
        found = []
        for _ in range(tries):
            ladder = self.coarsen(graph, size, fence, False)
            found.append(self.descend(ladder, self.undivided(ladder.graph), False))
        return min(found, key=partial(self.score, graph, size))

    def run(self, graph: Graph, size: Tensor, fence: Tensor) -> Tensor:
        """Up and down once."""
        paid = graph.num_entries // TOP_COST // len(self.owner).bit_length() ** 2
        tries = min(1 + paid, MAX_TOPS) if len(self.owner) > 1 else 1
        until = graph.num_nodes // TOP_SHARE if tries > 1 else 0
        ladder = self.coarsen(graph, size, fence, False, until)
        if tries > 1:
            division = self.best_top(*ladder[1:], tries)
        else:
            division = self.undivided(ladder.graph)
        return self.descend(ladder, division, True).labels

    def cycle(self, graph: Graph, size: Tensor, labels: Tensor) -> Tensor:
        """Up and down once more, within the parts so far."""
        ladder = self.coarsen(graph, size, labels, True)
        division = Division(ladder.fence.clone(), torch.ones_like(self.owner))
        return self.descend(ladder, division, True).labels

    def runs(self, graph: Graph) -> int:
        """A small graph gets more of them, since they cost little and differ much."""
        paid = BUDGET // (graph.num_entries + 1) // len(self.owner).bit_length()
        return self.effort.runs * max(1, min(paid, MAX_RUNS))

    def score(self, graph: Graph, size: Tensor, division: Division) -> tuple[int, ...]:
        """Lower is better. More blocks come first, since they also cut more."""
        labels, count = division
        parts = jet.start_parts(graph, size, labels, self.demand.limit(count))
        cut = jet.cut_of(graph, labels, len(count))
        return -int(count.count_nonzero()), jet.excess(parts), cut


def balanced_parts(
    graph: Graph,
    weight: Tensor | None,
    fence: Tensor | None,
    start: Tensor | None,
    options: Options,
) -> tuple[Tensor, int]:
    """`fence` holds blocks best kept together, and `start` parts to improve."""
    size, demand, owner = demand_of(graph, weight, options)
    divider = Divider(demand, owner, options)
    if graph.ptr is not None or (graph.num_nodes <= FLAT and start is None):
        labels = divider.halved(graph, size, divider.undivided(graph), 1).labels
    else:

        def score(labels: Tensor) -> tuple[int, ...]:
            return divider.score(graph, size, Division(labels, torch.ones_like(owner)))

        fence = torch.zeros_like(graph.nodes()) if fence is None else fence
        if start is not None:
            tries = [start, divider.cycle(graph, size, start)]
        else:
            tries = [
                divider.run(graph, size, fence) for _ in range(divider.runs(graph))
            ]
        labels = min(tries, key=score) if len(tries) > 1 else tries[0]
        for _ in range(divider.effort.cycles):
            labels = min(labels, divider.cycle(graph, size, labels), key=score)
    if graph.ptr is None:
        parts = jet.start_parts(graph, size, labels, demand.cap)
        jet.balance(graph, parts, divider.keys, 64)
    if (graph.ops.block_sum(size, labels, len(owner)) > demand.cap).any():
        labels = repack(graph, size, labels, demand, owner)
    return fill_empty(graph, labels, owner), len(owner)


def start_parts(graph: Graph, initial: Tensor, options: Options) -> Tensor:
    """Given labels as parts. Unassigned nodes join the first, which sheds them."""
    labels = initial.clamp(min=0).unique(return_inverse=True)[1]
    if (count := int(labels.max()) + 1) > (options.num_blocks or 0):
        raise ValueError(
            f"Expected 'initial' to have at most 'num_blocks' parts (got {count})"
        )
    return labels.int()
