"""Handing a graph file to the reader of its format."""

import os
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray

from .._base.checks import check_choice
from .._base.choices import FORMATS
from ._formats.binary import read_arrays, read_table
from ._formats.detect import detect
from ._formats.edge_list import read_edge_list
from ._formats.markup import read_gexf, read_gml, read_graphml
from ._formats.matrix import is_matrix, read_adjacency_lists, read_matrix, read_sif
from ._formats.numbered import read_dimacs, read_matrix_market, read_metis
from ._formats.pajek import read_pajek
from ._formats.reader import Parsed, Request
from ._ids import names_of
from ._source import Source
from ._tables.layout import Dialect

if TYPE_CHECKING:
    from torch_geometric.data import Data

READERS = {
    "edges": read_edge_list,
    "mtx": read_matrix_market,
    "metis": read_metis,
    "pajek": read_pajek,
    "gml": read_gml,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "dimacs": read_dimacs,
    "sif": read_sif,
    "adjlist": read_adjacency_lists,
    "matrix": read_matrix,
    "parquet": read_table,
    "numpy": read_arrays,
}


def parse_graph(
    path: str | os.PathLike[str],
    format: str | None,
    encoding: str | None,
    request: Request,
) -> Parsed:
    """`read_graph` without PyG, which takes seconds to import."""
    if format is not None:
        check_choice("format", format, FORMATS)
    source, chosen = Source(path, encoding), request[2:4] != (None, None)
    format = format or detect(source)
    if format is None:
        format = (
            "edges" if chosen or not is_matrix(source, request.dialect) else "matrix"
        )
    if chosen and format not in ("edges", "parquet"):
        raise source.error(
            None, f"'source' and 'target' are for tables (got {format!r})"
        )
    parsed = READERS[format](source, request)
    if not request.signed and request.weight is not False and parsed.weight is not None:
        _refuse_negative(source, parsed, parsed.weight)
    weights = (
        "no weights"
        if parsed.weight is None or request.weight is False
        else "with weights"
    )
    return parsed._replace(
        reading=f"read as {format}, {parsed.reading or weights}",
        ends=np.ascontiguousarray(parsed.ends),
        weight=None if request.weight is False else parsed.weight,
    )


def _refuse_negative(source: Source, parsed: Parsed, weight: NDArray) -> None:
    if len(weight) and weight[k := weight.argmin()] < 0:
        u, v = (names_of(parsed.ids)[i] for i in parsed.ends[:, k])
        got = f"{weight[k]:g} from {u!r} to {v!r}"
        raise source.error(None, f"a negative weight needs --objective cpm (got {got})")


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
    source: str | int | None = None,
    target: str | int | None = None,
) -> "Data":
    """Reads a graph file: a table of edges, a matrix, or a format made for graphs.

    The options are worked out from the file. Where it is ambiguous, an error or a
    warning names the line and the option to set.

    Args:
        path: The file, plain or compressed with gzip, bzip2 or xz.
        format: :obj:`"edges"`, :obj:`"mtx"`, :obj:`"metis"`, :obj:`"pajek"`,
            :obj:`"gml"`, :obj:`"graphml"`, :obj:`"gexf"`, :obj:`"dimacs"`,
            :obj:`"sif"`, :obj:`"adjlist"`, :obj:`"matrix"`, :obj:`"parquet"` or
            :obj:`"numpy"`.
        weight: The weights' column (a name, or a number from 0) or attribute.
            :obj:`False` reads none.
        delimiter: The character between an edge list's fields. A space stands for
            any run of spaces and tabs.
        header: Whether an edge list's first row names its columns.
        comments: The characters that begin a comment line in an edge list.
        decimal: The weights' decimal mark, :obj:`"."` or :obj:`","`.
        encoding: The text's encoding.
        source: The column of the edges' first ends: a name, or a number from 0.
        target: That of their second ends.

    Returns:
        A :class:`Data` with :obj:`edge_index`, :obj:`edge_weight` if there are
        weights, and the file's ids in :obj:`node_id`: an int64 tensor if all are
        plain integers, else a list of strings. Nodes that have names beside their
        ids get :obj:`node_name`.
    """
    from torch_geometric.data import Data

    request = Request(
        Dialect(delimiter, header, comments, decimal), weight, source, target
    )
    index, weights, ids, names, _ = parse_graph(path, format, encoding, request)
    return Data(
        edge_index=torch.from_numpy(index),
        edge_weight=None if weights is None else torch.from_numpy(weights),
        node_id=ids,
        node_name=names,
        num_nodes=len(ids),
    )
