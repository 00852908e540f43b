"""Telling a graph file's format, and handing it to its reader."""

import os
import re

from torch_geometric.data import Data

from .._base.checks import check_choice
from ._edge_list import read_edge_list
from ._layout import Dialect
from ._markup import read_gml, read_graphml
from ._numbered import read_matrix_market, read_metis, read_pajek
from ._source import Source

_NUMBERED = {"mtx": read_matrix_market, "metis": read_metis, "pajek": read_pajek}
_MARKUP = {"gml": read_gml, "graphml": read_graphml}
FORMATS = ("edges", *_NUMBERED, *_MARKUP)
_SUFFIXES = {
    ".graph": "metis",
    ".metis": "metis",
    ".mtx": "mtx",
    ".gml": "gml",
    ".graphml": "graphml",
}
_BEGINNINGS = {
    "mtx": rb"\A\s*%%MatrixMarket",
    "graphml": rb"\A\s*<(\?xml|graphml)",
    "pajek": rb"^[ \t]*\*vertices\s",
    "gml": rb"^[ \t]*graph\s*\[",
}


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    weight: str | int | bool | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    comments: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Reads an edge list, or a Matrix Market, METIS, Pajek, GML or GraphML file.

    The options are worked out from the file. Where it is ambiguous, an error or a
    warning names the line and the option to set.

    Args:
        path: The file, plain or compressed with gzip, bzip2 or xz.
        format: :obj:`"edges"`, :obj:`"mtx"`, :obj:`"metis"`, :obj:`"pajek"`,
            :obj:`"gml"` or :obj:`"graphml"`.
        weight: The weights' column (a name, or a number from 0) or attribute.
            :obj:`False` reads none.
        delimiter: The character between an edge list's fields. A space stands for
            any run of spaces and tabs.
        header: Whether an edge list's first row names its columns.
        comments: The characters that begin a comment line in an edge list.
        decimal: The weights' decimal mark, :obj:`"."` or :obj:`","`.
        encoding: The text's encoding.

    Returns:
        A :class:`Data` with :obj:`edge_index`, :obj:`edge_weight` if there are
        weights, and the file's ids in :obj:`node_id`: an int64 tensor if all are
        plain integers, else a list of strings.
    """
    if format is not None:
        check_choice("format", format, FORMATS)
    dialect = Dialect(delimiter, header, comments, decimal)
    source = Source(path, encoding)
    format = format or _detect(source)
    if format in _MARKUP:
        return _MARKUP[format](source, weight)
    if format == "edges":
        return read_edge_list(source, dialect, weight)
    data = _NUMBERED[format](source, decimal)
    if weight is False:
        del data.edge_weight
    return data


def _detect(source: Source) -> str:
    for format, beginning in _BEGINNINGS.items():
        if re.search(beginning, source.text[:4096], re.M | re.I):
            return format
    if re.match(rb'\s*(\[\s*[\[{]|\{\s*")', source.text):
        raise source.error(
            1, f"expected one of the formats {', '.join(FORMATS)} (got JSON)"
        )
    return _SUFFIXES.get(source.suffix, "edges")
