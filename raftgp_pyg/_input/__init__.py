"""Every accepted form of input, to a checked edge list and on to a graph."""
