"""What every format's reader is given, and returns."""

from typing import NamedTuple

from numpy.typing import NDArray

from .._ids import Ids
from .._tables.layout import Dialect, Weight


class Request(NamedTuple):
    """What the caller said about a graph file."""

    dialect: Dialect
    weight: Weight
    source: str | int | None
    target: str | int | None
    signed: bool = True


class Parsed(NamedTuple):
    """What a reader returns."""

    ends: NDArray  # [2, E] int64, from 0
    weight: NDArray | None  # float64
    ids: Ids
    names: list[str] | None = None
    reading: str = ""  # how the file was understood, for the user
