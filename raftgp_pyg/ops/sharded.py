"""The primitives on a graph whose rows are spread over ranks.

Each rank runs the local backend on its rows, and the ranks then share what they
found. Node-sized arrays are the same on all of them, so the steps above see no
difference, and every rank takes the same branches.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from .._collective import Ranks
from .._graph import Graph, make_graph, to_ptr
from .base import ROUNDS, Layer, Moves, mix
from .reference import Ops


def row_bounds(load: Tensor, parts: int) -> list[int]:
    """Cuts the rows into ranges of about equal load."""
    ptr = to_ptr(load)
    cuts = torch.arange(1, parts, device=load.device) * ptr[-1] // parts
    return [0, *torch.searchsorted(ptr, cuts).tolist(), len(load)]


def owner_of(nodes: Tensor, bounds: list[int]) -> Tensor:
    return torch.bucketize(
        nodes, nodes.new_tensor(bounds[1:-1]), right=True, out_int32=True
    )


class ShardedOps(Ops):
    """`bounds` are the ranks' rows. Graphs of at most `small` entries are gathered."""

    def __init__(self, local: Ops, ranks: Ranks, bounds: list[int], small: int) -> None:
        self.local, self.ranks, self.bounds, self.small = local, ranks, bounds, small
        self.sizes = [stop - start for start, stop in pairwise(bounds)]
        for name in (
            "random_rows",
            "bisect",
            "block_sum",
            "relabel",
            "lift",
        ):  # no edges in them
            setattr(self, name, getattr(local, name))

    def _rows(
        self,
        graph: Graph,
        nodes: Tensor | None,
        compute: Callable[[Tensor | None], Any],
    ) -> list[Tensor]:
        """Has each row computed by its owner."""
        if nodes is None:
            return [self.ranks.concatenate(own, self.sizes) for own in compute(None)]
        mine = (nodes >= graph.first) & (nodes < graph.own.stop)
        return [
            self.ranks.reduce(
                own.new_zeros(len(nodes), *own.shape[1:]).index_put_((mine,), own)
            )
            for own in compute(nodes[mine])
        ]

    def propagate(
        self,
        graph: Graph,
        x: Tensor,
        value: Tensor | None,
        scale: Tensor,
        loop: bool,
        nodes: Tensor | None = None,
    ) -> Tensor:
        return self._rows(
            graph,
            nodes,
            lambda own: [self.local.propagate(graph, x, value, scale, loop, own)],
        )[0]

    def layer(
        self,
        graph: Graph,
        x: Tensor,
        layer: Layer,
        shift: Tensor,
        nodes: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        rows, lengths = self._rows(
            graph, nodes, lambda own: self.local.layer(graph, x, layer, shift, own)
        )
        return rows, lengths

    def total_weight(self, graph: Graph) -> int:
        return sum(self.ranks.counts(self.local.total_weight(graph), graph.device))

    def inner_weight(self, graph: Graph, labels: Tensor, blocks: int) -> Tensor:
        return self.ranks.reduce(self.local.inner_weight(graph, labels, blocks))

    def sweep(
        self, graph: Graph, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        labels, total = moves.labels, 0
        runs = torch.arange(-(-graph.num_nodes // ROUNDS), device=graph.device)
        first, turn = runs * ROUNDS, mix(runs ^ key)
        awake = moves.active.nonzero().view(-1)
        if len(awake) < len(runs):  # skips the runs in which nobody can move
            some = (awake // ROUNDS).unique_consecutive()
            first, turn = first[some], turn[some]
        for r in rounds if len(awake) else ():
            nodes = first + (turn + r) % ROUNDS
            nodes = nodes[nodes < graph.num_nodes]
            before = labels[nodes]
            self.local.sweep(graph, moves, key, range(r, r + 1))
            own = labels[nodes] - before
            step = self.ranks.reduce(own.clone())
            total += int(step.count_nonzero())
            remote = (step != own).nonzero().view(-1)
            nodes, old, new = (
                nodes[remote],
                before[remote],
                before[remote] + step[remote],
            )
            moves.volume.index_add_(0, old, -graph.degree[nodes]).index_add_(
                0, new, graph.degree[nodes]
            )
            labels[nodes] = new
        if total and moves.within is None:
            for flags in moves.nudged, moves.unsure:
                self.ranks.reduce(flags.view(torch.uint8), dist.ReduceOp.MAX)
        return total

    def contract(self, graph: Graph, labels: Tensor, blocks: int) -> Graph:
        part = self.local.contract(graph, labels, blocks)
        bounds = row_bounds(self.ranks.reduce(part.rowptr.diff()), self.ranks.size)
        assert part.weight is not None
        row = part.row()
        row, col, weight = self.ranks.exchange(
            owner_of(row, bounds), row, part.col, part.weight
        )
        key, slot = (row.long() * blocks + col).unique(return_inverse=True)
        weight = self.local.block_sum(weight, slot.int(), len(key))
        first, stop = bounds[self.ranks.rank : self.ranks.rank + 2]
        rowptr = torch.searchsorted(
            key, torch.arange(first, stop + 1, device=key.device) * blocks
        )
        ops = ShardedOps(self.local, self.ranks, bounds, self.small)
        top = Graph(
            ops,
            rowptr,
            (key % blocks).int(),
            weight,
            part.degree,
            graph.total,
            first=first,
        )
        small = sum(self.ranks.counts(top.num_entries, top.device)) <= self.small
        return self.whole(top) if small else top

    def whole(self, graph: Graph) -> Graph:
        if not isinstance(graph.ops, ShardedOps):
            return graph
        assert graph.weight is not None
        entries = self.ranks.counts(graph.num_entries, graph.device)
        rowptr = to_ptr(self.ranks.concatenate(graph.rowptr.diff(), graph.ops.sizes))
        col, weight = (
            self.ranks.concatenate(v, entries) for v in (graph.col, graph.weight)
        )
        return replace(
            graph, ops=self.local, rowptr=rowptr, col=col, weight=weight, first=0
        )

    def components(self, graph: Graph, labels: Tensor) -> Tensor:
        """Joins the ranks' forests, one after another."""
        own = self.local.components(graph, labels)
        root = self.ranks.broadcast(own.clone(), 0)
        for source in range(1, self.ranks.size):
            other = root[self.ranks.broadcast(own.clone(), source)]
            apart = root != other
            links = make_graph(
                self.local,
                *self.local.coalesce(root[apart], other[apart], None, len(root)),
            )
            root = self.local.components(links, labels)[root]
        return root
