"""What must change nothing, on every route and under every option."""

import pytest
import torch
from helpers import ari, cliques, karate, with_heavy_edge
from torch_geometric.data import Batch, Data

from benchmarks.graphs import one_large_block, planted_features, random_graph
from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import description_length, modularity
from raftgp_pyg.ops.cpu import CpuOps
from raftgp_pyg.ops.interface import Ops
from raftgp_pyg.sbm import graph_challenge

GRAPHS = {
    "karate": karate,
    "cliques": lambda: cliques(40, 5),
    "faint": lambda: graph_challenge(500, ratio=1.2, heterogeneity=3, seed=1),
    "sparse": lambda: planted_features(0.8, 0, n=700, blocks=20, degree=5),
    "noise": lambda: random_graph(600, 0.5),
    "dominant": lambda: one_large_block(800, 0.95, 2, 14, 0.3),
}
OPTIONS = [
    {},
    {"effort": "low"},
    {"effort": "high"},
    {"resolution": 2.0},
    {"resolution": "auto"},
]


@pytest.fixture(params=["sequential", "parallel"], autouse=True)
def route(request, monkeypatch):
    if request.param == "parallel":
        monkeypatch.setattr(Ops, "small", 250)


@pytest.fixture(params=GRAPHS)
def data(request):
    made = GRAPHS[request.param]()
    return Data(edge_index=made.edge_index, num_nodes=made.num_nodes)


@pytest.fixture(params=OPTIONS, ids=str)
def options(request):
    return request.param


def labels_of(data, **options):
    return raftgp_partition(data, **options).labels


def test_isolated_nodes_anywhere(data, options):
    n, expected = data.num_nodes, labels_of(data, **options)
    for place in torch.arange(n), 3 * torch.arange(n) + 1:
        wider = Data(edge_index=place[data.edge_index], num_nodes=3 * n + 9)
        assert ari(expected, labels_of(wider, **options)[place]) == 1


def test_an_idle_limit(data, options):
    expected = labels_of(data, **options)
    limits = [{"max_block_size": int(expected.bincount().max())}]
    limits += [{"num_blocks": int(expected.max()) + 1}] * (options != OPTIONS[-1])
    for limit in limits:
        assert torch.equal(labels_of(data, **options, **limit), expected)


def test_equal_weights_and_their_unit(data, options):
    index, expected = data.edge_index, labels_of(data, **options)
    given = {"num_nodes": data.num_nodes, **options}
    ones = torch.ones(index.shape[1])
    assert torch.equal(labels_of(index, edge_weight=ones, **given), expected)
    weight = index.sum(0) % 4 + 1.0
    found = [
        labels_of(index, edge_weight=v, **given)
        for v in (weight, 3.7 * weight.double())
    ]
    assert torch.equal(*found)


def test_a_batch(data, options):
    batch = Batch.from_data_list([karate(), data, karate()])
    found = labels_of(batch, **options)[34:-34]
    assert torch.equal(found - found.min(), labels_of(data, **options))


@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[-1]], ids=str)
def test_the_backend(data, options):
    cpu, plain = (
        raftgp_partition(data, backend=v, **options) for v in ("cpu", "torch")
    )
    assert cpu.plan == plain.plan
    if "quantised embedding" not in str(cpu.plan):  # whose floats may round otherwise
        assert torch.equal(cpu.labels, plain.labels)


@pytest.mark.parametrize("seed", range(8))
def test_more_effort_never_scores_less(data, seed):
    runs = [
        raftgp_partition(data, effort=v, seed=seed) for v in ("low", "medium", "high")
    ]
    assert runs[2].modularity >= runs[1].modularity
    if not any("model selection" in str(run.plan) for run in runs):
        assert runs[1].modularity >= runs[0].modularity


def test_auto_never_ends_below_its_start(data):
    start = raftgp_partition(data, resolution="auto", effort="high", seed=5)
    result = raftgp_partition(data, resolution="auto", effort="low", initial=start)
    assert result.evidence >= start.evidence - 1e-3


@pytest.mark.parametrize("heavy", [100.0, 1e7])
def test_a_heavy_edge_leaves_the_evidence(heavy):
    data = cliques(6, 9)
    data.edge_weight = torch.ones(data.num_edges).index_fill_(0, torch.tensor(3), heavy)
    result = raftgp_partition(data, resolution="auto")
    assert ari(data.y, result.labels) == 1 and result.evidence > 100
    one, ours = (description_length(data, v) for v in (data.y * 0, result))
    assert one - ours == pytest.approx(result.evidence)


@pytest.mark.parametrize("heavy", [300.0, 1e7])
def test_a_heavy_edge_hides_no_planted_blocks_from_the_default(heavy):
    planted = graph_challenge(900, num_blocks=45, heterogeneity=1)
    data, expected = with_heavy_edge(planted, heavy), labels_of(planted)
    result = raftgp_partition(data)
    assert ari(planted.y, result.labels) >= ari(planted.y, expected) - 0.01
    assert result.modularity == pytest.approx(modularity(data, result.labels))
    assert torch.equal(labels_of(data, backend="cpu", progress=True), result.labels)

    others = [with_heavy_edge(karate(), v) for v in (2.0, heavy)]
    found = labels_of(Batch.from_data_list([*others, data])).split([34, 34, 900])
    for labels, alone in zip(found, [*others, data]):
        assert torch.equal(labels - labels.min(), labels_of(alone))


def test_a_heavy_edge_costs_no_modularity_where_the_model_does_not_fit():
    data = with_heavy_edge(karate(), 100.0)
    result, plain = (raftgp_partition(data, objective=v) for v in (None, "modularity"))
    assert "trimmed weights" in str(result.plan)
    assert result.modularity == pytest.approx(plain.modularity)


def test_a_heavy_tail_takes_no_second_run():
    data = graph_challenge(900)
    u, v = data.edge_index
    data.edge_weight = ((u * v + u + v) % 9973 + 1.0) ** -0.7
    assert "trimmed weights" not in str(raftgp_partition(data).plan)


@pytest.mark.parametrize("resolution", [5e-324, 1e300])
def test_extreme_resolutions_end(data, resolution):
    assert raftgp_partition(data, resolution=resolution, num_blocks=7).num_blocks == 7


EVERY_ROUTE = [
    *OPTIONS,
    {"num_blocks": 3},
    {"num_blocks": 90, "min_block_size": 3},
    {"max_block_size": 20},
    {"num_blocks": 8, "imbalance": 0.03},
    {"method": "paper", "dims": [32, 16]},
    {"feature_attr": "x"},
    {"initial": "y", "fixed": "mask"},
]


@pytest.mark.parametrize("options", EVERY_ROUTE, ids=str)
@pytest.mark.filterwarnings("ignore:.*set aside")
def test_what_a_gpu_leaves_unordered(options, monkeypatch):
    """A contracted row's order is a race there. Nor may a route need torch to race."""
    data = planted_features(0.8, 3, n=600, blocks=12, degree=3)
    data.edge_index = torch.cat(
        [data.edge_index, random_graph(600, 1.0, 2).edge_index], 1
    )
    data.mask = torch.arange(600) % 7 == 0
    contract, expected = CpuOps.contract, raftgp_partition(data, **options)
    linkage = expected.tree.linkage()

    def shuffled(*args):
        coarse = contract(*args)
        order = (
            coarse.row() + torch.rand(coarse.num_entries, dtype=torch.float64)
        ).argsort()
        coarse.col, coarse.weight = coarse.col[order], coarse.weight[order]
        return coarse

    monkeypatch.setattr(CpuOps, "contract", shuffled)
    torch.use_deterministic_algorithms(True)
    try:
        result = raftgp_partition(data, **options)
        assert torch.equal(result.labels, expected.labels)
        assert (result.tree.linkage() == linkage).all()
    finally:
        torch.use_deterministic_algorithms(False)
