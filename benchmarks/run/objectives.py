"""The Potts model, with and without signs, and what ignoring direction costs."""

from functools import partial

import igraph
import leidenalg
import numpy as np
import torch
from torch_geometric.data import Data

from benchmarks.graphs import load_npz, one_direction
from benchmarks.harness import geomean, table, time_in_turns
from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import cpm
from raftgp_pyg.sbm import graph_challenge


def _igraph(data):
    index, weight = one_direction(data)
    graph = igraph.Graph(data.num_nodes, index.t().numpy())
    return graph, None if weight is None else weight.tolist()


def _compared(data, resolution, theirs):
    """Our value over theirs, and our speed."""
    ours = partial(raftgp_partition, data, objective="cpm", resolution=resolution)
    times, results = time_in_turns({"ours": ours, "theirs": theirs}, 2)
    values = [cpm(data, v.membership, resolution) for v in results["theirs"]]
    value = cpm(data, results["ours"][0], resolution)
    return value * len(values) / sum(values), times["theirs"] / times["ours"]


def potts(setting):
    rows = []
    for name, data in setting.real_graphs():
        graph, weights = _igraph(data)
        unit = 1 if weights is None else sum(weights) / len(weights)
        found = [
            _compared(
                data, r, partial(graph.community_leiden, "CPM", weights, resolution=r)
            )
            for r in (0.001 * unit, 0.02 * unit, 0.3 * unit)
        ]
        speed = geomean([v for _, v in found])
        rows.append([name, *(f"{v:.4f}" for v, _ in found), f"{speed:.1f}"])
    return table(["value / igraph's, at", "0.001", "0.02", "0.3", "speed"], rows)


def _signed_graphs(setting):
    for path in setting.files("signed/*.npz"):
        yield path.stem, load_npz(path)
    for n in 2000, 20_000:
        data = graph_challenge(n, ratio=1.0)
        index = one_direction(data)[0]
        kept = (
            torch.rand(index.shape[1], generator=torch.Generator().manual_seed(0))
            > 0.15
        )
        sign = ((data.y[index[0]] == data.y[index[1]]) == kept) * 2.0 - 1
        yield (
            f"planted, {n:,}, 15% flipped",
            Data(edge_index=index, edge_weight=sign, num_nodes=n),
        )


def signed(setting):
    rows = []
    for name, data in _signed_graphs(setting):
        graph, weights = _igraph(data)
        run = partial(
            leidenalg.find_partition,
            graph,
            leidenalg.CPMVertexPartition,
            weights=weights,
            seed=0,
        )
        found = [
            _compared(data, r, partial(run, resolution_parameter=r))
            for r in (0.0, 0.01)
        ]
        rows.append(
            [
                name,
                *(f"{v:.4f}" for v, _ in found),
                f"{geomean([v for _, v in found]):.0f}",
            ]
        )
    return table(["value / leidenalg's, at", "0", "0.01", "speed"], rows)


def directed(setting):
    rows = []
    for path in setting.files("directed/*.npz"):
        arrays = np.load(path)
        index, n = (
            torch.from_numpy(arrays["edge_index"]).long(),
            int(arrays["num_nodes"]),
        )
        graph = igraph.Graph(n, index.t().numpy(), directed=True)
        theirs = leidenalg.find_partition(
            graph, leidenalg.ModularityVertexPartition, seed=0
        )
        ours = raftgp_partition(index, num_nodes=n).labels.tolist()
        a, b = (graph.modularity(v) for v in (ours, theirs.membership))
        rows.append([path.stem, f"{a:.4f}", f"{b:.4f}"])
    return table(
        ["directed modularity", "ours", "leidenalg's, which optimises it"], rows
    )
