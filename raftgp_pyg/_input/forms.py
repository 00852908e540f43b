"""From what users pass to a checked edge list."""

import math
import sys
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._base.adjacency import MAX_NODES
from .._base.checks import check_int, check_integers
from .._base.kinds import is_a, is_pyg
from .arrays import TWO_BY_TWO, as_numbers
from .edges import Edges
from .foreign import foreign_edges


def read_edges(
    data: Any,
    weight_attr: str | None = "edge_weight",
    edge_weight: Any = None,
    num_nodes: int | None = None,
) -> Edges:
    """Accepts every input that :func:`raftgp_partition` does."""
    return read_named(data, weight_attr, edge_weight, num_nodes)[0]


def read_named(
    data: Any,
    weight_attr: str | None = "edge_weight",
    edge_weight: Any = None,
    num_nodes: int | None = None,
    signed: bool = False,
) -> tuple[Edges, list[Any] | None]:
    """With the nodes' names, if they have any."""
    if isinstance(data, Edges):
        return data, None
    if is_pyg(data, "Data"):
        if edge_weight is not None or num_nodes is not None:
            raise ValueError(
                "Expected 'edge_weight' and 'num_nodes' as attributes of a Data (got "
                "arguments)"
            )
        edges, ids = (
            _read_data(data, weight_attr, signed),
            getattr(data, "node_id", None),
        )
        ids = ids.tolist() if isinstance(ids, Tensor) and ids.dim() == 1 else ids
        return edges, list(ids) if isinstance(ids, list) and len(
            ids
        ) == edges.num_nodes else None
    if is_pyg(data, "HeteroData"):
        raise TypeError(
            "Expected a homogeneous graph here (got 'HeteroData'); "
            "convert it with 'data.to_homogeneous()'"
        )
    names, chosen = None, weight_attr if edge_weight is None else None
    if (arrays := foreign_edges(data, chosen)) is not None:
        index, values, n, names = arrays
        data = torch.from_numpy(index)
        edge_weight = values if edge_weight is None else edge_weight
        num_nodes = (
            n if num_nodes is None else check_int("num_nodes", num_nodes, n or 0)
        )
    used = weight_attr is not None
    if isinstance(edge_weight, Mapping):
        edge_weight = _by_pair(
            edge_weight, read_adjacency(data, None, num_nodes, False), names
        )
    edges = read_adjacency(
        data, edge_weight if used else None, num_nodes, used, None, signed
    )
    return edges, names if names and len(names) == edges.num_nodes else None


def _by_pair(
    weights: Mapping[Any, Any], edges: Edges, names: list[Any] | None
) -> list[Any]:
    name = names or range(edges.num_nodes)
    pairs = ((name[i], name[j]) for i, j in zip(edges.row.tolist(), edges.col.tolist()))
    try:
        return [weights[u, v] if (u, v) in weights else weights[v, u] for u, v in pairs]
    except KeyError as error:
        raise ValueError(
            f"Expected 'edge_weight' for every edge (got none for {error})"
        ) from None


def warn_of_weights(values: dict[str, Any], weight_attr: str | None) -> None:
    """One number an edge, under another name, is likely meant to count."""
    if weight_attr != "edge_weight" or weight_attr in values:
        return
    for name in "weight", "edge_attr", "weights", "value", "w", "count":
        if name not in values:
            continue
        value, index = values[name], values.get("edge_index")
        if not (
            isinstance(value, Tensor) and isinstance(index, Tensor) and len(value.shape)
        ):
            continue
        if value.shape[1:] in ((), (1,)) and value.shape[:1] == index.shape[1:] != (0,):
            return warnings.warn(
                f"'{name}' has one number for each edge, and is not used. Pass "
                f"weight_attr='{name}' if those are weights, or else weight_attr=None",
                stacklevel=2,
            )


def stated_size(data: Any, values: dict[str, Any]) -> int | None:
    """Without a stated size, PyG would guess one from unchecked edges."""
    if "num_nodes" in values:
        return values["num_nodes"]
    x = values.get("x")
    if (
        type(x) is Tensor
        and x.dim()
        and not x.is_sparse
        and type(data).__name__ in ("Data", "DataBatch")
    ):
        return x.shape[0]  # what PyG answers, in a tenth of its time
    keys = sys.modules["torch_geometric.data.storage"].N_KEYS
    return (
        data.num_nodes if any(key in keys or "node" in key for key in values) else None
    )


def _read_data(data: Any, weight_attr: str | None, signed: bool) -> Edges:
    values = data.to_dict()  # far quicker to ask than `data`
    weight = values.get(weight_attr)
    if weight is None and weight_attr not in (None, "edge_weight"):
        raise ValueError(
            f"Expected 'weight_attr' to be one of {list(values)} (got {weight_attr!r})"
        )
    adj = values.get("edge_index", values.get("adj_t", values.get("adj")))
    if adj is None and "face" in values:
        raise ValueError(
            "Expected a graph with edges (got a mesh with 'face'); apply "
            "torch_geometric.transforms.FaceToEdge first"
        )
    warn_of_weights(values, weight_attr)
    if adj is None:
        device = next(
            (v.device for v in values.values() if isinstance(v, Tensor)), "cpu"
        )
        adj = torch.empty(2, 0, dtype=torch.long, device=device)
    n = stated_size(data, values)
    return read_adjacency(adj, weight, n, weight_attr is not None, weight_attr, signed)


def read_adjacency(
    adj: Any,
    weight: Any = None,
    num_nodes: int | None = None,
    use_values: bool = True,
    weight_name: str | None = None,
    signed: bool = False,
) -> Edges:
    """Reads an `edge_index` or a sparse matrix, whose values serve as weights."""
    if is_a(adj, "torch_geometric", "EdgeIndex"):
        sizes = [size for size in adj.sparse_size() if size is not None]
        num_nodes = max(sizes, default=None) if num_nodes is None else num_nodes
        adj = adj.as_tensor()
    if (
        isinstance(adj, Tensor)
        and adj.shape == (2, 2)
        and adj.is_floating_point()
        and adj.layout == torch.strided
    ):
        raise TypeError(TWO_BY_TWO)
    if not isinstance(adj, Tensor) or adj.layout != torch.strided or _is_square(adj):
        adj, values, size = _read_matrix(adj)
        num_nodes = size if num_nodes is None else num_nodes
        weight = values if weight is None and use_values else weight
    index, n = _check_index(adj, num_nodes)
    row, col = index.unbind()
    edges = Edges(row, col, None, n)
    if weight is None:
        return edges
    return _add_weights(edges, weight, weight_name or "edge_weight", signed)


def _is_square(dense: Tensor) -> bool:
    return dense.dim() == 2 and dense.shape[0] == dense.shape[1] != 2


def _read_matrix(adj: Any) -> tuple[Tensor, Tensor | None, int]:
    if any(is_a(adj, "scipy.sparse", name) for name in ("sparray", "spmatrix")):
        shape = adj.shape
    elif isinstance(adj, Tensor) or is_a(adj, "torch_sparse", "SparseTensor"):
        shape = adj.shape if isinstance(adj, Tensor) else adj.sizes()
    else:
        raise TypeError(
            "Expected 'data' to be a Data, an array of edges, a matrix, a DataFrame, "
            "or a "
            f"NetworkX or igraph graph (got '{type(adj).__name__}')"
            + "; for a file, see raftgp_pyg.io.read_graph"
            * isinstance(adj, str | PathLike)
        )
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"Expected a square adjacency matrix (got shape {list(shape)})"
        )
    if isinstance(adj, Tensor):  # not coalesced: that would hide a negative entry
        coo = adj.detach().to_sparse_coo()
        return coo._indices(), coo._values(), shape[0]
    if is_a(adj, "torch_sparse", "SparseTensor"):
        row, col, values = adj.coo()
        return torch.stack([row, col]), values, shape[0]
    coo = adj.tocoo()
    index = torch.from_numpy(np.stack([coo.row, coo.col]))
    return index, torch.from_numpy(coo.data.copy()), shape[0]


def _check_index(index: Tensor, num_nodes: int | None) -> tuple[Tensor, int]:
    if index.dim() != 2 or index.shape[0] != 2:
        raise ValueError(
            f"Expected 'edge_index' to have shape [2, E] (got {list(index.shape)})"
        )
    check_integers("edge_index", index)
    if index.dtype not in (torch.int32, torch.int64):
        index = index.long()
    low, high = torch.stack(index.aminmax()).tolist() if index.numel() else (0, -1)
    if low < 0:
        raise ValueError(f"Expected 'edge_index' to hold no negative id (got {low})")
    n = high + 1 if num_nodes is None else num_nodes
    n = check_int("num_nodes", n.item() if isinstance(n, Tensor) else n, 0, MAX_NODES)
    if high >= n:
        raise ValueError(
            f"Expected 'edge_index' to hold ids below num_nodes={n} (got {high})"
        )
    return index, n


def _add_weights(edges: Edges, weight: Any, name: str, signed: bool) -> Edges:
    if isinstance(weight, list | tuple) or hasattr(weight, "to_numpy"):
        weight = as_numbers(weight)
    if isinstance(weight, np.ndarray) and weight.dtype.kind in "biuf":
        weight = torch.from_numpy(np.require(weight, np.float64, ["C", "W"]))
    if not isinstance(weight, Tensor) or weight.is_complex():
        got = weight.dtype if isinstance(weight, Tensor) else type(weight).__name__
        raise TypeError(f"Expected '{name}' to be a real tensor (got {got})")
    size = edges.row.shape[0]
    if weight.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"Expected '{name}' to have shape [{size}] (got {list(weight.shape)})"
        )
    if size == 0:
        return edges
    device = edges.row.device if edges.row.is_cuda else "cpu"  # mps has no float64
    weight = weight.detach().reshape(size).to(device)
    weight = weight if weight.dtype == torch.float32 else weight.double()
    low, high = torch.stack(weight.aminmax()).tolist()
    for value in low, high:
        if not math.isfinite(value) or (value < 0 and not signed):
            hint = "; negative weights need objective='cpm'" * math.isfinite(value)
            raise ValueError(
                f"Expected '{name}' to be finite and not negative (got {value}){hint}"
            )
    edges = edges._replace(weight=weight.contiguous())
    return edges.select(weight != 0) if low <= 0 else edges
