"""Evidence, and the blocks that are chosen by it."""

import math
import pickle
from unittest import mock

import numpy as np
import pytest
import torch
from helpers import (
    ari,
    assert_valid,
    cliques,
    few_blocks,
    from_pairs,
    graph_of,
    karate,
    public,
    real,
    small_graphs,
)
from hypothesis import given
from torch_geometric.data import Batch, Data

from benchmarks.graphs import (
    beside_noise,
    even_shares,
    load_collection,
    load_hetero,
    load_npz,
    load_overlap,
    load_words,
    neighbours_in,
    nested,
    one_large_block,
    random_graph,
    two_rates,
    two_sided,
    weighted,
    with_hubs,
    with_noise,
)
from raftgp_pyg import StreamingRaftGP, raftgp_partition
from raftgp_pyg._algorithms.multilevel.moving import Mover
from raftgp_pyg._algorithms.planted import fit, hidden, selection
from raftgp_pyg._algorithms.scores.evidence import evidence
from raftgp_pyg._cli import main
from raftgp_pyg._run import entry
from raftgp_pyg.metrics import description_length, modularity
from raftgp_pyg.sbm import graph_challenge, sample_sbm


def test_the_formula_on_two_triangles():
    data = from_pairs([(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (2, 3)], 7)
    gain = 6 * math.log(3 / 1.75) + math.log(1 / 3.5)
    cost = math.log(20) + math.log(5) - math.log(2) + math.log(4.5)
    result = raftgp_partition(data)
    assert result.evidence == pytest.approx(gain - cost, abs=1e-4)
    one, two = (description_length(data, v) for v in ([0] * 7, result))
    assert one - two == pytest.approx(result.evidence)
    assert (
        pickle.loads(pickle.dumps(raftgp_partition(data))).evidence == result.evidence
    )


def test_the_unit_of_weights_does_not_matter_and_their_spread_is_no_structure():
    data = random_graph(2000, 0)
    weight = (data.edge_index.prod(0) * 2654435761 % 1009 + 1.0) ** -1
    found = [
        raftgp_partition(data.edge_index, edge_weight=weight * v).evidence
        for v in (1, 1e6)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-3) and found[0] < 0


def test_the_later_kinds():
    folder = public("graph-challenge", "overlap")
    graphs = [load_overlap(path) for path in folder.glob("*truePartition.tsv")]
    assert sum(ari(d.y, raftgp_partition(d).labels) for d in graphs) / 4 >= 0.981


def test_blocks_that_the_first_cycle_lumps_are_set_apart():
    data = graph_challenge(50_000, ratio=5, heterogeneity=5, later=True)
    assert ari(data.y, raftgp_partition(data).labels) >= 0.99


@pytest.mark.parametrize(("n", "blocks"), [(2000, 100), (20_000, 700), (60_000, 1000)])
def test_the_default_finds_blocks_that_modularity_merges(n, blocks):
    data = graph_challenge(n, num_blocks=blocks)
    assert ari(data.y, raftgp_partition(data).labels) >= 0.99


@pytest.mark.parametrize("n", [1500, 30_000])
def test_the_default_keeps_whole_a_block_that_modularity_splits(n):
    data = graph_challenge(n, num_blocks=2, ratio=4, heterogeneity=5, seed=n + 2)
    assert ari(data.y, raftgp_partition(data, objective="modularity").labels) < 0.7
    assert ari(data.y, raftgp_partition(data).labels) >= 0.98


@pytest.mark.parametrize("n", [600, 12_000])
@pytest.mark.parametrize("even", [True, False])
def test_few_blocks_are_planted_only_if_their_nodes_are_alike(n, even):
    data = few_blocks(n, even)
    for graph in data, weighted(data):
        steps = [step.name for step in raftgp_partition(graph).plan]
        assert ("model selection" in steps) == even


@pytest.mark.parametrize("n", [2000, 20_000])
@pytest.mark.parametrize(
    ("share", "others", "degree", "mixing"),
    [
        (0.9, 1, 8, 0.1),  # modularity's pieces of the large one have no evidence
        (0.5, 1, 7, 0.06),  # it cuts up both
        (0.6, 10, 12, 0.25),  # nearly half of the edges between blocks end in it
    ],
)
def test_one_large_block_hides_no_others(n, share, others, degree, mixing):
    data = one_large_block(n, share, others, degree, mixing)
    assert ari(data.y, raftgp_partition(data).labels) >= 0.98


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "shape",
    [
        (15_000, 0.95, 4, 18, 0.4),
        (12_000, 0.98, 1, 20, 0.4),
        (14_000, 0.9, 40, 20, 0.5),
    ],
)
def test_small_blocks_are_not_lost_among_the_pieces_of_a_dominant_one(shape, seed):
    data = one_large_block(*shape, seed)
    for graph in data, weighted(data):
        assert ari(data.y, raftgp_partition(graph, seed=seed).labels) >= 0.98


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(3000, 25, 4, 100, 0.45), (10_000, 20, 6, 150, 0.4)])
def test_weak_blocks_beside_strong_ones_stay_apart(shape, seed):
    data = two_rates(*shape, seed)
    for graph in data, weighted(data):
        assert ari(data.y, raftgp_partition(graph).labels) >= 0.99


@pytest.mark.parametrize(("large", "degree"), [(0.3, 50), (0.37, 80), (0.5, 80)])
def test_all_small_blocks_beside_a_large_one_stay_apart(large, degree):
    n = 10_000
    y = (
        (torch.arange(n) - large * n)
        .mul(12 / (1 - large) / n)
        .ceil()
        .clamp(min=0)
        .long()
    )
    rates = torch.eye(13) * 9 + 1
    pairs = y.bincount().float() @ rates @ y.bincount().float()
    data = sample_sbm(torch.ones(n), y, rates * (n * degree / pairs))
    assert ari(y, raftgp_partition(data).labels) >= 0.99


@pytest.mark.parametrize("resolution", [1.0, 2.0])
@pytest.mark.parametrize("seed", range(3))
def test_weak_blocks_cost_no_modularity(resolution, seed):
    data = two_rates(3000, 25, 4, 100, 0.45, seed)
    result = raftgp_partition(data, objective="modularity", resolution=resolution)
    found, true = (
        modularity(data, v, resolution=resolution) for v in (result.labels, data.y)
    )
    assert found >= true - 1e-4


def test_weak_blocks_that_were_given_as_one_are_parted():
    data = two_rates(20_000, 16, 5, 30, 0.25)
    result = raftgp_partition(data, initial=data.y.clamp(min=4), resolution="auto")
    assert result.num_blocks == 16 and ari(data.y, result.labels) >= 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_margin_parts_sparse_blocks_of_many_sizes(seed):
    data = even_shares(np.geomspace(50, 1000, 126).astype(int), 8, 0.15, seed)
    assert ari(data.y, raftgp_partition(data).labels) >= 0.988


def test_nodes_that_stayed_in_their_parts_do_not_regroup_again():
    data = even_shares([40] * 300, 20, 0.1)
    with mock.patch.object(
        Mover, "regroup", autospec=True, side_effect=Mover.regroup
    ) as regroup:
        result = raftgp_partition(data)
    assert regroup.call_count == 1 and ari(data.y, result.labels) >= 0.999


@pytest.mark.parametrize("seed", range(3))
def test_lumps_are_parted_where_the_model_does_not_fit(seed):
    """Each pair of blocks has a rate of its own."""
    data, draw = two_rates(n := 40_000, 20, 5, 10, 0.3), np.random.default_rng(seed)
    pairs = np.outer(size := data.y.bincount().numpy(), size)
    omega = np.triu(draw.lognormal(size=pairs.shape), 1)
    omega = (omega + omega.T) * 1.5 * n / (omega * pairs).sum()
    np.fill_diagonal(omega, 7 * n / pairs.trace())
    data = sample_sbm(np.ones(n), data.y.numpy(), omega, seed=seed)
    result = raftgp_partition(data)
    assert result.plan[-1].name == "weak blocks"
    assert result.modularity >= modularity(data, data.y) - 0.01


def test_a_lump_that_does_not_look_weak_is_parted():
    data = two_rates(60_000, 8, 2, 12, 0.27, 1)
    least = modularity(data, data.y) - 1e-3
    for seed in range(8):
        found = raftgp_partition(data, objective="modularity", seed=seed)
        assert found.modularity >= least


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(60_000, 8, 2, 12, 0.27), (45_000, 14, 2, 10, 0.27)])
def test_large_sparse_blocks_are_not_left_in_a_lump(shape, seed):
    data = two_rates(*shape, seed)
    assert ari(data.y, raftgp_partition(data).labels) >= 0.97
    found = raftgp_partition(data, objective="modularity").modularity
    assert found >= modularity(data, data.y) - 1e-3


@pytest.mark.parametrize("shape", [(15_000, 2, 1, 40, 0.3), (30_000, 4, 2, 17, 0.1)])
def test_no_finer_blocks_are_sought_in_large_ones_that_hide_none(shape, monkeypatch):
    monkeypatch.setattr(selection, "_finer", finer := mock.Mock(wraps=selection._finer))
    result = raftgp_partition(data := two_rates(*shape))
    assert "model selection" in [step.name for step in result.plan]
    assert not finer.called
    from_truth = raftgp_partition(data, initial=data.y, resolution="auto")
    assert ari(data.y, result.labels) >= ari(data.y, from_truth.labels) - 0.005


@pytest.mark.parametrize("resolution", [1, "auto"])
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: one_large_block(8000, 0.8, 12, 4, 0.08, seed),
        lambda seed: weighted(one_large_block(25_000, 0.8, 12, 4, 0.08, seed)),
        lambda seed: weighted(two_rates(30_000, 2, 1, 5, 0.05, seed)),
    ],
    ids=["dominant, small", "dominant, large", "two halves"],
)
def test_large_sparse_blocks_are_put_together_from_their_pieces(make, resolution):
    for data in map(make, range(3)):
        assert ari(data.y, raftgp_partition(data, resolution=resolution).labels) >= 0.8


@pytest.mark.parametrize("blocks", [1, 2, 7, 300])
def test_the_fit_and_the_result_count_the_same_evidence(blocks):
    for data in (plain := two_rates(600, 7, 3, 14, 0.2)), weighted(plain):
        graph = graph_of(data)
        labels = (data.y if blocks == 7 else graph.nodes() % blocks).int()
        expected = float(evidence(graph, labels, blocks))
        assert fit.tallied(graph, labels).evidence == pytest.approx(expected, abs=1e-3)


def test_thin_evidence_of_merged_pieces_is_fitted_before_it_is_judged():
    graphs = [one_large_block(200, 0.6, 6, 14, 0.4, seed) for seed in range(24)]
    assert sum(ari(v.y, raftgp_partition(v).labels) >= 0.9 for v in graphs) >= 19


@pytest.mark.parametrize("shape", [(900, 0.8, 12, 20, 0.43), (1000, 0.8, 12, 13, 0.3)])
def test_finer_tries_go_on_though_they_shatter_a_dominant_block(shape):
    graphs = [weighted(one_large_block(*shape, seed)) for seed in range(12)]
    assert sum(ari(v.y, raftgp_partition(v).labels) for v in graphs) / 12 >= 0.98


@pytest.mark.parametrize(
    "shape", [(9300, 0.9, 27, 21, 0.45), (13_000, 0.95, 31, 17, 0.23)]
)
def test_small_blocks_leave_the_pieces_of_a_dominant_one(shape):
    for seed in range(3):
        data = one_large_block(*shape, seed)
        assert ari(data.y, raftgp_partition(data).labels) >= 0.98


def test_degrees_help_to_place_nodes_where_blocks_differ_in_them(monkeypatch):
    data = graph_challenge(20_000, ratio=2, heterogeneity=5, later=True)
    found = ari(data.y, raftgp_partition(data).labels)
    monkeypatch.setattr(fit, "_degree_shape", lambda _: 0)
    assert found > ari(data.y, raftgp_partition(data).labels)


@pytest.mark.parametrize("seed", range(3))
def test_the_embedding_keeps_small_blocks_apart_beside_a_large_one(seed):
    data = graph_challenge(
        10_972, num_blocks=3, ratio=10, heterogeneity=20, even_shares=False, seed=748
    )
    result = raftgp_partition(data, objective="modularity", seed=seed)
    small = data.y != data.y.mode().values
    assert ari(data.y[small], result.labels[small]) >= 0.98


@pytest.mark.parametrize(("blocks", "ratio"), [(32, 0.35), (8, 0.7), (4, 1)])
def test_faint_blocks_are_found(blocks, ratio):
    data = graph_challenge(20_000, num_blocks=blocks, ratio=ratio)
    for seed in range(4):
        assert ari(data.y, raftgp_partition(data, seed=seed).labels) >= 0.86


def test_faint_evidence_costs_tiny_graphs_no_modularity():
    batch = Batch.from_data_list(load_collection(public("pyg", "PROTEINS"))[:300])
    plain = raftgp_partition(batch, objective="modularity")
    assert raftgp_partition(batch).modularity >= 0.999 * plain.modularity


@pytest.mark.parametrize(("n", "size", "ratio"), [(24_000, 15, 30), (30_000, 20, 2.5)])
def test_a_few_chance_edges_do_not_merge_tiny_blocks(n, size, ratio):
    data = graph_challenge(n, num_blocks=n // size, ratio=ratio)
    result = raftgp_partition(data)
    assert ari(data.y, result.labels) >= 0.975
    assert (result.labels.bincount() > 1).sum() >= 0.93 * n / size


@pytest.mark.parametrize(
    "name", ["polblogs", "email_eu_core", "pubmed", "amazon_photo", "com_dblp"]
)
def test_no_time_goes_to_real_graphs(name):
    result = raftgp_partition(real(name))
    assert "model selection" not in [step.name for step in result.plan]
    assert result.evidence > 0


@pytest.mark.parametrize("name", ["cora", "citeseer", "blogcatalog"])
def test_even_edges_alone_cost_a_real_graph_no_modularity(name):
    """Frequent words link all blocks alike, as chance would in a planted graph."""
    data = load_words(public("attributed", f"{name}.npz"))
    plain = raftgp_partition(data, objective="modularity").modularity
    for seed in range(3):
        result = raftgp_partition(data, seed=seed)
        assert "model selection" not in str(result.plan)
        assert result.modularity >= 0.95 * plain


@pytest.mark.parametrize(
    ("name", "degree"),
    [("worm_neurons_knn", 22), ("amazon_photo", 16), ("coauthor_cs", 18)],
)
def test_noise_does_not_make_a_real_graph_a_planted_one(name, degree):
    data = with_noise(real(name), degree)
    plain = raftgp_partition(data, objective="modularity").modularity
    for seed in range(3):
        assert raftgp_partition(data, seed=seed).modularity >= 0.98 * plain


@pytest.mark.parametrize(
    "shape",
    [(2100, 0.66, 20, 20, 0.4), (3500, 0.6, 25, 20, 0.45), (24_000, 0.5, 16, 10, 0.25)],
)
def test_small_blocks_that_share_out_a_large_one_still_fit_the_model(shape):
    data = one_large_block(*shape)
    for seed in range(4):
        assert ari(data.y, raftgp_partition(data, seed=seed).labels) >= 0.95


@pytest.mark.parametrize(
    "shape",
    [
        (8000, 0.94, 1, 100, 0.4),
        (8800, 0.94, 4, 100, 0.3),
        (2800, 1 / 6, 5, 150, 0.75),
        (4000, 1 / 25, 24, 100, 0.8),
    ],
    ids=["a dominant block", "and four small ones", "6 faint", "25 faint"],
)
def test_blocks_in_a_dense_graph(shape):
    data = one_large_block(*shape)
    for seed in range(4):
        assert ari(data.y, raftgp_partition(data, seed=seed).labels) >= 0.99


@pytest.mark.parametrize(
    "shape", [(20, 10, 30, 20, 0.1), (100, 10, 50, 20, 0.05), (40, 10, 50, 30, 0.15)]
)
def test_groups_of_planted_blocks_do_not_refute_the_model(shape):
    data = nested(*shape, 0.15)
    assert ari(data.y, raftgp_partition(data).labels) >= 0.98


@pytest.mark.parametrize("objective", [None, "modularity"])
@pytest.mark.parametrize(
    "shape", [(12_000, 0, 60), (12_000, 0.5, 50), (12_000, 0.5, 100), (2000, 0, 300)]
)
def test_dense_noise_is_cut_into_few_blocks(shape, objective):
    """Moves alone, from eight random blocks, are a strong peer there."""
    data = random_graph(*shape)
    graph, moves = graph_of(data), Mover(1.0, 0)
    labels = graph.nodes() % 8
    moves.move(graph, labels, 0.0, 0.0)
    result = raftgp_partition(data, objective=objective)
    assert "fewer blocks" in str(result.plan)
    assert result.modularity >= modularity(data, labels)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "shape", [(30_000, 2, 1, 6, 0.1), (20_000, 2, 1, 9, 0.18), (24_000, 3, 1, 11, 0.3)]
)
def test_few_faint_blocks_do_not_pass_for_noise(shape, seed):
    """Moves lock in the noise before such blocks can grow."""
    data = two_rates(*shape, seed)
    result = raftgp_partition(data, seed=seed)
    assert result.evidence > 0 and ari(data.y, result.labels) >= 0.8


@pytest.mark.parametrize("seed", range(3))
def test_faint_blocks_count_though_noise_has_more_modularity(seed):
    data = weighted(two_rates(20_000, 2, 1, 6, 0.1, seed))
    plain = raftgp_partition(data, seed=seed, objective="modularity")
    assert plain.evidence < 0
    assert ari(data.y, raftgp_partition(data, seed=seed).labels) >= 0.85


@pytest.mark.parametrize("seed", range(3))
def test_small_blocks_beside_a_faint_dominant_one_are_fitted(seed):
    """Under the margin they stay whole, while the pieces of the rest cost evidence."""
    data = one_large_block(14_000, 0.7, 60, 15, 0.53)
    assert ari(data.y, raftgp_partition(data, seed=seed).labels) >= 0.95


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [5000, 12_000])
def test_one_cloud_in_many_dimensions_keeps_its_modularity(n, seed):
    """Its neighbourhoods have a little more evidence, and much less modularity."""
    data = neighbours_in(40, n)
    plain = raftgp_partition(data, seed=seed, objective="modularity")
    assert raftgp_partition(data, seed=seed).modularity >= 0.97 * plain.modularity


def test_the_blocks_of_a_neighbour_graph_are_not_halved_again_and_again():
    """Their halves always have evidence, and modularity would only join them again."""
    with mock.patch.object(hidden, "_halved", wraps=hidden._halved) as halved:
        result = raftgp_partition(neighbours_in(16, 12_000))
    assert "weak blocks" in str(result.plan) and halved.call_count == 1


def test_hubs_do_not_follow_a_single_edge_out_of_the_seeds():
    data = random_graph(100_000, 0.8)
    assert sum(raftgp_partition(data, seed=k).modularity for k in range(3)) / 3 > 0.264


def test_sparse_noise_keeps_its_many_blocks():
    for degree, tried in (3, False), (5, True):
        result = raftgp_partition(random_graph(30_000, 0, degree))
        assert ("fewer blocks" in str(result.plan)) == tried
        assert (result.labels.bincount() > 100).sum() > 20


@pytest.mark.parametrize(("n", "blocks"), [(4000, 100), (20_000, 500)])
def test_hubs_that_outgrow_their_blocks_do_not_refute_the_model(n, blocks):
    data = with_hubs(n, blocks, 16, 0.25)
    plain, found, best = (
        ari(data.y, raftgp_partition(data, **options).labels)
        for options in ({"objective": "modularity"}, {}, {"resolution": "auto"})
    )
    assert plain + 0.15 < best < found + 0.01


@pytest.mark.parametrize("objective", [None, "modularity"])
@pytest.mark.parametrize(("blocks", "mixing"), [(4, 0.6), (6, 0.55), (40, 0.3)])
def test_the_sides_of_a_bipartite_graph_are_not_its_blocks(blocks, mixing, objective):
    data = two_sided(16_000, blocks, 36, mixing)
    for seed in range(3):
        result = raftgp_partition(data, objective=objective, seed=seed)
        assert "2-means seeds" in str(result.plan)
        assert result.modularity >= 0.995 * modularity(data, data.y)


@pytest.mark.parametrize("resolution", [0.3, 0.8, 1.0])
def test_blocks_do_not_share_out_a_region_that_has_none(resolution):
    data = beside_noise(with_hubs(30_000, 25, 20, 0.3), 8)
    result = raftgp_partition(data, objective="modularity", resolution=resolution)
    found, true = (
        modularity(data, v, resolution=resolution) for v in (result.labels, data.y)
    )
    assert found >= true - 0.002


def test_a_low_resolution_lets_no_block_snowball():
    data = load_npz(public("attributed", "blogcatalog.npz"))
    for seed in range(4):
        labels = raftgp_partition(data, resolution=0.5, seed=seed).labels
        # PLM has 0.549, and one block 0.5.
        assert modularity(data, labels, resolution=0.5) > 0.545


def test_no_weak_blocks_are_sought_among_unlike_nodes():
    data = load_npz(public("attributed", "blogcatalog.npz"))
    steps = [step.name for step in raftgp_partition(data).plan]
    assert "2-means seeds" in steps and "weak blocks" not in steps


def test_first_blocks_without_evidence_cost_a_real_graph_nothing():
    """Papers with their authors and terms, of which the embedding makes little."""
    typed = load_hetero(public("hetero", "dblp.npz"))[0]
    index = typed.to_homogeneous(node_attrs=[], edge_attrs=[]).edge_index
    results = [raftgp_partition(index, seed=seed) for seed in range(4)]
    assert "2-means seeds" in str(results[0].plan)
    assert sum(result.modularity for result in results) / 4 > 0.45


def test_the_short_cut_and_a_batch_select_as_a_graph_alone_does(monkeypatch):
    data = graph_challenge(1000, ratio=1.5, heterogeneity=5, later=True)
    alone = raftgp_partition(data).labels
    bare = [
        Data(edge_index=g.edge_index, num_nodes=g.num_nodes) for g in (data, karate())
    ]
    assert torch.equal(
        raftgp_partition(Batch.from_data_list(bare)).labels[:1000], alone
    )
    monkeypatch.setattr(entry.ShortCut, "solve", lambda *_: None)
    assert torch.equal(raftgp_partition(data).labels, alone)


@pytest.mark.parametrize("n", [1000, 12_000])
@pytest.mark.parametrize("skew", [0, 0.6])
def test_noise_is_one_block(n, skew):
    data = random_graph(n, skew)
    assert raftgp_partition(data).evidence < 0
    assert (raftgp_partition(data, resolution="auto").labels.bincount() > 5).sum() == 1


@pytest.mark.parametrize(
    "shape", [(15_000, 0.9, 8, 14, 0.4), (30_000, 0.95, 8, 16, 0.4)]
)
def test_auto_finds_small_blocks_in_a_large_region_without_any(shape):
    data = one_large_block(*shape)
    assert raftgp_partition(data, objective="modularity").evidence < 0
    assert ari(data.y, raftgp_partition(data, resolution="auto").labels) >= 0.95


def test_auto_finds_every_clique():
    graphs = [cliques(500, 8), cliques(40, 5), cliques(1, 9)]
    result = raftgp_partition(Batch.from_data_list(graphs), resolution="auto")
    assert result.num_blocks == 541


@given(small_graphs())
def test_auto_on_any_graph(data):
    result = raftgp_partition(data, resolution="auto", max_block_size=20)
    assert_valid(data, result)
    assert result.labels.bincount().max() <= 20 and math.isfinite(result.evidence)


def test_where_auto_is_refused():
    for options in {"num_blocks": 2}, {"method": "paper"}:
        with pytest.raises(ValueError, match="resolution='auto'"):
            raftgp_partition(karate(), resolution="auto", **options)
    with pytest.raises(ValueError, match="got 'auto'"):
        StreamingRaftGP(resolution="auto")


def test_the_command_tells_of_chance(tmp_path, capsys):
    edges = random_graph(500, 0).edge_index.t().tolist()
    (path := tmp_path / "a").write_text("".join(f"{u} {v}\n" for u, v in edges))
    for resolution, chance in ("1", True), ("auto", False):
        main(["partition", str(path), "--resolution", resolution, "--effort", "low"])
        assert ("no better than chance" in capsys.readouterr().err) == chance


def test_noise_is_merged_only_once(monkeypatch):
    merged = mock.Mock(wraps=fit.merged)
    monkeypatch.setattr(fit, "merged", merged)
    result = raftgp_partition(random_graph(30_000, 0), resolution="auto")
    assert merged.call_count == 1 and result.labels.bincount().max() > 29_900
