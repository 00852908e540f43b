"""Places in the plane for blocks, as discs that do not overlap, and for their nodes."""

import numpy as np
from numpy.typing import NDArray

STEPS = 150
GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def spiral(count: int) -> NDArray:
    """Even points of the unit disc, as complex numbers, from the centre out."""
    k = np.arange(count)
    return np.sqrt((k + 0.5) / max(count, 1)) * np.exp(1j * GOLDEN_ANGLE * k)


def place_discs(radius: NDArray, ties: NDArray) -> NDArray:
    """Centres for discs, largest first. Their `ties` [K, K] pull them together."""
    at = spiral(len(radius)) * 2 * np.sqrt((radius**2).sum())
    pull = ties / np.maximum(ties.sum(1, keepdims=True), 1e-12)
    apart = 1.1 * (radius + radius[:, None]) + 1
    yields = radius**2 / (radius**2 + radius[:, None] ** 2)
    for step in range(STEPS):
        cooling = max(1 - 1.3 * step / STEPS, 0)
        at = at + cooling * (0.2 * (pull @ at - pull.sum(1) * at) - 0.02 * at)
        gap = at[:, None] - at
        distance = np.maximum(np.abs(gap), 1e-9)
        at = at + (gap / distance * np.maximum(apart - distance, 0) * yields).sum(1)
    corners = [(v - radius).min() + (v + radius).max() for v in (at.real, at.imag)]
    return at - complex(*corners) / 2


def place_small(radius: NDArray, beyond: float) -> NDArray:
    """Centres on rings around a disc of radius `beyond`. The radii descend."""
    at, angle, ring, width = [], 2 * np.pi, beyond, 0.0
    stretch = max(np.pi * beyond / (radius + 0.5).sum(), 1) if len(radius) else 1
    for r in radius + 0.5:
        if angle + 2 * stretch * r / ring > 2 * np.pi:
            angle, ring, width = 0.0, ring + width + r, r
        at.append(ring * np.exp(1j * (angle + stretch * r / ring)))
        angle += 2 * stretch * r / ring
    return np.array(at, complex)


def plane_of(x: NDArray, labels: NDArray, count: int) -> NDArray:
    """Rows mapped linearly to the plane, so that the first `count` blocks lie apart."""
    x, count = x - x.sum(0) / max(len(x), 1), min(count, labels.max(initial=0) + 1)
    if count < 3:  # too few to span a plane, so the principal components do
        x = np.pad(x, ((0, 0), (0, 1)))
        return x @ np.linalg.eigh(x.T @ x)[1][:, [-1, -2]] @ np.array([1, 1j])
    corners = np.exp(2j * np.pi * labels / count) * (labels < count)
    spread = x.T @ x
    ridge = np.eye(len(spread)) * (0.01 * spread.trace() / len(spread) + 1e-12)
    return x @ np.linalg.solve(spread + ridge, x.T @ corners)


def place_nodes(
    labels: NDArray, ends: NDArray, centre: NDArray, radius: NDArray
) -> NDArray:
    """Within its block's disc, a node goes toward its neighbours, and hubs inward."""
    n, (u, v) = len(labels), ends
    degree, at = np.bincount(u, minlength=n), centre[labels]
    for _ in range(12):
        pull = at[v] - centre[labels[u]]
        pull /= np.maximum(np.abs(pull), radius[labels[u]])
        sums = np.bincount(u, pull.real, n) + 1j * np.bincount(u, pull.imag, n)
        at = centre[labels] + radius[labels] * sums / np.maximum(np.abs(sums), 0.3)
    size = np.bincount(labels)
    first = size.cumsum() - size

    def ranks(key: NDArray) -> NDArray:
        place = np.lexsort((key, labels)).argsort() - first[labels]
        return (place + 0.5) / size[labels]

    # Ranks spread the nodes evenly, in the order of their directions and degrees.
    angle = 2 * np.pi * ranks(np.angle(at - centre[labels])) - np.pi
    depth = ranks(np.arange(n) * GOLDEN_ANGLE % 1 - degree) ** 0.5 * (size[labels] > 1)
    return centre[labels] + radius[labels] * depth * np.exp(1j * angle)
