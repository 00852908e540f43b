"""How many of each block's edges leave it, and what follows for the block."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.graph import Graph
from ...ops.model import SETTLED
from .evidence import Tally

DOUBT = 2e-4  # the chance of misplacing a node, below which there is nothing to mend
# A weak block keeps so much less of its edges inside than the blocks do on average.
# Less spends time on blocks that are all alike, and more leaves merged ones.
WEAK = 0.04
TWO_BLOCKS = 0.4  # chance puts at least half of the edges inside two, a third in three


class Mixing(NamedTuple):
    share: Tensor  # of the volume, by block
    outside: Tensor  # the share of its volume that leads to others
    edges: Tensor
    mean: Tensor  # of `outside`
    chance: Tensor  # the share of edges that chance would put inside blocks
    between: Tensor  # the rate of edges between blocks, over that of chance

    def pooled(self) -> Tensor:
        """The rate inside all blocks together."""
        return (1 - self.mean) / self.chance

    def certainty(self) -> Tensor:
        """The nats by which each of a node's edges makes a wrong block less likely."""
        rival = (self.between * self.share.max()).sqrt_()
        return (1 - self.outside).sqrt_().sub_(rival).clamp_(min=0).square_()

    def weak(self) -> Tensor:
        """The blocks that more edges leave than usual, and than luck would explain.

        One that has swallowed many others looks usual, until its size is allowed for.
        Of just two blocks, that makes both look alike, so both count. None does if
        all of them together hold next to no pairs of nodes.
        """
        share, outside, edges, mean, chance, between = self
        excess = (outside - mean).maximum(outside / (1 - share) - between)
        luck = (share * edges).rsqrt_().mul_((math.log(len(share) / DOUBT) / 2) ** 0.5)
        weak = (excess > luck.clamp_(min=WEAK)) | (chance > TWO_BLOCKS)
        return weak & ((share * weak).dot(share) > SETTLED * chance)

    def doubts(self, nodes: int) -> list[float]:
        """The chance of misplacing a node of half the mean degree; the weak share."""
        doubt = (self.certainty() * (self.edges / -nodes)).exp_()
        return (torch.stack([doubt, self.weak()]) @ self.share).tolist()


def _mixing(share: Tensor, outside: Tensor, edges: Tensor) -> Mixing:
    mean, chance = share.dot(outside), share.dot(share)
    between = (mean / (1 - chance).clamp_(min=1e-9)).clamp_(min=1e-4)
    return Mixing(share, outside, edges, mean, chance, between)


def mixing_of(blocks: Tally) -> Mixing:
    inner, share, _, _, edges = blocks
    return _mixing(share, 1 - (inner / (share * edges)).nan_to_num_(0), edges)


def mixing_between(coarse: Graph, edges: Tensor) -> Mixing:
    """The same, from the graph of blocks."""
    volume = coarse.degree.double()
    return _mixing(volume / coarse.total, coarse.row_weights / volume, edges)
