"""Pictures of a partition. They need matplotlib, from the `plot` extra."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.cluster.hierarchy import dendrogram

from .._base.checks import check_int
from .._base.labels import as_labels, by_size
from .._input.forms import read_edges
from .._run.result import RaftGPResult
from ._graph import graph
from ._layout import plane_of
from ._style import COLOURED, axes_or_new, palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["block_matrix", "embedding", "graph", "tree"]

APART = 7  # so many of the largest blocks are coloured in the embedding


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
    ax = axes_or_new(ax, (5, 5))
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
    colours = palette(np.where(labels < APART, labels, COLOURED)[order])
    ax = axes_or_new(ax, (5, 5))
    ax.scatter(at.real, at.imag, size, colours, linewidths=0, rasterized=True)
    ax.set(title="Embedding, by block", xticks=[], yticks=[])
    return ax


def tree(
    result: RaftGPResult, *, max_leaves: int = 40, ax: "Axes | None" = None
) -> "Axes":
    """Draws the top of the tree, with a bar for the nodes under each branch.

    Args:
        result: A result of :func:`raftgp_partition`.
        max_leaves: Only the highest splits, down to this many branches, are shown.
        ax: The axes to draw on, by default new ones.
    """
    shown = check_int("max_leaves", max_leaves, 2)
    linkage, ax = result.tree.linkage().copy(), axes_or_new(ax, (8, 4))
    sizes = result.tree.leaf.bincount().tolist()
    for left, right in linkage[:, :2].astype(int):
        sizes.append(sizes[left] + sizes[right])
    if len(linkage):
        linkage[:, 2] = _levels(len(linkage), shown)
        drawn = dendrogram(
            linkage,
            shown,
            "lastp",
            ax=ax,
            leaf_label_func=lambda k: f"{sizes[k]:,}",
            leaf_rotation=90,
            leaf_font_size=8,
            link_color_func=lambda _: "C0",
        )
        _mark_leaves(ax, [sizes[k] for k in drawn["leaves"]])
    ax.set(
        title="The top of the tree",
        xlabel="nodes",
        ylabel="order of merging",
        yticks=[],
    )
    return ax


def _levels(count: int, shown: int) -> NDArray:
    """Merges are evenly spaced, since true heights crowd all but the last few."""
    return (np.arange(count) + 2.0 - max(count - shown + 1, 0)).clip(0)


def _mark_leaves(ax: "Axes", sizes: list[int]) -> None:
    at = 10 * np.arange(len(sizes)) + 5  # where SciPy puts them
    ax.bar(at, -0.25 * len(sizes) * np.array(sizes) / max(sizes), 7, color="C1")
    ax.set_ylim(-0.27 * len(sizes), len(sizes) + 1)
