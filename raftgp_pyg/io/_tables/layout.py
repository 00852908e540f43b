"""How a table is laid out, and how its lines come apart."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from ..._base.checks import check_choice
from ..._base.columns import NODE_COLUMN, named_ends, overlap, plain

Weight = str | int | bool | None
BLANKS = " "  # as a delimiter: any run of spaces and tabs
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
# The surest first: a "label" is as often a node's name.
BLOCKS = (
    "(block|community|cluster|module|modularityclass|partition|leiden|louvain)(id)?",
    "(class|group)(id)?",
    "label(id)?",
)
_COLUMN = re.compile("|".join([NODE_COLUMN, *BLOCKS]))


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
    stop: int | None = None  # the offset at which the data ends


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        line = line.replace("\t", " ").strip()
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a huge field; the table's reader will name its line
        row = line.split(delimiter)
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def most(flags: list[bool]) -> bool:
    return 2 * sum(flags) >= len(flags) > 0


def _tabs_matter(lines: list[str]) -> bool:
    """Whether cells between tabs hold spaces or nothing. Else tabs only align."""
    rows = [line.rstrip("\t ").split("\t") for line in lines if "\t" in line]
    if not most(["\t" in line for line in lines]):
        return False
    spaced = (cell.split() for row in rows for cell in row if " " in cell.strip())
    if any(not all(map(NUMBER.fullmatch, words)) for words in spaced):
        return True
    gaps = {tuple(not cell for cell in row) for row in rows}
    return len(gaps) > 1 and len({len(row) for row in rows}) == 1


def _likelihood(lines: list[str], delimiter: str) -> tuple[bool, ...]:
    """The signs that a mark is the delimiter, the strongest first."""
    rows = [split(line, delimiter) for line in lines]
    full = [row for row in rows if len(row) > 1]
    even = len({len(row) for row in full[1:]}) <= 1
    marked = delimiter == BLANKS and any(
        re.search("[,;|]", "".join(v[:2])) for v in full
    )
    decimals = (
        delimiter != ","
        and even
        and all(len(row) > 2 and NUMBER.fullmatch(row[-1]) for row in full[1:])
        and any("," in row[-1] for row in full[1:])
    )
    return (
        any(is_header(v) and not re.search("[,;|]", "".join(v[:2])) for v in rows[:3]),
        not marked
        and even
        and overlap(*([row[k] for row in full] for k in (0, 1))) > 0,
        not marked and decimals,
    )


def delimiter_of(lines: list[str], suffix: str = "") -> str:
    """What splits most lines. Among several: a tab, a header, the cells, the suffix."""
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    if _tabs_matter(bare):
        return "\t"
    if most([bool(re.match(r"\s*-?\d+[ \t]+-?\d+([ \t]|$)", line)) for line in lines]):
        return BLANKS
    marks = "\t;,| " if suffix == ".csv" else "\t;|, "
    found = [d for d in marks if most([len(split(line, d)) > 1 for line in bare])]
    if len(found) < 2 or found[0] == "\t":
        return found[0] if found else BLANKS
    return max(found, key=lambda d: _likelihood(lines, d))


def is_header(cells: list[str]) -> bool:
    known = sum(bool(_COLUMN.fullmatch(plain(cell))) for cell in set(cells))
    return known > 1 or (named_ends(cells) is not None and len("".join(cells[:2])) > 2)
