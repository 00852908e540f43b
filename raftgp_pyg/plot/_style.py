"""Axes, colours and legends."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..ops.graph import Graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURED = 18  # colours that the eye can tell apart
LISTED = 10  # blocks in a legend


def palette(index: NDArray) -> NDArray:
    """Index `COLOURED` is grey. Those beyond are further hues, each one distinct."""
    from matplotlib import colormaps

    known = colormaps["tab20"](np.r_[0:14:2, 16, 18, 1:14:2, 17, 19, 15])
    colours, more = known[index.clip(max=COLOURED)], index > COLOURED
    colours[more] = colormaps["turbo"](index[more] * 0.618034 % 1)
    colours[more, :3] *= 1 - 0.3 * (index[more, None] * 0.414214 % 1)
    return colours


def block_colours(blocks: Graph) -> NDArray:
    """From the largest block on, the least used colour that no neighbour has."""
    rowptr, col = blocks.rowptr.tolist(), blocks.col.numpy()
    index, uses = np.full(blocks.num_nodes, -1), [0] * COLOURED
    for block in range(blocks.num_nodes):
        taken = set(index[col[rowptr[block] : rowptr[block + 1]]].tolist())
        if not taken and block >= COLOURED:
            index[block] = COLOURED
        elif free := [k for k in range(COLOURED) if k not in taken]:
            index[block] = chosen = min(free, key=uses.__getitem__)
            uses[chosen] += 1
        else:
            index[block] = min(
                set(range(COLOURED + 1, COLOURED + len(taken) + 2)) - taken
            )
    return palette(index)


def add_legend(
    ax: "Axes", title: str, ids: list[Any], sizes: NDArray, colours: NDArray
) -> None:
    from matplotlib.patches import Patch

    rows = zip(ids[:LISTED], sizes, colours)
    handles = [Patch(color=c, label=f"{name} ({size:,})") for name, size, c in rows]
    ax.legend(
        handles=handles,
        title=f"{title} (nodes)",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=5 if max(len(str(v)) for v in ids[:LISTED]) < 6 else 2,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )


def axes_or_new(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: 'pip install matplotlib'") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]
