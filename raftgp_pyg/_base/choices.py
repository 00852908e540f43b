"""The values that options may take. The command's help needs them without torch."""

METHODS = ("refined", "paper")
VARIANTS = ("ncut", "modularity")
OBJECTIVES = ("modularity", "cpm")
EFFORTS = ("low", "medium", "high")
BACKENDS = ("auto", "cuda", "cpu", "torch")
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
