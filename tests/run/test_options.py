"""`effort` and `initial`, and the ways to one result."""

import pytest
import torch
from helpers import ari, assert_valid, karate, real, small_graphs
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Batch, Data

from raftgp_pyg import RaftGPTransform, StreamingRaftGP, raftgp_partition
from raftgp_pyg._run import entry
from raftgp_pyg.metrics import modularity
from raftgp_pyg.ops.cpu import CpuOps
from raftgp_pyg.sbm import graph_challenge


@pytest.fixture(params=["sequential", "parallel"])
def route(request, monkeypatch):
    if request.param == "parallel":
        monkeypatch.setattr(CpuOps, "small", 50)


@given(st.lists(small_graphs(), min_size=1, max_size=4), st.sampled_from([None, 3]))
def test_the_short_cut_the_long_way_and_graphs_alone_agree(graphs, blocks):
    for data in graphs:
        data.edge_weight = data.get("edge_weight", torch.ones(data.num_edges).double())
    batch = Batch.from_data_list(graphs)
    quick = raftgp_partition(batch, num_blocks=blocks)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(entry.ShortCut, "solve", lambda *_: None)
        slow = raftgp_partition(batch, num_blocks=blocks)
    assert torch.equal(quick.labels, slow.labels)
    assert quick.modularity == pytest.approx(slow.modularity, abs=1e-9)
    for data, labels in zip(graphs, quick.labels.split(batch.ptr.diff().tolist())):
        alone = RaftGPTransform(num_blocks=blocks)(data).block
        assert torch.equal(labels - labels.min(), alone)


def test_options_that_can_change_are_checked_anew():
    dims = [16, 16]
    assert raftgp_partition(karate(), dims=dims).embedding.shape == (34, 16)
    dims[1] = 8
    assert raftgp_partition(karate(), dims=dims).embedding.shape == (34, 8)
    with pytest.raises(TypeError, match="'weight_attr'") as error:
        raftgp_partition(karate(), weight_attr=1)
    assert error.value.__context__ is None


def test_a_batch_may_mix_sizes():
    graphs = [karate(), graph_challenge(4000), karate(), graph_challenge(6000)]
    bare = [Data(edge_index=g.edge_index, num_nodes=g.num_nodes) for g in graphs]
    batch = Batch.from_data_list(bare)
    parts = raftgp_partition(batch).labels.split(batch.ptr.diff().tolist())
    for data, labels in zip(bare, parts):
        assert torch.equal(labels - labels.min(), raftgp_partition(data).labels)


def test_effort_buys_modularity(route):
    data = real("pubmed")
    runs = [raftgp_partition(data, effort=v) for v in ("low", "medium", "high")]
    assert runs[0].modularity < runs[1].modularity < runs[2].modularity
    assert_valid(data, runs[0])


@given(small_graphs(), st.integers(1, 5), st.sampled_from([0.5, 1.0, 3.0]))
def test_a_start_is_never_made_worse(route, data, count, resolution):
    best = raftgp_partition(data, effort="high", resolution=resolution).labels
    for start in best, torch.arange(data.num_nodes) % count:
        result = raftgp_partition(
            data, initial=start, resolution=resolution, effort="low"
        )
        assert_valid(data, result)
        after, before = (
            modularity(data, v, resolution=resolution) for v in (result, start)
        )
        assert after >= before - 1e-5  # weights keep 16 bits


def test_unassigned_nodes_find_their_blocks(route):
    data = graph_challenge(1000)
    data.start = data.y.where(torch.arange(1000) % 3 > 0, -1)
    assert ari(data.y, RaftGPTransform(initial="start")(data).block) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": "most"}, "'effort' to be one of"),
        ({"effort": "low", "method": "paper"}, "no 'effort'"),
        ({"initial": [0, 1]}, r"'initial' to have shape \[34\]"),
        ({"initial": [-2] * 34}, "'initial'.*at least -1"),
        ({"initial": "start"}, "'initial' to name"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        raftgp_partition(karate(), **options)


def test_a_stream_takes_effort_and_refuses_initial():
    assert StreamingRaftGP(effort="high").update(karate().edge_index).num_blocks == 4
    with pytest.raises(TypeError, match="got 'initial'"):
        StreamingRaftGP(initial=[0])
