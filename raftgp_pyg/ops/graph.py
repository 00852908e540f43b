"""A graph's arrays together with the backend that runs on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import torch
from torch import Tensor

from .._base.adjacency import Adjacency, room_for, weights_by_graph
from .._base.ranges import row_sums, to_ptr
from .common import Goal, Merges, Solved, Task, work_of
from .interface import Ops


@dataclass(eq=False)
class Graph(Adjacency):
    """What the steps work on. They call `ops`, and never ask which it is."""

    ops: Ops = field(kw_only=True)
    # Of signed input, the negative edges, by their size. Only the Potts model reads it.
    negative: "Graph | None" = field(default=None, kw_only=True)

    @cached_property
    def value(self) -> Tensor | None:
        """The weights as float32 with mean 1, which is what the layers see."""
        if self.weight is None:
            return None
        value = self.ops.new_rows(self.weight, self.num_entries, torch.float32)
        return value.copy_(self.weight).div_(self._unit_at(self.col))

    def contract(
        self,
        labels: Tensor,
        blocks: int,
        within: Tensor | None = None,
        slack: Tensor | None = None,
    ) -> "Graph":
        coarse = bind(self.ops, self.ops.contract(self, labels, blocks, within, slack))
        if self.__dict__.get("num_linked") == self.num_nodes:  # spares a wait
            coarse.num_linked = blocks
        return coarse

    @cached_property
    def row_weights(self) -> Tensor:
        """The degrees, less the edges inside contracted nodes."""
        return self.ops.inner_weight(self, self.col.new_zeros(self.num_nodes), None)

    def graphs(self, start: int, stop: int) -> "Graph":
        """Some consecutive graphs of a batch, as they would be alone."""
        ptr = self.bounds[start : stop + 1]
        first, end = ptr[[0, -1]].tolist()
        rowptr = self.rowptr[first : end + 1]
        entries = slice(*rowptr[[0, -1]].tolist())
        part = make_graph(
            self.ops,
            rowptr - entries.start,
            self.col[entries] - first,
            None if self.exact_weight is None else self.exact_weight[entries],
            ptr - first if stop - start > 1 else None,
        )
        if self.exact_weight is None:
            part.cache["largest"] = self.cache.get("largest", 1.0)
        if self.negative is not None:
            part.negative = self.negative.graphs(start, stop)
        return part

    def is_whole_within(self, work: int) -> bool:
        """Whether it has all of its rows, and at most this `work_of`."""
        return (
            work_of(self.num_linked, self.num_entries) <= work and self.shares is None
        )

    @property
    def is_small(self) -> bool:
        """Whether, as a level, it is for sequential Louvain and not for sweeps."""
        return self.is_whole_within(self.ops.coarsest)

    def without_isolated(self) -> "Graph":
        """The same entries, with the nodes that have any numbered anew."""
        if self.num_linked == self.num_nodes:
            return self
        before = to_ptr((linked := self.degree > 0).long())
        (nodes,) = linked.nonzero(as_tuple=True)
        rows = nodes if self.shares is None else linked[self.own].nonzero()[:, 0]
        rowptr = torch.cat([self.rowptr.index_select(0, rows), self.rowptr[-1:]])
        col = before.int().index_select(0, self.col)
        degree = self.degree.index_select(0, nodes)
        core = replace(self, rowptr=rowptr, col=col, degree=degree, exact_weight=None)
        core.cache["squares"] = self.cache.get("squares")
        if self.shares is not None:
            core.first = int(before[self.first])
            core.shares = before[[0, *accumulate(self.shares)]].diff().tolist()
        return core

    def on_host(self) -> "Graph":
        """For serial work. A lone graph leaves a GPU that has a host, in one copy."""
        if self.ops.host is None or self.ptr is not None:
            return self
        weights = [] if self.weight is None else [self.weight]
        arrays = [self.rowptr, self.degree, self.col, *weights]
        rowptr, degree, col, *weight = (
            torch.cat(arrays).cpu().split([v.shape[0] for v in arrays])
        )
        moved = Adjacency(
            rowptr,
            col.int(),
            weight[0] if weight else None,
            degree,
            self.total,
            self.unit,
        )
        return bind(self.ops.host, moved)

    def solve(
        self,
        tasks: Sequence[Task],
        start: Tensor | None = None,
        size: Tensor | None = None,
    ) -> Solved:
        """`Ops.solve`, on the host if that serves. Only the labels come back."""
        there = self.on_host()
        start, size = (None if v is None else v.to(there.device) for v in (start, size))
        labels, summary = there.ops.solve(there, tasks, start, size)
        return Solved(labels.to(self.device), summary)

    def merge(self, size: Tensor, goal: Goal) -> Merges:
        """`Ops.merge`, likewise."""
        there = self.on_host()
        merges = there.ops.merge(there, size.to(there.device), goal)
        return Merges(*(v.to(self.device) for v in merges))

    def bare(self) -> "Graph":
        """For keeping: without scratch, and without the weights the caller may own."""
        return replace(self, exact_weight=None, negative=None)

    def whole(self) -> "Graph":
        """With all of its rows. Only a shard lacks some."""
        return self if self.shares is None else bind(self.ops, self.ops.whole(self))


def bind(ops: Ops, arrays: Adjacency) -> Graph:
    graph = Graph.__new__(Graph)  # shares the arrays and all that is derived from them
    vars(graph).update(vars(arrays), ops=ops.serving(arrays))
    return graph


def make_graph(
    ops: Ops,
    rowptr: Tensor,
    col: Tensor,
    exact: Tensor | None,
    ptr: Tensor | None = None,
) -> Graph:
    """Wraps what `Ops.coalesce` returned. `ptr` makes it a batch."""
    entries, smallest, largest = col.shape[0], 0.0, 0.0
    if exact is not None and entries:
        smallest, largest = torch.stack(exact.aminmax()).tolist()
    if exact is None or smallest == largest:
        arrays = Adjacency(rowptr, col, None, rowptr.diff(), entries, ptr=ptr)
        arrays.cache["largest"] = largest or 1.0
        return bind(ops, arrays)
    if ptr is None:
        weight, degree, squares = ops.fixed_point(
            rowptr, exact, largest, room_for(entries)
        )
    else:
        weight = weights_by_graph(exact, rowptr[ptr])
        degree, squares = row_sums(rowptr, weight), None
    total = int(degree.sum(dtype=None if ptr is None else torch.float64))
    arrays = Adjacency(
        rowptr, col, weight, degree, total, total / entries, 0, exact, ptr=ptr
    )
    arrays.cache |= {"squares": squares, "largest": largest}
    return bind(ops, arrays)
