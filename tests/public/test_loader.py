import inspect
import math

import pytest
import torch
from helpers import cliques, from_pairs
from torch_geometric.loader import ClusterData, ClusterLoader

from raftgp_pyg import loader
from raftgp_pyg.loader import RaftGPClusterData
from raftgp_pyg.sbm import graph_challenge


def parts_of(data, *args, **kwargs):
    data.node = torch.arange(data.num_nodes)
    return sorted(
        part.node.sort().values.tolist()
        for part in RaftGPClusterData(data, *args, **kwargs)
    )


@pytest.mark.parametrize("sparse_format", ["csr", "csc"])
def test_a_loader_returns_the_directed_graph(sparse_format):
    data = cliques(6, 8)
    data.x, data.edge_attr = torch.arange(48)[:, None], data.edge_index.t().clone()
    clusters = RaftGPClusterData(data, 3, sparse_format=sparse_format)
    for batch in *ClusterLoader(clusters, batch_size=2), clusters[0]:
        assert torch.equal(batch.x[batch.edge_index.t(), 0], batch.edge_attr)
    (whole,) = ClusterLoader(clusters, batch_size=3)
    assert sorted(whole.edge_attr.tolist()) == sorted(data.edge_attr.tolist())
    assert sum(part.num_edges for part in clusters) == data.num_edges - 3


@pytest.mark.parametrize("count", [1, 2, 7, 50, 2000])
def test_parts_are_near_equal(count):
    data = graph_challenge(1900)
    data.num_nodes, data.y = 2000, None
    sizes = [len(part) for part in parts_of(data, count)]
    assert len(sizes) == count and 0 < min(sizes) <= max(sizes) <= 1.03 * math.ceil(
        2000 / count
    )


def test_max_block_size():
    assert [len(part) for part in parts_of(cliques(3, 8), max_block_size=10)] == [8] * 3


def square(weight):
    return from_pairs([(0, 1), (1, 2), (2, 3), (3, 0)], weight=weight)


def test_the_cache_is_used_but_never_stale(tmp_path, monkeypatch):
    assert parts_of(square([9, 1, 9, 1]), 2, save_dir=tmp_path) == [[0, 1], [2, 3]]
    (first,) = tmp_path.iterdir()
    assert parts_of(square([1, 9, 1, 9]), 2, save_dir=tmp_path) == [[0, 3], [1, 2]]
    parts_of(square([9, 1, 9, 1]), 2, save_dir=tmp_path, seed=1)
    assert len(list(tmp_path.iterdir())) == 3
    # Format 1: caches that users have stored are found under this name.
    assert first.name == "raftgp_f55eec5111b6772418348ff338608726.npz"
    first.write_bytes(first.read_bytes()[:50])
    assert parts_of(square([9, 1, 9, 1]), 2, save_dir=tmp_path) == [[0, 1], [2, 3]]
    monkeypatch.setattr(loader, "labels_of", None)
    assert parts_of(square([9, 1, 9, 1]), 2, save_dir=tmp_path) == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    "arguments", [{}, {"num_parts": 2, "max_block_size": 2}, {"num_parts": 5}]
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match="'num_parts'"):
        RaftGPClusterData(square(None), **arguments)


def test_cluster_datas_arguments_in_their_places(tmp_path):
    ours, theirs = (
        list(inspect.signature(v).parameters) for v in (RaftGPClusterData, ClusterData)
    )
    assert ours[: len(theirs)] == theirs
    for weight, first in ([9, 1, 9, 1], [0, 1]), ([1, 9, 1, 9], [0, 3]):
        assert parts_of(square(weight), 2, True, tmp_path, "a.pt", False)[0] == first
    assert [path.name for path in tmp_path.iterdir()] == ["a.pt"]
