"""The embedding that users read, which is what `RaftGPEncoder` gives."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from .._algorithms.embedding.gcn import widths
from .._base.clock import Clock
from .._base.options import Options
from .._base.precision import full_precision
from ..ops.graph import Graph


@lru_cache(maxsize=8)
def _encoder(
    dims: tuple[int, ...] | None,
    method: str,
    variant: str,
    seed: int,
    device: torch.device,
) -> Any:
    # PyG takes seconds to import, and labels need none of it.
    from ..nn import RaftGPEncoder

    with torch.device("cpu"), torch.inference_mode(False):
        return RaftGPEncoder(dims, method=method, variant=variant, seed=seed).to(
            device, torch.float32
        )


def encode(graph: Graph, options: Options, clock: Clock | None = None) -> Tensor:
    """For the paper's method, all graphs of a batch must have the same widths."""
    largest = graph.num_nodes if graph.ptr is None else int(graph.ptr.diff().max())
    dims = widths(options, largest) if options.method == "paper" else options.dims
    encoder = _encoder(
        dims and tuple(dims),
        options.method,
        options.variant,
        options.seed,
        graph.device,
    )
    with full_precision(graph.device.type):
        if clock is None:
            return encoder(graph)
        with _timed(encoder.projection, graph, clock):
            return encoder(graph)


def _timed(projection: torch.nn.Module, graph: Graph, clock: Clock) -> Any:
    def finish(_: Any, arguments: Any, __: Any) -> None:
        if arguments[0] is graph:  # another thread may be running the same module
            clock.finish("features", graph.device)

    return projection.register_forward_hook(finish)
