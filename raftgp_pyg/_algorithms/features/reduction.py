"""Node features, scaled and projected onto the directions that matter on a graph."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..._base.features import Dense, Features, Sparse
from ..._base.hashing import derive_key
from ..._base.labels import rank_within
from ..._base.rows import own
from ...ops.common import NARROW
from ...ops.graph import Graph
from ..embedding.gcn import gcn_matrix

WIDTH = 2 * NARROW  # spare directions make the leading ones converge sooner
ROUNDS, KEPT = 8, 0.2  # of smoothing, and the share of a node's own row in each
SEARCH = 2  # fewer rounds point to much the same directions
MEASURED = 0.9  # a column with unequal values for more nodes than this is a measurement
LARGE = 2**17  # from this many values on, plain matrix products are worth their while


def as_features(graph: Graph, x: Tensor) -> Features:
    """From a dense or a coalesced sparse matrix. It makes a copy to scale."""
    if not x.is_sparse:
        if (
            graph.ptr is None
            and x.numel() > LARGE
            and 4 * x.count_nonzero() > x.numel()
        ):
            return Dense(x.to(torch.promote_types(x.dtype, torch.float32), copy=True))
        x = x.to_sparse()
    (kept,) = x.values().nonzero(as_tuple=True)
    row, col = x.indices()[:, kept]
    return Sparse(row, col, x.values()[kept].double(), graph.batch)


def scale(graph: Graph, x: Features) -> None:
    """Standardises measurements, so that no column's unit matters.

    Other columns are weighted as words are: by their rarity, in rows of one length.
    """
    n, kind = graph.sizes[x.owner], x.values.dtype
    count, sums = x.column_counts(), x.column_sums(x.values)
    unequal = sums.square() <= (1 - 1e-6) * count * x.column_sums(x.values.square())
    filled, mean = count / n, sums / n
    measured = unequal & (filled > MEASURED)
    # A column with gaps keeps its mean, which centring the projection takes away.
    shift = mean.where(filled == 1, 0).to(kind)
    x.values -= x.at_columns(shift)
    size = x.column_sums(x.values.abs()) / count
    size = size.where(size > 0, 1)
    x.values /= x.at_columns(size.to(kind))  # squares now fit
    mean, squares = (mean - shift) / size, x.column_sums(x.values.square())
    variance = (squares / n).addcmul_(mean, mean, value=-1)
    factor = variance.rsqrt().where(measured, (count / squares).sqrt_() * -filled.log())
    x.values *= x.at_columns(factor.where(variance > 1e-6, 0).to(kind))
    words = x.at_columns(~measured)
    if words.any():
        length = x.row_sums(x.values.square() * words).sqrt_().clamp_(min=1e-9)
        x.values /= x.at_rows(length / 4).where(words, 1)
    x.values = x.values.float()


def smoother(graph: Graph) -> Callable[[Tensor, int], Tensor]:
    """Smooths rows for so many rounds."""
    average = gcn_matrix(graph, "rw")
    average.scale = average.scale * (1 - KEPT)

    def smooth(rows: Tensor, rounds: int) -> Tensor:
        out = rows
        for _ in range(rounds):
            out = average(out).add_(rows, alpha=KEPT)
        return out

    return smooth


def means(graph: Graph, rows: Tensor) -> Tensor:
    """Each graph's mean row."""
    if "graphs" not in graph.cache:
        graph.cache["graphs"] = graph.batch.int()
    return graph.ops.centres(rows, graph.cache["graphs"], graph.num_graphs)


def centred(graph: Graph, rows: Tensor) -> Tensor:
    return rows - own(graph, means(graph, rows))


def random_basis(graph: Graph, x: Features, seed: int) -> Tensor:
    """A row for each column, by its place among those of its graph."""
    owner = x.owner
    ones = torch.ones_like(owner, dtype=torch.float32)
    basis = graph.ops.random_rows(ones, range(WIDTH), derive_key(seed, 2**20))
    return basis if graph.ptr is None else basis[rank_within(owner, ones.long()) - 1]


def improve(
    graph: Graph, x: Features, basis: Tensor, steps: int, smoothed: bool
) -> Tensor:
    """Steps of subspace iteration, toward the directions of most variance."""
    ptr, size = graph.ptr_of(x.owner), graph.strength[:, None] + 1
    smooth = smoother(graph)
    for _ in range(steps):
        rows = x.times(basis)
        rows = centred(graph, smooth(rows, SEARCH) if smoothed else rows)
        if smoothed:  # the transpose of an average over neighbours
            rows = smooth(rows.div_(size), SEARCH).mul_(size)
        basis = _orthonormal(graph, x.transposed_times(rows), x.owner, ptr)
    return basis


def _orthonormal(graph: Graph, basis: Tensor, owner: Tensor, ptr: Tensor) -> Tensor:
    """A graph may have fewer directions than `WIDTH`. The others become 0."""
    squares, axes = torch.linalg.eigh(graph.ops.moments(basis, ptr))
    faint = squares < 1e-6 * squares[:, -1:].clamp(min=1e-3)
    axes.mul_(squares.rsqrt_().masked_fill_(faint, 0)[:, None])
    return graph.ops.along(basis, owner, _as_rows(axes))


def _as_rows(axes: Tensor) -> Tensor:
    return axes.to(torch.float32, memory_format=torch.contiguous_format, copy=True)


def leading(graph: Graph, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The variances of centred rows along their axes, and the 16 leading axes."""
    squares, axes = torch.linalg.eigh(graph.ops.moments(rows, graph.bounds))
    variance = squares.flip(1).clamp_(min=0) / graph.sizes[:, None]
    return variance, axes[:, :, -NARROW:].flip(2)


def along(graph: Graph, rows: Tensor, axes: Tensor) -> Tensor:
    return graph.ops.along(rows, graph.batch, _as_rows(axes))
