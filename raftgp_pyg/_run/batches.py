"""A batch in pieces: runs of small graphs together, and each large one alone."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

import torch
import torch.nn.functional as F
from torch import Tensor

from .._algorithms.tree.tree import join_trees
from .._base.clock import Clock
from .._base.options import Options
from .._base.ranges import row_sums
from .._input.nodes import Nodes
from ..ops.common import work_of
from ..ops.graph import Graph
from .embedding import encode
from .execute import find_blocks
from .plan import most_work, runs_alone
from .state import Blocks


def pieces(graph: Graph, options: Options) -> Iterator[Graph]:
    if graph.ptr is None:
        return iter([graph])
    linked = row_sums(graph.ptr, graph.degree > 0)
    sizes = graph.ptr.diff(), work_of(linked, graph.rowptr[graph.ptr].diff())
    if (minus := graph.negative) is not None:
        more = work_of(
            row_sums(graph.ptr, minus.degree > 0), minus.rowptr[graph.ptr].diff()
        )
        sizes = sizes[0], sizes[1] + more
    alone, cuts = runs_alone(options, *sizes, graph.ops.small), {0, graph.num_graphs}
    work = work_of(graph.num_nodes, graph.num_entries)
    if graph.ops.blocking and work > most_work(options):
        piece = sizes[1].cumsum(0) // most_work(options)
        cuts.update((piece.diff().nonzero().view(-1) + 1).tolist())
    if alone.any():
        large = alone.nonzero().view(-1).tolist()
        cuts.update(large, (k + 1 for k in large))
    if len(cuts) == 2:
        return iter([graph])
    return (graph.graphs(*ends) for ends in pairwise(sorted(cuts)))


def stack(embeddings: list[Tensor]) -> Tensor:
    """Pads with zeros where the paper's widths differ between a batch's graphs."""
    if len(embeddings) == 1:
        return embeddings[0]
    width = max(x.shape[1] for x in embeddings)
    return torch.cat([F.pad(x, (0, width - x.shape[1])) for x in embeddings])


def batch_of_blocks(
    graph: Graph, options: Options, clock: Clock, nodes: Nodes
) -> Blocks:
    parts, found, at = [], [], 0
    for piece in pieces(graph, options):
        parts.append(piece)
        if piece is not graph:
            clock.reach(at / graph.num_nodes if at else 0.0)
        found.append(
            find_blocks(piece, options, clock, nodes.between(at, at + piece.num_nodes))
        )
        at += piece.num_nodes
    if len(found) == 1:
        return found[0]
    before = [0, *accumulate(piece.blocks for piece in found)]
    labels = torch.cat([piece.labels + offset for piece, offset in zip(found, before)])
    if all(piece.embedding is None for piece in found):
        return Blocks(labels, before[-1])
    rows = [
        encode(g, options) if v.embedding is None else v.embedding
        for g, v in zip(parts, found)
    ]
    trees = [piece.tree for piece in found if piece.tree is not None]
    return Blocks(
        labels,
        before[-1],
        embedding=stack(rows),
        tree=join_trees(trees) if trees else None,
    )
