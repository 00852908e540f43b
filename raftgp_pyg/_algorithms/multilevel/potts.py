"""The constant Potts model (Traag, Van Dooren and Nesterov, 2011), as node masses.

The optimiser charges `resolution / total` times the product of two `degree`s. With a
node's size, suitably scaled, in place of its degree, that is the Potts model's charge.
"""

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..._base.ranges import extreme_by_range, row_sums, to_ptr
from ...ops.graph import Graph, bind

# What the optimiser is told. More leaves the masses fewer digits, and less the weights.
RESOLUTION = 2.0**20


def exact_weights(graph: Graph) -> Tensor:
    """In the caller's unit."""
    if graph.exact_weight is not None:
        return graph.exact_weight.double()
    value = graph.cache.get("largest", 1.0)
    return torch.full_like(graph.col, value, dtype=torch.float64)


def signed_entries(graph: Graph) -> tuple[Tensor, Tensor, Tensor]:
    """A CSR in which a pair weighs its positive weight less its negative one."""
    if graph.negative is None:
        return graph.rowptr, graph.col, exact_weights(graph)
    parts = graph, graph.negative
    keys = torch.cat([v.row().long() << 32 | v.col for v in parts])
    keys, slot = keys.unique(return_inverse=True)
    values = torch.cat([exact_weights(graph), -exact_weights(graph.negative)])
    weight = values.new_zeros(len(keys)).index_add_(
        0, slot, values
    )  # two terms at most
    counts = (keys >> 32).bincount(minlength=graph.num_nodes)
    return to_ptr(counts), (keys & 0xFFFFFFFF).int(), weight


def _bits(value: Tensor) -> Tensor:
    return torch.frexp(value.double()).exponent


def _sums(graph: Graph, size: Tensor) -> Tensor:
    """By graph, through integers, whose sums do not depend on the order."""
    largest = extreme_by_range(size, graph.bounds, "amax")[0].clamp(min=1e-300)
    shares = row_sums(graph.bounds, (size / largest * 2**30).round().long())
    return shares.double() / 2**30 * largest[graph.bounds[:-1].clamp(max=len(size) - 1)]


def potts_graph(graph: Graph, resolution: float, size: Tensor | None) -> Graph:
    """A graph whose modularity at `RESOLUTION` ranks blocks as the model does."""
    rowptr, col, exact = signed_entries(graph)
    linked, ends = rowptr.diff() > 0, rowptr[graph.bounds]
    if len(col) == 0:
        return graph
    size = linked.double() if size is None else size.to(graph.device).double() * linked
    largest, owner = extreme_by_range(exact.abs(), ends, "amax")
    heaviest = largest[ends[:-1].clamp(max=len(col) - 1)]
    nodes = _sums(graph, size)
    charge = resolution / heaviest * nodes / RESOLUTION
    # Each graph's own unit, the heaviest weight, gets all the bits that sums leave.
    room = 60 - _bits(ends.diff()).maximum(_bits(charge * nodes))
    unit = torch.ones_like(charge).ldexp(room)
    weight = (exact / largest * unit[owner]).round_().long()
    weight = (
        _never_cancelling(weight, _bits(ends.diff())[owner])
        if graph.negative
        else weight.clamp_(min=1)
    )
    mass = size * (charge * unit)[graph.batch]
    degree = mass.round_().long().maximum(linked)  # only an isolated node has none
    total = int(degree.sum(dtype=None if graph.ptr is None else torch.float64))
    arrays = Adjacency(
        rowptr, col, weight, degree, total, total / len(col), ptr=graph.ptr
    )
    return bind(graph.ops, arrays)


def _never_cancelling(weight: Tensor, bits: Tensor) -> Tensor:
    """The kernels take a sum of 0 for no edge. So the low `bits` count the entries."""
    return (weight >> bits << bits) + 1


def positive_part(graph: Graph) -> Graph:
    """Of a `potts_graph`: the edges that hold a block together."""
    assert graph.weight is not None
    kept = graph.weight > 1
    rowptr = to_ptr(kept.long())[graph.rowptr]
    arrays = Adjacency(rowptr, graph.col[kept], None, rowptr.diff(), int(rowptr[-1]))
    return bind(graph.ops, arrays)
