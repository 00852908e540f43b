"""Compiling the CUDA sources with CuPy, and launching them on torch's memory."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

THREADS = 256
MAX_BLOCKS = 2**31 - 1
# Without fused multiply-adds, move scores equal the other backends' bit for bit.
OPTIONS = ("-std=c++17", "--fmad=false")

Argument = Tensor | int | float | None


def source() -> str:
    """All kernels as one unit. CuPy's disk cache is keyed by this text."""
    folder = Path(__file__).with_name("kernels")
    if not folder.is_dir():  # a checkout
        folder = Path(__file__).parents[2] / "csrc"
    seen: set[Path] = set()
    return "\n".join(_inlined(path, seen) for path in sorted(folder.glob("cuda/*.cu")))


def _inlined(path: Path, seen: set[Path]) -> str:
    """A file's text, with that of the headers which are not yet `seen`."""
    if (path := path.resolve()) in seen:
        return ""
    seen.add(path)
    text = path.read_text(encoding="utf-8").replace("#pragma once", "")
    return re.sub('#include "(.*)"', lambda m: _inlined(path.parent / m[1], seen), text)


class _Stream(NamedTuple):
    """The CUDA stream protocol, which older torch streams lack."""

    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.handle


class Launcher:
    """Launches on torch's current stream, the one its allocator orders reuse by."""

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self._module: Any = None
        self._kernels: dict[str, Any] = {}

    def __call__(self, name: str, blocks: int, *arguments: Argument) -> None:
        if blocks > MAX_BLOCKS:
            raise ValueError(
                f"Expected '{name}' to need at most {MAX_BLOCKS:,} blocks (got "
                f"{blocks:,})"
            )
        if blocks > 0:
            self.launch(name, (blocks,), (THREADS,), tuple(map(self._pack, arguments)))

    def _pack(self, argument: Argument) -> np.generic:
        """CuPy copies a NumPy scalar's bytes, so an address passes as a pointer."""
        if isinstance(argument, Tensor):
            if argument.device != self.device or not argument.is_contiguous():
                raise ValueError(
                    f"Expected a contiguous tensor on '{self.device}' (got strides "
                    f"{argument.stride()} on '{argument.device}')"
                )
            return np.uint64(argument.data_ptr())
        if argument is None:
            return np.uint64(0)
        return (
            np.float64(argument) if isinstance(argument, float) else np.int64(argument)
        )

    def launch(
        self,
        name: str,
        grid: tuple[int],
        block: tuple[int],
        arguments: tuple[np.generic, ...],
    ) -> None:
        import cupy

        stream = _Stream(torch.cuda.current_stream(self.device).cuda_stream)
        # torch's guard restores the caller's device, and CuPy follows the runtime's.
        with torch.cuda.device(self.device), cupy.cuda.Device(self.device.index):
            if self._module is None:
                self._module = cupy.RawModule(code=source(), options=OPTIONS)
            if name not in self._kernels:
                self._kernels[name] = self._module.get_function(name)
            with cupy.cuda.Stream.from_external(stream):
                self._kernels[name](grid, block, arguments)
