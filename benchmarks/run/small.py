"""Collections of small graphs."""

import random
from functools import partial

import igraph
import numpy as np
from torch_geometric.data import Batch

from benchmarks.graphs import load_collection, one_direction
from benchmarks.harness import table, time_in_turns
from raftgp_pyg import RaftGPTransform, raftgp_partition

NAMES = "NCI1", "PROTEINS", "IMDB-BINARY"


def to_igraph(data):
    return igraph.Graph(data.num_nodes, one_direction(data)[0].t().tolist())


def leiden(graph):
    return graph.community_leiden("modularity")


def _row(setting, graphs):
    random.seed(0)
    batch, ready = Batch.from_data_list(graphs), list(map(to_igraph, graphs))
    transform = RaftGPTransform()
    times, results = time_in_turns(
        {
            "batch": partial(raftgp_partition, batch, device=setting.device),
            "ready": lambda: list(map(leiden, ready)),
            "transform": lambda: list(map(transform, graphs)),
            "converted": lambda: [leiden(to_igraph(data)) for data in graphs],
        }
    )
    theirs = np.nan_to_num([v.modularity for run in results["ready"] for v in run])
    seconds = list(times.values())
    return (
        f"{results['batch'][0].modularity:.4f}",
        f"{theirs.mean():.4f}",
        *(f"{b / a:.1f}" for a, b in zip(seconds[::2], seconds[1::2])),
    )


def collections(setting):
    header = [
        "collection",
        "modularity",
        "Leiden's",
        "a batch vs Leiden on ready graphs",
        "the transform vs converting and Leiden",
    ]
    rows = [
        [name, *_row(setting, load_collection(path))]
        for name in NAMES
        for path in setting.files(f"pyg/{name}")
    ]
    return table(header, rows)
