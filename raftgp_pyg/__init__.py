"""Community detection for PyTorch Geometric, without a given block count."""

from ._partition import raftgp_partition
from ._result import RaftGPResult
from ._stream import StreamingRaftGP
from .transforms import RaftGPTransform

__version__ = "0.1.0"

__all__ = ["RaftGPResult", "RaftGPTransform", "StreamingRaftGP", "raftgp_partition"]
