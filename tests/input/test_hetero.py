"""Typed graphs, and batches that are told by `batch`."""

import pickle

import pytest
import torch
from helpers import ari, cliques, karate, public
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.nn import avg_pool
from torch_geometric.transforms import ToUndirected

from benchmarks.graphs import load_hetero
from raftgp_pyg import RaftGPTransform, raftgp_partition
from raftgp_pyg._run import batches
from raftgp_pyg.metrics import evaluate


def shop(groups=3):
    """Each group of 6 users buys its own 4 items, and users follow across groups."""
    data, users = HeteroData(), torch.arange(6 * groups)
    data["user"].num_nodes, data["item"].num_nodes = 6 * groups, 4 * groups
    items = (users[:, None] // 6 * 4 + torch.arange(4)).flatten()
    data["user", "buys", "item"].edge_index = torch.stack(
        [users.repeat_interleave(4), items]
    )
    data["user", "follows", "user"].edge_index = torch.stack(
        [users, (users + 6) % len(users)]
    )
    return data


def test_blocks_span_the_types_as_the_relations_weigh():
    users = torch.arange(18)
    bought = raftgp_partition(shop(), relation_weight={"follows": 0.1})
    assert ari(torch.cat([users // 6, torch.arange(12) // 4]), bought.labels) == 1
    assert torch.equal(torch.cat(list(bought.labels_dict.values())), bought.labels)
    assert pickle.loads(pickle.dumps(bought)).labels_dict.keys() == {"user", "item"}
    followed = raftgp_partition(shop(), relation_weight={("user", "buys", "item"): 0})
    assert ari(users % 6, followed.labels_dict["user"]) == 1


@pytest.mark.parametrize("weighted", [False, True])
def test_a_mirror_counts_once_and_a_relations_unit_not_at_all(weighted):
    data = shop()
    if weighted:
        data["buys"].edge_weight = torch.arange(72.0) % 5 + 1
    expected = raftgp_partition(data)
    if weighted:
        data["buys"].edge_weight = data["buys"].edge_weight * 1000
    mirrored = raftgp_partition(ToUndirected()(data))
    assert torch.equal(mirrored.labels, expected.labels)
    assert mirrored.modularity == pytest.approx(expected.modularity)


def test_a_batch_and_the_transform():
    graphs, transform = [shop(2), shop(4), shop(3)], RaftGPTransform(embedding_attr="z")
    batch = Batch.from_data_list(graphs)
    for got, data in zip(transform(batch).to_data_list(), map(transform, graphs)):
        for kind in "user", "item":
            assert torch.equal(got[kind].block, data[kind].block)
            assert torch.cosine_similarity(got[kind].z, data[kind].z).min() > 0.999
    result = raftgp_partition(batch)
    assert torch.equal(result.tree.cut(num_blocks=result.num_blocks), result.labels)
    graph = torch.cat([batch["user"].batch, batch["item"].batch])
    assert torch.equal(result.tree.cut(num_blocks=1, per_graph=True), graph)


def test_authors_of_dblp():
    data, target = load_hetero(public("hetero", "dblp.npz"))
    for count, least in (None, 0.6), (4, 0.7):
        labels = raftgp_partition(data, num_blocks=count).labels_dict[target]
        assert evaluate(data[target].y, labels)["nmi"] > least


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (shop(), {"feature_attr": "x"}, "no 'feature_attr' with a HeteroData"),
        (shop(), {"relation_weight": {"likes": 2}}, "keys among.*got 'likes'"),
        (shop(), {"initial": "y"}, "which 'user' lacks"),
        (karate(), {"relation_weight": {}}, "not a HeteroData"),
        (karate().edge_index, {"batch": torch.arange(34) % 2}, "'batch' to be sorted"),
        (
            karate().edge_index,
            {"batch": torch.arange(34) // 17},
            "stay within its graph",
        ),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        raftgp_partition(data, **options)


def test_batch_without_ptr(method):
    batch = Batch.from_data_list([cliques(4, 12), cliques(6, 12)])
    batch.x, options = torch.ones(120, 1), {"num_blocks": 2, "method": method}
    result = raftgp_partition(batch, method=method)
    expected = raftgp_partition(batch, **options).labels
    bare = Data(edge_index=batch.edge_index, batch=batch.batch)
    assert torch.equal(raftgp_partition(bare, **options).labels, expected)
    assert torch.equal(
        raftgp_partition(batch.edge_index, batch=batch.batch, **options).labels,
        expected,
    )
    assert raftgp_partition(avg_pool(result.labels, batch), **options).num_blocks == 4
    cut = result.tree.cut(num_blocks=3, per_graph=True)
    assert [v.unique().tolist() for v in cut.split([48, 72])] == [[0, 1, 2], [3, 4, 5]]


def test_a_long_batch_runs_in_pieces_that_move_the_bar(monkeypatch):
    batch = Batch.from_data_list([karate()] * 40)
    expected, shares = raftgp_partition(batch).labels, []
    monkeypatch.setattr(batches, "most_work", lambda _: 5000)
    monkeypatch.setattr(batches.Clock, "reach", lambda _, share: shares.append(share))
    assert torch.equal(raftgp_partition(batch, progress=True).labels, expected)
    assert len(shares) == 6 and shares == sorted(set(shares))
