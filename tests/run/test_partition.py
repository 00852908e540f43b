"""What a partition promises: its invariants, its quality and its options."""

from itertools import combinations

import networkx as nx
import pytest
import torch
from helpers import (
    ari,
    assert_valid,
    cliques,
    from_pairs,
    karate,
    official,
    real,
    small_graphs,
    to_networkx,
)
from hypothesis import given
from hypothesis import strategies as st

from raftgp_pyg import raftgp_partition
from raftgp_pyg.sbm import graph_challenge, sample_sbm


@given(
    small_graphs(), st.integers(0, 2**64 - 1), st.sampled_from(["ncut", "modularity"])
)
def test_invariants(method, backend, data, seed, variant):
    result = raftgp_partition(
        data, method=method, backend=backend, seed=seed, variant=variant
    )
    assert_valid(data, result, connected=method == "refined")


@given(small_graphs(), st.data())
def test_count_and_size_limits_hold(method, data, draw):
    n = data.num_nodes
    blocks = draw.draw(st.none() | st.integers(1, n))
    cap = draw.draw(st.none() | st.integers(-(-n // (blocks or n)), n))
    result = raftgp_partition(
        data, method=method, num_blocks=blocks, max_block_size=cap
    )
    assert_valid(data, result, connected=method == "refined" and blocks is None)
    assert blocks in (None, result.num_blocks)
    assert result.labels.bincount().max() <= (cap or n)


@pytest.mark.parametrize("n", [500, 1000, 5000, 20000])
@pytest.mark.parametrize("variant", ["ncut", "modularity"])
def test_official_graphs(n, variant):
    data = official(n)
    assert ari(data.y, raftgp_partition(data, variant=variant).labels) >= 0.999


def test_backends_find_the_planted_blocks(backend):
    data = graph_challenge(5500, seed=1)
    assert ari(data.y, raftgp_partition(data, backend=backend).labels) >= 0.999


def test_small_blocks_survive_the_resolution_limit():
    data = graph_challenge(20000, num_blocks=300, heterogeneity=0.5)
    result = raftgp_partition(data)
    assert result.num_blocks == 300 and ari(data.y, result.labels) >= 0.999


@pytest.mark.parametrize("variant", ["ncut", "modularity"])
def test_paper_method(variant):
    scores = []
    for seed in range(5):
        data = graph_challenge(1000, seed=seed)
        result = raftgp_partition(data, method="paper", variant=variant)
        assert result.embedding.shape == (1000, 64)
        assert ari(result.tree.leaf, result.labels) == 1
        scores.append(ari(data.y, result.labels))
    assert sum(scores) / 5 >= 0.998


@pytest.mark.parametrize("seed", range(3))
def test_paper_method_finds_the_count_where_small_blocks_are_loose(seed):
    data = graph_challenge(2000, seed=seed, even_shares=False)
    result = raftgp_partition(data, method="paper")
    assert result.num_blocks == 14 and ari(data.y, result.labels) >= 0.997


def test_paper_method_leaves_one_block_whole():
    data = sample_sbm(torch.ones(300), torch.zeros(300).long(), [[0.1]])
    assert raftgp_partition(data, method="paper").num_blocks == 1


@pytest.mark.parametrize(("size", "blocks"), [(5, 1), (6, 2)])
def test_paper_method_refuses_a_side_of_five(size, blocks):
    pairs = [*combinations(range(size), 2), *combinations(range(size, 15), 2), (0, 14)]
    assert raftgp_partition(from_pairs(pairs), method="paper").num_blocks == blocks


@pytest.mark.parametrize(
    "name", ["karate", "cora", "polblogs", "school_day1", "netscience", "power_grid"]
)
def test_real_graphs_match_louvain(name):
    data = real(name)
    result, graph = raftgp_partition(data), to_networkx(data)
    assert_valid(data, result)
    louvain = nx.community.louvain_communities(graph, seed=0)
    assert result.modularity >= 0.995 * nx.community.modularity(graph, louvain)


def test_resolution_sets_the_scale():
    counts = [
        raftgp_partition(karate(), resolution=r).num_blocks
        for r in (0.05, 0.5, 1, 4, 100)
    ]
    assert counts[:3] == [1, 2, 4] and 4 < counts[3] < counts[4] == 34


@pytest.mark.parametrize("blocks", [2, 5, 8])
def test_num_blocks_joins_whole_cliques(blocks, method):
    data = cliques(8, 10)
    result = raftgp_partition(data, num_blocks=blocks, method=method)
    assert_valid(data, result)
    assert result.num_blocks == blocks
    assert (result.labels.view(8, 10).diff() == 0).all()


def test_max_block_size_leaves_smaller_blocks_alone():
    data = graph_challenge(2000)
    labels = raftgp_partition(data, max_block_size=150).labels
    small = data.y.bincount()[data.y] <= 150
    assert labels.bincount().max() <= 150 and not small.all()
    assert ari(data.y[small], labels[small]) > 0.99


@pytest.mark.parametrize("dims", [[8], [24, 16, 16, 16], [300, 33, 20]])
def test_dims(dims, method):
    data = cliques(4, 12)
    result = raftgp_partition(data, dims=dims, method=method)
    assert result.embedding.shape == (48, dims[-1])
    assert ari(data.y, result.labels) == 1


@pytest.mark.parametrize(
    "graph",
    [
        nx.star_graph(3000),
        nx.complete_graph(150),
        nx.path_graph(5000),
        nx.complete_bipartite_graph(3, 500),
    ],
    ids=["star", "clique", "path", "identical rows"],
)
@pytest.mark.parametrize("limits", [{}, {"num_blocks": 7}, {"max_block_size": 20}])
def test_degenerate_graphs_end(graph, limits, method):
    data = from_pairs(graph.edges)
    result = raftgp_partition(data, method=method, **limits)
    assert_valid(
        data, result, connected=method == "refined" and "num_blocks" not in limits
    )
    assert result.num_blocks == limits.get("num_blocks", result.num_blocks)
    assert result.labels.bincount().max() <= limits.get("max_block_size", len(graph))


def test_result_is_short_and_usable_in_autograd():
    result = raftgp_partition(karate())
    assert repr(result).startswith(
        "RaftGPResult(num_nodes=34, num_blocks=4, modularity=0.4"
    )
    table = torch.ones(4, 16, requires_grad=True)
    (table[result.labels] * result.embedding).sum().backward()
    assert table.grad.abs().sum() > 0


@pytest.mark.parametrize("progress", [None, True])
def test_progress_bar(progress, capsys):
    raftgp_partition(karate(), progress=progress)
    assert ("graph" in capsys.readouterr().err) == bool(progress)


def test_seeds_seldom_go_astray_on_the_karate_club():
    """It has a local optimum of 0.398; the best is 0.4198."""
    data = karate()
    assert min(raftgp_partition(data, seed=v).modularity for v in range(3000)) > 0.415
