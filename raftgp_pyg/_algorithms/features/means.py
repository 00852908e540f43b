"""k-means on each graph of a batch, grown by 2-means from one cluster."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.hashing import derive_key
from ..._base.labels import largest_first
from ..._base.ranges import row_sums, to_ptr
from ..._base.rows import own
from ...ops.common import Fit
from ...ops.graph import Graph
from ..scores.evidence import owners_of
from ..tree.lloyd import Clusters, lloyd

FIT = Fit(sample=512, steps=12, passes=0)  # more gives cleaner halves, slowly
STEPS = 4  # of Lloyd's, after each round of splits; more settle further
SWAPS, MAX_SWAPPED = 2, 256  # among more clusters, two swaps would hardly matter


class Halves(NamedTuple):
    """The split that 2-means offers for each cluster."""

    whole: Clusters
    labels: Tensor  # each node's half: twice its cluster, and 1 more on the right
    size: Tensor
    left: Tensor
    distance: Tensor  # squared, between the halves' centres


Choose = Callable[[Halves], Tensor]  # which of them to make


def _halves(
    graph: Graph, x: Tensor, clusters: Clusters, key: int, forced: bool
) -> Halves:
    """Of equal rows one half is empty, unless the split is `forced`."""
    ordered, perm = clusters.labels.sort(stable=True)
    size = graph.ops.block_sum(graph.ones, *clusters)
    start, perm = size.cumsum(0).sub_(size), perm.int()
    left, _, distance = graph.ops.bisect(x, perm, start, size, FIT, key)
    if forced:
        left = left.where(distance > 0, size // 2)
    sides = (graph.nodes() >= (start + left)[ordered]).add(ordered, alpha=2)
    return Halves(clusters, ordered.index_put((perm,), sides), size, left, distance)


def best_splits(
    graph: Graph, halves: Halves, fit: Tensor, wanted: int | None = None
) -> Tensor:
    """Of the splits that `fit`, those that explain most: one for three clusters."""
    clusters, _, size, left, distance = halves
    owner = owners_of(graph, *clusters)
    first = torch.searchsorted(owner, owner)
    have = torch.searchsorted(owner, owner, right=True) - first
    room = (have + 2) // 3
    if wanted:
        room = room.minimum(wanted - have)
    # The bits of floats that are not negative sort as the floats do.
    gain = (distance * (left * (size - left) / size)).view(torch.int32)
    return fit & (largest_first(gain.where(fit, -1), owner) < first + room)


def _grow(
    graph: Graph,
    x: Tensor,
    clusters: Clusters,
    choose: Choose,
    seed: int,
    most: int | None = None,
) -> Clusters:
    """Splits clusters, round after round, until none is chosen or there are `most`."""
    running = None
    for turn in count():
        if clusters.number == most:
            break
        key = derive_key(seed, 2**21 + turn)
        halves = _halves(graph, x, clusters, key, forced=most is not None)
        splits = choose(halves)[clusters.labels]
        if running is not None:
            splits &= running
        kept = halves.labels.bitwise_or_(~splits)
        halved = Clusters(*graph.ops.relabel(kept, 2 * clusters.number))
        if halved.number == clusters.number:
            break
        clusters = lloyd(graph, x, halved, STEPS)
        if graph.ptr is not None:  # a graph with no split has ended, as it would alone
            running = own(graph, row_sums(graph.ptr, splits) > 0)
            labels = clusters.labels.where(running, halved.labels)
            clusters = clusters._replace(labels=labels)
    return clusters


def _grow_to(
    graph: Graph, x: Tensor, clusters: Clusters, wanted: int, seed: int
) -> Clusters:
    def choose(halves: Halves) -> Tensor:
        return best_splits(graph, halves, halves.size > 1, wanted)

    most = int(graph.bounds.diff().clamp(max=wanted).sum())
    return _grow(graph, x, clusters, choose, seed, most)


def _merge_closest(graph: Graph, x: Tensor, clusters: Clusters, above: int) -> Clusters:
    """In each graph with more clusters than `above`, the two that add least scatter."""
    owner = owners_of(graph, *clusters)
    have = owner.bincount(minlength=graph.num_graphs)
    steps = torch.arange(int(have.max()), device=x.device)
    ours = to_ptr(have)[:-1][have > above, None] + steps  # [graphs, clusters]
    centres, inverse = (
        graph.ops.centres(x, *clusters)[ours],
        1 / clusters.labels.bincount()[ours],
    )
    cost = torch.cdist(centres, centres, compute_mode="donot_use_mm_for_euclid_dist")
    cost = cost.square_().div_(inverse[:, None] + inverse[:, :, None])
    pair = cost.masked_fill_(steps <= steps[:, None], torch.inf).flatten(1).argmin(1)
    joined = torch.arange(clusters.number, device=x.device)
    joined[ours[:, 0] + pair % len(steps)] = ours[:, 0] + pair // len(steps)
    return Clusters(*graph.ops.relabel(joined.int()[clusters.labels], clusters.number))


def grow_means(
    graph: Graph, x: Tensor, wanted: int | None, accept: Choose, seed: int
) -> Clusters:
    """`wanted` clusters in each graph, or else as many as there are splits to `accept`.

    Splitting may leave one cluster halved and two others joined. So with a count, it
    then splits once more and merges once, a few times over.
    """
    clusters = Clusters(*graph.ops.relabel(graph.batch.int(), graph.num_graphs))
    if wanted is None:
        return lloyd(graph, x, _grow(graph, x, clusters, accept, seed), 3 * STEPS)
    clusters = _grow_to(graph, x, clusters, wanted, seed)
    for turn in range(SWAPS if 1 < wanted < MAX_SWAPPED else 0):
        more = _grow_to(graph, x, clusters, wanted + 1, derive_key(seed, turn))
        clusters = lloyd(graph, x, _merge_closest(graph, x, more, wanted), STEPS)
    return lloyd(graph, x, clusters, 3 * STEPS)
