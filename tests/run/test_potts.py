"""The constant Potts model, and negative weights."""

from itertools import product

import networkx as nx
import pytest
import torch
from torch_geometric.data import Batch, Data, HeteroData

from raftgp_pyg import StreamingRaftGP, raftgp_partition
from raftgp_pyg._cli import main
from raftgp_pyg.io import read_graph
from raftgp_pyg.metrics import cpm, evaluate
from raftgp_pyg.ops.interface import Ops
from raftgp_pyg.sbm import graph_challenge


@pytest.fixture(params=["sequential", "parallel"])
def route(request, monkeypatch):
    if request.param == "parallel":
        monkeypatch.setattr(Ops, "small", 50)


def potts(data, resolution, **options):
    return raftgp_partition(data, objective="cpm", resolution=resolution, **options)


def factions(n=300, seed=0):
    """Edges that fall at random, so that only their signs tell the three apart."""
    draw, y = torch.Generator().manual_seed(seed), torch.arange(n) % 3
    index = (torch.rand(n, n, generator=draw) < 40 / n).triu(1).nonzero().t()
    kept = torch.rand(index.shape[1], generator=draw) > 0.05
    sign = ((y[index[0]] == y[index[1]]) == kept) * 2.0 - 1
    return Data(edge_index=index, edge_weight=sign, y=y, num_nodes=n)


@pytest.mark.parametrize("resolution", [0.05, 0.3, 0.9])
def test_no_resolution_limit(resolution):
    assert potts(nx.ring_of_cliques(500, 8), resolution).num_blocks == 500


def test_the_value_by_hand():
    index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 3]])
    data = Data(
        edge_index=index, edge_weight=torch.tensor([3.0, -1, -4, 5]), num_nodes=4
    )
    assert cpm(data, [0, 0, 0, 1], 0.5) == (3 - 1) - 4 - 3 * 0.5
    assert (
        cpm(data, [0, 0, 1, 1], 0.5, node_weight_attr=[1, 2, 3, 0.5]) == 7 - 3.5 * 0.5
    )


@pytest.mark.parametrize("seed", range(6))
def test_tiny_graphs_reach_the_best_value(seed):
    draw, index = torch.Generator().manual_seed(seed), torch.triu_indices(5, 5, 1)
    data = Data(
        edge_index=index, edge_weight=torch.randn(10, generator=draw) + 0.5, num_nodes=5
    )
    size = {"node_weight_attr": torch.rand(5, generator=draw) + 0.5}
    best = max(cpm(data, v, 0.4, **size) for v in product(*map(range, range(1, 6))))
    assert cpm(
        data, potts(data, 0.4, effort="high", **size), 0.4, **size
    ) == pytest.approx(best)


def test_signs_alone_on_every_backend(backend, route):
    data = factions()
    result = potts(data, 0, backend=backend)
    assert evaluate(data.y, result)["ari"] == 1
    assert result.labels.equal(potts(data, 0, backend="cpu").labels)


def test_blocks_hang_together_by_positive_edges(route):
    data = factions()
    data.edge_weight = (
        torch.randn(len(data.edge_weight), generator=torch.Generator().manual_seed(0))
        - 1
    )
    graph = nx.empty_graph(300)
    graph.add_edges_from(data.edge_index[:, data.edge_weight > 0].t().tolist())
    assert all(nx.is_connected(graph.subgraph(v)) for v in potts(data, 0).communities())


def test_the_unit_matters_only_beside_the_resolution(route):
    data = graph_challenge(500)
    plain = potts(data, 0.125)
    data.edge_weight = torch.full((data.num_edges,), 8.0)
    assert potts(data, 1).labels.equal(plain.labels)
    assert potts(data, 0.125).num_blocks < plain.num_blocks


def test_a_batch_is_graph_by_graph():
    graphs = [factions(n, n) for n in (60, 300, 90, 5000)]
    graphs[2].edge_weight *= 100
    batch = Batch.from_data_list(graphs)
    for labels, data in zip(
        potts(batch, 0.02).labels.split(batch.ptr.diff().tolist()), graphs
    ):
        assert (labels - labels.min()).equal(potts(data, 0.02).labels)


def test_limits_and_given_labels(route):
    data = factions()
    assert potts(data, 0, num_blocks=2).num_blocks == 2
    assert potts(data, 0, num_blocks=7).num_blocks == 7
    assert potts(data, 0, max_block_size=40).labels.bincount().max() <= 40
    assert potts(data, 0.5, min_block_size=20).labels.bincount().min() >= 20
    given = torch.tensor([5, 9, 2] + [-1] * 297)
    assert potts(data, 0, initial=given, fixed=given >= 0).labels.equal(given[data.y])


def test_relations_keep_their_unit_and_sign():
    data, typed = factions(), HeteroData()
    typed["monk"].num_nodes = 300
    for name, kept in ("likes", data.edge_weight > 0), ("shuns", data.edge_weight < 0):
        typed["monk", name, "monk"].edge_index = data.edge_index[:, kept]
        typed["monk", name, "monk"].edge_weight = data.edge_weight[kept]
    assert potts(typed, 0.05).labels.equal(potts(data, 0.05).labels)


def test_messages():
    with pytest.raises(ValueError, match="objective='cpm'"):
        raftgp_partition(factions())
    with pytest.warns(match="try resolution=0"):
        raftgp_partition(graph_challenge(100), objective="cpm")
    with pytest.raises(ValueError, match="cpm"):
        StreamingRaftGP(objective="cpm")


def test_a_signed_file(tmp_path, capsys):
    (path := tmp_path / "a.txt").write_text("a b 2\nb c -1\nc d 2\n")
    assert read_graph(path).edge_weight.tolist() == [2, -1, 2]
    assert main(["partition", str(path)]) == 1
    assert "--objective cpm" in capsys.readouterr().err
    assert main(["partition", str(path), "--objective=cpm", "--resolution=0"]) == 0
    assert capsys.readouterr().out == "node,block\na,0\nb,0\nc,1\nd,1\n"
