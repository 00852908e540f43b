"""RaftGP's projection and layers as PyG modules, and pooling by blocks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .._moved import resolver
from ._conv import FrozenGCNConv
from ._encoder import RaftGPEncoder
from ._pool import batch_blocks
from ._projection import RandomProjection

__all__ = [
    "FrozenGCNConv",
    "RaftGPEncoder",
    "RaftGPPooling",
    "RandomProjection",
    "batch_blocks",
]

if TYPE_CHECKING:
    from .._pooling import RaftGPPooling
else:

    def __getattr__(name: str) -> Any:
        if name == "RaftGPPooling":
            return import_module(".._pooling", __name__).RaftGPPooling
        return resolver(__name__)(name)
