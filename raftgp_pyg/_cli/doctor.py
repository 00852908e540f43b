"""The report behind `raftgp doctor`."""

import platform
import time
from argparse import Namespace
from dataclasses import replace
from importlib import metadata

import torch

from .._version import __version__
from ..ops import get_ops, selfcheck
from ..ops.cpu import CpuOps
from ..ops.cuda import CudaOps
from ..ops.graph import Graph
from ..ops.interface import Ops
from ..ops.launch import Launcher
from .benchmark import benchmark

LARGE = "sweep", "contract", "components"  # these are compared on the timed graph too
PACKAGES = (
    "torch",
    "torch-geometric",
    "numpy",
    "scipy",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
)


def run(args: Namespace) -> None:
    if not doctor():
        raise RuntimeError("some native kernels are missing or wrong")
    if args.benchmark and not benchmark(_gpus()):
        raise RuntimeError("a GPU's labels are worse than the CPU's, or do not repeat")


def _gpus() -> list[torch.device]:
    return [torch.device("cuda", k) for k in range(torch.cuda.device_count())]


def doctor(timing_nodes: int = 20_000) -> bool:
    """Prints the report, and returns whether every native kernel works."""
    print(
        f"raftgp-pyg {__version__}, Python {platform.python_version()}, "
        f"{platform.platform()}"
    )
    print(", ".join(f"{name} {v}" for name in PACKAGES if (v := _version(name))))
    devices = _gpus()
    healthy = [check_device(d, timing_nodes) for d in (torch.device("cpu"), *devices)]
    if not devices:
        print(
            "\ncuda: no device (torch was built for CUDA "
            f"{torch.version.cuda or 'none'})"
        )
    return all(healthy)


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _describe(device: torch.device, ops: Ops) -> str:
    if isinstance(ops, CpuOps):
        threads = torch.get_num_threads() if ops.lib.has_threads() else "no OpenMP: 1"
        return f"{platform.machine()}, {ops.isa}, {threads} threads"
    card = torch.cuda.get_device_properties(device)
    return (
        f"{card.name}, sm_{card.major}{card.minor}, {card.total_memory / 1e9:.0f} GB, "
        f"CUDA {torch.version.cuda}"
    )


def check_device(device: torch.device, timing_nodes: int) -> bool:
    try:
        # Not `get_ops`: it would hide the kernels that work behind one that fails.
        ops = (
            CudaOps(Launcher(device))
            if device.type == "cuda"
            else get_ops("cpu", device)
        )
        print(f"\n{device}: {_describe(device, ops)}")
        healthy = check_kernels(ops, device, timing_nodes)
    except Exception as error:  # whatever went wrong is what the report is for
        print(f"\n{device}: {type(error).__name__}: {error}")
        healthy = False
    print(f"backend='auto' uses: {device.type if healthy else 'torch'}")
    return healthy


def check_kernels(ops: Ops, device: torch.device, timing_nodes: int) -> bool:
    wrong = selfcheck.mismatches(ops, device)
    graph = selfcheck.example(device, timing_nodes)
    print(f"  {'primitive':14}{'result':9}{ops.name + ' ms':>9}{'torch ms':>10}")
    for name, case in selfcheck.CASES.items():
        native, plain = (
            _milliseconds(case, g) for g in (replace(graph, ops=ops), graph)
        )
        # Twice, since a race may show only now and then.
        if name in LARGE and not all(
            selfcheck.agrees(case, ops, graph) for _ in range(2)
        ):
            wrong.append(name)
        verdict = "DIFFERS" if name in wrong else "ok"
        print(f"  {name:14}{verdict:9}{native:9.1f}{plain:10.1f}")
    print(
        f"  Times are for {graph.num_nodes:,} nodes and {graph.num_entries // 2:,} "
        "edges, set-up included."
    )
    return not wrong


def _milliseconds(case: selfcheck.Case, graph: Graph) -> float:
    times = []
    for _ in range(2):
        start = time.perf_counter()
        case(graph)[-1].cpu()  # waits for the device
        times.append(time.perf_counter() - start)
    return 1000 * min(times)
