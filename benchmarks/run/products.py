"""The embedding and the tree."""

from functools import partial

import numpy as np
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch_geometric.transforms import AddLaplacianEigenvectorPE

from benchmarks.graphs import generated
from benchmarks.harness import ari, geomean, official_graphs, table, time_in_turns
from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import modularity
from raftgp_pyg.transforms import AddRaftGPEmbedding


def probe(x, y):
    """Columns are standardised, or the small eigenvectors would hardly count."""
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    splits = ShuffleSplit(3, train_size=0.2, random_state=0)
    return cross_val_score(model, x.numpy(), y.numpy(), cv=splits).mean()


def embedding(setting):
    transforms = {
        "ours": AddRaftGPEmbedding("z", device=setting.device),
        "eigenvectors": AddLaplacianEigenvectorPE(16, "z"),
    }
    rows, gains, shares = [], [], []
    for name, data in setting.real_graphs():
        if data.y is None or data.num_nodes <= 1000:
            continue
        times, results = time_in_turns(
            {k: partial(t, data) for k, t in transforms.items()}
        )
        ours = probe(results["ours"][0].z, data.y)
        theirs = max(probe(run.z, data.y) for run in results["eigenvectors"])
        gains.append(ours - theirs)
        shares.append(times["ours"] / times["eigenvectors"])
        rows.append([name, f"{ours:.3f}", f"{theirs:.3f}", f"{shares[-1]:.3f}"])
    if not rows:
        return "Not run: pass --data."
    return (
        table(["graph", "accuracy", "the eigenvectors'", "time / theirs"], rows)
        + f"\n\nAccuracy is {np.mean(gains):+.3f} on average and {min(gains):+.3f} at "
        f"worst. The times' geometric mean is {geomean(shares):.3f}."
    )


def planted_embedding(setting):
    rows = []
    for data in *official_graphs(setting), generated(50_000):
        means = KMeans(int(data.y.max()) + 1, n_init=10, random_state=0)
        score = ari(data, means.fit_predict(raftgp_partition(data).embedding))
        rows.append([f"{data.num_nodes:,}", f"{score:.4f}"])
    return table(["nodes", "ARI of k-means"], rows)


def tree(setting):
    rows, factors, every = [], (0.25, 0.5, 2, 4), []
    for name, data in setting.real_graphs():
        result, shares = raftgp_partition(data, progress=False), []
        for factor in factors:
            k = min(max(2, round(factor * result.num_blocks)), data.num_nodes)
            direct = raftgp_partition(data, num_blocks=k, progress=False).modularity
            shares.append(modularity(data, result.tree.cut(num_blocks=k)) / direct)
        rows.append([name, result.num_blocks, *(f"{v:.1%}" for v in shares)])
        every += shares
    if not rows:
        return "Not run: pass --data."
    return (
        table(["graph", "blocks", *(f"{v} times" for v in factors)], rows)
        + f"\n\nThe mean is {np.mean(every):.1%}, and the least {min(every):.1%}."
    )
