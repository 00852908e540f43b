"""Cluster-GCN's parts beside METIS, and reading a file beside pandas."""

import tempfile
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pymetis
import torch
from torch_geometric.data import Data

from raftgp_pyg._graph import to_ptr
from raftgp_pyg.io import read_graph
from raftgp_pyg.loader import RaftGPClusterData

from .harness import generated, one_direction, race, table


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


def files(setting):

    index, rows = one_direction(generated(10**6))[0].numpy(), []
    for name, delimiter, columns in (
        ("CSV", ",", [*index]),
        ("Graph Challenge TSV, weighted", "\t", [*index + 1, index[0] * 0 + 1]),
    ):
        with tempfile.NamedTemporaryFile() as file:
            layout = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
            pyarrow.csv.write_csv(
                pa.table(columns, list("uvw"[: len(columns)])), file.name, layout
            )
            times, _ = race(
                {
                    "ours": lambda: read_graph(file.name).num_edges,
                    "pandas": lambda d=delimiter: len(
                        pd.read_csv(file.name, sep=d, header=None)
                    ),
                }
            )
        rows.append(
            [name, f"{index.shape[1]:,}", f"{times['ours'] / times['pandas']:.2f}"]
        )
    return table(["file", "edges", "time / pandas.read_csv"], rows)
