"""Builds the CPU kernels and ships the CUDA sources. Metadata is in pyproject.toml."""

import sys
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import CCompilerError

FLAGS = [
    "-std=c++17",
    "-O3",
    "-g0",
    "-fvisibility=hidden",
    "-ffp-contract=off",  # every instruction set rounds alike
    "-fno-math-errno",
    "-fno-trapping-math",
]


class BuildKernels(build_ext):
    """Builds a plain shared library, tied to neither a Python nor a torch version."""

    def get_ext_filename(self, fullname):
        return str(Path(*fullname.split("."))) + ".so"

    def get_export_symbols(self, ext):
        return []

    def build_extension(self, ext):
        try:
            ext.extra_compile_args = [*FLAGS, "-fopenmp"]
            ext.extra_link_args = ["-fopenmp"]
            super().build_extension(ext)
        except CCompilerError:
            print("raftgp-pyg: trying again without OpenMP", file=sys.stderr)
            ext.extra_compile_args = [*FLAGS, "-fopenmp-simd"]
            ext.extra_link_args = []
            super().build_extension(ext)


class ShipCudaSources(build_py):
    def run(self):
        super().run()
        kernels = Path(self.build_lib, "raftgp_pyg/ops/kernels")
        for folder in "common", "cuda":
            self.copy_tree(f"csrc/{folder}", str(kernels / folder))


class AnyPythonWheel(bdist_wheel):
    def get_tag(self):
        return "py3", "none", super().get_tag()[2]


setup(
    ext_modules=[
        Extension(
            "raftgp_pyg.ops.libraftgp",
            sources=sorted(glob("csrc/cpu/*.cpp")),
            depends=sorted(glob("csrc/*/*.h")),
            language="c++",
            optional=True,  # without a compiler, the torch versions run
        )
    ],
    cmdclass={
        "build_ext": BuildKernels,
        "build_py": ShipCudaSources,
        "bdist_wheel": AnyPythonWheel,
    },
)
