"""A `HeteroData` as one graph, in which each relation has the same total weight."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from .._base.adjacency import room_for, to_fixed_point
from .._base.kinds import is_pyg
from .._base.options import Options
from .._base.ranges import owners, row_sums
from ..ops import get_ops
from .edges import Edges, by_sign
from .forms import read_adjacency

EdgeType = tuple[str, str, str]


def type_sizes(data: Any) -> dict[str, int]:
    """In the order of `to_homogeneous`."""
    sizes = {name: data[name].num_nodes for name in data.node_types}
    ends = {name for src, _, dst in data.edge_types for name in (src, dst)}
    for name in sorted(ends | set(sizes)):
        if sizes.get(name) is None:
            raise ValueError(
                f"Expected node type {name!r} to have 'num_nodes' or 'x' (got neither)"
            )
    return sizes


def node_values(data: Any, option: str, name: str) -> Tensor:
    """An attribute of every node type, in the order of `to_homogeneous`."""
    for kind in data.node_types:
        if name not in data[kind]:
            raise ValueError(
                f"Expected '{option}' to name an attribute of every node type (got "
                f"{name!r}, which {kind!r} lacks)"
            )
    return torch.cat([torch.as_tensor(data[kind][name]) for kind in data.node_types])


def _relations(edge_types: list[EdgeType]) -> list[list[EdgeType]]:
    """A relation goes with its mirror: the other way round, by its name or `rev_`."""
    groups = defaultdict(list)
    for src, name, dst in edge_types:
        groups[frozenset((src, dst)), name.removeprefix("rev_")].append(
            (src, name, dst)
        )
    return list(groups.values())


def count_relations(data: Any) -> int:
    return len(_relations(data.edge_types)) if is_pyg(data, "HeteroData") else 1


def _factors(groups: list[list[EdgeType]], given: Mapping[Any, float]) -> list[float]:
    known = [edge_type for group in groups for edge_type in group]
    for key in given:
        if not any(key in (edge_type, edge_type[1]) for edge_type in known):
            raise ValueError(
                f"Expected 'relation_weight' to have keys among {known} (got {key!r})"
            )
    factors = []
    for group in groups:
        values = {given[key] for v in group for key in (v, v[1]) if key in given}
        if len(values) > 1:
            raise ValueError(
                f"Expected one 'relation_weight' for {group} (got {values})"
            )
        factors.append(values.pop() if values else 1.0)
    return factors


def _read_store(
    data: Any, edge_type: EdgeType, sizes: dict[str, int], options: Options
) -> Edges:
    """With the ids of `to_homogeneous`."""
    store, (src, _, dst) = data[edge_type], edge_type
    if "edge_index" not in store:
        raise ValueError(
            f"Expected {edge_type} to have an 'edge_index' (got {list(store)})"
        )
    index, weight_attr = store.edge_index, options.weight_attr
    index = index.as_tensor() if hasattr(index, "as_tensor") else index
    weight = None if weight_attr is None else store.get(weight_attr)
    edges = read_adjacency(
        index, weight, max(sizes[src], sizes[dst]), True, weight_attr, options.is_potts
    )
    if (edges.row >= sizes[src]).any() or (edges.col >= sizes[dst]).any():
        raise ValueError(
            f"Expected {edge_type} to lead from {sizes[src]} to {sizes[dst]} nodes "
            "(got a higher id)"
        )
    first = [sum(list(sizes.values())[: list(sizes).index(v)]) for v in (src, dst)]
    return Edges(
        edges.row.long() + first[0],
        edges.col.long() + first[1],
        edges.double().weight,
        sum(sizes.values()),
    )


def _merged(stores: list[Edges]) -> Edges:
    """One relation's edges."""
    stores = [v for v in stores if v.weight is not None] or stores
    row, col = torch.cat([v.row for v in stores]), torch.cat([v.col for v in stores])
    weights = [v.weight for v in stores if v.weight is not None]
    given = torch.cat(weights) if weights else None
    if len(stores) > 1 and given is not None:  # a mirror is the other direction
        half = len(stores[0].row)
        same_way = row[:half].equal(row[half:]) and col[:half].equal(col[half:])
        row, col, given = (v[:half] if same_way else v for v in (row, col, given))
    return Edges(row, col, given, stores[0].num_nodes)


def _as_given(edges: Edges) -> list[tuple[Tensor, Tensor, Tensor]]:
    """For the Potts model, to which the weights' unit and sign matter."""
    parts = []
    for sign, part in zip((1, -1), by_sign(edges)):
        if part is not None:
            rowptr, col, weight = get_ops("auto", part.row.device).coalesce(*part)
            weight = torch.ones_like(col) if weight is None else weight
            parts.append((owners(rowptr, len(col)), col.long(), sign * weight.double()))
    return parts


def _as_shares(edges: Edges, batch: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """Entries whose weights add up to 1 in each graph."""
    batch = edges.row.new_zeros(edges.num_nodes) if batch is None else batch
    rowptr, col, weight = get_ops("auto", edges.row.device).coalesce(*edges)
    row = owners(rowptr, len(col))
    weight = (
        torch.ones_like(row)
        if weight is None
        else to_fixed_point(weight.double() / weight.max(), room_for(len(col)))
    )
    total = batch.new_zeros(len(batch)).index_add_(0, batch, row_sums(rowptr, weight))
    return row, col.long(), weight / total[batch[row]].double()


def read_hetero(data: Any, options: Options, batch: Tensor | None) -> Edges:
    """`batch` holds each node's graph, in the order of `to_homogeneous`."""
    sizes, name = type_sizes(data), options.weight_attr
    if name not in (None, "edge_weight") and not any(
        name in v for v in data.edge_stores
    ):
        raise ValueError(
            f"Expected 'weight_attr' to name an attribute of a relation (got {name!r})"
        )
    n, groups, parts = sum(sizes.values()), _relations(data.edge_types), []
    for group, factor in zip(groups, _factors(groups, options.relation_weight or {})):
        stores = [_read_store(data, edge_type, sizes, options) for edge_type in group]
        if factor and (stores := [v for v in stores if (v.row != v.col).any()]):
            edges = _merged(stores)
            own = _as_given(edges) if options.is_potts else [_as_shares(edges, batch)]
            parts += [(row, col, weight * factor) for row, col, weight in own]
    if not parts:
        return read_adjacency(
            torch.empty(2, 0, dtype=torch.long, device="cpu"), None, n
        )
    row, col, weight = map(torch.cat, zip(*parts))
    return Edges(row, col, weight, n)
