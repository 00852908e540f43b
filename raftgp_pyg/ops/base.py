"""Types, constants and hashing that all backends share."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

ROUNDS = 16  # sub-rounds in a sweep
NARROW = 16  # the width that has a fused layer
LEVELS = 100  # an int8 feature holds its value times this
POWER_STEPS = 2

Integers = TypeVar("Integers", int, Tensor)


def mix(h: Integers) -> Integers:
    """A bijection on 32 bits (MurmurHash3's finaliser), on ints or int64 tensors."""
    h = (h ^ (h >> 16)) * 0x85EBCA6B & 0xFFFFFFFF
    h = (h ^ (h >> 13)) * 0xC2B2AE35 & 0xFFFFFFFF
    return h ^ (h >> 16)


def derive_key(seed: int, stream: int) -> int:
    """A 32-bit key for one use of a 64-bit seed."""
    high = mix((seed >> 32 & 0xFFFFFFFF) ^ mix(stream + 1 & 0xFFFFFFFF))
    return mix(seed & 0xFFFFFFFF ^ high)


@lru_cache
def normal_quantiles(device: torch.device) -> Tensor:
    """4,096 equally likely values of N(0, 1): a lookup is exact on every backend."""
    steps = torch.arange(4096, dtype=torch.float64, device="cpu")
    return torch.special.ndtri((steps + 0.5) / 4096).float().to(device)


def gaussian_rows(nodes: Tensor, columns: range, key: int) -> Tensor:
    column = torch.arange(columns.start, columns.stop, device=nodes.device)
    bits = mix(mix(nodes.long() ^ key)[:, None] + column * 0x9E3779B9 & 0xFFFFFFFF)
    return normal_quantiles(nodes.device).take(bits >> 20)


def round_of(nodes: Tensor, key: int) -> Tensor:
    """Each node's sub-round. Every run of 16 nodes gives one node to each."""
    return (nodes - mix(nodes // ROUNDS ^ key)) % ROUNDS


def to_int8(levels: Tensor) -> Tensor:
    return levels.clamp_(-127, 127).round_().to(torch.int8)


class Layer(NamedTuple):
    """A GCN layer: how it sums neighbours (see `Ops.propagate`), and its weight."""

    value: Tensor | None
    scale: Tensor
    loop: bool
    weight: Tensor  # [in, out]


class Fit(NamedTuple):
    """How hard 2-means works on a subset."""

    sample: int  # rows that the plane is fitted on
    steps: int  # Lloyd steps on those rows, at most
    passes: int  # further Lloyd steps on all rows of a larger subset, at most


class Splits(NamedTuple):
    left: Tensor  # [S] int64, rows on the left side
    planes: Tensor  # [S, d + 1]; a row goes right when row @ plane[:d] > plane[d]
    distance: Tensor  # [S], squared distance between the two centres


@dataclass(eq=False)
class Moves:
    """What sweeps over one graph read and update in place."""

    labels: Tensor  # [N] int32, below N
    volume: Tensor  # [N] int64, per label
    active: Tensor  # [N] bool, nodes to visit in this sweep
    nudged: Tensor  # [N] bool, a neighbour has moved since the node's last visit
    unsure: Tensor  # [N] bool, its own label may not outscore all its other edges
    penalty: float  # resolution / total
    margin: float
    within: Tensor | None  # [N] int32

    @classmethod
    def start(
        cls,
        labels: Tensor,
        volume: Tensor,
        active: Tensor,
        penalty: float,
        margin: float = 0.0,
        within: Tensor | None = None,
    ) -> "Moves":
        """Nothing is known yet of the nodes that the first sweep leaves out."""
        nudged = torch.zeros_like(active)
        return cls(labels, volume, active, nudged, ~active, penalty, margin, within)

    def wake(self) -> None:
        """Makes active, for the next sweep, the nodes that may now choose otherwise."""
        self.active = self.nudged & self.unsure
        self.nudged ^= self.active
        self.unsure ^= self.active
