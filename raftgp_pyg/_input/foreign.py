"""Other libraries' graphs, and plain Python, without importing those libraries."""

from collections.abc import Iterable, Mapping, Set
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from .._base.columns import named_ends
from .._base.kinds import is_a, is_pyg
from .arrays import (
    array_edges,
    as_numbers,
    dense_edges,
    looks_like_matrix,
    warn_of_shape,
)
from .tables import (
    Foreign,
    arrow_columns,
    frame_columns,
    objects,
    row_columns,
    table_edges,
    weight_key,
)


def foreign_edges(data: Any, weight_attr: str | None) -> Foreign | None:
    """None for any other input. Nodes keep the order that `data` has them in."""
    if isinstance(data, Tensor | str | bytes) or hasattr(data, "tocoo"):
        return None
    if is_a(data, "networkx", "Graph"):
        return _networkx(data, weight_attr)
    if is_a(data, "igraph", "Graph"):
        return _igraph(data, weight_attr)
    if is_a(data, "pandas", "Series"):
        data = data.rename("weight").to_frame()  # such as a count for each pair
    if is_a(data, "pandas", "DataFrame"):
        if _is_matrix(data):
            matrix = data[list(data.index)].to_numpy()
            return Foreign(
                *dense_edges(matrix, weight_attr is not None), data.index.tolist()
            )
        return table_edges(frame_columns(data), weight_attr)
    if hasattr(data, "__arrow_c_stream__"):
        return table_edges(arrow_columns(data), weight_attr)
    if isinstance(data, np.ndarray) and data.dtype.kind not in "OU":
        return Foreign(*array_edges(data))
    if is_a(data, "networkx.classes.reportviews", "OutEdgeView"):  # a Mapping, too
        return _rows(list(data.data()), weight_attr)
    if isinstance(data, Mapping):
        return _mapping(data, weight_attr)
    if isinstance(data, Set):  # the order of its names would change from run to run
        return _rows(sorted(data, key=repr), weight_attr)
    plain = isinstance(data, Iterable) and not type(data).__module__.startswith("torch")
    return _rows(list(data), weight_attr) if plain else None


def _is_matrix(frame: Any) -> bool:
    keys = list(frame.columns)
    if not (len(keys) == len(frame) > 0 and set(keys) == set(frame.index)):
        return False
    if len(keys) > 3 or isinstance(keys[0], str) or set(keys) != set(range(len(keys))):
        return True
    # A few edges under pandas' own column names look just the same.
    cells = frame.to_numpy()
    if len(keys) < 3 or cells.dtype.kind not in "biuf" or not looks_like_matrix(cells):
        return False
    if cells.diagonal().any() or (cells != cells.T).any():
        warn_of_shape("a matrix of three nodes", "three edges with weights")
    return True


def _pairs(pairs: list[tuple[int, int]]) -> NDArray:
    return np.array(pairs, np.int64).reshape(-1, 2).T


def _networkx(graph: Any, weight_attr: str | None) -> Foreign:
    place = {node: k for k, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    examples = {k: v for *_, own in edges for k, v in own.items()}
    key = weight_key(weight_attr, _numeric(examples), usual=False)
    weight = None if key is None else [own.get(key, 1) for *_, own in edges]
    index = _pairs([(place[u], place[v]) for u, v, _ in edges])
    return Foreign(index, as_numbers(weight), len(place), list(place))


def _igraph(graph: Any, weight_attr: str | None) -> Foreign:
    first = (
        graph.es[0].attributes()
        if graph.ecount()
        else dict.fromkeys(graph.es.attributes())
    )
    key = weight_key(weight_attr, _numeric(first), usual=False)
    weight = None if key is None else [1 if v is None else v for v in graph.es[key]]
    names = graph.vs["name"] if "name" in graph.vs.attributes() else None
    return Foreign(
        _pairs(graph.get_edgelist()), as_numbers(weight), graph.vcount(), names
    )


def _numeric(examples: dict[Any, Any]) -> dict[Any, bool]:
    return {
        k: isinstance(v, Real) and not isinstance(v, bool) for k, v in examples.items()
    }


def _mapping(data: Mapping[Any, Any], weight_attr: str | None) -> Foreign:
    """Columns by name, weights by pair, or each node's neighbours."""
    if all(isinstance(v, Real) for v in data.values()):
        return _records([(*_record_key(k), v) for k, v in data.items()], weight_attr)
    if len(data) < 64 and named_ends([k for k in data if isinstance(k, str)]):
        return table_edges([(k, objects(v)) for k, v in data.items()], weight_attr)
    rows: list[Any] = [(node, node) for node in data]  # loops keep the isolated ones
    for node, near in data.items():
        if isinstance(near, str) or not isinstance(near, Iterable):
            raise TypeError(
                f"Expected a list of neighbours for {node!r} (got {near!r})"
            )
        if isinstance(near, Mapping):
            rows += [(node, *pair) for pair in near.items()]
            continue
        near = sorted(near, key=repr) if isinstance(near, Set) else near
        rows += [(node, v) for v in near]
    return _records(rows, weight_attr)


def _record_key(key: Any) -> tuple[Any, ...]:
    if not (isinstance(key, tuple) and len(key) == 2):
        raise TypeError(f"Expected a pair of nodes for each weight (got {key!r})")
    return key


def _records(rows: list[Any], weight_attr: str | None) -> Foreign:
    if not rows:
        return Foreign(_pairs([]), None, None)
    return table_edges(row_columns(rows), weight_attr)


def _are_neighbours(rows: list[Any]) -> bool:
    """Whether row i lists j just when row j lists i, as METIS has them."""

    def lists(i: Any, j: int) -> bool:
        return (
            isinstance(i, Integral)
            and i != j
            and 0 <= int(i) < len(rows)
            and j in rows[int(i)]
        )

    return all(isinstance(row, list | np.ndarray) for row in rows) and all(
        lists(i, j) for j, row in enumerate(rows) for i in row
    )


def _rows(rows: list[Any], weight_attr: str | None) -> Foreign:
    if rows and (is_pyg(rows[0], "Data") or is_pyg(rows[0], "HeteroData")):
        raise TypeError(
            "Expected one graph (got a sequence that begins with one); join several "
            "with Batch.from_data_list"
        )
    try:
        array = np.asarray(rows)
    except ValueError:  # of different lengths
        array = objects(rows)
    numeric = array.dtype.kind in "biuf" and array.ndim == 2
    if len(rows) > 2 and _are_neighbours(rows):
        if not numeric or array.shape[1] not in (2, 3):
            return _mapping(dict(enumerate(rows)), weight_attr)
        warn_of_shape("edges", "lists of neighbours")
    triples = array.shape == (3, 3) and isinstance(rows[0], tuple)
    if not numeric or (triples and not looks_like_matrix(array)):
        return _records(rows, weight_attr)
    if array.shape == (2, 3) and array.dtype.kind != "f":
        warn_of_shape("the ends of three edges", "two edges with weights")
    if array.shape == (2, 2) and isinstance(rows[0], tuple):
        return _records(rows, weight_attr)
    return Foreign(*array_edges(array))
