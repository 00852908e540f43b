"""The projection and its layers as one module."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .._algorithms.embedding.converge import converge
from .._algorithms.embedding.gcn import layer_key, paper_dims
from .._base.checks import check_choice
from .._base.choices import METHODS
from .._base.options import check_dims
from .._base.rows import centre
from ..ops.common import NARROW
from ._conv import FrozenGCNConv
from ._passing import graph_of, uncompiled
from ._projection import RandomProjection


class RaftGPEncoder(torch.nn.Module):
    """A :class:`RandomProjection` followed by :class:`FrozenGCNConv` layers.

    The embedding of :func:`raftgp_partition` is this module's output. Pass :obj:`batch`
    or :obj:`ptr`, and each graph of a batch gets the rows that it would get alone.

    Args:
        dims: The width of the projection, then of each layer. By default four
            layers of 16 repeat until the rows have converged; for :obj:`"paper"`,
            :obj:`[256, 128, 64]`.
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

    _converges = False  # a pickle that lacks it keeps its depth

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
        self._converges = self.refined and dims is None
        if self._converges:
            self.register_buffer("converges", torch.tensor(True))

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *rest: Any
    ) -> None:
        """A state without the flag is of four layers that ran once, and stays so."""
        key = f"{prefix}converges"
        if "converges" not in self._buffers:
            state_dict.pop(key, None)  # a copy; explicit widths always run once
        elif f"{prefix}projection.seed" in state_dict:
            self._converges = bool(state_dict.setdefault(key, torch.tensor(False)))
        super()._load_from_state_dict(state_dict, prefix, *rest)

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
            edge_index, edge_weight, num_nodes, x, self.dims[0], batch, ptr
        )
        if x is None:
            x = self.projection(graph)
            x = F.normalize(x) if self.refined else x
            x = x.to(next(self.convs.buffers(), x).dtype)
        if self._converges:
            layers = [partial(conv, edge_index=graph) for conv in self.convs]
            return converge(graph, x, layers)
        for conv in self.convs:
            x = conv(x, graph)
            x = centre(graph, x) if self.refined else x
        return x
