"""Real processes on gloo over loopback."""

import multiprocessing
import os
import time
from datetime import timedelta
from itertools import combinations

import pytest
import torch
import torch.distributed as dist
from helpers import ari, from_pairs, karate, official, real, with_heavy_edge
from torch_geometric.data import Data

from benchmarks.graphs import one_large_block, two_rates, two_sided
from raftgp_pyg import distributed, raftgp_partition
from raftgp_pyg._input.edges import build_graph
from raftgp_pyg._input.forms import read_edges
from raftgp_pyg._input.shards import build_shard
from raftgp_pyg.ops import get_ops
from raftgp_pyg.ops.collective import Ranks
from raftgp_pyg.ops.cpu import CpuOps
from raftgp_pyg.ops.sharded import ShardedOps
from raftgp_pyg.sbm import graph_challenge

# The server imports torch once, and each rank is a quick fork of it.
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["raftgp_pyg.distributed", "helpers"])

SMALL = 250  # or the graphs here would go whole to every rank's solver


@pytest.fixture(autouse=True)
def same_solver(monkeypatch):
    monkeypatch.setattr(CpuOps, "small", SMALL)


def serve(rank, size, folder, work, timeout):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    torch.set_num_threads(1)
    CpuOps.small = SMALL
    dist.init_process_group(
        "gloo", f"file://{folder}/store", timedelta(seconds=60), size, rank
    )
    group = dist.new_group(timeout=timedelta(seconds=timeout))
    torch.save(
        work(rank, size, group, torch.load(folder / "input", weights_only=False)),
        folder / str(rank),
    )
    dist.destroy_process_group()


def on_ranks(size, folder, work, argument=None, timeout=60):
    torch.save(argument, folder / "input")
    ranks = [
        CONTEXT.Process(
            target=serve, args=(k, size, folder, work, timeout), daemon=True
        )
        for k in range(size)
    ]
    for process in ranks:
        process.start()
    for process in ranks:
        process.join(240)
        process.kill()
    return [
        torch.load(p, weights_only=False) if p.exists() else None
        for p in (folder / str(k) for k in range(size))
    ]


def partition_cases(rank, size, group, cases):
    """Uneven shares: rank 0 of several has none, and each later one has more."""
    results = []
    for data, options in cases:
        turn = (torch.arange(data.num_edges) * 7919 % size**2).sqrt().long()
        mine = turn.clamp(min=min(1, size - 1)) == rank
        weight = data.edge_weight[mine] if "edge_weight" in data else None
        shard = (
            Data(edge_index=data.edge_index[:, mine], edge_weight=weight)
            if mine.any()
            else None
        )
        result = distributed.raftgp_partition(
            shard, num_nodes=data.num_nodes, group=group, **options
        )
        results.append((result.labels, result.modularity))
    return results


def assert_as_one_process(size, folder, cases):
    expected = [raftgp_partition(data, **options) for data, options in cases]
    for results in on_ranks(size, folder, partition_cases, cases):
        for (labels, modularity), alone in zip(results, expected, strict=True):
            assert torch.equal(labels, alone.labels)
            assert modularity == pytest.approx(alone.modularity, abs=1e-4)
    return expected


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_public_graphs(size, tmp_path):
    cases = [(official(5000), {}), (real("netscience"), {}), (real("school_day1"), {})]
    assert (
        ari(cases[0][0].y, assert_as_one_process(size, tmp_path, cases)[0].labels)
        >= 0.999
    )


def test_two_sides_and_a_second_start(tmp_path):
    data = two_sided(3000, 4, 30, 0.45)
    cases = [(data, {}), (data, {"resolution": 0.3})]
    plans = [str(v.plan) for v in assert_as_one_process(2, tmp_path, cases)]
    assert "model selection" in plans[0] and "start finer" in plans[1]


def test_blocks_that_only_the_embedding_shows(tmp_path):
    graphs = one_large_block(8000, 0.95, 3, 20, 0.4), two_rates(20_000, 2, 1, 6, 0.1)
    found = assert_as_one_process(2, tmp_path, [(data, {}) for data in graphs])
    assert all(ari(data.y, v.labels) >= 0.9 for data, v in zip(graphs, found))


def test_a_heavy_edge_on_one_rank(tmp_path):
    data = graph_challenge(900, num_blocks=45, heterogeneity=1)
    (found,) = assert_as_one_process(3, tmp_path, [(with_heavy_edge(data, 300.0), {})])
    assert "trimmed weights" in str(found.plan) and ari(data.y, found.labels) >= 0.98


def test_options_and_odd_graphs(tmp_path):
    sparse = graph_challenge(1500)
    sparse.edge_index = sparse.edge_index[:, ::13]
    sparse.edge_weight = torch.arange(sparse.num_edges) % 4 * 0.3
    cases = [
        (sparse, {}),
        (sparse, {"method": "paper", "variant": "modularity"}),
        (sparse, {"num_blocks": 60, "max_block_size": 26}),
        (sparse, {"initial": sparse.y, "effort": "low"}),
        (graph_challenge(1000, ratio=2, later=True), {"resolution": "auto"}),
        (two_rates(1000, 12, 5, 60, 0.45, seed=1), {}),
        (karate(), {"backend": "torch", "dims": [8, 8]}),
        (from_pairs([(0, k) for k in range(1, 50)]), {}),
        (from_pairs([(0, 1)], 3), {}),
        (from_pairs([], 2), {}),
        (from_pairs([], 0), {}),
    ]
    assert_as_one_process(3, tmp_path, cases)


def test_tight_limits(tmp_path):
    """They are met on shards: the graph is too large to be gathered."""
    data = graph_challenge(8000)
    limits = [
        {"max_block_size": 2},
        {"max_block_size": 40, "min_block_size": 20},
        {"max_block_size": 40, "num_blocks": 200},
    ]
    assert_as_one_process(2, tmp_path, [(data, v) for v in limits])


def join_components(rank, size, group, cases):
    ranks, ops, cpu = (
        Ranks(group),
        get_ops("cpu", torch.device("cpu")),
        torch.device("cpu"),
    )
    shards = [
        (read_edges(data).select(slice(rank, None, size)), v) for data, v in cases
    ]
    graphs = [(build_shard(ranks, ops, edges, False, cpu), v) for edges, v in shards]
    return [graph.ops.components(graph, labels) for graph, labels in graphs]


def test_components_across_ranks(tmp_path):
    """A rough pass skips the bridge (11, 23): its rows list their own cliques first."""
    groups = range(2, 14), [0, 1, *range(14, 24)]
    halves = [pair for group in groups for pair in combinations(group, 2)]
    sparse = graph_challenge(1500)
    sparse.edge_index = sparse.edge_index[:, ::11]
    cases = [
        (from_pairs([*halves, (11, 23)]), torch.zeros(24).int()),
        (from_pairs(halves), torch.zeros(24).int()),
        (sparse, sparse.y.int()),
    ]
    graphs = [
        (build_graph(read_edges(d), torch.device("cpu"), "torch"), v) for d, v in cases
    ]
    expected = [graph.ops.components(graph, labels) for graph, labels in graphs]
    for roots in on_ranks(2, tmp_path, join_components, cases):
        torch.testing.assert_close(roots, expected)


def record_sizes(rank, size, group, data):
    held, contract = [], ShardedOps.contract

    def spy(ops, graph, *rest):
        coarse = contract(ops, graph, *rest)
        held.extend([graph.num_entries, coarse.num_entries])
        return coarse

    ShardedOps.contract = spy
    partition_cases(rank, size, group, [(data, {})])
    return held


def test_no_rank_holds_more_than_its_share(tmp_path):
    data = graph_challenge(3000, ratio=0.2)
    for held in on_ranks(3, tmp_path, record_sizes, data):
        assert max(held) <= 1.05 * data.num_edges / 3


def make_mistakes(rank, size, group, _):
    index, errors = karate().edge_index, []
    for wrong in (
        {"edge_shard": index + 1},
        {"edge_shard": index.float()},
        {"num_nodes": 40},
        {"resolution": 2},
        {"edge_weight": torch.ones(78)},
        {"method": "best"},
    ):
        try:
            distributed.raftgp_partition(
                **{"edge_shard": index, "num_nodes": 34} | (wrong if rank else {})
            )
        except (TypeError, ValueError) as error:
            errors.append(f"{type(error).__name__}: {error}")
    return errors, distributed.raftgp_partition(index, num_nodes=34).num_blocks


def test_bad_input_on_one_rank_raises_on_all(tmp_path):
    first, second = on_ranks(2, tmp_path, make_mistakes)
    assert first == second and first[1] == 4
    causes = (
        "ValueError: On rank 1",
        "TypeError: On rank 1",
        "[34, 40]",
        "'resolution'",
        "'edge_weight'",
        "'best'",
    )
    assert all(cause in error for cause, error in zip(causes, first[0], strict=True))


def lose_a_rank(rank, size, group, hangs):
    if rank == 1:
        ShardedOps.sweep = lambda *_: (time.sleep(8 * hangs), os._exit(1))
    try:
        distributed.raftgp_partition(karate().edge_index, num_nodes=34, group=group)
    except RuntimeError as error:
        return str(error)


@pytest.mark.parametrize("hangs", [False, True], ids=["dies", "hangs"])
def test_a_lost_rank_fails_the_others(hangs, tmp_path):
    errors = on_ranks(3, tmp_path, lose_a_rank, hangs, timeout=4)
    assert errors[0] and errors[2] and errors[1] is None
    assert not hangs or "Timed out" in errors[0] + errors[2]


def test_without_a_process_group():
    with pytest.raises(RuntimeError, match="init_process_group"):
        distributed.raftgp_partition(None, num_nodes=1)


def read_alone(rank, size, group, data):
    share = data.edge_index[:, rank::size]
    whole, bare = (
        distributed.raftgp_partition(share, num_nodes=data.num_nodes, labels_only=only)
        for only in (False, True)
    )
    if rank == 0:  # a collective would now wait for ever
        return whole.embedding, whole.tree.cut(num_blocks=30), hasattr(bare, "tree")


def test_one_rank_can_read_the_embedding_and_the_tree(tmp_path):
    data = graph_challenge(600)
    (embedding, cut, has_tree), _ = on_ranks(2, tmp_path, read_alone, data)
    alone = raftgp_partition(data)
    torch.testing.assert_close(embedding, alone.embedding)
    assert torch.equal(cut, alone.tree.cut(num_blocks=30)) and not has_tree


@pytest.mark.parametrize(
    ("config", "served"),
    [
        ("cuda:nccl", ["cuda"]),
        ("cpu:gloo,cuda:nccl", ["cpu", "cuda"]),
        ("cpu:gloo", ["cpu"]),
    ],
)
def test_a_group_is_judged_by_the_devices_it_serves(monkeypatch, config, served):
    ranks = Ranks.__new__(Ranks)
    ranks.group = None
    monkeypatch.setattr(dist, "get_backend_config", lambda _: config)
    assert ranks.device_types() == served
    if "cpu" not in served:
        with pytest.raises(ValueError, match="group serves, cuda"):
            distributed._prepare(ranks, None, None, 3, {"device": "cpu"})
