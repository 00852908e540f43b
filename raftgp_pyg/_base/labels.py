"""Small operations on label vectors that several steps share."""

from dataclasses import is_dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .checks import check_integers
from .ranges import to_ptr


def label_segments(perm: Tensor, cuts: Tensor) -> Tensor:
    """Numbers the runs of `perm`, a new one beginning at each position in `cuts`."""
    marks = torch.zeros_like(perm).index_fill_(0, cuts, 1)
    return marks.scatter_(0, perm.long(), marks.cumsum(0, dtype=perm.dtype))


def largest_first(size: Tensor, owner: Tensor | None = None) -> Tensor:
    """Each block's place when the largest comes first, `owner` after owner."""
    key = size if owner is None else size.sub(owner, alpha=2**32)
    return key.argsort(descending=True, stable=True).argsort()


def size_ranks(labels: Tensor, blocks: int, batch: Tensor | None = None) -> Tensor:
    size = labels.bincount(minlength=blocks)
    if batch is None:
        return largest_first(size)
    return largest_first(size, torch.empty_like(size).index_put_((labels,), batch))


def by_size(labels: Tensor, blocks: int) -> Tensor:
    """Renumbers labels, largest block first, as int64."""
    return size_ranks(labels, blocks).index_select(0, labels)


def as_labels(name: str, values: Any, size: int | None = None) -> Tensor:
    if is_dataclass(values):  # a result
        values = getattr(values, "labels", values)
    labels = values if isinstance(values, Tensor) else np.array(values)
    if isinstance(labels, np.ndarray):
        if labels.dtype.kind not in "iu" and labels.size:
            raise TypeError(f"Expected '{name}' to hold integers (got {labels.dtype})")
        labels = torch.from_numpy(labels.astype(np.int64))
    check_integers(name, labels)
    labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    if labels.dim() != 1 or size not in (None, len(labels)):
        raise ValueError(
            f"Expected '{name}' to have shape [{'N' if size is None else size}] (got "
            f"{list(labels.shape)})"
        )
    return labels.long()


def rank_within(group: Tensor, amount: Tensor) -> Tensor:
    """The running total of `amount` within each group, in the given order."""
    group, order = group.sort(stable=True)
    total = to_ptr(amount[order])
    running = total[1:] - total[torch.searchsorted(group, group)]
    return torch.empty_like(running).scatter_(0, order, running)
