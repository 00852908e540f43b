"""Message passing on the package's kernels, which the modules share."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.fx import Proxy
from torch.utils.weak import WeakTensorKeyDictionary
from torch_geometric import EdgeIndex
from torch_geometric.nn import MessagePassing

from .._algorithms.embedding.spmm import Kernel, Matrix, Via, directly
from .._input.batch import ptr_from
from .._input.edges import build_graph
from .._input.forms import read_adjacency
from ..ops.graph import Graph

_HOOKS = tuple(
    f"{step}_forward{when}_hooks"
    for step in ("propagate", "message", "aggregate")
    for when in ("", "_pre")
)
# For an `edge_index` that callers pass again: its version, and what it was coalesced
# to.
_SEEN = WeakTensorKeyDictionary()


class FusedPassing(MessagePassing):
    """Sums weighted neighbours in one kernel, or by :meth:`message` as usual.

    The usual way is taken if :obj:`fuse` is off, or a subclass has its own
    :meth:`message` or :meth:`aggregate`. Either sees the undirected graph without
    loops; a node's own row and the normalisation are applied around them.
    """

    SUPPORTS_FUSED_EDGE_INDEX = True

    def __init__(self) -> None:
        super().__init__(aggr="add")
        self.explain = False  # edge masks refer to the edges before coalescing
        kind, names = type(self), ("message", "aggregate")
        if kind.message_and_aggregate is FusedPassing.message_and_aggregate:
            self.fuse = all(getattr(kind, v) is getattr(FusedPassing, v) for v in names)

    def _via(self, graph: Graph) -> Via:
        """The edges are listed only for a hook or a subclass, which may read them."""
        hooks = (v for name, v in vars(self).items() if name.endswith(_HOOKS))
        own = type(self).__module__.startswith(f"{__package__}.")
        if self.fuse and own and not any(hooks):
            return directly
        edge_index = _listed(graph)

        def via(matrix: Kernel, x: Tensor) -> Tensor:
            assert isinstance(matrix, Matrix)
            value = (
                x.new_ones(graph.num_entries) if matrix.value is None else matrix.value
            )
            out = self.propagate(
                edge_index if self.fuse else edge_index.as_tensor(),
                x=x,
                edge_weight=value.to(x.dtype),
                matrix=replace(matrix, scale=torch.ones_like(matrix.scale), loop=False),
            )
            return (out + x if matrix.loop else out) * matrix.scale[:, None].to(x.dtype)

        return via

    def __init_subclass__(cls) -> None:
        # PyG would put a generated method, with other arguments, in its place.
        cls.propagate = cls.propagate  # type: ignore[method-assign]

    def propagate(
        self,
        edge_index: Any,
        x: Tensor,
        matrix: Any,
        size: Any = None,
        edge_weight: Tensor | None = None,
    ) -> Tensor:
        return super().propagate(
            edge_index, size, x=x, matrix=matrix, edge_weight=edge_weight
        )

    def message(self, x_j: Tensor, edge_weight: Tensor) -> Tensor:
        return edge_weight[:, None] * x_j

    def message_and_aggregate(self, edge_index: Any, x: Tensor, matrix: Any) -> Tensor:
        return matrix(x)


def _listed(graph: Graph) -> EdgeIndex:
    """Once for all layers, and for all calls with the same unweighted tensor."""
    if "edge_index" not in graph.cache:
        given, n = graph.cache.get("given"), graph.num_nodes
        key = None if given is None or given.is_inference() else (given._version, n)
        seen, index = _SEEN.get(given, (None, None)) if key else (None, None)
        if key is None or seen != key:
            ends = torch.stack([graph.col, graph.row()]).long()
            index = EdgeIndex(
                ends, sparse_size=(n, n), sort_order="col", is_undirected=True
            )
        if key is not None:
            _SEEN[given] = key, index
        graph.cache["edge_index"] = index
    return graph.cache["edge_index"]


# A graph's size after coalescing, and the encoder's depth, depend on the edges. So a
# compiled model calls these modules as they are, between its compiled parts.
uncompiled = torch.compiler.disable


def graph_of(
    edge_index: Any,
    edge_weight: Tensor | None,
    num_nodes: int | None,
    x: Tensor | None,
    width: int,
    batch: Tensor | None,
    ptr: Tensor | None,
) -> Graph:
    if any(isinstance(v, tuple | Proxy) for v in (edge_index, num_nodes, x)):
        raise TypeError(
            "Expected one kind of node: a projection has no rows for the ends of a "
            "bipartite edge type. Embed 'data.to_homogeneous()' before 'to_hetero'"
        )
    if x is not None:
        if x.dim() != 2 or x.shape[1] != width or num_nodes not in (None, len(x)):
            raise ValueError(
                f"Expected 'x' to have shape [{num_nodes or 'N'}, {width}] (got "
                f"{list(x.shape)})"
            )
        num_nodes = len(x)
    if isinstance(edge_index, Graph):  # the encoder builds it once for all layers
        return edge_index
    edges = read_adjacency(edge_index, edge_weight, num_nodes)
    if x is not None and x.device != edges.row.device:
        raise ValueError(
            f"Expected 'x' on the device of 'edge_index', '{edges.row.device}' (got "
            f"'{x.device}')"
        )
    graph = build_graph(edges, edges.row.device, ptr=ptr_from(batch, ptr, edges))
    if (
        type(edge_index) is Tensor
        and edge_index.layout == torch.strided
        and edge_weight is None
    ):
        graph.cache["given"] = edge_index
    return graph
