"""Graphs and checks that the tests share."""

import os
import subprocess
import sys
import textwrap
from itertools import combinations
from pathlib import Path

import networkx as nx
import pytest
import torch
from hypothesis import strategies as st
from torch_geometric.data import Data

from benchmarks.graphs import load_npz, load_official, stream_paths
from raftgp_pyg._input.edges import build_graph
from raftgp_pyg._input.forms import read_edges
from raftgp_pyg.metrics import evaluate
from raftgp_pyg.sbm import graph_challenge

ROOT = Path(__file__).parent.parent
RELEASES = [ROOT / "tests" / "fixtures" / name for name in ("7ec1ad1", "9a2956d")]


def public(*parts):
    root = os.environ.get("RAFTGP_TEST_DATA")
    if not root or not Path(root, *parts).exists():
        pytest.skip("set RAFTGP_TEST_DATA to the public graphs")
    return Path(root, *parts)


def with_heavy_edge(data, heavy):
    u, v = data.edge_index
    same = (u * v == u[3] * v[3]) & (u + v == u[3] + v[3])
    weight = torch.ones(len(u)).masked_fill_(same, heavy)
    return Data(
        edge_index=data.edge_index, edge_weight=weight, num_nodes=data.num_nodes
    )


def stream_files(name):
    return stream_paths(public("graph-challenge", name))


def official(n):
    return load_official(public("graph-challenge"), n)


def real(name):
    return load_npz(public("graphs", f"{name}.npz"))


def few_blocks(n, even):
    """Three planted blocks. Unless `even`, only every other node has edges outside."""
    data = graph_challenge(n, num_blocks=3, ratio=3 if even else 1, heterogeneity=1)
    index = data.edge_index
    kept = (data.y[index].diff(dim=0)[0] == 0) | (index % 2 == 0).all(0) | even
    return Data(edge_index=index[:, kept], y=data.y, num_nodes=n)


def from_pairs(pairs, n=None, weight=None):
    index = torch.tensor(list(pairs), dtype=torch.long).view(-1, 2).t()
    weight = None if weight is None else torch.tensor(weight, dtype=torch.float64)
    n = int(index.max()) + 1 if n is None else n
    return Data(edge_index=index, edge_weight=weight, num_nodes=n)


def cliques(count, size):
    """A ring of cliques, each joined to the next by one edge."""
    n = count * size
    pairs = [p for k in range(0, n, size) for p in combinations(range(k, k + size), 2)]
    data = from_pairs(pairs + [(k, (k + size + 1) % n) for k in range(0, n, size)])
    data.y = torch.arange(n) // size
    return data


def karate():
    return from_pairs(nx.karate_club_graph().edges)


def to_networkx(data):
    """By the input rules: repeats add up, then a pair takes its larger direction."""
    sums = {}
    weights = data.edge_weight.tolist() if "edge_weight" in data else None
    for k, pair in enumerate(map(tuple, data.edge_index.t().tolist())):
        sums[pair] = 1 if weights is None else sums.get(pair, 0) + weights[k]
    graph = nx.empty_graph(data.num_nodes)
    for (u, v), weight in sums.items():
        if u != v and weight > 0:
            graph.add_edge(u, v, weight=max(weight, sums.get((v, u), 0)))
    return graph


def groups(labels):
    return [set((labels == k).nonzero().view(-1).tolist()) for k in labels.unique()]


def ari(a, b):
    return evaluate(a, b)["ari"]


def assert_valid(data, result, connected=True):
    labels = result.labels
    assert labels.dtype == torch.int64 and labels.shape == (data.num_nodes,)
    sizes = labels.bincount().tolist()
    assert len(sizes) == result.num_blocks and 0 not in sizes
    assert sizes == sorted(sizes, reverse=True)
    graph, blocks = to_networkx(data), groups(labels)
    expected = nx.community.modularity(graph, blocks) if graph.edges else 0
    assert result.modularity == pytest.approx(expected, abs=1e-9)
    assert result.embedding.isfinite().all()
    assert not connected or all(nx.is_connected(graph.subgraph(b)) for b in blocks)


@st.composite
def small_graphs(draw, max_nodes=40):
    """With loops, repeats, isolated nodes and sometimes weights, zeros included."""
    n = draw(st.integers(1, max_nodes))
    node, size = st.integers(0, n - 1), draw(st.integers(0, 4 * n))
    pairs = draw(st.lists(st.tuples(node, node), min_size=size, max_size=size))
    weight = st.sampled_from([0.0, 0.1, 1.0, 2.0, 3.0, 1000.0])
    weights = draw(st.none() | st.lists(weight, min_size=size, max_size=size))
    return from_pairs(pairs, n, weights)


def run_python(code, *args, **kwargs):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, args)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=300, **kwargs
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def graph_of(data):
    return build_graph(read_edges(data), torch.device("cpu"))
