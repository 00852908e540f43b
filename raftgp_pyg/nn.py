"""RaftGP's projection and layers as PyG modules, and a helper for pooling."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric import EdgeIndex
from torch_geometric.nn import MessagePassing

from . import _embed
from ._checks import check_choice, check_int, check_integers, check_seed
from ._graph import Graph
from ._input import build_graph, read_adjacency
from ._options import METHODS, VARIANTS, check_dims
from .ops import Ops
from .ops.base import NARROW

__all__ = ["FrozenGCNConv", "RaftGPEncoder", "RandomProjection", "batch_blocks"]


class _Matrix(NamedTuple):
    """The symmetric matrix `value + loop * I` on the edges of `graph`."""

    graph: Graph
    value: Tensor | None
    loop: bool


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: _Matrix) -> Tensor:
        ctx.matrix = graph, value, loop = matrix
        # The kernels are float32; only the torch version keeps double precision.
        ops, dtype = (
            (Ops(), x.dtype) if x.dtype == torch.float64 else (graph.ops, torch.float32)
        )
        rows = x.to(dtype).contiguous()
        value = None if value is None else value.to(dtype)
        return ops.propagate(graph, rows, value, rows.new_ones(len(x)), loop).to(
            x.dtype
        )

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _Product.apply(grad, ctx.matrix), None


class _FusedPassing(MessagePassing):
    SUPPORTS_FUSED_EDGE_INDEX = True

    def __init__(self) -> None:
        super().__init__(aggr="add")
        self.explain = False  # edge masks refer to the edges before coalescing

    def _multiply(self, matrix: _Matrix, x: Tensor) -> Tensor:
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


def _graph(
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


class RandomProjection(_FusedPassing):
    r"""The Gaussian random projection of a graph's structure,

    .. math::
        \mathbf{Y} = \mathbf{X} \mathbf{\Theta}, \quad
        \mathbf{\Theta}_{ir} \sim \mathcal{N}(0, 1 / L).

    :math:`\mathbf{\Theta}` is never stored: its rows follow from the seed, which is
    a buffer, and the node's id.

    Args:
        out_channels: The width :math:`L`.
        variant: :obj:`"ncut"` projects :math:`\mathbf{D}^{-1/2} \mathbf{A}
            \mathbf{D}^{-1/2}`, :obj:`"modularity"` the modularity matrix's entries
            on edges.
        seed: Fixes :math:`\mathbf{\Theta}`.

    Shapes:
        - **input:** edge indices :math:`(2, E)` or a sparse matrix, edge weights
          :math:`(E)` *(optional)*, and :obj:`x` :math:`(N, L)` to use in place of
          :math:`\mathbf{\Theta}` *(optional)*
        - **output:** :math:`(N, L)`
    """

    def __init__(
        self, out_channels: int, *, variant: str = "ncut", seed: int = 0
    ) -> None:
        super().__init__()
        check_choice("variant", variant, VARIANTS)
        self.out_channels = check_int("out_channels", out_channels, 1)
        self.variant = variant
        self.register_buffer("seed", torch.tensor(divmod(check_seed(seed), 2**32)))

    def forward(
        self,
        edge_index: Any,
        edge_weight: Tensor | None = None,
        num_nodes: int | None = None,
        *,
        x: Tensor | None = None,
    ) -> Tensor:
        graph = _graph(edge_index, edge_weight, num_nodes, x, self.out_channels)
        value = _embed.structure_values(graph, self.variant)
        scale = _embed.structure_scale(graph, self.variant)
        matrix, factor = _Matrix(graph, value, False), scale[:, None]
        if x is not None:
            factor = factor.to(x.dtype)
            return factor * self._multiply(matrix, factor * x)
        high, low = self.seed.tolist()
        out = scale.new_empty(graph.num_nodes, self.out_channels)
        for columns, theta in _embed.random_chunks(
            graph, scale, self.out_channels, high << 32 | low
        ):
            out[:, columns] = factor * self._multiply(matrix, theta)
        return out

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.out_channels}, variant={self.variant!r})"


class FrozenGCNConv(_FusedPassing):
    r"""A GCN layer whose random weight is a buffer, never trained:

    .. math::
        \mathbf{Z} = \mathrm{normalize}(\tanh(\mathbf{\hat{D}}^{-1/2} \mathbf{\hat{A}}
        \mathbf{\hat{D}}^{-1/2} \mathbf{X} \mathbf{W})), \quad
        \mathbf{\hat{A}} = \mathbf{A} + \mathbf{I}.

    The graph is made undirected, and its weights are scaled to a mean of 1.
    Gradients reach :obj:`x`, but not the edge weights.

    Args:
        in_channels: The input's width.
        out_channels: The output's width.
        normalization: :obj:`"sym"` as above, or :obj:`"rw"` for
            :math:`\mathbf{\hat{D}}^{-1} \mathbf{\hat{A}}`.
        orthogonal: Draws an orthogonal weight instead of Glorot's uniform one.
        seed: Fixes the weight.

    Shapes:
        - **input:** node features :math:`(N, F_{in})`, edge indices :math:`(2, E)`
          or a sparse matrix, edge weights :math:`(E)` *(optional)*
        - **output:** :math:`(N, F_{out})`
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        *,
        normalization: str = "sym",
        orthogonal: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__()
        check_choice("normalization", normalization, ("sym", "rw"))
        self.in_channels = check_int("in_channels", in_channels, 1)
        self.out_channels = check_int("out_channels", out_channels, 1)
        self.normalization = normalization
        weight = _embed.frozen_weight(
            in_channels, out_channels, check_seed(seed), orthogonal
        )
        self.register_buffer(
            "weight", weight.to(torch.get_default_device(), torch.get_default_dtype())
        )

    def forward(
        self, x: Tensor, edge_index: Any, edge_weight: Tensor | None = None
    ) -> Tensor:
        graph = _graph(edge_index, edge_weight, None, x, self.in_channels)
        h = x @ self.weight
        scale = _embed.gcn_scale(graph)[:, None].to(h.dtype)
        matrix = _Matrix(graph, graph.value, True)
        if self.normalization == "sym":
            return F.normalize(torch.tanh(scale * self._multiply(matrix, scale * h)))
        return F.normalize(torch.tanh(scale**2 * self._multiply(matrix, h)))


class RaftGPEncoder(torch.nn.Module):
    """A :class:`RandomProjection` followed by :class:`FrozenGCNConv` layers.

    It gives the embedding of :func:`raftgp_partition` for the same options: up to
    rounding for :obj:`"paper"`, and up to that function's 8-bit storage and sampled
    means for :obj:`"refined"`.

    Args:
        dims: The width of the projection, then of each layer. By default four
            layers of 16, or :obj:`[256, 128, 64]` for :obj:`"paper"`.
        method: :obj:`"refined"` uses orthogonal, averaging layers and centres each
            one's output. :obj:`"paper"` uses the paper's layers.
        variant: As for :class:`RandomProjection`.
        seed: Fixes the projection and the weights.

    Shapes:
        - **input:** edge indices :math:`(2, E)` or a sparse matrix, edge weights
          :math:`(E)` *(optional)*, and :obj:`x` :math:`(N, L)` to use in place of
          the projection *(optional)*
        - **output:** :math:`(N, d)`
    """

    def __init__(
        self,
        dims: Sequence[int] | None = None,
        *,
        method: str = "refined",
        variant: str = "ncut",
        seed: int = 0,
    ) -> None:
        super().__init__()
        check_choice("method", method, METHODS)
        self.refined = method == "refined"
        default = (NARROW,) * 5 if self.refined else _embed.paper_dims(0)
        self.dims = default if dims is None else check_dims(dims)
        self.projection = RandomProjection(self.dims[0], variant=variant, seed=seed)
        self.convs = torch.nn.ModuleList(
            FrozenGCNConv(
                *widths,
                normalization="rw" if self.refined else "sym",
                orthogonal=self.refined,
                seed=_embed.layer_key(int(seed), depth),
            )
            for depth, widths in enumerate(pairwise(self.dims))
        )

    def forward(
        self,
        edge_index: Any,
        edge_weight: Tensor | None = None,
        num_nodes: int | None = None,
        *,
        x: Tensor | None = None,
    ) -> Tensor:
        graph = _graph(edge_index, edge_weight, num_nodes, x, self.dims[0])
        if x is None:
            x = self.projection(graph)
            x = F.normalize(x) if self.refined else x
            x = x.to(next(self.convs.buffers(), x).dtype)
        for conv in self.convs:
            x = conv(x, graph)
            if self.refined:
                x = x - (graph.degree / max(graph.total, 1)).to(x.dtype) @ x
        return x


def batch_blocks(block: Tensor, batch: Tensor | None = None) -> Tensor:
    """Numbers per-graph blocks across a batch, for :func:`avg_pool` and its kin.

    A loader concatenates each graph's blocks unchanged, so pooling by them alone
    would merge block 0 of every graph.

    Args:
        block: Each node's block within its graph, of shape :obj:`[N]`.
        batch: Each node's graph, of shape :obj:`[N]`. :obj:`None` is one graph.
    """
    batch = torch.zeros_like(block) if batch is None else batch
    check_integers("block", block)
    check_integers("batch", batch)
    if block.dim() != 1 or block.shape != batch.shape:
        raise ValueError(
            "Expected 'block' and 'batch' to have the same shape [N] "
            f"(got {list(block.shape)} and {list(batch.shape)})"
        )
    ids, block = block.unique(return_inverse=True)
    return (batch.long() * len(ids) + block).unique(return_inverse=True)[1]
