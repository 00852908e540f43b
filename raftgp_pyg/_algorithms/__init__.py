"""The algorithms, a folder each: plain functions of a graph, on any backend."""
