"""Sequential Louvain in plain Python; see csrc/common/small_louvain.h."""

from collections import Counter
from itertools import count, pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..._base.hashing import mix
from ..interface import Solved, Task, work_of
from .limits import merge_down
from .multilevel import NEVER, Level, Multilevel, count_of, modularity_of

SAME = 1e-12  # modularities this close differ by rounding
MARGIN_FROM = 400  # with fewer entries, the margin keeps no true blocks apart
LULL = 256  # nodes for each cycle in a row that may gain nothing
FINER = 1.5  # the resolution's growth while blocks are too few


class Outcome(NamedTuple):
    quality: float
    blocks: int
    modularity: float
    margin: float
    labels: list[int]


def separate(g: Level, labels: list[int]) -> list[int]:
    """Splits the blocks into their connected parts, which never lowers modularity."""
    parts, numbers = [-1] * g.n, count()
    for root in range(g.n):
        if parts[root] >= 0:
            continue
        parts[root], queue = next(numbers), [root]
        for i in queue:
            for j in g.rows[i]:
                if parts[j] < 0 and labels[j] == labels[root]:
                    parts[j] = parts[root]
                    queue.append(j)
    return parts


def judge(s: Multilevel, resolution: float) -> Outcome:
    g, blocks = s.finest, count_of(s.labels)
    s.sum_blocks(g)
    inside = sum(g.tally(i, s.labels)[s.labels[i]] for i in range(g.n))
    volumes = [s.volume[block] for block in range(blocks)]
    quality, plain = (
        modularity_of(inside, volumes, s.total, r) for r in (resolution, 1)
    )
    return Outcome(quality, blocks, plain, s.margin, list(s.labels))


def improve(s: Multilevel, task: Task, wanted: int) -> None:
    """Cycles until they stop gaining, then at higher resolutions if blocks are few."""
    best, idle = NEVER, 0
    for turn in count(1):
        quality = s.cycle(count_of(s.labels), task.worth)
        idle, best = 0 if quality > best + SAME else idle + 1, max(best, quality)
        if turn < task.cycles and idle <= s.finest.n // LULL:
            continue
        s.labels = separate(s.finest, s.labels)
        if count_of(s.labels) >= wanted:
            return
        s.penalty *= FINER


def attempt(
    g: Level, total: int, task: Task, start: list[int] | None, number: int
) -> Outcome:
    wanted, cap = min(task.num_blocks, g.n), task.max_block_size or g.n
    margin = task.margin if task.contracted or g.entries >= MARGIN_FROM else 0.0
    key = mix(task.key + number & 0xFFFFFFFF)
    s = Multilevel(g, total, task.resolution / total, margin, cap, key, task.contracted)
    s.labels, before = list(range(g.n)), None
    if start is not None:  # the nodes of a block above the cap start alone
        size = Counter(start)
        alone = [g.n + i if size[v] > cap else v for i, v in enumerate(start)]
        s.labels = separate(g, alone)
        if wanted in (0, count_of(s.labels)) and not task.contracted:
            before = judge(s, task.resolution)
    improve(s, task, wanted)
    if 0 < wanted < count_of(s.labels):
        s.margin = 0.0
        merge_down(s, wanted)
        s.move(g, wanted, keep=True)
    found = judge(s, task.resolution)
    return before if before and found.quality <= before.quality else found


def solve_one(g: Level, total: int, task: Task, start: list[int] | None) -> Outcome:
    """Starts anew until two have found the best so far, or the budget is spent."""
    paid = min(task.budget // (work_of(g.n, g.entries) + 1), task.max_starts)
    best, confirmed = attempt(g, total, task, start, 0), False
    for number in range(1, max(paid, task.min_starts)):
        if number >= task.min_starts and confirmed:
            break
        found = attempt(g, total, task, start, number)
        gain = found.quality - best.quality
        best = found if gain > SAME else best
        confirmed = gain <= SAME if gain >= -SAME else confirmed
    size = Counter(best.labels)
    rank = {b: k for k, b in enumerate(sorted(size, key=lambda b: (-size[b], b)))}
    return best._replace(labels=[rank[label] for label in best.labels])


def solve(graph: Adjacency, task: Task, start: Tensor | None) -> Solved:
    rowptr, col, degree = (v.tolist() for v in (graph.rowptr, graph.col, graph.degree))
    weight = [1] * len(col) if graph.weight is None else graph.weight.tolist()
    given, found = None if start is None else start.tolist(), []
    for first, end in pairwise(graph.bounds.tolist()):
        rows = [
            {col[e] - first: weight[e] for e in range(*ends)}
            for ends in pairwise(rowptr[first : end + 1])
        ]
        g = Level(rows, degree[first:end], [1] * len(rows))
        found.append(solve_one(g, sum(g.degree) or 1, task, given and given[first:end]))
    return Solved(
        graph.col.new_tensor([label for one in found for label in one.labels]),
        graph.col.new_tensor([one[1:4] for one in found], dtype=torch.float64),
    )
