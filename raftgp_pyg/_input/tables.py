"""Tables in memory: pandas, anything with Arrow's stream interface, and Python rows.

Each becomes named columns, of which the same rules as for a file pick the ends and the
weights. They are NumPy arrays, since a node's name may be any hashable object.
"""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.columns import ROW_ID, doubt_of_ends, named_ends, named_weight, plain
from .arrays import as_numbers, whole

Columns = list[tuple[Any, NDArray]]


class Foreign(NamedTuple):
    ends: NDArray  # [2, E] int64
    weight: NDArray | None
    num_nodes: int | None
    names: list[Any] | None = None


def objects(values: Iterable[Any]) -> NDArray:
    """One cell for each value, even if that is a tuple."""
    return np.fromiter(values, object)


def frame_columns(frame: Any) -> Columns:
    """With the index, if the ends are to be found there."""
    own, levels = list(map(str, frame.columns)), frame.index.names
    labelled = [
        v for v in levels if v is not None and not ROW_ID.fullmatch(plain(str(v)))
    ]
    if (labelled or len(levels) > 1) and not named_ends(own):
        message = f"the index {list(levels)} holds an end of the edges"
        if named_ends([*map(str, levels), *own]):
            frame = frame.reset_index()
        elif len(own) < 2 or named_weight(own[:2], lambda _: True) is not None:
            raise ValueError(
                f"Expected no DataFrame in which {message}; call reset_index()"
            )
        else:
            warnings.warn(
                f"If {message}, call reset_index(); it is not used", stacklevel=2
            )
    return [(key, _cells(column)) for key, column in frame.items()]


def _cells(column: Any) -> NDArray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    cells = column.to_numpy(object, copy=True)
    cells[column.isna().to_numpy()] = None
    return cells


def arrow_columns(data: Any) -> Columns:
    import pyarrow as pa

    table = pa.RecordBatchReader.from_stream(data).read_all()
    return [
        (
            name,
            column.to_numpy()
            if pa.types.is_primitive(column.type)
            else objects(column.to_pylist()),
        )
        for name, column in zip(table.column_names, table.columns)
        if not name.startswith("__index")
    ]


def row_columns(rows: list[Any]) -> Columns:
    """From records, or from rows of two ends and perhaps a weight or a dict."""
    records = [_record(row) for row in rows]
    keys = dict.fromkeys(key for record in records for key in record)
    ends = [list(keys)[k] for k in named_ends(list(map(str, keys))) or ()]
    return [
        (key, objects(v.get(key, None if key in ends else 1) for v in records))
        for key in keys
    ]


def _record(row: Any) -> Mapping[Any, Any]:
    if isinstance(row, Mapping):
        return row
    if (
        isinstance(row, str | bytes)
        or not hasattr(row, "__len__")
        or len(row) not in (2, 3)
    ):
        raise ValueError(
            "Expected each edge as two ends and perhaps a weight; give lists of "
            f"neighbours as a dict (got {row!r:.60})"
        )
    source, target, *rest = row
    own = (
        rest[0]
        if rest and isinstance(rest[0], Mapping)
        else dict(zip(["weight"], rest))
    )
    return {"source": source, "target": target} | {
        k: v for k, v in own.items() if k not in ("source", "target")
    }


def table_edges(columns: Columns, weight_attr: str | None) -> Foreign:
    keys, names = [key for key, _ in columns], [str(key) for key, _ in columns]

    def numeric(k: int) -> bool:
        return all(v is None or isinstance(v, Real) for v in columns[k][1][:100])

    ends = named_ends(names)
    third = names[2:] in (["2"], [weight_attr]) or named_weight(names, numeric) == 2
    if ends is None and len(keys) != 2 + third:
        raise ValueError(
            f"Expected a table with columns 'source' and 'target' (got {keys})"
        )
    if ends and (
        doubt := doubt_of_ends(
            names, ends, lambda k: list(map(str, columns[k][1][:2000]))
        )
    ):
        warnings.warn(f"{doubt}; name the ends 'source' and 'target'", stacklevel=2)
    index, ids = number_ends(*(columns[k][1] for k in ends or (0, 1)))
    others = {
        key: numeric(k) for k, key in enumerate(keys) if k not in (ends or (0, 1))
    }
    unnamed = ends is None and third and weight_attr == "edge_weight"
    key = keys[2] if unnamed else weight_key(weight_attr, others, usual=True)
    weight = None if key is None else as_numbers(columns[keys.index(key)][1])
    return Foreign(index, weight, None, ids)


def weight_key(weight_attr: str | None, numeric: dict[Any, bool], usual: bool) -> Any:
    """Outside PyG, weights are called "weight"; in a table, by any `usual` name."""
    keys = list(numeric)
    if weight_attr is None or weight_attr in keys:
        return weight_attr
    if weight_attr != "edge_weight":
        raise ValueError(
            f"Expected 'weight_attr' to be one of {keys} (got {weight_attr!r})"
        )
    k = named_weight(list(map(str, keys)), lambda k: usual and numeric[keys[k]])
    unused = [v for v in keys if numeric[v] and not ROW_ID.fullmatch(plain(str(v)))]
    if k is None and unused:
        warnings.warn(
            f"The edges' numbers in {unused} are not used. Name the weights in "
            "'weight_attr', or pass weight_attr=None",
            stacklevel=2,
        )
    return None if k is None else keys[k]


def number_ends(first: NDArray, second: NDArray) -> tuple[NDArray, list[Any] | None]:
    """Integer ids are the nodes' places. Names are numbered as they first appear."""
    if first.dtype.kind != second.dtype.kind:
        first, second = first.astype(object), second.astype(object)
    ends, names = np.stack([first, second], 1).ravel(), None
    if ends.dtype.kind not in "iuf":
        place: dict[Any, int] = {}
        index = np.array(
            [place.setdefault(v, len(place)) for v in ends.tolist()], np.int64
        )
        names = list(place)
    if (
        any(v is None or v != v for v in names)
        if names is not None
        else np.isnan(ends).any()
    ):
        raise ValueError("Expected both ends of every edge (got a missing value)")
    if names is None:
        return whole(ends).reshape(-1, 2).T, None
    numbers = [v for v in names if isinstance(v, Real) and not isinstance(v, bool)]
    if len(numbers) == len(names) and all(0 <= float(v) < 2**31 for v in numbers):
        return whole(np.array(numbers))[index].reshape(-1, 2).T, None
    if twice := [v for v in numbers if str(v).removesuffix(".0") in place]:
        raise ValueError(
            f"Expected the two ends to be of one type (got both {twice[0]!r} and "
            f"{str(twice[0])!r}, which differ in type)"
        )
    return index.reshape(-1, 2).T, names
