"""Typed graphs beside leidenalg's multiplex optimiser, and pooling."""

from functools import partial

import igraph
import leidenalg
import torch
from torch_geometric.data import Batch
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GIN, global_mean_pool

from benchmarks.graphs import load_collection, load_hetero
from benchmarks.harness import table, time_in_turns
from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import evaluate
from raftgp_pyg.nn import RaftGPPooling
from raftgp_pyg.transforms import AddRaftGPEmbedding


def _layers(data):
    """A graph for each relation, on all nodes."""
    layers, first = [], data.node_offsets
    for (src, _, dst), store in data.edge_items():
        ends = store.edge_index + torch.tensor([[first[src]], [first[dst]]])
        layer = igraph.Graph(data.num_nodes, ends.t().tolist())
        layer.es["weight"] = store.get("edge_weight", torch.ones(len(ends[0]))).tolist()
        layers.append(layer.simplify(combine_edges="max"))
    return layers


def _multiplex(layers):
    kind = leidenalg.ModularityVertexPartition
    return leidenalg.find_partition_multiplex(layers, kind, weights="weight", seed=0)[0]


def hetero(setting):
    rows = []
    for path in setting.files("hetero/*.npz"):
        data, target = load_hetero(path)
        layers, y, first = _layers(data), data[target].y, data.node_offsets[target]
        runs = {"ours": setting.ours(data), "theirs": partial(_multiplex, layers)}
        times, results = time_in_turns(runs, 3)
        found = results["ours"][0].tolist(), results["theirs"][0]
        ours, theirs = (sum(g.modularity(v, "weight") for g in layers) for v in found)
        counted = setting.ours(data, num_blocks=int(y.max()) + 1)().tolist()
        scores = (
            evaluate(y, v[first : first + len(y)])["nmi"] for v in (*found, counted)
        )
        speed = times["theirs"] / times["ours"]
        rows.append(
            [
                path.stem,
                f"{ours / theirs:.3f}",
                f"{speed:.1f}",
                *(f"{v:.3f}" for v in scores),
            ]
        )
    return table(
        ["graph", "objective / theirs", "speed", "NMI", "theirs", "given the count"],
        rows,
    )


def pooling(setting):
    for path in setting.files("pyg/NCI1"):
        data = Batch.from_data_list(load_collection(path)[:256])
        pool = partial(RaftGPPooling(), data.x, data.edge_index, batch=data.batch)
        runs = {"pool": pool, "labels": partial(raftgp_partition, data)}
        pooled, plain = time_in_turns(runs, 50)[0].values()
        return (
            f"Pooling 256 molecules takes {pooled / plain:.2f} times their partition."
        )
    return "Not run: pass --data."


def _gin_accuracy(graphs, seed, epochs=20):
    torch.manual_seed(seed)
    order, held = torch.randperm(len(graphs)).tolist(), len(graphs) // 5
    test = Batch.from_data_list([graphs[k] for k in order[:held]])
    loader = DataLoader([graphs[k] for k in order[held:]], 128, shuffle=True)
    body = GIN(test.x.shape[1], 64, 3, norm="batch_norm")
    head = torch.nn.Linear(64, 2)
    optimizer = torch.optim.Adam([*body.parameters(), *head.parameters()], 0.003)

    def logits(batch):
        return head(global_mean_pool(body(batch.x, batch.edge_index), batch.batch))

    for _ in range(epochs):
        for batch in loader:
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(logits(batch), batch.y).backward()
            optimizer.step()
    body.eval()
    return float((logits(test).argmax(1) == test.y).float().mean())


def whole_graphs(setting):
    plain = [v for path in setting.files("pyg/NCI1") for v in load_collection(path)]
    if not plain:
        return "NCI1 is absent."
    embedded = list(map(AddRaftGPEmbedding(attr_name=None), plain))
    rows = [
        [name, f"{sum(_gin_accuracy(graphs, seed) for seed in range(3)) / 3:.3f}"]
        for name, graphs in (("atoms", plain), ("atoms and the embedding", embedded))
    ]
    return table(["input", "accuracy"], rows)
