"""`imbalance` and `node_weight_attr`."""

import math

import networkx as nx
import pytest
import torch
from helpers import assert_valid, cliques, from_pairs, karate, real, small_graphs
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Batch, Data

from raftgp_pyg import RaftGPTransform, StreamingRaftGP, raftgp_partition
from raftgp_pyg._cli import main
from raftgp_pyg.io import read_labels
from raftgp_pyg.metrics import edge_cut
from raftgp_pyg.sbm import graph_challenge


def grid(side):
    return from_pairs(
        nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges
    )


def parts(data, k, imbalance=0.03, weight=None, **options):
    labels = raftgp_partition(
        data, num_blocks=k, imbalance=imbalance, node_weight_attr=weight, **options
    ).labels
    load = labels.bincount(None if weight is None else weight.double())
    assert len(labels.unique()) == k
    assert load.max() <= (1 + imbalance) * math.ceil(load.sum() / k) + 1e-9
    return labels


@pytest.mark.parametrize(("k", "best"), [(2, 40), (4, 80)])
def test_a_grid(k, best):
    data = grid(40)
    assert edge_cut(data, parts(data, k)) <= 1.15 * best


def test_a_road_map_is_cut_at_its_narrows():
    data = real("road_ny").edge_index
    cuts = [edge_cut(data, parts(data, 2, seed=seed)) for seed in range(4)]
    assert max(cuts) <= 1.15 * 21  # METIS cuts 21


def test_edge_cut():
    data = from_pairs([(0, 1), (1, 0), (1, 2), (2, 2)], weight=[2, 2, 0.5, 9])
    assert edge_cut(data, [0, 1, 2]) == 2.5
    assert edge_cut(data, [0, 1, 1], weight_attr=None) == 1


@given(small_graphs(), st.data(), st.sampled_from([0.0, 0.03, 1.0]))
def test_any_small_graph(backend, data, draw, imbalance):
    parts(data, draw.draw(st.integers(1, data.num_nodes)), imbalance, backend=backend)


@pytest.mark.parametrize("k", [1, 2, 7, 1100, 3000])
@pytest.mark.parametrize(
    "graph",
    [
        nx.star_graph(2999),
        nx.empty_graph(3000),
        nx.caveman_graph(600, 5),
        nx.gnm_random_graph(3000, 2000, 0),
    ],
    ids=["star", "no edges", "cliques", "sparse"],
)
def test_awkward_graphs(graph, k):
    parts(from_pairs(graph.edges, 3000), k, 0.0)


def test_planted_blocks_stay_whole_at_any_thread_count(set_threads):
    data = graph_challenge(8000, heterogeneity=0.01, num_blocks=16)
    labels = parts(data, 4, 0.1)
    assert edge_cut(data, labels) <= 1.01 * edge_cut(data, data.y % 4)
    set_threads(1)
    assert torch.equal(parts(data, 4, 0.1), labels)


def test_effort_and_initial():
    data = grid(50)
    low, high = (
        [parts(data, 9, effort=effort, seed=seed) for seed in range(4)]
        for effort in ("low", "high")
    )
    cuts = [sum(edge_cut(data, labels) for labels in runs) for runs in (low, high)]
    assert cuts[1] < 0.97 * cuts[0]
    assert edge_cut(data, parts(data, 9, initial=low[0])) <= edge_cut(data, low[0])
    parts(data, 9, initial=torch.arange(2500) % 3 - 1)


@pytest.mark.parametrize("side", [10, 40])
def test_node_weights(side):
    data, nodes = grid(side), torch.arange(side * side)
    for weight in nodes % 7, nodes < 24, (nodes % 5 + 0.5).double() / 3:
        parts(data, 6, weight=weight)
    result = raftgp_partition(data, max_block_size=30, node_weight_attr=nodes % 7)
    assert_valid(data, result)
    assert result.labels.bincount((nodes % 7).double()).max() <= 30


def test_a_batch_and_the_transform():
    graphs = [karate(), from_pairs([(0, 1)]), cliques(5, 6), grid(20), karate()]
    graphs = [Data(edge_index=g.edge_index, num_nodes=g.num_nodes) for g in graphs]
    batch, transform = (
        Batch.from_data_list(graphs),
        RaftGPTransform(num_blocks=4, imbalance=0.03),
    )
    result = raftgp_partition(batch, num_blocks=4, imbalance=0.03)
    assert result.num_blocks == 18
    for data, labels in zip(graphs, result.labels.split(batch.ptr.diff().tolist())):
        assert torch.equal(labels - labels.min(), transform(data).block)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_blocks": None}, "no 'imbalance'"),
        ({"imbalance": -1}, "'imbalance' to be non-negative"),
        ({"node_weight_attr": torch.tensor([9, 1, 1])}, "outweighs a part"),
        ({"node_weight_attr": torch.tensor([4, 4, 4])}, "no packing"),
        ({"node_weight_attr": torch.tensor([-1, 1, 1])}, "not negative"),
    ],
)
def test_impossible_demands(options, message):
    with pytest.raises(ValueError, match=message):
        raftgp_partition(
            from_pairs([(0, 1), (1, 2)]),
            **{"num_blocks": 2, "imbalance": 0.03} | options,
        )
    with pytest.raises(TypeError, match="got 'imbalance'"):
        StreamingRaftGP(num_blocks=2, imbalance=0.03)


def test_the_command(tmp_path):
    graph, weights, out = (tmp_path / name for name in "abc")
    graph.write_text("1 2\n2 3\n3 4\n")
    weights.write_text("node,load\n4,3\n1,1\n2,1\n3,1\n")
    flags = "--num-blocks", "2", "--imbalance", "0", "--node-weights", str(weights)
    assert main(["partition", str(graph), *flags, "-o", str(out)]) == 0
    assert read_labels(out)[1].tolist() == [0, 0, 0, 1]
