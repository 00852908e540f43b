"""The CUDA sources on the CPU: the real launcher, with its last call swapped."""

import ctypes
import hashlib
import platform
import re
import shutil
import struct
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest
import torch

from raftgp_pyg.ops.cuda import CudaOps
from raftgp_pyg.ops.launch import THREADS, Launcher, source

SANITIZE = ("-fsanitize=address", "-fno-omit-frame-pointer", "-g1")
COUNT_STEPS = ("-fsanitize-coverage=trace-pc", "-Wl,-Bsymbolic")
_FOLDER = tempfile.TemporaryDirectory()


def compile_library(inputs, flags):
    if (
        platform.system() != "Linux"
        or platform.machine() != "x86_64"
        or not shutil.which("g++")
    ):
        pytest.skip("needs g++ on x86-64 Linux")
    out = Path(
        _FOLDER.name, hashlib.sha1(repr((inputs, flags)).encode()).hexdigest() + ".so"
    )
    common = (
        "-std=c++17",
        "-O1",
        "-shared",
        "-fPIC",
        "-ffp-contract=off",
        "-fno-gnu-unique",
    )
    subprocess.run(["g++", *common, *flags, *map(str, inputs), "-o", out], check=True)
    return out


@cache
def build(code=None, flags=()):
    code = code or source()
    exports = "".join(
        f"EXPORT({name})\n" for name in re.findall(r"KERNEL (\w+)\(", code)
    )
    path = Path(_FOLDER.name, hashlib.sha1(code.encode()).hexdigest() + ".cpp")
    path.write_text(f"{code}\n{exports}")
    return compile_library(
        [path], ("-include", str(Path(__file__).with_name("shim.h")), *flags)
    )


class Emulator(Launcher):
    def __init__(self, library, seed=0):
        super().__init__(torch.device("cpu"))
        self.library, self.seed, self.launches = ctypes.CDLL(str(library)), seed, 0
        self.library.last_usage.restype = ctypes.POINTER(ctypes.c_uint64)
        self.usage = []  # of each launch: kernel, depth, busy lane steps, and all

    def __call__(self, name, blocks, *arguments):
        """Checks each argument against the kernel's own parameter list."""
        signature = self.library[f"signature_{name}"]
        signature.restype = ctypes.c_char_p
        for expected, argument in zip(
            signature().decode().split(), arguments, strict=True
        ):
            if isinstance(argument, torch.Tensor):
                kind = (
                    "b"
                    if argument.dtype == torch.bool
                    else "if"[argument.is_floating_point()]
                )
                assert expected == f"*{kind}{argument.element_size()}", name
            else:
                got = {int: "i8", float: "f8"}[type(*self.pack([argument]))]
                assert expected == got or (argument is None and expected[0] == "*"), (
                    name
                )
        super().__call__(name, blocks, *arguments)

    def describe(self):
        return f"emulator {self.library._name}"

    def compile(self):
        """The library is built already."""

    def launch(self, name, blocks, arguments):
        self.launches += 1
        layout = "".join("d" if type(v) is float else "q" for v in arguments)
        line = self.library[f"launch_{name}"](
            ctypes.c_int64(blocks),
            THREADS,
            struct.pack(layout, *arguments),
            self.seed * 100_003 + self.launches,
        )
        assert not line, f"{name}: not all threads reached line {line}"
        self.usage.append((name, *self.library.last_usage()[:3]))


def emulated(code=None, seed=0, host=None, flags=()):
    return CudaOps(Emulator(build(code, flags), seed), host)
