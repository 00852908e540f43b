"""Telling another library's objects without importing it."""

import sys
from typing import Any


def is_a(value: Any, module: str, name: str) -> bool:
    """If `module` was never imported, none of its objects can be here."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_pyg(value: Any, name: str) -> bool:
    return is_a(value, "torch_geometric.data", name)
