"""The CUDA backend, once its kernels have passed the self-check on a device."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

import torch

from .._version import __version__
from . import selfcheck
from .cuda import CudaOps
from .interface import Ops
from .launch import Launcher, source


def _record(launcher: Launcher) -> Path:
    """The file whose presence says that this very set-up has passed."""
    facts = __version__, torch.__version__, launcher.describe(), source()
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
    return Path(folder, "raftgp_pyg", f"passed-{name}")


def _wrong_kernels(ops: CudaOps) -> list[str]:
    record = _record(ops.run)
    if os.path.exists(record):
        ops.run.compile()  # from CuPy's cache; a failure must still show here
        return []
    print(
        "raftgp: compiling and checking the CUDA kernels, once for this GPU",
        file=sys.stderr,
    )
    wrong = selfcheck.mismatches(ops, ops.run.device)
    if not wrong:
        with suppress(OSError):  # a read-only home only costs the check again
            record.parent.mkdir(parents=True, exist_ok=True)
            record.touch()
    return wrong


def _check_alive(device: torch.device, cause: Exception) -> None:
    """After a fault on the device all CUDA work fails, so torch is no way out."""
    try:
        torch.ones(1, device=device).item()
    except RuntimeError:
        raise RuntimeError(
            f"A kernel has faulted, and this process can no longer use '{device}'. "
            "Restart it, and pass backend='torch' or device='cpu'. Please report what "
            "'raftgp doctor' prints"
        ) from cause


def load(device: torch.device) -> Ops | str:
    """The kernels, or why they cannot be used."""
    if torch.version.hip:
        return "they need an NVIDIA GPU, and this torch is built for ROCm"
    ops = CudaOps(Launcher(device))
    try:
        wrong = _wrong_kernels(ops)
    except torch.cuda.OutOfMemoryError:
        raise  # says nothing about the kernels, so it must not be remembered
    except ImportError as error:
        extra = f"cuda{(torch.version.cuda or '13').split('.')[0]}"
        return f"CuPy did not import; install the package's '{extra}' extra ({error})"
    except Exception as error:  # CuPy, NVRTC and the driver each have their own
        _check_alive(device, error)
        return f"they failed to compile or run ({type(error).__name__}: {error})"
    return f"{', '.join(wrong)} differed from torch on this device" if wrong else ops
