from itertools import pairwise

import numpy as np
import pytest
import torch
from helpers import ari, cliques, from_pairs
from scipy.cluster import hierarchy

from raftgp_pyg import raftgp_partition
from raftgp_pyg.sbm import graph_challenge


@pytest.fixture(scope="module", params=[0, 5], ids=["connected", "isolated nodes"])
def tree(request):
    data = graph_challenge(300)
    data.num_nodes += request.param
    return raftgp_partition(data).tree


def test_cuts_by_depth_are_nested(tree):
    cuts = [tree.cut(depth=depth) for depth in range(tree.depth + 1)]
    assert [int(cut.max()) + 1 for cut in cuts[:2]] == [1, 2]
    for coarse, fine in pairwise(cuts):
        pairs = torch.stack([coarse, fine]).unique(dim=1).size(1)
        assert coarse.max() + 1 < pairs == fine.max() + 1
    assert ari(cuts[-1], tree.leaf) == 1


def test_linkage_cuts_like_the_tree(tree):
    linkage = tree.linkage()
    assert hierarchy.is_valid_linkage(linkage) and hierarchy.is_monotonic(linkage)
    assert hierarchy.leaves_list(linkage).tolist() == list(range(tree.num_leaves))
    for count in range(1, tree.num_leaves + 1):
        labels = tree.cut(num_blocks=count)
        assert labels.max() + 1 == count
        assert ari(hierarchy.cut_tree(linkage, count)[tree.leaf, 0], labels) == 1


def test_height_is_the_explained_sum_of_squares():
    result = raftgp_partition(cliques(2, 10), method="paper")
    means = result.embedding.view(2, 10, -1).mean(1)
    expected = 10 * (means - means.mean(0)).square().sum()
    np.testing.assert_allclose(result.tree.linkage(), [[0, 1, expected, 2]], rtol=1e-5)


def test_a_single_leaf():
    tree = raftgp_partition(from_pairs([(0, 1)]), method="paper").tree
    assert repr(tree) == "Tree(num_leaves=1, depth=0)"
    assert tree.cut(depth=3).tolist() == [0, 0] and tree.linkage().shape == (0, 4)


@pytest.mark.parametrize(
    "arguments", [{}, {"depth": 1, "num_blocks": 2}, {"num_blocks": 10**6}]
)
def test_bad_cuts(tree, arguments):
    with pytest.raises(ValueError, match="'num_blocks'"):
        tree.cut(**arguments)
