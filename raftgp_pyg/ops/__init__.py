"""The heavy primitives, one signature each, and the choice of backend. Internal."""

import copy
import warnings
from functools import cache

import torch

from .._base.choices import BACKENDS
from . import cpu  # now, so that it sees every later fork
from .interface import Ops
from .reference import TorchOps

__all__ = ["Graph", "Ops", "get_ops"]

_TORCH = TorchOps()


@cache
def _load(device: torch.device) -> Ops | str:
    """The native backend of a device, or why there is none."""
    if device.type == "cuda":
        from .checked_cuda import load

        return load(device)
    try:
        return cpu.CpuOps()
    except OSError as error:
        return f"reinstall with a C++ compiler at hand ({error})"


@cache
def _with_host(ops: Ops) -> Ops:
    """One warp is many times slower than one core, so serial work goes to that."""
    ops, host = copy.copy(ops), _load(torch.device("cpu"))
    ops.host = host if isinstance(host, Ops) else None
    return ops


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def get_ops(backend: str, device: torch.device) -> Ops:
    kind = device.type
    if backend == "torch" or (backend == "auto" and kind not in BACKENDS):
        return _TORCH
    if backend not in ("auto", kind):
        raise ValueError(
            f"Expected the data or 'device' to be on {backend} for "
            f"backend={backend!r} (got device '{device}')"
        )
    loaded = _load(device)
    if not isinstance(loaded, str):
        return _with_host(loaded) if backend == "auto" and kind == "cuda" else loaded
    message = f"The native {kind.upper()} kernels are not available: {loaded}"
    if backend != "auto":
        raise RuntimeError(message)
    way_out = "; device='cpu' is likely faster" * (kind == "cuda")
    _warn_once(f"{message}. Running the slower torch versions{way_out}")
    return _TORCH


def has_kernels(device: torch.device) -> bool:
    return isinstance(_load(device), Ops)
