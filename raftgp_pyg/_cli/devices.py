"""Where the command computes, when the user has not said."""

import os
from typing import Any

import torch
import torch.distributed as dist

from ..ops import has_kernels
from ..ops.collective import Ranks

# With fewer edges, a few CPU cores are done before a GPU has started up.
GPU_FROM = 2_000_000


def faster_device(backend: str, edges: int, index: int = 0) -> str:
    """Without its kernels, a GPU is far slower than the C++."""
    if backend in ("cpu", "cuda"):
        return backend
    usable = edges >= GPU_FROM and index < torch.cuda.device_count()
    return "cuda" if usable and has_kernels(torch.device("cuda", index)) else "cpu"


def shared_device(
    ranks: Ranks, device: str | None, backend: str, edges: int
) -> tuple[str, Any]:
    """A kind of device that suits every rank, and the process group for it."""
    index, count = int(os.environ["LOCAL_RANK"]), torch.cuda.device_count()
    edges = sum(ranks.gather_objects(edges))

    def choose() -> str:
        own = (
            torch.device(device).type
            if device
            else faster_device(backend, edges, index)
        )
        if own == "cuda" and index >= count:
            raise ValueError(
                f"Expected a GPU for each rank (got {count} for local rank {index}); "
                "start fewer ranks, or use --device cpu"
            )
        return own

    if set(ranks.gather_objects(ranks.all_or_none(choose))) != {"cuda"}:
        return "cpu", None
    torch.cuda.set_device(index)
    return "cuda", dist.new_group(backend="nccl")
