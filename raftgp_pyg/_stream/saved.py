"""A stream's state as plain values and tensors, and back."""

from typing import Any

import torch
from torch import Tensor

from .._base.options import Options
from .._base.ranges import owners
from .._input.forms import read_adjacency
from ..ops import Ops
from ..ops.graph import make_graph
from .edges import StreamGraph
from .layers import Layers, stage_widths
from .routes import Routes
from .rows import Rows
from .state import State

# Format 1 also held layers and a tree for the default method. They are passed over.
FORMAT_VERSION = 3
_TENSORS = ("pending", "labels", "ids", "churn")
_NUMBERS = {
    "next_id": int,
    "inner": int,
    "step": int,
    "changed": int,
    "built_entries": int,
    "built_unit": float,
}


def _copied(value: Any, device: torch.device | str) -> Any:
    if isinstance(value, list):
        return [_copied(item, device) for item in value]
    if isinstance(value, Tensor):
        return value.detach().to(
            device, copy=True, memory_format=torch.contiguous_format
        )
    return value


def to_dict(state: State) -> dict[str, Any]:
    graph, forward, backward = state.edges
    values: dict[str, Any] = {
        "rowptr": graph.rowptr,
        "col": graph.col,
        "forward": forward,
        "backward": backward,
    }
    if state.rows is not None:
        layers, routes, leaf = state.rows
        values |= layers._asdict() | routes._asdict() | {"leaf": leaf}
    values |= {name: getattr(state, name) for name in (*_TENSORS, *_NUMBERS)}
    values["trusted"] = state.separated  # its name in the format
    return {name: _copied(value, "cpu") for name, value in values.items()}


def _check(
    name: str,
    value: Any,
    dtype: torch.dtype,
    shape: tuple[int, ...],
    bounds: tuple[float, float] | None = None,
) -> None:
    """Kernels trust these tensors, so a damaged one must not get through."""
    if not isinstance(value, Tensor) or value.dtype != dtype or value.shape != shape:
        raise ValueError(f"'{name}' is not {dtype} of shape {list(shape)}")
    if (
        bounds
        and value.numel()
        and not bounds[0] <= value.min() <= value.max() <= bounds[1]
    ):
        raise ValueError(f"'{name}' is not within {bounds}")


def _edges(saved: dict[str, Any], ops: Ops) -> StreamGraph:
    rowptr, col, forward, backward = (
        saved[k] for k in ("rowptr", "col", "forward", "backward")
    )
    _check("rowptr", rowptr.diff(), torch.int64, (len(rowptr) - 1,), (0, len(col)))
    _check("rowptr", rowptr.diff().sum(), torch.int64, (), (len(col), len(col)))
    index = torch.stack([owners(rowptr, len(col)).int(), col])
    edges = read_adjacency(index, None, len(rowptr) - 1)
    rowptr, sorted_col, _ = ops.coalesce(*edges)
    if not torch.equal(sorted_col, col):
        raise ValueError("'col' is not sorted and symmetric")
    if forward is None:
        return StreamGraph(make_graph(ops, rowptr, sorted_col, None))
    for name in "forward", "backward":
        _check(name, saved[name], torch.float64, (len(col),), (0, 1e300))
    return StreamGraph(
        make_graph(ops, rowptr, sorted_col, forward.maximum(backward)),
        forward,
        backward,
    )


def _rows(saved: dict[str, Any], n: int) -> Rows:
    layers = Layers(*(saved[name] for name in Layers._fields))
    _check("drift", layers.drift, torch.float32, (len(layers.rows), n))
    for rows in layers.rows:
        _check("rows", rows, torch.float32, (n, rows.shape[1]))
    routes = _routes(saved, layers.rows[-1].shape[1])
    _check("leaf", saved["leaf"], torch.int32, (n,), (0, len(routes.planes)))
    return Rows(layers, routes, saved["leaf"])


def _routes(saved: dict[str, Any], width: int) -> Routes:
    routes = Routes(*(saved[name] for name in Routes._fields))
    splits, children = len(routes.planes), routes.children
    _check("planes", routes.planes, torch.float32, (splits, width + 1))
    _check("distance", routes.distance, torch.float32, (splits,))
    _check("bounds", routes.bounds, torch.int64, (splits, 3), (0, splits + 1))
    _check("children", children, torch.int64, (splits, 2), (-1, splits - 1))
    own = torch.arange(splits, device=children.device)[:, None]
    if ((children >= 0) & (children <= own)).any():
        raise ValueError("'children' is not a tree")
    return routes


def from_dict(
    saved: dict[str, Any], ops: Ops, device: torch.device, options: Options
) -> State:
    saved = {name: _copied(value, device) for name, value in saved.items()}
    edges = _edges(saved, ops)
    n, blocks = edges.graph.num_nodes, len(saved["ids"])
    rows = _rows(saved, n) if options.method == "paper" else None
    if rows and [v.shape[1] for v in rows.layers.rows] != stage_widths(options, n):
        raise ValueError("'rows' do not have the widths of the options")
    _check("pending", saved["pending"], torch.float32, (n,))
    _check("labels", saved["labels"], torch.int32, (n,), (0, blocks - 1))
    for name in "ids", "churn":
        _check(name, saved[name], torch.int64, (min(blocks, n),))
    numbers: dict[str, Any] = {
        name: kind(saved[name]) for name, kind in _NUMBERS.items()
    }
    numbers["separated"] = bool(saved["trusted"])
    return State(edges, rows, **{name: saved[name] for name in _TENSORS}, **numbers)
