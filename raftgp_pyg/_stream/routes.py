"""The tree's planes, which send a changed node to a leaf again."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from .._graph import to_ptr
from .._tree import Level, Tree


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
        planes = [zeros if v.planes is None else v.planes for v in tree._levels]
        return cls(
            torch.cat([zeros[:0], *planes]),
            torch.cat([zeros[0, :0], *(level.distance for level in tree._levels)]),
            torch.from_numpy(links.children).to(device),
            torch.from_numpy(links.bounds).to(device),
        )

    def descend(self, x: Tensor) -> Tensor:
        """The leaf of each row."""
        if len(self.planes) == 0:
            return x.new_zeros(len(x), dtype=torch.int32)
        chunks = x.split(2**21 // len(self.planes) + 1)
        return torch.cat([self._descend(rows) for rows in chunks]).int()

    def _descend(self, x: Tensor) -> Tensor:
        # One product with all planes is faster than picking each row's planes.
        height = torch.addmm(-self.planes[:, -1], x, self.planes[:, :-1].t())
        step = self.children.where(self.children >= 0, -1 - self.bounds[:, :2]).view(-1)
        at = x.new_zeros(len(x), 1, dtype=torch.long)  # a split, or -1 - leaf
        while (walking := at >= 0).any():  # children follow parents, so this ends
            split = at.clamp(min=0)
            at = step.take(2 * split + (height.gather(1, split) > 0)).where(walking, at)
        return -1 - at.view(-1)


class RoutedTree(Tree):
    """The last rebuild's splits with today's nodes. It is sorted only when read."""

    def __init__(self, routes: Routes, leaf: Tensor) -> None:
        self._routes, self._leaf = routes, leaf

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
