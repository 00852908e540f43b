"""The paper's layers, kept so that a batch recomputes only the rows it affects."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import vector_norm

from .._algorithms.embedding.gcn import gcn_matrix, messages, paper_weights, widths
from .._algorithms.embedding.project import project
from .._base.options import Options
from ..ops.common import activate
from ..ops.graph import Graph


class Layers(NamedTuple):
    """Stage 0 is what a node sends into the projection; the last is the embedding."""

    rows: list[Tensor]
    drift: Tensor  # [stages, N], how far a row has moved since it was last passed on


def grown(tensor: Tensor, n: int, fill: float = 0, dim: int = 0) -> Tensor:
    """A copy with room for `n` nodes."""
    if tensor.shape[dim] == n:
        return tensor.clone()
    shape = list(tensor.shape)
    shape[dim] = n - shape[dim]
    return torch.cat([tensor, tensor.new_full(shape, fill)], dim)


class _Stages:
    """Keeps what each layer gathers: its `messages`."""

    def __init__(self, graph: Graph, options: Options) -> None:
        self.graph, self.options = graph, options
        self.dims = widths(options, graph.num_nodes)
        self.weights = paper_weights(self.dims, options.seed, graph.device)

    def __call__(self, stage: int, before: Tensor, nodes: Tensor | None) -> Tensor:
        graph, own = self.graph, slice(None) if nodes is None else nodes
        if stage == 0:  # the Gaussian rows are fixed, but a degree scales them
            return graph.strength[own, None].clone()
        if stage == 1:
            x = project(
                graph,
                self.dims[0],
                self.options.variant,
                self.options.seed,
                nodes=nodes,
            )
        else:
            x = activate(gcn_matrix(graph, "sym", nodes)(before))
        if stage == len(self.dims):
            return x
        return messages(graph, x, self.weights[stage - 1], "sym", nodes)


def stage_widths(options: Options, num_nodes: int) -> list[int]:
    dims = widths(options, num_nodes)
    return [1, *dims[1:], dims[-1]]


def build_layers(graph: Graph, options: Options) -> Layers:
    compute, rows = _Stages(graph, options), [graph.strength[:, None]]
    for stage in range(1, len(compute.dims) + 1):
        rows.append(compute(stage, rows[-1], None))
    return Layers(rows, graph.strength.new_zeros(len(rows), graph.num_nodes))


def _moved(old: Tensor, new: Tensor) -> Tensor:
    """How far each row moved, as a share of its length."""
    return vector_norm(new - old, dim=1).div_(vector_norm(new, dim=1)).nan_to_num_(0, 1)


def _with_neighbours(graph: Graph, nodes: Tensor, sources: Tensor) -> Tensor:
    dirty = graph.col.new_zeros(graph.num_nodes, dtype=torch.bool).index_fill_(
        0, nodes, True
    )
    dirty[graph.col[graph.entries_of(sources)[0]]] = True
    return dirty.nonzero().view(-1)


def update_layers(
    graph: Graph, old: Layers, nodes: Tensor, options: Options, tolerance: float
) -> tuple[Layers, Tensor]:
    """Also returns the nodes whose embedding has moved by more than `tolerance`."""
    if len(nodes) == 0:
        return old, nodes
    compute = _Stages(graph, options)
    rows = [grown(v, graph.num_nodes) for v in old.rows]
    drift = grown(old.drift, graph.num_nodes, dim=1)
    # A row is one of the many that a neighbour adds up, and so counts for less.
    limits = graph.strength.sqrt().mul_(tolerance)
    for stage, (own, behind) in enumerate(zip(rows, drift)):
        new, last = compute(stage, rows[stage - 1], nodes.int()), own is rows[-1]
        moved = _moved(own.index_select(0, nodes), new).add_(behind.take(nodes))
        own.index_copy_(0, nodes, new)
        changed = nodes[moved > (tolerance if last else limits.take(nodes))]
        behind.scatter_(0, nodes, moved).index_fill_(0, changed, 0)
        if len(changed) and not last:
            nodes = _with_neighbours(graph, nodes, changed)
    return old._replace(rows=rows, drift=drift), changed
