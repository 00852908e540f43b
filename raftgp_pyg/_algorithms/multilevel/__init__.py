"""Raising modularity by local moving, coarsening and merging."""
