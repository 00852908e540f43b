"""Lloyd's steps of k-means, on each graph of a batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.common import Means
from ...ops.graph import Graph
from ..scores.evidence import owners_of


class Clusters(NamedTuple):
    labels: Tensor  # int32, graph after graph
    number: int


def lloyd(
    graph: Graph,
    x: Tensor,
    clusters: Clusters,
    steps: int,
    centres: Tensor | None = None,
) -> Clusters:
    """With 0 steps, rows go to the nearest of the `centres`. No cluster is emptied."""
    labels, count = clusters
    if centres is None:
        centres = x.new_empty(count, x.shape[1])
    means = Means(labels.clone(), centres)
    if graph.ptr is not None:
        first = graph.ptr_of(owners_of(graph, *clusters))
        means = means._replace(batch=graph.batch, first=first)
    size = graph.ops.lloyd(x, means, steps)
    if not size.all():
        _refill(graph, means.labels, clusters, size == 0)
    return Clusters(means.labels, count)


def _refill(graph: Graph, labels: Tensor, before: Clusters, emptied: Tensor) -> None:
    """In a graph that has lost a cluster, one member of each cluster goes back."""
    anchor = labels.new_zeros(before.number).scatter_reduce_(
        0, before.labels.long(), graph.nodes(), "amax"
    )
    bare = torch.zeros_like(graph.totals, dtype=torch.bool)
    bare[graph.batch[anchor[emptied]]] = True
    anchor = anchor[bare[graph.batch[anchor]]]
    labels[anchor] = before.labels[anchor]
