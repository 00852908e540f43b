"""The graphs that benchmarks and tests share. It imports no peer."""

import contextlib
import os
import shutil
import tempfile
from functools import lru_cache
from pathlib import Path

import numpy as np
import scipy.sparse
import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.datasets import TUDataset
from torch_geometric.utils import to_undirected

from raftgp_pyg.sbm import graph_challenge, sample_sbm

generated = lru_cache(maxsize=1)(graph_challenge)


def one_direction(data):
    once = data.edge_index[0] < data.edge_index[1]
    return data.edge_index[:, once], data.edge_weight[
        once
    ] if "edge_weight" in data else None


def shuffled(data):
    index = one_direction(data)[0]
    return index[
        :, torch.randperm(index.shape[1], generator=torch.Generator().manual_seed(0))
    ]


def weighted(data):
    """With weights from 0.5 to 1.5, which say nothing of the blocks."""
    low, high = data.edge_index.aminmax(dim=0)
    weight = (low * 7919 + high * 104729 + low * high) % 10007 / 10007 + 0.5
    return Data(
        edge_index=data.edge_index,
        edge_weight=weight,
        y=data.y,
        num_nodes=data.num_nodes,
    )


def from_edges(index, y, n):
    return Data(edge_index=to_undirected(index, num_nodes=n), y=y, num_nodes=n)


def load_npz(path):
    arrays = {key: torch.as_tensor(value) for key, value in np.load(path).items()}
    index, n = arrays["edge_index"].long(), int(arrays["num_nodes"])
    index, weight = to_undirected(index, arrays.get("edge_weight"), n)
    return Data(edge_index=index, edge_weight=weight, y=arrays.get("y"), num_nodes=n)


def read_tsv(path):
    return torch.from_numpy(np.loadtxt(path, dtype=np.int64)[:, :2].T - 1)


def read_truth(path):
    node, block = read_tsv(path)
    return block[node.argsort()]


def stream_paths(folder):
    """The ten stages of a Graph Challenge stream, and its truth file."""
    stages = [next(folder.glob(f"*_{stage}.tsv")) for stage in range(1, 11)]
    return stages, next(folder.glob("*truePartition.tsv"))


def load_official(root, n):
    """A Graph Challenge graph with its truth. The largest exists only as a stream."""
    if n == 20000:
        files, truth = stream_paths(root / "emerging-20000")
    else:
        files = [root / "static" / f"simulated_blockmodel_graph_{n}_nodes.tsv"]
        truth = files[0].with_name(f"{files[0].stem}_truePartition.tsv")
    edges = torch.cat([read_tsv(path) for path in files], 1)
    return from_edges(edges, read_truth(truth), n)


def load_collection(path):
    """The graphs of a TUDataset folder, which PyG wants in a writable place."""
    with tempfile.TemporaryDirectory() as root, contextlib.redirect_stderr(None):
        shutil.copytree(path, Path(root, path.name))
        for folder, _, _ in os.walk(root):
            os.chmod(folder, 0o700)
        return [data.clone() for data in TUDataset(root, path.name)]


def load_attributed(path):
    data, arrays = load_npz(path), np.load(path)
    parts = tuple(arrays[f"x_{name}"] for name in ("data", "indices", "indptr"))
    x = scipy.sparse.csr_array(parts, tuple(arrays["x_shape"])).tocoo()
    data.x = torch.sparse_coo_tensor(
        np.stack([x.row, x.col]), x.data, x.shape, check_invariants=True
    ).coalesce()
    return data


def planted_features(inside, distance, n=2000, blocks=5, degree=10, width=32, seed=0):
    """A share `inside` of the edges is drawn within blocks, and the rest anywhere.

    Features have unit noise, and the blocks' means are about `distance` apart.
    """
    draw = torch.Generator().manual_seed(seed)
    u, v = torch.randint(n, (2, n * degree // 2), generator=draw)
    within = torch.rand(len(u), generator=draw) < inside
    v = v.where(~within, (v - v % blocks + u % blocks) % n)
    data = from_edges(torch.stack([u, v]), torch.arange(n) % blocks, n)
    means = torch.randn(blocks, width, generator=draw) * distance / (2 * width) ** 0.5
    data.x = torch.randn(n, width, generator=draw).add_(means[data.y])
    return data


def one_large_block(n, share, others, degree, mixing, seed=0):
    """A `share` of the nodes are in one block, and the rest in equal `others`.

    The share `mixing` of the edges is drawn anywhere, and the rest within blocks.
    """
    draw, large = torch.Generator().manual_seed(seed), int(share * n)
    y = (torch.arange(-large, n - large) * others // (n - large) + 1).clamp_(min=0)
    size = y.bincount()
    u = torch.randint(n, (n * degree // 2,), generator=draw)
    kind, place = torch.rand(2, len(u), generator=draw, dtype=torch.float64)
    within = (size.cumsum(0) - size)[y[u]] + place * size[y[u]]
    v = torch.where(kind < mixing, place * n, within).long()
    name = torch.randperm(n, generator=draw)
    return from_edges(name[torch.stack([u, v])[:, u != v]], y[name.argsort()], n)


def neighbours_in(dims, n, clusters=1, spread=0.0, k=10):
    """Each point's nearest, in Gaussian clusters about `spread` from their middle."""
    draw = torch.Generator().manual_seed(0)
    y = torch.randint(clusters, (n,), generator=draw)
    centres = torch.randn(clusters, dims, generator=draw) * (spread / dims**0.5)
    x = torch.randn(n, dims, generator=draw) + centres[y]
    near = [
        torch.cdist(v, x).topk(k + 1, largest=False)[1][:, 1:] for v in x.split(2000)
    ]
    ends = [torch.arange(n).repeat_interleave(k), torch.cat(near).flatten()]
    return from_edges(torch.stack(ends), y, n)


def two_rates(n, blocks, spread, degree, mixing, seed=0):
    """The textbook model: one density inside all blocks, and one between them.

    The largest block is `spread` times the smallest, and so keeps more of its edges.
    """
    shares = spread ** np.linspace(0, 1, blocks)
    y = np.searchsorted(shares.cumsum() / shares.sum(), (np.arange(n) + 0.5) / n)
    pairs = np.square(np.bincount(y), dtype=float).sum()
    omega = np.full((blocks, blocks), n * degree * mixing / (n * n - pairs))
    np.fill_diagonal(omega, n * degree * (1 - mixing) / pairs)
    y = np.random.default_rng(seed).permutation(y)
    return sample_sbm(np.ones(n), y, omega, seed=seed)


def _drawn(y, odds, starts, ends, edges, mixing, draw):
    """Edges from `starts` to `ends`, by their `odds`. Most keep within a block."""
    ends = ends[y[ends].argsort(kind="stable")]
    running = odds[ends].cumsum()
    bounds = np.r_[0, np.bincount(y[ends], odds[ends], y.max() + 1).cumsum()]
    u = draw.choice(starts, edges, p=odds[starts] / odds[starts].sum())
    anywhere, place = draw.random(edges) < mixing, draw.random(edges)
    within = bounds[y[u]] + place * np.diff(bounds)[y[u]]
    at = running.searchsorted(np.where(anywhere, place * running[-1], within))
    index = np.stack([u, ends[at.clip(max=len(ends) - 1)]])
    index = torch.from_numpy(index[:, index[0] != index[1]])
    return from_edges(index, torch.from_numpy(y), len(y))


def even_shares(sizes, degree, mixing, seed=0):
    """Planted blocks that all keep the same share of their edges, as LFR's do."""
    draw = np.random.default_rng(seed)
    y = draw.permutation(np.repeat(np.arange(len(sizes)), sizes))
    nodes = np.arange(n := len(y))
    return _drawn(y, np.ones(n), nodes, nodes, n * degree // 2, mixing, draw)


def with_hubs(n, blocks, degree, mixing, seed=0):
    """Planted blocks whose hubs would have more edges inside than there are nodes."""
    draw, nodes = np.random.default_rng(seed), np.arange(n)
    y, odds = draw.integers(blocks, size=n), (draw.pareto(1.4, n) + 1).clip(max=n**0.5)
    return _drawn(y, odds, nodes, nodes, n * degree // 2, mixing, draw)


def two_sided(n, blocks, degree, mixing, seed=0):
    """Planted blocks in a bipartite graph, with a quarter of the nodes on one side."""
    draw = np.random.default_rng(seed)
    y, odds = draw.integers(blocks, size=n), (draw.pareto(2.5, n) + 1).clip(max=n**0.4)
    few, many = np.split(draw.permutation(n), [n // 4])
    return _drawn(y, odds, few, many, n * degree // 2, mixing, draw)


def beside_noise(data, degree=10, seed=0):
    """With as many nodes again that have no blocks. They are one class more."""
    n, draw = data.num_nodes, torch.Generator().manual_seed(seed)
    noise = torch.randint(n, 2 * n, (2, n * degree // 2), generator=draw)
    ties = torch.stack([torch.randint(n, (n,), generator=draw), torch.arange(n, 2 * n)])
    y = torch.cat([data.y, data.y.new_full((n,), data.y.max() + 1)])
    return from_edges(torch.cat([data.edge_index, noise, ties], 1), y, 2 * n)


def load_words(path):
    """The bipartite graph of an attributed graph's nodes and their words."""
    x = load_attributed(path).x
    return from_edges(x.indices() + torch.tensor([[0], [len(x)]]), None, sum(x.shape))


def load_overlap(truth):
    """One of the Graph Challenge's later kinds, by its truth file."""
    y = read_truth(truth)
    return from_edges(read_tsv(str(truth).replace("_truePartition", "")), y, len(y))


def random_graph(n, skew, degree=10):
    """No structure. Node i's expected degree falls as `i ** -skew`."""
    draw, odds = torch.Generator().manual_seed(0), (torch.arange(n) + 1.0) ** -skew
    ends = odds.multinomial(n * degree, replacement=True, generator=draw)
    return from_edges(ends.view(2, -1), None, n)


def load_hetero(path):
    arrays, data = np.load(path), HeteroData()
    for key in arrays:
        if key.count("__") == 2:
            store, index = (
                data[tuple(key.split("__"))],
                torch.from_numpy(arrays[key]).long(),
            )
            store.edge_index = index if len(index) == 2 else index.t().contiguous()
            if f"{key}__weight" in arrays:
                store.edge_weight = torch.from_numpy(arrays[f"{key}__weight"])
    target = str(arrays["target"])
    for (src, _, dst), store in data.edge_items():
        for kind, ids in zip((src, dst), store.edge_index):
            data[kind].num_nodes = max(
                data[kind].get("num_nodes", 0), int(ids.max()) + 1
            )
    data[target].y = torch.from_numpy(arrays["y"]).long()
    data[target].num_nodes = len(data[target].y)
    return data, target


def with_noise(data, degree, seed=0):
    """With random edges that add so much to the mean degree, most of it at hubs."""
    draw, index = torch.Generator().manual_seed(seed), data.edge_index
    picks = torch.randint(
        data.num_edges, (2, data.num_nodes * degree // 2), generator=draw
    )
    noise = index[0][picks]
    index = torch.cat([index, noise[:, noise[0] != noise[1]]], 1)
    return from_edges(index, data.y, data.num_nodes)


def nested(size, blocks, groups, degree, near, mixing, seed=0):
    """Groups of blocks. A share `near` of the edges is drawn within a whole group."""
    draw, n = torch.Generator().manual_seed(seed), size * blocks * groups
    u, v = torch.randint(n, (2, n * degree // 2), generator=draw)
    kind = torch.rand(len(u), generator=draw)
    span = torch.where(kind < mixing + near, size * blocks, size).where(
        kind >= mixing, n
    )
    index, name = (
        torch.stack([u, u - u % span + v % span]),
        torch.randperm(n, generator=draw),
    )
    return from_edges(name[index[:, index[0] != index[1]]], name.argsort() // size, n)
