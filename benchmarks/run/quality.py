"""The default's quality, beside the peers'."""

from functools import partial
from unittest import mock

import numpy as np

from benchmarks.families import lfr
from benchmarks.graphs import (
    from_edges,
    generated,
    load_npz,
    load_words,
    neighbours_in,
    one_direction,
)
from benchmarks.harness import (
    DOCS,
    ari,
    geomean,
    official_graphs,
    table,
    time_in_turns,
    turns_for,
)
from benchmarks.peers import as_labels, contenders, infomap_run, mean_score
from raftgp_pyg import raftgp_partition
from raftgp_pyg._run import plan
from raftgp_pyg.metrics import evaluate, modularity
from raftgp_pyg.sbm import graph_challenge

from .paper_figures import TABLE_2

PEERS = ["PLM", "PLM refined", "ParallelLeiden", "Leiden"]


def challenge(setting):
    def row(name, graphs, paper):
        scores, exact = [], 0
        for data in graphs:
            labels = setting.ours(data)()
            scores.append(ari(data, labels))
            exact += len(labels.unique()) == len(data.y.unique())
        return (
            name,
            f"{np.mean(scores):.4f}",
            f"{min(scores):.4f}",
            f"{exact} of {len(scores)}",
            paper,
        )

    rows = [
        row(f"official, {d.num_nodes:,}", [d], "") for d in official_graphs(setting)
    ]
    for n, figures in TABLE_2.items():
        graphs = (graph_challenge(n, seed=seed) for seed in range(5))
        rows.append(row(f"generated, {n:,}", graphs, f"{figures['ncut'][1]:.4f}"))
    rows.append(row("generated, 1,000,000", [generated(10**6)], ""))
    for n in 1000, 10_000:  # five graphs say little about rare misses
        graphs = (graph_challenge(n, seed=seed) for seed in range(1000, 1200))
        rows.append(row(f"200 more, {n:,}", graphs, ""))
    return table(
        ["graphs, nodes", "mean ARI", "worst", "exact block count", "paper's ARI"], rows
    )


def thinned(share):
    data = graph_challenge(50_000)
    index = one_direction(data)[0]
    keep = np.random.default_rng(0).random(index.shape[1]) < share
    return from_edges(index[:, keep], data.y, data.num_nodes)


def hard_graphs():
    for ratio in 1.0, 0.5:
        yield f"ratio {ratio}", graph_challenge(50_000, ratio=ratio)
    for share in 0.25, 0.15:
        yield f"{share:.0%} of the edges", thinned(share)
    yield "1,000 blocks", graph_challenge(100_000, num_blocks=1000)
    for mixing in 0.3, 0.5, 0.6:
        yield f"LFR, mixing {mixing}", lfr(50_000, mixing, (50, 1000), most=200)


def hard(setting):
    rows = []
    for name, data in hard_graphs():
        times, results = time_in_turns(contenders(setting, data, PEERS), 2)
        results |= time_in_turns({"Infomap": infomap_run(data)}, 1)[1]
        best = (max(ari(data, as_labels(r)) for r in runs) for runs in results.values())
        rows.append(
            [name, *(f"{v:.4f}" for v in best), f"{times['PLM'] / times['ours']:.1f}"]
        )
    return table(["ARI", *results, "speed vs PLM"], rows)


def mean_nmi(data, results):
    if data.y is None:
        return ""
    return f"{mean_score(results, lambda labels: evaluate(data.y, labels)['nmi']):.3f}"


def real(setting):
    rows, large, small, peers = [], [], [], ["PLM", "Leiden"]
    for name, data in setting.real_graphs():
        times, results = time_in_turns(
            contenders(setting, data, peers), turns_for(data)
        )
        q = {k: mean_score(v, partial(modularity, data)) for k, v in results.items()}
        worst = min(modularity(data, setting.ours(data, seed=k)()) for k in range(20))
        speed = [times[k] / times["ours"] for k in peers]
        (large if data.num_edges > 2 * 75_000 else small).append(speed)
        rows.append(
            [
                name,
                f"{data.num_edges // 2:,}",
                *(f"{q[k]:.4f}" for k in ("ours", *peers)),
                f"{worst / q['Leiden'] - 1:+.2%}",
                *(mean_nmi(data, results[k]) for k in ("ours", "Leiden")),
                *(f"{v:.2f}" for v in speed),
            ]
        )
    if not rows:
        return "Not run: pass --data."
    header = ["graph", "edges", "modularity", *peers, "worst of 20 seeds vs Leiden"]
    header += ["NMI", "Leiden's", *(f"speed vs {name}" for name in peers)]
    means = (f"{geomean(v):.2f} times {k}" for k, v in zip(peers, zip(*large)))
    return (
        f"{table(header, rows)}\n\nAbove 75,000 edges, the geometric mean of our speed "
        f"is {', '.join(means)}. Below, it is {min(small)[0]:.2f} times PLM at worst."
    )


def dense(setting):
    graphs = [
        (f"{v.stem}, words", load_words(v)) for v in setting.files("attributed/*.npz")
    ]
    graphs += [(v.stem, load_npz(v)) for v in setting.files("attributed/blog*.npz")]
    graphs += [
        (f"neighbours, {name}", neighbours_in(30, 20_000, 12, spread, 15))
        for name, spread in (("apart", 6), ("overlapping", 3), ("one cloud", 0))
    ]
    rows, peers = [], ["PLM", "Leiden"]
    for name, data in graphs:
        times, results = time_in_turns(contenders(setting, data, peers), 5)
        results["ours"] = [setting.ours(data, seed=seed)() for seed in range(5)]
        q = (mean_score(v, partial(modularity, data)) for v in results.values())
        speeds = (f"{times[k] / times['ours']:.2f}" for k in peers)
        rows.append(
            [name, f"{data.num_edges // 2:,}", *(f"{v:.4f}" for v in q), *speeds]
        )
    header = ["graph", "edges", "modularity", *peers, *(f"speed vs {k}" for k in peers)]
    return table(header, rows)


def effort(setting):
    rows, large, names = [], [], ["low", "PLM", "high", "converged Leiden"]
    for name, data in setting.real_graphs():
        runs = contenders(setting, data, names)
        turns = min(10, 1 + 300_000 // data.num_edges)  # Leiden may take minutes
        times, results = time_in_turns({k: runs[k] for k in names}, turns)
        q = [
            f"{mean_score(v, partial(modularity, data)):.4f}" for v in results.values()
        ]
        low, high = times["PLM"] / times["low"], times[names[3]] / times["high"]
        large += [low] * (data.num_edges > 2 * 75_000)
        rows.append([name, *q[:2], f"{low:.2f}", *q[2:], f"{high:.2f}"])
    if not rows:
        return "Not run: pass --data."
    header = ["modularity", *names[:2], "low's speed", *names[2:], "high's speed"]
    return (
        f"{table(header, rows)}\n\nAbove 75,000 edges, the geometric mean of low's "
        f"speed is {geomean(large):.2f} times PLM."
    )


def _forced(embeds, run):
    with mock.patch.object(plan, "embedding_pays", return_value=embeds):
        return run()


def ablation(setting):
    graphs = [("Graph Challenge, 200,000", generated(200_000)), *hard_graphs()]
    cases = [(name, "ARI", data, ari) for name, data in graphs]
    names = "amazon_photo", "coauthor_cs", "com_dblp", "road_ny"
    cases += [
        (name, "modularity", data, modularity)
        for name, data in setting.real_graphs(*names)
    ]
    rows = []
    for name, metric, data, score in cases:
        runs = {v: partial(_forced, v, setting.ours(data)) for v in (True, False)}
        times, results = time_in_turns(runs)
        scores = (f"{score(data, runs[0]):.4f}" for runs in results.values())
        used = raftgp_partition(data).plan[0].name == "quantised embedding"
        speed = f"{times[False] / times[True]:.2f}"
        rows.append([name, metric, *scores, speed, "with" if used else "without"])
    header = ["graph", "score", "with", "without", "speed-up with", "the default"]
    return table(header, rows)


def tradeoff(setting):
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    cases = [
        (f"{name}, {d.num_nodes:,} nodes", "modularity", d, modularity)
        for name, d in setting.real_graphs("com_dblp")
    ]
    later = graph_challenge(50_000, ratio=2, heterogeneity=5, later=True)
    cases += [("Planted blocks, 200,000 nodes", "ARI", generated(200_000), ari)]
    cases += [("Uneven, faint blocks, 50,000 nodes", "ARI", later, ari)]
    figure, rows = Figure((3.6 * len(cases), 3.3), layout="constrained"), []
    for axes, (title, metric, data, score) in zip(
        figure.subplots(1, len(cases)), cases
    ):
        times, results = time_in_turns(contenders(setting, data, PEERS))
        if metric == "ARI":  # Infomap does not seek modularity
            more = time_in_turns({"Infomap": infomap_run(data)}, 1)
            times, results = times | more[0], results | more[1]
        for (name, seconds), marker in zip(times.items(), "*osD^vP"):
            value = mean_score(results[name], partial(score, data))
            label = {"ours": "raftgp_pyg", "Leiden": "igraph Leiden"}.get(name, name)
            axes.scatter(
                seconds,
                value,
                170 if name == "ours" else 45,
                marker=marker,
                label=label,
            )
            rows.append(
                [title, name, f"{metric} {value:.4f}", f"{seconds / times['ours']:.1f}"]
            )
        axes.set(
            title=title,
            xlabel=f"seconds ({setting.threads} threads)",
            ylabel=metric,
            xscale="log",
        )
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.margins(0.15)
        axes.grid(alpha=0.3)
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=6,
        frameon=False,
    )
    figure.savefig(DOCS / "tradeoff.png", dpi=110)
    return table(["graph", "method", "quality", "time / ours"], rows)
