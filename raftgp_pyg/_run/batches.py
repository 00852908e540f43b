"""A batch in pieces: runs of small graphs together, and each large one alone."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

import torch
import torch.nn.functional as F
from torch import Tensor

from .._base.clock import Clock
from .._base.options import Options
from .._steps.gcn import PAPER_SIZES, widths
from .._steps.select import MAX_STARTS, START_BUDGET
from .._steps.sketch import MIN_ENTRIES
from .._steps.tree import join_trees
from ..ops.graph import Graph
from ..ops.interface import Ops, work_of
from .order import Blocks, find_blocks


def together(ops: Ops) -> int:
    """Up to this `work_of` a graph, the default goes straight to the solver."""
    return min(ops.small, MIN_ENTRIES)


def _alone(graph: Graph, options: Options) -> Tensor:
    """Which graphs cannot be run with others. They are too large for that to matter."""
    nodes = graph.bounds.diff()
    if options.method == "refined":
        size = work_of(nodes, graph.rowptr[graph.bounds].diff())
        return size > together(graph.ops)
    if options.num_blocks or options.max_block_size:  # these are met graph by graph
        return nodes >= 0
    alone = nodes > START_BUDGET // (MAX_STARTS * widths(options, 0)[-1])
    return alone if options.dims else alone | (nodes >= PAPER_SIZES[0])


def pieces(graph: Graph, options: Options) -> Iterator[Graph]:
    large = (
        [] if graph.ptr is None else _alone(graph, options).nonzero().view(-1).tolist()
    )
    if not large:
        return iter([graph])
    cuts = sorted({0, *large, *(k + 1 for k in large), graph.num_graphs})
    return (graph.graphs(*ends) for ends in pairwise(cuts))


def stack(embeddings: list[Tensor]) -> Tensor:
    """Pads with zeros where the paper's widths differ between a batch's graphs."""
    if len(embeddings) == 1:
        return embeddings[0]
    width = max(x.shape[1] for x in embeddings)
    return torch.cat([F.pad(x, (0, width - x.shape[1])) for x in embeddings])


def batch_of_blocks(
    graph: Graph, options: Options, clock: Clock, initial: Tensor | None
) -> Blocks:
    found, at = [], 0
    for piece in pieces(graph, options):
        own = None if initial is None else initial[at : at + piece.num_nodes]
        found.append(find_blocks(piece, options, clock, own))
        at += piece.num_nodes
    return found[0] if len(found) == 1 else _join(found)


def _join(found: list[Blocks]) -> Blocks:
    before = [0, *accumulate(piece.blocks for piece in found)]
    labels = torch.cat([piece.labels + offset for piece, offset in zip(found, before)])
    embeddings = [piece.embedding for piece in found if piece.embedding is not None]
    trees = [piece.tree for piece in found if piece.tree is not None]
    if not trees:
        return Blocks(labels, before[-1])
    return Blocks(
        labels, before[-1], embedding=stack(embeddings), tree=join_trees(trees)
    )
