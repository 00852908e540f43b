"""Compiling the CUDA sources with CuPy, and launching them on torch's memory."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

THREADS = 256
TICKET_WORDS = 32  # of `Tickets` in csrc/cuda/tickets.cuh
MAX_BLOCKS = 2**31 - 1
# Without fused multiply-adds, move scores equal the other backends' bit for bit.
OPTIONS = ("-std=c++17", "--fmad=false")

Argument = Tensor | int | float | None


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def by_type(rows: Tensor) -> tuple[Tensor | None, Tensor | None]:
    """Kernels have one parameter for float rows and one for int8 rows."""
    return (None, rows) if rows.dtype == torch.int8 else (rows, None)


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
        self._index = device.index
        self._kernels: dict[str, Any] = {}
        self._streams: dict[int, Any] = {}

    def __call__(self, name: str, blocks: int, *arguments: Argument) -> None:
        if blocks > MAX_BLOCKS:
            raise ValueError(
                f"Expected '{name}' to need at most {MAX_BLOCKS:,} blocks (got "
                f"{blocks:,})"
            )
        if blocks > 0:
            self.launch(name, blocks, self.pack(arguments))

    def each(self, name: str, count: int, *arguments: Argument) -> None:
        """A thread for each of `count` things."""
        self(name, ceil_div(count, THREADS), *arguments)

    def pack(self, arguments: tuple[Argument, ...]) -> tuple[int | float, ...]:
        """CuPy passes an int as eight bytes, so an address serves as a pointer."""
        packed: list[int | float] = []
        for value in arguments:
            if value is None or isinstance(value, (int, float)):
                packed.append(0 if value is None else +value)  # a bool becomes an int
            elif value.device == self.device and value.is_contiguous():
                packed.append(value.data_ptr())
            else:
                raise ValueError(
                    f"Expected a contiguous tensor on '{self.device}' (got strides "
                    f"{value.stride()} on '{value.device}')"
                )
        return tuple(packed)

    def describe(self) -> str:
        """All but the sources that the kernels' behaviour could depend on."""
        import cupy

        card = torch.cuda.get_device_properties(self.device)
        versions = cupy.cuda.runtime.driverGetVersion(), cupy.cuda.nvrtc.getVersion()
        return f"{card.name} {card.major}.{card.minor} {cupy.__version__} {versions}"

    def compile(self) -> None:
        import cupy

        # torch's guard restores the caller's device, and CuPy follows the runtime's.
        with torch.cuda.device(self.device), cupy.cuda.Device(self._index):
            module = cupy.RawModule(code=(code := source()), options=OPTIONS)
            names = re.findall(r"KERNEL (\w+)\(", code)
            self._kernels = {name: module.get_function(name) for name in names}

    def launch(
        self, name: str, blocks: int, arguments: tuple[int | float, ...]
    ) -> None:
        if not self._kernels:
            self.compile()
        with torch.cuda.device(self._index):
            handle = torch.cuda.current_stream(self._index).cuda_stream
            if handle not in self._streams:
                import cupy

                self._streams[handle] = cupy.cuda.Stream.from_external(_Stream(handle))
            with self._streams[handle]:
                self._kernels[name]((blocks,), (THREADS,), arguments)
