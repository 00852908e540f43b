"""The primitives on a graph whose rows are spread over ranks.

Each rank runs the local backend on its rows, and the ranks then share what they
found. Node-sized arrays are the same on all of them, so the steps above see no
difference, and every rank takes the same branches.
"""

from itertools import pairwise

import torch
import torch.distributed as dist
import torch.nn.functional as F
from torch import Tensor

from .._base.adjacency import Adjacency
from .._base.hashing import mix
from .._base.ranges import to_ptr
from .collective import Ranks
from .common import ROUNDS, Layer, Moves
from .graph import make_graph
from .interface import Ops
from .reference import TorchOps

EDGELESS = (
    "new_rows",
    "random_rows",
    "bisect",
    "dissect",
    "lloyd",
    "centres",
    "moments",
    "along",
    "above",
    "block_sum",
    "running_sum",
    "relabel",
    "lift",
    "fixed_point",
)


def row_bounds(load: Tensor, parts: int) -> list[int]:
    """Cuts the rows into ranges of about equal load."""
    ptr = to_ptr(load)
    cuts = torch.arange(1, parts, device=load.device) * ptr[-1] // parts
    return [0, *torch.searchsorted(ptr, cuts).tolist(), len(load)]


def shares_of(bounds: list[int]) -> list[int]:
    return [stop - start for start, stop in pairwise(bounds)]


def _is_own(graph: Adjacency, nodes: Tensor) -> Tensor:
    return (nodes >= graph.first) & (nodes < graph.own.stop)


def _own(graph: Adjacency, nodes: Tensor | None) -> Tensor | None:
    return None if nodes is None else nodes[_is_own(graph, nodes)]


def _runs_with(active: Tensor) -> Tensor:
    """The runs of 16 nodes that hold an active one."""
    words = F.pad(active, (0, -len(active) % ROUNDS)).view(torch.int64)
    return (words[::2] | words[1::2]).nonzero().view(-1)


def _follow(graph: Adjacency, moves: Moves, nodes: Tensor, step: Tensor) -> None:
    """Adds `step` to the labels of those `nodes` that another rank has moved."""
    (remote,) = (~_is_own(graph, nodes)).nonzero(as_tuple=True)
    nodes = nodes.take(remote)
    old, degree = moves.labels.take(nodes), graph.degree.take(nodes)
    new = old + step.take(remote)
    moves.volume.index_add_(0, old, -degree).index_add_(0, new, degree)
    moves.labels.scatter_(0, nodes, new)


class ShardedOps(TorchOps):
    """Contracted graphs of at most `gathered` entries go to every rank."""

    def __init__(self, local: Ops, ranks: Ranks, gathered: int) -> None:
        self.local, self.ranks, self.gathered = local, ranks, gathered
        self.small = local.small
        for name in EDGELESS:
            setattr(self, name, getattr(local, name))

    def serving(self, graph: Adjacency) -> Ops:
        return self.local if graph.shares is None else self

    def _share(self, graph: Adjacency, own: Tensor, nodes: Tensor | None) -> Tensor:
        """All rows, or those of `nodes`, from the ones that this rank computed."""
        if nodes is None:
            out = self.new_rows(own, graph.num_nodes, own.dtype)
            return self.ranks.concatenate(own, graph.shares, out)
        out = own.new_zeros(len(nodes), *own.shape[1:])
        return self.ranks.reduce(out.index_put_((_is_own(graph, nodes),), own))

    def propagate(
        self,
        graph: Adjacency,
        x: Tensor,
        value: Tensor | None,
        scale: Tensor,
        loop: bool,
        nodes: Tensor | None = None,
    ) -> Tensor:
        own = self.local.propagate(graph, x, value, scale, loop, _own(graph, nodes))
        return self._share(graph, own, nodes)

    def layer(
        self,
        graph: Adjacency,
        x: Tensor,
        layer: Layer,
        shift: Tensor,
        nodes: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        rows, lengths = self.local.layer(graph, x, layer, shift, _own(graph, nodes))
        # Only a sample's lengths are ever read, so the others stay with their rank.
        lengths = lengths if nodes is None else self._share(graph, lengths, nodes)
        return self._share(graph, rows, nodes), lengths

    def on_all_ranks(self, values: Tensor) -> Tensor:
        return self.ranks.reduce(values)

    def total_weight(self, graph: Adjacency) -> int:
        return sum(self.ranks.counts(self.local.total_weight(graph), graph.device))

    def inner_weight(
        self, graph: Adjacency, labels: Tensor, blocks: int | None
    ) -> Tensor:
        return self.ranks.reduce(self.local.inner_weight(graph, labels, blocks))

    def sweep(
        self, graph: Adjacency, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        runs, total = _runs_with(moves.active), 0
        first, turn = runs * ROUNDS, mix(runs ^ key)
        own = slice(
            *(int((first < v).sum()) for v in (graph.first - ROUNDS, graph.own.stop))
        )
        for r in rounds if len(runs) else ():
            # The last run may be short. A node out of its turn does not move.
            nodes = (
                ((turn + r) & ROUNDS - 1).add_(first).clamp_(max=graph.num_nodes - 1)
            )
            before = moves.labels.take(nodes[own])
            self.local.sweep(graph, moves, key, range(r, r + 1))
            step = before.new_zeros(len(nodes))
            torch.sub(moves.labels.take(nodes[own]), before, out=step[own])
            (moved,) = self.ranks.reduce(step).nonzero(as_tuple=True)
            _follow(graph, moves, nodes.take(moved), step.take(moved))
            total += len(moved)
        for flags in moves.nudged, moves.unsure:
            if total and flags is not None:
                self.ranks.reduce(flags.view(torch.uint8), dist.ReduceOp.MAX)
        return total

    def contract(
        self,
        graph: Adjacency,
        labels: Tensor,
        blocks: int,
        within: Tensor | None = None,
        slack: Tensor | None = None,
    ) -> Adjacency:
        part = self.local.contract(graph, labels, blocks, within, slack)
        bounds = row_bounds(self.ranks.reduce(part.rowptr.diff()), self.ranks.size)
        assert part.weight is not None
        picks = torch.arange(part.num_entries, device=part.device).tensor_split(
            part.rowptr[bounds[1:-1]].tolist()
        )
        row, col, weight = self.ranks.exchange(
            list(picks), part.row(), part.col, part.weight
        )
        key, slot = (row.long() * blocks + col).unique(return_inverse=True)
        weight = self.local.block_sum(weight, slot.int(), len(key))
        first, stop = bounds[self.ranks.rank : self.ranks.rank + 2]
        rowptr = torch.searchsorted(
            key, torch.arange(first, stop + 1, device=key.device) * blocks
        )
        coarse = Adjacency(
            rowptr,
            (key % blocks).int(),
            weight,
            part.degree,
            graph.total,
            first=first,
            shares=shares_of(bounds),
        )
        small = (
            sum(self.ranks.counts(coarse.num_entries, coarse.device)) <= self.gathered
        )
        return self.whole(coarse) if small else coarse

    def whole(self, graph: Adjacency) -> Adjacency:
        entries = self.ranks.counts(graph.num_entries, graph.device)
        rowptr = to_ptr(self.ranks.concatenate(graph.rowptr.diff(), graph.shares))
        col, weight = self.ranks.concatenate(graph.col, entries), graph.weight
        weight = None if weight is None else self.ranks.concatenate(weight, entries)
        return Adjacency(rowptr, col, weight, graph.degree, graph.total, graph.unit)

    def neighbours(self, graph: Adjacency, nodes: Tensor, pick: Tensor) -> Tensor:
        own = _is_own(graph, nodes)
        return self._share(
            graph, self.local.neighbours(graph, nodes[own], pick[own]), nodes
        )

    def locate(
        self, graph: Adjacency, row: Tensor, col: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Positions count within the rank that holds the row."""
        own = _is_own(graph, row)
        at, found = self.local.locate(graph, row[own], col[own])
        return self._share(graph, at, row), self._share(graph, found.int(), row).bool()

    def components(
        self, graph: Adjacency, labels: Tensor, rough: bool = False
    ) -> Tensor:
        root = self._join(self.local.components(graph, labels, True), labels)
        parts = int((root == graph.nodes()).count_nonzero())
        if parts == self.local.relabel(labels, graph.num_nodes)[1]:
            return root  # every block is in one part, so no skipped edge can matter
        return self._join(self.local.components(graph, labels), labels)

    def _join(self, own: Tensor, labels: Tensor) -> Tensor:
        """The roots of all ranks' forests together."""
        root = self.ranks.reduce(own.clone(), dist.ReduceOp.MIN)
        while not torch.equal(above := root.index_select(0, root), root):
            root = above  # which halves every path
        # What is left are the few links between two of these roots.
        other = root.index_select(0, own)
        apart = root != other
        links = self.ranks.concatenate(
            (root[apart].long() << 32 | other[apart]).unique()
        )
        if len(links) == 0:
            return root
        csr = self.local.coalesce(links >> 32, links & 0xFFFFFFFF, None, len(root))
        joined = self.local.components(make_graph(self.local, *csr), labels)
        return joined.index_select(0, root)
