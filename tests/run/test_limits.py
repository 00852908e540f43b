"""Counts, sizes and fixed nodes, on both routes."""

import networkx as nx
import pytest
import torch
from helpers import (
    ari,
    assert_valid,
    cliques,
    from_pairs,
    groups,
    karate,
    real,
    small_graphs,
    to_networkx,
)
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Batch

from raftgp_pyg import RaftGPTransform, StreamingRaftGP, raftgp_partition
from raftgp_pyg._cli import main
from raftgp_pyg.io import read_labels, write_labels
from raftgp_pyg.metrics import modularity
from raftgp_pyg.ops.interface import Ops
from raftgp_pyg.sbm import graph_challenge


@pytest.fixture(params=["sequential", "parallel"], autouse=True)
def route(request, monkeypatch):
    if request.param == "parallel":
        monkeypatch.setattr(Ops, "small", 50)


def test_an_isolated_node_takes_no_block_of_two():
    data = karate()
    data.num_nodes += 1
    assert raftgp_partition(data, num_blocks=2).modularity > 0.36


@pytest.mark.parametrize("name", ["football", "polblogs", "cora"])
def test_a_count_is_no_worse_than_the_trees_cut(name):
    data = real(name)
    free = raftgp_partition(data)
    natural = free.num_blocks
    near = range(natural, natural + 10)
    for k in 2, natural // 2, *near, 2 * natural, 4 * natural, min(8 * natural, 1000):
        result = raftgp_partition(data, num_blocks=k)
        assert result.num_blocks == k
        assert result.modularity >= modularity(data, free.tree.cut(num_blocks=k)) - 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_moves_do_not_spoil_a_count_on_a_sparse_graph(seed):
    """There, a node that moves may cut its block in two."""
    data = from_pairs(nx.connected_watts_strogatz_graph(600, 2, 0.3, seed=seed).edges)
    free = raftgp_partition(data)
    for k in range(2, free.num_blocks):
        least = modularity(data, free.tree.cut(num_blocks=k))
        assert raftgp_partition(data, num_blocks=k).modularity >= least - 1e-9


@given(small_graphs(), st.integers(1, 9))
def test_a_cut_by_size_is_connected(data, cap):
    labels, graph = (
        raftgp_partition(data).tree.cut(max_block_size=cap),
        to_networkx(data),
    )
    assert all(
        len(v) <= cap and nx.is_connected(graph.subgraph(v)) for v in groups(labels)
    )


@given(small_graphs(), st.integers(1, 10), st.integers(1, 10))
def test_cuts_by_size_are_nested(data, cap, more):
    tree = raftgp_partition(data).tree
    fine, coarse = (tree.cut(max_block_size=v) for v in (cap, cap + more))
    assert torch.stack([fine, coarse]).unique(dim=1).size(1) == len(fine.unique())


@given(small_graphs(), st.data())
def test_all_limits_together(method, data, draw):
    n, graph = data.num_nodes, to_networkx(data)
    floor = draw.draw(st.integers(1, n))
    count = draw.draw(st.none() | st.integers(1, n // floor))
    cap = draw.draw(
        st.none() | st.integers(-(-n // count) if count else 2 * floor, 2 * n)
    )
    limits = {"num_blocks": count, "min_block_size": floor, "max_block_size": cap}
    result = raftgp_partition(data, method=method, **limits)
    assert_valid(data, result, connected=method == "refined" and not (count or cap))
    assert count in (None, result.num_blocks)
    for block in groups(result.labels):
        assert len(block) <= (cap or n)
        assert len(block) >= floor or nx.cut_size(graph, block) == 0


@pytest.mark.parametrize("limit", [{"max_block_size": 60}, {"min_block_size": 100}])
def test_node_weights(limit):
    data, weight = graph_challenge(600), torch.arange(600) % 3
    ones = raftgp_partition(data, node_weight_attr=torch.ones(600), **limit)
    assert torch.equal(ones.labels, raftgp_partition(data, **limit).labels)
    loads = raftgp_partition(data, node_weight_attr=weight, **limit).labels.bincount(
        weight
    )
    assert limit.get("min_block_size", 0) <= loads.min()
    assert loads.max() <= limit.get("max_block_size", 600)


def test_a_few_more_blocks_above_a_floor_leave_most_blocks_whole():
    data = graph_challenge(2000)
    free = raftgp_partition(data)
    result = raftgp_partition(data, num_blocks=free.num_blocks + 3, min_block_size=10)
    whole = set(map(frozenset, groups(free.labels))) & set(
        map(frozenset, groups(result.labels))
    )
    assert len(whole) >= free.num_blocks - 3
    assert result.modularity > 0.97 * free.modularity


def test_leaves_of_a_full_hub_share_blocks_and_spoil_no_other():
    data = cliques(6, 10)
    leaves = [(0, k) for k in range(60, 100)]
    data = from_pairs(data.edge_index.t().tolist() + leaves)
    labels = raftgp_partition(data, min_block_size=5, max_block_size=15).labels
    assert 5 <= labels.bincount().min() <= labels.bincount().max() <= 15
    assert all(set(range(k, k + 10)) in groups(labels) for k in range(10, 60, 10))


@pytest.mark.parametrize("seed", range(3))
def test_a_full_neighbour_makes_room_for_a_small_block(seed):
    """Three cliques fill the cap, and the fourth hangs on them alone."""
    graph = nx.disjoint_union_all([nx.complete_graph(k) for k in (6, 6, 6, 4)])
    graph.add_edges_from([(u, v) for u in (0, 1, 2) for v in (6, 7, 12, 13)])
    graph.add_edges_from([(8, 14), (9, 15), (17, 18)])
    limits = {"min_block_size": 5, "max_block_size": 18, "resolution": 0.1}
    blocks = groups(
        raftgp_partition(from_pairs(graph.edges), seed=seed, **limits).labels
    )
    assert all(5 <= len(v) <= 18 and nx.is_connected(graph.subgraph(v)) for v in blocks)


@pytest.mark.parametrize("name", ["cora", "lastfm_asia"])
@pytest.mark.parametrize("floor", [20, 50, 70])
def test_a_floor_costs_a_cap_little(name, floor):
    """It costs something, since full blocks are cut to keep small ones connected."""
    data = real(name)
    both = raftgp_partition(data, min_block_size=floor, max_block_size=100)
    assert both.modularity > 0.9 * raftgp_partition(data, max_block_size=100).modularity


def test_blocks_that_must_be_full_are_cut_along_the_free_ones():
    order = torch.randperm(70, generator=torch.Generator().manual_seed(0))
    data = cliques(7, 10)
    data.edge_index = order[data.edge_index]
    labels = raftgp_partition(data, num_blocks=2, min_block_size=35).labels[order]
    assert labels.bincount().tolist() == [35, 35]
    assert int(labels.view(7, 10).diff().any(1).sum()) == 1


def test_fixed_nodes_count_toward_the_floor_of_a_count():
    initial = torch.arange(40).masked_fill(torch.arange(40) > 8, -1).clamp(max=0)
    limits = {"num_blocks": 4, "min_block_size": 10}
    result = raftgp_partition(
        cliques(4, 10), initial=initial, fixed=initial == 0, **limits
    )
    assert result.labels.bincount().tolist() == [10] * 4


def test_the_floor_in_a_batch_and_a_stream():
    graphs = [cliques(6, 4), cliques(1, 3), cliques(9, 5)]
    batch = Batch.from_data_list(graphs)
    found = raftgp_partition(batch, min_block_size=8).labels.split([24, 3, 45])
    for data, labels in zip(graphs, found):
        alone = RaftGPTransform(min_block_size=8)(data).block
        assert torch.equal(labels - labels.min(), alone)
        assert alone.bincount().min() >= min(8, data.num_nodes)
    result = StreamingRaftGP(min_block_size=8).update(graphs[2].edge_index)
    assert result.labels.bincount().min() >= 8


def test_fixed_nodes_keep_their_ids_and_others_take_free_ones():
    data = cliques(5, 8)
    initial = torch.full((40,), -1)
    initial[[0, 8, 9, 16, 17]] = torch.tensor([70, 1, 1, 3, 5])
    labels = raftgp_partition(data, initial=initial, fixed=initial >= 0).labels
    assert torch.equal(labels[initial >= 0], initial[initial >= 0])
    assert labels[[7, 15, 24, 32]].tolist() in ([70, 1, 0, 2], [70, 1, 2, 0])
    assert set(labels[16:24].tolist()) == {3, 5}


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"num_blocks": 14},
        {"max_block_size": 250},
        {"min_block_size": 20},
        {"num_blocks": 11, "imbalance": 0.05},
    ],
)
def test_a_few_labels_spread(limits):
    data = graph_challenge(1000)
    data.known, data.ids = torch.arange(1000) % 10 == 0, 10 - data.y
    data.ids[~data.known] = -1
    labels = RaftGPTransform(initial="ids", fixed="known", **limits)(data).block
    assert torch.equal(labels[data.known], data.ids[data.known])
    if "imbalance" in limits:
        assert labels.bincount().max() <= 1.05 * 91
    else:
        assert ari(data.y, labels) > 0.98
    assert len(labels.unique()) == limits.get("num_blocks", 11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"min_block_size": 9, "max_block_size": 8},
            "'min_block_size' to be from 1 to 8",
        ),
        ({"min_block_size": 9, "num_blocks": 4}, r"34 nodes \(got 4 \* 9"),
        (
            {"min_block_size": 12, "max_block_size": 16},
            "got 12 and 16, for a size of 34",
        ),
        ({"fixed": [True] * 34}, "no 'fixed' with no 'initial'"),
        ({"fixed": [True] * 34, "initial": [-1] * 34}, "-1 for node 0"),
        ({"fixed": [True] * 34, "initial": range(34), "num_blocks": 2}, "34 fixed ids"),
        ({"fixed": [True] * 34, "initial": [0] * 34, "max_block_size": 9}, "9 and 34"),
    ],
)
def test_what_cannot_be_met_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        raftgp_partition(karate(), **options)


def test_the_command(tmp_path):
    edges, known, out = (tmp_path / name for name in ("e.txt", "k.csv", "o.csv"))
    edges.write_text("".join(f"{u} {v}\n" for u, v in karate().edge_index.t().tolist()))
    write_labels(known, [7, 9], torch.tensor([0, 33]))
    main(
        [
            "partition",
            str(edges),
            "--fixed",
            str(known),
            "--min-block-size",
            "9",
            "-o",
            str(out),
        ]
    )
    labels = read_labels(out)[1]
    assert (
        labels[[0, 33]].tolist() == [7, 9]
        and labels.unique(return_counts=True)[1].min() >= 9
    )
