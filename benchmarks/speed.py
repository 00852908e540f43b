"""The default's speed: against the peers, over threads, and against the hardware."""

import ctypes
import random
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import torch
from torch_geometric.data import Data
from torch_geometric.transforms import AddLaplacianEigenvectorPE
from torch_geometric.utils import to_undirected

from raftgp_pyg import RaftGPTransform, _embed
from raftgp_pyg._input import build_graph, read_edges

from .harness import ari, generated, race, shuffled, table
from .peers import contenders, mean_score


def speed(setting):
    rows = []
    for n in 200_000, 1_000_000:
        data = generated(n)
        runs = contenders(setting, data, ["PLM"])
        runs["ours, shuffled one-way input"] = setting.ours(
            Data(edge_index=shuffled(data), num_nodes=n)
        )

        def one_thread(run=runs["ours"]):
            setting.use_threads(1)
            labels = run()
            setting.use_threads(setting.threads)
            return labels

        times, results = race(runs | {"ours, one thread": one_thread})
        for name, seconds in times.items():
            score = mean_score(results[name], partial(ari, data))
            rows.append(
                [
                    f"{n:,}",
                    name,
                    f"{score:.4f}",
                    f"{seconds:.2f}",
                    f"{seconds / times['ours']:.2f}",
                ]
            )
    return table(["nodes", "method", "ARI", "seconds", "time / ours"], rows)


def gather(setting):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("gather.cpp"), f"{folder}/gather.so"
        subprocess.run(
            ["c++", "-O2", "-fopenmp", "-shared", "-fPIC", source, "-o", library],
            check=True,
        )
        bare = ctypes.CDLL(library).gather
    bare.argtypes = [ctypes.c_void_p, ctypes.c_int64] * 2 + [ctypes.c_int]
    rows = []
    for n in 1_000_000, 200_000:
        graph = build_graph(read_edges(generated(n)), torch.device("cpu"))
        layer, ops = _embed.narrow_layer(graph, 16, 16, 0, 0), graph.ops
        narrow, wide = (
            ops.random_rows(graph.strength, range(16), 0, v) for v in (True, False)
        )
        for name, x, run in (
            (
                "fused layer, 16 bytes",
                narrow,
                partial(ops.layer, graph, narrow, layer, torch.zeros(16)),
            ),
            (
                "propagate, 64 bytes",
                wide,
                partial(ops.propagate, graph, wide, None, layer.scale, True),
            ),
        ):
            reads = (
                x.data_ptr(),
                x[0].nbytes // 4,
                graph.col.data_ptr(),
                graph.num_entries,
            )
            times, _ = race(
                {"ours": run, "bare": partial(bare, *reads, setting.threads)}, 7
            )
            rates = (
                f"{graph.num_entries / seconds / 1e6:.0f}" for seconds in times.values()
            )
            rows.append(
                [f"{n:,}", name, *rates, f"{times['bare'] / times['ours']:.0%}"]
            )
    return table(
        ["nodes", "kernel and row", "million rows / s", "bare gather", "share"], rows
    )


def molecule(rng):
    """A chain of 12 to 38 atoms with short branches and three rings."""
    n = rng.randint(12, 38)
    bonds = [(i, rng.randint(max(0, i - 3), i - 1)) for i in range(1, n)]
    bonds += [(i, i - 5) for i in rng.sample(range(5, n), 3)]
    return Data(x=torch.zeros(n, 1), edge_index=to_undirected(torch.tensor(bonds).t()))


def molecules(setting):
    rng = random.Random(0)
    graphs = [molecule(rng) for _ in range(10_000)]
    transforms = {
        "RaftGPTransform": RaftGPTransform(),
        "AddLaplacianEigenvectorPE": AddLaplacianEigenvectorPE(k=4),
    }
    rows = []
    for threads in dict.fromkeys([setting.threads, 1]):
        setting.use_threads(threads)
        ours = theirs = 0
        for start in range(0, len(graphs), 500):  # turns, as in every race
            some = graphs[start : start + 500]
            times, _ = race(
                {k: lambda t=t, s=some: list(map(t, s)) for k, t in transforms.items()},
                1,
            )
            ours, theirs = (a + b for a, b in zip((ours, theirs), times.values()))
        rows.append([threads, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"])
    return table(["threads", *(f"{name}, s" for name in transforms), "ratio"], rows)
