"""Multiplying rows by a sparse matrix on a graph's edges, with gradients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.interface import Ops
from ...ops.reference import TorchOps

Kernel = Callable[[Tensor], Tensor]
Via = Callable[[Kernel, Tensor], Tensor]  # runs a kernel; a module does it through PyG


def directly(kernel: Kernel, x: Tensor) -> Tensor:
    return kernel(x)


def _as(x: Tensor, dtype: torch.dtype) -> Tensor:
    """Spares the call into torch where it would do nothing."""
    return x if x.dtype == dtype else x.to(dtype)


@dataclass
class Matrix:
    """`diag(scale) @ (value + loop * I)` on a graph, or its rows `nodes`."""

    graph: Graph
    value: Tensor | None
    scale: Tensor
    loop: bool
    nodes: Tensor | None = None

    def __call__(self, x: Tensor) -> Tensor:
        if x.requires_grad and torch.is_grad_enabled():
            return _Spmm.apply(x, self)
        if x.dtype == torch.float64:  # which only the torch version keeps
            return self._times(TorchOps(), x)
        return _as(self._times(self.graph.ops, _as(x, torch.float32)), x.dtype)

    def _times(self, ops: Ops, x: Tensor) -> Tensor:
        value = None if self.value is None else _as(self.value, x.dtype)
        rows = x if x.is_contiguous() else x.contiguous()
        scale = _as(self.scale, x.dtype)
        return ops.propagate(self.graph, rows, value, scale, self.loop, self.nodes)


class _Spmm(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: Matrix) -> Tensor:
        ctx.matrix = matrix
        return matrix(x.detach())

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        scale = ctx.matrix.scale
        symmetric = replace(ctx.matrix, scale=torch.ones_like(scale))
        return symmetric(grad * scale[:, None].to(grad.dtype)), None
