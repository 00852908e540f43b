"""Formats with a row for each node: matrices, lists of neighbours, and SIF."""

import io
import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import torch

from ..._base.columns import named_ends
from .._ids import number_nodes, to_ids
from .._source import Source
from .._tables.header_lines import count_rows
from .._tables.layout import BLANKS, NUMBER, Dialect, delimiter_of, split
from .._tables.sniff import first_lines
from .numbered import Pairs, both_ways
from .reader import Parsed, Request

Row = tuple[int, list[str]]  # a line's number and cells


def _marks(dialect: Dialect) -> str:
    return "#%" if dialect.comments is None else dialect.comments


def _rows(source: Source, marks: str, delimiter: str) -> Iterator[Row]:
    for number, raw in enumerate(io.BytesIO(source.text), 1):
        line = raw.decode().rstrip("\n")
        if not line.lstrip().startswith((*marks, "sep=")) and (
            cells := split(line, delimiter)
        ):
            yield number, cells


def _table_rows(source: Source, dialect: Dialect) -> Iterator[Row]:
    lines = list(first_lines(source, _marks(dialect)).values())
    return _rows(
        source, _marks(dialect), dialect.delimiter or delimiter_of(lines, source.suffix)
    )


def nonzero_cells(source: Source, rows: Iterable[Row], decimal: str | None) -> Pairs:
    """Empty cells are zeros. Cells of nothing but 0 and 1 are no weights."""
    ends, values = [], []
    for i, (line, cells) in enumerate(rows):
        for j, cell in enumerate(cells):
            if cell in ("0", ""):
                continue
            if decimal is None and re.fullmatch(r"[1-9]\d?\d?,\d\d\d", cell):
                raise source.error(
                    line,
                    f"{cell!r} may hold a decimal mark or a thousands separator; set "
                    "'decimal'",
                )
            text = cell.replace(",", "" if decimal == "." else ".")
            value = float(text) if NUMBER.fullmatch(text) else math.nan
            if not math.isfinite(value):
                raise source.error(line, f"expected a finite weight (got {cell!r})")
            if value:
                ends.append((i, j))
                values.append(value)
    index = np.array(ends, np.int64).reshape(-1, 2).T
    return index, np.array(values) if set(values) - {1} else None


def _margins(rows: list[Row], count: int) -> tuple[list[str] | None, bool]:
    """The columns' names, and whether rows begin with theirs; from the first rows."""
    top, first = rows[0][1], [cells[0] for _, cells in rows[1:]]
    for names in top[1:], top:  # under a corner cell, or without one
        if len(names) == count - 1 and first and set(first) <= set(names):
            wider = any(len(cells) == count for _, cells in rows[1:])
            if len(set(first)) == len(first) and (wider or not top[0]):
                return names, True
    worded = not any(NUMBER.fullmatch(v) for v in (*top, *first))
    numbers = all(NUMBER.fullmatch(v) for _, cells in rows[1:8] for v in cells[1:])
    if not top[0] and worded and numbers and len(top) > 4 and not named_ends(top):
        return top[1:], True  # the names differ, which `read_matrix` will say
    distinct = len(set(top)) == len(top) == count - 1
    return (top if distinct else None), False


def _is_hollow(cells: list[list[str]]) -> bool:
    return not any(
        "".join(row[k : k + 1]).strip("0.,e+") for k, row in enumerate(cells)
    )


def _is_symmetric(cells: list[list[str]]) -> bool:
    return cells == [list(column) for column in zip(*cells)]


def is_matrix(source: Source, dialect: Dialect) -> bool:
    """Whether a table is an adjacency matrix. Raises if it is too small to tell."""
    rows = list(islice(_table_rows(source, dialect), 8))
    width = max((len(cells) for _, cells in rows), default=0)
    if width < 3 or len(rows) < 3 or source.text.count(b"\n") > 2 * width + 50:
        return False
    count = count_rows(source.text, _marks(dialect))
    names, labelled = _margins(rows, count)
    cells = [row[labelled:] for _, row in rows[names is not None :]]
    numbers = all(NUMBER.fullmatch(v) or not v for row in cells for v in row)
    if names in (["0", "1"], ["0", "1", "2"]) and labelled:  # or pandas' table of edges
        return numbers and _is_hollow(cells) and _is_symmetric(cells)
    if not numbers or labelled or count - (names is not None) != width:
        return labelled and (not rows[0][1][0] or (numbers and width > 3))
    corner = [[*row, *["0"] * width][: len(cells)] for row in cells]
    hollow, symmetric = _is_hollow(corner), _is_symmetric(corner)
    if width > 3 and (hollow or symmetric):
        return True
    if width > 4 or hollow:
        cause = (
            "this could be a matrix or a list of edges; set 'format' to 'matrix' or "
            "'edges'"
        )
        raise source.error(rows[0][0], cause)
    return False


def read_matrix(source: Source, request: Request) -> Parsed:
    rows = list(_table_rows(source, request.dialect))
    names, labelled = _margins(rows, len(rows)) if rows else (None, False)
    rows = rows[names is not None :]
    n = len(rows)
    if names and labelled:  # rows may come in another order than the columns
        by_name = {cells[0]: (line, cells[1:]) for line, cells in rows}
        rows = [by_name[name] for name in dict.fromkeys(names) if name in by_name]
    widest = max(rows, key=lambda row: len(row[1]), default=(1, []))
    if len(rows) != n or len(widest[1]) > n or (len(widest[1]) < n and not labelled):
        cause = (
            "expected a square matrix whose rows and columns are the same nodes (got "
            f"{n} rows, and {len(widest[1])} columns)"
        )
        raise source.error(widest[0], cause)
    ids = to_ids(names) if names else torch.arange(n)
    return Parsed(*nonzero_cells(source, rows, request.dialect.decimal), ids)


def _from_lists(lists: list[tuple[str, list[str]]]) -> Parsed:
    """Each node is first paired with itself, so that one without neighbours is kept."""
    pairs = [(u, v) for u, near in lists for v in (u, *near)]
    columns = [
        pa.chunked_array([[pair[k] for pair in pairs]], pa.string()) for k in (0, 1)
    ]
    index, ids = number_nodes(columns)
    return Parsed(*both_ways(index[:, index[0] != index[1]], None), ids)


def _list_delimiter(lines: dict[int, str]) -> str:
    """Blanks, unless another mark does their job, or parts names that hold spaces."""
    head = "\n".join(lines.values())
    spaced = [v for v in lines.values() if re.search(r"\w:?[ \t]+\w", v)]
    for mark in "\t;,|":
        cells = [cell for v in lines.values() for cell in split(v, mark)]
        worded = any(" " in v and not re.fullmatch(r"[\d :]+", v) for v in cells)
        recurs = any(" " in v and cells.count(v) > 1 for v in cells[:200])
        alone = mark != "\t" and not spaced
        if mark in head and (
            alone
            or (
                worded and (recurs or (mark == "\t" and all(mark in v for v in spaced)))
            )
        ):
            return mark
    return BLANKS


def read_adjacency_lists(source: Source, request: Request) -> Parsed:
    marks = _marks(request.dialect)
    delimiter = request.dialect.delimiter or _list_delimiter(first_lines(source, marks))
    rows = _rows(source, marks, delimiter)
    return _from_lists(
        [
            (cells[0].removesuffix(":"), [v.rstrip(",") for v in cells[1:] if v])
            for _, cells in rows
        ]
    )


def read_sif(source: Source, request: Request) -> Parsed:
    """A node, a relation and its targets. If there is any tab, spaces are in names."""
    delimiter = request.dialect.delimiter or ("\t" if b"\t" in source.text else BLANKS)
    lists = []
    for line, cells in _rows(source, request.dialect.comments or "", delimiter):
        if len(cells) == 2 or "" in cells:
            raise source.error(
                line, "expected a node alone, or a node, a relation and its targets"
            )
        lists.append((cells[0], cells[2:]))
    return _from_lists(lists)
