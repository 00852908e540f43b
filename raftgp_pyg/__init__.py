"""Community detection for PyTorch Geometric, without a given block count."""

from . import _moved
from ._partition import raftgp_partition
from ._run.result import RaftGPResult
from ._stream import StreamingRaftGP
from ._version import __version__ as __version__
from .transforms import RaftGPTransform

__all__ = ["RaftGPResult", "RaftGPTransform", "StreamingRaftGP", "raftgp_partition"]

_moved.register()
