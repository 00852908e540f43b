"""Formats that number their nodes from 1: Matrix Market, METIS and DIMACS."""

import io
import re

import numpy as np
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from ..._base.adjacency import MAX_NODES
from ..._base.checks import host_memory
from .._source import Source
from .._tables.table import Table, numbered_table
from .reader import Parsed, Request

Pairs = tuple[NDArray, NDArray | None]  # ends [2, E] from 0, and weights


def both_ways(index: NDArray, weight: NDArray | None) -> Pairs:
    proper = index[0] != index[1]
    mirrored = None if weight is None else np.concatenate([weight, weight[proper]])
    return np.concatenate([index, index[::-1, proper]], 1), mirrored


def numbered(n: int, index: NDArray, weight: NDArray | None) -> Parsed:
    return Parsed(index, weight, torch.arange(1, n + 1))


def check_size(source: Source, line: int | None, n: int, size: int) -> int:
    """A header of a few bytes must not cost gigabytes; `size` is the file's."""
    if not 0 <= n <= min(MAX_NODES, host_memory() / 200):  # a run's bytes per node
        raise source.error(line, f"{n:,} nodes are more than this machine can hold")
    if n > 2**22 + 64 * size:
        cause = (
            f"{n:,} nodes are not credible in {size:,} bytes; give its edges as a list"
        )
        raise source.error(line, cause)
    return n


def table_edges(table: Table, n: int, request: Request, base: int = 1) -> Pairs:
    cause = f"expected a node from {base} to {n + base - 1} (got {{}})"
    ends = []
    for column in table.columns[:2]:
        table.check(
            column, pc.invert(pc.match_substring_regex(column, r"^[0-9]{1,18}$")), cause
        )
        ends.append(np.asarray(column.cast("int64")) - base)
        table.check(column, (ends[-1] < 0) | (ends[-1] >= n), cause)
    weighted = len(table.columns) > 2 and request.weight is not False
    return np.stack(ends), table.weights(
        2, request.dialect.decimal
    ) if weighted else None


def read_matrix_market(source: Source, request: Request) -> Parsed:
    import scipy.io

    size = re.search(rb"^[ \t]*[^%\s].*", source.text, re.M)
    line = source.line_of(size.start()) if size else 1
    head = (
        b"%%"
        + source.text.lstrip().lstrip(b"%").split(b"\n", 1)[0]
        + b"\n"
        + (size[0] if size else b"")
        + b"\n"
    )
    try:
        rows, cols, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(head))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise source.error(
            line,
            f"not a Matrix Market header ({error}); if its line of sizes is "
            "missing, set 'format' to 'edges'",
        ) from None
    if (
        rows != cols
        or layout != "coordinate"
        or field == "complex"
        or (symmetry == "skew-symmetric" and request.weight is not False)
    ):
        got = f"{rows} by {cols}, {layout} {field} {symmetry}"
        raise source.error(
            line, f"expected a square, sparse matrix of real weights (got {got})"
        )
    n = check_size(source, line, rows, len(source.text))
    # SciPy's own reader would take 0,5 for 0, and cannot say where a bad weight is.
    table = numbered_table(source, line + 1)
    if len(table) != entries:
        raise source.error(
            line,
            f"the header promises {entries:,} entries, and there are {len(table):,}",
        )
    if entries and len(table.columns) != (width := 2 if field == "pattern" else 3):
        raise table.error(0, f"expected {width} fields (got {len(table.columns)})")
    edges = table_edges(table, n, request)
    return numbered(n, *(edges if symmetry == "general" else both_ways(*edges)))


def whole_numbers(source: Source, line: int, text: bytes) -> list[int]:
    for word in (words := text.split()):
        if not word.isdigit() or len(word) > 18:
            raise source.error(line, f"expected a whole number (got {word.decode()!r})")
    return list(map(int, words))


def read_metis(source: Source, request: Request) -> Parsed:
    lines = [
        (k, text)
        for k, text in enumerate(source.text.split(b"\n"), 1)
        if not text.lstrip().startswith(b"%")
    ]
    at = next((k for k, (_, text) in enumerate(lines) if text.strip()), None)
    top, head = (1, b"") if at is None else lines[at]
    header = whole_numbers(source, top, head)
    if (
        at is None
        or not 2 <= len(header) <= 4
        or len(str([*header, 0][2])) > 3
        or set(flags := f"{[*header, 0][2]:03}") - set("01")
    ):
        raise source.error(
            top,
            "expected the METIS header 'nodes edges [format [weights]]' (got "
            f"{head.decode()!r})",
        )
    n, body = header[0], lines[at + 1 :]
    if len(body) < n or any(text.strip() for _, text in body[n:]):
        found = max(
            (k + 1 for k, (_, text) in enumerate(body) if text.strip()), default=0
        )
        raise source.error(
            top, f"the header promises {n:,} nodes, and there are {found:,} lines"
        )
    skip = int(flags[-3]) + int(flags[-2]) * (header[3] if len(header) > 3 else 1)
    step, rows = 1 + int(flags[-1]), []
    for line, text in body[:n]:
        rows.append(whole_numbers(source, line, text)[skip:])
        if len(rows[-1]) % step or not all(1 <= v <= n for v in rows[-1][::step]):
            raise source.error(
                line,
                f"expected nodes from 1 to {n}{', each with a weight' * (step - 1)}",
            )
    entries = np.array([v for row in rows for v in row], np.int64).reshape(-1, step)
    if len(entries) != 2 * header[1]:
        raise source.error(
            top,
            f"the header promises {header[1]:,} edges, and there are "
            f"{len(entries) / 2:,g}",
        )
    row = np.repeat(np.arange(n), [len(row) // step for row in rows])
    return numbered(
        n,
        np.stack([row, entries[:, 0] - 1]),
        entries[:, 1].astype(float) if step > 1 else None,
    )


def read_dimacs(source: Source, request: Request) -> Parsed:
    """The arcs or edges of a DIMACS or PACE file."""
    head = re.search(rb"^p[ \t]+\S+[ \t]+(\d{1,18})[ \t]+(\d{1,18})", source.text, re.M)
    if not head:
        raise source.error(1, "expected the DIMACS line 'p kind nodes edges'")
    line, promised = source.line_of(head.start()), int(head[2])
    n = check_size(source, line, int(head[1]), len(source.text))
    arcs = b"\na" in source.text
    source.text = re.sub(rb"^([cn]\b.*|[ae][ \t]+)", b"", source.text, flags=re.M)
    table = numbered_table(source, line + 1)
    if promised not in (len(table), 2 * len(table), len(table) / 2):  # all three occur
        cause = f"the header promises {promised:,} edges, and there are {len(table):,}"
        raise source.error(line, cause)
    edges = table_edges(table, n, request)
    return numbered(n, *(edges if arcs else both_ways(*edges)))
