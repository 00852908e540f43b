"""The `raftgp` command, and how it reports trouble. Each command has a module."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .arguments import parser


def _say(kind: str, message: object) -> None:
    print(f"raftgp: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        args = parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            import_module(f".{args.command}", __name__).run(args)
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
