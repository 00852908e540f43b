"""The projection and its layers as one module."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .._base.checks import check_choice
from .._base.options import METHODS, check_dims
from .._steps.embed import layer_key, paper_dims
from ..ops.interface import NARROW
from ._conv import FrozenGCNConv
from ._passing import graph_of
from ._projection import RandomProjection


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
        default = (NARROW,) * 5 if self.refined else paper_dims(0)
        self.dims = default if dims is None else check_dims(dims)
        self.projection = RandomProjection(self.dims[0], variant=variant, seed=seed)
        self.convs = torch.nn.ModuleList(
            FrozenGCNConv(
                *widths,
                normalization="rw" if self.refined else "sym",
                orthogonal=self.refined,
                seed=layer_key(int(seed), depth),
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
        graph = graph_of(edge_index, edge_weight, num_nodes, x, self.dims[0])
        if x is None:
            x = self.projection(graph)
            x = F.normalize(x) if self.refined else x
            x = x.to(next(self.convs.buffers(), x).dtype)
        for conv in self.convs:
            x = conv(x, graph)
            if self.refined:
                x = x - (graph.degree / max(graph.total, 1)).to(x.dtype) @ x
        return x
