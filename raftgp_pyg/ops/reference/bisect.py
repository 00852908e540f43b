"""Batched 2-means in plain torch: the specification of `Ops.bisect` and `dissect`."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.ranges import expand_ranges, strata, to_ptr
from ..common import FREE_LEVELS, POWER_STEPS, Cuts, Fit, Splits, Stop, levels_of


class _Subsets:
    """Rows of `x`, grouped into consecutive subsets."""

    def __init__(self, x: Tensor, rows: Tensor, owner: Tensor, ptr: Tensor) -> None:
        self.x, self.rows, self.owner, self.ptr = x, rows, owner, ptr
        self.size = ptr.diff()

    def sum(self, factor: Tensor) -> Tensor:
        """Per subset, the sum of its rows times `factor`, in a fixed order."""
        return F.embedding_bag(
            self.rows, self.x, self.ptr[:-1], mode="sum", per_sample_weights=factor
        )

    def dot(self, vectors: Tensor) -> Tensor:
        """Each row times its subset's vector."""
        step = max(1, 2**24 // self.x.shape[1])
        chunks = zip(self.rows.split(step), self.owner.split(step))
        return torch.cat([(self.x[r] * vectors[s]).sum(1) for r, s in chunks])

    def side(self, planes: Tensor) -> Tensor:
        return self.dot(planes[:, :-1]) > planes[self.owner, -1]

    def lloyd(self, planes: Tensor, distance: Tensor, steps: int, on: Tensor) -> None:
        """Updates the subsets marked `on`. A settled one is a fixed point."""
        for _ in range(steps):
            side = self.side(planes)
            right = to_ptr(side.long())[self.ptr].diff()
            a = self.sum((~side).float()) / (self.size - right)[:, None]
            b = self.sum(side.float()) / right[:, None]
            offset = ((b - a) * (a + b) / 2).sum(1, keepdim=True)
            split = on & (right > 0) & (right < self.size)
            planes.copy_(torch.cat([b - a, offset], 1).where(split[:, None], planes))
            distance.copy_((b - a).square().sum(1).where(split, distance))


def _principal_direction(centred: _Subsets) -> Tensor:
    """Power iteration from the first of the rows farthest from the mean."""
    length, owner = centred.x.square().sum(1), centred.owner
    longest = length.new_zeros(centred.size.shape).scatter_reduce(
        0, owner, length, "amax"
    )
    rows = centred.rows.masked_fill(length < longest[owner], owner.shape[0])
    first = centred.ptr[1:].scatter_reduce(0, owner, rows, "amin")
    normal = centred.x[first]
    for _ in range(POWER_STEPS):
        normal = F.normalize(centred.sum(centred.dot(normal)), eps=1e-18)
    return normal


def _fit(sample: _Subsets, steps: int) -> tuple[Tensor, Tensor]:
    owner = sample.owner
    mean = sample.sum(sample.size.float().reciprocal()[owner])
    rows = torch.arange(owner.shape[0], device=owner.device)
    centred = _Subsets(sample.x[sample.rows] - mean[owner], rows, owner, sample.ptr)
    planes = F.pad(_principal_direction(centred), (0, 1))
    distance = planes.new_zeros(planes.shape[0])
    centred.lloyd(planes, distance, steps, sample.size > 0)
    planes[:, -1] += (planes[:, :-1] * mean).sum(1)
    return planes, distance


def _reorder(perm: Tensor, start: Tensor, size: Tensor, side: Tensor) -> Tensor:
    """Moves each subset's left side to its front, and returns the left sizes."""
    position, owner, ptr = expand_ranges(start, size)
    seen = to_ptr(side.long())
    left = size - seen[ptr].diff()
    rights_before = seen[:-1] - seen[ptr[:-1]][owner]
    to_right = (start + left)[owner] + rights_before
    perm[to_right.where(side, position - rights_before)] = perm[position]
    return left


def bisect(
    x: Tensor, perm: Tensor, start: Tensor, size: Tensor, fit: Fit, key: int
) -> Splits:
    position, owner, ptr = strata(start, size, fit.sample, key)
    planes, distance = _fit(_Subsets(x, perm[position].long(), owner, ptr), fit.steps)
    position, owner, ptr = expand_ranges(start, size)
    whole = _Subsets(x, perm[position].long(), owner, ptr)
    whole.lloyd(planes, distance, fit.passes, size > fit.sample)
    return Splits(_reorder(perm, start, size, whole.side(planes)), planes, distance)


def dissect(
    x: Tensor,
    perm: Tensor,
    runs: tuple[Tensor, Tensor],
    fits: Sequence[Fit],
    stop: Stop,
    key: int,
) -> Cuts:
    (start, size), cuts = runs, perm.new_zeros(3, len(perm))
    for level, fit, own_key in levels_of(fits, key):
        start, size = (v[size > stop.smallest] for v in (start, size))
        if len(size) == 0:
            break
        left, _, distance = bisect(x, perm, start, size, fit, own_key)
        left = left.where(
            (left > 0) & (left < size) & (level <= FREE_LEVELS), size // 2
        )
        start, size, left = (v[distance > stop.closest] for v in (start, size, left))
        made = torch.stack([torch.full_like(size, level), start, size])
        cuts[:, start + left] = made.int()
        start, size = torch.cat([start, start + left]), torch.cat([left, size - left])
    return Cuts(*cuts)
