"""The tree of 2-means splits, and the ways to read it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._base.checks import check_int
from .._base.labels import by_size, label_segments


class Level(NamedTuple):
    """Splits of `perm[start : start + size]` after its first `left` nodes."""

    start: Tensor
    size: Tensor
    left: Tensor
    distance: Tensor  # squared, between the centres; infinite if 2-means had no part
    planes: Tensor | None = None  # as in `Splits`


class Links(NamedTuple):
    """How the splits hang together. One entry per split, parents first."""

    middle: NDArray  # where in `perm` it cuts
    children: NDArray  # [S, 2] splits, -1 for a leaf
    bounds: NDArray  # [S, 3] its first leaf, its right side's first, and its end


class Tree:
    """The binary tree that hierarchical 2-means grew on the embedding.

    With :obj:`method="paper"` its leaves are the blocks. With the default they are
    where refinement starts: blocks merge and trim them, so no cut of the tree need
    equal :obj:`labels`. The first splits set apart the graphs of a batch, and a
    graph's isolated nodes, which share one leaf.
    """

    def __init__(self, perm: Tensor, levels: list[Level]) -> None:
        self._perm = perm  # nodes from left to right: a subtree is a contiguous run
        self._levels = levels

    @property
    def num_leaves(self) -> int:
        """The number of leaves."""
        return sum(len(level.start) for level in self._levels) + (len(self._perm) > 0)

    @property
    def depth(self) -> int:
        """The number of splits above the deepest leaf."""
        return int(self._depths.max(initial=-1)) + 1

    @property
    def leaf(self) -> Tensor:
        """Each node's leaf, numbered from left to right, as in :meth:`linkage`."""
        return self._labels(self._links.middle).long()

    def cut(self, *, depth: int | None = None, num_blocks: int | None = None) -> Tensor:
        """Labels the nodes by a cut of the tree, largest block first.

        Args:
            depth: Keeps this many levels of splits.
            num_blocks: Keeps the highest splits that give this many blocks.
        """
        if (depth is None) == (num_blocks is None):
            raise ValueError(
                "Expected exactly one of 'depth' and 'num_blocks' "
                f"(got depth={depth}, num_blocks={num_blocks})"
            )
        middle = self._links.middle
        if depth is not None:
            middle = middle[self._depths < check_int("depth", depth, 0)]
        else:
            count = check_int("num_blocks", num_blocks, 1, self.num_leaves)
            middle = middle[np.argsort(-self._heights, kind="stable")[: count - 1]]
        return by_size(self._labels(middle), len(middle) + 1)

    def linkage(self) -> NDArray:
        """The tree as a SciPy linkage matrix whose observations are the leaves.

        A split's height is the sum of squares that it and the splits below it
        explain in the embedding.
        """
        _, children, bounds = self._links
        order = np.argsort(-self._heights, kind="stable")[::-1]
        cluster = np.argsort(order) + self.num_leaves
        ids = np.where(children < 0, bounds[:, :2], cluster[children])
        return np.column_stack([ids, self._heights, bounds[:, 2] - bounds[:, 0]])[order]

    def __repr__(self) -> str:
        return f"Tree(num_leaves={self.num_leaves}, depth={self.depth})"

    def _labels(self, middle: NDArray) -> Tensor:
        return label_segments(
            self._perm, torch.from_numpy(middle).to(self._perm.device)
        )

    @cached_property
    def _fields(self) -> list[NDArray]:
        """Start, size, left and distance of all splits."""
        levels = self._levels or [Level(*[self._perm.new_zeros(0).long()] * 4)]
        return [
            torch.cat(v).cpu().numpy() for v in zip(*(level[:4] for level in levels))
        ]

    @cached_property
    def _links(self) -> Links:
        start, size, left, _ = self._fields
        cuts = np.column_stack([start, start + left, start + size])
        spans, sides = start << 32 | cuts[:, 2], cuts[:, :2] << 32 | cuts[:, 1:]
        order = spans.argsort()
        match = order[spans[order].searchsorted(sides).clip(max=len(spans) - 1)]
        bounds = np.sort(cuts[:, 1]).searchsorted(cuts, "right")
        bounds[:, 2] += cuts[:, 2] == len(self._perm)  # no cut ends the last leaf
        return Links(cuts[:, 1], np.where(spans[match] == sides, match, -1), bounds)

    @cached_property
    def _depths(self) -> NDArray:
        depth = np.zeros_like(self._links.middle)
        for k, pair in enumerate(self._links.children):
            depth[pair[pair >= 0]] = depth[k] + 1
        return depth

    @cached_property
    def _heights(self) -> NDArray:
        _, size, left, distance = self._fields
        gain = distance.astype(float) * left * (size - left) / size
        height = np.nan_to_num(gain, posinf=gain[np.isfinite(gain)].sum() + 1)
        for k, pair in reversed(list(enumerate(self._links.children))):
            height[k] += height[pair[pair >= 0]].sum()
        return height


def forced_splits(spans: list[tuple[int, int, int]], device: torch.device) -> Level:
    """Splits, as (start, size, left), that come before any by 2-means."""
    start, size, left = torch.tensor(spans, device=device).unbind(1)
    return Level(
        start, size, left, torch.full_like(start, torch.inf, dtype=torch.float32)
    )


def move_tree(tree: Tree, device: torch.device) -> Tree:
    return Tree(tree._perm.to(device), tree._levels)


def join_trees(trees: list[Tree]) -> Tree:
    """One tree for the graphs of a batch, which its first splits set apart."""
    trees = [tree for tree in trees if len(tree._perm)] or trees[:1]
    ptr = np.cumsum([0] + [len(tree._perm) for tree in trees]).tolist()
    spans, groups = [], [(0, len(trees))]
    for low, high in groups:  # grows as it is read
        if high - low > 1:
            half = (low + high) // 2
            spans.append((ptr[low], ptr[high] - ptr[low], ptr[half] - ptr[low]))
            groups += [(low, half), (half, high)]
    levels = [forced_splits(spans, trees[0]._perm.device)] if spans else []
    for tree, offset in zip(trees, ptr):
        levels += [v._replace(start=v.start + offset) for v in tree._levels]
    return Tree(
        torch.cat([tree._perm + offset for tree, offset in zip(trees, ptr)]), levels
    )
