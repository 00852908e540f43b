"""Reading graphs from files, and reading and writing their labels."""

from ._graph_files import read_graph
from ._label_files import read_labels, write_labels

__all__ = ["read_graph", "read_labels", "write_labels"]
