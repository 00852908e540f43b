"""Other libraries' graphs, tables and arrays, without importing those libraries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import WEIGHT, find_column, named_ends
from .._base.kinds import is_a

TWO_BY_TWO = (
    "A 2 x 2 array could be two edges or an adjacency matrix; pass an int64 tensor of "
    "shape [2, E] for edges, or a sparse matrix"
)
Arrays = tuple[NDArray, NDArray | None, int | None]  # ends [2, E], weights, nodes


def foreign_edges(data: Any, weight_attr: str | None) -> Arrays | None:
    """None for any other input. Nodes keep the order that `data` has them in."""
    if is_a(data, "networkx", "Graph"):
        return _networkx(data, weight_attr)
    if is_a(data, "igraph", "Graph"):
        key = _weight_key(weight_attr, data.es.attributes())
        weight = None if key is None else [1 if v is None else v for v in data.es[key]]
        return _pairs(data.get_edgelist()), _numbers(weight), data.vcount()
    if is_a(data, "pandas", "DataFrame"):
        return _frame(data, weight_attr)
    if isinstance(data, np.ndarray | list):
        index, values, n = array_edges(np.asarray(data))
        return index, None if weight_attr is None else values, n
    return None


def foreign_names(data: Any) -> list[Any] | None:
    """The nodes' names, in the order that `foreign_edges` gives them."""
    if is_a(data, "networkx", "Graph"):
        return list(data)
    if is_a(data, "igraph", "Graph"):
        return data.vs["name"] if "name" in data.vs.attributes() else None
    if not is_a(data, "pandas", "DataFrame"):
        return None
    if _is_matrix(data):
        return data.index.tolist()
    ends = data.iloc[
        :, list(named_ends(list(map(str, data.columns))) or (0, 1))
    ].to_numpy()
    return (
        None if ends.dtype.kind in "iuf" else list(dict.fromkeys(ends.ravel().tolist()))
    )


def _is_matrix(frame: Any) -> bool:
    keys = list(frame.columns)
    square = len(keys) == len(frame) > 0 and set(keys) == set(frame.index)
    return square and (len(keys) > 3 or isinstance(keys[0], str))


def _pairs(pairs: list[tuple[int, int]]) -> NDArray:
    return np.array(pairs, np.int64).reshape(-1, 2).T


def _numbers(values: Any) -> NDArray | None:
    try:
        return None if values is None else np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"Expected the weights to be numbers ({error})") from None


def _weight_key(weight_attr: str | None, keys: list[Any]) -> Any:
    """Outside PyG, weights go by the name "weight"."""
    if weight_attr is None or weight_attr in keys:
        return weight_attr
    if weight_attr != "edge_weight":
        raise ValueError(
            f"Expected 'weight_attr' to be one of {keys} (got {weight_attr!r})"
        )
    k = find_column(list(map(str, keys)), r"weights?")
    return None if k is None else keys[k]


def _networkx(graph: Any, weight_attr: str | None) -> Arrays:
    place, edges = (
        {node: k for k, node in enumerate(graph)},
        list(graph.edges(data=True)),
    )
    key = _weight_key(weight_attr, list({k: 0 for *_, own in edges for k in own}))
    weight = None if key is None else [own.get(key, 1) for *_, own in edges]
    return (
        _pairs([(place[u], place[v]) for u, v, _ in edges]),
        _numbers(weight),
        len(place),
    )


def _frame(frame: Any, weight_attr: str | None) -> Arrays:
    """Integer ids are the nodes' places. Names are numbered as they first appear."""
    keys = list(frame.columns)
    if _is_matrix(frame):
        return _dense(frame[list(frame.index)].to_numpy(), weight_attr is not None)
    names = list(map(str, keys))
    ends = named_ends(names)
    weighted = names[2:] in (["2"], [weight_attr]) or find_column(names, WEIGHT) == 2
    if ends is None and len(keys) != 2 + weighted:
        raise ValueError(
            f"Expected a DataFrame with columns 'source' and 'target' (got {keys})"
        )
    pairs = frame.iloc[:, list(ends or (0, 1))]
    if pairs.isna().any(axis=None):
        raise ValueError("Expected both ends of every edge (got a missing value)")
    index = pairs.to_numpy()
    if index.dtype.kind not in "iuf":
        place: dict[Any, int] = {}
        index = np.array(
            [place.setdefault(v, len(place)) for v in index.ravel()], np.int64
        )
    key = _weight_key(weight_attr, keys)
    if key is None and weight_attr is not None and ends is None and len(keys) == 3:
        key = keys[2]
    return (
        _whole(index.reshape(-1, 2).T),
        None if key is None else _numbers(frame[key]),
        None,
    )


def _whole(ids: NDArray) -> NDArray:
    exact = (
        ids.dtype.kind == "f" and ((np.abs(ids) < 2**53) & (ids == ids.round())).all()
    )
    if ids.dtype.kind not in "iu" and not exact:
        raise TypeError(f"Expected node ids to be whole numbers (got {ids.dtype})")
    return ids.astype(np.int64)


def _dense(matrix: NDArray, weighted: bool = True) -> Arrays:
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"Expected a matrix of real numbers (got {matrix.dtype})")
    index = np.stack(matrix.nonzero())
    return index, _numbers(matrix[tuple(index)]) if weighted else None, len(matrix)


def array_edges(array: NDArray, ends_first: bool = False) -> Arrays:
    """A square matrix, or edges of shape [2, E], [E, 2] or with weights [E, 3]."""
    rows, cols = array.shape if array.ndim == 2 else (-1, -2)
    if rows == 2 and (ends_first or cols > 3 or cols < 2):
        return _whole(array), None, None
    if rows == cols == 2:
        raise ValueError(TWO_BY_TWO)
    if rows == cols:
        return _dense(array)
    if rows == 2 and array.dtype.kind != "f":  # three edges, as PyG would have them
        return _whole(array), None, None
    if cols in (2, 3):
        return (
            _whole(array[:, :2].T),
            _numbers(array[:, 2]) if cols == 3 else None,
            None,
        )
    raise ValueError(
        "Expected an array of shape [2, E], [E, 2], [E, 3] or [N, N] "
        f"(got {list(array.shape)})"
    )
