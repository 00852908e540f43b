"""Features by a Gaussian random projection of the graph's structure."""

from collections.abc import Iterator

import torch
from torch import Tensor

from .._base.hashing import derive_key
from ..ops.graph import Graph

CHUNK = 256  # columns of the projection that exist at a time


def structure_scale(graph: Graph, variant: str) -> Tensor:
    """The projected matrix is `diag(scale) @ values @ diag(scale)`."""
    if variant == "ncut":
        return graph.strength.rsqrt().nan_to_num_(posinf=0)
    return torch.ones_like(graph.strength)


def structure_values(graph: Graph, variant: str) -> Tensor | None:
    if variant == "ncut":
        return graph.value
    expected = graph.strength[graph.row()].mul_(graph.strength[graph.col])
    expected.mul_(-graph.unit / max(graph.total, 1))
    return expected.add_(1 if graph.value is None else graph.value)


def random_chunks(
    graph: Graph, scale: Tensor, width: int, seed: int
) -> Iterator[tuple[slice, Tensor]]:
    """The Gaussian matrix with its rows times `scale`, a few columns at a time."""
    for start in range(0, width, CHUNK):
        columns = range(start, min(start + CHUNK, width))
        theta = graph.ops.random_rows(scale * width**-0.5, columns, derive_key(seed, 0))
        yield slice(start, columns.stop), theta


def project(
    graph: Graph, width: int, variant: str, seed: int, nodes: Tensor | None = None
) -> Tensor:
    """The paper's features, for all nodes or for `nodes`."""
    value, scale = structure_values(graph, variant), structure_scale(graph, variant)
    out = scale.new_empty(graph.num_nodes if nodes is None else len(nodes), width)
    for columns, theta in random_chunks(graph, scale, width, seed):
        out[:, columns] = graph.ops.propagate(graph, theta, value, scale, False, nodes)
    return out
