"""The default method's tree: blocks merge upward, and split downward."""

from functools import cached_property

import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.labels import by_size, label_segments
from ..._base.ranges import to_ptr
from ..._base.rows import own
from ...ops.common import Cuts, Goal, Stop
from ...ops.graph import Graph
from ..multilevel.merge import graph_of_blocks
from .split import FIT
from .tree import Level, Tree, halving_splits
from .within import connected_runs

APART = 1e-12  # no two heights are equal, so that SciPy cuts as the tree does
STEPS = 2**42  # losses add up as so many parts of 1, so that the sum has no order


class Hierarchy(Tree):
    """Its one level lists all splits, highest first, with heights as `distance`."""

    _runs: tuple[Tensor, Tensor] | None = None  # from `connected_runs`

    def __init__(
        self,
        perm: Tensor,
        levels: list[Level],
        blocks: Tensor,
        runs: tuple[Tensor, Tensor] | None,
    ) -> None:
        super().__init__(perm, levels)
        self._blocks, self._runs = blocks, runs

    def _partition(self, middle: NDArray) -> Tensor:
        """The cut that gives the result's blocks numbers them as the result does."""
        cut = super()._partition(middle)
        blocks = self._blocks.to(cut.device, torch.long)
        renamed = torch.empty_like(cut).index_put_((cut,), blocks)[: len(middle) + 1]
        same = renamed[cut].equal(blocks) and len(renamed.unique()) == len(renamed)
        return blocks if same else cut

    def _renamed(self, place: Tensor) -> Tree:
        renamed = super()._renamed(place)
        assert isinstance(renamed, Hierarchy)
        renamed._blocks = self._blocks.to(place.device)[place]
        if self._runs is not None:
            perm, span = (v.to(place.device) for v in self._runs)
            renamed._runs = place.argsort().int()[perm], span
        return renamed

    def _cut_by_size(self, cap: int) -> Tensor:
        """Halves by 2-means are seldom connected, so this cut has its own subtrees."""
        if self._runs is None:
            return super()._cut_by_size(cap)
        perm, span = (v.to(self._perm.device) for v in self._runs)
        cuts = (span[1:] > min(cap, len(perm))).nonzero().view(-1) + 1
        return by_size(label_segments(perm, cuts), len(cuts) + 1)

    @cached_property
    def _heights(self) -> NDArray:
        return self._fields[3]


def merge_upward(coarse: Graph, size: Tensor, first: Tensor) -> tuple[Tensor, Level]:
    """Merges the nodes of `coarse`, which are blocks, until each graph is one.

    `first` is where each graph's nodes begin. Returns where each block begins in the
    tree's order, and the merges with their heights.
    """
    _, joins, gains = coarse.merge(size, Goal(wanted=1))
    place, left, right, step = joins.unbind(1)
    start = place + first[coarse.batch]
    loss = (-2 * gains / coarse.totals.clamp(min=1)[coarse.batch]).clamp_(min=APART)
    (made,) = right.nonzero(as_tuple=True)
    made = made[step[made].argsort(stable=True)]
    height = 1 + (loss[made] * STEPS).ceil_().long().cumsum(0).double() / STEPS
    fields = (start - left)[made], (left + right)[made], left[made], height
    return start, Level(*(field.flip(0) for field in fields))


def _inner_weights(graph: Graph, perm: Tensor, level: Tensor, depth: int) -> Tensor:
    """At each place, the weight inside the subset that is split there."""
    place = torch.empty_like(perm).index_put_((perm,), graph.nodes())
    inside = torch.zeros_like(level, dtype=torch.long)
    for k in range(1, depth + 1):
        runs = (done := level < k).cumsum(0, dtype=torch.int32)
        inner = graph.ops.inner_weight(graph, runs[place], len(level) + 1)
        inside = inside.where(done, inner[runs])
    return inside


def _ranks(graph: Graph, perm: Tensor, cuts: Cuts) -> Tensor:
    """At each place, the highest cost of the split there and of those above it."""
    level, start, size = F.pad(torch.stack(cuts), (0, 1)).long().unbind()
    end, depth = start + size, int(level.max())
    parent = start.where(level[start] > level[end], end)
    inside = _inner_weights(graph, perm, level, depth)
    cut = inside.index_add(0, parent, inside, alpha=-1)
    before = to_ptr(graph.degree[perm])
    a, b = (before - before[start]).double(), (before[end] - before).double()
    whole = F.pad(own(graph, graph.totals).clamp(min=1).expand_as(perm), (0, 1))
    # By loss alone, the first cuts would only peel off strays.
    cost = (cut - 2 * a * b / whole) / (a * b).sqrt()
    rank = cost.nan_to_num_(1.0).where(level > 0, 0)
    for _ in range(depth.bit_length()):
        rank, parent = rank.maximum(rank[parent]), parent[parent]
    return rank


def split_downward(
    graph: Graph, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, seed: int
) -> Level:
    """Halves the runs of `perm` by 2-means, and their halves, down to single nodes."""
    key = derive_key(seed, 2**19)
    cuts = graph.ops.dissect(
        x.contiguous(), perm, (start, size), [FIT], Stop(1, -1.0), key
    )
    places = cuts.level.argsort(stable=True)[len(size) :]  # a run begins at level 0
    rank, order = _ranks(graph, perm, cuts)[places].sort(stable=True)  # parents first
    places = places[order]
    start, size = cuts.start[places].long(), cuts.size[places].long()
    height = 1 / (1 + rank + APART * torch.ones_like(order).cumsum(0))
    return Level(start, size, places - start, height)


def grow_hierarchy(
    graph: Graph, x: Tensor, labels: Tensor, blocks: int, seed: int, by_edges: bool
) -> Tree:
    """With `by_edges`, cuts by size get connected subtrees of their own."""
    size = labels.bincount(minlength=blocks)
    start, above = merge_upward(
        graph_of_blocks(graph, labels, blocks), size, graph.bounds
    )
    perm = start[labels].argsort(stable=True).int()
    below = split_downward(graph, x, perm, start, size, seed)
    levels = [above, below]
    if graph.ptr is not None:
        apart = halving_splits(graph.ptr)
        height = 2 + above.distance[:1].sum() + apart.size.double() / max(len(perm), 1)
        levels.insert(0, apart._replace(distance=height))
    return Hierarchy(
        perm,
        [Level(*(torch.cat(v) for v in zip(*(level[:4] for level in levels))))],
        labels.clone(),
        connected_runs(graph, labels, blocks) if by_edges else None,
    )
