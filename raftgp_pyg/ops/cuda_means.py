"""Launching k-means: 2-means for one level of a tree or all, and Lloyd's steps."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from .common import FREE_LEVELS, Cuts, Fit, Means, Splits, Stop, levels_of
from .launch import THREADS, TICKET_WORDS, Launcher, by_type, ceil_div

TILE, TINY = 512, 32  # rows for a block, and for a warp, at most
RUN = 8  # rows that a thread adds up; more spare atomics, and fill a card later
MAX_WORK = 2**34  # differences in a launch of Lloyd's steps, for a display's watchdog
AHEAD = 6  # levels that are queued between two waits; more may find nothing to do


class TwoMeans:
    """The memory for up to `count` subsets of `perm`, which levels may share."""

    def __init__(
        self, run: Launcher, x: Tensor, perm: Tensor, count: int, fits: Sequence[Fit]
    ) -> None:
        samples = [fit.sample for fit in fits]
        if max(samples) > TILE:
            raise ValueError(
                f"Expected a sample of at most {TILE} (got {max(samples)})"
            )
        n, width = perm.shape[0], x.shape[1]
        self.run, self.x, self.perm = run, x, perm
        # Wide rows get short tiles, so that as many blocks share the same floats.
        self.tile = max(64, min(TILE, 32 * TILE // width))
        self.large = min(count, n // min(TINY, *samples) + 1)  # subsets, at most
        tiles = n // self.tile + self.large
        sums = 2 * width * tiles * any(fit.passes for fit in fits)
        lengths = sums, 3 * width * count, (width + 1) * count, count
        floats = x.new_empty(sum(lengths), dtype=torch.float32)
        self.sums, self.work, self.planes, self.distance = floats.split(lengths)
        self.ints = perm.new_zeros(6 * max(tiles, count) + 1)
        self.was = torch.empty_like(perm)
        self.side = perm.new_zeros(n, dtype=torch.bool)
        self.left = perm.new_empty(count, dtype=torch.int64)

    def splits(self) -> Splits:
        planes = self.planes.view(self.left.shape[0], self.x.shape[1] + 1)
        return Splits(self.left, planes, self.distance)

    def bisect(
        self,
        start: Tensor,
        size: Tensor,
        count: int,
        fit: Fit,
        key: int,
        least: int = 1,
    ) -> None:
        """The first `count` subsets. Each has `least` rows or more, or is empty."""
        run, tile, ints, width = self.run, self.tile, self.ints, self.x.shape[1]
        large = min(count, self.large)
        tiles = self.perm.shape[0] // tile + large
        subsets = *by_type(self.x), width, self.perm, start, size
        sizes = size, count, fit.sample, tile, ints
        fitted = self.work, self.planes, self.distance
        if least <= TINY:
            tiny = *subsets, count, *fit[:2], *fitted, self.left
            run.each("split_tiny", 32 * count, *tiny)
        run("fit_planes", large, *subsets, count, *fit[:2], key, tile, ints, *fitted)
        sides = tile, ints, self.planes, self.side
        assign = partial(run, "assign_tiles", tiles, *subsets, *sides)
        # All passes are queued at once; a settled subset's blocks return at once.
        for _ in range(fit.passes):
            assign(self.sums, None)
            run("refit_planes", large, width, *sizes, self.sums, *fitted)
        assign(None, self.was)
        run("scan_tiles", large, *sizes, self.left)
        places = self.left, self.side, self.was, self.perm
        run("reorder_tiles", tiles, start, size, tile, ints, *places)


def dissect(
    run: Launcher,
    x: Tensor,
    perm: Tensor,
    runs: tuple[Tensor, Tensor],
    fits: Sequence[Fit],
    stop: Stop,
    key: int,
) -> Cuts:
    """The device queues each level's subsets. The host only bounds their `count`."""
    (start, size), n, count = runs, perm.shape[0], runs[0].shape[0]
    most = max(count, n // (stop.smallest + 1))
    means, queues = TwoMeans(run, x, perm, most, fits), size.new_zeros(4, most)
    queues[:2, :count] = torch.stack([start, size * (size > stop.smallest)])
    start, size, *spare = queues.unbind()
    cuts, queued = perm.new_zeros(3, n), perm.new_zeros(FREE_LEVELS + 32 + AHEAD)
    for level, fit, own_key in levels_of(fits, key):
        if count == 0:
            break
        means.bisect(start, size, count, fit, own_key, stop.smallest + 1)
        found = start, size, count, means.left, means.distance, level
        rule = cuts, n, stop.smallest, float(stop.closest)
        run.each("next_level", count, *found, *rule, *spare, queued, means.ints)
        start, size, *spare = *spare, start, size
        count = min(2 * count, most) if level % AHEAD else int(queued[level])
    return Cuts(*cuts.unbind())


def lloyd(
    run: Launcher, x: Tensor, means: Means, steps: int, assigns: bool = True
) -> Tensor:
    """Returns the sums, as in csrc/common/lloyd.h, and some words after them."""
    (n, width), count = x.shape, means.centres.shape[0]
    summed, steps = width if steps else 0, max(steps, 1)
    words = x.new_zeros((summed + 1) * count + TICKET_WORDS + steps, dtype=torch.int64)
    threads = ceil_div(n, RUN) * (summed + 1), count * summed, n * assigns
    summers, placers, assigners = blocks = [ceil_div(v, THREADS) for v in threads]
    graphs = 1 if means.first is None else means.first.shape[0] - 1
    most = ceil_div(MAX_WORK, THREADS * width * ceil_div(count + 1, graphs))
    # The tickets go on from launch to launch.
    for left in range(summers + steps * (placers + assigners), 0, -most):
        rows = x, n, width, count, *means, words, summed, RUN
        run("lloyd", min(left, most), *rows, *blocks)
    return words
