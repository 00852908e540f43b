"""Confidence, overlap, and the stand-in for scanpy's Leiden."""

from functools import partial

import numpy as np
import scipy.sparse
import torch
from sklearn.metrics import roc_auc_score

from benchmarks.families import nearest
from benchmarks.graphs import from_edges, generated, load_npz, weighted
from benchmarks.harness import table, time_in_turns
from benchmarks.peers import igraph_runs
from raftgp_pyg import analysis, raftgp_partition, tl
from raftgp_pyg.metrics import modularity
from raftgp_pyg.sbm import graph_challenge


def _agrees(labels, others):
    """Whether each node is in the block of `others` that holds most of its own."""
    counts = scipy.sparse.csr_array((np.ones(len(labels)), (labels, others)))
    return counts.argmax(1)[labels] == others


def confidence(setting):
    cases = [
        (f"planted, {n:,}, ratio {r}", graph_challenge(n, ratio=r), True)
        for n, r in ((2000, 0.5), (5000, 0.5), (20_000, 0.45))
    ]
    names = "cora", "pubmed", "lastfm_asia", "ca_grqc", "email_eu_core", "coauthor_cs"
    rows = []
    for name, data, planted in [
        *cases,
        *((*v, False) for v in setting.real_graphs(*names)),
    ]:
        run = partial(raftgp_partition, data)
        labels = (result := run()).labels.numpy()
        times, results = time_in_turns(
            {"": run, "scores": partial(analysis.confidence, data, result)}
        )
        leiden = igraph_runs(data)["Leiden"]
        others = (
            [data.y.numpy()]
            if planted
            else [np.array(leiden().membership) for _ in range(10)]
        )
        sure = np.mean([_agrees(labels, v) for v in others], 0) >= 0.9
        auc = roc_auc_score(sure, results["scores"][0])
        rows.append([name, f"{auc:.3f}", f"{times['scores'] / times['']:.1f}"])
    return table(["graph", "AUC", "time / default"], rows)


def _overlapping(setting):
    draw, n, k = torch.Generator().manual_seed(0), 2000, 20
    member = torch.eye(k)[torch.arange(n) % k]
    member[torch.arange(n // 4), torch.randint(k, (n // 4,), generator=draw)] = 1
    odds = (member @ member.t() * 0.2 + 0.001).triu(1)
    index = (torch.rand(n, n, generator=draw) < odds).nonzero().t()
    yield "planted, a quarter in two blocks", from_edges(index, None, n), member
    for path in setting.files("overlapping/*.npz"):
        data, arrays = load_npz(path), np.load(path)
        parts = (
            np.ones(len(arrays["cmty_nodes"])),
            arrays["cmty_nodes"],
            arrays["cmty_ptr"],
        )
        circles = scipy.sparse.csr_array(parts, (len(parts[2]) - 1, data.num_nodes))
        yield path.stem, data, torch.from_numpy(circles.toarray()).t().float()


def _best_match(ours, theirs):
    f1 = 2 * ours.t() @ theirs / (ours.sum(0)[:, None] + theirs.sum(0))
    return float(f1.amax(0).mean() + f1.amax(1).mean()) / 2


def overlap(setting):
    rows = []
    for name, data, truth in _overlapping(setting):
        result = raftgp_partition(data)
        shares = analysis.memberships(data, result).to_dense()
        found = (shares > 0).float(), torch.eye(result.num_blocks)[result.labels]
        rows.append([name, *(f"{_best_match(v, truth):.3f}" for v in found)])
    run = partial(raftgp_partition, data := generated(10**6), progress=False)
    asks = {
        f: partial(f, data, run()) for f in (analysis.summary, analysis.memberships)
    }
    default, *times = time_in_turns({"": run} | asks, 2)[0].values()
    return (
        f"{table(['best-match F1', 'memberships', 'labels'], rows)}\n\nAt a million "
        f"planted nodes, the summary takes {times[0] / default:.2f} times the "
        f"default, and the memberships {times[1] / default:.2f} times."
    )


def scanpy(setting):
    import scanpy as sc

    data = weighted(nearest(200_000, 15))
    adata = sc.AnnData(np.zeros((data.num_nodes, 1), "f4"))
    adata.obsp["graph"] = scipy.sparse.csr_matrix(
        (data.edge_weight, data.edge_index.numpy())
    )
    runs = {
        "raftgp": partial(tl.raftgp, adata, obsp="graph"),
        "leiden": partial(
            sc.tl.leiden, adata, obsp="graph", flavor="igraph", n_iterations=2
        ),
    }
    times = time_in_turns(runs, 1)[0]
    ours, theirs = (modularity(data, adata.obs[k].cat.codes.to_numpy()) for k in runs)
    return (
        "On 200,000 cells with 15 neighbours, `tl.raftgp` is "
        f"{times['leiden'] / times['raftgp']:.0f} "
        f"times as fast as scanpy's Leiden, at modularity {ours:.4f} to {theirs:.4f}."
    )
