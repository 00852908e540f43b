"""Pictures of a partition. They need matplotlib, from the `plot` extra."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy.cluster.hierarchy import dendrogram

from ._base.checks import check_int
from ._base.labels import as_labels
from ._input.forms import read_edges
from ._run.result import RaftGPResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["block_matrix", "embedding", "tree"]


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
    labels = result.labels if isinstance(result, RaftGPResult) else result
    labels = as_labels("result", labels, n).to(row.device)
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
    """Draws the embedding's two principal components, coloured by block.

    Args:
        result: A result of :func:`raftgp_partition`.
        max_points: A larger graph is shown by a sample of this many nodes.
        ax: The axes to draw on, by default new ones.
    """
    n, count = len(result.labels), check_int("max_points", max_points, 1)
    sample = np.random.default_rng(0).choice(n, min(n, count), replace=False)
    nodes = torch.from_numpy(sample).to(result.labels.device)
    x = result.embedding[nodes].cpu().double().numpy()
    x = np.pad(
        x - x.sum(0) / max(len(x), 1), ((0, 0), (0, 1))
    )  # a second column to draw
    points = x @ np.linalg.eigh(x.T @ x)[1][:, [-1, -2]]
    ax = _axes(ax, (5, 5))
    colour = result.labels[nodes].cpu().numpy()
    # The first ten blocks get the strong half of the twenty colours.
    colour = colour % 10 * 2 + colour // 10 % 2
    size = np.clip(8000 / max(len(x), 1), 2, 40)
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=size,
        c=colour,
        cmap="tab20",
        vmin=0,
        vmax=19,
        linewidths=0,
        rasterized=True,
    )
    ax.set(
        title="Embedding, by block", xlabel="first component", ylabel="second component"
    )
    return ax


def tree(
    result: RaftGPResult, *, max_leaves: int = 40, ax: "Axes | None" = None
) -> "Axes":
    """Draws the tree of 2-means splits, with the number of nodes under each branch.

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
    ax.set(
        title=f"Tree of {result.tree.num_leaves:,} leaves",
        xlabel="nodes",
        ylabel="sum of squares explained",
    )
    return ax


def _axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: 'pip install matplotlib'") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]
