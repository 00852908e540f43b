"""Timing, tables, and the graphs that several suites use."""

import time
from dataclasses import dataclass
from pathlib import Path

import networkit
import numpy as np
import torch

from benchmarks.graphs import (
    load_npz,
    load_official,
    read_truth,
    read_tsv,
    stream_paths,
)
from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import evaluate

DOCS = Path(__file__).parent.parent / "docs"


@dataclass
class Setting:
    device: torch.device
    threads: int
    data: Path | None
    paper_nodes: int
    sweep_nodes: int

    def use_threads(self, threads):
        torch.set_num_threads(threads)
        networkit.setNumberOfThreads(threads)

    def ours(self, data, **options):
        """A run from `Data` to labels, validation included."""
        data = data.clone().to(self.device) if self.device.type != "cpu" else data
        return lambda: raftgp_partition(data, progress=False, **options).labels.cpu()

    def files(self, pattern):
        return sorted(self.data.glob(pattern)) if self.data else []

    def real_graphs(self, *names):
        for path in self.files("graphs/*.npz"):
            if not names or path.stem in names:
                yield path.stem, load_npz(path)


def time_in_turns(runs, repeats=3):
    """For each run, its best time and its results. Runs take turns, so that a busy
    spell on the machine hits all of them."""
    times, results = {name: [] for name in runs}, {name: [] for name in runs}
    for _ in range(repeats):
        for name, run in runs.items():
            start = time.perf_counter()
            results[name].append(run())
            times[name].append(time.perf_counter() - start)
    return {name: min(values) for name, values in times.items()}, results


def turns_for(data):
    """Short runs get more turns."""
    return 3 if data.num_edges > 10**6 else 5 if data.num_edges > 10**5 else 20


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def official_stream(setting, name):
    """The ten stages and the truth; nothing where the data is absent."""
    for folder in setting.files(f"graph-challenge/{name}"):
        stages, truth = stream_paths(folder)
        yield [read_tsv(path) for path in stages], read_truth(truth)


def official_graphs(setting):
    for root in setting.files("graph-challenge"):
        yield from (load_official(root, n) for n in (500, 1000, 5000, 20000))


def ari(data, labels):
    return evaluate(data.y, labels)["ari"]


def geomean(values):
    return float(np.exp(np.log(list(values)).mean()))
