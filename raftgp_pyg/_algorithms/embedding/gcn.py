"""The untrained GCN layer: neighbour sums, a frozen weight, tanh and unit rows."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.options import Options
from ...ops.common import NARROW, Layer, activate
from ...ops.graph import Graph
from .project import CHUNK
from .spmm import Matrix, Via, directly

PAPER_SIZES = 2236, 7071  # between the rows of Table I


def paper_dims(num_nodes: int) -> tuple[int, ...]:
    """The widths in the paper's Table I, from its nearest row by ratio."""
    if num_nodes < PAPER_SIZES[0]:
        return 256, 128, 64
    if num_nodes < PAPER_SIZES[1]:
        return 1024, 512, 256, 128
    return 4096, 2048, 1024, 512, 256


def widths(options: Options, num_nodes: int) -> Sequence[int]:
    if options.dims is None and options.method == "paper":
        return paper_dims(num_nodes)
    return options.dims or (NARROW, NARROW)


def frozen_weight(rows: int, cols: int, key: int, orthogonal: bool) -> Tensor:
    """A layer's weight, on the CPU. Glorot's uniform unless `orthogonal`."""
    generator = torch.Generator("cpu").manual_seed(key)
    weight = torch.empty(rows, cols, dtype=torch.float32, device="cpu")
    init = torch.nn.init.orthogonal_ if orthogonal else torch.nn.init.xavier_uniform_
    return init(weight, generator=generator)


def layer_key(seed: int, depth: int) -> int:
    return derive_key(seed, 1 + depth)


def paper_weights(dims: Sequence[int], seed: int, device: torch.device) -> list[Tensor]:
    return [
        frozen_weight(rows, cols, layer_key(seed, depth), False).to(device)
        for depth, (rows, cols) in enumerate(pairwise(dims))
    ]


def gcn_scale(graph: Graph, normalization: str) -> Tensor:
    """What multiplies a node's sum; with "sym", also what it sends."""
    if normalization not in graph.cache:
        size = graph.strength + 1
        graph.cache[normalization] = (
            size.rsqrt_() if normalization == "sym" else size.reciprocal_()
        )
    return graph.cache[normalization]


def gcn_matrix(graph: Graph, normalization: str, nodes: Tensor | None = None) -> Matrix:
    return Matrix(graph, graph.value, gcn_scale(graph, normalization), True, nodes)


def messages(
    graph: Graph,
    x: Tensor,
    weight: Tensor,
    normalization: str,
    nodes: Tensor | None = None,
) -> Tensor:
    """What nodes send, from the rows `x` of all nodes or of `nodes`."""
    h = x @ weight
    if normalization != "sym":
        return h
    scale = gcn_scale(graph, "sym")
    return h.mul_((scale if nodes is None else scale[nodes])[:, None].to(h.dtype))


@lru_cache(maxsize=16)
def no_shift(width: int, device: torch.device) -> Tensor:
    return torch.zeros(width, dtype=torch.float32, device=device)


def fused(
    graph: Graph, weight: Tensor, shift: Tensor, x: Tensor, nodes: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """An averaging layer in one kernel; see `Ops.layer`."""
    layer = Layer(graph.value, gcn_scale(graph, "rw"), True, weight)
    return graph.ops.layer(graph, x, layer, shift, nodes)


def gcn(
    graph: Graph, x: Tensor, weight: Tensor, normalization: str, via: Via = directly
) -> Tensor:
    plain = (
        not (x.requires_grad or weight.requires_grad)
        and x.dtype == weight.dtype == torch.float32
    )
    if (
        plain
        and via is directly
        and normalization == "rw"
        and weight.shape == (NARROW, NARROW)
        and weight.device == x.device
    ):
        shift = no_shift(NARROW, x.device)
        return fused(graph, weight.contiguous(), shift, x.contiguous())[0]
    h, matrix = (
        messages(graph, x, weight, normalization),
        gcn_matrix(graph, normalization),
    )
    if not plain or h.shape[1] <= CHUNK:
        return activate(via(matrix, h))
    for columns in h.split(CHUNK, 1):  # in place: the paper's widths fill the memory
        columns.copy_(via(matrix, columns))
    return activate(h)
