"""The random projection as a module."""

from typing import Any

import torch
from torch import Tensor

from .._base.checks import check_choice, check_int, check_seed
from .._base.options import VARIANTS
from .._steps.project import random_chunks, structure_scale, structure_values
from ._passing import FusedPassing, Matrix, graph_of


class RandomProjection(FusedPassing):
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
        graph = graph_of(edge_index, edge_weight, num_nodes, x, self.out_channels)
        value = structure_values(graph, self.variant)
        scale = structure_scale(graph, self.variant)
        matrix, factor = Matrix(graph, value, False), scale[:, None]
        if x is not None:
            factor = factor.to(x.dtype)
            return factor * self._multiply(matrix, factor * x)
        high, low = self.seed.tolist()
        out = scale.new_empty(graph.num_nodes, self.out_channels)
        for columns, theta in random_chunks(
            graph, scale, self.out_channels, high << 32 | low
        ):
            out[:, columns] = factor * self._multiply(matrix, theta)
        return out

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.out_channels}, variant={self.variant!r})"
