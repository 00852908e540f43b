"""The algorithm's steps in order: graph, features, embedding, tree, refinement."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import torch
from torch import Tensor

from . import _embed
from ._checks import check_memory
from ._clock import Clock, wants_bar
from ._constrain import check_feasible, constrain
from ._graph import Graph
from ._input import Edges, build_graph, read_edges, split_batch
from ._labels import by_size, connected_parts, modularity
from ._options import Options
from ._refine import Refiner
from ._result import RaftGPResult, ordinary, with_ordinary_tensors
from ._select import leaves, select_fine, select_paper, tidy_leaves
from ._tree import Tree, join_trees, move_tree
from .ops.base import NARROW

LONG_RUN = 10**8  # edges times columns: a second or so


def widths(options: Options, num_nodes: int) -> Sequence[int]:
    if options.dims is None and options.method == "paper":
        return _embed.paper_dims(num_nodes)
    return options.dims or (NARROW, NARROW)


def memory_needed(edges: Edges, options: Options, device: torch.device) -> int:
    """Bytes at the peak, roughly. Sorting in torch takes far more than the C++."""
    dims = widths(options, edges.num_nodes)
    per_node = 100 + 4 * (max(dims) + max(dims[1:], default=0) + min(dims[0], 512))
    per_edge = 8 if device.type == "cpu" and options.backend != "torch" else 48
    per_edge += 0 if edges.weight is None else 32
    return per_node * edges.num_nodes + per_edge * edges.row.shape[0]


@contextmanager
def guarded(edges: Edges, options: Options, device: torch.device) -> Iterator[None]:
    """Keeps autocast out, and says what to do when memory runs short."""
    needed = memory_needed(edges, options, device)
    advice = (
        "Lower 'dims' or use method='refined', "
        if max(widths(options, edges.num_nodes)) > NARROW
        else ""
    )
    advice += "use device='cpu', " if device.type == "cuda" else ""
    advice = (
        f"{advice}spread the graph with raftgp_pyg.distributed, or close gaps in its "
        "node ids."
    )
    advice = advice[0].upper() + advice[1:]
    check_memory(needed, device, edges.describe(), advice)
    casting = torch.is_autocast_enabled(device.type)
    try:
        with torch.autocast(device.type, enabled=False) if casting else nullcontext():
            yield
    except (torch.cuda.OutOfMemoryError, MemoryError) as error:
        kind = MemoryError if isinstance(error, MemoryError) else type(error)
        raise kind(
            f"'{device}' ran out of memory. {edges.describe()} needs at least "
            f"{needed / 1e9:,.2f} GB. {advice}"
        ) from error


def embed(graph: Graph, options: Options, clock: Clock) -> Tensor:
    """The rows that the tree is grown on. The default method's are int8."""
    dims, seed = widths(options, graph.num_nodes), options.seed
    if options.method == "paper":
        features = [_embed.project(graph, dims[0], options.variant, seed)]
        clock.finish("features", graph.device)
        x = _embed.paper_layers(
            graph, features, _embed.paper_weights(dims, seed, graph.device)
        )
    else:
        theta = _embed.narrow_theta(graph, dims[0], options.variant, seed)
        x = _embed.narrow_features(graph, theta, options.variant)
        clock.finish("features", graph.device)
        for rows, _ in _embed.narrow_layers(graph, x, options.dims, seed):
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


def _each_graph(
    data: Any, options: Options, work: Callable[[Graph, Clock], Any]
) -> tuple[list[Any], torch.device]:
    """Does `work` on each graph of `data`; also returns where `data` lives."""
    clock = Clock()
    edges = read_edges(data, options.weight_attr)
    device = options.device_for(edges.row.device)
    graphs = list(split_batch(data, edges))
    for part in graphs:
        check_feasible(part.num_nodes, options)
    size = len(edges.row) * widths(options, edges.num_nodes)[0] + 2**16 * len(graphs)
    if wants_bar(options.progress, size > LONG_RUN):
        clock.show(len(graphs))
    results = []
    try:
        for part in graphs:
            # On small graphs, autograd's bookkeeping would be much of the time.
            with guarded(part, options, device), torch.inference_mode():
                graph = build_graph(part, device, options.backend)
                clock.finish("graph", device)
                results.append(work(graph, clock))
    finally:
        clock.close()
    return results, edges.row.device


def _stack(embeddings: list[Tensor]) -> Tensor:
    """Pads with zeros where the paper's widths differ between a batch's graphs."""
    if len(embeddings) == 1:
        return embeddings[0]
    width = max(x.shape[1] for x in embeddings)
    return torch.cat(
        [torch.nn.functional.pad(x, (0, width - x.shape[1])) for x in embeddings]
    )


def _join_labels(labels: Sequence[Tensor], blocks: Sequence[int]) -> Tensor:
    """Numbers the blocks of a batch graph after graph."""
    if len(labels) == 1:
        return labels[0]
    return torch.cat(
        [own + before for own, before in zip(labels, accumulate([0, *blocks]))]
    )


def _join(results: list[RaftGPResult]) -> RaftGPResult:
    blocks = [result.num_blocks for result in results]
    return RaftGPResult(
        labels=_join_labels([result.labels for result in results], blocks),
        num_blocks=sum(blocks),
        modularity=sum(result.modularity for result in results) / len(results),
        embedding=_stack([result.embedding for result in results]),
        tree=join_trees([result.tree for result in results]),
        timings=results[-1].timings,
    )


def move_result(result: RaftGPResult, device: torch.device) -> RaftGPResult:
    if result.labels.device == device:
        return result
    labels, embedding = result.labels.to(device), result.embedding.to(device)
    return replace(
        result, labels=labels, embedding=embedding, tree=move_tree(result.tree, device)
    )


def partition(data: Any, options: Options) -> RaftGPResult:
    def work(graph: Graph, clock: Clock) -> RaftGPResult:
        return find_blocks(graph, embed(graph, options, clock), options, clock)

    results, home = _each_graph(data, options, work)
    return with_ordinary_tensors(
        move_result(results[0] if len(results) == 1 else _join(results), home)
    )


def labels_of(data: Any, options: Options) -> Tensor:
    """The labels of `partition`. On small graphs, its other results cost a tenth."""

    def work(graph: Graph, clock: Clock) -> tuple[Tensor, int]:
        found = final_blocks(graph, embed(graph, options, clock), options, clock)
        clock.finish("refinement", graph.device)
        return by_size(found.labels, found.blocks), found.blocks

    results, home = _each_graph(data, options, work)
    return ordinary(_join_labels(*zip(*results)).to(home))


def embedding_of(data: Any, options: Options) -> Tensor:
    embeddings, home = _each_graph(
        data, options, lambda g, clock: g.ops.as_float(embed(g, options, clock))
    )
    return ordinary(_stack(embeddings).to(home))
