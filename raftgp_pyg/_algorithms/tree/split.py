"""Halving blocks by 2-means on the embedding."""

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.labels import label_segments
from ..._base.ranges import to_ptr
from ...ops.common import Fit
from ...ops.graph import Graph

MAX_ROUNDS = 256  # a bound; each round cuts off at least an eighth
FIT = Fit(sample=256, steps=8, passes=0)  # more gives cleaner halves, slowly


def split(
    graph: Graph,
    x: Tensor,
    labels: Tensor,
    blocks: int,
    cap: int,
    wanted: int,
    seed: int,
    weight: Tensor,
) -> tuple[Tensor, int]:
    """Halves blocks by 2-means until none exceeds `cap` and there are `wanted`.

    `cap` counts the nodes' `weight`.
    """
    perm, size = labels.argsort(stable=True).int(), labels.bincount(minlength=blocks)
    start = to_ptr(size)[:-1]
    for step in range(MAX_ROUNDS):
        before = to_ptr(weight[perm])
        chosen = before[start + size] - before[start] > cap
        if wanted and not chosen.any():
            chosen[
                size.argsort(descending=True, stable=True)[: max(0, wanted - len(size))]
            ] = True
            chosen &= 2 * size > size.max()
        at = chosen.nonzero().view(-1)
        if len(at) == 0:
            break
        whole = size[at]
        left = graph.ops.bisect(
            x, perm, start[at], whole, FIT, derive_key(seed, step)
        ).left
        # Keeping an eighth on each side bounds the rounds, even for identical rows.
        least = (whole + 7) // 8
        left = left.where(left.minimum(whole - left) >= least, whole // 2)
        size[at] = left
        start, size = (
            torch.cat([start, start[at] + left]),
            torch.cat([size, whole - left]),
        )
    return label_segments(perm, start[1:]), len(start)
