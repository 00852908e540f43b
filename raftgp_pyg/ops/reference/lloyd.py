"""Lloyd's steps in plain torch: the specification of `Ops.lloyd`."""

import torch
from torch import Tensor

from ..._base.rows import sums_by_label
from ..common import UNIT, Means

ROOM = 2**22  # differences that are held at a time: memory against calls


def _assign(x: Tensor, means: Means) -> None:
    labels, centres, batch, first = means
    if batch is None or first is None:
        batch = torch.zeros_like(labels, dtype=torch.long)
        first = batch.new_tensor([0, len(centres)])
    steps = torch.arange(int(first.diff().max()), device=x.device)
    size = ROOM // (len(steps) * x.shape[1]) + 1
    for rows, k, out in zip(x.split(size), batch.split(size), labels.split(size)):
        choices = (first[k, None] + steps).minimum(first[k + 1, None] - 1)
        best = centres[choices].sub_(rows[:, None]).square_().sum(2).argmin(1)
        out.copy_(first[k] + best)


def centres_of(x: Tensor, labels: Tensor, count: int) -> Tensor:
    size = labels.bincount(minlength=count)[:, None]
    mean = sums_by_label(x, labels, count, UNIT) / size
    return mean.where(size > 0, torch.inf).float()


def lloyd(x: Tensor, means: Means, steps: int) -> Tensor:
    labels, centres, count = means.labels, means.centres, len(means.centres)
    for _ in range(max(steps, 1) if len(x) else 0):
        before = labels.clone()
        if steps:
            centres.copy_(centres_of(x, labels, count))
        _assign(x, means)
        if labels.equal(before):
            break
    return labels.bincount(minlength=count)
