"""Pictures of a partition. They need matplotlib, from the `plot` extra."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from scipy.cluster.hierarchy import dendrogram

from .._base.checks import check_int
from .._base.labels import as_labels, by_size
from .._input.edges import build_graph
from .._input.forms import read_edges
from .._run.result import RaftGPResult
from ._layout import place_discs, place_nodes, place_small, plane_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["block_matrix", "embedding", "graph", "tree"]

COLOURED = 18  # so many of the largest blocks; the others are grey
APART = 7  # likewise in the embedding, where a plane can show fewer
PLACED = 150  # so many of the largest linked blocks go near their neighbours


def graph(
    data: Any, result: Any, *, max_nodes: int = 20_000, ax: "Axes | None" = None
) -> "Axes":
    """Draws the nodes, coloured by block and laid out block by block.

    Args:
        data: The graph, as for :func:`raftgp_partition`.
        result: A result, or labels of shape :obj:`[N]`.
        max_nodes: Of a larger graph, it draws the largest blocks as discs instead.
        ax: The axes to draw on, by default new ones.
    """
    edges = read_edges(data, None)
    whole = build_graph(edges, torch.device("cpu"))
    ids, labels = (
        as_labels("result", result, edges.num_nodes).cpu().unique(return_inverse=True)
    )
    labels = by_size(labels, len(ids))
    coarse, size = whole.contract(labels.int(), len(ids)), labels.bincount().numpy()
    ax = _axes(ax, (7, 7))
    ax.set(title=f"{len(labels):,} nodes in {len(ids):,} blocks", aspect="equal")
    ax.set_axis_off()
    if len(labels) > check_int("max_nodes", max_nodes, 0):
        _draw_blocks(
            ax, _ties(coarse, np.arange(min(len(size), PLACED))), size[:PLACED]
        )
    elif len(labels):
        radius, centre = np.sqrt(size), np.zeros(len(size), complex)
        placed = np.flatnonzero(
            (coarse.rowptr.diff().numpy() > 0) | (size > size[0] / 20)
        )[:PLACED]
        centre[placed] = place_discs(radius[placed], _ties(coarse, placed))
        rest = np.setdiff1d(np.arange(len(size)), placed)
        centre[rest] = place_small(
            radius[rest], (np.abs(centre) + radius)[placed].max()
        )
        ends = torch.stack([whole.row(), whole.col]).numpy()
        _draw_nodes(
            ax, place_nodes(labels.numpy(), ends, centre, radius), ends, labels.numpy()
        )
    return ax


def _ties(coarse: Any, blocks: NDArray) -> NDArray:
    arrays = coarse.weight.numpy(), coarse.col.numpy(), coarse.rowptr.numpy()
    matrix = scipy.sparse.csr_array(arrays, (coarse.num_nodes,) * 2)
    return matrix[blocks][:, blocks].toarray().astype(float)


def _colours(labels: NDArray) -> NDArray:
    """For labels that count from the largest block."""
    from matplotlib import colormaps

    palette = colormaps["tab20"](np.r_[0:14:2, 16, 18, 1:14:2, 17, 19, 15])
    return palette[labels.clip(max=COLOURED)]


def _lines(ax: "Axes", at: NDArray, **style: Any) -> None:
    """`at` holds both ends of each line."""
    from matplotlib.collections import LineCollection

    points = np.stack([at.real.T, at.imag.T], 2)
    ax.add_collection(LineCollection(list(points), zorder=0, rasterized=True, **style))


def _draw_nodes(ax: "Axes", at: NDArray, ends: NDArray, labels: NDArray) -> None:
    ends = ends[:, ends[0] < ends[1]]
    ends = ends[:, :: ends.shape[1] // 30_000 + 1]
    alpha = float(np.clip(12 / (ends.shape[1] + 1) ** 0.5, 0.04, 0.6))
    _lines(ax, at[ends], colors="0.3", linewidths=0.4 + alpha, alpha=alpha)
    size = np.clip(20_000 / len(at), 1.5, 150)
    ax.scatter(at.real, at.imag, size, _colours(labels), linewidths=0, rasterized=True)


def _draw_blocks(ax: "Axes", ties: NDArray, size: NDArray) -> None:
    from matplotlib.patches import Circle

    at = place_discs(1.6 * np.sqrt(size), ties)
    ends = np.stack(np.triu(ties).nonzero())
    ends = ends[:, ties[ends[0], ends[1]].argsort()[-4 * len(size) :]]
    widths = 0.2 + 3 * ties[ends[0], ends[1]] / max(ties.max(), 1)
    _lines(ax, at[ends], colors="0.3", linewidths=widths, alpha=0.3)
    for z, nodes, colour in zip(at, size, _colours(np.arange(len(size)))):
        ax.add_patch(Circle((z.real, z.imag), nodes**0.5, color=colour))
    ax.autoscale_view()


def block_matrix(
    data: Any, result: Any, *, pixels: int = 400, ax: "Axes | None" = None
) -> "Axes":
    """Draws the adjacency matrix with its nodes ordered by block.

    Edges are counted per pixel, so the picture's size does not grow with the graph.

    Args:
        data: The graph, as for :func:`raftgp_partition`.
        result: A result, or labels of shape :obj:`[N]`.
        pixels: The most pixels along a side.
        ax: The axes to draw on, by default new ones.
    """
    row, col, _, n = read_edges(data, None)
    labels = as_labels("result", result, n).to(row.device)
    side = max(1, min(check_int("pixels", pixels, 1), n))
    pixel = labels.argsort(stable=True).argsort() * side // max(n, 1)
    counts = pixel.new_zeros(side * side)
    for u, v in zip(row.split(2**22), col.split(2**22)):
        counts += (pixel[u] * side + pixel[v])[u != v].bincount(minlength=side * side)
    image = counts.view(side, side).cpu().numpy()
    ax = _axes(ax, (5, 5))
    ax.imshow(
        np.log1p(image + image.T),
        cmap="Blues",
        vmin=0,
        extent=(0, max(n, 1), max(n, 1), 0),
    )
    ax.set(title=f"{len(labels.unique()):,} blocks", xlabel="nodes, by block")
    ax.locator_params(nbins=5)
    return ax


def embedding(
    result: RaftGPResult, *, max_points: int = 20_000, ax: "Axes | None" = None
) -> "Axes":
    """Draws the embedding, with the largest blocks in colour.

    The view is the linear one that best sets those blocks apart.

    Args:
        result: A result of :func:`raftgp_partition`.
        max_points: A larger graph is shown by a sample of this many nodes.
        ax: The axes to draw on, by default new ones.
    """
    n, count = len(result.labels), check_int("max_points", max_points, 1)
    sample = np.random.default_rng(0).choice(n, min(n, count), replace=False)
    nodes = torch.from_numpy(sample).to(result.labels.device)
    x = result.embedding[nodes].cpu().double().numpy()
    labels = by_size(result.labels, result.num_blocks)[nodes].cpu().numpy()
    order = (labels < APART).argsort(kind="stable")  # grey lies beneath
    at, size = plane_of(x, labels, APART)[order], np.clip(12_000 / (len(x) + 1), 2, 40)
    colours = _colours(np.where(labels < APART, labels, COLOURED)[order])
    ax = _axes(ax, (5, 5))
    ax.scatter(at.real, at.imag, size, colours, linewidths=0, rasterized=True)
    ax.set(title="Embedding, by block", xticks=[], yticks=[])
    return ax


def tree(
    result: RaftGPResult, *, max_leaves: int = 40, ax: "Axes | None" = None
) -> "Axes":
    """Draws the top of the tree, with the number of nodes under each branch.

    Args:
        result: A result of :func:`raftgp_partition`.
        max_leaves: Only the highest splits, down to this many branches, are shown.
        ax: The axes to draw on, by default new ones.
    """
    shown = check_int("max_leaves", max_leaves, 2)
    linkage, ax = result.tree.linkage(), _axes(ax, (8, 4))
    sizes = result.tree.leaf.bincount().tolist()
    for left, right in linkage[:, :2].astype(int):
        sizes.append(sizes[left] + sizes[right])
    if len(linkage):
        dendrogram(
            linkage,
            shown,
            "lastp",
            ax=ax,
            leaf_label_func=lambda k: f"{sizes[k]:,}",
            leaf_rotation=90,
            leaf_font_size=8,
            link_color_func=lambda _: "C0",
        )
        low, high = linkage[-shown + 1 :, 2][[0, -1]]
        ax.set_ylim(bottom=max(low - 0.15 * (high - low or high), 0))
    ax.set(title="The top of the tree", xlabel="nodes", ylabel="height")
    return ax


def _axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: 'pip install matplotlib'") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]
