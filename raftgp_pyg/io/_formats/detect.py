"""Telling a file's format, by its content where that shows it and else by its name."""

import re

from .._source import Source

_MAGIC = {
    "parquet": rb"PAR1|ARROW1\0",
    "numpy": rb"\x93NUMPY|PK\x03\x04.{26}[\w.]+\.npy",
}
_BEGINNINGS = {
    "mtx": rb"\A\s*%+MatrixMarket",
    "gexf": rb"<(\w+:)?gexf[\s>]",
    "graphml": rb"<(\w+:)?graphml[\s>]",
    "pajek": rb"^[ \t]*\*(vertices|network)\b",
    "gml": rb"^[ \t]*graph\s*\[",
    "dimacs": rb"\A(c\b.*\n|\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*$",
}
_SUFFIXES = {
    **{
        f".{name}": name
        for name in (
            "metis",
            "mtx",
            "gml",
            "graphml",
            "gexf",
            "sif",
            "adjlist",
            "dimacs",
        )
    },
    ".graph": "metis",
    ".chaco": "metis",
}

_EDGES = "save its edges as CSV"
# Formats that are not read: how they begin, their extensions, and the way forward.
_BINARY = {
    "an Excel workbook": (
        rb"\xd0\xcf\x11\xe0|PK.{28}(\[Content_T|xl/|_rels|docProps|mimetype)",
        "xls xlsx xlsm ods",
        "save the sheet as CSV",
    ),
    "a pickle, which could run any code": (
        rb"\x80[\x02-\x05]|PK.{28}.*data\.pkl",
        "pkl pickle gpickle pt pth",
        "load it yourself and pass the graph to raftgp_partition",
    ),
    "a MATLAB .mat file": (
        rb"MATLAB \d",
        "mat",
        "pass the matrix from scipy.io.loadmat to raftgp_partition",
    ),
    "HDF5": (rb"\x89HDF", "h5 h5ad", "save its matrix with scipy.sparse.save_npz"),
    "a zip, tar, 7z or zstd archive": (
        rb"PK\x03\x04|7z\xbc|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]",
        "",
        "unpack it",
    ),
    "an SQLite database": (rb"SQLite format", "", _EDGES),
    "graph-tool's format": (rb"\xe2\x9b\xbe gt", "gt", "save it as GraphML"),
    "R's data format": (rb"RDX\d\n|X\n\0\0", "rds rdata rda", _EDGES),
}
_TEXT = {
    "Graphviz DOT": (
        rb"(\s|//.*\n|#.*\n|/\*[^*]*\*/)*(strict\s+)?(di)?graph\b[^\n\[{]*\s*\{",
        "dot gv",
        "convert it with gv2gml",
    ),
    "JSON": (
        rb'\s*(\[\s*[\[{]|\{\s*")',
        "json jsonl cyjs",
        "load it with NetworkX and pass that graph to raftgp_partition",
    ),
    "a web page": (rb"(?i)\s*<(!doctype html|html)", "", "download the raw file"),
    "XML, but neither GraphML nor GEXF": (
        rb"\s*<\?xml",
        "xgmml",
        "export it as GraphML",
    ),
    "a Git LFS pointer": (rb"version https://git-lfs", "", "run 'git lfs pull'"),
    "UCINET's DL": (rb"(?i)\s*dl[\s,]+n[rcm]?\s*=", "dl", "export it for Pajek"),
    "GUESS's GDF": (rb"\s*nodedef>", "gdf", "export it as GEXF"),
    "Tulip's format": (rb"\s*\(tlp", "tlp", "export it as GML"),
    "LEDA's format": (rb"(#.*\n)*LEDA\.GRAPH", "gw", _EDGES),
    "Netdraw's VNA": (rb"(?i)\s*\*node data", "vna", "export it for Pajek"),
    "graph6 or sparse6": (rb">>(graph|sparse)6", "g6 s6", "load it with NetworkX"),
    "Harwell-Boeing": (None, "rb rua rsa psa", "use its Matrix Market version"),
    "RDF": (rb"\s*@prefix", "nt ttl rdf", _EDGES),
    "TGF or LGL": (None, "tgf lgl", _EDGES),
}


def _refuse(
    source: Source, kinds: dict, head: bytes, flags: int, by_name: bool
) -> None:
    for name, (beginning, suffixes, advice) in kinds.items():
        named = by_name and source.suffix[1:] in suffixes.split()
        if named or (beginning and re.match(beginning, head, flags)):
            raise source.error(None, f"this is {name}, and is not read; {advice}")


def refuse_foreign(source: Source) -> None:
    """Names a binary format. An extension counts only if the content is no text."""
    head = source.raw[:512]
    _refuse(source, _BINARY, head, re.S, b"\0\0" in head or head.startswith(b"PK\3"))


def detect(source: Source) -> str | None:
    """None for a table of text, which may hold edges or a matrix."""
    for format, magic in _MAGIC.items():
        if re.match(magic, source.raw, re.S):
            return format
    refuse_foreign(source)
    head = source.text[: 2**14]
    dot = re.match(_TEXT["Graphviz DOT"][0] or b"", head)  # it may hold "graph [" too
    for format, beginning in () if dot else _BEGINNINGS.items():
        if re.search(beginning, head, re.M | re.I):
            return format
    _refuse(source, _TEXT, head, 0, True)
    return _SUFFIXES.get(source.suffix)
