"""Values for each node, in whatever container, put in the graph's order."""

import re
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from torch import Tensor

from .._base.kinds import is_a
from .._base.labels import as_labels

Names = list[Any] | None
REQUIRED = object()


def per_node(
    name: str, values: Any, names: Names, n: int, missing: Any = REQUIRED
) -> Any:
    """A dict or a pandas object is matched by name. Others come back as they are."""
    nodes = names or range(n)
    if is_a(values, "pandas", "Series") or is_a(values, "pandas", "DataFrame"):
        plain = values.ndim == 2  # features, of which there are many
        rows = (
            values.to_numpy()
            if plain
            else values.to_numpy(object, na_value=None).tolist()
        )
        if not _goes_by_index(name, values.index, names, n):
            return rows
        values = dict(zip(values.index, rows))
    if not isinstance(values, Mapping):
        return values
    absent = [node for node in nodes if node not in values]
    if absent and (missing is REQUIRED or (values and len(absent) == n)):
        raise ValueError(
            f"Expected '{name}' to have a value for each node (got none for "
            f"{absent[0]!r} and {len(absent) - 1} more)"
        )
    return [values.get(node, missing) for node in nodes]


def _goes_by_index(name: str, index: Any, names: Names, n: int) -> bool:
    """A default index may say nothing, and a foreign one cannot be matched."""
    keys, nodes = index.tolist(), list(names or range(n))
    if keys == nodes:
        return False
    distinct, shared = len(set(keys)) == len(keys), set(keys) & set(nodes)
    if len(keys) != n:
        return distinct and bool(shared) and keys != list(range(len(keys)))
    if len(shared) == n and not is_a(index, "pandas", "RangeIndex"):
        return True
    if len(shared) == n or (names and keys != list(range(n))):
        warnings.warn(
            f"'{name}' is taken in its order, and not by its index. Pass a dict to "
            "match it by name, or an array to go by position",
            stacklevel=2,
        )
    return False


def numbered_classes(labels: Any) -> Any:
    """Class names as numbers, and missing values as -1. Digits keep their number."""
    if isinstance(labels, Tensor) or not hasattr(labels, "__len__"):
        return labels
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "biu":
        return labels
    if is_a(labels, "pandas", "Series"):
        labels = labels.to_numpy(object, na_value=None)
    array = np.array(labels, dtype=object)
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        return labels
    values = [-1 if v is None or v != v else v for v in array.ravel().tolist()]
    if all(map(_is_whole, values)):
        return np.array([int(v) for v in values], np.int64)
    if not any(isinstance(v, str | bytes) for v in values):
        return labels
    number: dict[Any, int] = {}
    return [-1 if v == -1 else number.setdefault(v, len(number)) for v in values]


def _is_whole(value: Any) -> bool:
    if isinstance(value, str):
        return re.fullmatch(r"0|[1-9][0-9]{0,17}", value) is not None
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and abs(value) < 2**63 and value == int(value)


def node_labels(
    name: str, values: Any, names: Names, n: int, missing: Any = REQUIRED
) -> Tensor:
    return as_labels(
        name, numbered_classes(per_node(name, values, names, n, missing)), n
    )
