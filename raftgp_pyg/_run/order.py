"""The algorithm's steps in order: graph, features, embedding, tree, refinement."""

from typing import NamedTuple

from torch import Tensor

from .._base.clock import Clock
from .._base.labels import by_size
from .._base.options import Options
from .._steps.constrain import constrain
from .._steps.embed import (
    narrow_features,
    narrow_layers,
    narrow_theta,
    paper_layers,
    paper_weights,
    widths,
)
from .._steps.project import project
from .._steps.refine import Refiner
from .._steps.scores import connected_parts, modularity
from .._steps.select import leaves, select_fine, select_paper, tidy_leaves
from .._steps.tree import Tree
from ..ops.graph import Graph
from .result import RaftGPResult


def embed(graph: Graph, options: Options, clock: Clock) -> Tensor:
    """The rows that the tree is grown on. The default method's are int8."""
    dims, seed = widths(options, graph.num_nodes), options.seed
    if options.method == "paper":
        features = [project(graph, dims[0], options.variant, seed)]
        clock.finish("features", graph.device)
        x = paper_layers(graph, features, paper_weights(dims, seed, graph.device))
    else:
        theta = narrow_theta(graph, dims[0], options.variant, seed)
        x = narrow_features(graph, theta, options.variant)
        clock.finish("features", graph.device)
        for rows, _ in narrow_layers(graph, x, options.dims, seed):
            x = rows
    clock.finish("embedding", graph.device)
    return x


def paper_blocks(graph: Graph, labels: Tensor) -> tuple[Tensor, int]:
    """Puts every isolated node on its own."""
    labels = labels.where(graph.degree > 0, graph.nodes() - graph.num_nodes)
    ids, labels = labels.unique(return_inverse=True)
    return labels.int(), len(ids)


class Blocks(NamedTuple):
    labels: Tensor  # int32, without gaps
    blocks: int
    tree: Tree
    trusted: bool  # the embedding set the blocks apart by itself
    inner: int | None = None  # the weight inside blocks, if that is known


def select_blocks(graph: Graph, x: Tensor, options: Options, clock: Clock) -> Blocks:
    if options.method == "paper":
        tree = select_paper(graph, x, options.resolution, options.seed)
        found = Blocks(*paper_blocks(graph, leaves(tree)), tree, False)
        clock.finish("tree", graph.device)
        return found
    tree, trusted = select_fine(graph, x, options.seed)
    labels, inner = tidy_leaves(graph, x, tree) if trusted else leaves(tree), None
    clock.finish("tree", graph.device)
    if graph.total > 0:
        labels, inner = Refiner(options.resolution, options.seed).refine(
            graph, labels, trusted
        )
    return Blocks(*connected_parts(graph, labels), tree, trusted, inner)


def final_blocks(graph: Graph, x: Tensor, options: Options, clock: Clock) -> Blocks:
    """The selected blocks, brought within `num_blocks` and `max_block_size`."""
    found = select_blocks(graph, x, options, clock)
    labels, blocks = constrain(graph, x, found.labels, found.blocks, options)
    if labels is found.labels:
        return found
    return found._replace(labels=labels, blocks=blocks, inner=None)


def find_blocks(
    graph: Graph, x: Tensor, options: Options, clock: Clock
) -> RaftGPResult:
    labels, blocks, tree, _, inner = final_blocks(graph, x, options, clock)
    result = RaftGPResult(
        labels=by_size(labels, blocks),
        num_blocks=blocks,
        modularity=modularity(graph, labels, blocks, 1.0, inner),
        embedding=graph.ops.as_float(x),
        tree=tree,
        timings=clock.timings,
    )
    clock.finish("refinement", graph.device)
    return result
