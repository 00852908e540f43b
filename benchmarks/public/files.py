"""Reading a file beside pandas, and starting the command."""

import subprocess
import sys
import tempfile
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.graphs import generated, one_direction
from benchmarks.harness import table, time_in_turns
from raftgp_pyg.io._graph_files import read_graph


def files(setting):
    index, rows = one_direction(generated(10**6))[0].numpy(), []
    for name, delimiter, columns in (
        ("CSV", ",", [*index]),
        ("Graph Challenge TSV, weighted", "\t", [*index + 1, index[0] * 0 + 1]),
    ):
        with tempfile.NamedTemporaryFile() as file:
            layout = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
            pyarrow.csv.write_csv(
                pa.table(columns, list("uvw"[: len(columns)])), file.name, layout
            )
            times, _ = time_in_turns(
                {
                    "ours": lambda: read_graph(file.name).num_edges,
                    "pandas": lambda d=delimiter: len(
                        pd.read_csv(file.name, sep=d, header=None)
                    ),
                }
            )
        rows.append(
            [name, f"{index.shape[1]:,}", f"{times['ours'] / times['pandas']:.2f}"]
        )
    return table(["file", "edges", "time / pandas.read_csv"], rows)


def command(setting):
    def python(*arguments):
        line = [sys.executable, *arguments]
        return partial(subprocess.run, line, check=True, capture_output=True)

    with tempfile.NamedTemporaryFile("w") as file:
        print(*(f"{k},{k + 1}" for k in range(1000)), sep="\n", file=file, flush=True)
        runs = {
            "import torch": python("-c", "import torch"),
            "raftgp --help": python("-m", "raftgp_pyg", "--help"),
            "raftgp partition": python("-m", "raftgp_pyg", "partition", file.name),
        }
        times, _ = time_in_turns(runs, 5)
    rows = [
        [f"`{name}`", f"{seconds:.2f}", f"{seconds / times['import torch']:.2f}"]
        for name, seconds in times.items()
    ]
    return table(["a new process", "seconds", "time / `import torch`"], rows)
