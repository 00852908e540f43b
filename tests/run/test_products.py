"""The default's embedding and tree, which are computed when they are first read."""

import copy
import gc
import pickle
from dataclasses import replace
from itertools import pairwise

import pytest
import torch
import torch.nn.functional as F
from helpers import ari, assert_valid, cliques, karate, real, small_graphs
from hypothesis import given
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from torch.nn.modules.module import register_module_forward_hook
from torch_geometric.data import Batch, Data

from raftgp_pyg import RaftGPTransform, raftgp_partition
from raftgp_pyg.metrics import modularity
from raftgp_pyg.nn import FrozenGCNConv, RaftGPEncoder
from raftgp_pyg.ops.graph import Graph
from raftgp_pyg.sbm import graph_challenge
from raftgp_pyg.transforms import AddRaftGPEmbedding


def weighted(data, scale=1.0):
    weight = (data.edge_index.sum(0) % 3 + 1) * scale
    return Data(
        edge_index=data.edge_index, edge_weight=weight, num_nodes=data.num_nodes
    )


def test_a_linear_model_learns_from_the_embedding():
    data = real("cora")
    x, train = raftgp_partition(data).embedding, torch.arange(2708) % 5 == 0
    model = LogisticRegression(C=10, max_iter=1000).fit(x[train], data.y[train])
    assert model.score(x[~train], data.y[~train]) > 0.7


def test_planted_blocks_do_not_blur():
    data = graph_challenge(5000)
    means = KMeans(int(data.y.max()) + 1, n_init=10, random_state=0)
    assert ari(data.y, means.fit_predict(raftgp_partition(data).embedding)) > 0.999


def test_every_face_gives_one_embedding(method):
    data = weighted(karate())
    expected = raftgp_partition(data, method=method).embedding
    for got in (
        RaftGPEncoder(method=method)(data.edge_index, data.edge_weight),
        RaftGPTransform(embedding_attr="z", method=method)(data).z,
        AddRaftGPEmbedding("z", method=method)(data).z,
    ):
        assert torch.equal(got, expected)


def test_a_graph_has_its_own_rows_in_a_batch(method):
    graphs = [
        weighted(karate()),
        weighted(graph_challenge(1500), 9),
        weighted(cliques(9, 4)),
    ]
    batch, encoder = Batch.from_data_list(graphs), RaftGPEncoder(method=method)
    alone = torch.cat([encoder(g.edge_index, g.edge_weight) for g in graphs])
    for rows in (
        encoder(batch.edge_index, batch.edge_weight, batch=batch.batch),
        encoder(batch.edge_index, batch.edge_weight, ptr=batch.ptr),
        raftgp_partition(batch, method=method).embedding,
    ):
        assert F.cosine_similarity(rows, alone).min() > 0.999


def test_inside_a_compiled_model():
    encoder, conv, data = RaftGPEncoder(), FrozenGCNConv(16, 8), karate()

    def model(x, edge_index):
        return conv(encoder(edge_index) * x, edge_index).square().cumsum(1).sum()

    x = torch.ones(34, 16, requires_grad=True)
    outs = [
        f(x, data.edge_index)
        for f in (model, torch.compile(model, backend="aot_eager"))
    ]
    torch.testing.assert_close(*((out, *torch.autograd.grad(out, x)) for out in outs))


@pytest.mark.parametrize("n", [100, 5500], ids=["short cut", "long way"])
def test_labels_alone_run_no_encoder(n):
    calls = []
    with register_module_forward_hook(lambda module, *_: calls.append(type(module))):
        result = raftgp_partition(graph_challenge(n))
        assert not calls
        assert len(result.embedding) == n and RaftGPEncoder in calls


@pytest.mark.parametrize("n", [100, 5500], ids=["short cut", "long way"])
def test_a_lazy_result_is_safe_from_the_caller(n):
    data = weighted(graph_challenge(n))
    data.edge_weight = data.edge_weight.double()
    expected = raftgp_partition(data.clone())
    lazy = [raftgp_partition(data) for _ in range(4)]
    data.edge_index.zero_(), data.edge_weight.zero_(), lazy[0].labels.zero_()
    for result in (
        lazy[0],
        pickle.loads(pickle.dumps(lazy[1])),
        replace(lazy[2], modularity=0.0),
        copy.deepcopy(lazy[3]),
    ):
        assert torch.equal(result.embedding, expected.embedding)
        assert torch.equal(
            result.tree.cut(num_blocks=expected.num_blocks), expected.labels
        )


def test_a_result_lets_go_of_the_graph():
    def held():
        gc.collect()
        return any(type(v) is Graph and v.num_nodes == 5001 for v in gc.get_objects())

    result = raftgp_partition(graph_challenge(5001))
    assert held() and result.tree.num_leaves == 5001 and not held()


@given(small_graphs())
def test_the_tree_holds_the_blocks_and_every_count(data):
    result = raftgp_partition(data)
    assert_valid(data, result)
    cuts = [result.tree.cut(num_blocks=k + 1) for k in range(data.num_nodes)]
    assert torch.equal(cuts[result.num_blocks - 1], result.labels)
    for k, (coarse, fine) in enumerate(pairwise(cuts)):
        assert torch.stack([coarse, fine]).unique(dim=1).shape[1] == k + 2
    assert result.tree.cut(max_block_size=3).bincount().max() <= 3


@pytest.mark.parametrize("name", ["cora", "lastfm_asia", "school_day1"])
def test_coarser_cuts_are_nearly_as_good_as_runs(name):
    data = real(name)
    result = raftgp_partition(data)
    for k in (round(result.num_blocks * factor) for factor in (0.25, 0.5)):
        best = raftgp_partition(data, num_blocks=k).modularity
        assert modularity(data, result.tree.cut(num_blocks=k)) > 0.95 * best


@pytest.mark.parametrize("name", ["cora", "lastfm_asia", "school_day1"])
def test_finer_cuts_beat_runs_at_a_higher_resolution(name):
    """`num_blocks` is no yardstick there: it may set single nodes apart."""
    data = real(name)
    tree = raftgp_partition(data).tree
    for resolution in 8, 16:
        run = raftgp_partition(data, resolution=resolution)
        assert modularity(data, tree.cut(num_blocks=run.num_blocks)) > run.modularity
