"""A graph's arrays together with the backend that runs on them."""

from dataclasses import dataclass, field, replace

from torch import Tensor

from .._base.adjacency import Adjacency, make_adjacency
from .interface import Ops, work_of


@dataclass(eq=False)
class Graph(Adjacency):
    """What the steps work on. They call `ops`, and never ask which it is."""

    ops: Ops = field(kw_only=True)

    def contract(self, labels: Tensor, blocks: int) -> "Graph":
        return bind(self.ops, self.ops.contract(self, labels, blocks))

    def graphs(self, start: int, stop: int) -> "Graph":
        """Some consecutive graphs of a batch, as they would be alone."""
        ptr = self.bounds[start : stop + 1]
        first, end = ptr[[0, -1]].tolist()
        rowptr = self.rowptr[first : end + 1]
        entries = slice(*rowptr[[0, -1]].tolist())
        return make_graph(
            self.ops,
            rowptr - entries.start,
            self.col[entries] - first,
            None if self.exact_weight is None else self.exact_weight[entries],
            ptr - first if stop - start > 1 else None,
        )

    @property
    def is_small(self) -> bool:
        """Whether the backend's sequential Louvain is quicker here than its sweeps."""
        return (
            self.shares is None
            and self.num_nodes <= self.ops.small_nodes
            and work_of(self.num_nodes, self.num_entries) <= self.ops.small
        )

    def bare(self) -> "Graph":
        """For keeping: without scratch, and without the weights the caller may own."""
        return replace(self, exact_weight=None)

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
    return bind(ops, make_adjacency(rowptr, col, exact, ptr))
