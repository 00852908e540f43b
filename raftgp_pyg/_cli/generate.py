"""`raftgp generate`."""

from argparse import Namespace
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import torch

from .._base.atomic import atomic_write
from ..io._label_files import format_of, write_labels
from ..sbm import graph_challenge
from .shared import check_output, pick


def run(args: Namespace) -> None:
    out = Path(args.output)
    truth = args.truth or out.with_name(f"{out.stem}_truePartition{out.suffix}")
    check_output(out, [])
    check_output(truth, [out])
    data = graph_challenge(
        args.num_nodes,
        **pick(args, "ratio", "heterogeneity", "num_blocks", "seed", "later"),
    )
    challenge = format_of(out) == "tsv"
    columns = list(
        (
            data.edge_index[:, data.edge_index[0] < data.edge_index[1]] + challenge
        ).numpy()
    )
    columns += [columns[0] * 0 + 1] * challenge
    layout = pyarrow.csv.WriteOptions(
        include_header=False, delimiter="\t" if challenge else ","
    )
    with atomic_write(out) as file:
        file.write(b"" if challenge else b"source,target\n")
        pyarrow.csv.write_csv(
            pa.table(columns, list("uvw"[: len(columns)])), file, layout
        )
        write_labels(
            truth,
            data.y,
            torch.arange(data.num_nodes) + challenge,
            format=format_of(truth),
        )
    print(f"{out}: {data.num_nodes:,} nodes, {len(columns[0]):,} edges")
    print(f"{truth}: {int(data.y.max()) + 1:,} blocks")
