"""Working out, from its first lines, how a table of two or more columns is laid out."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from .._checks import check_choice
from ._source import Source

BLANKS = " "  # as a delimiter: any run of spaces and tabs
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_END = r"(from|to|source|target|src|dst|dest|destination|start|end|head|tail)"
_NODE = r"(node|vertex|id|name|user)"
BLOCK = r"(block|label|community|cluster|class|group|partition)(id)?"
_COLUMN = re.compile(rf"{_END}{_NODE}*|{_NODE}+({_END}|[12ab])?|{BLOCK}")


@dataclass
class Dialect:
    """What the caller said about a table; None is to be worked out."""

    delimiter: str | None = None
    header: bool | None = None
    comments: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.delimiter is not None and not re.fullmatch(
            r"[\t !#-~]", self.delimiter
        ):
            raise ValueError(
                "Expected 'delimiter' to be one ASCII character (got "
                f"{self.delimiter!r})"
            )


class Layout(NamedTuple):
    delimiter: str
    comments: str  # characters that begin a comment line
    names: list[str] | None
    first_line: int  # of the data
    width: int
    guessed: bool  # lines were skipped only because they hold no numbers


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def find_column(names: list[str] | None, pattern: re.Pattern[str]) -> int | None:
    return next(
        (k for k, name in enumerate(names or []) if pattern.fullmatch(plain(name))),
        None,
    )


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        line = line.replace("\t", " ").strip()
    cells = [
        cell.strip()
        for cell in next(
            csv.reader([line[:65536]], delimiter=delimiter, skipinitialspace=True), []
        )
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric(cells: list[str]) -> bool:
    return len(cells) > 1 and all(NUMBER.fullmatch(cell) for cell in cells[:2])


def _most(flags: list[bool]) -> bool:
    return 2 * sum(flags) >= len(flags) > 0


def _delimiter(lines: list[str]) -> str:
    if _most([bool(re.match(r"\s*-?\d+[ \t]+-?\d+([ \t]|$)", line)) for line in lines]):
        return BLANKS
    return next(
        (d for d in "\t;|," if _most([len(split(line, d)) > 1 for line in lines])),
        BLANKS,
    )


def _is_header(cells: list[str]) -> bool:
    return sum(bool(_COLUMN.fullmatch(plain(cell))) for cell in set(cells)) > 1


def _header_row(rows: list[list[str]]) -> tuple[int | None, bool]:
    """Which row heads the table, and whether only its lack of numbers says so."""
    for k, cells in enumerate(rows[:8]):
        below = rows[k + 1 :]
        recurs = any(cell in row[:2] for row in below for cell in cells[:2] if cell)
        if _numeric(cells) or recurs:
            break
        if _is_header(cells) and not any(_is_header(row) for row in below[:1]):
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
            if _numeric(below[0]) and _most([_numeric(row) for row in below]):
                return k, True
    return None, False


def sniff(source: Source, dialect: Dialect) -> Layout | None:
    """The layout of the table, or None if there are no rows."""
    marks = "#%" if dialect.comments is None else dialect.comments
    numbered = enumerate(
        (raw.decode().rstrip("\n") for raw in io.BytesIO(source.text)), 1
    )
    content = (
        (number, line)
        for number, line in numbered
        if line.strip(' \t,;|"')
        and line.lstrip()[0] not in marks
        and not re.fullmatch(r"sep=.", line)
    )
    lines = dict(islice(content, 100))
    delimiter = dialect.delimiter or _delimiter(list(lines.values()))
    numbers, rows = list(lines), [split(line, delimiter) for line in lines.values()]

    def is_title(cells: list[str]) -> bool:
        return len(cells) == 1 and not NUMBER.fullmatch(cells[0])

    titles = next((k for k, row in enumerate(rows[:3]) if not is_title(row)), 0)
    header, guessed = (
        _header_row(rows[titles:])
        if dialect.header is None
        else (0 if dialect.header else None, False)
    )
    start = titles if header is None else titles + header + 1
    names = None if header is None or not rows else rows[start - 1]
    if header is None and titles and not _most([_numeric(row) for row in rows[start:]]):
        source.warn(
            numbers[0], f"{rows[0][0]!r} stands alone, so it is taken as a title"
        )
    if start >= len(rows):
        if dialect.comments is None and not rows:
            check_comments(source, delimiter=None, width=2)
        return None
    width = max(len(rows[start]), 2)
    if names is not None and len(names) < width and delimiter != BLANKS:
        cause = f"{width} fields under a header of {len(names)}"
        raise source.error(
            numbers[start],
            cause + ("; is a decimal comma unquoted?" * (delimiter == ",")),
        )
    if names is not None and delimiter == BLANKS:
        terse = all(len(name) == 1 for name in names[:2])  # as in "u v time"
        if len(names) != width or not (terse or dialect.header or _is_header(names)):
            names = None  # a title, or names with spaces in them
    return Layout(
        delimiter, marks, names, numbers[start], len(names) if names else width, guessed
    )


def check_comments(source: Source, delimiter: str | None, width: int) -> None:
    """Refuses a comment that could as well be a row about a node like '#tag'."""
    for match in re.finditer(rb"^[ \t]*[#%]\w.*", source.text, re.M):
        line = match[0].decode()
        cells = split(line, delimiter or _delimiter([line]))
        if len(cells) == width and not _is_header(cells):
            raise source.error(
                source.line_of(match.start()),
                f"{cells[0]!r} could begin a comment or name a node; set 'comments' to "
                f"'{cells[0][0]}' or to ''",
            )
