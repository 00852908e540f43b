"""Community detection for PyTorch Geometric, without a given block count."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _moved
from ._version import __version__ as __version__

__all__ = ["RaftGPResult", "RaftGPTransform", "StreamingRaftGP", "raftgp_partition"]

# torch and PyG take seconds to import, so each part is loaded when it is first used.
_HOMES = {
    "RaftGPResult": "_run.result",
    "RaftGPTransform": "transforms",
    "StreamingRaftGP": "_stream",
    "raftgp_partition": "_partition",
}
_MODULES = (
    "analysis",
    "tl",
    "distributed",
    "io",
    "loader",
    "metrics",
    "nn",
    "plot",
    "sbm",
    "transforms",
)

if TYPE_CHECKING:
    from ._partition import raftgp_partition
    from ._run.result import RaftGPResult
    from ._stream import StreamingRaftGP
    from .transforms import RaftGPTransform
else:

    def __getattr__(name: str) -> Any:
        if name not in (*_HOMES, *_MODULES):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        _allow_loading()
        module = import_module(f".{_HOMES.get(name, name)}", __name__)
        return globals().setdefault(
            name, getattr(module, name) if name in _HOMES else module
        )


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, *_MODULES})


def _allow_loading() -> None:
    """The results' modules tell `torch.load` that their classes are safe."""
    import_module("._stream", __name__)


_moved.register()
if "torch" in sys.modules:
    _allow_loading()
