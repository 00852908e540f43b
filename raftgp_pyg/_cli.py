"""The `raftgp` command: its arguments, and how it reports trouble."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from . import __version__, _commands
from ._options import METHODS, VARIANTS
from .io._graph_files import FORMATS
from .ops import BACKENDS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"raftgp: error: {message} (see '{self.prog} --help')\n")


def _weight(text: str) -> str | int | bool:
    return int(text) if text.isdigit() else text != "none" and text


def _add_text_options(group: Any) -> None:
    group.add_argument(
        "--delimiter",
        metavar="CHAR",
        type=lambda v: "\t" if v in ("tab", "\\t") else v,
        help="between fields, or 'tab'",
    )
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns",
    )
    group.add_argument("--comments", metavar="CHARS", help="what begins a comment line")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251")


def _add_partition(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="the graph. Several files are a stream's stages, in order; under "
        "torchrun they are shards, dealt out to the ranks",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="the labels' file (default: standard output, unless that is a terminal)",
    )
    parser.add_argument(
        "--output-format",
        choices=("csv", "tsv"),
        help="tsv is the Graph Challenge's (default: by OUT's extension)",
    )
    method = parser.add_argument_group("method")
    method.add_argument(
        "--method", choices=METHODS, default="refined", help="default: refined"
    )
    method.add_argument(
        "--variant",
        choices=VARIANTS,
        default="ncut",
        help="the matrix to project (default: ncut)",
    )
    method.add_argument(
        "--dims", type=int, nargs="+", metavar="WIDTH", help="layer widths"
    )
    method.add_argument(
        "--resolution",
        type=float,
        default=1.0,
        metavar="R",
        help="above 1 gives smaller blocks",
    )
    method.add_argument("--num-blocks", type=int, metavar="K", help="exactly this many")
    method.add_argument("--max-block-size", type=int, metavar="N", help="in nodes")
    method.add_argument("--seed", type=int, default=0, help="default: 0")
    method.add_argument("--device", help="default: the GPU if there is one")
    method.add_argument(
        "--backend", choices=BACKENDS, default="auto", help="default: auto"
    )
    reading = parser.add_argument_group("reading (by default worked out from the file)")
    reading.add_argument("--format", choices=FORMATS, help="the graph's format")
    reading.add_argument(
        "--weight",
        type=_weight,
        metavar="COLUMN",
        help="a name, a number from 0, or 'none'",
    )
    reading.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','"
    )
    _add_text_options(reading)


def _add_generate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "num_nodes", type=int, metavar="NODES", help="each gets about 20 edges"
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="the edges' file: the Graph Challenge's format for .tsv, else CSV",
    )
    parser.add_argument(
        "--truth",
        metavar="FILE",
        help="the true blocks' file (default: OUT's stem + _truePartition)",
    )
    parser.add_argument(
        "--ratio",
        type=float,
        default=2.5,
        help="edges within blocks per edge between them (default: 2.5)",
    )
    parser.add_argument(
        "--heterogeneity",
        type=float,
        default=3.0,
        metavar="H",
        help="how much block sizes vary (default: 3)",
    )
    parser.add_argument(
        "--num-blocks", type=int, metavar="K", help="default: NODES ** 0.35"
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def _add_evaluate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("truth", metavar="TRUTH", help="the true blocks; -1 is unknown")
    parser.add_argument("labels", metavar="LABELS", help="the blocks to score")
    parser.add_argument(
        "--common", action="store_true", help="leave out true nodes that LABELS lacks"
    )
    _add_text_options(parser.add_argument_group("reading both files"))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser("raftgp", description="Finds the communities of a graph.")
    parser.add_argument(
        "--version", action="version", version=f"raftgp-pyg {__version__}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for run, add_arguments in (
        (_commands.partition, _add_partition),
        (_commands.generate, _add_generate),
        (_commands.evaluate, _add_evaluate),
        (_commands.demo, None),
        (_commands.doctor, None),
    ):
        command = commands.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__
        )
        command.set_defaults(run=run)
        if add_arguments is not None:
            add_arguments(command)
    return parser


def _say(kind: str, message: object) -> None:
    print(f"raftgp: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            args.run(args)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:  # as under `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _say(
            "error", f"{error.filename}: {error.strerror}" if error.filename else error
        )
        return 1
    except (ValueError, TypeError, MemoryError, RuntimeError) as error:
        _say("error", str(error) or type(error).__name__)
        return 1
    return 0
