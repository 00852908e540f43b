"""Time and quality between the other benchmarks: over size, count and mixing."""

from functools import partial
from itertools import pairwise, product

import torch
from torch_geometric.data import Data

from benchmarks.families import FAMILIES, lfr
from benchmarks.graphs import (
    generated,
    one_large_block,
    two_rates,
    two_sided,
    weighted,
    with_hubs,
)
from benchmarks.harness import DOCS, ari, geomean, table, time_in_turns
from benchmarks.peers import as_labels, contenders, infomap_run
from raftgp_pyg.metrics import modularity
from raftgp_pyg.sbm import graph_challenge

SIZES = [round(30 * 1.5**k) for k in range(26)] + [10**6]


def _measure(setting, data):
    """For us and for PLM: seconds, and ARI or else modularity."""
    turns = max(1, min(40, 10**6 // data.num_edges), 2 * (data.num_edges < 5 * 10**6))
    times, results = time_in_turns(contenders(setting, data, ["PLM"]), turns)
    score = partial(modularity if data.y is None else ari, data)
    return [(times[k], score(as_labels(results[k][0]))) for k in ("ours", "PLM")]


def _draw(sizes, found):
    from matplotlib.figure import Figure

    figure = Figure((14, 5.6), layout="constrained")
    axes = figure.subplots(2, len(FAMILIES), sharex=True)
    for (above, below), name in zip(axes.T, FAMILIES):
        for (k, who), weights in product(
            enumerate(["raftgp_pyg", "PLM"]), (False, True)
        ):
            rows = found[name, weights]
            style = {"color": f"C{k}", "ls": ":" if weights else "-"}
            label = who + ", weighted" * weights
            above.loglog(
                sizes, [1e9 * v[k][0] / e for e, v in rows], label=label, **style
            )
            below.semilogx(sizes, [v[k][1] for _, v in rows], **style)
        above.set(title=name, ylim=(10, 5000))
        truth = name in ("planted", "LFR")
        below.set(
            xlabel="nodes", ylabel="ARI" if truth else "modularity", ylim=(0, 1.03)
        )
        above.grid(alpha=0.3), below.grid(alpha=0.3)
    axes[0, 0].set_ylabel("ns per edge")
    legend = axes[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(DOCS / "cliffs.png", dpi=90)


def sizes(setting):
    sizes, found = [n for n in SIZES if n <= setting.sweep_nodes], {}
    for name, n in product(FAMILIES, sizes):
        plain = FAMILIES[name](n)
        for weights, data in enumerate([plain, weighted(plain)]):
            row = data.num_edges // 2, _measure(setting, data)
            found.setdefault((name, bool(weights)), []).append(row)
    _draw(sizes, found)
    rows, everything = [], []
    for (name, weights), runs in found.items():
        speeds = [plm[0] / ours[0] for _, (ours, plm) in runs]
        steps = [b[1][0][0] / a[1][0][0] for a, b in pairwise(runs)]
        everything += speeds
        rows.append(
            [
                name + ", weighted" * weights,
                f"{geomean(speeds):.2f}",
                f"{min(speeds):.2f} at {sizes[speeds.index(min(speeds))]:,}",
                sum(speed < 0.6 for speed in speeds),
                f"{max(steps):.1f} to {sizes[steps.index(max(steps)) + 1]:,}",
            ]
        )
    header = [
        "family",
        "speed vs PLM",
        "lowest",
        "sizes below 0.6",
        "largest step in time",
    ]
    return (
        f"{table(header, rows)}\n\nOver all {len(everything)} graphs, of up to "
        f"{sizes[-1]:,} nodes, the geometric mean is "
        f"{geomean(everything):.2f} times PLM."
    )


def _varied():
    for n, blocks in product((2000, 20_000), (3, 10, 30, 100, 300, 700, 1000)):
        if n >= 20 * blocks:
            yield f"{n:,} in {blocks:,} blocks", graph_challenge(n, num_blocks=blocks)
    for n, mixing in product((2000, 20_000), (0.05, 0.2, 0.4, 0.5, 0.6, 0.7)):
        yield f"LFR, {n:,}, mixing {mixing}", lfr(n, mixing)
    for n, share, others in product((2000, 20_000), (0.5, 0.8), (1, 10)):
        name = f"{n:,}, {share:.0%} in one of {others + 1} blocks"
        yield name, one_large_block(n, share, others, 20, 0.3)
    yield "20,000, 95% in one of 6 blocks", one_large_block(20_000, 0.95, 5, 20, 0.4)
    for n, (blocks, degree, mixing) in product(
        (4000, 40_000), ((2, 6, 0.1), (3, 11, 0.3))
    ):
        name = f"faint, {n:,} in {blocks} blocks, degree {degree}"
        yield name, two_rates(n, blocks, 1, degree, mixing)
    for n, degree in (2000, 40), (5000, 100), (20_000, 24), (20_000, 60), (200_000, 30):
        name = f"two densities, {n:,}, degree {degree}"
        yield name, two_rates(n, 20, 5, degree, 0.25 if degree < 40 else 0.4)
    for n, blocks in product((4000, 40_000), (8, 100)):
        yield f"bipartite, {n:,} in {blocks} blocks", two_sided(n, blocks, 30, 0.4)
        yield f"hubs, {n:,} in {blocks} blocks", with_hubs(n, blocks, 20, 0.25)


def counts_and_mixing(setting):
    rows = []
    for name, data in _varied():
        (ours, score), (plm, theirs) = _measure(setting, data)
        others = setting.ours(data, resolution="auto")(), infomap_run(data)()
        scores = score, *(ari(data, labels) for labels in others), theirs
        rows.append([name, *(f"{v:.3f}" for v in scores), f"{plm / ours:.2f}"])
    return table(["ARI", "ours", '"auto"', "Infomap", "PLM", "speed vs PLM"], rows)


def weights(setting):
    rows = []
    planted = [(f"planted, {n:,}", generated(n)) for n in (1000, 20_000, 200_000)]
    for name, plain in *planted, *setting.real_graphs("pubmed", "com_dblp", "road_ny"):
        data, cells = weighted(plain), []
        shuffle = torch.randperm(
            data.num_edges, generator=torch.Generator().manual_seed(0)
        )
        for order in slice(None), shuffle:
            index, weight = data.edge_index[:, order], data.edge_weight[order]
            given = Data(edge_index=index.contiguous(), edge_weight=weight)
            runs = {
                v: setting.ours(given, weight_attr=v) for v in (None, "edge_weight")
            }
            without, with_weights = time_in_turns(runs, 7)[0].values()
            cells.append(f"{with_weights / without:.2f}")
        rows.append([name, *cells])
    return table(["time with weights / without", "sorted", "shuffled"], rows)
