"""Peak memory, each case in a process of its own. Linux only."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch
from torch_geometric.data import Data

from benchmarks.graphs import generated
from raftgp_pyg import raftgp_partition
from raftgp_pyg.sbm import graph_challenge


def resident(field="VmRSS"):
    return 1024 * int(
        re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    )


def reset_peak():
    """Starts the peak anew, and returns the bytes in use."""
    Path("/proc/self/clear_refs").write_text("5")
    return resident()


def measure(path, method, threads):
    torch.set_num_threads(int(threads))
    data = Data(edge_index=torch.load(path))
    raftgp_partition(graph_challenge(100), method=method)  # loads the libraries
    before, peak, runs = reset_peak(), None, []
    for _ in range(3 if method == "refined" else 1):
        start = time.perf_counter()
        timings = raftgp_partition(data, method=method).timings
        runs.append({"total": time.perf_counter() - start} | timings)
        peak = peak or resident("VmHWM") - before
    print(json.dumps([peak, min(runs, key=lambda run: run["total"])]))


def memory(setting):
    from benchmarks.harness import table

    rows, first = [], None
    for n, method in (
        (200_000, "refined"),
        (200_000, "paper"),
        (10**6, "refined"),
        (2 * 10**6, "refined"),
    ):
        index = generated(n).edge_index
        with tempfile.NamedTemporaryFile() as file:
            torch.save(index, file.name)
            command = [
                sys.executable,
                "-m",
                __name__,
                file.name,
                method,
                str(setting.threads),
            ]
            peak, times = json.loads(subprocess.check_output(command))
        first, edges = first or peak, index.shape[1] // 2
        rows.append(
            [
                f"{n:,}",
                method,
                f"{peak / 1e6:,.0f}",
                f"{peak / first:.1f}",
                *(f"{1e9 * v / edges:,.0f}" for v in times.values()),
            ]
        )
    return table(
        [
            "nodes",
            "method",
            "peak beyond input, MB",
            "growth",
            "ns per edge",
            *list(times)[1:],
        ],
        rows,
    )


if __name__ == "__main__":
    measure(*sys.argv[1:])
