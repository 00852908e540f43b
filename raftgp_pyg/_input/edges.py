"""A checked edge list, and the graph that it describes."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._base.checks import TRIFLE, check_memory
from .._base.options import Options
from ..ops import get_ops
from ..ops.graph import Graph, make_graph

HEAVY = 1e280  # sums of larger weights could overflow


class Edges(NamedTuple):
    """Ids are in range, and weights are float32 or float64, finite and not 0.

    They are negative only if they were read as `signed`.
    """

    row: Tensor
    col: Tensor
    weight: Tensor | None
    num_nodes: int

    def to(self, device: torch.device) -> "Edges":
        if self.row.device == device:
            return self
        weight = None if self.weight is None else self.weight.to(device)
        return Edges(self.row.to(device), self.col.to(device), weight, self.num_nodes)

    def select(self, index: Tensor | slice) -> "Edges":
        weight = None if self.weight is None else self.weight[index]
        return Edges(self.row[index], self.col[index], weight, self.num_nodes)

    def double(self) -> "Edges":
        return (
            self if self.weight is None else self._replace(weight=self.weight.double())
        )

    def heaviest(self) -> float:
        return (
            float(self.weight.max())
            if self.weight is not None and len(self.weight)
            else 0.0
        )

    def describe(self) -> str:
        return f"A graph of {self.num_nodes:,} nodes and {self.row.shape[0]:,} edges"


def build_graph(
    edges: Edges, device: torch.device, backend: str = "auto", ptr: Tensor | None = None
) -> Graph:
    """`ptr`, from `read_ptr`, makes it a batch."""
    if device.type not in ("cpu", "cuda"):
        raise ValueError(
            f"Expected the graph on the CPU or a CUDA GPU (got '{device}'); use .cpu()"
        )
    ops = get_ops(backend, device)
    needed = 24 * edges.num_nodes + 4 * edges.row.shape[0]
    if needed > TRIFLE:
        check_memory(needed, device, edges.describe(), "Are the node ids without gaps?")
    wide = edges.weight is not None and edges.weight.dtype == torch.float64
    if edges.weight is not None and wide and edges.heaviest() > HEAVY:
        edges = edges._replace(weight=edges.weight * 2.0**-128)
    ptr = None if ptr is None else ptr.to(device)
    return make_graph(ops, *ops.coalesce(*edges.to(device)), ptr)


def by_sign(edges: Edges) -> tuple[Edges, Edges | None]:
    """The positive edges, and any negative ones by their size."""
    if edges.weight is None or not (below := edges.weight < 0).any():
        return edges, None
    return edges.select(~below), edges._replace(weight=-edges.weight).select(below)


def build_for(
    edges: Edges, options: Options, device: torch.device, ptr: Tensor | None
) -> Graph:
    """`build_graph`, of edges that may be signed if the objective allows it."""
    edges, negative = by_sign(edges) if options.is_potts else (edges, None)
    graph = build_graph(edges, device, options.backend, ptr)
    if negative is not None:
        graph.negative = build_graph(negative, device, options.backend, ptr)
    return graph


def check_summable(edges: Edges) -> None:
    """For a part of a graph, which cannot be scaled down without the other parts."""
    if edges.heaviest() > HEAVY:
        raise ValueError(
            f"Expected 'edge_weight' to be at most {HEAVY} (got {edges.heaviest()})"
        )
