"""Files that give each node a block."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import torch
from torch import Tensor

from .._base.atomic import atomic_write
from .._base.checks import check_choice
from .._base.columns import find_column
from .._base.labels import as_labels
from ._formats.detect import refuse_foreign
from ._formats.edge_list import check_guesses
from ._ids import Ids, names_of, to_ids
from ._source import Source
from ._tables.layout import BLOCKS, Dialect
from ._tables.sniff import sniff_nodes
from ._tables.table import Table

# A spreadsheet runs a cell that begins so. A leading apostrophe keeps it text.
_FORMULA = "'*[=+@\\-]"


def read_labels(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    header: bool | None = None,
    comments: str | None = None,
    encoding: str | None = None,
) -> tuple[Ids, Tensor]:
    """Reads rows of a node and its block. The options are :func:`read_graph`'s.

    Returns:
        The node ids, as in :func:`read_graph`, and their int64 labels, in the
        file's order. Blocks with names are numbered as they first appear.
    """
    dialect, source = Dialect(delimiter, header, comments), Source(path, encoding)
    refuse_foreign(source)
    untold = dialect == Dialect() and encoding is None
    if found := (_as_written(source) if untold else None) or _pajek_partition(source):
        return found
    layout = sniff_nodes(source, dialect)
    if layout is None:
        return torch.empty(0, dtype=torch.long), torch.empty(0, dtype=torch.long)
    table = Table(source, layout)
    columns = _node_and_block(table)
    for column in columns:
        table.check(
            column, pc.equal(column, ""), "a field is empty; an unknown block is -1"
        )
    nodes = _unescaped(columns[0])
    check_distinct(table, nodes)
    ids = to_ids(nodes)
    check_guesses(table, dialect, ids)
    blocks = pc.replace_substring_regex(columns[1], r"^\+?(-?\d+)(\.0+)?$", r"\1")
    try:
        labels = np.asarray(blocks.cast(pa.int64())).copy()
    except pa.ArrowInvalid:
        named = np.asarray(pc.invert(pc.match_substring_regex(blocks, r"^-?\d+$")))
        if 2 * named.sum() < np.sum(np.asarray(pc.not_equal(blocks, "-1"))):
            table.check(blocks, named, "expected a block's number, or -1 (got {})")
        labels = np.where(pc.equal(blocks, "-1"), -1, _codes(blocks))
    return ids, torch.from_numpy(labels)


def _unescaped(nodes: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(nodes, rf"^'(\s*{_FORMULA})", r"\1")


def _as_written(source: Source) -> tuple[Ids, Tensor] | None:
    """A file just as `write_labels` makes it needs no guess, whatever its names."""
    headed = source.raw.startswith(b"node,block\n")
    delimiter, block = (",", r"-?\d{1,18}") if headed else ("\t", r"-?[1-9]\d{0,17}")
    row = rf'("([^"]|"")*"|[^\s,;|"#%\x{{feff}}][^\s,;|"]*){delimiter}{block}\n'
    body = source.raw[len(b"node,block\n") * headed :]
    try:
        text = pa.array([body], pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return None
    if not pc.match_substring_regex(text, rf"\A({row})+\z")[0].as_py():
        return None
    nodes, blocks = pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=["node", "block"], block_size=2**22),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types={"node": pa.string(), "block": pa.int64()}
        ),
    ).columns
    if len(nodes.unique()) < len(nodes):
        return None  # the table's reader names the line
    return to_ids(_unescaped(nodes)), torch.from_numpy(np.asarray(blocks).copy())


def _pajek_partition(source: Source) -> tuple[Ids, Tensor] | None:
    head = re.match(
        rb"(?i)\s*(\*partition.*\s*)?\*vertices[ \t]+(\d{1,18}).*", source.text
    )
    if head is None:
        return None
    cells, n = re.sub(rb"%.*", b"", source.text[head.end() :]).split(), int(head[2])
    if len(cells) != n or not all(re.fullmatch(rb"-?\d{1,18}", v) for v in cells):
        raise source.error(1, f"expected a block's number for each of {n} vertices")
    return torch.arange(1, n + 1), torch.tensor(list(map(int, cells)), dtype=torch.long)


def _node_and_block(table: Table) -> list[pa.ChunkedArray]:
    names = table.layout.names
    node = (
        0
        if names and not names[0] and len(names) == 2
        else find_column(names, "node(id)?|vertex|id")
    )
    block = next((k for p in BLOCKS if (k := find_column(names, p)) is not None), None)
    vague = names and len(names) > 2 and block == find_column(names, BLOCKS[-1])
    if vague and block and len(table.columns[block].unique()) == len(table) > 2:
        cause = "the labels all differ, so they may be names; call the blocks 'block'"
        raise table.error(0, cause)
    if node is not None and block is not None:
        return [table.columns[node], table.columns[block]]
    row_numbers = names is not None and len(names) > 2 and not names[0]
    if len(columns := table.columns[row_numbers:]) != 2:
        raise table.error(
            0, f"expected a node and its block (got {len(columns)} fields)"
        )
    return columns


def check_distinct(table: Table, nodes: pa.ChunkedArray) -> None:
    codes = _codes(nodes)
    table.check(nodes, codes != np.arange(len(codes)), "the node {} is listed twice")


def _codes(column: pa.ChunkedArray) -> Any:
    return np.asarray(column.combine_chunks().dictionary_encode().indices, np.int64)


def write_labels(
    path: str | os.PathLike[str],
    labels: Any,
    node_id: Any = None,
    *,
    format: str | None = None,
) -> None:
    """Writes each node's block. The file is replaced only once it is complete.

    Args:
        path: The file to write.
        labels: Integer labels of shape :obj:`[N]`.
        node_id: The nodes' ids or names. By default they are counted, as blocks are.
        format: :obj:`"csv"` has the header :obj:`node,block` and counts from 0.
            :obj:`"tsv"` is the Graph Challenge's: tabs, no header, counting from 1.
            By default :obj:`"tsv"` if the name ends so.
    """
    rows = label_rows(labels, node_id, format or format_of(path))
    with atomic_write(path) as file:
        file.writelines(rows)


def format_of(path: str | os.PathLike[str] | None) -> str:
    return "tsv" if Path(path or "").suffix.lower() == ".tsv" else "csv"


def _cell(name: str) -> str:
    if re.match(_FORMULA, name.lstrip()) and not re.fullmatch(r"-\d+", name):
        name = "'" + name
    if re.search('^[#%\ufeff]|^$|[\\s,;|"]', name):
        return '"' + name.replace('"', '""') + '"'
    return name


def label_rows(
    labels: Any, node_id: Any, format: str, confidence: Tensor | None = None
) -> Iterator[bytes]:
    check_choice("format", format, ("csv", "tsv"))
    blocks, base = as_labels("labels", labels).cpu(), int(format == "tsv")
    if node_id is None:
        node_id = torch.arange(len(blocks)) + base
    if len(node_id) != len(blocks):
        raise ValueError(
            f"Expected 'node_id' to have {len(blocks)} entries (got {len(node_id)})"
        )
    blocks = blocks.where(blocks < 0, blocks + base)
    if not base:
        yield b"node,block\n" if confidence is None else b"node,block,confidence\n"
    for at in range(0, len(blocks), 2**16):
        ids = node_id[at : at + 2**16]
        names = (
            names_of(ids) if isinstance(ids, Tensor) else [_cell(str(v)) for v in ids]
        )
        rest = blocks[at : at + 2**16].tolist()
        if confidence is not None:
            scores = confidence[at : at + 2**16].tolist()
            rest = [f"{block},{score:.4f}" for block, score in zip(rest, scores)]
        pairs = zip(names, rest)
        separator = "\t" if base else ","
        yield "".join(f"{name}{separator}{block}\n" for name, block in pairs).encode()


def summary_rows(columns: dict[str, Any], node_id: Ids) -> Iterator[bytes]:
    """The columns of :func:`analysis.summary` as CSV, with members under their ids."""
    yield (",".join(columns) + "\n").encode()
    for *numbers, members in zip(*columns.values()):
        listed = (
            node_id[members]
            if isinstance(node_id, Tensor)
            else [node_id[i] for i in members]
        )
        cells = [f"{number:.12g}" for number in numbers]
        yield (",".join([*cells, _cell("; ".join(names_of(listed)))]) + "\n").encode()
