"""A stream beside fresh runs on the same edges."""

import time

import numpy as np
import torch
from scipy.sparse.csgraph import breadth_first_order
from torch_geometric.data import Data
from torch_geometric.utils import to_scipy_sparse_matrix

from benchmarks.graphs import generated, shuffled
from benchmarks.harness import ari, official_stream, table, time_in_turns
from benchmarks.run.memory import resident
from raftgp_pyg import StreamingRaftGP, raftgp_partition
from raftgp_pyg.metrics import evaluate

N = 200_000


def snowball(data):
    """Each stage brings a tenth of the nodes, breadth first, with their edges."""

    order = breadth_first_order(to_scipy_sparse_matrix(data.edge_index).tocsr(), 0)[0]
    index = shuffled(data)
    stage = (torch.from_numpy(order).argsort() * 10 // data.num_nodes)[index].amax(0)
    return [index[:, stage == k] for k in range(10)]


def stream_quality(setting):
    data = generated(N)
    streams = [
        (name, *found)
        for name in ("emerging-5000", "emerging-20000", "snowball-5000")
        for found in official_stream(setting, name)
    ]
    streams += [
        ("generated, emerging", shuffled(data).chunk(10, 1), data.y),
        ("generated, snowball", snowball(data), data.y),
    ]
    header = [
        "stream",
        "largest gap",
        "last ARI",
        "ten fresh runs' time / the stream's",
    ]
    return table(header, [[name, *staged(setting, *rest)] for name, *rest in streams])


def staged(setting, stages, y):
    """The largest gap to a fresh run, the last ARI, and the ratio of the times."""
    so_far = [torch.cat(stages[: k + 1], 1) for k in range(len(stages))]
    fresh = [setting.ours(Data(edge_index=index, num_nodes=len(y))) for index in so_far]

    def stream():
        flow = StreamingRaftGP(device=setting.device, progress=False)
        return [flow.update(stage, num_nodes=len(y)).labels for stage in stages]

    times, results = time_in_turns(
        {"stream": stream, "fresh": lambda: [run() for run in fresh]}
    )
    known = [
        y.where(index.view(-1).bincount(minlength=len(y)) > 0, -1) for index in so_far
    ]
    ours, theirs = (
        np.array([evaluate(*pair)["ari"] for pair in zip(known, runs[0])])
        for runs in results.values()
    )
    return (
        f"{max(theirs - ours):.4f}",
        f"{ours[-1]:.4f}",
        f"{times['fresh'] / times['stream']:.2f}",
    )


def stream_speed(setting):
    data = generated(N)
    index = shuffled(data)
    size = index.shape[1] // 1000
    flow = StreamingRaftGP(device=setting.device, progress=False)
    flow.update(index[:, 5 * size :], num_nodes=N)
    batches = iter(index[:, : 5 * size].split(size, 1))
    times, _ = time_in_turns(
        {
            "update": lambda: flow.update(next(batches)).num_blocks,
            "a fresh run on the edges as they came": setting.ours(
                Data(edge_index=index, num_nodes=N)
            ),
            "a fresh run on sorted edges": setting.ours(data),
        },
        5,
    )
    rows = [
        [f"{name} / adding 0.1% of the edges", f"{v / times['update']:.1f}"]
        for name, v in times.items()
        if name != "update"
    ]

    # Each pair of updates takes 400 edges out and puts the previous 400 back.
    marks, out, start = {}, index[:, :0], time.perf_counter()
    for step, batch in enumerate(index[:, : 500 * 400].split(400, 1), 1):
        flow.remove(batch)
        result, out = flow.update(out), batch
        if step in (50, 500):
            marks[2 * step] = ari(data, result.labels), resident()
    seconds = time.perf_counter() - start
    for step, (score, memory) in marks.items():
        rows.append(
            [
                f"after {step:,} small updates: ARI, process memory",
                f"{score:.4f}, {memory / 1e6:,.0f} MB",
            ]
        )
    fresh = raftgp_partition(Data(edge_index=index, num_nodes=N), progress=False)
    rows.append(["a fresh run's ARI", f"{ari(data, fresh.labels):.4f}"])
    rows.append(
        [
            "a fresh run on sorted edges / one small update",
            f"{times['a fresh run on sorted edges'] / seconds * 1000:.1f}",
        ]
    )
    return table(["what", "figure"], rows)
