"""Working out, from its first lines, how a table of two or more columns is laid out."""

import io
import re
from itertools import islice

from ._layout import BLANKS, NUMBER, Dialect, Layout, plain, split
from ._source import Source

_END = r"(from|to|source|target|src|dst|dest|destination|start|end|head|tail)"
_NODE = r"(node|vertex|id|name|user)"
BLOCK = r"(block|label|community|cluster|class|group|partition)(id)?"
_COLUMN = re.compile(rf"{_END}{_NODE}*|{_NODE}+({_END}|[12ab])?|{BLOCK}")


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


def _first_lines(source: Source, marks: str) -> dict[int, str]:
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
    return len(names) == width and bool(terse or dialect.header or _is_header(names))


def sniff(source: Source, dialect: Dialect) -> Layout | None:
    """The layout of the table, or None if there are no rows."""
    marks = "#%" if dialect.comments is None else dialect.comments
    lines = _first_lines(source, marks)
    delimiter = dialect.delimiter or _delimiter(list(lines.values()))
    numbers, rows = list(lines), [split(line, delimiter) for line in lines.values()]
    titles = _count_titles(rows)
    header, guessed = (
        _header_row(rows[titles:])
        if dialect.header is None
        else (0 if dialect.header else None, False)
    )
    start = titles if header is None else titles + header + 1
    if header is None and titles and not _most([_numeric(row) for row in rows[start:]]):
        source.warn(
            numbers[0], f"{rows[0][0]!r} stands alone, so it is taken as a title"
        )
    if start >= len(rows):
        if dialect.comments is None and not rows:
            check_comments(source, delimiter=None, width=2)
        return None
    names, width = None if header is None else rows[start - 1], max(len(rows[start]), 2)
    if names and delimiter == BLANKS and not _names_fit(names, width, dialect):
        names = None
    if names and len(names) < width:
        hint = "; is a decimal comma unquoted?" * (delimiter == ",")
        raise source.error(
            numbers[start], f"{width} fields under a header of {len(names)}{hint}"
        )
    width = len(names) if names else width
    return Layout(delimiter, marks, names, numbers[start], width, guessed)
