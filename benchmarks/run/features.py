"""Node features, beside k-means on them, Leiden, and a trained DMoN."""

import warnings
from functools import partial

import numpy as np
import scipy.sparse
import torch
from sklearn.cluster import KMeans
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from torch_geometric.nn import DMoNPooling, GCNConv
from torch_geometric.utils import to_dense_adj

from benchmarks.graphs import from_edges, load_attributed, planted_features
from benchmarks.harness import table, time_in_turns
from benchmarks.peers import igraph_runs
from benchmarks.run.memory import reset_peak, resident
from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import evaluate


def nmi(data, labels):
    return evaluate(data.y, labels)["nmi"]


def ours(data, count, x="x", seed=0):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*set aside")
        options = {"num_blocks": count, "seed": seed, "progress": False}
        return raftgp_partition(data, feature_attr=x, **options).labels


def k_means(x, count):
    rows = TruncatedSVD(16, random_state=0).fit_transform(x)
    return KMeans(count, n_init=10, random_state=0).fit_predict(rows)


def tf_idf_means(x, count):
    rows = TfidfTransformer().fit_transform(x)
    return KMeans(count, n_init=10, random_state=0).fit_predict(rows)


def _attributed(setting):
    """Each graph, and then its features over as many random edges."""
    for path in setting.files("attributed/*.npz"):
        data, draw = load_attributed(path), torch.Generator().manual_seed(0)
        yield path.stem, data
        index = torch.randint(data.num_nodes, (2, data.num_edges // 2), generator=draw)
        yield (
            f"{path.stem}, random edges",
            from_edges(index, data.y, data.num_nodes).update({"x": data.x}),
        )


def dmon(data, count, epochs=50):
    torch.manual_seed(0)
    conv, pool = GCNConv(data.num_features, 64, cached=True), DMoNPooling(64, count)
    adj = to_dense_adj(data.edge_index, max_num_nodes=data.num_nodes)
    optimiser = torch.optim.Adam([*conv.parameters(), *pool.parameters()], 0.01)
    for _ in range(epochs):
        shares, _, _, spectral, _, collapse = pool(
            torch.selu(conv(data.x, data.edge_index)), adj
        )
        optimiser.zero_grad()
        (spectral + collapse).backward()
        optimiser.step()
    return shares[0].argmax(1)


def features(setting):
    rows, scores = [], []
    for name, data in _attributed(setting):
        k, x = int(data.y.max()) + 1, data.x
        sparse = scipy.sparse.csr_array(
            (x.values().numpy(), x.indices().int().numpy()), x.shape
        )
        times, results = time_in_turns(
            {
                "ours": partial(ours, data, k),
                "k-means": partial(tf_idf_means, sparse, k),
            },
            1,
        )
        order = torch.randperm(len(x), generator=torch.Generator().manual_seed(0))
        means = [
            np.mean([nmi(data, ours(data, v, seed=s)) for s in range(3)])
            for v in (k, None)
        ]
        labels = (
            ours(data, k, None),
            ours(data, k, x.index_select(0, order)),
            results["k-means"][0],
        )
        peers = igraph_runs(data)["Leiden"]().membership, dmon(data, k)
        scores.append([*means, *(nmi(data, v) for v in (*labels, *peers))])
        rows.append(
            [
                name,
                *(f"{v:.3f}" for v in scores[-1]),
                f"{times['ours'] / times['k-means']:.2f}",
            ]
        )
    if not rows:
        return "Not run: pass --data."
    for k, name in enumerate(["mean", "mean, random edges"]):
        rows.append([name, *(f"{v:.3f}" for v in np.mean(scores[k::2], 0)), ""])
    header = ["NMI", "count given", "not given", "structure alone", "shuffled features"]
    return table([*header, "k-means", "Leiden", "DMoN", "time / k-means"], rows)


def planted_grid(setting):
    distances, rows = (0, 1, 2, 3, 6), []
    for inside in 0, 0.2, 0.35, 0.45, 0.7:
        cells = []
        for distance in distances:
            scores = []
            for data in (planted_features(inside, distance, seed=s) for s in range(3)):
                means = KMeans(5, n_init=10, random_state=0).fit_predict(data.x)
                scores.append(
                    [nmi(data, v) for v in (ours(data, 5), ours(data, 5, None), means)]
                )
            both, *alone = np.mean(scores, 0)
            cells.append(f"{both:.2f} ({max(alone):.2f})")
        rows.append([inside, *cells])
    return table(["edges drawn inside", *(f"distance {v}" for v in distances)], rows)


def features_growth(setting):
    rows = []
    for n in 100_000, 1_000_000:
        data = planted_features(0.6, 4, n, blocks=10, width=128)
        before = reset_peak()
        times, results = time_in_turns({"ours": partial(ours, data, 10)}, 1)
        peak = resident("VmHWM") - before
        theirs = time_in_turns({"": partial(k_means, data.x.numpy(), 10)}, 1)[0][""]
        rows.append(
            [
                f"{n:,}",
                f"{nmi(data, results['ours'][0]):.3f}",
                f"{1e6 * times['ours'] / n:.1f}",
                f"{times['ours'] / theirs:.2f}",
                f"{peak / data.x.nbytes:.1f}",
            ]
        )
    return table(
        ["nodes", "NMI", "µs per node", "time / k-means", "peak memory / x"], rows
    )
