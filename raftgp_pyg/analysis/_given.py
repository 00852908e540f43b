"""A graph and its labels, checked."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._base.options import Options
from .._input.edges import build_for
from .._input.source import Layout, read_source
from .._input.values import node_labels
from ..ops.graph import Graph


class Labelled(NamedTuple):
    graph: Graph
    labels: Tensor  # int32, from 0; a label that two graphs of a batch use counts twice
    ids: Tensor  # what each block was called
    unit: float  # the weight of the heaviest edge
    layout: Layout
    home: torch.device


def read(data: Any, labels: Any, options: Options) -> Labelled:
    edges, ptr, layout = read_source(data, options)
    given, home = (
        node_labels("labels", labels, layout.names, edges.num_nodes),
        edges.row.device,
    )
    graph = build_for(edges, options, options.device_for(home), ptr)
    given = given.to(graph.device)
    if layout.place is not None:
        given = given[layout.place.argsort().to(graph.device)]
    ids, blocks = given.unique(return_inverse=True)
    if ptr is not None:
        pairs, blocks = (graph.batch * len(ids) + blocks).unique(return_inverse=True)
        ids = ids[pairs % len(ids)]
    return Labelled(
        graph, blocks.int(), ids, graph.cache.get("largest", 1.0), layout, home
    )


def options_of(labels: Any, options: dict[str, Any], *names: str) -> dict[str, Any]:
    """`options`, with the named ones of the run that gave `labels`, if it is known."""
    known = getattr(labels, "_options", None)
    return (
        {} if known is None else {name: getattr(known, name) for name in names}
    ) | options
