"""The steps of the algorithm, a file each: plain functions of a graph."""
