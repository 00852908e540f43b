"""Working out, from its first lines, how a table of two or more columns is laid out."""

import io
import re
from dataclasses import replace
from itertools import islice

from ..._base.columns import find_column, named_ends
from .._source import Source
from .header_lines import CELL_ERROR, check_comments, size_lines, without_totals
from .layout import (
    BLANKS,
    NUMBER,
    Dialect,
    Layout,
    delimiter_of,
    is_header,
    most,
    split,
)

NODE = "node(id)?|vertex|id|name"


def _numeric(cells: list[str]) -> bool:
    return len(cells) > 1 and all(NUMBER.fullmatch(cell) for cell in cells[:2])


def _header_row(rows: list[list[str]]) -> tuple[int | None, bool]:
    """Which row heads the table, and whether only its lack of numbers says so."""
    for k, cells in enumerate(rows[:8]):
        if cells[:3] == ["", "0", "1"]:  # pandas' own, over its index
            return k, False
        below = rows[k + 1 :]
        recurs = any(cell in row[:2] for row in below for cell in cells[:2] if cell)
        if _numeric(cells) or recurs:
            break
        if is_header(cells) and not any(is_header(row) for row in below[:1]):
            return k, False
        if (
            len(cells) > 1
            and not any(NUMBER.fullmatch(cell) for cell in cells)
            and below
        ):
            weights = [
                len(row) == len(cells) and bool(NUMBER.fullmatch(row[-1]))
                for row in below
            ]
            if len(cells) > 2 and all(weights):
                return k, False
            if _numeric(below[0]) and most([_numeric(row) for row in below]):
                return k, True
    return None, False


def first_lines(source: Source, marks: str) -> dict[int, str]:
    """The first lines that are neither blank nor comments, by their numbers."""
    lines = (raw.decode().rstrip("\n") for raw in io.BytesIO(source.text))
    content = (
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"')
        and line.lstrip()[0] not in marks
        and not re.fullmatch(r"sep=.", line)
    )
    return dict(islice(content, 100))


def _count_titles(rows: list[list[str]]) -> int:
    """How many rows of one word stand above the table."""
    titles = (len(row) == 1 and not NUMBER.fullmatch(row[0]) for row in rows[:3])
    return next((k for k, title in enumerate(titles) if not title), 0)


def _names_fit(names: list[str], width: int, dialect: Dialect) -> bool:
    """Between blanks, a header may as well be a title, or have spaces in its names."""
    terse = all(len(name) == 1 for name in names[:2])  # as in "u v time"
    return len(names) == width and bool(terse or dialect.header or is_header(names))


def _commented_names(
    source: Source, layout: Layout, dialect: Dialect
) -> list[str] | None:
    """A header behind a comment mark, as SNAP, STRING and NumPy write one."""
    above = [
        v.decode().strip()
        for v in islice(io.BytesIO(source.text), layout.first_line - 1)
    ]
    for k, line in enumerate([v for v in reversed(above) if v][:4]):
        cells = split(line.lstrip(layout.comments), layout.delimiter)
        if line[0] not in layout.comments or len(cells) != layout.width:
            continue
        words = k == 0 and not any(NUMBER.fullmatch(cell) for cell in cells)
        sure = (
            dialect.header
            or named_ends(cells)
            or (layout.delimiter != BLANKS and len(cells) > 2)
        )
        if is_header(cells) or (words and sure and not CELL_ERROR.match(line)):
            return cells
    return None


def _has_row_names(
    names: list[str], rows: list[list[str]], line: str, delimiter: str
) -> bool:
    """R's tables begin each row with a name, for which their header has no cell."""
    first = [row[0] for row in rows]
    counted = first == [str(k + 1) for k in range(len(rows))] and delimiter != ","
    quoted = line.lstrip().startswith('"') and len(set(first)) == len(first)
    return len(rows[0]) == len(names) + 1 and (quoted or (counted and is_header(names)))


def _top_rows(
    source: Source, numbers: list[int], rows: list[list[str]], dialect: Dialect
) -> tuple[int, bool, bool]:
    """How many rows are no data, if the last is a header, and if that is a guess."""
    titles = _count_titles(rows)
    header, guessed = (0 if dialect.header else None), False
    if dialect.header is None:
        header, guessed = _header_row(rows[titles:])
    if header is not None:
        if guessed and header and len(rows[titles]) == len(rows[titles + header + 1]):
            source.warn(numbers[titles], "the rows of words are skipped; set 'header'")
        return titles + header + 1, True, guessed
    if titles and not most([_numeric(row) for row in rows[titles:]]):
        source.warn(
            numbers[0], f"{rows[0][0]!r} stands alone, so it is taken as a title"
        )
    return titles, False, False


def sniff(source: Source, dialect: Dialect, sized: bool = False) -> Layout | None:
    """The layout of the table, or None if there are no rows.

    If `sized`, the counts of nodes and edges may stand above it.
    """
    marks = "#%" if dialect.comments is None else dialect.comments
    lines = first_lines(source, marks)
    delimiter = dialect.delimiter or delimiter_of(list(lines.values()), source.suffix)
    numbers, rows = (
        list(lines),
        [split(line, delimiter) or [""] for line in lines.values()],
    )
    start, headed, guessed = _top_rows(source, numbers, rows, dialect)
    if sized and dialect.header is None and not headed and rows[start:]:
        if counts := size_lines(source, rows[start:], marks):
            cause = (
                "this is taken for the graph's size; to keep an edge, set 'header' to"
                " false"
            )
            source.warn(numbers[start], cause)
        start += counts
    if start >= len(rows):
        if dialect.comments is None and not rows:
            check_comments(source, delimiter=None, width=2)
        return None
    width = max(len(rows[start]), 2)
    layout = Layout(delimiter, marks, None, numbers[start], width, guessed)
    if dialect.header is not False and (not headed or dialect.header):
        top = layout._replace(first_line=numbers[start - headed])
        hidden = _commented_names(source, top, dialect)
        if hidden and not (headed and is_header(rows[start - 1])):
            return without_totals(source, top._replace(names=hidden))
    names = rows[start - 1] if headed else None
    if names and _has_row_names(names, rows[start:], lines[numbers[start]], delimiter):
        names = ["", *names]
    elif names and delimiter == BLANKS and not _names_fit(names, width, dialect):
        names = None
    if names and len(names) < width:
        hint = "; is a decimal comma unquoted?" * (delimiter == ",")
        cause = f"{width} fields under a header of {len(names)}{hint}"
        raise source.error(numbers[start], cause)
    width = len(names) if names else width
    return without_totals(source, layout._replace(names=names, width=width))


def sniff_nodes(source: Source, dialect: Dialect) -> Layout | None:
    """For a table with a row for each node, whose header often has no known name."""
    marks = "#%" if dialect.comments is None else dialect.comments
    lines = list(first_lines(source, marks).values())
    delimiter = dialect.delimiter or delimiter_of(lines, source.suffix)
    top, *below = [split(line, delimiter) or [""] for line in lines] or [[""]]
    if lines and all(len(row) == 1 for row in (top, *below)):
        raise source.error(None, "there is one column, so the node ids are missing")
    if dialect.header is None and len(top) > 1 and below and len(below[0]) == len(top):
        worded = not NUMBER.fullmatch(top[-1])
        over_numbers = most([bool(NUMBER.fullmatch(row[-1])) for row in below])
        over_nodes = find_column(top, NODE) is not None and not any(
            top[-1] in row for row in below
        )
        if (
            not top[0]
            or (worded and over_numbers)
            or (over_nodes and (worded or len(top) > 2))
        ):
            dialect = replace(dialect, header=True)
    return sniff(source, dialect)
