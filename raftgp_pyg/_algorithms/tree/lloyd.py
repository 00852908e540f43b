"""Lloyd's steps of k-means, on each graph of a batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.ranges import to_ptr
from ..._base.rows import sums_by_label
from ...ops.graph import Graph
from ..scores.evidence import owners_of

ROOM = 2**22  # distances that are held at a time: memory against calls


class Clusters(NamedTuple):
    labels: Tensor  # int32, graph after graph
    number: int


def centres_of(x: Tensor, clusters: Clusters) -> Tensor:
    size = clusters.labels.bincount(minlength=clusters.number)
    return (sums_by_label(x, *clusters) / size[:, None]).float()


def nearest_centres(x: Tensor, centres: Tensor) -> Tensor:
    bias, chunks = centres.square().sum(1) / -2, x.split(ROOM // len(centres) + 1)
    return torch.cat([bias.addmm(v, centres.t()).max(1).indices for v in chunks])


def _nearest_in_batch(
    graph: Graph, x: Tensor, centres: Tensor, owner: Tensor
) -> Tensor:
    counts = owner.bincount(minlength=graph.num_graphs)
    ptr, found = to_ptr(counts), []
    steps = torch.arange(int(counts.max()), device=x.device)
    size = ROOM // (len(steps) * x.shape[1]) + 1
    for rows, k in zip(x.split(size), graph.batch.split(size)):
        choices = (ptr[k, None] + steps).minimum(ptr[k + 1, None] - 1)
        best = centres[choices].sub_(rows[:, None]).square_().sum(2).argmin(1)
        found.append(ptr[k] + best)
    return torch.cat(found)


def assign(graph: Graph, x: Tensor, centres: Tensor, clusters: Clusters) -> Clusters:
    """Each row to the nearest centre of its graph. No cluster is emptied."""
    labels, count = clusters
    if graph.ptr is None and len(x) > 1000:
        nearest = nearest_centres(x, centres)
    else:
        nearest = _nearest_in_batch(graph, x, centres, owners_of(graph, labels, count))
    if (emptied := nearest.bincount(minlength=count) == 0).any():
        anchor = labels.new_zeros(count).scatter_reduce_(
            0, labels.long(), graph.nodes(), "amax"
        )
        bare = torch.zeros_like(graph.totals, dtype=torch.bool)
        bare[graph.batch[anchor[emptied]]] = True
        anchor = anchor[bare[graph.batch[anchor]]]  # one member of each cluster stays
        nearest[anchor] = labels[anchor].long()
    return Clusters(nearest.int(), count)


def lloyd(graph: Graph, x: Tensor, clusters: Clusters, steps: int) -> Clusters:
    """The sums are exact, so only the rows that have moved need be read again."""
    count, sums = clusters.number, sums_by_label(x, *clusters)
    for _ in range(steps):
        before = clusters.labels
        centres = (sums / before.bincount(minlength=count)[:, None]).float()
        clusters = assign(graph, x, centres, clusters)
        (moved,) = (before != clusters.labels).nonzero(as_tuple=True)
        if len(moved) == 0:
            break
        rows = x.index_select(0, moved)
        sums += sums_by_label(rows, clusters.labels[moved], count)
        sums -= sums_by_label(rows, before[moved], count)
    return clusters
