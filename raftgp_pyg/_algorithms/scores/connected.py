"""Whether blocks, or a graph's two sides, hang together."""

import torch
from torch import Tensor

from ...ops.graph import Graph, make_graph


def connected_parts(graph: Graph, labels: Tensor) -> tuple[Tensor, int]:
    """Splits each block into its connected parts, numbered by their lowest node."""
    return graph.ops.relabel(graph.ops.components(graph, labels), graph.num_nodes)


def is_bipartite(graph: Graph) -> bool:
    """In two copies of the graph whose edges cross over, no node reaches its copy."""
    n, ops = graph.num_nodes, graph.ops
    double = make_graph(
        ops, *ops.coalesce(graph.row().long(), graph.col.long() + n, None, 2 * n)
    )
    root = ops.components(double, torch.zeros_like(double.nodes()))
    return bool((root[:n] != root[n:]).all())
