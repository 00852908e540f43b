"""Edges from NumPy arrays."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

TWO_BY_TWO = (
    "A 2 x 2 array could be two edges or an adjacency matrix; pass an int64 tensor of "
    "shape [2, E] for edges, or a sparse matrix"
)
Arrays = tuple[NDArray, NDArray | None, int | None]  # ends [2, E], weights, nodes


def warn_of_shape(taken: str, other: str) -> None:
    warnings.warn(
        f"This is read as {taken}, but could be {other}. To leave no doubt, pass a "
        "tensor of shape [2, E] with 'edge_weight', a sparse matrix, or a dict of "
        "each node's neighbours",
        stacklevel=2,
    )


def looks_like_matrix(square: NDArray) -> bool:
    return bool(not square.diagonal().any() or (square == square.T).all())


def as_numbers(values: Any) -> NDArray | None:
    try:
        return None if values is None else np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"Expected the weights to be numbers ({error})") from None


def whole(ids: NDArray) -> NDArray:
    exact = (
        ids.dtype.kind == "f" and ((np.abs(ids) < 2**53) & (ids == ids.round())).all()
    )
    if ids.dtype.kind not in "iu" and not exact:
        raise TypeError(f"Expected node ids to be whole numbers (got {ids.dtype})")
    return ids.astype(np.int64)


def dense_edges(matrix: NDArray, weighted: bool = True) -> Arrays:
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"Expected a matrix of real numbers (got {matrix.dtype})")
    index = np.stack(matrix.nonzero())
    return index, as_numbers(matrix[tuple(index)]) if weighted else None, len(matrix)


def array_edges(array: NDArray, ends_first: bool = False) -> Arrays:
    """A square matrix, or edges of shape [2, E], [E, 2] or with weights [E, 3]."""
    rows, cols = array.shape if array.ndim == 2 else (-1, -2)
    if rows == 2 and (ends_first or cols > 3 or cols < 2):
        return whole(array), None, None
    if rows == cols == 2:
        raise ValueError(TWO_BY_TWO)
    if rows == cols:
        if rows == 3 and not looks_like_matrix(array):
            warn_of_shape("a matrix of three nodes", "three edges with weights")
        return dense_edges(array)
    if rows == 2 and array.dtype.kind != "f":  # three edges, as PyG would have them
        return whole(array), None, None
    if cols in (2, 3):
        return (
            whole(array[:, :2].T),
            as_numbers(array[:, 2]) if cols == 3 else None,
            None,
        )
    raise ValueError(
        "Expected an array of shape [2, E], [E, 2], [E, 3] or [N, N] "
        f"(got {list(array.shape)})"
    )
