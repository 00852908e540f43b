"""What users say of each node, beside the edges."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._base.kinds import is_a, is_pyg
from .._base.options import Options
from .hetero import node_values
from .values import Names, node_labels, per_node


def attribute(data: Any, option: str, name: str) -> Any:
    """The attribute of `data` that an option names."""
    if is_pyg(data, "HeteroData"):
        return node_values(data, option, name)
    if is_a(data, "networkx", "Graph"):
        if values := {v: own[name] for v, own in data.nodes.items() if name in own}:
            return values
    elif is_a(data, "igraph", "Graph") and name in data.vs.attributes():
        return data.vs[name]
    names = list(data.keys()) if is_pyg(data, "Data") else []
    if name not in names:
        raise ValueError(
            f"Expected '{option}' to name one of the attributes {sorted(names)} (got "
            f"{name!r})"
        )
    return data[name]


def read_initial(
    data: Any, initial: Any, num_nodes: int, names: Names = None
) -> Tensor | None:
    if initial is None:
        return None
    values = (
        attribute(data, "initial", initial) if isinstance(initial, str) else initial
    )
    labels = node_labels("initial", values, names, num_nodes, -1)
    if num_nodes and (low := int(labels.min())) < -1:
        raise ValueError(
            f"Expected 'initial' to hold labels of at least -1 (got {low})"
        )
    return labels


def read_fixed(data: Any, fixed: Any, initial: Tensor, names: Names) -> Tensor | None:
    if fixed is None:
        return None
    given = attribute(data, "fixed", fixed) if isinstance(fixed, str) else fixed
    given = per_node("fixed", given, names, len(initial), False)
    mask = given if isinstance(given, Tensor) else np.array(given)
    if mask.dtype not in (torch.bool, np.dtype(bool)):
        raise TypeError(f"Expected 'fixed' to be a boolean mask (got {mask.dtype})")
    if mask.shape != initial.shape:
        raise ValueError(
            f"Expected 'fixed' to have shape [{len(initial)}] (got {list(mask.shape)})"
        )
    mask = torch.as_tensor(mask, device=initial.device)
    if len(unknown := (mask & (initial < 0)).nonzero()):
        raise ValueError(
            "Expected every fixed node to have an id in 'initial' (got -1 for node "
            f"{int(unknown[0])})"
        )
    return mask


def read_features(
    data: Any, feature_attr: Any, num_nodes: int, names: Names = None
) -> Tensor | None:
    """A finite float matrix: dense, or sparse and coalesced."""
    if feature_attr is None:
        return None
    named = isinstance(feature_attr, str)
    name = feature_attr if named else "feature_attr"
    given = attribute(data, "feature_attr", name) if named else feature_attr
    x = _as_tensor(per_node(name, given, names, num_nodes), name)
    if x.dim() != 2 or x.shape[0] != num_nodes or not x.shape[1]:
        raise ValueError(
            f"Expected '{name}' to have shape [{num_nodes}, F] (got {list(x.shape)})"
        )
    if x.layout != torch.strided:
        x = x.to_sparse_coo()
    x = x if x.dtype in (torch.float32, torch.float64) else x.float()
    x = x.coalesce() if x.is_sparse else x
    values = x.values() if x.is_sparse else x
    if values.numel() and not torch.stack(values.aminmax()).isfinite().all():
        raise ValueError(f"Expected '{name}' to be finite (got NaN or infinity)")
    return x


def read_weights(
    data: Any, options: Options, num_nodes: int, names: Names = None
) -> Tensor | None:
    """As integers. Fractions are scaled up, which only `imbalance` can allow for."""
    given, name = options.node_weight_attr, "node_weight_attr"
    if given is None:
        return None
    given = attribute(data, name, given) if isinstance(given, str) else given
    weight = _as_tensor(per_node(name, given, names, num_nodes), name)
    if weight.shape != (num_nodes, 1) or weight.layout != torch.strided:
        raise ValueError(
            f"Expected '{name}' to have shape [{num_nodes}] (got {list(weight.shape)})"
        )
    weight = weight[:, 0].double()
    if not ((weight >= 0).all() and (total := float(weight.sum())) < math.inf):
        raise ValueError(f"Expected '{name}' to be finite and not negative")
    if total < 2**40 and weight.equal(weight.round()):
        return weight.long()
    capped = options.max_block_size or options.min_block_size
    if options.is_potts and not capped:
        return weight
    if capped:
        raise ValueError(
            f"Expected '{name}' to hold whole numbers with 'max_block_size' or "
            "'min_block_size'"
        )
    return (weight * 2.0 ** (39 - math.frexp(total)[1])).round_().long()


def _as_tensor(x: Any, name: str) -> Tensor:
    if isinstance(x, list | tuple) or hasattr(x, "to_numpy"):
        with suppress(TypeError, ValueError):
            x = np.array(x, np.float64)
    if any(is_a(x, "scipy.sparse", kind) for kind in ("sparray", "spmatrix")):
        coo = x.tocoo()
        x = torch.sparse_coo_tensor(
            torch.from_numpy(np.stack([coo.row, coo.col])),
            coo.data,
            coo.shape,
            check_invariants=True,
        )
    elif is_a(x, "torch_sparse", "SparseTensor"):
        x = x.to_torch_sparse_coo_tensor()
    elif isinstance(x, np.ndarray) and x.dtype.kind in "biuf":
        x = torch.tensor(x)
    if not isinstance(x, Tensor) or x.is_complex():
        raise TypeError(
            f"Expected '{name}' to be a real matrix (got {type(x).__name__})"
        )
    return (x[:, None] if x.dim() == 1 and not x.is_sparse else x).detach()


class Nodes(NamedTuple):
    """Checked, with a row for each node."""

    initial: Tensor | None = None
    features: Tensor | None = None
    weight: Tensor | None = None  # int64, but for the Potts model's fractional sizes
    fixed: Tensor | None = None  # bool

    def on(self, device: torch.device) -> "Nodes":
        """All but the features, which only one step reads."""
        rest = self._replace(features=None)
        return Nodes(*(None if v is None else v.to(device) for v in rest))

    def moved(self, place: Tensor | None) -> "Nodes":
        if place is None:
            return self
        return Nodes(
            *(None if v is None else v[place.argsort().to(v.device)] for v in self)
        )

    def between(self, start: int, stop: int) -> "Nodes":
        return Nodes(*(None if v is None else _rows(v, start, stop) for v in self))


def _rows(x: Tensor, start: int, stop: int) -> Tensor:
    if stop - start == len(x):
        return x
    return (
        x.narrow_copy(0, start, stop - start).coalesce()
        if x.is_sparse
        else x[start:stop]
    )


def read_nodes(
    data: Any, options: Options, num_nodes: int, names: Names = None
) -> Nodes:
    initial = read_initial(data, options.initial, num_nodes, names)
    return Nodes(
        initial,
        read_features(data, options.feature_attr, num_nodes, names),
        read_weights(data, options, num_nodes, names),
        None if initial is None else read_fixed(data, options.fixed, initial, names),
    )
