"""What each `raftgp` command does. A function's docstring is its help text."""

import os
import sys
import time
from argparse import Namespace
from datetime import timedelta
from pathlib import Path
from typing import Any

import networkx as nx
import pyarrow as pa
import pyarrow.csv
import torch
import torch.distributed as dist
from torch_geometric.data import Data

from . import _doctor, distributed, metrics
from ._atomic import atomic_write
from ._collective import Ranks
from ._options import Options
from ._partition import raftgp_partition
from ._result import RaftGPResult
from ._stream import StreamingRaftGP
from .io import read_graph, read_labels, write_labels
from .io._ids import Ids, extend_ids, names_of
from .io._label_files import format_of, label_rows
from .sbm import graph_challenge

_TEXT = ("delimiter", "header", "comments", "encoding")
_METHOD = (
    "method",
    "variant",
    "dims",
    "resolution",
    "num_blocks",
    "max_block_size",
    "seed",
    "device",
    "backend",
)
_NO_IDS = torch.empty(0, dtype=torch.long, device="cpu")


def _pick(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names}


def _check_output(path: str | Path, inputs: list[Any]) -> None:
    """Fails before the work, not after it."""
    target = Path(path).resolve()
    if any(target == Path(name).resolve() for name in inputs):
        raise ValueError(f"{path}: the output would replace another of the files")
    if target.is_dir() or not (
        Path(path).exists() or os.access(target.parent, os.W_OK)
    ):
        raise ValueError(f"{path}: expected a file in a folder that can be written to")


def _read(path: str, args: Namespace) -> Data:
    return read_graph(path, **_pick(args, "format", "weight", "decimal", *_TEXT))


def _summary(result: RaftGPResult) -> str:
    return (
        f"{len(result.labels):,} nodes, {result.num_blocks:,} blocks, "
        f"modularity {result.modularity:.4f}, {sum(result.timings.values()):.2f} s"
    )


def partition(args: Namespace) -> None:
    """Find the blocks of a graph file."""
    options = _pick(args, *_METHOD)
    if args.device is None and args.backend != "cpu" and torch.cuda.is_available():
        options["device"] = "cuda"
    Options(**options).device_for(torch.device("cpu"))
    if args.output is not None:
        _check_output(args.output, args.files)
    if "WORLD_SIZE" in os.environ and "TORCHELASTIC_RUN_ID" in os.environ:
        ids, result = _partition_shards(args, options)
        if os.environ["RANK"] != "0":
            return
    elif len(args.files) > 1:
        ids, result = _partition_stages(args, options)
    else:
        data = _read(args.files[0], args)
        ids, result = data.node_id, raftgp_partition(data, **options)
    if len(ids) == 0:
        raise ValueError(f"{', '.join(args.files)}: there are no nodes")

    format = args.output_format or format_of(args.output)
    if args.output is not None:
        write_labels(args.output, result.labels, ids, format=format)
        print(_summary(result))
    elif sys.stdout.isatty():
        print(f"{_summary(result)}\nTo keep the labels, add -o FILE.")
    else:
        sys.stdout.buffer.writelines(label_rows(result.labels, ids, format))
        print(_summary(result), file=sys.stderr)


def _partition_stages(
    args: Namespace, options: dict[str, Any]
) -> tuple[Ids, RaftGPResult]:
    for path in args.files:
        Path(path).stat()  # a missing last stage should not cost the earlier ones
    stream = StreamingRaftGP(**options)
    ids: Ids = _NO_IDS
    for path in args.files:
        data = _read(path, args)
        ids, place = extend_ids(ids, data.node_id)
        result = stream.update(
            place[data.edge_index], edge_weight=data.edge_weight, num_nodes=len(ids)
        )
        print(f"{path}: {_summary(result)}", file=sys.stderr)
    return ids, result


def _partition_shards(
    args: Namespace, options: dict[str, Any]
) -> tuple[Ids, RaftGPResult]:
    on_gpu = str(options["device"]).startswith("cuda")
    if on_gpu:
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
        options["device"] = "cuda"
    dist.init_process_group("nccl" if on_gpu else "gloo", timeout=timedelta(minutes=30))
    try:
        ranks = Ranks(None)
        mine = args.files[ranks.rank :: ranks.size]
        shards = ranks.all_or_none(lambda: [_read(path, args) for path in mine])
        ids: Ids = _NO_IDS
        listed = ranks.gather_objects(
            [(s.node_id, "edge_weight" in s) for s in shards if s.num_nodes]
        )
        files = [file for rank in listed for file in rank]
        if len({weighted for _, weighted in files}) > 1:
            raise ValueError("Expected weights in all of the files or in none")
        for node_id, _ in files:
            ids = extend_ids(ids, node_id)[0]
        ids = (
            sorted(ids) if isinstance(ids, list) else ids.sort().values
        )  # whatever the deal
        index = [extend_ids(ids, s.node_id)[1][s.edge_index] for s in shards]
        weights = [s.edge_weight for s in shards if "edge_weight" in s]
        share = Data(
            edge_index=torch.cat([_NO_IDS.view(2, 0), *index], 1),
            edge_weight=torch.cat(weights) if weights else None,
        )
        return ids, distributed.raftgp_partition(share, num_nodes=len(ids), **options)
    finally:
        dist.destroy_process_group()


def generate(args: Namespace) -> None:
    """Draw a Graph Challenge graph, and write it with its true blocks."""
    out = Path(args.output)
    truth = args.truth or out.with_name(f"{out.stem}_truePartition{out.suffix}")
    _check_output(out, [])
    _check_output(truth, [out])
    data = graph_challenge(
        args.num_nodes, **_pick(args, "ratio", "heterogeneity", "num_blocks", "seed")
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


def evaluate(args: Namespace) -> None:
    """Score labels against true ones, matching rows by node id."""
    true_ids, true = read_labels(args.truth, **_pick(args, *_TEXT))
    ids, labels = read_labels(args.labels, **_pick(args, *_TEXT))
    place = extend_ids(ids, true_ids)[1]
    found = place < len(ids)
    if not found.any():
        raise ValueError(f"{args.truth} and {args.labels} have no node id in common")
    missing = (~found & (true != -1)).nonzero().view(-1)
    if len(missing) and not args.common:
        raise ValueError(
            f"{args.labels} lacks {len(missing):,} of the nodes in {args.truth}, first "
            f"{names_of(true_ids)[int(missing[0])]!r}; add --common to score the others"
        )
    scores = metrics.evaluate(true[found], labels[place[found]])
    print(f"{'nodes':10}{int((true[found] != -1).sum())} of {len(ids)} scored")
    print("\n".join(f"{name:10}{value:.4f}" for name, value in scores.items()))


def demo(args: Namespace) -> None:
    """Partition a generated graph and Zachary's karate club."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    start = time.perf_counter()
    data = graph_challenge(50_000)
    print(
        f"Drew {data.num_edges // 2:,} edges in {int(data.y.max()) + 1} blocks "
        f"({time.perf_counter() - start:.1f} s)."
    )
    result = raftgp_partition(data, device=device)
    print(f"  {_summary(result)} on {device}")
    scores = metrics.evaluate(data.y, result.labels)
    print("  " + ", ".join(f"{name} {value:.4f}" for name, value in scores.items()))

    print("Zachary's karate club:")
    result = raftgp_partition(
        torch.tensor(list(nx.karate_club_graph().edges)).t(), device=device
    )
    print(f"  {_summary(result)}")
    for block in range(result.num_blocks):
        print(
            f"  block {block}:", *(result.labels == block).nonzero().view(-1).tolist()
        )


def doctor(args: Namespace) -> None:
    """Print versions and devices, and check and time every kernel."""
    if not _doctor.doctor():
        raise RuntimeError("some native kernels are missing or wrong")
