"""Runs in the opt-in job `.ci/run-sparse`, against the real torch-sparse."""

import pytest
import torch
from helpers import karate
from torch_geometric.transforms import ToSparseTensor

from raftgp_pyg import RaftGPTransform, raftgp_partition
from raftgp_pyg.nn import FrozenGCNConv

torch_sparse = pytest.importorskip("torch_sparse")


@pytest.mark.parametrize("weighted", [False, True])
def test_sparse_tensor(weighted, method):
    data = karate()
    data.num_nodes, data.edge_weight = 36, torch.arange(78.0) % 5 if weighted else None
    sparse, expected = (
        ToSparseTensor()(data),
        raftgp_partition(data, method=method).labels,
    )
    assert isinstance(sparse.adj_t, torch_sparse.SparseTensor)
    assert torch.equal(RaftGPTransform(method=method)(sparse).block, expected)
    assert torch.equal(raftgp_partition(sparse.adj_t, method=method).labels, expected)
    conv, x = FrozenGCNConv(36, 4), torch.eye(36)
    assert torch.equal(
        conv(x, sparse.adj_t), conv(x, data.edge_index, data.edge_weight)
    )


def test_bad_sparse_tensor():
    with pytest.raises(ValueError, match="square"):
        raftgp_partition(torch_sparse.SparseTensor.from_dense(torch.ones(2, 3)))
    with pytest.raises(ValueError, match="negative"):
        raftgp_partition(torch_sparse.SparseTensor.from_dense(-torch.ones(2, 2)))
