"""Questions about a partition: its blocks, its doubtful nodes, and its overlaps.

Each function takes any graph that :func:`raftgp_partition` does, and a result or
anyone's labels. It runs where the data lives, in memory that grows with the edges.
"""

from ._confidence import confidence
from ._memberships import memberships
from ._summary import summary

__all__ = ["confidence", "memberships", "summary"]
