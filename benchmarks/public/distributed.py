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
from benchmarks.graphs import generated, shuffled
from benchmarks.run.memory import reset_peak, resident
from raftgp_pyg import distributed
from raftgp_pyg.sbm import graph_challenge

HEADER = [
    "nodes, edge list",
    "ranks",
    "time",
    "peak memory",
    "MB held (formula)",
    "MB sent (formula)",
    "same labels",
]


def predicted(nodes, edges, entries, ranks, by_row):
    """The formulas of docs/distributed.md: bytes held and bytes sent, per rank."""
    exchange = 40 * edges / (3 * ranks) + 40 * nodes
    held = (16 * edges + 4 * entries) / ranks + max(exchange, 230 * nodes)
    sent = ((8 if by_row else 16) * edges / ranks + 135 * nodes) * (1 - 1 / ranks)
    return held, sent


def loopback_bytes():
    return int(Path("/sys/class/net/lo/statistics/tx_bytes").read_text())


def alone(index):
    torch.set_num_threads(2)
    result = raftgp_pyg.raftgp_partition(index, progress=False)
    torch.set_num_threads(1)
    return result


def serve(folder, nodes, rank, size):
    """Prints one rank's figures. Rank 0 also runs alone, in turns with all ranks."""
    torch.set_num_threads(1)
    dist.init_process_group(
        "gloo", f"file://{folder}/store{size}", world_size=size, rank=rank
    )
    alone(graph_challenge(100).edge_index)
    bare = reset_peak()
    share = torch.load(f"{folder}/{size}-{rank}")
    if size == 1:
        alone(share)
        return {"peak": resident("VmHWM") - bare}

    figures, ours, theirs = {}, [], []
    for _ in range(3):
        dist.barrier()
        before = loopback_bytes()
        result = distributed.raftgp_partition(
            share, num_nodes=nodes, progress=False, labels_only=True
        )
        figures.setdefault("peak", resident("VmHWM") - bare)
        figures["sent"] = (loopback_bytes() - before) / size
        ours.append(sum(result.timings.values()) - result.timings["graph"])
        dist.barrier()
        if rank == 0:
            single = alone(torch.load(f"{folder}/1-0"))
            theirs.append(sum(single.timings.values()))
            figures["same"] = torch.equal(result.labels, single.labels)
    dist.barrier()
    return figures | {"time": min(ours) / min(theirs) if theirs else None}


def on_ranks(folder, index, nodes, size):
    """Rank 0's figures, with the largest rank's peak."""
    for rank, share in enumerate(index.chunk(size, 1)):
        torch.save(share.clone(), f"{folder}/{size}-{rank}")
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", __name__, folder, *map(str, (nodes, rank, size))],
            stdout=subprocess.PIPE,
            env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
        )
        for rank in range(size)
    ]
    figures = [json.loads(worker.communicate()[0]) for worker in workers]
    return figures[0] | {"peak": max(own["peak"] for own in figures)}


def compare(data, index, sizes):
    n, by_row = data.num_nodes, index is data.edge_index
    name = f"{n:,}, {'sorted, both ways' if by_row else 'shuffled, one way'}"
    with tempfile.TemporaryDirectory() as folder:
        peak = on_ranks(folder, index, n, 1)["peak"]
        yield [name, "one process", "1.00", "1.00", f"{peak / 1e6:,.0f}", "", ""]
        for size in sizes:
            run = on_ranks(folder, index, n, size)
            held, sent = predicted(n, index.shape[1], data.num_edges, size, by_row)
            yield [
                name,
                size,
                f"{run['time']:.2f}",
                f"{run['peak'] / peak:.2f}",
                f"{run['peak'] / 1e6:,.0f} ({held / 1e6:,.0f})",
                f"{run['sent'] / 1e6:,.0f} ({sent / 1e6:,.0f})",
                "yes" if run["same"] else "no",
            ]


def ranks(setting):
    from benchmarks.harness import table  # the ranks need no peers

    large, other = generated(1_000_000), generated(600_000)
    rows = [
        *compare(large, large.edge_index, [2, 4]),
        *compare(other, shuffled(other), [3]),
    ]
    return table(HEADER, rows)


if __name__ == "__main__":
    print(json.dumps(serve(sys.argv[1], *map(int, sys.argv[2:]))))
