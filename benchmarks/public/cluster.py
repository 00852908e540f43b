"""Cluster-GCN's parts beside METIS."""

from functools import partial

import pymetis
import torch
from torch_geometric.data import Data

from benchmarks.graphs import generated
from benchmarks.harness import race, table
from raftgp_pyg._base.ranges import to_ptr
from raftgp_pyg.loader import RaftGPClusterData


def _parts(clusters):
    sizes = clusters.partition.partptr.diff()
    return torch.repeat_interleave(sizes)[clusters.partition.node_perm.argsort()]


def cluster(setting):
    names = "cora", "pubmed", "coauthor_cs", "com_dblp", "road_ny"
    rows = []
    for name, data in [
        *setting.real_graphs(*names),
        ("generated, 50,000", generated(50_000)),
    ]:
        row, col = data.edge_index
        adjacency = pymetis.CSRAdjacency(
            to_ptr(row.bincount(minlength=data.num_nodes)).numpy(), col.numpy()
        )
        bare = Data(edge_index=data.edge_index, num_nodes=data.num_nodes)
        for count in 16, 128:
            times, results = race(
                {
                    "ours": partial(
                        RaftGPClusterData, bare, count, log=False, device=setting.device
                    ),
                    "METIS": partial(pymetis.part_graph, count, adjacency),
                }
            )
            both = _parts(results["ours"][0]), torch.tensor(results["METIS"][0][1])
            cuts = (f"{(v[row] != v[col]).float().mean():.2%}" for v in both)
            balance = (f"{v.bincount().max() * count / len(v):.2f}" for v in both)
            rows.append(
                [name, count, *cuts, *balance, f"{times['ours'] / times['METIS']:.1f}"]
            )
    return table(
        [
            "graph",
            "parts",
            "cut",
            "METIS cut",
            "balance",
            "METIS balance",
            "time / METIS",
        ],
        rows,
    )
