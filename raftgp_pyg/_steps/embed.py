"""Embeddings by untrained GCN layers."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor

from .._base.hashing import derive_key
from .._base.options import Options
from ..ops.graph import Graph
from ..ops.interface import LEVELS, NARROW, Layer
from .project import structure_scale, structure_values

MAX_LAYERS = 16
SAMPLE = 1024  # nodes that a layer's statistics come from


def paper_dims(num_nodes: int) -> tuple[int, ...]:
    """The widths in the paper's Table I, from its nearest row by ratio."""
    if num_nodes < 2236:
        return 256, 128, 64
    if num_nodes < 7071:
        return 1024, 512, 256, 128
    return 4096, 2048, 1024, 512, 256


def frozen_weight(rows: int, cols: int, key: int, orthogonal: bool) -> Tensor:
    """A layer's weight, on the CPU. Glorot's uniform unless `orthogonal`."""
    generator = torch.Generator("cpu").manual_seed(key)
    weight = torch.empty(rows, cols, dtype=torch.float32, device="cpu")
    init = torch.nn.init.orthogonal_ if orthogonal else torch.nn.init.xavier_uniform_
    return init(weight, generator=generator)


def layer_key(seed: int, depth: int) -> int:
    return derive_key(seed, 1 + depth)


def gcn_scale(graph: Graph) -> Tensor:
    return (graph.strength + 1).rsqrt_()


def messages(
    graph: Graph, x: Tensor, weight: Tensor, nodes: Tensor | None = None
) -> Tensor:
    """The start of a paper layer, from the rows `x` of all nodes or of `nodes`."""
    scale = gcn_scale(graph)
    return (x @ weight).mul_((scale if nodes is None else scale[nodes])[:, None])


def aggregate(graph: Graph, h: Tensor, nodes: Tensor | None = None) -> Tensor:
    """The rest of a paper layer, from all nodes' `messages`."""
    out = graph.ops.propagate(graph, h, graph.value, gcn_scale(graph), True, nodes)
    return F.normalize(out.tanh_(), out=out)


def paper_weights(dims: Sequence[int], seed: int, device: torch.device) -> list[Tensor]:
    return [
        frozen_weight(rows, cols, layer_key(seed, depth), False).to(device)
        for depth, (rows, cols) in enumerate(pairwise(dims))
    ]


def paper_layers(graph: Graph, features: list[Tensor], weights: list[Tensor]) -> Tensor:
    """Takes its input out of `features`, so that it is freed once it is used."""
    x = features.pop()
    for weight in weights:
        x = messages(graph, x, weight)
        x = aggregate(graph, x)
    return x


@lru_cache(maxsize=256)
def _narrow_weight(
    rows: int, cols: int, key: int | None, device: torch.device
) -> Tensor:
    if key is None:
        return torch.eye(rows, dtype=torch.float32, device=device)
    return frozen_weight(rows, cols, key, True).to(device)


def narrow_spread(graph: Graph, variant: str) -> float:
    """A factor that makes the Gaussian rows use the range of 8 bits well."""
    mean_degree = max(graph.total / graph.unit / max(graph.num_nodes, 1), 1)
    return LEVELS / 4 * (mean_degree**0.5 if variant == "ncut" else 1)


def narrow_theta(graph: Graph, width: int, variant: str, seed: int) -> Tensor:
    scale = structure_scale(graph, variant) * narrow_spread(graph, variant)
    return graph.ops.random_rows(scale, range(width), derive_key(seed, 0), True)


def narrow_features(
    graph: Graph, theta: Tensor, variant: str, nodes: Tensor | None = None
) -> Tensor:
    """The projection with unit rows, as int8. Averaging keeps tanh about linear."""
    width, scale = theta.shape[1], _mean_scale(graph)
    layer = Layer(
        structure_values(graph, variant),
        scale,
        False,
        _narrow_weight(width, width, None, graph.device),
    )
    return graph.ops.layer(graph, theta, layer, scale.new_zeros(width), nodes)[0]


def _mean_scale(graph: Graph) -> Tensor:
    if "mean_scale" not in graph.cache:
        graph.cache["mean_scale"] = (graph.strength + 1).reciprocal_()
    return graph.cache["mean_scale"]


def _sample_by_degree(graph: Graph) -> Tensor:
    """Nodes at even steps through the total degree."""
    count = min(SAMPLE, graph.all_entries)
    ends = torch.linspace(
        0, graph.total * (1 - 2**-20), count, dtype=torch.float64, device=graph.device
    ).long()
    return torch.searchsorted(graph.degree.cumsum(0), ends, right=True, out_int32=True)


def _converged(agreement: list[float]) -> bool:
    """Judges by how much a row agrees with its neighbours' after each layer.

    Agreement rises in an S-curve as noise averages out. More layers at its top
    only blur small blocks into large ones.
    """
    if len(agreement) < 2:
        return False
    gains = [after - before for before, after in pairwise(agreement)]
    flattening = len(gains) > 2 and gains[-2] > 0.05 and gains[-1] < gains[-2] / 2
    return agreement[-1] > 0.65 or gains[-1] < 0.005 or flattening


def narrow_layer(graph: Graph, rows: int, cols: int, seed: int, depth: int) -> Layer:
    """A layer that averages over a node and its neighbours."""
    weight = _narrow_weight(rows, cols, layer_key(seed, depth), graph.device)
    return Layer(graph.value, _mean_scale(graph), True, weight)


def narrow_layers(
    graph: Graph, x: Tensor, dims: Sequence[int] | None, seed: int
) -> Iterator[tuple[Tensor, Tensor]]:
    """Runs the layers of `dims`, or 16-column ones until they have converged.

    Each layer's output is centred, or all rows would drift toward one. Yields each
    layer's rows and what was taken from them.
    """
    agreement: list[float] = []
    sample = _sample_by_degree(graph)
    for depth, (rows, cols) in enumerate(pairwise(dims or [NARROW] * (MAX_LAYERS + 1))):
        layer = narrow_layer(graph, rows, cols, seed, depth)
        shift = layer.weight.new_zeros(cols)
        probe, length = graph.ops.layer(graph, x, layer, shift, sample)
        agreement.append(float(length.mean()) if graph.total else 1.0)
        if dims is None and _converged(agreement):
            return
        shift = probe.sum(0, dtype=torch.float32).div_(LEVELS * max(probe.shape[0], 1))
        x = graph.ops.layer(graph, x, layer, shift)[0]
        yield x, shift


def widths(options: Options, num_nodes: int) -> Sequence[int]:
    if options.dims is None and options.method == "paper":
        return paper_dims(num_nodes)
    return options.dims or (NARROW, NARROW)
