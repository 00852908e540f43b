"""`feature_attr`."""

import pytest
import scipy.sparse
import torch
from helpers import ari, assert_valid, cliques, karate, public, small_graphs
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans
from torch_geometric.data import Batch

from benchmarks.graphs import load_attributed, planted_features
from raftgp_pyg import RaftGPTransform, StreamingRaftGP, raftgp_partition
from raftgp_pyg._cli import main
from raftgp_pyg.io import read_labels
from raftgp_pyg.loader import RaftGPClusterData
from raftgp_pyg.metrics import evaluate
from raftgp_pyg.transforms import AddRaftGPEmbedding

pytestmark = pytest.mark.filterwarnings("ignore:.*set aside")


def nmi(data, labels):
    return evaluate(data.y, labels)["nmi"]


def test_words_help_and_shuffled_ones_are_set_aside():
    data = load_attributed(public("attributed", "cora.npz"))
    for count, least in (7, 0.54), (None, 0.5):
        result = raftgp_partition(data, feature_attr="x", num_blocks=count)
        assert nmi(data, result) > least
        assert torch.equal(result.tree.cut(num_blocks=result.num_blocks), result.labels)
    order = torch.randperm(2708, generator=torch.Generator().manual_seed(0))
    with pytest.warns(UserWarning, match="set aside"):
        result = raftgp_partition(data, feature_attr=data.x.index_select(0, order))
    assert torch.equal(result.labels, raftgp_partition(data).labels)


@pytest.mark.parametrize(
    ("inside", "distance", "gain"),
    [(0, 3, -0.03), (0, 6, -0.03), (0.7, 0, -0.03), (0.7, 1, -0.03), (0.4, 2.5, 0.1)],
)
def test_each_counts_as_far_as_it_tells(inside, distance, gain):
    data = planted_features(inside, distance)
    alone = (
        raftgp_partition(data, num_blocks=5),
        KMeans(5, n_init=3, random_state=0).fit_predict(data.x),
    )
    both = raftgp_partition(data, num_blocks=5, feature_attr="x")
    assert nmi(data, both) > max(nmi(data, v) for v in alone) + gain


def test_forms_units_and_threads_do_not_matter(set_threads):
    data = planted_features(0.4, 4, n=5000)
    expected = raftgp_partition(data, feature_attr="x").labels
    set_threads(1)
    assert torch.equal(raftgp_partition(data, feature_attr="x").labels, expected)
    for x in (
        data.x.double() * torch.logspace(-9, 9, 32) + 5e3 * (torch.arange(32) > 20),
        torch.cat([data.x, torch.ones(5000, 1), torch.zeros(5000, 1)], 1),
        (data.x * 1000).long(),
        data.x.to_sparse_csr(),
        scipy.sparse.csr_array(data.x.numpy()),
    ):
        assert ari(raftgp_partition(data, feature_attr=x).labels, expected) > 0.95


def test_a_sparse_matrix_stays_sparse():
    data, nodes = cliques(4, 10), torch.arange(40)
    index = torch.stack([nodes, data.y * 2**28])
    data.x = torch.sparse_coo_tensor(
        index, torch.ones(40), (40, 2**31), check_invariants=True
    )
    assert ari(data.y, raftgp_partition(data, feature_attr="x").labels) == 1


@given(small_graphs(), st.data())
def test_any_graph_and_limits(data, draw):
    n = data.num_nodes
    blocks = draw.draw(st.none() | st.integers(1, n))
    cap = draw.draw(st.none() | st.integers(-(-n // (blocks or n)), n))
    kinds = raftgp_partition(data).labels % draw.draw(st.integers(1, 4))
    data.x = torch.eye(4)[kinds] * (torch.arange(n) > 0)[:, None]
    result = raftgp_partition(
        data, feature_attr="x", num_blocks=blocks, max_block_size=cap
    )
    assert_valid(data, result, connected=False)
    assert blocks in (None, result.num_blocks) and result.embedding.shape == (n, 16)
    assert result.labels.bincount().max() <= (cap or n)


@pytest.mark.parametrize("count", [None, 5])
def test_a_batch_and_the_other_entry_points(count):
    graphs = [planted_features(0.5, v, n=400, seed=v) for v in (0, 4, 6)]
    batch = raftgp_partition(
        Batch.from_data_list(graphs), feature_attr="x", num_blocks=count
    )
    transform = RaftGPTransform(embedding_attr="z", feature_attr="x", num_blocks=count)
    for data, labels in zip(graphs, batch.labels.split(400)):
        assert torch.equal(transform(data).block, labels - labels.min())
    z = AddRaftGPEmbedding("z", feature_attr="x")(data).z
    assert torch.equal(z, transform(data).z) and not z.equal(
        AddRaftGPEmbedding("z")(data).z
    )
    assert (
        len(RaftGPClusterData(data, max_block_size=99, feature_attr="x", log=False)) > 4
    )


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (None, {}, "'feature_attr' to name"),
        (torch.ones(33, 2), {}, r"'x' to have shape \[34, F\]"),
        (torch.full((34, 2), torch.nan), {}, "'x' to be finite"),
        (torch.ones(34, 2), {"method": "paper"}, "no 'feature_attr'"),
    ],
)
def test_bad_features(x, options, message):
    data = karate()
    data.x = x
    with pytest.raises(ValueError, match=message):
        raftgp_partition(data, feature_attr="x", **options)
    with pytest.raises(TypeError, match="got 'feature_attr'"):
        StreamingRaftGP(feature_attr="x")


def test_the_command_joins_on_node_id(tmp_path):
    data, (graph, table, out) = (
        planted_features(0, 8, n=400),
        (tmp_path / v for v in "abc"),
    )
    graph.write_text("".join(f"n{u} n{v}\n" for u, v in data.edge_index.t().tolist()))
    rows = [f"n{k}," + ",".join(map(str, row)) for k, row in enumerate(data.x.tolist())]
    table.write_text("\n".join(rows[::-1]))
    command = ["partition", str(graph), "--features", str(table), "-o", str(out)]
    assert main([*command, "--num-blocks", "5"]) == 0
    ids, labels = read_labels(out)
    assert ari([int(v[1:]) % 5 for v in ids], labels) > 0.95
    table.write_text("\n".join(rows[1:]))
    assert main(command) == 1


def test_no_seed_leaves_two_classes_joined():
    data = load_attributed(public("attributed", "blogcatalog.npz"))
    for seed in range(5):
        result = raftgp_partition(data, feature_attr="x", num_blocks=6, seed=seed)
        assert nmi(data, result) > 0.77


def test_features_decide_where_linked_nodes_differ():
    data = load_attributed(public("attributed", "texas.npz"))
    for count in 5, None:
        assert (
            nmi(data, raftgp_partition(data, feature_attr="x", num_blocks=count)) > 0.3
        )


def test_clusters_that_only_fit_the_noise_better_leave_the_blocks():
    data = planted_features(0.6, 4, 30_000, blocks=10, width=128)
    labels = raftgp_partition(data, feature_attr="x", num_blocks=10).labels
    assert evaluate(data.y, labels)["nmi"] > 0.98
