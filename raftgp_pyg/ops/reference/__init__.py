"""The primitives in plain torch: the specification, the oracle and the fallback."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.adjacency import Adjacency, to_fixed_point
from ..._base.hashing import gaussian_rows
from ..._base.labels import rank_within
from ..._base.ranges import row_sums, to_ptr
from ..._base.rows import RangeSums, times_each
from ..common import (
    LEVELS,
    ROUNDS,
    Csr,
    Cuts,
    Fit,
    Goal,
    Halves,
    Layer,
    Means,
    Merges,
    Moves,
    Rounded,
    Solved,
    Splits,
    Stop,
    Task,
    activate,
    round_of,
    to_int8,
)
from . import bisect, halve, lloyd, merge, solve
from .jet import TorchJet
from .sweep import sub_round


class TorchOps(TorchJet):
    """Native backends inherit these where they have no kernel."""

    name = "torch"

    def coalesce(
        self,
        row: Tensor,
        col: Tensor,
        weight: Tensor | None,
        n: int,
        own: range | None = None,
    ) -> Csr:
        keep = row != col
        if weight is None:
            key = row.minimum(col).long().mul_(n).add_(row.maximum(col))[keep].unique()
            key = torch.cat([key, key % n * n + key // n]).sort().values
        else:
            weight, order = weight[keep].double().sort()  # fixes the order of each sum
            key = (row.long() * n + col)[keep][order]
            key, weight = _reduce_by_key(key, weight, "sum")
            both = torch.cat([key, key % n * n + key // n])
            key, weight = _reduce_by_key(both, weight.repeat(2), "max")
        rowptr, col = _split_keys(key, n)
        if own is None:
            return rowptr, col, weight
        rowptr = rowptr[own.start : own.stop + 1]
        kept = slice(int(rowptr[0]), int(rowptr[-1]))
        return (
            rowptr - kept.start,
            col[kept].clone(),
            None if weight is None else weight[kept].clone(),
        )

    def fixed_point(
        self, rowptr: Tensor, exact: Tensor, largest: float, room: int
    ) -> Rounded:
        weight = to_fixed_point(exact.double() / largest, room)
        squares = (weight >> room - 15).square_().sum(0, keepdim=True)
        return Rounded(weight, row_sums(rowptr, weight), squares)

    def exact_sums(
        self, graph: Adjacency, exact: Tensor, largest: float, room: int, labels: Tensor
    ) -> Tensor:
        weight = (exact.double() / largest * 2.0**room).long()
        inside = weight * (labels[graph.row()] == labels[graph.col])
        return torch.stack([row_sums(graph.rowptr, v) for v in (inside, weight)])

    def random_rows(
        self, scale: Tensor, columns: range, key: int, as_int8: bool = False
    ) -> Tensor:
        nodes = torch.arange(scale.shape[0], device=scale.device)
        out = gaussian_rows(nodes, columns, key).mul_(scale[:, None])
        return to_int8(out) if as_int8 else out

    def propagate(
        self,
        graph: Adjacency,
        x: Tensor,
        value: Tensor | None,
        scale: Tensor,
        loop: bool,
        nodes: Tensor | None = None,
    ) -> Tensor:
        col, ptr = graph.col, graph.rowptr
        own = graph.own if nodes is None else nodes
        if nodes is not None:
            entries, _, ptr = graph.entries_of(nodes)
            col = col[entries]
            value = None if value is None else value[entries]
        out = F.embedding_bag(col, x, ptr[:-1], mode="sum", per_sample_weights=value)
        if loop:
            out += x[own]
        return out.mul_(scale[own, None])

    def layer(
        self,
        graph: Adjacency,
        x: Tensor,
        layer: Layer,
        shift: Tensor,
        nodes: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        value, scale, loop, weight, before, momentum = layer
        levels = LEVELS if x.dtype == torch.int8 else 1
        h = (
            self.propagate(graph, x.float(), value, scale / levels, loop, nodes)
            @ weight
        )
        length, out = h.tanh().norm(dim=1), activate(h).sub_(shift).mul_(levels)
        if before is not None:
            out += momentum * (out - before[graph.own if nodes is None else nodes])
        return out if levels == 1 else to_int8(out), length

    def bisect(
        self, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, fit: Fit, key: int
    ) -> Splits:
        return bisect.bisect(self.as_float(x), perm, start, size, fit, key)

    def dissect(
        self,
        x: Tensor,
        perm: Tensor,
        runs: tuple[Tensor, Tensor],
        fits: Sequence[Fit],
        stop: Stop,
        key: int,
    ) -> Cuts:
        return bisect.dissect(self.as_float(x), perm, runs, fits, stop, key)

    def lloyd(self, x: Tensor, means: Means, steps: int) -> Tensor:
        return lloyd.lloyd(x, means, steps)

    def centres(self, x: Tensor, labels: Tensor, count: int) -> Tensor:
        return lloyd.centres_of(x, labels, count)

    def moments(self, x: Tensor, ptr: Tensor) -> Tensor:
        return RangeSums(ptr, *x.shape)(x.t(), x).double()

    def along(self, x: Tensor, owner: Tensor, axes: Tensor) -> Tensor:
        return times_each(x, owner, axes)

    def above(self, x: Tensor, planes: Tensor, which: Tensor) -> Tensor:
        own = planes.index_select(0, which)
        return own[:, :-1].mul_(self.as_float(x)).sum(1) > own[:, -1]

    def block_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        return values.new_zeros(blocks).index_add_(0, labels, values)

    def running_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        return rank_within(labels, values)

    def inner_weight(
        self, graph: Adjacency, labels: Tensor, blocks: int | None
    ) -> Tensor:
        own = labels[graph.row()]
        inside = (own == labels[graph.col]).long()
        weight = inside if graph.weight is None else inside * graph.weight
        if blocks is None:
            return self.block_sum(weight, graph.row(), graph.num_nodes)
        return self.block_sum(weight, own, blocks)

    def relabel(self, labels: Tensor, bound: int) -> tuple[Tensor, int]:
        ids, out = labels.unique(return_inverse=True)
        return out.int(), ids.shape[0]

    def lift(self, labels: Tensor, blocks: int, parts: Tensor, size: int) -> Tensor:
        labels = labels.new_empty(size).index_put_((parts,), labels).long()
        own = torch.arange(size, dtype=torch.int32, device=labels.device)
        return own.new_zeros(blocks).scatter_reduce_(0, labels, own, "amax")[labels]

    def sweep(
        self, graph: Adjacency, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        nodes = graph.nodes()[graph.own].long()
        nodes = nodes[moves.active[nodes]]
        turn = round_of(nodes, key)
        return sum(sub_round(graph, moves, nodes[turn == r], key) for r in rounds)

    def contract(
        self,
        graph: Adjacency,
        labels: Tensor,
        blocks: int,
        within: Tensor | None = None,
        slack: Tensor | None = None,
    ) -> Adjacency:
        row, col = labels[graph.row()], labels[graph.col]
        kept = row != col
        if within is not None:
            kept &= within[row] == within[col]
        if slack is not None:
            kept &= slack[row] + slack[col] >= 0
        between = kept.nonzero().squeeze(1)
        key = row[between].long() * blocks + col[between]
        key, slot = key.unique(return_inverse=True)
        weight = self.block_sum(graph.weight_at(between), slot.int(), key.shape[0])
        degree = self.block_sum(graph.degree, labels, blocks)
        return Adjacency(*_split_keys(key, blocks), weight, degree, graph.total)

    def components(
        self, graph: Adjacency, labels: Tensor, rough: bool = False
    ) -> Tensor:
        row, col = graph.row(), graph.col
        inside = labels[row] == labels[col]
        root = graph.nodes()
        row, col = row[inside], col[inside]
        while row.numel() > 0:  # roots hook onto lower ones, so this ends
            root.scatter_reduce_(0, row.maximum(col).long(), row.minimum(col), "amin")
            for _ in range(graph.num_nodes.bit_length()):
                root = root[root]
            row, col = root[row], root[col]
            apart = row != col
            row, col = row[apart], col[apart]
        return root

    def solve(
        self,
        graph: Adjacency,
        tasks: Sequence[Task],
        start: Tensor | None = None,
        size: Tensor | None = None,
    ) -> Solved:
        return solve.solve(graph, tasks, start, size)

    def merge(self, graph: Adjacency, size: Tensor, goal: Goal) -> Merges:
        return merge.merge(graph, size, goal)

    def halve(
        self,
        graph: Adjacency,
        size: Tensor,
        perm: Tensor,
        sets: Tensor,
        tries: int,
        key: int,
    ) -> Halves:
        return halve.halve(graph, size, perm, sets, tries, key)

    def locate(
        self, graph: Adjacency, row: Tensor, col: Tensor
    ) -> tuple[Tensor, Tensor]:
        low, end = (graph.rowptr[row + (k - graph.first)] for k in (0, 1))
        high, found = end, torch.zeros_like(col, dtype=torch.bool)
        for _ in range(int((high - low).max()).bit_length() if len(row) else 0):
            middle = (low + high) // 2
            there = graph.col[middle.clamp(max=graph.num_entries - 1)]
            found |= (there == col) & (middle < end)
            before = (there < col) & (middle < high)
            low, high = (middle + 1).where(before, low), high.where(before, middle)
        return low, found

    def splice(self, old: Tensor, at: Tensor, added: Tensor | None) -> Tensor:
        if added is None:
            return old[torch.ones_like(old, dtype=torch.bool).index_fill_(0, at, False)]
        out, slot = (
            old.new_empty(len(old) + len(at)),
            at + torch.arange(len(at), device=at.device),
        )
        kept = torch.ones_like(out, dtype=torch.bool).index_fill_(0, slot, False)
        return out.masked_scatter_(kept, old).index_put_((slot,), added)


def _reduce_by_key(key: Tensor, value: Tensor, how: str) -> tuple[Tensor, Tensor]:
    if key.numel() == 0:
        return key, value
    key, order = key.sort(stable=True)
    key, count = key.unique_consecutive(return_counts=True)
    # As a column: on a GPU a vector gets a whole block for each segment.
    return key, torch.segment_reduce(value[order, None], how, offsets=to_ptr(count))[
        :, 0
    ]


def _split_keys(key: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """Sorted keys `row * n + col` as a row pointer and columns."""
    rowptr = torch.searchsorted(key, torch.arange(n + 1, device=key.device) * n)
    return rowptr, (key % max(n, 1)).int()
