"""Edge lists: Graph Challenge, SNAP, KONECT, NetworkX and CSV."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from .._ids import Ids, number_nodes
from .._source import Source
from .._tables.columns import attribute_key, end_columns, weight_column
from .._tables.header_lines import check_comments, warn_of_comments
from .._tables.layout import BLANKS, Dialect, Layout
from .._tables.sniff import sniff
from .._tables.table import Table
from .reader import Parsed, Request


def read_edge_list(source: Source, request: Request) -> Parsed:
    if re.match(rb"%\s*bip\s", source.text):
        cause = (
            "a bipartite KONECT file numbers both sides from 1; give the sides "
            "distinct ids"
        )
        raise source.error(1, cause)
    request = _flatten_attributes(source, request)
    dialect, layout = request.dialect, sniff(source, request.dialect, sized=True)
    if layout is None:
        return Parsed(
            np.empty((2, 0), np.int64), None, torch.empty(0, dtype=torch.long)
        )
    layout = _with_all_weights(source, layout)
    table = Table(source, layout, integers=True)
    unheaded = layout.names is None and dialect.header is None
    if unheaded and _has_counted_header(table):
        return read_edge_list(
            source, request._replace(dialect=replace(dialect, header=True))
        )
    parsed = edges_of(table, request)
    check_guesses(table, dialect, parsed.ids)
    if isinstance(parsed.ids, list):
        if unheaded:
            _warn_if_header(table, parsed.ends, parsed.ids)
        _warn_if_stray(table, parsed.ends, parsed.ids)
    return parsed


def edges_of(table: Table, request: Request) -> Parsed:
    ends = end_columns(table, request.source, request.target)
    for column in (table.columns[k] for k in ends):
        if column.type == "string":
            table.check(column, pc.equal(column, ""), "a node id is empty")
    index, ids = number_nodes([table.columns[k] for k in ends])
    k = weight_column(table, ends, request.weight)
    weight = None if k is None else table.weights(k, request.dialect.decimal)
    return Parsed(index, weight, ids, None, _reading(table, ends, k))


def _reading(table: Table, ends: tuple[int, int], weight: int | None) -> str:
    layout = table.layout
    first, second, third = (
        repr(layout.names[k]) if layout.names and k is not None else k
        for k in (*ends, weight)
    )
    mark = {BLANKS: "blanks", "\t": "tabs"}.get(
        layout.delimiter, repr(layout.delimiter)
    )
    return (
        f"split at {mark}, " * (layout.delimiter != "")
        + f"ends in columns {first} and {second}, "
        + ("no weights" if weight is None else f"weights in column {third}")
    )


def _has_counted_header(table: Table) -> bool:
    """pandas heads unnamed columns 0,1,2, which is also the likeliest first edge."""
    columns, counted = table.columns, list(map(str, range(table.layout.width)))
    if table.layout.delimiter == BLANKS and b"\t" not in table.source.text[:64]:
        return False
    if len(table) < 2 or [str(column[0]) for column in columns] != counted:
        return False
    below = [list(map(str, column[1:100].to_pylist())) for column in columns]
    # pandas would have written such a row as 0,1,2.0; and 0 is no name.
    unlike = any(not any(v.lstrip("-").isdigit() for v in cells) for cells in below)
    ends = [column[1:] for column in columns[:2]]
    apart = not any(
        pc.any(pc.is_in(c, pa.array([0, 1]).cast(c.type))).as_py() for c in ends
    )
    if unlike or (apart and len(columns) > 2):
        table.warn(
            0, "this is taken for a header; to keep an edge, set 'header' to false"
        )
        return True
    if apart or len(columns) > 2:
        table.warn(0, "this is read as an edge; if it is pandas' header, set 'header'")
    return False


def check_guesses(table: Table, dialect: Dialect, ids: Ids) -> None:
    """What looked like a header or a comment may be a row, above all among names."""
    source, layout, named = table.source, table.layout, isinstance(ids, list)
    if dialect.comments is None:
        if named:
            check_comments(source, layout.delimiter, layout.width, layout.names)
        warn_of_comments(source, layout)
    if named and layout.guessed and any(str(name)[0].isalpha() for name in ids):
        cause = "the line above could be a header or a row; set 'header'"
        raise source.error(layout.first_line, cause)


def _warn_if_header(table: Table, index: NDArray, ids: list[str]) -> None:
    rest = index[:, 1:]
    if rest.size > 4 and rest.min() > 1 and rest.size > len(ids):
        cause = (
            f"{ids[0]!r} and {ids[1]!r} appear only here and are read as an edge; set "
            "'header' to say what they are"
        )
        table.source.warn(table.layout.first_line, cause)


def _warn_if_stray(table: Table, index: NDArray, ids: list[str]) -> None:
    """A few names among numbers are more likely a missing value than a node."""
    named = [
        k for k, name in enumerate(ids) if not re.fullmatch(r"-?[0-9]+(\.0+)?", name)
    ]
    if 0 < 4 * len(named) < len(ids):
        row = int((index == named[0]).any(0).argmax())
        cause = f"{ids[named[0]]!r} is read as a node, although most ids are numbers"
        table.warn(row, cause)


def _with_all_weights(source: Source, layout: Layout) -> Layout:
    """A missing weight is 1. Only a fraction shows that a third field is no node."""
    if layout.names or layout.width > 3 or b"." not in source.text:
        return layout
    gap = (
        rb"[ \t]+"
        if layout.delimiter == BLANKS
        else re.escape(layout.delimiter.encode())
    )
    cell = rb"[^\s\"#%" + re.escape(layout.delimiter.encode()) + rb"]+"
    pair = rb"(?m)^" + cell + gap + cell
    text = pa.array([source.text], pa.large_binary())  # Arrow's search is far quicker
    ends = rb"[ \t]*$", gap + rb"\d*\.\d+[ \t]*$"
    if not all(
        pc.match_substring_regex(text, (pair + v).decode())[0].as_py() for v in ends
    ):
        return layout
    source.text = re.sub(
        pair + rb"(?=[ \t]*$)",
        lambda m: m[0] + layout.delimiter.encode() + b"1",
        source.text,
    )
    return layout._replace(width=3)


def _flatten_attributes(source: Source, request: Request) -> Request:
    """NetworkX ends each line with a dict, of which only the weight matters."""
    if not re.search(rb"\s\{('.*)?\}[ \t]*$", source.text[:4096], re.M):
        return request
    numbers = re.findall(rb"'([^']{1,64})': (?:np\.\w+\()?[-.\d]", source.text)
    keys = [
        v.decode()
        for v in dict.fromkeys([*numbers, *[b"weight"] * (b"'weight':" in source.text)])
    ]
    key = attribute_key(
        source,
        dict.fromkeys(keys, 1),
        None if type(request.weight) is int else request.weight,
    )
    pattern = re.compile(
        rb"'%s': (?:np\.\w+\()?([^,})]+)" % re.escape((key or "").encode())
    )

    def weight(match: re.Match[bytes]) -> bytes:
        value = pattern.search(match[0])
        return match[1] + (value[1] if value else b"1") if key else b""

    source.text = re.sub(
        rb"([ \t,;])\{.{0,4096}\}[ \t]*$", weight, source.text, flags=re.M
    )
    return request._replace(weight=None if key else request.weight)
