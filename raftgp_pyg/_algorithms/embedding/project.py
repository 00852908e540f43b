"""Features by a Gaussian random projection of the graph's structure."""

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ...ops.graph import Graph
from .spmm import Matrix, Via, directly

CHUNK = 256  # columns of the projection that exist at a time: memory against calls


def structure_scale(graph: Graph, variant: str) -> Tensor:
    """The projected matrix is `diag(scale) @ values @ diag(scale)`."""
    if variant == "ncut":
        return graph.strength.rsqrt().nan_to_num_(posinf=0)
    return torch.ones_like(graph.strength)


def structure_values(graph: Graph, variant: str) -> Tensor | None:
    if variant == "ncut":
        return graph.value
    expected = graph.strength[graph.row()].mul_(graph.strength[graph.col])
    if graph.ptr is None:
        expected.mul_(-graph.unit / max(graph.total, 1))
    else:
        expected.mul_((-graph.units / graph.totals).float()[graph.batch[graph.col]])
    return expected.add_(1 if graph.value is None else graph.value)


def random_rows(graph: Graph, scale: Tensor, columns: range, seed: int) -> Tensor:
    """Gaussian rows times `scale`. They follow from a node's place in its graph."""
    key = derive_key(seed, 0)
    if graph.ptr is None:
        return graph.ops.random_rows(scale, columns, key)
    rows = graph.ops.random_rows(
        scale.new_ones(int(graph.ptr.diff().max())), columns, key
    )
    return rows.index_select(0, graph.nodes() - graph.ptr[graph.batch]).mul_(
        scale[:, None]
    )


def project(
    graph: Graph,
    width: int,
    variant: str,
    seed: int,
    x: Tensor | None = None,
    nodes: Tensor | None = None,
    via: Via = directly,
) -> Tensor:
    """The structure's matrix times Gaussian rows, or `x`; all rows, or `nodes`."""
    scale = structure_scale(graph, variant)
    matrix = Matrix(graph, structure_values(graph, variant), scale, False, nodes)
    if x is not None:
        return via(matrix, x * scale[:, None].to(x.dtype))
    out = scale.new_empty(graph.num_nodes if nodes is None else len(nodes), width)
    for start in range(0, width, CHUNK):
        columns = range(start, min(start + CHUNK, width))
        theta = random_rows(graph, scale * width**-0.5, columns, seed)
        out[:, start : columns.stop] = via(matrix, theta)
    return out
