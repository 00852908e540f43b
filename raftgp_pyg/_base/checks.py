"""Argument checks that the public functions share."""

import math
import numbers
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

TRIFLE = 2**28  # bytes that are not worth a check


def check_int(name: str, value: Any, low: int, high: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"Expected '{name}' to be an integer (got {value!r})")
    if int(value) < low or (high is not None and int(value) > high):
        bounds = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"Expected '{name}' to be {bounds} (got {value})")
    return int(value)


def check_real(name: str, value: Any, *, zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"Expected '{name}' to be a number (got {value!r})")
    if not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        sign = "non-negative" if zero else "positive"
        raise ValueError(f"Expected '{name}' to be {sign} and finite (got {value})")
    return float(value)


def check_seed(seed: Any) -> int:
    return check_int("seed", seed, 0, 2**64 - 1)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"Expected '{name}' to be one of {listed} (got {value!r})")


def check_integers(name: str, tensor: Tensor) -> None:
    if tensor.is_floating_point() or tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"Expected '{name}' to hold integers (got {tensor.dtype})")


def host_memory() -> float:
    """The machine's memory in bytes, or a lower limit on this process."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf
    if sys.platform != "win32":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        memory = memory if limit < 0 else min(memory, limit)
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def check_memory(needed: float, device: torch.device, what: str, advice: str) -> None:
    """Refuses work that cannot fit, before any of it is allocated."""
    if needed <= TRIFLE:
        return
    if device.type == "cuda":
        available = float(torch.cuda.get_device_properties(device).total_memory)
    else:
        available = host_memory()
    if needed > available:
        raise MemoryError(
            f"{what} needs about {needed / 1e9:,.1f} GB, and '{device}' has "
            f"{available / 1e9:,.1f} GB. {advice}"
        )
