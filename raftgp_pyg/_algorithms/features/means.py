"""k-means on each graph of a batch, grown by 2-means from one cluster."""

from itertools import count

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.labels import label_segments, rank_within
from ..._base.ranges import to_ptr
from ...ops.graph import Graph
from ...ops.interface import Fit
from ..scores.evidence import owners_of
from ..tree.lloyd import Clusters, centres_of, lloyd
from ..tree.select import Accept
from ..tree.tree import Level

FIT = Fit(sample=512, steps=12, passes=0)  # more gives cleaner halves, slowly
STEPS = 4  # of Lloyd's, after each round of splits; more settle further
SWAPS, MAX_SWAPPED = 2, 256  # among more clusters, two swaps would hardly matter


def _grow(
    graph: Graph,
    x: Tensor,
    clusters: Clusters,
    wanted: int | None,
    accept: Accept,
    seed: int,
) -> Clusters:
    """Splits the best clusters, round after round, up to `wanted` in each graph.

    With no count, it goes on for as long as there are splits to `accept`.
    """
    running = torch.ones_like(graph.totals, dtype=torch.bool)
    ones = torch.ones_like(graph.degree)
    most = int(graph.bounds.diff().clamp(max=wanted).sum()) if wanted else None
    for turn in count():
        if clusters.number == most:
            break
        perm = clusters.labels.argsort(stable=True).int()
        size = graph.ops.block_sum(ones, *clusters)
        start, owner = to_ptr(size)[:-1], owners_of(graph, *clusters)
        left, _, distance = graph.ops.bisect(
            x, perm, start, size, FIT, derive_key(seed, 2**21 + turn)
        )
        gain = distance * (left * (size - left) / size)
        left = left.where(gain > 0, size // 2)
        have = graph.ptr_of(owner).diff()[owner]
        room, fit = (have + 2) // 3, (size > 1) & running[owner]
        if wanted is None:
            fit &= (gain > 0) & accept(perm, Level(start, size, left, distance))
        else:
            room = room.minimum(wanted - have)
        order = gain.argsort(descending=True, stable=True)
        chosen = order[
            fit[order] & (rank_within(owner[order], fit[order].long()) <= room[order])
        ]
        if len(chosen) == 0:
            break
        running = torch.zeros_like(running).index_fill_(0, owner[chosen], True)
        halved = label_segments(perm, torch.cat([start[1:], (start + left)[chosen]]))
        labels, total = lloyd(
            graph, x, Clusters(halved, len(start) + len(chosen)), STEPS
        )
        clusters = Clusters(labels.where(running[graph.batch], halved), total)
    return clusters


def _merge_closest(graph: Graph, x: Tensor, clusters: Clusters, above: int) -> Clusters:
    """In each graph with more clusters than `above`, the two that add least scatter."""
    owner = owners_of(graph, *clusters)
    have = owner.bincount(minlength=graph.num_graphs)
    steps = torch.arange(int(have.max()), device=x.device)
    own = to_ptr(have)[:-1][have > above, None] + steps  # [graphs, clusters]
    centres, inverse = centres_of(x, clusters)[own], 1 / clusters.labels.bincount()[own]
    cost = torch.cdist(centres, centres, compute_mode="donot_use_mm_for_euclid_dist")
    cost = cost.square_().div_(inverse[:, None] + inverse[:, :, None])
    pair = cost.masked_fill_(steps <= steps[:, None], torch.inf).flatten(1).argmin(1)
    joined = torch.arange(clusters.number, device=x.device)
    joined[own[:, 0] + pair % len(steps)] = own[:, 0] + pair // len(steps)
    return Clusters(*graph.ops.relabel(joined.int()[clusters.labels], clusters.number))


def grow_means(
    graph: Graph, x: Tensor, wanted: int | None, accept: Accept, seed: int
) -> Clusters:
    """`wanted` clusters in each graph, or else as many as there are splits to `accept`.

    Splitting may leave one cluster halved and two others joined. So with a count, it
    then splits once more and merges once, a few times over.
    """
    clusters = Clusters(*graph.ops.relabel(graph.batch.int(), graph.num_graphs))
    clusters = _grow(graph, x, clusters, wanted, accept, seed)
    for turn in range(SWAPS if wanted and 1 < wanted < MAX_SWAPPED else 0):
        assert wanted is not None
        more = _grow(graph, x, clusters, wanted + 1, accept, derive_key(seed, turn))
        clusters = lloyd(graph, x, _merge_closest(graph, x, more, wanted), STEPS)
    return lloyd(graph, x, clusters, 3 * STEPS)
