"""The untrained GCN layer as a module."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .._base.checks import check_choice, check_int, check_seed
from .._steps.embed import frozen_weight, gcn_scale
from ._passing import FusedPassing, Matrix, graph_of


class FrozenGCNConv(FusedPassing):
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
        weight = frozen_weight(in_channels, out_channels, check_seed(seed), orthogonal)
        self.register_buffer(
            "weight", weight.to(torch.get_default_device(), torch.get_default_dtype())
        )

    def forward(
        self, x: Tensor, edge_index: Any, edge_weight: Tensor | None = None
    ) -> Tensor:
        graph = graph_of(edge_index, edge_weight, None, x, self.in_channels)
        h = x @ self.weight
        scale = gcn_scale(graph)[:, None].to(h.dtype)
        matrix = Matrix(graph, graph.value, True)
        if self.normalization == "sym":
            return F.normalize(torch.tanh(scale * self._multiply(matrix, scale * h)))
        return F.normalize(torch.tanh(scale**2 * self._multiply(matrix, h)))
