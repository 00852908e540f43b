"""Community detection for PyTorch Geometric, without a given block count."""

from ._partition import raftgp_partition
from ._result import RaftGPResult

__version__ = "0.1.0"

__all__ = ["RaftGPResult", "raftgp_partition"]
