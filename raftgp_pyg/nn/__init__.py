"""RaftGP's projection and layers as PyG modules, and a helper for pooling."""

from typing import TYPE_CHECKING

from .._moved import resolver
from ._conv import FrozenGCNConv
from ._encoder import RaftGPEncoder
from ._pool import batch_blocks
from ._projection import RandomProjection

__all__ = ["FrozenGCNConv", "RaftGPEncoder", "RandomProjection", "batch_blocks"]

if not TYPE_CHECKING:
    __getattr__ = resolver(__name__)
