"""Keeps resolving the names that pickles from earlier releases hold."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_TREE = "_algorithms.tree.tree"
# An old module, and where each of its classes is now.
MOVED = {
    "_options": {"Options": "_base.options:Options"},
    "_result": {"RaftGPResult": "_run.result:RaftGPResult"},
    "_tree": {name: f"{_TREE}:{name}" for name in ("Level", "Links", "Tree")},
    "_steps": {},
    "_steps.tree": {name: f"{_TREE}:{name}" for name in ("Level", "Tree")},
    "_steps.hierarchy": {"Hierarchy": "_algorithms.tree.hierarchy:Hierarchy"},
    "nn": {"_FusedPassing": "nn._passing:FusedPassing"},
}


def resolver(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `module`, which imports a class's new home on demand."""
    homes = MOVED[module.removeprefix(f"{__package__}.")]

    def resolve(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, name = homes[name].split(":")
        return getattr(import_module(f".{home}", __package__), name)

    return resolve


def stand_ins(*classes: type) -> list[type]:
    """For `add_safe_globals`: a class under each old name, which makes the new one.

    torch goes by a class's own name, and takes no other before 2.6.
    """

    def stand_in(module: str, new: Any) -> type:
        def make(_: type, *values: Any) -> Any:
            return new.__new__(new, *values)

        members = {"__module__": f"{__package__}.{module}", "__new__": make}
        return type(new.__name__, (), members)

    return [
        stand_in(module, new)
        for module, homes in MOVED.items()
        for new in classes
        if new.__name__ in homes
    ]


def register() -> None:
    """Stands in for the private modules. A public one installs `resolver` itself."""
    for name in (f"{__package__}.{old}" for old in MOVED if old.startswith("_")):
        sys.modules[name] = ModuleType(name)
        vars(sys.modules[name])["__getattr__"] = resolver(name)
