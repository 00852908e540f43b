"""Bringing a small graph's blocks to a count; see csrc/common/small_limits.h."""

from .multilevel import NEVER, Level, Multilevel, compact, count_of


def merge_down(s: Multilevel, wanted: int) -> None:
    """Merges in rounds, each taking what is nearly as good as the best merge."""
    while (before := count_of(s.labels)) > wanted:
        coarse, s.labels = s.finest.contract(s.labels), list(range(before))
        least = -NEVER
        while len(set(s.labels)) == before and least > NEVER:
            best = _merge_round(s, coarse, least, before - wanted)
            least = best * (0.5 if best > 0 else 1.5)
        s.labels = [s.labels[part] for part in s.finest.parts]
        if len(set(s.labels)) == before:
            _dissolve(s, before)
        s.labels = compact(s.labels)


def _partner(s: Multilevel, coarse: Level, i: int, waiting: int) -> tuple[int, float]:
    """The best block for block i to join: a neighbour if one fits, else `waiting`."""
    for near in coarse.tally(i, s.labels), {waiting: 0}:
        other, value = s.best_of(
            {
                other: s.score(coarse, weight, s.volume[i], s.volume[other])
                for other, weight in near.items()
                if other != i and s.count[other] + s.count[i] <= s.cap
            }
        )
        if value > NEVER:
            break
    return other, value


def _merge_round(s: Multilevel, coarse: Level, least: float, most: int) -> float:
    """Makes the merges worth at least `least`. Returns the best that it left."""
    s.sum_blocks(coarse)
    waiting, left = min(range(coarse.n), key=s.volume.__getitem__), NEVER
    for i in range(coarse.n):
        if most == 0 or s.count[i] != coarse.size[i]:  # another has joined it
            continue
        other, value = _partner(s, coarse, i, waiting)
        if value > NEVER and value >= least:
            s.relocate(coarse, i, other)
            waiting, most = other if waiting == i else waiting, most - 1
            continue
        left = max(left, value)
        if (
            s.count[waiting] != coarse.size[waiting]
            and s.volume[i] <= s.volume[waiting]
        ):
            waiting = i
    return left


def _dissolve(s: Multilevel, blocks: int) -> None:
    """When no two blocks fit together: deals the smallest out, node by node."""
    s.sum_blocks(s.finest)
    smallest = min(range(blocks), key=s.count.__getitem__)
    for i in [i for i, label in enumerate(s.labels) if label == smallest]:
        free = [b for b in range(blocks) if b != smallest and s.count[b] < s.cap]
        near = s.finest.tally(i, s.labels)
        label, weight = s.best_of({b: near[b] for b in free})
        s.relocate(s.finest, i, label if weight > 0 else free[0])
