"""Balanced parts beside METIS and KaMinPar, and what Cluster-GCN learns on them."""

import tempfile
from functools import partial
from unittest import mock

import numpy as np
import pymetis
import torch
from torch_geometric.data import Data

from benchmarks.graphs import generated, load_npz
from benchmarks.harness import geomean, table, time_in_turns
from benchmarks.run.memory import reset_peak, resident
from examples.cluster_gcn import accuracy, make_graph
from raftgp_pyg import loader
from raftgp_pyg._base.ranges import to_ptr
from raftgp_pyg.metrics import edge_cut

COUNTS = 2, 8, 64, 1000


def metis_run(data, count):
    row, col = data.edge_index
    ptr = to_ptr(row.bincount(minlength=data.num_nodes))
    adjacency = pymetis.CSRAdjacency(ptr.numpy(), col.numpy())
    return lambda: np.array(pymetis.part_graph(count, adjacency, recursive=False)[1])


def kaminpar_run(data, threads):
    """It takes its graph from a METIS file."""
    import kaminpar

    row, col = data.edge_index
    rows = np.split(
        col.numpy() + 1, row.bincount(minlength=data.num_nodes).cumsum(0)[:-1]
    )
    with tempfile.NamedTemporaryFile("w") as file:
        print(data.num_nodes, data.num_edges // 2, file=file)
        print(
            "\n".join(" ".join(map(str, v.tolist())) for v in rows),
            file=file,
            flush=True,
        )
        graph = kaminpar.load_graph(file.name, kaminpar.GraphFileFormat.METIS)
    solver = kaminpar.KaMinPar(threads, kaminpar.default_context())
    return lambda count: solver.compute_partition(graph, count, 0.03)


def _ratios(setting, data, kaminpar, count):
    """Cuts and times over METIS's: ours, at high effort, and KaMinPar's."""
    ours = partial(setting.ours, data, num_blocks=count, imbalance=0.03)
    turns = 1 if data.num_edges > 500_000 or count > 100 else 3
    times, results = time_in_turns(
        {"METIS": metis_run(data, count), "ours": ours()}, turns
    )
    more = time_in_turns(
        {"high": ours(effort="high"), "KaMinPar": partial(kaminpar, count)}, 1
    )
    cuts = [edge_cut(data, v[0]) for v in (results | more[1]).values()]
    values = np.array([cuts, list((times | more[0]).values())])
    return values[:, 1:] / values[:, :1]


def cluster(setting):
    graphs = [(path.stem, load_npz(path)) for path in setting.files("meshes/*.npz")]
    rows, every = [], []
    for name, data in [*graphs, *setting.real_graphs()]:
        if data.num_nodes > 4000:
            data = Data(edge_index=data.edge_index, num_nodes=data.num_nodes)
            kaminpar = kaminpar_run(data, setting.threads)
            every += [_ratios(setting, data, kaminpar, count) for count in COUNTS]
            rows.append(
                [name, *(f"{v[0, 0]:.2f} in {v[1, 0]:.2f}" for v in every[-4:])]
            )
    if not rows:
        return "Not run: pass --data."
    cuts, times = np.array(every).transpose(1, 2, 0)
    summary = [
        [name, f"{geomean(cut):.3f}", f"{cut.max():.2f}", f"{geomean(time):.2f}"]
        for name, cut, time in zip(("ours", 'effort="high"', "KaMinPar"), cuts, times)
    ]
    return (
        table(["against METIS", "cut", "worst cut", "time"], summary)
        + "\n\n"
        + table(["our cut, in our time", *(f"{k:,} parts" for k in COUNTS)], rows)
    )


def cluster_large(setting):
    data, rows = generated(10**6), []
    runs = {
        "ours": setting.ours(data, num_blocks=1000, imbalance=0.03),
        "METIS": metis_run(data, 1000),
    }
    for name, run in runs.items():
        before = reset_peak()
        times, results = time_in_turns({name: run}, 1)
        peak = (resident("VmHWM") - before) / 1e9
        share = 2 * edge_cut(data, results[name][0]) / data.num_edges
        rows.append([name, f"{share:.1%}", f"{times[name]:.0f}", f"{peak:.1f}"])
    return table(["method", "edges cut", "seconds", "peak GB"], rows)


def cluster_gcn(setting):
    data = make_graph()
    ours = accuracy(data, loader.RaftGPClusterData(data, 32, log=False))
    theirs = torch.from_numpy(metis_run(data, 32)()).long()
    with mock.patch.object(loader, "labels_of", return_value=theirs):
        metis = accuracy(data, loader.RaftGPClusterData(data, 32, log=False))
    return f"The example's accuracy is {ours:.3f} on our parts, {metis:.3f} on METIS's."
