"""Names, the summary, confidence, overlap, and scanpy."""

import io

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ari, cliques, from_pairs, groups, small_graphs, to_networkx
from hypothesis import given
from sklearn.metrics import roc_auc_score
from torch_geometric.data import Batch

from raftgp_pyg import analysis, raftgp_partition, tl
from raftgp_pyg._cli import main
from raftgp_pyg.io import read_graph, read_labels
from raftgp_pyg.sbm import graph_challenge

PAIRS = [tuple(v) for v in ("ab", "bc", "ac", "xy", "yz", "xz", "cx")]


def test_names_reach_the_result_and_survive_saving(tmp_path):
    (path := tmp_path / "edges.csv").write_text(
        "source,target\n" + "".join(f"{u},{v}\n" for u, v in PAIRS)
    )
    forms = nx.Graph(PAIRS), igraph.Graph.TupleList(PAIRS), pd.read_csv(path)
    for graph in *forms, read_graph(path):
        torch.save(raftgp_partition(graph), file := io.BytesIO())
        file.seek(0)
        found = torch.load(file, weights_only=True)
        assert sorted(map(sorted, found.communities())) == [list("abc"), list("xyz")]
        assert nx.community.modularity(forms[0], found.communities()) == pytest.approx(
            found.modularity
        )
    bare = raftgp_partition(cliques(2, 3))
    assert bare.names is None and bare.communities() == [{0, 1, 2}, {3, 4, 5}]


@given(small_graphs())
def test_the_summary_against_networkx(data):
    result, graph = raftgp_partition(data), to_networkx(data)
    rows = pd.DataFrame(analysis.summary(data, result))
    assert rows.modularity.sum() == pytest.approx(result.modularity, abs=1e-9)
    blocks = groups(result.labels)
    for row, block in zip(rows.itertuples(), blocks, strict=True):
        inner = graph.subgraph(block)
        assert row.size == len(block) and len(row.members) == min(3, len(block))
        assert row.inner_weight == pytest.approx(inner.size("weight"))
        assert row.cut == pytest.approx(nx.cut_size(graph, block, weight="weight"))
        degree = dict(inner.degree(weight="weight"))
        assert degree[row.members[0]] == pytest.approx(max(degree.values()))
        assert (row.nearest >= 0) == (row.cut > 0)
        if row.cut:
            ties = [
                nx.cut_size(graph, block, v, "weight") * (v != block) for v in blocks
            ]
            assert ties[row.nearest] == pytest.approx(max(ties), rel=1e-3)
            assert row.conductance == pytest.approx(
                nx.conductance(graph, block, weight="weight")
            )


@given(small_graphs())
def test_shares_add_up_and_confidence_is_bounded(data):
    labels = 2 * raftgp_partition(data).labels
    shares = analysis.memberships(data, labels).to_dense()
    torch.testing.assert_close(shares.sum(1), torch.ones(data.num_nodes))
    assert (shares[torch.arange(data.num_nodes), labels] > 0).all()
    score = analysis.confidence(data, labels, runs=2)
    assert ((score > 0) & (score <= 1)).all()


def test_a_node_in_two_cliques_shares_itself():
    pairs = [*nx.complete_graph(8).edges, *nx.complete_graph(range(7, 15)).edges]
    shares = analysis.memberships(from_pairs(pairs), torch.arange(15) // 8).to_dense()
    assert shares[7].tolist() == pytest.approx([0.5, 0.5], abs=0.02)
    assert shares.count_nonzero() == 16


def test_wrong_nodes_have_less_confidence():
    data = graph_challenge(2000, ratio=0.5, even_shares=True)
    result = raftgp_partition(data)
    table = torch.zeros(14, result.num_blocks).index_put_(
        (data.y, result.labels), torch.ones(2000), True
    )
    right = table.argmax(0)[result.labels] == data.y
    assert roc_auc_score(right, analysis.confidence(data, result)) > 0.8


def test_a_batch_is_graph_by_graph():
    batch = Batch.from_data_list([cliques(3, 8), cliques(4, 8)])
    rows = analysis.summary(batch, batch.y)
    assert rows["block"].tolist() == [0, 1, 2, 0, 1, 2, 3]
    assert rows["modularity"].sum() == pytest.approx(raftgp_partition(batch).modularity)
    assert analysis.confidence(batch, batch.y).min() > 0.9


def test_the_command(tmp_path):
    edges, out, blocks = (tmp_path / name for name in ("e.txt", "o.csv", "s.csv"))
    edges.write_text("".join(f"{u} {v}\n" for u, v in PAIRS))
    main(
        [
            "partition",
            str(edges),
            "-o",
            str(out),
            "--summary",
            str(blocks),
            "--confidence",
        ]
    )
    assert pd.read_csv(blocks).members.tolist() == ["a; b; c", "x; y; z"]
    assert pd.read_csv(out).confidence.between(0.5, 1).all()
    assert read_labels(out)[1].tolist() == [0, 0, 0, 1, 1, 1]


def test_with_scanpy(tmp_path):
    sc = pytest.importorskip("scanpy")
    kinds, draw = np.arange(360) % 12, np.random.default_rng(0)
    adata = sc.AnnData((8 * np.eye(12)[kinds] + draw.random((360, 12))).astype("f4"))
    with pytest.raises(ValueError, match="neighbors first"):
        tl.raftgp(adata)
    sc.pp.neighbors(adata, use_rep="X", transformer="sklearn", method="gauss")
    assert "raftgp" in tl.raftgp(adata, copy=True).obs and "raftgp" not in adata.obs
    assert tl.raftgp(adata, effort="high") is None
    assert list(adata.obs.raftgp.cat.categories) == [str(k) for k in range(12)]
    assert ari(kinds, adata.obs.raftgp.cat.codes.to_numpy()) == 1
    tl.raftgp(adata, 0.5, restrict_to=("raftgp", ["2", "10"]))
    assert list(adata.obs.raftgp_R.cat.categories)[:5] == [
        "0",
        "1",
        "2-10,0",
        "2-10,1",
        "3",
    ]
    sc.tl.rank_genes_groups(adata, "raftgp")
    adata.write_h5ad(tmp_path / "cells.h5ad")
    stored = sc.read_h5ad(tmp_path / "cells.h5ad").uns["raftgp"]
    assert stored["params"] == {"resolution": 1.0, "random_state": 0, "effort": "high"}
    assert stored["modularity"] > 0.9
