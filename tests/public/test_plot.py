import numpy as np
import pytest
from helpers import cliques, from_pairs
from matplotlib.figure import Figure

from raftgp_pyg import plot, raftgp_partition


def axes():
    return Figure().subplots()


def test_pictures_show_the_blocks():
    data = cliques(4, 10)
    result = raftgp_partition(data, method="paper")
    image = np.expm1(
        plot.block_matrix(data, result, pixels=4, ax=axes()).images[0].get_array()
    )
    assert image.diagonal().round().tolist() == [90] * 4 and round(image.sum()) == 368
    assert plot.embedding(result, max_points=25, ax=axes()).collections[
        0
    ].get_offsets().shape == (25, 2)
    ticks = plot.tree(result, max_leaves=3, ax=axes()).get_xticklabels()
    assert sorted(tick.get_text() for tick in ticks) == ["10", "10", "20"]


@pytest.mark.parametrize("n", [0, 1])
def test_graphs_with_nothing_to_show(n):
    data = from_pairs([], n)
    result = raftgp_partition(data, dims=[1])
    assert plot.block_matrix(data, result, ax=axes()).get_title() == f"{n} blocks"
    assert len(plot.embedding(result, ax=axes()).collections[0].get_offsets()) == n
    assert not plot.tree(result, ax=axes()).collections
