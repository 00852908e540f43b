"""Node features, scaled and projected onto the directions that matter on a graph."""

from collections.abc import Callable
from functools import cache, partial

import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.features import Dense, Features, Sparse, gram
from ..._base.hashing import derive_key, gaussian_rows
from ..._base.rows import RangeSums, own
from ...ops.graph import Graph
from ...ops.interface import NARROW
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
    n, kind = graph.bounds.diff()[x.columns[0]].double(), x.values.dtype
    count = x.column_sums(x.values != 0)
    squares = x.column_sums(x.values.square())
    binary = x.column_sums(x.values).square() > (1 - 1e-6) * count * squares
    measured = (count > MEASURED * n) & ~binary
    # A column with gaps keeps its mean, which centring the projection takes away.
    x.values -= x.at_columns(
        (x.column_sums(x.values) / n).where(count == n, 0).to(kind)
    )
    size = x.column_sums(x.values.abs()) / count
    x.values /= x.at_columns(size.where(size > 0, 1).to(kind))  # squares now fit
    mean, squares = x.column_sums(x.values) / n, x.column_sums(x.values.square())
    spread = (squares / n - mean * mean).clamp_(min=0).sqrt_()
    factor = torch.where(
        measured, 1 / spread, (n / count).log() / (squares / count).sqrt()
    )
    x.values *= x.at_columns(factor.where(spread > 1e-3, 0).to(kind))
    words = x.at_columns(~measured)
    if words.any():
        length = x.row_sums(x.values.square() * words).sqrt_().clamp_(min=1e-9)
        x.values /= x.at_rows(length / 4).where(words, 1)
    x.values = x.values.float()


def smooth(graph: Graph, rows: Tensor, rounds: int = ROUNDS) -> Tensor:
    average, out = gcn_matrix(graph, "rw"), rows
    average.scale = average.scale * (1 - KEPT)
    for _ in range(rounds):
        out = average(out).add_(rows, alpha=KEPT)
    return out


def _sums(graph: Graph, count: int) -> RangeSums:
    """Over each graph's nodes."""
    if (key := f"sums of {count}") not in graph.cache:
        graph.cache[key] = RangeSums(graph.bounds, graph.num_nodes, count)
    return graph.cache[key]


def centred(graph: Graph, rows: Tensor) -> Tensor:
    sums = _sums(graph, 1)(rows.new_ones(1, len(rows)), rows)[:, 0]
    return rows - own(graph, sums / graph.bounds.diff().clamp(min=1)[:, None])


def _axes(
    graph: Graph, rows: Tensor, sums: Callable[[], RangeSums]
) -> tuple[Tensor, Tensor]:
    """Each graph's sums of squares along its axes, largest first, and those axes."""
    if graph.ptr is None and rows.numel() > LARGE:
        moments = gram(rows, rows)[None]
    else:
        moments = sums()(rows.t(), rows)
    squares, axes = torch.linalg.eigh(moments.double())
    return squares.flip(1).clamp_(min=0).float(), axes.flip(2).float()


def _turned(rows: Tensor, owner: Tensor, axes: Tensor) -> Tensor:
    if len(axes) == 1 and rows.numel() > LARGE:
        return rows @ axes[0]
    width = rows.shape[1]
    index = owner[:, None] * width + torch.arange(width, device=rows.device)
    return F.embedding_bag(
        index, axes.flatten(0, 1), mode="sum", per_sample_weights=rows
    )


def random_basis(x: Features, seed: int) -> Tensor:
    return gaussian_rows(x.columns[1], range(WIDTH), derive_key(seed, 2**20))


def improve(
    graph: Graph, x: Features, basis: Tensor, steps: int, smoothed: bool
) -> Tensor:
    """Steps of subspace iteration, toward the directions of most variance."""
    owner, size = x.columns[0], graph.strength[:, None] + 1
    sums = cache(partial(RangeSums, graph.ptr_of(owner), len(owner), WIDTH))
    for _ in range(steps):
        rows = x.times(basis)
        rows = centred(graph, smooth(graph, rows, SEARCH) if smoothed else rows)
        if smoothed:  # the transpose of an average over neighbours
            rows = smooth(graph, rows.div_(size), SEARCH).mul_(size)
        squares, axes = _axes(graph, basis := x.transposed_times(rows), sums)
        real = squares > 1e-6 * squares[:, :1] + 1e-9  # there may be fewer than `WIDTH`
        basis = _turned(basis, owner, axes * squares.rsqrt().where(real, 0)[:, None])
    return basis


def leading(graph: Graph, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The variances of centred rows along their axes, and the 16 leading axes."""
    squares, axes = _axes(graph, rows, partial(_sums, graph, rows.shape[1]))
    return squares / graph.bounds.diff().clamp(min=1)[:, None], axes[:, :, :NARROW]


def along(graph: Graph, rows: Tensor, axes: Tensor) -> Tensor:
    return _turned(rows, graph.batch, axes)
