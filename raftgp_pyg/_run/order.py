"""The order of the steps, for a graph or for several small ones together."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from torch import Tensor

from .._base.clock import Clock
from .._base.labels import size_ranks
from .._base.options import Options
from .._steps.constrain import constrain
from .._steps.gcn import widths
from .._steps.refine import Refiner
from .._steps.scores import connected_parts, is_bipartite, modularity
from .._steps.select import leaves, paper_blocks, select_fine, select_paper, tidy_leaves
from .._steps.sketch import sketch_features, sketch_layers, sketch_pays
from .._steps.solve import MARGIN, is_small, solve_small, start_from
from .._steps.tree import Tree
from ..ops.graph import Graph
from .embedding import encode


class Blocks(NamedTuple):
    labels: Tensor  # int32; largest block first, graph after graph
    blocks: int
    modularity: float | None = None  # if that came for free
    inner: int | None = None  # the weight inside blocks, likewise
    trusted: bool = False  # the sketch set the blocks apart by itself
    embedding: Tensor | None = None  # these two are the paper's method's
    tree: Tree | None = None


def find_blocks(
    graph: Graph, options: Options, clock: Clock, initial: Tensor | None = None
) -> Blocks:
    if options.method == "paper":
        x = encode(graph, options, clock)
        clock.finish("embedding", graph.device)
        return paper_method(graph, x, options, clock)
    start = None if initial is None else start_from(graph, initial)
    if start is None and graph.ptr is None and sketch_pays(graph):
        return _from_sketch(graph, options, clock)
    clock.skip("features", "embedding", "tree")
    if graph.ptr is not None or is_small(graph):
        return Blocks(*solve_small(graph, options, start))
    return _refined(graph, partial(sketch, graph, options, Clock()), options, start)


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
    """Climbs the ladder from `start`, and meets `num_blocks` and `max_block_size`."""
    labels, inner = graph.nodes(), None
    if graph.total > 0:
        refiner = Refiner(options.resolution, options.seed, options.effort)
        if start is not None and options.initial is None:
            refiner.margin = MARGIN
        labels, inner = refiner.refine(graph, start, trusted)
    labels, blocks = connected_parts(graph, labels)
    if options.initial is not None and start is not None:
        before = connected_parts(graph, start)
        old, new = (
            modularity(graph, *v, options.resolution)
            for v in (before, (labels, blocks))
        )
        (labels, blocks), inner = before if old >= new else (labels, blocks), None
    limited, blocks = constrain(graph, rows, labels, blocks, options)
    inner = inner if limited is labels else None
    return Blocks(numbered(graph, limited, blocks), blocks, None, inner, trusted)


def numbered(graph: Graph, labels: Tensor, blocks: int) -> Tensor:
    ranks = size_ranks(labels, blocks, None if graph.ptr is None else graph.batch)
    return ranks.int().index_select(0, labels)
