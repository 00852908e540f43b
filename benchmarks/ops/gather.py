"""The layers against the hardware's limit."""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import torch

from benchmarks.graphs import generated
from benchmarks.harness import table, time_in_turns
from raftgp_pyg._algorithms.embedding.gcn import frozen_weight, gcn_scale
from raftgp_pyg._input.edges import build_graph
from raftgp_pyg._input.forms import read_edges
from raftgp_pyg.ops.common import Layer


def gather(setting):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("gather.cpp"), f"{folder}/gather.so"
        subprocess.run(
            ["c++", "-O2", "-fopenmp", "-shared", "-fPIC", source, "-o", library],
            check=True,
        )
        bare = ctypes.CDLL(library).gather
    bare.argtypes = [ctypes.c_void_p, ctypes.c_int64] * 2 + [ctypes.c_int]
    rows = []
    for n in 1_000_000, 200_000:
        graph = build_graph(read_edges(generated(n)), torch.device("cpu"))
        ops, weight = graph.ops, frozen_weight(16, 16, 0, True)
        layer = Layer(None, gcn_scale(graph, "rw"), True, weight)
        narrow, wide = (
            ops.random_rows(graph.strength, range(16), 0, v) for v in (True, False)
        )
        for name, x, run in (
            (
                "fused layer, 16 bytes",
                narrow,
                partial(ops.layer, graph, narrow, layer, torch.zeros(16)),
            ),
            (
                "propagate, 64 bytes",
                wide,
                partial(ops.propagate, graph, wide, None, layer.scale, True),
            ),
        ):
            reads = (
                x.data_ptr(),
                x[0].nbytes // 4,
                graph.col.data_ptr(),
                graph.num_entries,
            )
            times, _ = time_in_turns(
                {"ours": run, "bare": partial(bare, *reads, setting.threads)}, 7
            )
            rates = (
                f"{graph.num_entries / seconds / 1e6:.0f}" for seconds in times.values()
            )
            rows.append(
                [f"{n:,}", name, *rates, f"{times['bare'] / times['ours']:.0%}"]
            )
    return table(
        ["nodes", "kernel and row", "million rows / s", "bare gather", "share"], rows
    )
