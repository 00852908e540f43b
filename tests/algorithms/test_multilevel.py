"""The refinement's own promises, which whole runs meet too rarely to show."""

import weakref
from itertools import product
from unittest import mock

import pytest
import torch
from helpers import ari, cliques, from_pairs, graph_of, real

from benchmarks.graphs import from_edges, random_graph
from raftgp_pyg import raftgp_partition
from raftgp_pyg._algorithms.multilevel.levels import Levels
from raftgp_pyg._algorithms.multilevel.louvain import Refiner
from raftgp_pyg._algorithms.multilevel.merge import graph_of_blocks, merge
from raftgp_pyg._algorithms.multilevel.presets import MARGIN
from raftgp_pyg._algorithms.scores.goodness import is_even, judge
from raftgp_pyg._algorithms.scores.mixing import mixing_of
from raftgp_pyg.metrics import modularity
from raftgp_pyg.ops.common import Goal
from raftgp_pyg.ops.cpu import CpuOps
from raftgp_pyg.sbm import graph_challenge


@pytest.fixture(autouse=True)
def by_sweeps(monkeypatch):
    """These graphs would otherwise go straight to sequential Louvain."""
    monkeypatch.setattr(CpuOps, "small", 0)


def test_halves_that_swap_labels_still_merge():
    graph = graph_of(cliques(60, 8))
    labels = graph.nodes() // 8
    labels[:4] = 60  # in another run of 16 than 0, so at times in the same sub-round
    for seed in range(64):
        found = Refiner(1.0, seed).aggregate(Levels(graph, labels), MARGIN, True)
        assert len(found.levels.labels.unique()) == 60


@pytest.mark.parametrize("ratio", [0.3, 2.5])
def test_nodes_left_asleep_have_no_move(ratio):
    """Without the penalty, only a neighbour's move can give a node a reason."""
    graph = graph_of(graph_challenge(1000, ratio=ratio))
    refiner, labels = Refiner(0.0, 0), graph.nodes() % 50
    moves = refiner.start(graph, labels, 0.0)
    for key in range(6):
        graph.ops.sweep(graph, moves, key)
        moves.wake()
        for turn in range(16):
            asleep = refiner.start(graph, labels.clone(), 0.0, ~moves.active)
            assert graph.ops.sweep(graph, asleep, key, range(turn, turn + 1)) == 0
    assert not moves.active.all()


def test_the_model_is_tested_on_the_first_cycles_final_blocks():
    graph = graph_of(
        graph_challenge(3000, num_blocks=60, ratio=1000)
    ).without_isolated()
    labels, _, coarse = Refiner(1.0, 0).find(graph)
    assert coarse.planted.num_nodes == len(labels.unique())


def test_inner_weight_is_given_only_while_it_holds():
    known = set()
    cases = enumerate([0.3, 0.5, 2.5, 2.5])
    for (seed, ratio), resolution in product(cases, [1.0, 1.1]):
        data = graph_challenge(1000, ratio=ratio, seed=seed)
        graph = graph_of(data)
        found = Refiner(resolution, 0).refine(graph, data.y.int(), ratio > 1)
        labels, inner = found.labels, found.inner()
        assert inner in (None, (labels[data.edge_index].diff(dim=0) == 0).sum())
        known.add(inner is not None)
    assert known == {False, True}


@pytest.mark.parametrize("seed", [50, 52])
def test_a_small_block_does_not_hide_in_a_large_leaf(seed):
    """These have blocks of 18 and of 39 nodes, beside ones 25 times as large."""
    data = graph_challenge(10_000, seed=seed)
    assert ari(data.y, raftgp_partition(data).labels) == 1


def test_noise_takes_one_cycle_without_the_margin(monkeypatch):
    graph, margins = graph_of(random_graph(3000, 0)).without_isolated(), []
    uncoarsen = Refiner.uncoarsen

    def spy(self, coarse):
        margins.append(coarse.margin)
        return uncoarsen(self, coarse)

    monkeypatch.setattr(Refiner, "uncoarsen", spy)
    Refiner(1.0, 0).refine(graph, graph.nodes() % 50, False)
    assert margins == [0]


def test_hubs_do_not_join_each_other_before_their_leaves():
    leaves = torch.arange(20, 620)
    ring = torch.stack([torch.arange(20), torch.arange(20).roll(1)])
    index = torch.cat([ring, torch.stack([leaves, leaves % 20])], 1)
    for seed in range(5):
        levels = Refiner(1.0, seed).cluster(graph_of(from_edges(index, None, 620)))[0]
        assert ari(torch.arange(620) % 20, levels.finer[0].parts) == 1


def sparse_blocks(n, size, inside, outside):
    """Each block is a ring, and each node draws so many more edges in and out of it."""
    draw, u = torch.Generator().manual_seed(0), torch.arange(n)
    hops = [1, *torch.randint(size, (inside, n), generator=draw)]
    ends = [u - u % size + (u + hop) % size for hop in hops]
    far = torch.randint(n, (2, round(outside * n)), generator=draw)
    near = torch.stack([u.repeat(len(ends)), torch.cat(ends)])
    return from_edges(torch.cat([near, far], 1), u // size, n)


@pytest.mark.parametrize("size, inside", [(8, 3), (12, 3), (12, 6)])
def test_small_sparse_blocks_are_parted(size, inside):
    data = sparse_blocks(24_000, size, inside, 0.5)
    assert ari(data.y, raftgp_partition(data).labels) > 0.998


def test_coarsening_ends_at_parts_that_are_well_separated():
    clear, vague = sparse_blocks(6000, 30, 12, 1), sparse_blocks(6000, 6000, 0, 0)
    levels, separated = Refiner(1.0, 0).cluster(graph_of(clear))
    assert separated and ari(clear.y, levels.projected()) > 0.99
    assert not Refiner(1.0, 0).cluster(graph_of(vague))[1]


def test_no_large_block_is_lost_to_a_snowball(monkeypatch):
    monkeypatch.undo()
    data = real("amazon_book")
    assert min(raftgp_partition(data, seed=k).modularity for k in range(8)) > 0.621


def test_nor_does_one_snowball_from_the_embeddings_seeds(monkeypatch):
    monkeypatch.undo()
    index = real("amazon_book").edge_index
    while not (kept := (index[0].bincount()[index] >= 8).all(0)).all():
        index = index[:, kept]
    results = [raftgp_partition(index, seed=k) for k in range(8)]
    assert "2-means seeds" in str(results[0].plan)
    assert sum(result.modularity for result in results) / 8 > 0.58


def test_blocks_that_no_move_changes_are_contracted_once():
    data = graph_challenge(6000)
    with (
        mock.patch.object(
            CpuOps, "contract", autospec=True, side_effect=CpuOps.contract
        ) as contract,
        mock.patch.object(
            CpuOps, "inner_weight", autospec=True, side_effect=CpuOps.inner_weight
        ) as inner,
    ):
        result = raftgp_partition(data)
    assert result.plan[-1].name == "model selection"
    calls = contract.call_args_list + inner.call_args_list
    assert sum(call.args[1].num_nodes == 6000 for call in calls) == 1
    assert result.modularity == pytest.approx(modularity(data, result.labels))


def test_regrouping_mends_the_blind_joins_of_single_nodes():
    data = graph_challenge(1000, num_blocks=25, heterogeneity=1)
    graph, refiner = graph_of(data), Refiner(1.0, 0)

    def strays(step):
        parts, count = step(graph, refiner.alone(graph, graph.nodes() * 0, 0.0))
        pairs = (parts * 25 + data.y).bincount(minlength=25 * count)
        return 1000 - int(pairs.view(-1, 25).amax(1).sum())

    assert 4 * strays(refiner.regroup) < strays(refiner.join)


@pytest.mark.parametrize(
    "effort, blind, begins",
    [("low", True, None), ("medium", True, 0), ("medium", False, 1)],
)
def test_where_a_second_cycle_begins(effort, blind, begins):
    """It leaves out the finest level, unless the first joins there were blind."""
    data = random_graph(3000, 0, 6) if blind else sparse_blocks(3000, 30, 1, 0.5)
    graph, refiner = graph_of(data).without_isolated(), Refiner(1.0, 0, effort)
    with mock.patch.object(refiner, "subdivide", wraps=refiner.subdivide) as spy:
        refiner.find(graph)
    levels = [call.args[0] for call in spy.call_args_list]
    counts = [levels.count(level) for level in (graph, refiner.regrouped.graph)]
    assert counts == [begins == 0, begins == 1]


def test_a_second_cycle_has_the_memory_of_the_coarser_levels(monkeypatch):
    graph = graph_of(random_graph(3000, 0, 6)).without_isolated()
    made, alive, contract, subdivide = [], [], type(graph).contract, Refiner.subdivide

    def spy(*args, **kwargs):
        made.append(weakref.ref(coarse := contract(*args, **kwargs)))
        return coarse

    def counted(self, level, *args):
        if level is graph:
            alive.append((len(made), sum(v() is not None for v in made)))
        return subdivide(self, level, *args)

    monkeypatch.setattr(type(graph), "contract", spy)
    monkeypatch.setattr(Refiner, "subdivide", counted)
    Refiner(1.0, 0).find(graph)
    ((levels, kept),) = alive
    assert levels > 2 and kept == 1


def test_contraction_within_groups_drops_the_edges_between_them():
    graph = graph_of(cliques(6, 4))
    labels, groups = graph.nodes() // 2, torch.arange(12).int() // 2
    whole, inner = (graph.contract(labels, 12, v) for v in (None, groups))
    assert inner.degree.equal(whole.degree) and whole.num_entries > 12
    assert inner.col.equal(inner.nodes() ^ 1) and inner.weight.tolist() == [4] * 12


@pytest.mark.parametrize("halved, planted", [(0, True), (1, True), (30, False)])
def test_one_halved_block_of_thousands_still_fits_the_model(halved, planted):
    data = graph_challenge(60_000, num_blocks=3000, heterogeneity=1)
    graph, labels = graph_of(data), data.y.int()
    labels[(labels < halved) & (graph.nodes() % 2 == 0)] += 3000
    blocks = graph_of_blocks(graph, labels, 3000 + halved)
    assert judge(blocks, graph, lambda: labels).planted == planted


@pytest.mark.parametrize("limits", [{}, {"floor": 4}, {"wanted": 330}, {"cap": 0}])
def test_a_merge_misses_none_of_the_edges_left_out(limits):
    graph, goal = graph_of(graph_challenge(2000)), Goal(cap=8)._replace(**limits)
    drawn = torch.randint(500, (2000,), generator=torch.Generator().manual_seed(0))
    labels, blocks = graph.ops.relabel(drawn.int(), 500)
    whole = graph_of_blocks(graph, labels, blocks).merge(labels.bincount(), goal)
    expected, count = graph.ops.relabel(whole.labels[labels], blocks)
    assert count < blocks
    assert torch.equal(merge(graph, labels, blocks, goal, graph.ones)[0], expected)


def test_blocks_with_no_edge_between_them_are_uneven():
    graph = graph_of(from_pairs([(0, 1), (2, 3)], 4))
    blocks = graph.contract(torch.tensor([0, 0, 1, 1]).int(), 2)
    assert is_even(blocks, mixing_of(graph, blocks)) is False
