"""Graphs drawn exactly from a degree-corrected stochastic block model."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch_geometric.data import Data

from ._base.adjacency import MAX_NODES
from ._base.checks import (
    check_int,
    check_integers,
    check_memory,
    check_real,
    check_seed,
)
from .ops import get_ops
from .ops.graph import make_graph

__all__ = ["graph_challenge", "sample_sbm"]

_CPU = torch.device("cpu")


def sample_sbm(theta: Any, blocks: Any, omega: Any, *, seed: int = 0) -> Data:
    r"""Draws an undirected graph from a degree-corrected stochastic block model.

    Each pair :math:`i < j` independently draws

    .. math::
        A_{ij} \sim \mathrm{Poisson}(\theta_i \theta_j \Omega_{c_i c_j})

    and is an edge when that is not zero. It takes :math:`O(E \log N + K^2)` time.

    Args:
        theta: Non-negative degree corrections, of shape :obj:`[N]`.
        blocks: Each node's block in :obj:`0..K-1`, of shape :obj:`[N]`.
        omega: Symmetric, non-negative rates, of shape :obj:`[K, K]`.
        seed: Fixes the graph.

    Returns:
        A :class:`Data` with both directions of each edge, and the blocks in :obj:`y`.
    """
    theta, omega = _rates("theta", theta, 1), _rates("omega", omega, 2)
    if omega.shape[0] != omega.shape[1] or not np.allclose(omega, omega.T, atol=0):
        raise ValueError(
            "Expected 'omega' to be square and symmetric "
            f"(got another matrix, of shape {list(omega.shape)})"
        )
    y = torch.as_tensor(blocks, device=_CPU)
    check_integers("blocks", y)
    if y.shape != theta.shape:
        raise ValueError(
            f"Expected 'blocks' to have shape [{len(theta)}] (got {list(y.shape)})"
        )
    for value in y.aminmax() if y.numel() else ():
        check_int("blocks", int(value), 0, len(omega) - 1)
    rng = np.random.default_rng(check_seed(seed))
    return _sample(theta, y.long().numpy().copy(), omega, rng)


def graph_challenge(
    num_nodes: int,
    *,
    ratio: float = 2.5,
    heterogeneity: float = 3.0,
    num_blocks: int | None = None,
    seed: int = 0,
    later: bool = False,
    even_shares: bool = True,
) -> Data:
    """Draws a graph like those of the Graph Challenge and the paper's Table I.

    Args:
        num_nodes: The number of nodes. They have about 20 edges each.
        ratio: Edges within blocks per edge between blocks.
        heterogeneity: How much block sizes vary. Shares follow a Dirichlet
            distribution with concentration :obj:`10 / heterogeneity`.
        num_blocks: The number of blocks, by default :obj:`int(num_nodes ** 0.35)`.
        seed: Fixes the graph.
        later: Draws the Challenge's later kinds: half as many edges, and a share of
            inner ones that grows with a block's size. Their low and high overlap
            are about :obj:`ratio` 5 and 2, and their low and high variation
            :obj:`heterogeneity` 1 and 5.
        even_shares: Every block keeps the same share of its edges inside. With
            :obj:`False` a small block keeps less, as in the Challenge's own files.

    Returns:
        A :class:`Data` with both directions of each edge, and the blocks in :obj:`y`.
    """
    n = check_int("num_nodes", num_nodes, 1, MAX_NODES)
    k = (
        int(n**0.35)
        if num_blocks is None
        else check_int("num_blocks", num_blocks, 1, n)
    )
    ratio = check_real("ratio", ratio)
    concentration = 10 / check_real("heterogeneity", heterogeneity)
    what = f"A graph of {n:,} nodes in {k:,} blocks"
    check_memory(1200 * n + 48 * k * k, _CPU, what, "Ask for fewer of either.")
    rng = np.random.default_rng(check_seed(seed))

    sizes = 1 + rng.multinomial(n - k, rng.dirichlet(np.full(k, concentration)))
    blocks = rng.permutation(np.repeat(np.arange(k), sizes))
    low, high = max(1, int(min(10, n / (4 * k)))), int(min(100, n / k))
    degrees = np.arange(low, high + 1.0)
    odds = degrees**-2.5
    degree = rng.choice(degrees, (2, n), p=odds / odds.sum()).sum(0)

    volume = np.bincount(blocks, degree)
    omega = np.outer(volume, volume)
    if later:
        return _sample(degree / volume[blocks], blocks, _two_rates(volume, ratio), rng)
    if not even_shares:
        return _sample(
            degree / volume[blocks], blocks, _fitted_rates(volume, ratio), rng
        )
    np.fill_diagonal(omega, 0)
    if k > 1:
        omega *= volume.sum() / omega.sum() / (1 + ratio)
    np.fill_diagonal(omega, volume * (ratio / (1 + ratio) if k > 1 else 1))
    return _sample(degree / volume[blocks], blocks, omega, rng)


def _two_rates(volume: NDArray, ratio: float) -> NDArray:
    """One rate inside all blocks and one between, set as if the blocks were equal."""
    omega = np.outer(volume, volume)
    omega[np.diag_indices(len(volume))] *= ratio * max(len(volume) - 1, 1)
    return omega * (volume.sum() / 2 / omega.sum())


def _fitted_rates(volume: NDArray, ratio: float) -> NDArray:
    """The same two rates, scaled by block until each has its `volume`."""
    omega = _two_rates(volume, ratio)
    for _ in range(100):
        scale = np.sqrt(volume / omega.sum(1))
        omega *= np.outer(scale, scale)
    return omega


def _rates(name: str, values: Any, ndim: int) -> NDArray:
    rates = torch.as_tensor(values, dtype=torch.float64, device=_CPU).detach().numpy()
    if rates.ndim != ndim:
        raise ValueError(
            f"Expected '{name}' to be {ndim}-dimensional (got shape "
            f"{list(rates.shape)})"
        )
    for value in (rates.min(), rates.max()) if rates.size else ():
        check_real(name, value, zero=True)
    return rates


def _sample(
    theta: NDArray, blocks: NDArray, omega: NDArray, rng: np.random.Generator
) -> Data:
    """Poisson splitting: a count per pair of blocks, then both ends by `theta`."""
    n, k = len(theta), len(omega)
    mass = np.bincount(blocks, theta, k)
    rate = np.triu(omega * np.outer(mass, mass))
    rate[np.diag_indices(k)] /= 2  # a pair inside a block is drawn in either order
    what = f"Drawing about {rate.sum():,.0f} edges"
    check_memory(60 * rate.sum(), _CPU, what, "Lower 'theta' or 'omega'.")
    count = rng.poisson(rate).astype(np.int64)
    count += np.triu(count, 1).T

    # Block r draws its ends of all pairs (r, s) at once, into the pairs' slots.
    begin = np.triu(count).cumsum().reshape(k, k) - count
    ends = np.empty((2, np.triu(count).sum()), np.int32)
    members = np.split(
        np.argsort(blocks, kind="stable"), np.bincount(blocks, minlength=k).cumsum()
    )
    for r in np.flatnonzero(mass):
        odds = theta[members[r]] / mass[r]
        for end, sizes, starts in (
            (0, count[r, r:], begin[r, r:]),
            (1, count[: r + 1, r], begin[: r + 1, r]),
        ):
            slots = np.repeat(starts - sizes.cumsum() + sizes, sizes)
            slots += np.arange(len(slots))
            ends[end, slots] = rng.choice(members[r], len(slots), p=odds)

    ops = get_ops("auto", _CPU)
    row, col = torch.from_numpy(ends)
    graph = make_graph(ops, *ops.coalesce(row, col, None, n))
    edge_index = row.new_empty(2, graph.num_entries, dtype=torch.int64)
    edge_index[0], edge_index[1] = graph.row(), graph.col
    return Data(edge_index=edge_index, y=torch.from_numpy(blocks), num_nodes=n)
