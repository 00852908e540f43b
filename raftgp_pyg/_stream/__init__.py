"""Keeping a partition up to date as edges come and go."""

from .stream import StreamingRaftGP

__all__ = ["StreamingRaftGP"]
