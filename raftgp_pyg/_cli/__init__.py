"""The `raftgp` command, and how it reports trouble. Each command has a module."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType


def _say(kind: str, message: object) -> None:
    print(f"raftgp: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _thaw() -> None:
    if "triton" in sys.modules:  # it reports what was not collected as leaks
        gc.unfreeze()


def _load(command: str) -> ModuleType:
    """Collections among torch's objects take a fifth of a short run, and free none."""
    name = f"{__name__}.{command}"
    if "torch" in sys.modules:  # called from a program, whose objects are its own
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(_thaw)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        from .arguments import parser

        args = parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            _load(args.command).run(args)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:  # as under `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _say(
            "error", f"{error.filename}: {error.strerror}" if error.filename else error
        )
        return 1
    except (ValueError, TypeError, MemoryError, RuntimeError, ImportError) as error:
        _say("error", str(error) or type(error).__name__)
        return 1
    return 0
