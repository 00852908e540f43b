"""Timing, tables, and the graphs that several suites use."""

import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import networkit
import numpy as np
import torch
from torch_geometric.data import Data
from torch_geometric.utils import to_undirected

from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import evaluate
from raftgp_pyg.sbm import graph_challenge

DOCS = Path(__file__).parent.parent / "docs"


@dataclass
class Setting:
    device: torch.device
    threads: int
    data: Path | None
    paper_nodes: int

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


def race(runs, repeats=3):
    """For each run, its best time and its results. Runs take turns, so that a busy
    spell on the machine hits all of them."""
    times, results = {name: [] for name in runs}, {name: [] for name in runs}
    for _ in range(repeats):
        for name, run in runs.items():
            start = time.perf_counter()
            results[name].append(run())
            times[name].append(time.perf_counter() - start)
    return {name: min(values) for name, values in times.items()}, results


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def ari(data, labels):
    return evaluate(data.y, labels)["ari"]


generated = lru_cache(maxsize=1)(graph_challenge)


def one_direction(data):
    once = data.edge_index[0] < data.edge_index[1]
    return data.edge_index[:, once], data.edge_weight[
        once
    ] if "edge_weight" in data else None


def shuffled(data):
    index = one_direction(data)[0]
    return index[
        :, torch.randperm(index.shape[1], generator=torch.Generator().manual_seed(0))
    ]


def from_edges(index, y, n):
    return Data(edge_index=to_undirected(index, num_nodes=n), y=y, num_nodes=n)


def load_npz(path):
    arrays = {key: torch.as_tensor(value) for key, value in np.load(path).items()}
    index, n = arrays["edge_index"].long(), int(arrays["num_nodes"])
    index, weight = to_undirected(index, arrays.get("edge_weight"), n)
    return Data(edge_index=index, edge_weight=weight, y=arrays.get("y"), num_nodes=n)


def read_tsv(path):
    return torch.from_numpy(np.loadtxt(path, dtype=np.int64)[:, :2].T - 1)


def read_truth(path):
    node, block = read_tsv(path)
    return block[node.argsort()]


def official_stream(setting, name):
    """The ten stages and the truth; nothing where the data is absent."""
    folder = f"graph-challenge/{name}"
    for truth in setting.files(f"{folder}/*truePartition.tsv"):
        paths = [setting.files(f"{folder}/*_{k}.tsv")[0] for k in range(1, 11)]
        yield [read_tsv(path) for path in paths], read_truth(truth)


def official_graphs(setting):
    for n in 500, 1000, 5000:
        for path in setting.files(f"graph-challenge/static/*_{n}_nodes.tsv"):
            truth = read_truth(path.with_name(f"{path.stem}_truePartition.tsv"))
            yield from_edges(read_tsv(path), truth, n)
    for stages, truth in official_stream(setting, "emerging-20000"):
        yield from_edges(torch.cat(stages, 1), truth, 20000)
