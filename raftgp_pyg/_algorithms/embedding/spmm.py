"""Multiplying rows by a sparse matrix on a graph's edges, with gradients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.reference import TorchOps

Kernel = Callable[[Tensor], Tensor]
Via = Callable[[Kernel, Tensor], Tensor]  # runs a kernel; a module does it through PyG


def directly(kernel: Kernel, x: Tensor) -> Tensor:
    return kernel(x)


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
        # The kernels are float32; only the torch version keeps double precision.
        double = x.dtype == torch.float64
        ops, dtype = (
            (TorchOps(), x.dtype) if double else (self.graph.ops, torch.float32)
        )
        value = None if self.value is None else self.value.to(dtype)
        rows, scale = x.to(dtype).contiguous(), self.scale.to(dtype)
        return ops.propagate(self.graph, rows, value, scale, self.loop, self.nodes).to(
            x.dtype
        )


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
