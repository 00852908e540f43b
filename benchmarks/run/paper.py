"""The paper's tables again, with method="paper"."""

import numpy as np
import scipy.sparse
import torch
from sklearn.cluster import KMeans

from benchmarks.graphs import from_edges
from benchmarks.harness import (
    ari,
    official_graphs,
    official_stream,
    table,
    time_in_turns,
)
from benchmarks.peers import contenders, mean_score
from raftgp_pyg import raftgp_partition
from raftgp_pyg._algorithms.embedding.gcn import (
    gcn,
    gcn_matrix,
    gcn_scale,
    paper_dims,
    paper_weights,
)
from raftgp_pyg._algorithms.embedding.project import project
from raftgp_pyg._algorithms.tree.paper import select_paper
from raftgp_pyg._algorithms.tree.select import EPSILON, leaves
from raftgp_pyg._input.edges import build_graph
from raftgp_pyg._input.forms import read_edges
from raftgp_pyg.metrics import evaluate
from raftgp_pyg.nn import RandomProjection
from raftgp_pyg.ops.common import activate
from raftgp_pyg.sbm import graph_challenge
from raftgp_pyg.transforms import AddRaftGPEmbedding

from .paper_figures import BASELINES, TABLE_1, TABLE_2, TABLE_4

NAMES = {"ncut": "C", "modularity": "M"}


def graphs(n):
    """Five graphs as in the paper, but one where a run takes tens of seconds."""
    return [
        graph_challenge(n, seed=seed, even_shares=False)
        for seed in range(5 if n <= 50_000 else 1)
    ]


def _inner_shares(datas):
    ends = [data.y[data.edge_index] for data in datas]
    shares = torch.cat([a[a == b].bincount() / a.bincount() for a, b in ends])
    sizes = torch.cat([data.y.bincount() for data in datas])
    return (
        f"{sizes.min():,} to {sizes.max():,}; {shares.min():.2f} to {shares.max():.2f}"
    )


def paper_official(setting):
    graphs = {f"{d.num_nodes:,}": d for d in official_graphs(setting)}
    for name in "emerging-5000", "snowball-5000":
        for stages, y in official_stream(setting, name):
            graphs[name] = from_edges(torch.cat(stages, 1), y, len(y))
    rows = []
    for name, data in graphs.items():
        runs = [setting.ours(data, method="paper", variant=v)() for v in NAMES]
        cells = (f"{ari(data, v):.4f} in {int(v.max()) + 1} blocks" for v in runs)
        rows.append([name, int(data.y.max()) + 1, *cells])
    return table(["official graph", "true blocks", "ARI of C", "ARI of M"], rows)


def paper_graphs(setting):
    rows = []
    for n, (edges, blocks, degrees) in TABLE_1.items():
        datas = [graph_challenge(n, seed=seed, even_shares=False) for seed in range(5)]
        sizes = [data.num_edges // 2 for data in datas]
        degree = torch.cat([data.edge_index[0].bincount() for data in datas])
        rows.append(
            [
                f"{n:,}",
                f"{min(sizes):,} to {max(sizes):,} ({edges})",
                f"{int(datas[0].y.max()) + 1} ({blocks})",
                f"{degree.min()} to {degree.max()} ({degrees})",
                _inner_shares(datas),
            ]
        )
    for data in official_graphs(setting):
        degree, count = data.edge_index[0].bincount(), int(data.y.max()) + 1
        facts = f"{data.num_edges // 2:,}", count, f"{degree.min()} to {degree.max()}"
        rows.append([f"official, {data.num_nodes:,}", *facts, _inner_shares([data])])
    return table(
        ["nodes", "edges", "blocks", "degrees", "block sizes; their inner shares"], rows
    )


def paper_results(setting):
    rows, baselines = [], []
    for n, variants in TABLE_2.items():
        if n > setting.paper_nodes:
            break
        datas = graphs(n)
        for variant, theirs in variants.items():
            runs, counts = [], []
            for data in datas:
                result = raftgp_partition(
                    data,
                    method="paper",
                    variant=variant,
                    device=setting.device,
                    progress=False,
                )
                scores = evaluate(data.y, result.labels)
                counts.append(result.num_blocks)
                runs.append([scores[k] for k in ("accuracy", "ari", "f1")])
            cells = zip(np.mean(runs, 0), theirs)
            rows.append(
                [
                    f"{n:,}",
                    NAMES[variant],
                    len(datas),
                    f"{np.mean(counts):.1f} of {int(datas[0].y.max()) + 1}",
                    *(f"{a:.4f} ({b:.4f})" for a, b in cells),
                ]
            )
        if n in BASELINES:
            _, results = time_in_turns(
                contenders(setting, datas[0], ["GMod", "SMod"]), 1
            )
            for name, theirs in zip(("GMod", "SMod"), BASELINES[n]):
                score = mean_score(results[name], lambda v, d=datas[0]: ari(d, v))
                baselines.append(
                    [
                        f"{n:,}",
                        name,
                        f"{score:.4f} ({theirs})",
                    ]
                )
    header = [
        "nodes",
        "variant",
        "graphs",
        "blocks found",
        "accuracy",
        "ARI",
        "F1",
    ]
    return table(header, rows) + "\n\n" + table(["nodes", "baseline", "ARI"], baselines)


def ablated(data, variant, device):
    """Embeddings without the projection, and without the layers."""
    graph, dims = (
        build_graph(read_edges(data), device),
        paper_dims(data.num_nodes),
    )
    first, *rest = paper_weights([data.num_nodes, *dims[1:]], 0, device)
    h = RandomProjection(dims[1], variant=variant)(data.edge_index.to(device), x=first)
    h = activate(gcn_matrix(graph, "sym")(h.mul_(gcn_scale(graph, "sym")[:, None])))
    for weight in rest:
        h = gcn(graph, h, weight, "sym")
    for x in h, project(graph, dims[0], variant, 0):
        yield ari(data, leaves(select_paper(graph, x, 1.0, 0)))


def paper_ablation(setting):
    rows = []
    for n, variants in TABLE_4.items():
        for variant, theirs in variants.items():
            datas = graphs(n)[: 5 if n < 10_000 else 1]
            ours = np.mean(
                [list(ablated(data, variant, setting.device)) for data in datas], 0
            )
            rows.append(
                [
                    f"{n:,}",
                    NAMES[variant],
                    len(datas),
                    *(f"{a:.4f} ({b})" for a, b in zip(ours, theirs)),
                ]
            )
    return table(
        ["nodes", "variant", "graphs", "ARI without projection", "ARI without layers"],
        rows,
    )


def sklearn_selection(adj, x):
    degree, labels = adj.sum(1), np.zeros(len(x), int)
    subsets = [np.arange(len(x))]
    while subsets:
        nodes = subsets.pop()
        side = KMeans(2, n_init=1, random_state=0).fit_predict(x[nodes]) == 1
        a, b = nodes[side], nodes[~side]
        limit = degree[a].sum() * degree[b].sum() / degree[nodes].sum()
        if min(len(a), len(b)) > EPSILON and 2 * adj[a][:, b].sum() <= limit:
            subsets += [a, b]
        else:
            labels[nodes] = nodes[0]
    return labels


def selection(setting):
    data = graph_challenge(50_000, even_shares=False)
    x = AddRaftGPEmbedding("z", method="paper", progress=False)(data).z
    graph, rows = build_graph(read_edges(data), setting.device), x.to(setting.device)
    adj = scipy.sparse.csr_array((np.ones(data.num_edges), data.edge_index.numpy()))
    times, results = time_in_turns(
        {
            "ours": lambda: leaves(select_paper(graph, rows, 1.0, 0)).cpu(),
            "scikit-learn, one start": lambda: sklearn_selection(adj, x.numpy()),
        }
    )
    return table(
        ["selection", "ARI", "time / ours"],
        [
            [k, f"{ari(data, results[k][0]):.4f}", f"{v / times['ours']:.1f}"]
            for k, v in times.items()
        ],
    )
