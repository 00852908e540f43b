"""The CUDA sources compile, and the checks on them can fail."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import pytest
import torch
from emulator import SANITIZE, build, compile_library, emulated
from helpers import ROOT

from raftgp_pyg.ops import selfcheck
from raftgp_pyg.ops.launch import OPTIONS, source

ARCHITECTURES = [
    86,
    *(pytest.param(v, marks=pytest.mark.slow) for v in (75, 89, 90, 120)),
]
KERNELS = re.findall(r"KERNEL (\w+)\(", source())


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.mark.parametrize("arch", ARCHITECTURES)
def test_nvcc_compiles_without_spills(arch, tmp_path):
    require(shutil.which("nvcc"), "nvcc")
    (tmp_path / "all.cu").write_text(source())
    flags = (
        "-cubin",
        f"-arch=sm_{arch}",
        "-Xptxas=-v",
        "-Werror=all-warnings",
        "-ftz=true",
    )
    done = subprocess.run(
        ["nvcc", *OPTIONS, *flags, "all.cu"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    spills = re.findall(
        r"(\d+) bytes spill stores, (\d+) bytes spill loads", done.stderr
    )
    assert len(spills) >= len(KERNELS) and set(spills) == {("0", "0")}
    assert max(map(int, re.findall(r"(\d+) bytes smem", done.stderr))) <= 48 * 1024


@pytest.mark.parametrize("arch", ARCHITECTURES)
def test_nvrtc_compiles_with_the_launchers_options(arch):
    require(find_spec("cupy"), "CuPy")
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source(), "all.cu", [], [])
    # CuPy adds the last two.
    options = (
        *OPTIONS,
        f"-arch=sm_{arch}",
        "-ftz=true",
        "--device-as-default-execution-space",
    )
    try:
        nvrtc.compileProgram(program, options)
    finally:
        print(nvrtc.getProgramLog(program))
    assert all(f".text.{name}".encode() in nvrtc.getCUBIN(program) for name in KERNELS)


def mutate(old, new):
    assert source().count(old) == 1
    return source().replace(old, new)


@pytest.mark.slow
@pytest.mark.parametrize(
    "barrier",
    [
        "__syncthreads();  // every warp's part is written",
        "Team::sync();  // all products are written",
        "__syncthreads();  // the rows are sorted",
    ],
)
def test_a_missing_barrier_is_caught(barrier):
    ops = emulated(mutate(barrier, barrier.split(";", 1)[1]))
    try:
        assert selfcheck.mismatches(ops, torch.device("cpu"))
    except AssertionError as error:
        assert "not all threads reached" in str(error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (
            "__syncthreads();  // the sample is drawn",
            "if (threadIdx.x < 64) __syncthreads();",
        ),
        ("Row<float> sum{};", "Row<float> sum{}; if (team.rank() == 3) return;"),
    ],
    ids=["barrier", "shuffle"],
)
def test_partial_attendance_is_caught(old, new):
    with pytest.raises(AssertionError, match="not all threads reached"):
        selfcheck.mismatches(emulated(mutate(old, new)), torch.device("cpu"))


def run_sanitized(selection, **libraries):
    preload = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    env = os.environ | {name: str(path) for name, path in libraries.items()}
    env |= {
        "LD_PRELOAD": " ".join(preload),
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
    }
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qxs",
        "-p",
        "no:cacheprovider",
        "tests/ops/test_ops.py",
        "-k",
        selection,
    ]
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)


@pytest.mark.slow
def test_all_kernels_under_address_sanitizer():
    sources = sorted((ROOT / "csrc" / "cpu").glob("*.cpp"))
    with ThreadPoolExecutor() as pool:
        kernels = pool.submit(compile_library, sources, (*SANITIZE, "-fopenmp"))
        runs = [
            pool.submit(
                run_sanitized, "emulated", RAFTGP_TEST_EMULATOR=build(None, SANITIZE)
            )
        ]
        runs += [
            pool.submit(
                run_sanitized,
                "baseline or threads or outgrows",
                RAFTGP_TEST_KERNELS=kernels.result(),
            )
        ]
    for run in runs:
        assert run.result().returncode == 0, run.result().stdout + run.result().stderr


@pytest.mark.slow
def test_a_broken_bound_is_caught():
    library = build(
        mutate("if (k >= n * width) return;", "if (k > n * width) return;"), SANITIZE
    )
    done = run_sanitized("emulated and random_rows", RAFTGP_TEST_EMULATOR=library)
    assert "heap-buffer-overflow" in done.stderr and "random_rows" in done.stderr
