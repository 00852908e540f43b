"""Bringing a small graph's blocks to a count; see csrc/common/small_limits.h."""

from collections.abc import Callable

from ..common import Goal
from .level import compact, count_of, single
from .multilevel import Multilevel


def meet_count(s: Multilevel, wanted: int, quality: Callable[[], float]) -> None:
    """The blocks stay connected if that costs least."""
    while count_of(s.labels) < wanted:
        _peel(s, wanted - count_of(s.labels))
    _merge_down(s, wanted)
    unmoved, before = list(s.labels), quality()
    s.move(s.finest, wanted, keep=True)
    s.separate()
    _merge_down(s, wanted)
    if quality() < before:  # the moves cut a block in two, and merging the parts lost
        s.labels = unmoved


def _peel(s: Multilevel, missing: int) -> None:
    """Sets apart the nodes that lose least by it, a quarter of the `missing`."""
    s.measure()
    g, whole, ranks = s.finest, [0.0] * count_of(s.labels), []
    losses = [
        s.score(s.inside[i], d, s.volume[label] - d) if d else 0.0
        for i, (d, label) in enumerate(zip(g.degree, s.labels))
    ]
    for loss, label in zip(losses, s.labels):
        whole[label] += loss
    for i, (loss, label) in enumerate(zip(losses, s.labels)):
        if others := s.count[label] - g.size[i]:
            shared = whole[label] / (2 * others) if others <= missing else loss
            ranks.append((max(single(min(loss, shared)), 0), i))
    for _, i in sorted(ranks)[: (missing + 3) // 4]:
        s.labels[i] = g.n + i
    s.separate()


def _merge_down(s: Multilevel, wanted: int) -> None:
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
        free = [b for b in range(blocks) if b != smallest and s.fits(s.count[b] + 1)]
        near = s.finest.tally(i, s.labels)
        label, weight = s.best_of({b: near[b] for b in free})
        s.relocate(s.finest, i, label if weight > 0 else free[0])
