"""The random projection as a module."""

from typing import Any

import torch
from torch import Tensor

from .._algorithms.embedding.project import project
from .._base.checks import check_choice, check_int, check_seed
from .._base.choices import VARIANTS
from ._passing import FusedPassing, graph_of, uncompiled


class RandomProjection(FusedPassing):
    r"""The Gaussian random projection of a graph's structure,

    .. math::
        \mathbf{Y} = \mathbf{X} \mathbf{\Theta}, \quad
        \mathbf{\Theta}_{ir} \sim \mathcal{N}(0, 1 / L).

    :math:`\mathbf{\Theta}` is never stored: its rows follow from the seed, which is
    a buffer, and the node's place in its graph. Pass :obj:`batch` or :obj:`ptr`, and
    each graph of a batch gets the rows that it would get alone.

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

    @uncompiled
    def forward(
        self,
        edge_index: Any,
        edge_weight: Tensor | None = None,
        num_nodes: int | None = None,
        *,
        x: Tensor | None = None,
        batch: Tensor | None = None,
        ptr: Tensor | None = None,
    ) -> Tensor:
        graph = graph_of(
            edge_index, edge_weight, num_nodes, x, self.out_channels, batch, ptr
        )
        high, low = self.seed.tolist()
        return project(
            graph,
            self.out_channels,
            self.variant,
            high << 32 | low,
            x,
            via=self._via(graph),
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.out_channels}, variant={self.variant!r})"
