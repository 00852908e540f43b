"""How a table is laid out, and how its lines come apart."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from ..._base.checks import check_choice
from ..._base.columns import NODE_COLUMN, named_ends, plain

Weight = str | int | bool | None
BLANKS = " "  # as a delimiter: any run of spaces and tabs
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
BLOCK = r"(block|label|community|cluster|class|group|partition)(id)?"
_COLUMN = re.compile(f"{NODE_COLUMN}|{BLOCK}")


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


def delimiter_of(lines: list[str]) -> str:
    if most([bool(re.match(r"\s*-?\d+[ \t]+-?\d+([ \t]|$)", line)) for line in lines]):
        return BLANKS
    return next(
        (d for d in "\t;|," if most([len(split(line, d)) > 1 for line in lines])),
        BLANKS,
    )


def is_header(cells: list[str]) -> bool:
    known = sum(bool(_COLUMN.fullmatch(plain(cell))) for cell in set(cells))
    return known > 1 or (named_ends(cells) is not None and len("".join(cells[:2])) > 2)
