"""The names of the file formats, for those who must not import their readers."""

FORMATS = (
    "edges",
    "mtx",
    "metis",
    "pajek",
    "gml",
    "graphml",
    "gexf",
    "dimacs",
    "sif",
    "adjlist",
    "matrix",
    "parquet",
    "numpy",
)
