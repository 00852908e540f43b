"""Reading a file beside pandas."""

import tempfile

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.graphs import generated, one_direction
from benchmarks.harness import race, table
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
            times, _ = race(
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
