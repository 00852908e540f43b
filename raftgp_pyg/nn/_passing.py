"""Message passing on the package's kernels, which the modules share."""

from typing import Any

import torch
from torch import Tensor
from torch.fx import Proxy
from torch_geometric import EdgeIndex
from torch_geometric.nn import MessagePassing

from .._algorithms.embedding.spmm import Kernel, Via
from .._input.batch import ptr_from
from .._input.edges import build_graph
from .._input.forms import read_adjacency
from ..ops.graph import Graph


class FusedPassing(MessagePassing):
    SUPPORTS_FUSED_EDGE_INDEX = True

    def __init__(self) -> None:
        super().__init__(aggr="add")
        self.explain = False  # edge masks refer to the edges before coalescing

    def _via(self, graph: Graph) -> Via:
        """Runs kernels as `message_and_aggregate`, where hooks see them."""
        # The kernel holds the edges. This only has PyG take its fused path.
        if "edge_index" not in graph.cache:
            graph.cache["edge_index"] = EdgeIndex(
                graph.col.new_empty(2, 0),
                sparse_size=(graph.num_nodes,) * 2,
                sort_order="col",
            )

        def via(kernel: Kernel, x: Tensor) -> Tensor:
            # propagate_type: (x: Tensor, matrix: Any)
            return self.propagate(graph.cache["edge_index"], x=x, matrix=kernel)

        return via

    def message_and_aggregate(self, edge_index: Any, x: Tensor, matrix: Any) -> Tensor:
        return matrix(x)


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
    return build_graph(edges, edges.row.device, ptr=ptr_from(batch, ptr, edges))
