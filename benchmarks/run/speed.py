"""The default's speed: against the peers, over threads, and against the hardware."""

import subprocess
import sys
from functools import partial

import numpy as np
from torch_geometric.data import Data

from benchmarks.graphs import generated, shuffled
from benchmarks.harness import ari, table, time_in_turns, turns_for
from benchmarks.peers import contenders, mean_score


def speed(setting):
    rows = []
    for n in 1_000, 5_000, 200_000, 1_000_000:
        data = generated(n)
        runs = contenders(setting, data, ["PLM"])
        runs['ours, effort="low"'] = setting.ours(data, effort="low")
        runs["ours, shuffled one-way input"] = setting.ours(
            Data(edge_index=shuffled(data), num_nodes=n)
        )
        one_thread = partial(_on_one_thread, setting, runs["ours"])
        times, results = time_in_turns(
            runs | {"ours, one thread": one_thread}, turns_for(data)
        )
        for name, seconds in times.items():
            score = mean_score(results[name], partial(ari, data))
            rows.append(
                [
                    f"{n:,}",
                    name,
                    f"{score:.4f}",
                    f"{seconds:.3f}",
                    f"{seconds / times['ours']:.2f}",
                ]
            )
    return table(["nodes", "method", "ARI", "seconds", "time / ours"], rows)


def _on_one_thread(setting, run):
    setting.use_threads(1)
    labels = run()
    setting.use_threads(setting.threads)
    return labels


def busy(setting):
    """Mean times, since the best of several would hide the stalls."""
    graphs = [
        *setting.real_graphs("cora", "pubmed", "com_dblp"),
        ("planted, 200,000", generated(200_000)),
    ]
    rows = []
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            for name, data in graphs:
                run, count = setting.ours(data), 1 + 10**6 // data.num_edges

                def many(run=run, count=count):
                    return [run() for _ in range(count)]

                runs = {"all": many, "one": partial(_on_one_thread, setting, many)}
                ours, one = np.sum(
                    [[*time_in_turns(runs, 1)[0].values()] for _ in range(6)], 0
                )
                rows.append([name, f"{ours / one:.2f}"])
        finally:
            other.kill()
    return table(["graph", f"time on {setting.threads} threads / on one"], rows)
