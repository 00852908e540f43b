"""The embedding and the tree."""

from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch_geometric.transforms import AddLaplacianEigenvectorPE
from torch_geometric.utils import to_scipy_sparse_matrix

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


def limits(setting):
    rows = []
    for name, data in setting.real_graphs():
        free = raftgp_partition(data, progress=False)

        def share(data=data, free=free, **limit):
            run = raftgp_partition(data, progress=False, **limit)
            cut = modularity(data, free.tree.cut(**limit))
            return f"{cut / run.modularity:.3f}" if run.modularity > 0 else ""

        largest = int(free.labels.bincount().max())
        counts = (
            2,
            *(min(round(v * free.num_blocks), data.num_nodes) for v in (0.5, 2, 4, 8)),
        )
        shares = [share(num_blocks=k) for k in counts]
        shares += [share(max_block_size=max(largest // v, 5)) for v in (2, 5, 20)]
        rows.append([name, free.num_blocks, *shares])
    header = [
        "cut / option",
        "blocks",
        "2 blocks",
        "half",
        "twice",
        "4 times",
        "8 times",
    ]
    return table([*header, "1/2 the size", "1/5", "1/20"], rows)


def floor_and_cap(setting):
    rows, floors = [], (20, 50, 70)
    for name, data in setting.real_graphs():
        if data.num_nodes < 2000:
            continue
        run = partial(raftgp_partition, data, max_block_size=100, progress=False)
        alone, cells = run().modularity, []
        for result in (run(min_block_size=floor) for floor in floors):
            share = _connected_share(data, result.labels)
            cells.append(f"{result.modularity / alone:.3f}, {share:.0%}")
        rows.append([name, *cells])
    return table(["cap of 100", *(f"floor of {v}" for v in floors)], rows)


def _connected_share(data, labels):
    """Of the nodes, those in blocks that are connected."""
    ends = labels[data.edge_index]
    inside = to_scipy_sparse_matrix(
        data.edge_index[:, ends[0] == ends[1]], None, len(labels)
    )
    first = np.unique(connected_components(inside, False)[1], return_index=True)[1]
    return float((labels[first].bincount() == 1)[labels].float().mean())


def limits_speed(setting):
    asked = [
        *({"num_blocks": count} for count in (2, 1000, 100_000)),
        *({"max_block_size": cap} for cap in (2, 5, 20, 100, 2000)),
        {"min_block_size": 2000},
        {"min_block_size": 50, "max_block_size": 100},
        {"num_blocks": 20_000, "max_block_size": 100},
        {"num_blocks": 10_000, "max_block_size": 100},
        {"num_blocks": 1000, "min_block_size": 100},
        {"num_blocks": 20_000, "min_block_size": 5},
    ]
    names = [", ".join(f"`{k}={v}`" for k, v in limits.items()) for limits in asked]
    sizes, columns = (200_000, 1_000_000), []
    for data in map(generated, sizes):
        runs = {name: setting.ours(data, **v) for name, v in zip(names, asked)}
        times = time_in_turns({"": setting.ours(data)} | runs, 2)[0]
        columns.append([f"{times[name] / times['']:.1f}" for name in names])
    header = ["time / default, at nodes", *(f"{n:,}" for n in sizes)]
    return table(header, zip(names, *columns))
