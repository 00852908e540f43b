"""Running the steps on each graph of the input, and joining the results."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

from .._base.clock import Clock, wants_bar
from .._base.labels import by_size
from .._base.options import Options
from .._input.batch import split_batch
from .._input.edges import build_graph
from .._input.forms import read_edges
from .._steps.constrain import check_feasible
from .._steps.embed import widths
from .._steps.tree import join_trees
from ..ops.graph import Graph
from .memory import guarded
from .order import embed, final_blocks, find_blocks
from .result import RaftGPResult, move_result, ordinary, with_ordinary_tensors

LONG_RUN = 10**8  # edges times columns: a second or so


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
