"""The commands and their arguments."""

import argparse
from typing import Any, NoReturn

from .._base.choices import BACKENDS, EFFORTS, FORMATS, METHODS, OBJECTIVES, VARIANTS
from .._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"raftgp: error: {message} (see '{self.prog} --help')\n")


def _resolution(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _column(text: str) -> str | int:
    return int(text) if text.isdigit() else text


def _weight(text: str) -> str | int | bool:
    return text != "none" and _column(text)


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
    parser.add_argument(
        "--names",
        action="store_true",
        help="write the nodes' names, where the file has both those and ids",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the blocks, as PNG, PDF or SVG"
    )
    parser.add_argument(
        "--summary", metavar="FILE", help="write a row for each block, as CSV"
    )
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add a column that ranks how surely each node belongs to its block",
    )
    parser.add_argument(
        "--verbose", action="store_true", help="say which steps run, and why"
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
        type=_resolution,
        default=1.0,
        metavar="R",
        help="above 1 gives smaller blocks; 'auto' goes by the evidence",
    )
    method.add_argument("--num-blocks", type=int, metavar="K", help="exactly this many")
    method.add_argument("--max-block-size", type=int, metavar="N", help="in nodes")
    method.add_argument(
        "--min-block-size",
        type=int,
        metavar="N",
        help="smaller blocks join a neighbour",
    )
    method.add_argument(
        "--objective",
        choices=OBJECTIVES,
        help="default: modularity, or planted blocks where they fit",
    )
    method.add_argument(
        "--fixed",
        metavar="FILE",
        help="labels that their nodes keep, matched by node id",
    )
    method.add_argument(
        "--effort", choices=EFFORTS, default="medium", help="default: medium"
    )
    method.add_argument(
        "--initial", metavar="FILE", help="labels to start from, matched by node id"
    )
    method.add_argument(
        "--features", metavar="FILE", help="a table of node ids, each with its features"
    )
    method.add_argument(
        "--imbalance",
        type=float,
        metavar="SHARE",
        help="with --num-blocks: equal parts within this share, such as 0.03",
    )
    method.add_argument(
        "--node-weights",
        metavar="FILE",
        help="node ids, each with what --imbalance or --max-block-size counts",
    )
    method.add_argument("--seed", type=int, default=0, help="default: 0")
    method.add_argument(
        "--device", help="default: the GPU for a large graph, if it can be used"
    )
    method.add_argument(
        "--backend", choices=BACKENDS, default="auto", help="default: auto"
    )
    reading = parser.add_argument_group("reading (by default worked out from the file)")
    reading.add_argument("--format", choices=FORMATS, help="the graph's format")
    for end in "source", "target":
        reading.add_argument(
            f"--{end}",
            type=_column,
            metavar="COLUMN",
            help="a name, or a number from 0",
        )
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
    parser.add_argument(
        "--later", action="store_true", help="the Challenge's later, sparser kinds"
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def _add_evaluate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("truth", metavar="TRUTH", help="the true blocks; -1 is unknown")
    parser.add_argument("labels", metavar="LABELS", help="the blocks to score")
    parser.add_argument(
        "--common", action="store_true", help="leave out true nodes that LABELS lacks"
    )
    _add_text_options(parser.add_argument_group("reading both files"))


def _add_doctor(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--benchmark",
        action="store_true",
        help="also time whole runs on each device, for about two minutes",
    )


COMMANDS = {
    "partition": ("Find the blocks of a graph file.", _add_partition),
    "generate": (
        "Draw a Graph Challenge graph, and write it with its true blocks.",
        _add_generate,
    ),
    "evaluate": (
        "Score labels against true ones, matching rows by node id.",
        _add_evaluate,
    ),
    "demo": ("Partition a generated graph and Zachary's karate club.", None),
    "doctor": (
        "Print versions and devices, and check and time every kernel.",
        _add_doctor,
    ),
}


def parser() -> argparse.ArgumentParser:
    root = _Parser("raftgp", description="Finds the communities of a graph.")
    root.add_argument(
        "--version", action="version", version=f"raftgp-pyg {__version__}"
    )
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, add_arguments) in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if add_arguments is not None:
            add_arguments(command)
    return root
