"""From what a user passed to a result, to labels alone, or to an embedding alone."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from .._algorithms.embedding.gcn import widths
from .._algorithms.limits.bounds import check_feasible
from .._base.clock import Clock, wants_bar
from .._base.kinds import is_pyg
from .._base.options import Options
from .._input.edges import Edges, build_for
from .._input.hetero import count_relations
from .._input.nodes import Nodes, read_nodes
from .._input.source import Layout, read_source
from ..ops.graph import Graph
from .batches import batch_of_blocks, pieces, stack
from .embedding import encode
from .memory import guarded
from .plan import for_relations
from .result import RaftGPResult, make_result
from .short_cut import ShortCut

LONG_RUN = 10**8  # edges times columns: a second or so

T = TypeVar("T")


def start_bar(clock: Clock, options: Options, edges: Edges, ranks: int = 1) -> None:
    size = ranks * edges.row.shape[0] * widths(options, edges.num_nodes)[0]
    if wants_bar(options.progress, size > LONG_RUN):
        clock.show()


def _warn_of_potts(edges: Edges, ptr: Tensor | None, options: Options) -> None:
    if (
        options.is_potts
        and options.resolution == 1
        and edges.weight is None
        and len(edges.row)
    ):
        n = edges.num_nodes / (1 if ptr is None else len(ptr) - 1)
        density = min(len(edges.row) / edges.num_nodes / max(n - 1, 1), 0.25)
        warnings.warn(
            "With objective='cpm', resolution=1 leaves an unweighted graph in cliques "
            "and single nodes. It is the least density of a block; try "
            f"resolution={2 * density:.1g}, a few times the graph's own",
            stacklevel=2,
        )


def _run(
    data: Any,
    options: Options,
    lenient: bool,
    work: Callable[[Graph, Clock, Nodes, torch.device, Layout], T],
) -> T:
    """Checks `data`, and does `work` with its graph, nodes and device."""
    clock, (edges, ptr, layout) = Clock(), read_source(data, options)
    nodes = read_nodes(data, options, edges.num_nodes, layout.names).moved(layout.place)
    if ptr is not None:
        options.refuse(
            "fixed", why="a batch, whose blocks are numbered graph after graph"
        )
    _warn_of_potts(edges, ptr, options)
    home = edges.row.device
    device = options.device_for(home)
    matters = options.num_blocks or options.method == "paper"
    largest = int(ptr.diff().max()) if ptr is not None and matters else edges.num_nodes
    check_feasible(
        largest, options, lenient or ptr is not None or is_pyg(data, "Batch")
    )
    start_bar(clock, options, edges)
    try:
        with guarded(edges, options, device, largest):
            graph = build_for(edges, options, device, ptr)
            clock.finish("graph", device)
            return work(graph, clock, nodes, home, layout)
    finally:
        clock.close()


def partition(
    data: Any, options: Options, lenient: bool = False, short: ShortCut | None = None
) -> RaftGPResult:
    """`lenient` is as for `check_feasible`. A caller may have the `short` cut ready."""
    if quick := (short or ShortCut(options)).result(data, lenient):
        return quick
    options = for_relations(options, count_relations(data))

    def work(
        graph: Graph, clock: Clock, nodes: Nodes, home: torch.device, layout: Layout
    ) -> RaftGPResult:
        found = batch_of_blocks(graph, options, clock, nodes)
        return make_result(RaftGPResult, graph, found, options, clock, home, layout)

    return _run(data, options, lenient, work)


def labels_of(data: Any, options: Options) -> Tensor:
    if solved := ShortCut(options).solve(data, True):
        return solved[0]
    options = for_relations(options, count_relations(data))

    def work(
        graph: Graph, clock: Clock, nodes: Nodes, home: torch.device, layout: Layout
    ) -> Tensor:
        labels = batch_of_blocks(graph, options, clock, nodes).final_labels()
        return layout.restored(labels.to(home, torch.long))

    return _run(data, options, True, work)


def embedding_of(data: Any, options: Options) -> Tensor:
    def work(
        graph: Graph, clock: Clock, _: Nodes, home: torch.device, layout: Layout
    ) -> Tensor:
        parts = pieces(graph, options) if options.method == "paper" else [graph]
        return layout.restored(stack([encode(v, options) for v in parts]).to(home))

    if options.feature_attr is not None:  # the blocks tell whether the features count
        return partition(data, options).embedding
    return _run(data, options, True, work)
