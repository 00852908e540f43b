import networkx as nx
import numpy as np
import pytest
import torch
from helpers import from_pairs, groups, small_graphs, to_networkx
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn import metrics as sk

from raftgp_pyg.metrics import evaluate, local_modularity, modularity, ncut


def best_accuracy(true, pred):
    table = sk.cluster.contingency_matrix(true, pred)
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(true)


@given(st.lists(st.tuples(st.integers(-1, 5), st.integers(-2, 9)), min_size=1))
def test_evaluate_matches_sklearn(pairs):
    true, pred = np.array(pairs).T
    assume((true >= 0).any())
    scores = evaluate(true, torch.tensor(pred))
    true, pred = true[true >= 0], pred[true >= 0]
    (_, wrong), (missed, right) = sk.pair_confusion_matrix(true, pred)
    assert scores == pytest.approx(
        {
            "accuracy": best_accuracy(true, pred),
            "ari": sk.adjusted_rand_score(true, pred),
            "nmi": sk.normalized_mutual_info_score(true, pred),
            "precision": right / (right + wrong) if right + wrong else 1,
            "recall": right / (right + missed) if right + missed else 1,
            "f1": 2 * right / (2 * right + wrong + missed)
            if right + wrong + missed
            else 1,
        },
        abs=1e-9,
    )


def test_accuracy_over_many_connected_parts():
    rng = np.random.default_rng(0)
    true = rng.integers(0, 2000, 9000)
    pred = true // 4 * 5 + rng.integers(0, 5, 9000)
    assert evaluate(true, pred)["accuracy"] == best_accuracy(true, pred)


def test_very_many_blocks():
    nodes = np.arange(400_000)  # a dense table would take 640 GB
    assert evaluate(nodes // 2, nodes)["accuracy"] == 0.5


@given(small_graphs(), st.integers(1, 6), st.sampled_from([0.5, 1.0]))
def test_graph_scores_match_networkx(data, blocks, resolution):
    graph, labels = to_networkx(data), torch.arange(data.num_nodes) % blocks * 7
    assume(graph.edges)
    parts = groups(labels)
    expected = nx.community.modularity(graph, parts, resolution=resolution)
    assert modularity(data, labels, resolution=resolution) == pytest.approx(
        expected, abs=1e-9
    )
    assert local_modularity(data, labels) == pytest.approx(
        nx.community.modularity(graph, parts), abs=1e-9
    )
    volumes = [nx.volume(graph, part, "weight") for part in parts]
    cuts = [nx.cut_size(graph, part, weight="weight") for part in parts]
    assert ncut(data, labels) == pytest.approx(
        sum(c / v for c, v in zip(cuts, volumes) if v) / 2
    )


def test_local_modularity_keeps_outside_edges_in_the_degrees():
    path = from_pairs([(0, 1), (1, 2), (2, 3), (3, 4)])
    expected = 2 / 3.5 - (3 / 7) ** 2 - (4 / 7) ** 2
    assert local_modularity(path, [0, 0, 1, 1, -1]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("true", "pred", "error", "message"),
    [
        ([0, 1], [0], ValueError, r"'y_pred'.*\[2\].*\[1\]"),
        ([0.5], [0], TypeError, "'y_true'.*float"),
        ([-1], [0], ValueError, "other than -1"),
    ],
)
def test_bad_labels(true, pred, error, message):
    with pytest.raises(error, match=message):
        evaluate(true, pred)
