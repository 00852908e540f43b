"""`raftgp partition`."""

import logging
import os
import sys
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from torch import Tensor

from .. import analysis
from .._base.atomic import atomic_write
from .._base.checks import check_choice
from .._base.clock import LOGGER
from .._base.options import Options
from .._input.edges import Edges
from .._run.entry import partition
from .._run.result import RaftGPResult
from .._stream import StreamingRaftGP
from ..io._ids import Ids, extend_ids
from ..io._label_files import format_of, label_rows, summary_rows
from .devices import faster_device
from .reading import NO_IDS, edges_of, read, read_initial, read_rows
from .shared import check_output, pick, summary

_METHOD = (
    "method variant dims resolution num_blocks max_block_size seed device backend "
    "effort objective min_block_size"
)
_FOR_ONE_FILE = "features imbalance node_weights fixed plot summary confidence"


def run(args: Namespace) -> None:
    handler, level = logging.StreamHandler(sys.stderr), LOGGER.level
    if args.verbose and os.environ.get("RANK", "0") == "0":
        LOGGER.addHandler(handler)
        LOGGER.setLevel(logging.DEBUG)
    try:
        _partition(args)
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)


def _partition(args: Namespace) -> None:
    options = pick(args, *_METHOD.split())
    Options(**options, imbalance=args.imbalance).device_for(NO_IDS.device)
    sharded = "WORLD_SIZE" in os.environ and "TORCHELASTIC_RUN_ID" in os.environ
    _check_outputs(args)
    for name in _FOR_ONE_FILE.split():
        given = getattr(args, name)
        if (
            given is not None
            and given is not False
            and (sharded or len(args.files) > 1)
        ):
            flag = name.replace("_", "-")
            raise ValueError(
                f"Expected no --{flag} with several files, or under torchrun"
            )
    if sharded:
        from .shards import partition_shards

        ids, result = partition_shards(args, options)
        if os.environ["RANK"] != "0":
            return
    elif len(args.files) > 1:
        ids, result = _partition_stages(args, options)
    else:
        parsed = read(args.files[0], args)
        ids, edges = parsed.ids, edges_of(parsed)
        options["initial"] = read_initial(args.initial, ids)
        if (given := read_initial(args.fixed, ids)) is not None:
            start = given if args.initial is None else options["initial"]
            options |= {"initial": given.where(given >= 0, start), "fixed": given >= 0}
        options["feature_attr"] = read_rows(args.features, args, ids)
        options["node_weight_attr"] = read_rows(args.node_weights, args, ids)
        options["imbalance"] = args.imbalance
        options["device"] = args.device or faster_device(args.backend, len(edges.row))
        result = partition(edges, Options(**options))
    if len(ids) == 0:
        raise ValueError(f"{', '.join(args.files)}: there are no nodes")
    _write(
        args,
        ids,
        result,
        analysis.confidence(edges, result) if args.confidence else None,
    )
    if not sharded and len(args.files) == 1:
        print(f"{args.files[0]}: {parsed.reading}", file=sys.stderr)
    if args.summary is not None:
        with atomic_write(args.summary) as file:
            file.writelines(summary_rows(analysis.summary(edges, result), ids))
    if args.plot is not None:
        _draw(args.plot, edges, result)


def _check_outputs(args: Namespace) -> None:
    taken = [*args.files, *filter(None, [args.features, args.node_weights])]
    for path in filter(None, [args.output, args.summary, args.plot]):
        check_output(path, taken)
        taken.append(path)
    if args.confidence and (args.output_format or format_of(args.output)) != "csv":
        raise ValueError("Expected CSV output with --confidence, which needs a header")
    if args.plot is not None:
        check_choice("--plot", Path(args.plot).suffix.lower(), (".png", ".pdf", ".svg"))
        if find_spec("matplotlib") is None:
            raise ImportError("--plot needs matplotlib: 'pip install matplotlib'")


def _write(
    args: Namespace, ids: Ids, result: RaftGPResult, confidence: Tensor | None
) -> None:
    format, report = args.output_format or format_of(args.output), summary(result)
    rows = label_rows(result.labels, ids, format, confidence)
    if args.output is not None:
        with atomic_write(args.output) as file:
            file.writelines(rows)
        print(report)
    elif sys.stdout.isatty():
        print(f"{report}\nTo keep the labels, add -o FILE.")
    else:
        sys.stdout.buffer.writelines(rows)
        print(report, file=sys.stderr)


def _draw(path: str, edges: Edges, result: RaftGPResult) -> None:
    from matplotlib.figure import Figure

    from .. import plot

    figure = Figure((7, 7), dpi=150, layout="constrained")
    plot.graph(edges, result, ax=figure.subplots())
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())


def _partition_stages(
    args: Namespace, options: dict[str, Any]
) -> tuple[Ids, RaftGPResult]:
    if args.initial is not None:
        raise ValueError("Expected no --initial with several files, a stream's stages")
    for path in args.files:
        Path(path).stat()  # a missing last stage should not cost the earlier ones
    ids: Ids = NO_IDS
    stream = None
    for path in args.files:
        parsed = read(path, args)
        if stream is None:
            expected = parsed.ends.shape[1] * len(args.files)
            options["device"] = args.device or faster_device(args.backend, expected)
            stream = StreamingRaftGP(**options)
        ids, place = extend_ids(ids, parsed.ids)
        result = stream.update(
            place[parsed.ends], edge_weight=parsed.weight, num_nodes=len(ids)
        )
        print(f"{path}: {summary(result)}", file=sys.stderr)
    return ids, result
