"""A row of facts for each block."""

from typing import Any

import torch
from torch import Tensor

from .._algorithms.scores.evidence import owners_of
from .._base.adjacency import room_for
from .._base.checks import check_int
from .._base.options import Options
from ..ops.graph import Graph
from ._given import Labelled, options_of, read


def summary(
    data: Any, labels: Any, *, members: int = 3, **options: Any
) -> dict[str, Any]:
    """A row for each block, as a dict of columns that pandas takes.

    Args:
        data: The graph.
        labels: A result, or a label for each node.
        members: How many of each block's best-connected members to list.
        **options: :obj:`weight_attr`, :obj:`relation_weight`, :obj:`device` or
            :obj:`backend`. By default the first two are the result's.

    Returns:
        :obj:`block`, its label; :obj:`size`; :obj:`inner_weight` and :obj:`cut`, the
        weight of the edges inside it and leaving it; :obj:`conductance`, the cut over
        the lesser of its volume and the rest; :obj:`modularity`, its share of the
        whole; :obj:`members`, by their weight inside, as names if there are any; and
        :obj:`nearest`, the block that it has most weight to, or -1.
    """
    settings = Options.parse(
        options_of(labels, options, "weight_attr", "relation_weight", "objective")
    )
    graph, own, ids, unit, _, _ = given = read(data, labels, settings)
    room, exact = room_for(graph.num_entries), graph.exact_weight
    if exact is None:
        exact = graph.ops.new_rows(graph.col, graph.num_entries, torch.float32).fill_(1)
    largest = 1.0 if graph.exact_weight is None else unit
    inside, degree = graph.ops.exact_sums(graph, exact, largest, room, own)
    inner, volume = (graph.ops.block_sum(v, own, len(ids)) for v in (inside, degree))
    owner = owners_of(graph, own, len(ids))
    total = graph.ops.block_sum(volume, owner.int(), graph.num_graphs)[owner]
    cut, scale, whole = (
        (volume - inner).double(),
        unit / 2**room,
        total.clamp(min=1).double(),
    )
    columns = {
        "block": ids,
        "size": own.bincount(minlength=len(ids)),
        "inner_weight": inner.double() * (scale / 2),
        "cut": cut * scale,
        "conductance": cut / volume.minimum(total - volume).clamp(min=1),
        "modularity": (inner / whole - (volume / whole) ** 2) / graph.num_graphs,
        "nearest": _nearest(graph.contract(own, len(ids)), ids),
    }
    best = _members(given, inside, check_int("members", members, 0))
    return {name: v.cpu().numpy() for name, v in columns.items()} | {"members": best}


def _best_in(
    values: Tensor, group: Tensor, ids: Tensor, count: int, none: int
) -> Tensor:
    """In each group, the lowest id whose value is highest and not negative."""
    most = values.new_zeros(count).scatter_reduce_(0, group, values, "amax")
    (wins,) = (values == most[group]).nonzero(as_tuple=True)
    return group.new_full((count,), none).scatter_reduce_(
        0, group[wins], ids[wins], "amin"
    )


def _nearest(blocks: Graph, ids: Tensor) -> Tensor:
    assert blocks.weight is not None
    best = _best_in(
        blocks.weight, blocks.row().long(), blocks.col.long(), len(ids), len(ids)
    )
    return torch.cat([ids, ids.new_full((1,), -1)])[best]


def _members(given: Labelled, inside: Tensor, count: int) -> list[list[Any]]:
    n, group, place = len(inside), given.labels.long(), given.layout.place
    nodes, rounds = (
        torch.arange(n, device=inside.device),
        [group.new_empty(0, len(given.ids))],
    )
    left = torch.cat([inside, inside.new_zeros(1)])
    for _ in range(min(count, n)):
        rounds.append(_best_in(left[:n], group, nodes, len(given.ids), n)[None])
        left[rounds[-1][0]] = -1
    names = given.layout.names or (
        range(n) if place is None else place.argsort().tolist()
    )
    return [[names[i] for i in row if i < n] for row in torch.cat(rounds).t().tolist()]
