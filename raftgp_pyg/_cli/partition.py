"""`raftgp partition`."""

import os
import sys
from argparse import Namespace
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch_geometric.data import Data

from .. import distributed
from .._base.options import Options
from .._partition import raftgp_partition
from .._run.result import RaftGPResult
from .._stream import StreamingRaftGP
from ..io import read_graph, write_labels
from ..io._ids import Ids, extend_ids
from ..io._label_files import format_of, label_rows, read_labels
from ..ops.collective import Ranks
from .devices import faster_device, shared_device
from .shared import TEXT_OPTIONS, check_output, pick, summary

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
    "effort",
)
_NO_IDS = torch.empty(0, dtype=torch.long, device="cpu")


def _read(path: str, args: Namespace) -> Data:
    return read_graph(path, **pick(args, "format", "weight", "decimal", *TEXT_OPTIONS))


def _initial(args: Namespace, ids: Ids) -> Tensor | None:
    """The labels in --initial, by node id. A node that it lacks is unassigned."""
    if args.initial is None:
        return None
    known, labels = read_labels(args.initial)
    place = extend_ids(known, ids)[1].clamp_(max=len(known))
    if (place == len(known)).all():
        raise ValueError(f"{args.initial} has no node id in common with the graph")
    return torch.cat([labels, labels.new_full((1,), -1)])[place]


def run(args: Namespace) -> None:
    options = pick(args, *_METHOD)
    Options(**options).device_for(torch.device("cpu"))
    if args.output is not None:
        check_output(args.output, args.files)
    if "WORLD_SIZE" in os.environ and "TORCHELASTIC_RUN_ID" in os.environ:
        ids, result = _partition_shards(args, options)
        if os.environ["RANK"] != "0":
            return
    elif len(args.files) > 1:
        ids, result = _partition_stages(args, options)
    else:
        data = _read(args.files[0], args)
        options["initial"] = _initial(args, data.node_id)
        options["device"] = args.device or faster_device(args.backend, data.num_edges)
        ids, result = data.node_id, raftgp_partition(data, **options)
    if len(ids) == 0:
        raise ValueError(f"{', '.join(args.files)}: there are no nodes")

    report = f"{summary(result)} on {options['device']}"
    format = args.output_format or format_of(args.output)
    if args.output is not None:
        write_labels(args.output, result.labels, ids, format=format)
        print(report)
    elif sys.stdout.isatty():
        print(f"{report}\nTo keep the labels, add -o FILE.")
    else:
        sys.stdout.buffer.writelines(label_rows(result.labels, ids, format))
        print(report, file=sys.stderr)


def _partition_stages(
    args: Namespace, options: dict[str, Any]
) -> tuple[Ids, RaftGPResult]:
    if args.initial is not None:
        raise ValueError("Expected no --initial with several files, a stream's stages")
    for path in args.files:
        Path(path).stat()  # a missing last stage should not cost the earlier ones
    ids: Ids = _NO_IDS
    stream = None
    for path in args.files:
        data = _read(path, args)
        if stream is None:
            expected = data.num_edges * len(args.files)
            options["device"] = args.device or faster_device(args.backend, expected)
            stream = StreamingRaftGP(**options)
        ids, place = extend_ids(ids, data.node_id)
        result = stream.update(
            place[data.edge_index], edge_weight=data.edge_weight, num_nodes=len(ids)
        )
        print(f"{path}: {summary(result)}", file=sys.stderr)
    return ids, result


def _partition_shards(
    args: Namespace, options: dict[str, Any]
) -> tuple[Ids, RaftGPResult]:
    dist.init_process_group("gloo", timeout=timedelta(minutes=30))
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
        options["initial"] = ranks.all_or_none(lambda: _initial(args, ids))
        options["device"], group = shared_device(
            ranks, args.device, args.backend, share.edge_index.shape[1]
        )
        return ids, distributed.raftgp_partition(
            share, num_nodes=len(ids), group=group, labels_only=True, **options
        )
    finally:
        dist.destroy_process_group()
