"""The order of the steps, for a graph or for several small ones together."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from torch import Tensor

from .._base.clock import Clock
from .._base.labels import size_ranks
from .._base.options import Options
from .._input.nodes import Nodes
from .._steps.attributed import with_features
from .._steps.balanced import balanced_parts, start_parts
from .._steps.constrain import constrain
from .._steps.gcn import widths
from .._steps.means import Clusters
from .._steps.refine import Refined, Refiner, Top
from .._steps.scores import connected_parts, is_bipartite, modularity
from .._steps.select import leaves, paper_blocks, select_fine, select_paper, tidy_leaves
from .._steps.sketch import sketch_features, sketch_layers, sketch_pays
from .._steps.solve import (
    MARGIN,
    is_small,
    may_be_planted,
    solve_small,
    start_from,
    together,
)
from .._steps.split import split
from .._steps.tree import Tree
from .._steps.weigh import best_of_resolutions, weigh
from ..ops.graph import Graph
from ..ops.interface import work_of
from .embedding import encode


class Blocks(NamedTuple):
    labels: Tensor  # int32; largest block first, graph after graph
    blocks: int
    modularity: float | None = None  # if that came for free
    inner: int | None = None  # the weight inside blocks, likewise
    trusted: bool = False  # the sketch set the blocks apart by itself
    embedding: Tensor | None = None  # these two only where the labels came from them
    tree: Tree | None = None


NOTHING = Nodes()


def find_blocks(
    graph: Graph, options: Options, clock: Clock, nodes: Nodes = NOTHING
) -> Blocks:
    if options.imbalance is not None:
        return _balanced(graph, options, clock, nodes)
    if nodes.weight is not None:
        return _within_weight(graph, options, clock, nodes)
    if options.method == "paper":
        x = encode(graph, options, clock)
        clock.finish("embedding", graph.device)
        return paper_method(graph, x, options, clock)
    if nodes.features is not None and graph.num_nodes:
        return _from_features(graph, nodes.features.to(graph.device), options, clock)
    start = None if nodes.initial is None else start_from(graph, nodes.initial)
    if start is None and graph.ptr is None and sketch_pays(graph):
        return _from_sketch(graph, options, clock)
    clock.skip("features", "embedding", "tree")
    tiny = work_of(graph.num_nodes, graph.all_entries) <= together(graph.ops)
    tiny &= not may_be_planted(graph.num_nodes, graph.all_entries)
    if graph.ptr is None and not (tiny and is_small(graph)):
        return _refined(graph, partial(sketch, graph, options, Clock()), options, start)
    if not options.by_evidence:
        return Blocks(*solve_small(graph, options, start))
    found = best_of_resolutions(graph, options, start)
    return _limited(
        graph,
        partial(sketch, graph, options, Clock()),
        *found,
        replace(options, resolution=1.0),
    )


def _balanced(graph: Graph, options: Options, clock: Clock, nodes: Nodes) -> Blocks:
    """Contraction keeps within communities, where single edges would not show them."""
    if graph.num_nodes == 0:
        return Blocks(graph.nodes(), 0)
    fence = start = None
    if nodes.initial is not None:
        start = start_parts(graph, nodes.initial.to(graph.device), options)
    elif graph.ptr is None and (
        options.method == "paper" or nodes.features is not None or sketch_pays(graph)
    ):
        free = replace(
            options,
            num_blocks=None,
            max_block_size=None,
            imbalance=None,
            node_weight_attr=None,
        )
        fence = find_blocks(graph, free, clock, Nodes(None, nodes.features)).labels
    clock.skip("features", "embedding", "tree")
    weight = None if nodes.weight is None else nodes.weight.to(graph.device)
    labels, count = balanced_parts(graph, weight, fence, start, options)
    return Blocks(numbered(graph, labels, count), count)


def _within_weight(
    graph: Graph, options: Options, clock: Clock, nodes: Nodes
) -> Blocks:
    """Halves the blocks that weigh more than `max_block_size`."""
    assert nodes.weight is not None and options.max_block_size is not None
    weight, cap = nodes.weight.to(graph.device), options.max_block_size
    if (weight > cap).any():
        raise ValueError(
            f"Expected 'max_block_size' to fit every node's weight (got {cap} and "
            f"{int(weight.max())})"
        )
    free = replace(options, max_block_size=None, node_weight_attr=None)
    found = find_blocks(graph, free, clock, nodes._replace(weight=None))
    x = encode(graph, options) if found.embedding is None else found.embedding
    labels, blocks = split(graph, x, *found[:2], cap, 0, options.seed, weight)
    if found.embedding is None:
        labels, blocks = connected_parts(graph, labels)
    return Blocks(
        numbered(graph, labels, blocks), blocks, None, None, False, x, found.tree
    )


def _from_features(graph: Graph, x: Tensor, options: Options, clock: Clock) -> Blocks:
    plain = find_blocks(graph, replace(options, feature_attr=None), clock)
    clock.skip("refinement")
    (labels, blocks), rows, used = with_features(
        graph, x, Clusters(*plain[:2]), options
    )
    clock.finish("features", graph.device)
    if not used.all():
        warnings.warn(
            f"The node features were set aside{' in some graphs' * bool(used.any())}: "
            "between the edges' blocks, they differ no more than shuffled ones would",
            stacklevel=2,
        )
        if not used.any():
            return plain
        rows = rows.where(used[graph.batch, None], encode(graph, options))
    if options.max_block_size and graph.ptr is not None:
        labels, blocks = split(
            graph, rows, labels, blocks, options.max_block_size, 0, options.seed
        )
    elif options.max_block_size:
        labels, blocks = constrain(graph, lambda: rows, labels, blocks, options, False)
    return Blocks(numbered(graph, labels, blocks), blocks, embedding=rows)


def paper_method(graph: Graph, x: Tensor, options: Options, clock: Clock) -> Blocks:
    tree = select_paper(graph, x, options.resolution, options.seed)
    labels, blocks = paper_blocks(graph, leaves(tree))
    _warn_if_bipartite(graph, labels)
    clock.finish("tree", graph.device)
    labels, blocks = constrain(graph, lambda: x, labels, blocks, options)
    return Blocks(numbered(graph, labels, blocks), blocks, embedding=x, tree=tree)


def _warn_if_bipartite(graph: Graph, labels: Tensor) -> None:
    """The paper's rows tell the two sides apart first, and that split is refused."""
    if graph.ptr is not None or graph.shares is not None or graph.num_linked < 12:
        return
    if 2 * int(labels.bincount().max()) > graph.num_linked and is_bipartite(graph):
        warnings.warn(
            "method='paper' finds few blocks or none in a bipartite graph such as "
            "this; "
            "the default, method='refined', does find them",
            stacklevel=2,
        )


def sketch(graph: Graph, options: Options, clock: Clock) -> Tensor:
    width = widths(options, graph.num_nodes)[0]
    x = sketch_features(graph, width, options.variant, options.seed)
    clock.finish("features", graph.device)
    x = sketch_layers(graph, x, options.dims, options.seed)
    clock.finish("embedding", graph.device)
    return x


def _from_sketch(graph: Graph, options: Options, clock: Clock) -> Blocks:
    x = sketch(graph, options, clock)
    tree, trusted = select_fine(graph, x, options.seed)
    labels = tidy_leaves(graph, x, tree) if trusted else leaves(tree)
    clock.finish("tree", graph.device)
    return _refined(graph, lambda: x, options, labels, trusted)


def _refined(
    graph: Graph,
    rows: Callable[[], Tensor],
    options: Options,
    start: Tensor | None,
    trusted: bool = False,
) -> Blocks:
    """Climbs the ladder from `start`, and weighs the evidence where that can pay."""
    if auto := options.by_evidence:
        options = replace(options, resolution=1.0)
    refiner = Refiner(options.resolution, options.seed, options.effort)
    sketched = start is not None and options.initial is None
    solved = None
    if is_small(graph) and not sketched:
        solved = Blocks(*solve_small(graph, options, start))
        if options.num_blocks or (options.max_block_size and not auto):
            return solved
        found = Refined(solved.labels, None, Top(graph, solved.labels, [], 0.0))
    elif graph.total == 0:
        return _limited(graph, rows, graph.nodes(), graph.num_nodes, options)
    else:
        refiner.margin = MARGIN if sketched else refiner.margin
        found = refiner.refine(graph, start, trusted)
    labels, inner = found[:2]
    if graph.total and (auto or (options.resolution == 1 and options.effort != "low")):
        labels = weigh(graph, found, refiner, auto)
    if solved and labels is solved.labels:
        return solved
    inner = inner if labels is found.labels else None
    labels, blocks = connected_parts(graph, labels)
    if options.initial is not None and start is not None and not auto:
        before = connected_parts(graph, start)
        old, new = (
            modularity(graph, *v, options.resolution)
            for v in (before, (labels, blocks))
        )
        (labels, blocks), inner = before if old >= new else (labels, blocks), None
    return _limited(graph, rows, labels, blocks, options, inner)._replace(
        trusted=trusted
    )


def _limited(
    graph: Graph,
    rows: Callable[[], Tensor],
    labels: Tensor,
    blocks: int,
    options: Options,
    inner: int | None = None,
) -> Blocks:
    limited, blocks = constrain(graph, rows, labels, blocks, options)
    return Blocks(
        numbered(graph, limited, blocks),
        blocks,
        None,
        inner if limited is labels else None,
    )


def numbered(graph: Graph, labels: Tensor, blocks: int) -> Tensor:
    ranks = size_ranks(labels, blocks, None if graph.ptr is None else graph.batch)
    return ranks.int().index_select(0, labels)
