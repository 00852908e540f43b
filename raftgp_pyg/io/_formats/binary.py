"""Parquet and Arrow tables, and NumPy's and SciPy's arrays. Nothing is unpickled."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import torch

from ..._input.arrays import array_edges
from .._ids import number_nodes
from .._source import Source
from .._tables.columns import attribute_key
from .._tables.layout import Layout
from .._tables.table import Table
from .edge_list import edges_of
from .numbered import check_size
from .reader import Parsed, Request


@contextmanager
def _reading(source: Source, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries raise a dozen kinds for a damaged file
        raise source.error(None, f"not {what} ({error})") from None


class _Frame(Table):
    """Columns that come typed. Errors name a row, since there are no lines."""

    def __init__(self, source: Source, table: pa.Table) -> None:
        names = ["" if v.startswith("__index") else v for v in table.column_names]
        self.source, self.columns = source, list(map(_cells, table.columns))
        self.layout = Layout("", "", names, 1, len(names), False)

    def error(self, row: int, cause: str) -> ValueError:
        return self.source.error(None, f"row {row}: {cause}")

    def _with_decimal_point(self, column: Any, decimal: str | None) -> Any:
        return column


def _cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """As `Table` has them: non-negative integers, or text."""
    if pa.types.is_integer(column.type) and not column.null_count and len(column):
        values = column.to_numpy()
        if values.min() >= 0 and values.max() < 2**63:
            return column.cast(pa.int64())
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # nested, so neither an id nor a weight
        return pa.chunked_array([pa.repeat("", len(column))])


def read_table(source: Source, request: Request) -> Parsed:
    import pyarrow.feather
    import pyarrow.parquet

    reader = pyarrow.feather if source.raw.startswith(b"ARROW1") else pyarrow.parquet
    with _reading(source, "a Parquet or Arrow table of two or more columns"):
        table = reader.read_table(pa.BufferReader(source.raw))
        table.validate(full=True)
        table.column(1)
    if len(table) == 0:
        return Parsed(np.empty((2, 0), np.int64), None, torch.arange(0))
    return edges_of(_Frame(source, table), request)


def _arrays(source: Source, request: Request) -> tuple[Any, Any, int | None]:
    """The ends, the weights, and the count of nodes if the file gives one."""
    import scipy.sparse

    raw = source.raw
    stored = np.load(io.BytesIO(raw), allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return array_edges(stored)
    if "edge_index" in stored:
        index = array_edges(stored["edge_index"], ends_first=True)[0]
        n = stored.get("num_nodes")
        fitting = {
            k: 1
            for k in stored
            if k not in ("edge_index", "x", "y")
            and stored[k].shape in (index.shape[1:], (index.shape[1], 1))
            and stored[k].dtype.kind in "biuf"
        }
        key = (
            "edge_weight"
            if "edge_weight" in stored and not isinstance(request.weight, str)
            else attribute_key(source, fitting, request.weight)
        )
        return index, stored.get(key) if key else None, None if n is None else int(n)
    if len(stored) == 1:
        return array_edges(stored[next(iter(stored))])
    matrix = scipy.sparse.load_npz(io.BytesIO(raw))
    if matrix.format in ("csr", "csc", "bsr"):
        matrix.check_format(full_check=True)  # SciPy's C code would trust it
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"its shape is {matrix.shape}")
    coo = matrix.tocoo()
    return np.stack([coo.row, coo.col]), coo.data, matrix.shape[0]


def read_arrays(source: Source, request: Request) -> Parsed:
    with _reading(source, "an array of edges, or a square matrix"):
        index, weight, n = _arrays(source, request)
        index = index.astype(np.int64)
        if weight is not None:
            weight = weight.astype(np.float64, casting="same_kind").reshape(
                index.shape[1]
            )
    if (
        weight is not None
        and request.weight is not False
        and not np.isfinite(weight).all()
    ):
        raise source.error(None, "expected finite weights")
    if n is None:
        index, ids = number_nodes([pa.chunked_array([ends]) for ends in index])
        return Parsed(index, weight, ids)
    check_size(source, None, n, len(source.raw))
    if index.size and not 0 <= index.min() <= index.max() < n:
        raise source.error(None, f"expected nodes from 0 to {n - 1}")
    return Parsed(index, weight, torch.arange(n))
