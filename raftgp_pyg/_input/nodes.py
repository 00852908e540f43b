"""What users say of each node, beside the edges."""

from typing import Any

from torch import Tensor

from .._base.kinds import is_pyg
from .._base.labels import as_labels


def attribute(data: Any, option: str, name: str) -> Any:
    """The attribute of `data` that an option names."""
    names = list(data.keys()) if is_pyg(data, "Data") else []
    if name not in names:
        raise ValueError(
            f"Expected '{option}' to name one of the attributes {sorted(names)} (got "
            f"{name!r})"
        )
    return data[name]


def read_initial(data: Any, initial: Any, num_nodes: int) -> Tensor | None:
    if initial is None:
        return None
    values = (
        attribute(data, "initial", initial) if isinstance(initial, str) else initial
    )
    labels = as_labels("initial", values, num_nodes)
    if num_nodes and (low := int(labels.min())) < -1:
        raise ValueError(
            f"Expected 'initial' to hold labels of at least -1 (got {low})"
        )
    return labels
