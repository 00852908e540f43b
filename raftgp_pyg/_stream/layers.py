"""Every layer's rows, kept so that a batch recomputes only those it affects."""

from typing import NamedTuple

import torch
from torch import Tensor

from .. import _embed
from .._graph import Graph
from .._options import Options
from .._pipeline import widths
from ..ops.base import as_float, derive_key, gaussian_rows, to_int8


class Layers(NamedTuple):
    """Stage 0 is what a node sends into the projection; the last is the embedding."""

    rows: list[Tensor]
    drift: Tensor  # [stages, N], how far a row has moved since it was last passed on
    shifts: list[Tensor]  # the default's centring, fixed until the next rebuild
    spread: float

    def embedding(self, nodes: Tensor | None = None) -> Tensor:
        last = self.rows[-1] if nodes is None else self.rows[-1][nodes]
        return as_float(last) if last.dtype == torch.int8 else last.clone()


def grown(tensor: Tensor, n: int, fill: float = 0, dim: int = 0) -> Tensor:
    """A copy with room for `n` nodes."""
    if tensor.shape[dim] == n:
        return tensor.clone()
    shape = list(tensor.shape)
    shape[dim] = n - shape[dim]
    return torch.cat([tensor, tensor.new_full(shape, fill)], dim)


class _Paper:
    """Keeps what each layer gathers: `gcn_scale * (input @ weight)`."""

    def __init__(self, graph: Graph, options: Options) -> None:
        self.graph, self.options = graph, options
        self.dims = widths(options, graph.num_nodes)
        self.weights = _embed.paper_weights(self.dims, options.seed, graph.device)

    def __call__(self, stage: int, before: Tensor, nodes: Tensor | None) -> Tensor:
        graph, own = self.graph, slice(None) if nodes is None else nodes
        if (
            stage == 0
        ):  # the Gaussian rows never change; the degree that scales them does
            return graph.strength[own, None].clone()
        if stage == 1:
            x = _embed.project(
                graph, self.dims[0], self.options.variant, self.options.seed, nodes
            )
        else:
            x = _embed.aggregate(graph, before, nodes)
        if stage == len(self.dims):
            return x
        return (x @ self.weights[stage - 1]).mul_(_embed.gcn_scale(graph)[own, None])


class _Narrow(NamedTuple):
    graph: Graph
    options: Options
    layers: Layers

    def __call__(self, stage: int, before: Tensor, nodes: Tensor | None) -> Tensor:
        graph, (variant, seed) = self.graph, (self.options.variant, self.options.seed)
        if stage == 0:
            scale = _embed.structure_scale(graph, variant) * self.layers.spread
            columns, key = range(self.layers.rows[0].shape[1]), derive_key(seed, 0)
            if nodes is None:
                return graph.ops.random_rows(scale, columns, key, True)
            return to_int8(gaussian_rows(nodes, columns, key).mul_(scale[nodes, None]))
        if stage == 1:
            return _embed.narrow_features(graph, before, variant, nodes)
        shift = self.layers.shifts[stage - 2]
        layer = _embed.narrow_layer(graph, before.shape[1], len(shift), seed, stage - 2)
        return graph.ops.layer(graph, before, layer, shift, nodes)[0]


def build_layers(graph: Graph, options: Options) -> Layers:
    shifts = []
    if options.method == "paper":
        compute, rows = _Paper(graph, options), [graph.strength[:, None]]
        for stage in range(1, len(compute.dims) + 1):
            rows.append(compute(stage, rows[-1], None))
    else:
        width = widths(options, graph.num_nodes)[0]
        rows = [_embed.narrow_theta(graph, width, options.variant, options.seed)]
        rows.append(_embed.narrow_features(graph, rows[0], options.variant))
        for x, shift in _embed.narrow_layers(
            graph, rows[1], options.dims, options.seed
        ):
            rows.append(x)
            shifts.append(shift)
    drift = graph.strength.new_zeros(len(rows), graph.num_nodes)
    return Layers(rows, drift, shifts, _embed.narrow_spread(graph, options.variant))


def _moved(old: Tensor, new: Tensor) -> Tensor:
    """How far each row moved, as a share of its length."""
    old, new = old.float(), new.float()
    return ((new - old).norm(dim=1) / new.norm(dim=1)).nan_to_num_(0, 1)


def _stages(graph: Graph, options: Options, old: Layers) -> "_Paper | _Narrow":
    return (
        _Paper(graph, options)
        if options.method == "paper"
        else _Narrow(graph, options, old)
    )


def _recompute_all(
    graph: Graph, old: Layers, options: Options, tolerance: float
) -> tuple[Layers, Tensor]:
    compute, rows = _stages(graph, options, old), list[Tensor]()
    for stage, previous in enumerate(old.rows):
        rows.append(compute(stage, rows[-1] if rows else previous, None))
    drift = old.drift.new_zeros(len(rows), graph.num_nodes)
    moved = grown(old.drift[-1], len(rows[-1])) + _moved(
        grown(old.rows[-1], len(rows[-1])), rows[-1]
    )
    drift[-1] = moved * (moved <= tolerance)
    return old._replace(rows=rows, drift=drift), graph.nodes()[moved > tolerance]


def update_layers(
    graph: Graph, old: Layers, touched: Tensor, options: Options, tolerance: float
) -> tuple[Layers, Tensor]:
    """Also returns the nodes whose embedding has moved by more than `tolerance`."""
    n, rows, nodes = graph.num_nodes, list[Tensor](), touched
    if len(touched) == 0:
        return old, touched
    if len(touched) > n / 4:  # cheaper than picking rows out
        return _recompute_all(graph, old, options, tolerance)
    compute, drift = _stages(graph, options, old), grown(old.drift, n, dim=1)
    for stage, previous in enumerate(old.rows):
        rows.append(grown(previous, n))
        at = nodes.long()
        new = compute(stage, rows[stage - 1], nodes)
        moved = drift[stage].index_select(0, at) + _moved(
            rows[stage].index_select(0, at), new
        )
        rows[stage].index_copy_(0, at, new)
        # A row is one of the many that a neighbour adds up, and so counts for less.
        last = stage + 1 == len(old.rows)
        over = moved > tolerance * (
            1 if last else graph.strength.index_select(0, at).sqrt_()
        )
        drift[stage].index_copy_(0, at, moved * ~over)
        changed = nodes[over]
        if len(changed) and not last:
            dirty = graph.col.new_zeros(n, dtype=torch.bool).index_fill_(0, at, True)
            dirty[graph.col[graph.entries_of(changed)[0]]] = True
            nodes = dirty.nonzero().view(-1).int()
    return old._replace(rows=rows, drift=drift), changed
