"""Message passing on the package's kernels, which the modules share."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch_geometric import EdgeIndex
from torch_geometric.nn import MessagePassing

from .._input.edges import build_graph
from .._input.forms import read_adjacency
from ..ops.graph import Graph
from ..ops.reference import TorchOps


class Matrix(NamedTuple):
    """The symmetric matrix `value + loop * I` on the edges of `graph`."""

    graph: Graph
    value: Tensor | None
    loop: bool


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: Matrix) -> Tensor:
        ctx.matrix = graph, value, loop = matrix
        # The kernels are float32; only the torch version keeps double precision.
        ops, dtype = (
            (TorchOps(), x.dtype)
            if x.dtype == torch.float64
            else (graph.ops, torch.float32)
        )
        rows = x.to(dtype).contiguous()
        value = None if value is None else value.to(dtype)
        return ops.propagate(graph, rows, value, rows.new_ones(len(x)), loop).to(
            x.dtype
        )

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _Product.apply(grad, ctx.matrix), None


class FusedPassing(MessagePassing):
    SUPPORTS_FUSED_EDGE_INDEX = True

    def __init__(self) -> None:
        super().__init__(aggr="add")
        self.explain = False  # edge masks refer to the edges before coalescing

    def _multiply(self, matrix: Matrix, x: Tensor) -> Tensor:
        graph = matrix.graph
        if "edge_index" not in graph.cache:  # sorted by target, so that PyG fuses
            index, n = torch.stack([graph.col, graph.row()]), graph.num_nodes
            graph.cache["edge_index"] = EdgeIndex(
                index, sparse_size=(n, n), sort_order="col"
            )
        # propagate_type: (x: Tensor, matrix: Any)
        return self.propagate(graph.cache["edge_index"], x=x, matrix=matrix)

    def message_and_aggregate(self, edge_index: Any, x: Tensor, matrix: Any) -> Tensor:
        return _Product.apply(x, matrix)


def graph_of(
    edge_index: Any,
    edge_weight: Tensor | None,
    num_nodes: int | None,
    x: Tensor | None,
    width: int,
) -> Graph:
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
    return build_graph(edges, edges.row.device)
