"""The fields of the structs in csrc/common, which C++ and CUDA are both given."""

from typing import Any

import torch
from torch import Tensor

from .._base.adjacency import Adjacency
from .._base.ranges import PIECE
from .common import Goal


def problem_of(
    graph: Adjacency, start: Tensor | None, size: Tensor | None
) -> tuple[Any, ...]:
    """The fields of `Problem`, but for the four arrays that it ends with."""
    arrays = graph.rowptr, graph.col, graph.weight, graph.degree, size, graph.ptr, start
    return *arrays, graph.num_nodes, graph.num_graphs


def merging_of(graph: Adjacency, size: Tensor, goal: Goal) -> tuple[Any, ...]:
    """The fields of `Merging` in csrc/common/small_merge.h. It ends with `Merges`."""
    n, arrays = graph.num_nodes, (graph.rowptr, graph.col, graph.weight, graph.degree)
    out = (
        graph.col.new_empty(n),
        size.new_zeros(n, 4),
        size.new_zeros(n, dtype=torch.float64),
    )
    rule = float(goal.resolution), float(goal.edges), *goal[2:]
    return *arrays, size, graph.ptr, n, graph.num_graphs, *rule, *out


def halving_of(
    graph: Adjacency, size: Tensor, perm: Tensor, sets: Tensor, tries: int, key: int
) -> tuple[Any, ...]:
    """The fields of `Halving` in csrc/common/halve.h. The last two are the `Halves`."""
    n, count = graph.num_nodes, sets.shape[0]
    place = torch.empty_like(perm).index_put_((perm,), graph.nodes())
    given = graph.rowptr, graph.col, graph.weight, size, perm, place, sets
    scratch = size.new_empty(tries, n), perm.new_empty(tries, n)
    out = perm.new_zeros(tries, n, dtype=torch.int8), size.new_empty(count, tries, 2)
    return *given, n, count, tries, key, *scratch, *out


def moments_of(x: Tensor, ptr: Tensor) -> tuple[Any, ...]:
    """`Moments` in axes.h."""
    (n, width), ranges = x.shape, ptr.shape[0] - 1
    pieces = x.new_empty(n // PIECE + ranges, width, width)
    out = x.new_empty(ranges, width, width, dtype=torch.float64)
    return x, width, ptr, ranges, pieces, out
