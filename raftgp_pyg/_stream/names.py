"""Named nodes, which keep their place from one update to the next."""

from numbers import Integral
from typing import Any

import numpy as np
import torch

from .._input.edges import Edges

Places = dict[Any, int]


def _plain(name: Any) -> Any:
    """NumPy's scalars would keep a state from opening with `weights_only`."""
    if isinstance(name, tuple):
        return tuple(map(_plain, name))
    return name.item() if isinstance(name, np.generic) else name


def place_nodes(
    edges: Edges,
    names: list[Any] | None,
    places: Places | None,
    known: int,
    table: bool,
) -> tuple[Edges, Places | None]:
    """The edges among the stream's nodes, and all names. `places` is left as it is.

    Ids without names are places, but a `table` of integers continues integer names.
    """
    if names is None and places is None:
        return edges, None
    if places is None:
        if known and not all(isinstance(v, Integral) for v in names or ()):
            raise ValueError(
                "Expected ids, since the stream's nodes have no names to match "
                f"(got {(names or [])[:3]})"
            )
        places = {k: k for k in range(known)}
    places, ends = dict(places), torch.stack([edges.row, edges.col]).long()
    if names is None and table and all(isinstance(v, int) for v in places):
        ids, ends = ends.unique(return_inverse=True)
        names = ids.tolist()
    if names is None:
        return edges, padded(places, edges.num_nodes)
    at = [places.setdefault(_plain(name), len(places)) for name in names]
    if len(set(at)) < len(at):
        raise ValueError("Expected the nodes of an update to have distinct names")
    row, col = ends.new_tensor(at)[ends]
    return Edges(row, col, edges.weight, len(places)), places


def padded(places: Places, num_nodes: int) -> Places:
    """Further nodes are called by their ids."""
    for k in range(len(places), num_nodes):
        if places.setdefault(k, k) != k:
            raise ValueError(
                f"Expected names for the new nodes, since the id {k} is another's name"
            )
    return places
