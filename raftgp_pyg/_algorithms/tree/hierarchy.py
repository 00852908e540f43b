"""The default method's tree: blocks merge upward, and split downward."""

from functools import cached_property
from itertools import count

import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.ranges import to_ptr
from ...ops.graph import Graph
from ...ops.interface import Fit
from ..multilevel.merge import matching
from .select import split_costs
from .tree import Level, Tree, halving_splits

GREEDY_ROUNDS = 128  # later ones pair blocks by volume alone, so that a star ends too
FREE_LEVELS = 48  # deeper subsets are halved, should 2-means keep peeling off strays
APART = 1e-12  # no two heights are equal, so that SciPy cuts as the tree does
FIT = Fit(sample=256, steps=8, passes=0)  # more gives cleaner halves, slowly


class Hierarchy(Tree):
    """Its one level lists all splits, highest first, with heights as `distance`."""

    def __init__(self, perm: Tensor, levels: list[Level], blocks: Tensor) -> None:
        super().__init__(perm, levels)
        self._blocks = blocks

    def _partition(self, middle: NDArray) -> Tensor:
        """The cut that gives the result's blocks numbers them as the result does."""
        cut = super()._partition(middle)
        blocks = self._blocks.to(cut.device, torch.long)
        renamed = torch.empty_like(cut).index_put_((cut,), blocks)[: len(middle) + 1]
        same = renamed[cut].equal(blocks) and len(renamed.unique()) == len(renamed)
        return blocks if same else cut

    @cached_property
    def _heights(self) -> NDArray:
        return self._fields[3]


def _pairs(
    coarse: Graph, owner: Tensor, total: Tensor, by_edges: bool
) -> tuple[Tensor, ...]:
    """Pairs of blocks that may merge now, and the modularity that each would lose.

    A block may also join one that it has no edge to, best the lightest. So a pair
    waits while that would lose far less.
    """
    share = coarse.degree / total[owner]
    order = share.argsort(stable=True)
    order = order[owner[order].argsort(stable=True)]
    place, first = coarse.nodes().long(), torch.searchsorted(owner, owner)
    (even,) = (((place - first)[:-1] % 2 == 0) & (owner.diff() == 0)).nonzero(
        as_tuple=True
    )
    row, col, tie = order[even], order[even + 1], share.new_zeros(len(even))
    if not by_edges:
        return row, col, 2 * share[row] * share[col]
    (once,) = (coarse.row() < coarse.col).nonzero(as_tuple=True)
    row, col = torch.cat([row, coarse.row()[once]]), torch.cat([col, coarse.col[once]])
    tie = torch.cat([tie, coarse.weight_at(once)]) / total[owner[row]]
    loss = 2 * (share[row] * share[col] - tie)
    second = share[order[first[row] + 1]]
    due = loss <= 4 * share[row].minimum(share[col]) * second
    return row[due], col[due], loss[due]


def merge_upward(
    coarse: Graph, size: Tensor, owner: Tensor, total: Tensor
) -> tuple[Tensor, Level]:
    """Merges the nodes of `coarse`, which are blocks, until each graph is one.

    Two blocks that are each other's best partner would also meet if merges were made
    one at a time, so a round makes all those. Returns where each block begins in the
    tree's order, and the merges with their heights.
    """
    rounds: list[tuple[Tensor, ...]] = []
    floor = torch.full_like(size, -torch.inf, dtype=torch.float64)
    while (owner.diff() == 0).any():
        row, col, loss = _pairs(coarse, owner, total, len(rounds) < GREEDY_ROUNDS)
        made = matching(row, col, loss, len(size))
        row, col, loss = row[made], col[made], loss[made]
        floor[row] = floor[col] = loss.maximum(floor[row]).maximum(floor[col])
        parent, blocks = coarse.ops.relabel(
            coarse.nodes().index_put_((col,), row.int()), len(size)
        )
        offset = torch.zeros_like(size).index_put_((col,), size[row])
        rounds.append(
            (parent, offset, row, size[row] + size[col], size[row], floor[row], loss)
        )
        owner, floor = (
            v.new_empty(blocks).index_put_((parent,), v) for v in (owner, floor)
        )
        coarse, size = (
            coarse.contract(parent, blocks),
            coarse.ops.block_sum(size, parent, blocks),
        )

    start = to_ptr(size)[:-1]
    merges: list[tuple[Tensor, ...]] = [(size[:0],) * 3 + (floor[:0],) * 2]
    for parent, offset, row, *rest in reversed(rounds):
        start = start[parent] + offset
        merges.append((start[row], *rest))
    start_of, size, left, rank, loss = (torch.cat(field) for field in zip(*merges))
    order = rank.argsort(descending=True, stable=True)  # parents stay first
    height = 1 + loss[order].clamp_(min=APART).flip(0).cumsum(0).flip(0)
    return start, Level(start_of[order], size[order], left[order], height)


def split_downward(
    graph: Graph, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, seed: int
) -> Level:
    """Halves the runs of `perm` by 2-means, and their halves, down to single nodes."""
    floor = torch.zeros_like(size, dtype=torch.float64)
    splits = [(size[:0],) * 3 + (floor[:0],)]
    total = graph.totals.clamp(min=1)
    for depth in count():
        (large,) = (size > 1).nonzero(as_tuple=True)
        if len(large) == 0:
            break
        start, size, floor = start[large], size[large], floor[large]
        key = derive_key(seed, 2**19 + depth)
        left = graph.ops.bisect(x, perm, start, size, FIT, key).left
        left = left.where((left > 0) & (left < size) & (depth < FREE_LEVELS), size // 2)
        cut, a, b = split_costs(graph, perm, start, size, left)
        whole = total[graph.batch[perm[start]]]
        # By loss alone, the first cuts would only peel off strays.
        cost = (cut - 2 * a * b / whole) / (a * b).sqrt()
        floor = floor.maximum(cost.nan_to_num(1.0))
        splits.append((start, size, left, floor))
        start, size, floor = (
            torch.cat([start, start + left]),
            torch.cat([left, size - left]),
            floor.repeat(2),
        )
    start, size, left, rank = (torch.cat(field) for field in zip(*splits))
    order = rank.argsort(stable=True)  # parents stay first
    height = 1 / (1 + rank[order] + torch.full_like(rank, APART).cumsum(0))
    return Level(start[order], size[order], left[order], height)


def grow_hierarchy(
    graph: Graph, x: Tensor, labels: Tensor, blocks: int, seed: int
) -> Tree:
    size = labels.bincount(minlength=blocks)
    owner = size.new_empty(blocks).index_put_((labels,), graph.batch)
    coarse = graph.contract(labels, blocks).whole()
    start, above = merge_upward(coarse, size, owner, graph.totals.clamp(min=1).double())
    perm = start[labels].argsort(stable=True).int()
    below = split_downward(graph, x, perm, start, size, seed)
    apart = halving_splits(graph.bounds)
    height = 2 + above.distance[:1].sum() + apart.size.double() / max(len(perm), 1)
    levels = apart._replace(distance=height), above, below
    return Hierarchy(
        perm,
        [Level(*(torch.cat(v) for v in zip(*(level[:4] for level in levels))))],
        labels.clone(),
    )
