import copy
import io

import networkx as nx
import pytest
import torch
from emulator import emulated
from helpers import (
    RELEASES,
    ari,
    assert_valid,
    cliques,
    from_pairs,
    small_graphs,
    stream_files,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from torch_geometric.data import Data

from benchmarks.graphs import read_truth, read_tsv, shuffled
from raftgp_pyg import StreamingRaftGP, raftgp_partition
from raftgp_pyg._base.clock import Clock
from raftgp_pyg._base.options import Options
from raftgp_pyg._input.edges import build_graph
from raftgp_pyg._input.forms import read_edges
from raftgp_pyg._stream import stream
from raftgp_pyg._stream.blocks import decide_again
from raftgp_pyg.sbm import graph_challenge


@pytest.fixture
def no_rebuilds(monkeypatch):
    monkeypatch.setattr(stream, "needs_rebuild", lambda old, graph, *_: not graph.total)


@pytest.mark.parametrize("rebuilds", [True, False])
@settings(max_examples=25)
@given(small_graphs(), st.data())
def test_the_stream_holds_the_graph_so_far(request, rebuilds, method, data, draw):
    if not rebuilds:
        request.getfixturevalue("no_rebuilds")
    flow, size, weight = (
        StreamingRaftGP(method=method),
        data.num_edges,
        data.edge_weight,
    )
    cuts = sorted(draw.draw(st.lists(st.integers(0, size), max_size=3)))
    for start, stop in zip([0, *cuts], [*cuts, size]):
        part = None if weight is None else weight[start:stop]
        result = flow.update(data.edge_index[:, start:stop], edge_weight=part)
        so_far = Data(
            edge_index=data.edge_index[:, :stop],
            edge_weight=None if weight is None else weight[:stop],
            num_nodes=len(result.labels),
        )
        assert_valid(so_far, result, connected=method == "refined")
        assert (
            len(torch.stack([result.labels, result.stable_labels]).unique(dim=1).t())
            == result.num_blocks
            == len(result.stable_labels.unique())
        )
        assert len(result.tree.cut(depth=2)) == len(result.labels)
    gone = (data.edge_index % 2 == 0).any(0) & (weight is None or weight > 0)
    pairs = {frozenset(pair) for pair in data.edge_index[:, gone].t().tolist()}
    kept = torch.tensor(
        [frozenset(pair) not in pairs for pair in data.edge_index.t().tolist()],
        dtype=torch.bool,
    )
    so_far.edge_index, so_far.edge_weight = (
        data.edge_index[:, kept],
        None if weight is None else weight[kept],
    )
    assert_valid(
        so_far,
        flow.remove(data.edge_index[:, gone].flip(0)),
        connected=method == "refined",
    )


@pytest.mark.parametrize("variant", ["ncut", "modularity"])
@pytest.mark.parametrize("weighted", [False, True])
def test_at_tolerance_zero_the_embedding_is_a_fresh_one(
    variant, weighted, backend, monkeypatch
):
    index = torch.tensor(list(nx.path_graph(600).edges)).t()
    options = {
        "method": "paper",
        "variant": variant,
        "backend": backend,
        "dims": [32, 16, 8],
    }
    weight = index[0] % 3 + 1.0 if weighted else None
    flow, extra = (
        StreamingRaftGP(tolerance=0, **options),
        torch.tensor([[5, 601], [300, 77]]),
    )
    flow.update(index, edge_weight=weight)
    if variant == "ncut" and not weighted:  # else a global factor changes every row
        monkeypatch.setattr(stream, "rebuild", None)
    flow.update(extra, edge_weight=torch.ones(2) if weighted else None)
    result = flow.remove(index[:, :1])
    weight = torch.cat([weight[1:], torch.ones(2)]) if weighted else None
    fresh = raftgp_partition(
        Data(edge_index=torch.cat([index[:, 1:], extra], 1), edge_weight=weight),
        **options,
    )
    torch.testing.assert_close(result.embedding, fresh.embedding)


@pytest.mark.parametrize("name", ["emerging-5000", "snowball-5000"])
def test_official_streams(name):
    (files, truth), flow, seen = stream_files(name), StreamingRaftGP(), []
    y = read_truth(truth)
    for path in files:
        seen.append(read_tsv(path))
        labels, index = flow.update(seen[-1], num_nodes=5000).labels, torch.cat(seen, 1)
        fresh, known = (
            raftgp_partition(Data(edge_index=index, num_nodes=5000)).labels,
            index.unique(),
        )
        assert ari(y[known], labels[known]) >= ari(y[known], fresh[known]) - 0.02
    assert ari(y, labels) >= 0.999


def test_small_updates_are_local_and_ids_last(method, backend, monkeypatch):
    data = graph_challenge(1000)
    index, flow = (
        shuffled(data),
        StreamingRaftGP(method=method, backend=backend, tolerance=0.15),
    )
    first = flow.update(index[:, 60:])
    monkeypatch.setattr(stream, "rebuild", None)
    for batch in index[:, :60].split(20, 1):
        result = flow.update(batch)
    if method == "paper":  # the default's embedding is computed anew when it is read
        assert 0 < (result.embedding != first.embedding).any(1).sum() < 400
    assert (result.stable_labels == first.stable_labels).float().mean() > 0.99
    assert ari(data.y, result.labels) > 0.98


def test_blocks_are_born_merge_and_split_locally(method, no_rebuilds):
    flow = StreamingRaftGP(method=method)
    ids = flow.update(cliques(8, 12).edge_index).stable_labels
    born = flow.update(cliques(1, 14).edge_index + 96)
    assert born.num_blocks == 9 and torch.equal(born.stable_labels[:96], ids)
    assert born.labels[96:].tolist() == [0] * 14 and born.stable_labels[96] not in ids

    between = torch.cartesian_prod(torch.arange(12), torch.arange(24, 36)).t()
    merged = flow.update(between).stable_labels
    assert len(merged[between].unique()) == 1 and torch.equal(merged[36:96], ids[36:])
    split = flow.remove(between)
    assert ari(split.labels, born.labels) == 1
    assert split.stable_labels.max() > born.stable_labels.max()  # no id comes back


def test_limits_hold_after_every_update():
    flow = StreamingRaftGP(num_blocks=7, max_block_size=90)
    for batch in shuffled(graph_challenge(500)).tensor_split([6000, 6020, 6040], 1):
        sizes = flow.update(batch, num_nodes=500).labels.bincount()
        assert len(sizes) == 7 and sizes.max() <= 90


def test_on_the_cuda_kernels(monkeypatch, no_rebuilds):
    monkeypatch.setattr(stream, "get_ops", lambda *_: emulated())
    data, flow = cliques(4, 8), StreamingRaftGP()
    with torch.device("meta"):
        flow.update(data.edge_index[:, :70])
        flow.update(data.edge_index[:, 70:])
        result = flow.remove(data.edge_index[:, :2])
    assert ari(data.y, result.labels) == 1


def assert_same_state(a, b):
    torch.testing.assert_close(a["state"], b["state"], rtol=0, atol=0)


def test_a_failed_update_changes_nothing(monkeypatch):
    flow = StreamingRaftGP()
    flow.update(cliques(8, 12).edge_index)
    before, edge = flow.state_dict(), torch.tensor([[0], [50]])
    for call, message in [
        (lambda: flow.update(-edge), "negative"),
        (lambda: flow.update(edge, num_nodes=60), "'num_nodes'.*96"),
        (
            lambda: flow.update(edge, edge_weight=torch.ones(1)),
            "every update or in none",
        ),
        (lambda: flow.remove(edge), r"got \(0, 50\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(stream, "_result", interrupt)
    for batch in edge, cliques(2, 60).edge_index:
        with pytest.raises(KeyboardInterrupt):
            flow.update(batch)
    assert_same_state(flow.state_dict(), before)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_resumed_stream_equals_an_unbroken_one(method, weighted):
    batches = shuffled(graph_challenge(600)).tensor_split(
        [2500, 2520, 2560, 2600, 4000, 4010], 1
    )
    unbroken, resumed = (StreamingRaftGP(method=method, seed=5) for _ in range(2))
    for batch in batches:
        file = io.BytesIO()
        torch.save(copy.deepcopy(resumed).state_dict(), file)
        resumed = StreamingRaftGP()
        resumed.load_state_dict(
            torch.load(io.BytesIO(file.getvalue()), weights_only=True)
        )
        weight = batch.sum(0) % 5 + 0.5 if weighted else None
        a, b = (flow.update(batch, edge_weight=weight) for flow in (unbroken, resumed))
        assert torch.equal(a.labels, b.labels) and torch.equal(
            a.stable_labels, b.stable_labels
        )
    assert_same_state(unbroken.state_dict(), resumed.state_dict())


def saved_v1(method="refined"):
    """Three cliques of 12 in a ring, with weights of 2 for the paper's method."""
    return torch.load(
        RELEASES[0] / f"stream_v1_{method}.pt",
        weights_only=True,
    )


def test_format_1_still_opens(method, no_rebuilds):
    flow = StreamingRaftGP()
    flow.load_state_dict(saved_v1(method))
    assert repr(flow) == "StreamingRaftGP(num_nodes=36, num_edges=201)"
    weight = torch.ones(1) if method == "paper" else None
    result = flow.update(from_pairs([(2, 30)]).edge_index, edge_weight=weight)
    assert ari(result.labels, torch.arange(36) // 12) == 1
    saved = saved_v1(method)["state"]
    assert torch.equal(result.stable_labels, saved["ids"][saved["labels"]])


@pytest.mark.parametrize(
    "name", ["col", "rowptr", "labels", "leaf", "children", "rows", "drift", "ids"]
)
def test_a_damaged_state_is_refused(name):
    saved, flow = saved_v1("paper"), StreamingRaftGP()
    value = saved["state"][name]
    saved["state"][name] = value[:-1] if name in ("rows", "drift", "ids") else value * 9
    with pytest.raises(ValueError, match="undamaged"):
        flow.load_state_dict(saved)
    assert flow.state_dict()["state"] is None


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match=r"got 4.*newer"):
        StreamingRaftGP().load_state_dict(saved_v1() | {"format_version": 4})


def test_new_nodes_get_rows_at_any_tolerance(no_rebuilds):
    flow = StreamingRaftGP(tolerance=1e200)
    flow.update(cliques(8, 12).edge_index)
    assert len(flow.update(torch.tensor([[0], [96]])).embedding) == 97


def test_a_batch_that_changes_most_rows_rebuilds():
    index, flow = shuffled(graph_challenge(1000)), StreamingRaftGP()
    flow.update(index[:, :9000])
    result, fresh = flow.update(index[:, 9000:]), raftgp_partition(index)
    assert torch.equal(result.embedding, fresh.embedding)


def test_results_are_the_callers_own(method):
    flow, edge = StreamingRaftGP(method=method), torch.tensor([[0], [50]])
    flow.update(cliques(8, 12).edge_index)
    result = flow.update(edge)
    before = flow.state_dict()
    (result.embedding * torch.ones(1, requires_grad=True)).sum().backward()
    for tensor in result.embedding, result.labels, result.stable_labels:
        tensor.zero_()
    assert_same_state(flow.state_dict(), before)


def test_a_large_stale_region_is_decided_at_the_whole_graphs_scale():
    data = graph_challenge(10_000)
    graph, options = build_graph(read_edges(data), torch.device("cpu")), Options()
    labels = decide_again(graph, None, data.y.int(), data.y < 16, options, Clock())
    assert ari(data.y, labels) > 0.99
