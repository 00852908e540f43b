"""Agglomerating each block from single nodes, so that every subtree is connected."""

from dataclasses import replace

import torch
from torch import Tensor

from ..._base.ranges import to_ptr
from ...ops.common import PIN, Goal
from ...ops.graph import Graph


def connected_runs(graph: Graph, labels: Tensor, blocks: int) -> tuple[Tensor, Tensor]:
    """An order of the nodes, and at each place the size of the subtree split there.

    The heaviest tie for its ends' volumes and sizes merges first, which keeps subtrees
    even. Between two blocks, or two parts of one, the size is beyond any limit.
    """
    n, perm = graph.num_nodes, labels.argsort(stable=True)
    inner = graph.contract(perm.argsort().int(), n, labels[perm])
    if inner.ops.host is None:  # as a batch, whose blocks the threads share out
        inner = replace(inner, ptr=to_ptr(labels.bincount(minlength=blocks)))
    merges = inner.merge(torch.ones_like(perm), Goal(floor=PIN, by_density=True))
    place, left, right, _ = merges.joins.unbind(1)
    place = place + inner.bounds[inner.batch]
    span = (left + right).masked_fill_(right == 0, PIN)
    order = torch.empty_like(perm).index_put_((place,), perm)
    return order.int(), torch.empty_like(span).index_put_((place,), span)
