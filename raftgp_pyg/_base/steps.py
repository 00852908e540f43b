"""The account that a result gives of what ran."""

from typing import NamedTuple


class Step(NamedTuple):
    """A step of a run, and why it was taken."""

    name: str
    reason: str

    def __str__(self) -> str:
        return f"{self.name}: {self.reason}"


class Plan(tuple[Step, ...]):
    """The steps that ran, in order."""

    __slots__ = ()

    def __repr__(self) -> str:
        lines = (f"{k}. {step}" for k, step in enumerate(self, 1))
        return "\n".join(lines) or "(no steps recorded)"

    def _repr_pretty_(self, printer: object, _: bool) -> None:
        """IPython would otherwise print a tuple."""
        printer.text(repr(self))  # type: ignore[attr-defined]
