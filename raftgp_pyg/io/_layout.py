"""How a table is laid out, and how its lines come apart."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from .._base.checks import check_choice

BLANKS = " "  # as a delimiter: any run of spaces and tabs
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")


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
