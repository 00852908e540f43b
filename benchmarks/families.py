"""Families of graphs that can be drawn at any size."""

import networkit as nk
import numpy as np
import torch
from scipy.spatial import cKDTree

from benchmarks.graphs import from_edges, random_graph
from raftgp_pyg.sbm import graph_challenge


def _from_networkit(graph, y=None):
    index = torch.from_numpy(np.fromiter(graph.iterEdges(), np.dtype((int, 2))).T)
    return from_edges(index, y, graph.numberOfNodes())


def lfr(n, mixing=0.3, sizes=(20, 100), degree=20, most=50, seed=0):
    """Small graphs get smaller degrees and blocks, so that they have several."""
    shrink, threads = min(1, n / 250) ** 0.6, nk.getMaxNumberOfThreads()
    nk.setNumberOfThreads(1)  # else the draw does not repeat
    nk.setSeed(seed, False)
    generator = nk.generators.LFRGenerator(n)
    generator.generatePowerlawDegreeSequence(
        round(degree * shrink), round(most * shrink**1.4), -2
    )
    generator.generatePowerlawCommunitySizeSequence(
        round(sizes[0] * shrink), round(sizes[1] * shrink**1.6), -1
    )
    generator.setMu(mixing)
    generator.run()
    nk.setNumberOfThreads(threads)
    return _from_networkit(
        generator.getGraph(), torch.tensor(generator.getPartition().getVector())
    )


def preferential(n):
    nk.setSeed(0, False)
    return _from_networkit(nk.generators.BarabasiAlbertGenerator(5, n).generate())


def nearest(n, k=10):
    """Each point's nearest neighbours, in a mixture of Gaussians in four dimensions."""
    draw = np.random.default_rng(0)
    points = (
        draw.normal(size=(n, 4))
        + 3 * draw.normal(size=(12, 4))[draw.integers(12, size=n)]
    )
    near = torch.from_numpy(cKDTree(points).query(points, k + 1, workers=-1)[1][:, 1:])
    return from_edges(
        torch.stack([torch.arange(n).repeat_interleave(k), near.flatten()]), None, n
    )


FAMILIES = {
    "planted": graph_challenge,
    "LFR": lfr,
    "preferential": preferential,
    "random": lambda n: random_graph(n, 0),
    "nearest": nearest,
}
