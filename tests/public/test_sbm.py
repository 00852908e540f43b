import math
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
import torch
from scipy import stats

from raftgp_pyg.sbm import graph_challenge, sample_sbm

THETA = np.array([0.3, 1.0, 2.0, 0.0, 0.7, 1.4, 0.5, 1.1])
BLOCKS = np.array([0, 2, 0, 1, 1, 0, 2, 1])
OMEGA = np.array(
    [[0.9, 0.2, 0.0, 1], [0.2, 1.5, 0.4, 1], [0.0, 0.4, 0.6, 1], [1, 1, 1, 1]]
)
RATE = np.outer(THETA, THETA) * OMEGA[BLOCKS][:, BLOCKS]
UPPER = np.triu_indices(8, 1)
DRAWS = 3000


def algorithm_2(rng):
    """The paper's sampler, line by line: skip ahead to the next non-zero pair."""
    adj = np.zeros((8, 8), bool)
    for r, s in combinations_with_replacement(range(4), 2):
        pairs = product(np.flatnonzero(r == BLOCKS), np.flatnonzero(s == BLOCKS))
        pairs = [(i, j) for i, j in pairs if r < s or i < j]
        m = 0
        while m < len(pairs):
            p, sums = rng.random(), np.cumsum([RATE[pair] for pair in pairs[m:]])
            t = next((m + k for k, v in enumerate(sums) if p > math.exp(-v)), None)
            if t is None:
                break
            adj[pairs[t]] = adj[pairs[t][::-1]] = True
            m = t + 1
    return adj[UPPER]


@pytest.fixture(scope="module")
def draws():
    adj = np.zeros((DRAWS, 8, 8), bool)
    for seed in range(DRAWS):
        adj[seed][
            tuple(sample_sbm(THETA, BLOCKS, OMEGA, seed=seed).edge_index.numpy())
        ] = True
    assert (adj == adj.transpose(0, 2, 1)).all() and not adj.trace(
        axis1=1, axis2=2
    ).any()
    return adj[:, UPPER[0], UPPER[1]]


def test_each_pair_follows_the_closed_form(draws):
    for count, rate in zip(draws.sum(0), RATE[UPPER]):
        assert stats.binomtest(int(count), DRAWS, -math.expm1(-rate)).pvalue > 1e-4


def test_each_pair_follows_algorithm_2(draws):
    rng = np.random.default_rng(0)
    literal = sum(algorithm_2(rng).astype(int) for _ in range(DRAWS))
    for a, b in zip(draws.sum(0), literal):
        assert stats.fisher_exact([[a, DRAWS - a], [b, DRAWS - b]]).pvalue > 1e-4


def test_pairs_are_independent(draws):
    correlation = np.corrcoef(draws[:, RATE[UPPER] > 0].T)
    assert np.abs(np.triu(correlation, 1)).max() < 4.5 / math.sqrt(DRAWS)


@pytest.mark.parametrize(
    ("n", "edges", "blocks"),
    [
        (1000, 1.715e4, 11),
        (5000, 9.6e4, 19),
        (10000, 1.955e5, 25),
        (50000, 1.0035e6, 44),
    ],
)
def test_sizes_match_table_1(n, edges, blocks):
    data = graph_challenge(n)
    assert data.num_edges / 2 == pytest.approx(edges, rel=0.025)
    assert data.y.unique().tolist() == list(range(blocks))


def test_parameters():
    data = graph_challenge(20000, ratio=0.5, num_blocks=10, heterogeneity=0.01)
    inside = data.y[data.edge_index].diff(dim=0).eq(0).float().mean()
    assert inside == pytest.approx(1 / 3, abs=0.01)
    assert (data.y.bincount() - 2000).abs().max() < 300


def test_seed():
    a, b, c = (graph_challenge(100, seed=seed).edge_index for seed in (0, 0, 1))
    assert torch.equal(a, b) and not torch.equal(a, c)


@pytest.mark.parametrize("n", [1, 2, 9])
def test_tiny_graphs(n):
    assert (
        graph_challenge(n).validate() and len(graph_challenge(n, num_blocks=n).y) == n
    )


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((-THETA, BLOCKS, OMEGA), ValueError, "'theta'.*-2"),
        ((THETA, BLOCKS + 2, OMEGA), ValueError, "'blocks'.*got 4"),
        ((THETA, BLOCKS[:3], OMEGA), ValueError, r"'blocks'.*\[3\]"),
        ((THETA, THETA, OMEGA), TypeError, "'blocks'.*float"),
        ((THETA, BLOCKS, np.triu(OMEGA)), ValueError, "'omega'.*symmetric"),
        ((THETA, BLOCKS, OMEGA * 1e15), MemoryError, "edges needs"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        sample_sbm(*arguments)
