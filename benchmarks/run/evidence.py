"""Choosing blocks by their evidence."""

from functools import partial

import networkx as nx
import torch

from benchmarks.graphs import from_edges, load_overlap, random_graph
from benchmarks.harness import ari, table, time_in_turns
from benchmarks.peers import contenders, mean_score
from raftgp_pyg import raftgp_partition
from raftgp_pyg.metrics import evaluate
from raftgp_pyg.sbm import graph_challenge


def _later_graphs(setting):
    for path in setting.files("graph-challenge/overlap/*truePartition.tsv"):
        yield path.stem.removesuffix("_nodes_truePartition"), load_overlap(path)
    for n, ratio, variation in (
        (50_000, 5, 1),
        (50_000, 5, 5),
        (50_000, 2, 1),
        (50_000, 2, 5),
        (200_000, 2, 5),
    ):
        data = graph_challenge(n, ratio=ratio, heterogeneity=variation, later=True)
        yield f"{n:,}, ratio {ratio}, heterogeneity {variation}", data
    yield "60,000 in 1,000 blocks", graph_challenge(60_000, num_blocks=1000)


def later(setting):
    rows = []
    for name, data in _later_graphs(setting):
        times, results = time_in_turns(contenders(setting, data, ["Infomap", "PLM"]), 1)
        scores = (f"{mean_score(v, partial(ari, data)):.4f}" for v in results.values())
        rows.append(
            [
                name,
                *scores,
                *(f"{times[k] / times['ours']:.1f}" for k in ("Infomap", "PLM")),
            ]
        )
    return table(["ARI", *times, "speed vs Infomap", "speed vs PLM"], rows)


def _auto_graphs(setting):
    for n in 1000, 100_000:
        yield f"random, {n:,}", random_graph(n, 0)
        yield f"random with hubs, {n:,}", random_graph(n, 0.6)
    ring = torch.tensor(list(nx.ring_of_cliques(500, 8).edges)).t()
    yield "a ring of 500 cliques", from_edges(ring, torch.arange(4000) // 8, 4000)
    yield "30,000 in 1,500 blocks", graph_challenge(30_000, num_blocks=1500)
    yield from (pair for pair in setting.real_graphs() if pair[1].y is not None)


def auto(setting):
    rows = []
    for name, data in _auto_graphs(setting):
        runs = {
            v: partial(raftgp_partition, data, resolution=v, progress=False)
            for v in (1.0, "auto")
        }
        times, results = time_in_turns(runs, 2)
        cells = [
            (
                int((v.labels.bincount() > 2).sum()),
                f"{v.modularity:.3f}",
                f"{v.evidence:,.0f}",
                "" if data.y is None else f"{evaluate(data.y, v)['ari']:.3f}",
            )
            for v, _ in results.values()
        ]
        pairs = (f"{a} to {b}" * (a != "") for a, b in zip(*cells))
        rows.append([name, *pairs, f"{times['auto'] / times[1.0]:.1f}"])
    return table(
        [
            "graph",
            "blocks of 3 or more",
            "modularity",
            "evidence",
            "ARI",
            "time / default",
        ],
        rows,
    )
