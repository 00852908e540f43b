"""The planted partition model in plain Python; see csrc/common/small_model.h."""

from collections.abc import Iterable
from math import log


def log_factorial(n: float) -> float:
    """Stirling's series."""
    return 0.0 if n < 2 else (n + 0.5) * log(n) - n + 0.9189385332046727 + 1 / (12 * n)


def x_log(x: float, y: float) -> float:
    return x * log(y) if x > 0 else 0.0


class Model:
    """From each block's inner weight, volume and size."""

    def __init__(
        self, edges: float, total: int, blocks: Iterable[tuple[int, int, int]]
    ) -> None:
        self.edges, self.total, self.blocks = edges, float(total), list(blocks)
        self.inside = self.chance = 0.0  # shares of the edges inside blocks
        for inner, volume, _ in self.blocks:
            self.inside += inner / self.total
            self.chance += (volume / self.total) * (volume / self.total)
        self.nodes = sum(size for *_, size in self.blocks)
        # Rates are edges over those that chance would give.
        self.pooled = max(self.inside / (self.chance or 1), 1e-4)
        self.between = max((1 - self.inside) / max(1 - self.chance, 1e-9), 1e-4)

    def worth(self, inner: int, volume: int, size: int, rate: float) -> float:
        """What a block adds to the evidence, at a given rate between blocks."""
        own, share = inner / self.total * self.edges, volume / self.total
        expected = self.edges * rate * share * share
        return x_log(own, own / expected) - own + expected + log_factorial(size)

    def is_noise(self, inner: int, volume: int, size: int) -> bool:
        """Whether a block explains less than it costs, beside no other structure."""
        cost = size * (log(self.nodes) - 1) + log(self.edges)
        return self.worth(inner, volume, size, 1) < cost

    def evidence(self) -> float:
        n, k, m = self.nodes, len(self.blocks), self.edges
        if k < 2:
            return 0.0
        gain = m * (self.inside - self.chance)
        for block in self.blocks:
            gain += self.worth(*block, 1)
        gain += x_log(m * (1 - self.inside), self.between)
        sizes = log_factorial(n - 1) - log_factorial(k - 1) - log_factorial(n - k)
        labels = log_factorial(n) + sizes - log_factorial(k)
        return gain - labels - k / 2 * log(m / k + 1)

    def saving(self) -> float:
        """What a block less saves in stating the sizes and the rates."""
        n, k = self.nodes, len(self.blocks)
        return log((n - k + 1) / k / k) + log(self.edges / k + 1) / 2
