"""A stream's tree: the last rebuild's splits, over the nodes of today."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from .._algorithms.tree.tree import Level, Tree
from .._base.ranges import to_ptr


class Routes(NamedTuple):
    """One entry per split, parents first. Leaves count from left to right."""

    planes: Tensor  # [S, d + 1]
    distance: Tensor  # [S]
    children: Tensor  # [S, 2]; a split, or -1 for a leaf
    bounds: Tensor  # [S, 3]; its first leaf, its right side's first, and its end

    @classmethod
    def of(cls, tree: Tree, width: int) -> "Routes":
        device, links = tree._perm.device, tree._links
        zeros = torch.zeros(1, width + 1, dtype=torch.float32, device=device)
        # A split without a plane holds the isolated nodes on its right.
        planes = [
            zeros[: len(v.start)] if v.planes is None else v.planes
            for v in tree._levels
        ]
        return cls(
            torch.cat([zeros[:0], *planes]),
            torch.cat([zeros[0, :0], *(level.distance for level in tree._levels)]),
            torch.from_numpy(links.children).to(device),
            torch.from_numpy(links.bounds).to(device),
        )


class RoutedTree(Tree):
    """The last rebuild's splits with today's nodes. It is sorted only when read."""

    def __init__(self, routes: Routes, leaf: Tensor) -> None:
        self._routes, self._leaf = routes, leaf

    def _to(self, device: torch.device | str) -> Tree:
        return RoutedTree(
            Routes(*(v.to(device) for v in self._routes)), self._leaf.to(device)
        )

    @cached_property
    def _perm(self) -> Tensor:  # type: ignore[override]
        return self._leaf.argsort(stable=True).int()

    @cached_property
    def _levels(self) -> list[Level]:  # type: ignore[override]
        ptr = to_ptr(self._leaf.bincount(minlength=len(self._routes.planes) + 1))
        start, middle, end = ptr[self._routes.bounds].unbind(1)
        kept = (start < middle) & (middle < end)
        fields = start, end - start, middle - start, self._routes.distance
        return [Level(*(v[kept] for v in fields))]
