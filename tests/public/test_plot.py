import networkx as nx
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
    assert len(plot.graph(data, result, ax=axes()).collections) == 2 * n
    assert not plot.tree(result, ax=axes()).collections


def test_nodes_lie_with_their_block_and_large_graphs_show_blocks():
    data = cliques(30, 6)
    dots = plot.graph(data, data.y, ax=axes()).collections[-1]
    at = dots.get_offsets().reshape(30, 6, 2)
    nearest = np.linalg.norm(at[:, :, None] - at.mean(1), axis=3).argmin(2)
    assert (nearest == np.arange(30)[:, None]).all()
    colours, (u, v) = dots.get_facecolors(), data.edge_index.numpy()
    assert len(np.unique(colours, axis=0)) == plot.COLOURED
    assert ((colours[u] == colours[v]).all(1) == (u // 6 == v // 6)).all()
    assert len(plot.graph(data, data.y, max_nodes=99, ax=axes()).patches) == 30


def test_a_result_in_a_notebook():
    html = raftgp_partition(cliques(4, 10))._repr_html_()
    assert all(text in html for text in ("10 to 10", "nats", "on cpu"))


def test_the_view_of_the_embedding_sets_the_largest_blocks_apart():
    dots = plot.embedding(raftgp_partition(cliques(12, 8)), ax=axes()).collections[0]
    at = dots.get_offsets()
    colour = np.unique(dots.get_facecolors(), axis=0, return_inverse=True)[1].ravel()
    groups = [at[colour == k] for k in range(plot.APART + 1) if sum(colour == k) == 8]
    centres = np.mean(groups, 1)
    nearest = np.linalg.norm(np.array(groups)[:, :, None] - centres, axis=3).argmin(2)
    assert nearest.tolist() == [[k] * 8 for k in range(plot.APART)]


def test_positions_classes_confidence_and_colours():
    graph = nx.complete_graph(30)  # more neighbours than the palette has colours
    pos, sure = nx.circular_layout(graph), np.linspace(0, 1, 30)
    ax = plot.graph(graph, range(30), pos=pos, classes=["a", "b"] * 15, confidence=sure)
    left, right = (v.collections[-1] for v in ax.figure.axes)
    assert np.allclose(left.get_offsets(), list(pos.values()))
    assert np.allclose(right.get_offsets(), left.get_offsets())
    assert len(np.unique(left.get_facecolors()[:, :3], axis=0)) == 30
    assert (np.diff(left.get_facecolors()[:, 3]) > 0).all()
    assert len(np.unique(right.get_facecolors(), axis=0)) == 2
    assert ax.get_legend().get_texts()[0].get_text() == "0 (1)"
    with pytest.raises(ValueError, match=r"'pos'.*\[30, 2\]"):
        plot.graph(graph, range(30), pos=sure)
