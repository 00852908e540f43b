"""What several commands need."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._run.result import RaftGPResult

TEXT_OPTIONS = ("delimiter", "header", "comments", "encoding")


def pick(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names}


def check_output(path: str | Path, inputs: list[Any]) -> None:
    """Fails before the work, not after it."""
    target = Path(path).resolve()
    if any(target == Path(name).resolve() for name in inputs):
        raise ValueError(f"{path}: the output would replace another of the files")
    if target.is_dir() or not (
        Path(path).exists() or os.access(target.parent, os.W_OK)
    ):
        raise ValueError(f"{path}: expected a file in a folder that can be written to")


def summary(result: RaftGPResult) -> str:
    facts = result._facts()
    counts = [f"{facts.pop(name)} {name}" for name in ("nodes", "blocks")]
    return ", ".join([*counts, *(f"{name} {value}" for name, value in facts.items())])
