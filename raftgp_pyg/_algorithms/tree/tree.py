"""The tree of 2-means splits, and the ways to read it."""

import copy
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._base.checks import check_int
from ..._base.labels import by_size, label_segments, rank_within, size_ranks
from ..._base.ranges import owners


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
    """A binary tree over the nodes, whose cuts are nested partitions.

    With :obj:`method="paper"` it is the tree that 2-means grew, and its leaves are the
    blocks, but that a graph's isolated nodes share one. With the default, the blocks
    merge upward and split downward, as far as single nodes. The first splits set apart
    the graphs of a batch.
    """

    _graphs: Tensor | None = None  # of a batch, where their nodes begin in `_perm`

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
        return self._labels(self._fields[0] + self._fields[2]).long()

    def cut(
        self,
        *,
        depth: int | None = None,
        num_blocks: int | None = None,
        max_block_size: int | None = None,
        per_graph: bool = False,
    ) -> Tensor:
        """Labels the nodes by a cut of the tree, largest block first.

        Args:
            depth: Keeps this many levels of splits.
            num_blocks: Keeps the highest splits that give this many blocks.
            max_block_size: Keeps the splits of more nodes than this. With the default
                method, it cuts the larger blocks into connected parts.
            per_graph: Counts :obj:`num_blocks` in each graph of a batch, and numbers
                the blocks graph after graph. A graph with fewer leaves gets those.
        """
        given = {
            "depth": depth,
            "num_blocks": num_blocks,
            "max_block_size": max_block_size,
        }
        if sum(value is not None for value in given.values()) != 1:
            raise ValueError(
                "Expected exactly one of 'depth', 'num_blocks' and 'max_block_size' "
                f"(got {given})"
            )
        if per_graph:
            if num_blocks is None:
                raise ValueError("Expected 'num_blocks' with 'per_graph' (got none)")
            return self._cut_each(check_int("num_blocks", num_blocks, 1))
        start, _, left, _ = self._fields
        if depth is not None:
            kept = self._depths < check_int("depth", depth, 0)
        elif num_blocks is not None:
            kept = self._order[
                : check_int("num_blocks", num_blocks, 1, self.num_leaves) - 1
            ]
        else:
            largest = int(
                self.leaf.bincount(minlength=1).max()
            )  # no cut goes below a leaf
            cap = check_int("max_block_size", max_block_size, max(largest, 1))
            return self._cut_by_size(cap)
        return self._partition((start + left)[kept])

    def _cut_each(self, count: int) -> Tensor:
        start, size, left, _ = (v[self._order] for v in self._fields)
        n, device = len(self._perm), self._perm.device
        ptr = np.array([0, n]) if self._graphs is None else self._graphs.numpy()
        graph = torch.from_numpy(ptr.searchsorted(start, "right"))
        inside = torch.from_numpy(start + size <= ptr[graph.numpy()])
        kept = (~inside | (rank_within(graph, inside.long()) < count)).numpy()
        labels = self._labels((start + left)[kept])
        batch = torch.empty_like(labels, dtype=torch.long)
        batch[self._perm] = owners(torch.from_numpy(ptr).to(device), n)
        return size_ranks(labels, int(kept.sum()) + 1, batch)[labels]

    def _renamed(self, place: Tensor) -> "Tree":
        """For other node ids. `place` holds each one's id here."""
        renamed = copy.copy(self)
        renamed._perm = place.argsort().int()[self._perm]
        return renamed

    def _cut_by_size(self, cap: int) -> Tensor:
        start, size, left, _ = self._fields
        return self._partition((start + left)[size > cap])

    def _partition(self, middle: NDArray) -> Tensor:
        return by_size(self._labels(middle), len(middle) + 1)

    def linkage(self) -> NDArray:
        """The tree as a SciPy linkage matrix whose observations are the leaves.

        With :obj:`method="paper"`, a split's height is the sum of squares that it and
        the splits below it explain in the embedding. With the default, the blocks
        are at height 1: above, it adds the modularity lost by the merges so far.
        """
        _, children, bounds = self._links
        order = self._order[::-1]
        cluster = np.argsort(order) + self.num_leaves
        ids = np.where(children < 0, bounds[:, :2], cluster[children])
        return np.column_stack([ids, self._heights, bounds[:, 2] - bounds[:, 0]])[order]

    def _to(self, device: torch.device | str) -> "Tree":
        """The same tree, giving its labels on `device`."""
        moved = copy.copy(self)
        moved._perm = self._perm.to(device)
        return moved

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached arrays, which `torch.load` would refuse as unsafe."""
        cached = "_fields", "_links", "_depths", "_order", "_heights"
        return {name: v for name, v in vars(self).items() if name not in cached}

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
        """A split's cut lies inside its own run, its ancestors', and no other."""
        start, size, left, _ = self._fields
        begun = np.sort(start).searchsorted(start + left)
        return begun - np.sort(start + size).searchsorted(start + left, "right") - 1

    @cached_property
    def _order(self) -> NDArray:
        """The splits, highest first."""
        return np.argsort(-self._heights, kind="stable")

    @cached_property
    def _heights(self) -> NDArray:
        start, size, left, distance = self._fields
        gain = distance.astype(float) * left * (size - left) / size
        gain = np.nan_to_num(gain, posinf=gain[np.isfinite(gain)].sum() + 1)
        order = (start + left).argsort()  # the splits below one cut within its run
        cuts, total = (start + left)[order], np.append(0, gain[order].cumsum())
        return (
            total[cuts.searchsorted(start + size)]
            - total[cuts.searchsorted(start, "right")]
        )


def forced_splits(start: Tensor, size: Tensor, left: Tensor) -> Level:
    """Splits that come before any by 2-means."""
    return Level(
        start, size, left, torch.full_like(start, torch.inf, dtype=torch.float32)
    )


def halving_splits(ptr: Tensor) -> Level:
    """Sets the ranges of `ptr` apart, by halving their list again and again."""
    ptr = ptr.unique_consecutive()
    low, high, spans = ptr.new_zeros(1), ptr.new_full((1,), len(ptr) - 1), []
    for _ in range(len(ptr).bit_length()):
        half = (low + high) // 2
        spans.append(torch.stack([low, half, high]))
        low, high = torch.cat([low, half]), torch.cat([half, high])
    places = torch.cat(spans, 1)
    start, middle, end = ptr[places[:, places[2] - places[0] > 1]]
    return forced_splits(start, end - start, middle - start)


def join_trees(trees: list[Tree]) -> Tree:
    """One tree for consecutive pieces of a batch, which its first splits set apart."""
    ptr = [0, *accumulate(len(tree._perm) for tree in trees)]
    levels = [halving_splits(trees[0]._perm.new_tensor(ptr, dtype=torch.long))]
    for tree, offset in zip(trees, ptr):
        levels += [v._replace(start=v.start + offset) for v in tree._levels]
    return Tree(
        torch.cat([tree._perm + offset for tree, offset in zip(trees, ptr)]), levels
    )
