"""The primitives in plain torch: the specification, the oracle and the fallback."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .._graph import Graph, to_ptr
from . import reference_bisect
from .base import (
    LEVELS,
    ROUNDS,
    Fit,
    Layer,
    Moves,
    Splits,
    gaussian_rows,
    mix,
    round_of,
    to_int8,
)

Csr = tuple[Tensor, Tensor, Tensor | None]


class Ops:
    """Labels and node ids are int32, offsets and weights int64, features float32."""

    name = "torch"

    def new_rows(self, like: Tensor, count: int, dtype: torch.dtype) -> Tensor:
        """Memory for `count` rows as wide as those of `like`, and on its device."""
        return like.new_empty(count, *like.shape[1:], dtype=dtype)

    def as_float(self, x: Tensor) -> Tensor:
        """The values that int8 rows stand for; other rows as they are."""
        if x.dtype != torch.int8:
            return x
        return self.new_rows(x, x.shape[0], torch.float32).copy_(x).mul_(1 / LEVELS)

    def coalesce(
        self,
        row: Tensor,
        col: Tensor,
        weight: Tensor | None,
        n: int,
        own: range | None = None,
    ) -> Csr:
        """The sorted, symmetric CSR of an edge list, without loops; or its `own` rows.

        The float64 weights of repeated entries add up, and a pair then takes the
        larger of its two directions.
        """
        keep = row != col
        if weight is None:
            key = row.minimum(col).long().mul_(n).add_(row.maximum(col))[keep].unique()
            key = torch.cat([key, key % n * n + key // n]).sort().values
        else:
            weight, order = weight[keep].sort()  # fixes the order of each sum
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

    def random_rows(
        self, scale: Tensor, columns: range, key: int, as_int8: bool = False
    ) -> Tensor:
        """Gaussian rows, a function of (key, node, column), times `scale[node]`."""
        nodes = torch.arange(scale.shape[0], device=scale.device)
        out = gaussian_rows(nodes, columns, key).mul_(scale[:, None])
        return to_int8(out) if as_int8 else out

    def propagate(
        self,
        graph: Graph,
        x: Tensor,
        value: Tensor | None,
        scale: Tensor,
        loop: bool,
        nodes: Tensor | None = None,
    ) -> Tensor:
        """`scale[i] * (loop * x[i] + sum_j value[ij] * x[j])`, for all or `nodes`."""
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
        graph: Graph,
        x: Tensor,
        layer: Layer,
        shift: Tensor,
        nodes: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Neighbour sums, weight, tanh and row normalisation, less `shift`.

        Rows come and go as int8. Also returns their lengths before normalisation.
        """
        value, scale, loop, weight = layer
        h = self.propagate(graph, x.float(), value, scale / LEVELS, loop, nodes)
        h = (h @ weight).tanh_()
        return to_int8(F.normalize(h).sub_(shift).mul_(LEVELS)), h.norm(dim=1)

    def bisect(
        self, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, fit: Fit, key: int
    ) -> Splits:
        """Runs 2-means on each non-empty subset `x[perm[start : start + size]]`.

        `x` may be int8, as from `layer`. Reorders `perm` in place: left side first,
        order kept within a side.
        """
        return reference_bisect.bisect(self.as_float(x), perm, start, size, fit, key)

    def above(self, x: Tensor, planes: Tensor, which: Tensor) -> Tensor:
        """Whether row i lies on the right of `planes[which[i]]`, as in `Splits`."""
        own = planes.index_select(0, which)
        return own[:, :-1].mul_(self.as_float(x)).sum(1) > own[:, -1]

    def block_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        """Sums int64 `values` by label."""
        return values.new_zeros(blocks).index_add_(0, labels, values)

    def total_weight(self, graph: Graph) -> int:
        """The weight of all entries, which leaves out edges inside contracted nodes."""
        return graph.num_entries if graph.weight is None else int(graph.weight.sum())

    def inner_weight(self, graph: Graph, labels: Tensor, blocks: int) -> Tensor:
        """The weight inside each block, with each edge counted in both directions."""
        own = labels[graph.row()]
        inside = (own == labels[graph.col]).long()
        weight = inside if graph.weight is None else inside * graph.weight
        return self.block_sum(weight, own, blocks)

    def relabel(self, labels: Tensor, bound: int) -> tuple[Tensor, int]:
        """Renumbers labels below `bound` to 0..K-1 in the same order; returns K too."""
        ids, out = labels.unique(return_inverse=True)
        return out.int(), ids.shape[0]

    def lift(self, labels: Tensor, blocks: int, parts: Tensor, size: int) -> Tensor:
        """The labels of `size` parts of blocks: each block's highest part."""
        labels = labels.new_empty(size).index_put_((parts,), labels).long()
        own = torch.arange(size, dtype=torch.int32, device=labels.device)
        return own.new_zeros(blocks).scatter_reduce_(0, labels, own, "amax")[labels]

    def sweep(
        self, graph: Graph, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        """Offers each active node one move, and returns how many took it.

        The nodes of a sub-round choose together, then move together. A node of
        degree d scores a label of volume v (less its own degree), to which it has
        weight w, as `w - d * v * (penalty + margin / (d + v))`. It stays on a tie,
        and takes its own id as label if that is free and all scores are negative.

        A mover nudges itself and its neighbours outside its new label. A node is
        marked unsure when its own label scores less than all its other edges weigh,
        and when a neighbour leaves its label: no other node has a reason to move.

        With `within`, only nodes that are still alone move, only to neighbours with
        the same `within`, and nobody is marked.
        """
        nodes = graph.nodes()[graph.own].long()
        nodes = nodes[moves.active[nodes]]
        turn = round_of(nodes, key)
        return sum(_sub_round(graph, moves, nodes[turn == r], key) for r in rounds)

    def contract(self, graph: Graph, labels: Tensor, blocks: int) -> Graph:
        """The graph of blocks. The columns of a row may come in any order."""
        row, col = labels[graph.row()], labels[graph.col]
        between = (row != col).nonzero().squeeze(1)
        key = row[between].long() * blocks + col[between]
        key, slot = key.unique(return_inverse=True)
        weight = self.block_sum(graph.weight_at(between), slot.int(), key.shape[0])
        degree = self.block_sum(graph.degree, labels, blocks)
        return Graph(self, *_split_keys(key, blocks), weight, degree, graph.total)

    def components(self, graph: Graph, labels: Tensor, rough: bool = False) -> Tensor:
        """For each node, the lowest node it reaches without leaving its block.

        With `rough`, a backend may skip some of a shard's edges to save time.
        """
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

    def locate(self, graph: Graph, batch: Graph) -> tuple[Tensor, Tensor]:
        """Where each entry of `batch` is or would go in `graph`, and if it is there.

        The graphs have the same nodes, and the rows of `graph` are sorted.
        """
        row, col = batch.row(), batch.col
        low, end = graph.rowptr[row], graph.rowptr[row + 1]
        high, found = end, torch.zeros_like(col, dtype=torch.bool)
        for _ in range(int((high - low).max()).bit_length() if len(row) else 0):
            middle = (low + high) // 2
            there = graph.col[middle.clamp(max=graph.num_entries - 1)]
            found |= (there == col) & (middle < end)
            before = (there < col) & (middle < high)
            low, high = (middle + 1).where(before, low), high.where(before, middle)
        return low, found

    def splice(self, old: Tensor, at: Tensor, added: Tensor | None) -> Tensor:
        """Puts `added[k]` before `old[at[k]]`, or drops that one. `at` ascends."""
        if added is None:
            return old[torch.ones_like(old, dtype=torch.bool).index_fill_(0, at, False)]
        out, slot = (
            old.new_empty(len(old) + len(at)),
            at + torch.arange(len(at), device=at.device),
        )
        kept = torch.ones_like(out, dtype=torch.bool).index_fill_(0, slot, False)
        return out.masked_scatter_(kept, old).index_put_((slot,), added)

    def whole(self, graph: Graph) -> Graph:
        """The graph with all of its rows. Only a shard lacks some."""
        return graph


def _reduce_by_key(key: Tensor, value: Tensor, how: str) -> tuple[Tensor, Tensor]:
    if key.numel() == 0:
        return key, value
    key, order = key.sort(stable=True)
    key, count = key.unique_consecutive(return_counts=True)
    return key, torch.segment_reduce(value[order], how, offsets=to_ptr(count))


def _split_keys(key: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """Sorted keys `row * n + col` as a row pointer and columns."""
    rowptr = torch.searchsorted(key, torch.arange(n + 1, device=key.device) * n)
    return rowptr, (key % max(n, 1)).int()


def _score(moves: Moves, weight: Tensor, degree: Tensor, volume: Tensor) -> Tensor:
    own, other = degree.double(), volume.double()
    local = torch.full_like(own, moves.margin) / (own + other).clamp(min=1)
    return weight - own * other * (moves.penalty + local)


def _choose(
    graph: Graph, moves: Moves, nodes: Tensor, key: int
) -> tuple[Tensor, Tensor]:
    """The label that each of `nodes` is best off in, and which of them are unsure."""
    entries, owner, ptr = graph.entries_of(nodes)
    if moves.within is not None:
        allowed = moves.within[graph.col[entries]] == moves.within[nodes[owner]]
        entries, owner = entries[allowed], owner[allowed]
    pair = owner << 32 | moves.labels[graph.col[entries]]
    pair, slot = pair.unique(return_inverse=True)
    weight = torch.zeros_like(pair).index_add_(0, slot, graph.weight_at(entries))
    owner, label = pair >> 32, pair & 0xFFFFFFFF

    own, degree = moves.labels[nodes].long(), graph.degree[nodes]
    at_home = label == own[owner]
    inside = torch.zeros_like(own).index_add_(0, owner, weight * at_home)
    stay = _score(moves, inside, degree, moves.volume[own] - degree)
    score = _score(moves, weight, degree[owner], moves.volume[label])
    score.masked_fill_(at_home, -torch.inf)
    best = stay.scatter_reduce(0, owner, score, "amax")

    last = torch.iinfo(torch.int64).max
    rank = (mix(label ^ key) << 31 | label).masked_fill_(score < best[owner], last)
    winner = torch.full_like(own, last).scatter_reduce_(0, owner, rank, "amin")
    choice = torch.where(best > stay, winner & 0x7FFFFFFF, own)
    leave = (best < 0) & (moves.volume[nodes] == 0) & (ptr.diff() > 0)
    outside = torch.zeros_like(own).index_add_(0, owner, weight * ~at_home)
    return torch.where(leave, nodes, choice).int(), (stay < outside) & (ptr.diff() > 0)


def _sub_round(graph: Graph, moves: Moves, nodes: Tensor, key: int) -> int:
    labels, volume = moves.labels, moves.volume
    if moves.within is not None:
        nodes = nodes[volume[labels[nodes]] == graph.degree[nodes]]
    if nodes.numel() == 0:
        return 0
    choice, unsure = _choose(graph, moves, nodes, key)
    if moves.within is None:
        moves.unsure[nodes[unsure]] = True
    moved = choice != labels[nodes]
    nodes, choice = nodes[moved], choice[moved]
    if moves.within is None:
        entries, owner, _ = graph.entries_of(nodes)
        near = graph.col[entries]
        moves.nudged[near[labels[near] != choice[owner]]] = True
        moves.nudged[nodes] = True
        moves.unsure[near[labels[near] == labels[nodes][owner]]] = True
    volume.index_add_(0, labels[nodes], -graph.degree[nodes])
    volume.index_add_(0, choice, graph.degree[nodes])
    labels[nodes] = choice
    return nodes.shape[0]
