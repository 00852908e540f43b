"""The graphs that benchmarks and tests share. It imports no peer."""

import contextlib
import os
import shutil
import tempfile
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch_geometric.data import Data
from torch_geometric.datasets import TUDataset
from torch_geometric.utils import to_undirected

from raftgp_pyg.sbm import graph_challenge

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


def stream_paths(folder):
    """The ten stages of a Graph Challenge stream, and its truth file."""
    stages = [next(folder.glob(f"*_{stage}.tsv")) for stage in range(1, 11)]
    return stages, next(folder.glob("*truePartition.tsv"))


def load_official(root, n):
    """A Graph Challenge graph with its truth. The largest exists only as a stream."""
    if n == 20000:
        files, truth = stream_paths(root / "emerging-20000")
    else:
        files = [root / "static" / f"simulated_blockmodel_graph_{n}_nodes.tsv"]
        truth = files[0].with_name(f"{files[0].stem}_truePartition.tsv")
    edges = torch.cat([read_tsv(path) for path in files], 1)
    return from_edges(edges, read_truth(truth), n)


def load_collection(path):
    """The graphs of a TUDataset folder, which PyG wants in a writable place."""
    with tempfile.TemporaryDirectory() as root, contextlib.redirect_stderr(None):
        shutil.copytree(path, Path(root, path.name))
        for folder, _, _ in os.walk(root):
            os.chmod(folder, 0o700)
        return [data.clone() for data in TUDataset(root, path.name)]
