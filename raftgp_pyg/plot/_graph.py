"""The picture of a graph."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._base.checks import check_int
from .._base.labels import size_ranks
from .._input.edges import build_graph
from .._input.forms import read_named
from .._input.values import Names, node_labels, per_node
from ..ops.graph import Graph
from ._layout import place_discs, place_nodes, place_small
from ._style import COLOURED, add_legend, axes_or_new, block_colours, palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLACED = 150  # so many of the largest linked blocks go near their neighbours


def graph(
    data: Any,
    result: Any,
    *,
    pos: Any = None,
    classes: Any = None,
    confidence: Any = None,
    legend: bool = True,
    max_nodes: int = 20_000,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws the nodes, coloured by block. Blocks that share an edge differ in colour.

    Args:
        data: The graph, as for :func:`raftgp_partition`.
        result: A result, or labels of shape :obj:`[N]`.
        pos: Two coordinates for each node, as an array or as NetworkX's dict. By
            default, nodes are laid out block by block.
        classes: True classes, to draw in a second panel. -1 is unknown.
        confidence: A value from 0 to 1 for each node. Low ones are paler.
        legend: Whether to list the largest blocks.
        max_nodes: Of a larger graph, it draws the largest blocks as discs instead,
            unless
            there is something above to show for each node.
        ax: The axes to draw on, by default new ones.
    """
    edges, names = read_named(data, None)
    whole, n = build_graph(edges, torch.device("cpu")), edges.num_nodes
    labels, ids = _by_size(node_labels("result", result, names, n))
    classes = per_node("classes", classes, names, n, -1)
    truth = None if classes is None else node_labels("classes", classes, names, n)
    at = None if pos is None else _rows("pos", pos, names, (n, 2)) @ [1, 1j]
    sure = None if confidence is None else _rows("confidence", confidence, names, (n,))
    coarse, size = whole.contract(labels.int(), len(ids)), labels.bincount().numpy()
    colours, ax = (
        block_colours(coarse),
        axes_or_new(ax, (7 if truth is None else 13, 7.5)),
    )
    beside = None if truth is None else _second_panel(ax)
    _frame(ax, f"{n:,} nodes in {len(ids):,} blocks")
    plain = at is None and truth is None and sure is None
    if n > check_int("max_nodes", max_nodes, 0) and plain:
        _draw_blocks(
            ax, _ties(coarse, np.arange(min(len(size), PLACED))), size[:PLACED], colours
        )
    elif n:
        ends = torch.stack([whole.row(), whole.col]).numpy()
        at = _place(coarse, labels.numpy(), ends) if at is None else at
        own = colours[labels.numpy()]
        own[:, 3] = 1 if sure is None else 0.15 + 0.85 * sure.clip(0, 1)
        _draw_nodes(ax, at, ends, own)
        if beside is not None and truth is not None:
            _draw_classes(beside, at, ends, truth, classes if legend else None)
    if legend and n:
        add_legend(ax, "block", ids, size, colours)
    return ax


def _by_size(labels: Tensor) -> tuple[Tensor, list[int]]:
    """Labels from the largest block on, and what each was called."""
    ids, labels = labels.cpu().unique(return_inverse=True)
    rank = size_ranks(labels, len(ids))
    return rank[labels], ids[rank.argsort()].tolist()


def _rows(name: str, given: Any, names: Names, shape: tuple[int, ...]) -> NDArray:
    given = given.detach().cpu().numpy() if isinstance(given, Tensor) else given
    values = np.array(per_node(name, given, names, shape[0]), float)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(
            f"Expected '{name}' to be finite, of shape {list(shape)} (got "
            f"{list(values.shape)})"
        )
    return values


def _frame(ax: "Axes", title: str) -> None:
    ax.set(title=title, aspect="equal")
    ax.set_axis_off()


def _second_panel(ax: "Axes") -> "Axes":
    """`ax` gives up its right half."""
    if (place := ax.get_subplotspec()) is None:
        raise ValueError("Expected 'ax' to be a subplot, which 'classes' can divide")
    halves = place.subgridspec(1, 2)
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1])


def _draw_classes(
    ax: "Axes", at: NDArray, ends: NDArray, truth: Tensor, called: Any
) -> None:
    """`called` holds the classes as they were given, for a legend."""
    labels, ids = _by_size(truth)
    index = np.arange(len(ids))
    colours = palette(
        np.where(np.array(ids) == -1, COLOURED, index + (index >= COLOURED))
    )
    _frame(ax, f"{len(ids) - (-1 in ids):,} classes")
    _draw_nodes(ax, at, ends, colours[labels.numpy()])
    if called is not None:
        first = np.unique(labels.numpy(), return_index=True)[1]
        given = np.array(called.cpu() if isinstance(called, Tensor) else called).ravel()
        add_legend(
            ax, "class", given[first].tolist(), labels.bincount().numpy(), colours
        )


def _place(coarse: Graph, labels: NDArray, ends: NDArray) -> NDArray:
    size = np.bincount(labels)
    radius, centre = np.sqrt(size), np.zeros(len(size), complex)
    linked = coarse.rowptr.diff().numpy() > 0
    placed = np.flatnonzero(linked | (size > size[0] / 20))[:PLACED]
    centre[placed] = place_discs(radius[placed], _ties(coarse, placed))
    rest = np.setdiff1d(np.arange(len(size)), placed)
    centre[rest] = place_small(radius[rest], (np.abs(centre) + radius)[placed].max())
    return place_nodes(labels, ends, centre, radius)


def _ties(coarse: Any, blocks: NDArray) -> NDArray:
    arrays = coarse.weight.numpy(), coarse.col.numpy(), coarse.rowptr.numpy()
    matrix = scipy.sparse.csr_array(arrays, (coarse.num_nodes,) * 2)
    return matrix[blocks][:, blocks].toarray().astype(float)


def _lines(ax: "Axes", at: NDArray, **style: Any) -> None:
    """`at` holds both ends of each line."""
    from matplotlib.collections import LineCollection

    points = np.stack([at.real.T, at.imag.T], 2)
    ax.add_collection(LineCollection(list(points), zorder=0, rasterized=True, **style))


def _draw_nodes(ax: "Axes", at: NDArray, ends: NDArray, colours: NDArray) -> None:
    ends = ends[:, ends[0] < ends[1]]
    ends = ends[:, :: ends.shape[1] // 30_000 + 1]
    alpha = float(np.clip(12 / (ends.shape[1] + 1) ** 0.5, 0.04, 0.6))
    _lines(ax, at[ends], colors="0.3", linewidths=0.4 + alpha, alpha=alpha)
    size = np.clip(20_000 / len(at), 1.5, 150)
    ax.scatter(at.real, at.imag, size, colours, linewidths=0, rasterized=True)


def _draw_blocks(ax: "Axes", ties: NDArray, size: NDArray, colours: NDArray) -> None:
    from matplotlib.patches import Circle

    at = place_discs(1.6 * np.sqrt(size), ties)
    ends = np.stack(np.triu(ties).nonzero())
    ends = ends[:, ties[ends[0], ends[1]].argsort()[-4 * len(size) :]]
    widths = 0.2 + 3 * ties[ends[0], ends[1]] / max(ties.max(), 1)
    _lines(ax, at[ends], colors="0.3", linewidths=widths, alpha=0.3)
    for z, nodes, colour in zip(at, size, colours):
        ax.add_patch(Circle((z.real, z.imag), nodes**0.5, color=colour))
    ax.autoscale_view()
