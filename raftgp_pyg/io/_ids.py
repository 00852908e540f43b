"""Node ids as files have them: int64 if all are plain integers, else names."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

Ids = Tensor | list[str]


def as_integers(column: pa.ChunkedArray) -> NDArray | None:
    """The cells as int64, if that loses nothing: 007 and +7 are not 7."""
    if pa.types.is_integer(column.type):
        return np.concatenate(
            [np.empty(0, np.int64), *(c.to_numpy() for c in column.chunks)],
            dtype=np.int64,
        )
    try:
        values = pc.cast(column, pa.int64())
    except pa.ArrowInvalid:
        return _whole_floats(column)
    # In byte order, only cells that begin with a zero or a sign come before "1".
    odd = pc.filter(column, pc.less(column, "1"))
    if not pc.all(
        pc.equal(odd, odd.cast(pa.int64()).cast(pa.string())), min_count=0
    ).as_py():
        return None
    return np.concatenate([np.empty(0, np.int64), *values.chunks])


def _whole_floats(column: pa.ChunkedArray) -> NDArray | None:
    """pandas writes 2.0 once a column has had a gap, and NumPy 2.000e+00."""
    number = r"^(0|-?[1-9]\d*)(\.\d*(e[-+]\d\d)?)?$"
    for cells in column[:64], column:  # names fail early
        if not pc.all(pc.match_substring_regex(cells, number)).as_py():
            return None
    values = np.asarray(column.cast(pa.float64()))
    whole = (values == values.round()).all() and np.abs(values).max() < 2**53
    return values.astype(np.int64) if whole else None


def to_ids(names: Sequence[str] | pa.ChunkedArray) -> Ids:
    column = (
        names
        if isinstance(names, pa.ChunkedArray)
        else pa.chunked_array([names], pa.string())
    )
    values = as_integers(column)
    # Here 2 and 2.0 are both declared, so they are two nodes.
    if values is None or len(np.unique(values)) < len(column.unique()):
        return column.to_pylist()
    return torch.from_numpy(values)


def number_nodes(columns: list[pa.ChunkedArray]) -> tuple[NDArray, Ids]:
    """Numbers the ids: integers in ascending order, names as they first appear."""
    if columns[0].type != columns[1].type:
        columns = [column.cast(pa.string()) for column in columns]
    both = pa.chunked_array(
        [chunk for c in columns for chunk in c.chunks], columns[0].type
    )
    values = as_integers(both)
    if values is None:
        order = np.arange(len(both)).reshape(2, -1).T.ravel()
        coded = (
            both.cast(pa.large_string())
            .combine_chunks()
            .take(order)
            .dictionary_encode()
        )
        index = np.asarray(coded.indices).reshape(-1, 2).T.astype(np.int64, order="C")
        return index, coded.dictionary.to_pylist()
    if len(values) and values.min() >= 0 and (top := values.max()) < 4 * len(values):
        present = np.zeros(top + 1, bool)  # a table is much faster than hashing
        present[values] = True
        ids = np.flatnonzero(present)
        if ids[-1] - ids[0] + 1 == len(ids):
            values -= ids[0]
        else:
            values = (present.cumsum() - 1)[values]
    else:
        coded = pa.array(values).dictionary_encode()
        ids, rank = np.unique(coded.dictionary, return_inverse=True)
        values = rank[np.asarray(coded.indices)]
    return values.reshape(2, len(columns[0])), torch.from_numpy(ids.copy())


def names_of(ids: Ids) -> list[str]:
    return [str(v) for v in ids.tolist()] if isinstance(ids, Tensor) else ids


def extend_ids(known: Ids, ids: Ids) -> tuple[Ids, Tensor]:
    """Appends the new ones of `ids` to `known`; also returns where each of `ids` is."""
    if isinstance(known, Tensor) and isinstance(ids, Tensor):
        known = torch.cat([known, ids[~torch.isin(ids, known)]])
        values, order = known.sort()
        return known, order[torch.searchsorted(values, ids)]
    place = {name: k for k, name in enumerate(names_of(known))}
    at = [place.setdefault(name, len(place)) for name in names_of(ids)]
    return list(place), torch.tensor(at, dtype=torch.long)
