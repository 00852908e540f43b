"""The default's speed: against the peers, over threads, and against the hardware."""

import random
from functools import partial

import torch
from torch_geometric.data import Data
from torch_geometric.transforms import AddLaplacianEigenvectorPE
from torch_geometric.utils import to_undirected

from benchmarks.graphs import generated, shuffled
from benchmarks.harness import ari, race, table
from benchmarks.peers import contenders, mean_score
from raftgp_pyg import RaftGPTransform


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
