"""Keeping a caller's reduced precision out of a run, whose labels it would change."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch


@contextmanager
def _setting(owner: Any, name: str, value: str) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


class _Products:
    """torch's older switch for TF32 and bfloat16 in float32 matrix products."""

    precision = property(
        lambda _: torch.get_float32_matmul_precision(),
        lambda _, value: torch.set_float32_matmul_precision(value),
    )


@contextmanager
def full_precision(device_type: str) -> Iterator[None]:
    try:
        products = _setting(_Products(), "precision", "highest")
        reduced = torch.get_float32_matmul_precision() != "highest"
    except RuntimeError:  # the caller used the newer switch, which must not be mixed
        backend: Any = (
            torch.backends.cuda if device_type == "cuda" else torch.backends.mkldnn
        )
        products, reduced = _setting(backend.matmul, "fp32_precision", "ieee"), True
    with (
        torch.autocast(device_type, enabled=False),
        products if reduced else nullcontext(),
    ):
        yield
