"""Bringing a small graph's blocks to a count; see csrc/common/small_limits.h."""

from ..interface import Goal
from .level import compact, count_of
from .multilevel import Multilevel


def merge_down(s: Multilevel, wanted: int) -> None:
    while count_of(s.labels) > wanted:
        s.merge(s.labels, Goal(wanted=wanted, cap=s.cap))
        if count_of(s.labels) > wanted:
            _dissolve(s, count_of(s.labels))
            s.labels = compact(s.labels)


def _dissolve(s: Multilevel, blocks: int) -> None:
    """When no two blocks fit together: deals the smallest out, node by node."""
    s.sum_blocks(s.finest)
    smallest = min(range(blocks), key=s.count.__getitem__)
    for i in [i for i, label in enumerate(s.labels) if label == smallest]:
        free = [b for b in range(blocks) if b != smallest and s.count[b] < s.cap]
        near = s.finest.tally(i, s.labels)
        label, weight = s.best_of({b: near[b] for b in free})
        s.relocate(s.finest, i, label if weight > 0 else free[0])
