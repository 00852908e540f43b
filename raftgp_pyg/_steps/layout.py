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
    return at


def place_small(radius: NDArray, beyond: float) -> NDArray:
    """Centres on rings around a disc of radius `beyond`. The radii descend."""
    at, angle, ring, width = [], 2 * np.pi, beyond, 0.0
    for r in radius + 0.5:
        if angle + 2 * r / (ring + r) > 2 * np.pi:
            angle, ring, width = 0.0, ring + width + r, r
        at.append(ring * np.exp(1j * (angle + r / ring)))
        angle += 2 * r / ring
    return np.array(at, complex)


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
