"""Lines of a table that may or may not be rows: comments, sizes and totals."""

import io
import re
from collections.abc import Iterator
from itertools import islice

from .._source import Source
from .layout import NUMBER, Layout, delimiter_of, is_header, split

CELL_ERROR = re.compile(r"\s*#(N/A|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!)")


def _tight_comments(source: Source) -> Iterator[re.Match[bytes]]:
    """Comments with no space after their mark. Most files have none past their head."""
    last = max(source.text.rfind(b"#"), source.text.rfind(b"%"))
    end = source.text.find(b"\n", last + 1) % (len(source.text) + 1)
    return re.compile(rb"^[ \t]*[#%]\w.*", re.M).finditer(source.text, 0, end)


def warn_of_comments(source: Source, layout: Layout) -> None:
    """Names the first comment that looks like a row, such as one that begins #N/A."""
    start = sum(map(len, islice(io.BytesIO(source.text), layout.first_line - 1)))
    for match in _tight_comments(source):
        cells = split(line := match[0].decode(), layout.delimiter)
        among_rows = len(cells) == layout.width and match.start() > start
        if CELL_ERROR.match(line) or (among_rows and NUMBER.fullmatch(cells[1])):
            cause = (
                f"{line.strip()!r} is skipped as a comment; set 'comments' to say "
                "which lines are"
            )
            return source.warn(source.line_of(match.start()), cause)


def check_comments(
    source: Source, delimiter: str | None, width: int, names: list[str] | None = None
) -> None:
    """Refuses a comment that could as well be a row about a node like '#tag'."""
    for match in _tight_comments(source):
        line = match[0].decode()
        cells = split(line, delimiter or delimiter_of([line]))
        heads = is_header(cells) or cells[1:] == (names or [])[1:]
        if len(cells) == width and not heads and not CELL_ERROR.match(line):
            raise source.error(
                source.line_of(match.start()),
                f"{cells[0]!r} could begin a comment or name a node; set 'comments' to "
                f"'{cells[0][0]}' or to ''",
            )


def size_lines(source: Source, rows: list[list[str]], marks: str) -> int:
    """How many rows on top give the graph's size: "n m", "n n m", or a number each."""
    top = 2 if len(rows) > 2 and len(rows[0]) == len(rows[1]) == 1 else 1
    cells, below = [cell for row in rows[:top] for cell in row], rows[top:]
    ends = [cell for row in below for cell in row[:2]]
    if not below or not all(re.fullmatch("[0-9]{1,18}", v) for v in cells + ends):
        return 0
    sizes, largest = list(map(int, cells)), max(map(int, ends), default=0)
    if (
        len(sizes) > 3
        or len(below[0]) < 2
        or (len(sizes) == 3 and sizes[0] != sizes[1])
    ):
        return 0
    if len(sizes) == 1 and sizes[0] >= largest:
        return 1
    # Counting takes a pass over the file, so only sizes that could fit get that far.
    lines = source.text.count(b"\n") if sizes[0] >= largest or len(sizes) == 1 else -9
    if not lines / 5 - 50 <= sizes[-1] <= 2 * lines + 2 or sizes[-1] < 2:
        return 0
    count = count_rows(source.text, marks) - top
    return top if count in (sizes[-1], 2 * sizes[-1], sizes[-1] / 2) else 0


def count_rows(text: bytes, marks: str) -> int:
    starts = rb"^[ \t]*[^\s,;|" + re.escape(marks.encode()) + rb"]|^[,;|].*\w"
    return sum(1 for _ in re.finditer(starts, text, re.M))


def without_totals(source: Source, layout: Layout) -> Layout:
    """Leaves out a last row of totals. Among named nodes it may be a node instead."""
    tail = max(len(source.text) - 4096, 0)
    pattern = rb"^\W*(grand )?(totals?|sum):?\"?[ \t,;|][-\d.,;|\" \t]*\s*\Z"
    last = re.compile(pattern, re.I | re.M).search(source.text, tail)
    if not last or (line := source.line_of(last.start(2))) <= layout.first_line:
        return layout
    stop = source.text.rfind(b"\n", 0, last.start(2)) + 1
    above = source.text[:stop].decode().split("\n")[layout.first_line - 1 :]
    rows = [cells for v in above if (cells := split(v, layout.delimiter))]
    cells = split(source.text[stop:].decode().strip(), layout.delimiter)
    if any(cells[0] in row for row in rows):
        return layout
    sums = (
        len(rows),
        sum(int(row[-1]) for row in rows if re.fullmatch("[0-9]{1,18}", row[-1])),
    )
    if not (
        NUMBER.fullmatch(rows[0][0])
        or "" in cells
        or len(cells) < layout.width
        or cells[-1] in map(str, sums)
    ):
        return layout
    source.warn(line, f"the row {cells[0]!r} is taken for totals, and skipped")
    return layout._replace(stop=stop)
