"""Pooling inside a model, and the modules as `MessagePassing`."""

import pytest
import torch
from helpers import cliques, karate
from torch_geometric.data import Batch
from torch_geometric.nn import GraphConv, global_mean_pool
from torch_geometric.utils import to_undirected

from raftgp_pyg import RaftGPTransform
from raftgp_pyg.nn import FrozenGCNConv, RaftGPPooling, RandomProjection


def ring(count, size):
    data = cliques(count, size)
    data.edge_index, data.x = (
        to_undirected(data.edge_index),
        torch.ones(count * size, 1),
    )
    return data


def test_blocks_become_nodes():
    batch = Batch.from_data_list([RaftGPTransform()(ring(k, 6)) for k in (3, 4)])
    x = torch.arange(42.0)[:, None].requires_grad_()
    pool = RaftGPPooling("sum")
    pooled, index, weight, graphs, cluster = out = pool(
        x, batch.edge_index, batch=batch.batch
    )
    assert graphs.tolist() == [0] * 3 + [1] * 4 and weight.tolist() == [1] * 14
    assert (index[0] != index[1]).all() and pooled[cluster][0] == 15
    torch.testing.assert_close(
        pool(x, batch.edge_index, None, batch.batch, batch.block), out
    )
    assert (torch.autograd.grad(pooled.sum(), x)[0] == 1).all()


def test_a_model_with_two_of_them_trains():
    torch.manual_seed(0)
    sizes = [4, 7] * 6
    batch = Batch.from_data_list(
        [ring(6 + k // 2, size) for k, size in enumerate(sizes)]
    )
    convs = torch.nn.ModuleList([GraphConv(1, 8), GraphConv(8, 2)])
    optimiser, y = torch.optim.Adam(convs.parameters(), 0.05), torch.arange(12) % 2
    for _ in range(60):
        x, index, weight, graphs = batch.x, batch.edge_index, None, batch.batch
        for conv in convs:
            x, index, weight, graphs, _ = RaftGPPooling()(
                conv(x, index, weight), index, weight, graphs
            )
        loss = torch.nn.functional.cross_entropy(global_mean_pool(x, graphs), y)
        optimiser.zero_grad(), loss.backward(), optimiser.step()
    assert loss < 0.1


@pytest.mark.parametrize("normalization", ["sym", "rw", None])
def test_the_unfused_path_agrees(normalization):
    index = karate().edge_index
    weight, x, outs = (
        index.sum(0) % 3 + 1.0,
        torch.randn(34, 16, requires_grad=True),
        [],
    )
    for fuse in True, False:
        module = (
            FrozenGCNConv(16, 16, normalization=normalization)
            if normalization
            else RandomProjection(16)
        )
        module.fuse = fuse
        out = module(x, index, weight) if normalization else module(index, weight, x=x)
        outs.append((out, *torch.autograd.grad(out.cumsum(1).square().sum(), x)))
    torch.testing.assert_close(*outs, atol=1e-4, rtol=1e-4)


def test_hooks_see_the_edges_without_a_copy_per_call():
    conv, index, seen = (
        FrozenGCNConv(16, 16, normalization="rw"),
        karate().edge_index,
        [],
    )
    expected = conv(x := torch.randn(34, 16), index)
    conv.register_propagate_forward_pre_hook(lambda _, given: seen.append(given[0]))
    for _ in range(2):
        torch.testing.assert_close(conv(x, index), expected)
    assert torch.equal(seen[0].as_tensor().flip(0), to_undirected(index))
    assert seen[0] is seen[1]


def test_a_subclass_changes_the_messages():
    class Silent(FrozenGCNConv):
        def message(self, x_j):
            return 0 * x_j

    conv, x = Silent(4, 4, normalization="rw"), torch.randn(34, 4)
    degree = to_undirected(karate().edge_index)[0].bincount()[:, None]
    expected = torch.nn.functional.normalize((x @ conv.weight / (degree + 1)).tanh())
    torch.testing.assert_close(conv(x, karate().edge_index), expected)
