"""Ranks on loopback beside one process: time, peak memory and traffic."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
import torch.distributed as dist

import raftgp_pyg
from raftgp_pyg import distributed
from raftgp_pyg.sbm import graph_challenge

from .memory import reset_peak, resident

N = 10**6


def predicted(nodes, entries, ranks):
    """The formulas of docs/distributed.md: bytes held and bytes sent, per rank."""
    reach = 2 / ranks - 1 / ranks**2
    held = 16 * entries / ranks + 25 * entries * reach + 60 * nodes
    sent = (8 * entries / ranks + 170 * nodes) * (1 - 1 / ranks)
    return held, sent


def loopback_bytes():
    return int(Path("/sys/class/net/lo/statistics/tx_bytes").read_text())


def serve(folder, rank, size, threads):
    torch.set_num_threads(threads)
    if size > 1:
        dist.init_process_group(
            "gloo", f"file://{folder}/store{size}", world_size=size, rank=rank
        )
    raftgp_pyg.raftgp_partition(graph_challenge(100))
    bare = reset_peak()
    index, runs, peak = torch.load(f"{folder}/{size}-{rank}"), [], None
    for _ in range(3 if size <= 2 else 1):
        sent = loopback_bytes()
        result = (
            distributed.raftgp_partition(index, num_nodes=N)
            if size > 1
            else raftgp_pyg.raftgp_partition(index)
        )
        peak, sent = peak or resident("VmHWM") - bare, loopback_bytes() - sent
        runs.append(
            sum(result.timings.values()) - (result.timings["graph"] if size > 1 else 0)
        )
    print(
        json.dumps([min(runs), peak, sent / size, hash(tuple(result.labels.tolist()))])
    )


def ranks(setting):
    from .harness import generated, table

    index, rows, alone = generated(N).edge_index, [], None
    with tempfile.TemporaryDirectory() as folder:
        for size in 1, 2, 4:
            for rank, share in enumerate(index.chunk(size, 1)):
                torch.save(share.clone(), f"{folder}/{size}-{rank}")
            threads, env = (
                2 if size == 1 else 1,
                os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
            )
            commands = (
                [sys.executable, "-m", __name__, folder, *map(str, (k, size, threads))]
                for k in range(size)
            )
            workers = [
                subprocess.Popen(c, stdout=subprocess.PIPE, env=env) for c in commands
            ]
            seconds, peak, sent, labels = map(
                max, zip(*(json.loads(w.communicate()[0]) for w in workers))
            )
            alone = alone or (seconds, peak, labels)
            formulas = [
                f" ({v / 1e6:,.0f})" * (size > 1)
                for v in predicted(N, index.shape[1], size)
            ]
            rows.append(
                [
                    size if size > 1 else "one process, two threads",
                    f"{seconds / alone[0]:.2f}",
                    f"{peak / alone[1]:.2f}",
                    f"{peak / 1e6:,.0f}{formulas[0]}",
                    f"{sent / 1e6:,.0f}{formulas[1]}",
                    "yes" if labels == alone[2] else "no",
                ]
            )
    return table(
        [
            "ranks",
            "time",
            "peak memory",
            "MB held (formula)",
            "MB sent (formula)",
            "same labels",
        ],
        rows,
    )


if __name__ == "__main__":
    serve(sys.argv[1], *map(int, sys.argv[2:]))
