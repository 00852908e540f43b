"""The untrained GCN layer as a module."""

from typing import Any

import torch
from torch import Tensor

from .._algorithms.embedding.gcn import frozen_weight, gcn
from .._base.checks import check_choice, check_int, check_seed
from .._input.forms import read_adjacency
from ._passing import FusedPassing, graph_of, uncompiled


class FrozenGCNConv(FusedPassing):
    r"""A GCN layer whose random weight is a buffer, never trained:

    .. math::
        \mathbf{Z} = \mathrm{normalize}(\tanh(\mathbf{\hat{D}}^{-1/2} \mathbf{\hat{A}}
        \mathbf{\hat{D}}^{-1/2} \mathbf{X} \mathbf{W})), \quad
        \mathbf{\hat{A}} = \mathbf{A} + \mathbf{I}.

    The graph is made undirected, and its weights are scaled to a mean of 1: with
    :obj:`batch` or :obj:`ptr`, those of each graph. Gradients reach :obj:`x`, but not
    the edge weights. For a bipartite edge type, :obj:`x` is a pair of the same width.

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
        weight = frozen_weight(in_channels, out_channels, check_seed(seed), orthogonal)
        self.register_buffer(
            "weight", weight.to(torch.get_default_device(), torch.get_default_dtype())
        )

    @uncompiled
    def forward(
        self,
        x: Tensor | tuple[Tensor, Tensor],
        edge_index: Any,
        edge_weight: Tensor | None = None,
        *,
        batch: Tensor | None = None,
        ptr: Tensor | None = None,
    ) -> Tensor:
        sources = 0
        if isinstance(x, tuple):  # a bipartite edge type: both sides form one graph
            sources, edge_index = len(x[0]), _join_sides(edge_index, *map(len, x))
            x = torch.cat(x)
        graph = graph_of(edge_index, edge_weight, None, x, self.in_channels, batch, ptr)
        out = gcn(graph, x, self.weight, self.normalization, self._via(graph))
        return out[sources:] if sources else out


def _join_sides(edge_index: Any, sources: int, targets: int) -> Tensor:
    if not isinstance(edge_index, Tensor) or edge_index.layout != torch.strided:
        raise TypeError(
            "Expected an 'edge_index' tensor between two kinds of node (got a sparse "
            "matrix)"
        )
    row, col, _, _ = read_adjacency(edge_index, None, max(sources, targets))
    if (row >= sources).any() or (col >= targets).any():
        raise ValueError(
            f"Expected 'edge_index' to lead from {sources} to {targets} nodes"
        )
    return torch.stack([row, col + sources])
