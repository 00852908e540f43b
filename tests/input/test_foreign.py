"""What users hold besides a tidy `Data`."""

import io

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import cliques, from_pairs, karate, real
from torch_geometric.data import Data, HeteroData
from torch_geometric.utils import from_networkx

from raftgp_pyg import RaftGPTransform, StreamingRaftGP, raftgp_partition
from raftgp_pyg.metrics import evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRAPH = nx.les_miserables_graph()
NUMBERED = nx.convert_node_labels_to_integers(GRAPH)
FRAME = nx.to_pandas_edgelist(NUMBERED)
INDEX = torch.tensor(FRAME[["source", "target"]].to_numpy()).t()


@pytest.mark.parametrize(
    "data",
    [
        GRAPH,
        igraph.Graph.from_networkx(GRAPH),
        FRAME,
        FRAME.iloc[:, ::-1],
        FRAME.to_numpy(),
        nx.to_pandas_adjacency(GRAPH),
        nx.to_numpy_array(GRAPH),
        torch.tensor(nx.to_numpy_array(GRAPH)),
    ],
    ids=range(8),
)
def test_other_libraries_agree(data):
    expected = raftgp_partition(INDEX, edge_weight=FRAME["weight"].to_numpy()).labels
    assert torch.equal(raftgp_partition(data).labels, expected)
    assert torch.equal(StreamingRaftGP().update(data).labels, expected)
    bare = raftgp_partition(data, weight_attr=None).labels
    assert torch.equal(bare, raftgp_partition(INDEX.numpy()).labels)
    assert not torch.equal(bare, expected)


def test_names_in_a_frame_count_as_they_appear():
    frame = pd.DataFrame({"from": list("zyxa"), "to": list("yxzb")})
    assert raftgp_partition(frame).labels.tolist() == [0, 0, 0, 1, 1]


def test_trailing_nodes():
    assert len(raftgp_partition(INDEX, num_nodes=80).labels) == 80


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.eye(2), {}, "2 x 2"),
        (torch.eye(2), {}, "2 x 2"),
        (np.ones((4, 5)), {}, r"\[4, 5\]"),
        (np.full((5, 2), 0.5), {}, "whole numbers"),
        (pd.DataFrame({"a": [1], "c": [2], "e": [3]}), {}, "'source' and 'target'"),
        (GRAPH, {"weight_attr": "w"}, "'weight_attr'"),
        (karate(), {"num_nodes": 50}, "attributes of a Data"),
        (Data(pos=torch.eye(3), face=torch.arange(3)[:, None]), {}, "FaceToEdge"),
        ([Data(num_nodes=2)] * 2, {}, "Batch.from_data_list"),
        ((HeteroData(), "author"), {}, "Batch.from_data_list"),
    ],
)
def test_what_is_refused_is_explained(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        raftgp_partition(data, **options)


@pytest.mark.parametrize("options", [{}, {"backend": "torch"}])
def test_unused_weights_get_one_warning(options):
    data = from_networkx(GRAPH)
    column = Data(
        edge_index=data.edge_index, edge_attr=data.weight[:, None], num_nodes=77
    )
    for given, name in (data, "weight"), (column, "edge_attr"):
        with pytest.warns(UserWarning, match=f"weight_attr='{name}'") as caught:
            labels = raftgp_partition(given, **options).labels
        assert len(caught) == 1
        assert torch.equal(labels, raftgp_partition(given, weight_attr=None).labels)
    column.edge_attr = column.edge_attr.repeat(1, 2)
    raftgp_partition(column)


def test_a_transform_meets_a_graph_with_too_few_nodes(method):
    transform = RaftGPTransform(num_blocks=5, method=method)
    assert sorted(transform(from_pairs([(0, 1), (1, 2)])).block.tolist()) == [0, 1, 2]


def test_evaluate_takes_names_and_results():
    result = raftgp_partition(cliques(3, 5))
    names = [name for name in ("ash", "elm", "oak") for _ in range(5)]
    for true in names, np.array(names), pd.Categorical([None, *names[1:]]):
        assert evaluate(true, result)["ari"] == 1


def test_results_load_with_weights_only(method):
    data = karate()
    for result in (
        raftgp_partition(data, method=method),
        StreamingRaftGP(method=method).update(data),
    ):
        cut = result.tree.cut(num_blocks=2)
        torch.save(result, file := io.BytesIO())
        loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
        assert torch.equal(loaded.embedding, result.embedding)
        assert torch.equal(loaded.tree.cut(num_blocks=2), cut)


def test_the_papers_method_on_a_bipartite_graph():
    graph = nx.bipartite.random_graph(100, 100, 0.2, seed=0)
    with pytest.warns(UserWarning, match="bipartite.*'refined'"):
        raftgp_partition(graph, method="paper")
    raftgp_partition(nx.complete_graph(60), method="paper")


def test_a_rebuild_is_announced_and_keeps_the_blocks():
    index, kept = real("cora").edge_index, []
    index = index[:, index[0] < index[1]]
    late = torch.arange(index.shape[1]) % 16 == 0
    for seed in reversed(range(8)):  # one run alone gives from 0.82 to 0.92
        stream = StreamingRaftGP(seed=seed)
        assert stream.result is None
        first = stream.update(index[:, ~late], num_nodes=2708)
        second = stream.update(index[:, late])
        assert second.rebuilt and stream.result is second
        kept.append((first.stable_labels == second.stable_labels).float().mean())
    assert sum(kept) / 8 > 0.85
    assert second.modularity > raftgp_partition(index).modularity - 0.003
    assert not stream.update(index[:, :1]).rebuilt
    (resumed := StreamingRaftGP()).load_state_dict(stream.state_dict())
    assert torch.equal(resumed.result.stable_labels, stream.result.stable_labels)
