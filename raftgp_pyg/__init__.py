"""Community detection for PyTorch Geometric, without a given block count."""

from ._partition import raftgp_partition
from ._result import RaftGPResult
from .transforms import RaftGPTransform

__version__ = "0.1.0"

__all__ = ["RaftGPResult", "RaftGPTransform", "raftgp_partition"]
