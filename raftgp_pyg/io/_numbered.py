"""Formats that number their nodes from 1: Matrix Market, METIS and Pajek."""

import io
import re

import numpy as np
import pyarrow.compute as pc
import scipy.io
import torch
from numpy.typing import NDArray
from torch_geometric.data import Data

from .._base.adjacency import MAX_NODES
from .._base.checks import host_memory
from ._source import Source
from ._table import Table, numbered_table

Pairs = tuple[NDArray, NDArray | None]  # ends [2, E] from 0, and weights


def both_ways(index: NDArray, weight: NDArray | None) -> Pairs:
    proper = index[0] != index[1]
    mirrored = None if weight is None else np.concatenate([weight, weight[proper]])
    return np.concatenate([index, index[::-1, proper]], 1), mirrored


def _data(n: int, index: NDArray, weight: NDArray | None) -> Data:
    data = Data(
        edge_index=torch.from_numpy(index), node_id=torch.arange(1, n + 1), num_nodes=n
    )
    data.edge_weight = None if weight is None else torch.from_numpy(weight)
    return data


def _check_size(source: Source, line: int, n: int) -> int:
    """A partition takes some 200 bytes a node."""
    if not 0 <= n <= min(MAX_NODES, host_memory() / 200):
        raise source.error(line, f"{n:,} nodes are more than this machine can hold")
    return n


def _edges(table: Table, n: int, decimal: str | None) -> Pairs:
    cause = f"expected a node from 1 to {n} (got {{}})"
    ends = []
    for column in table.columns[:2]:
        table.check(
            column, pc.invert(pc.match_substring_regex(column, r"^[0-9]{1,18}$")), cause
        )
        ends.append(np.asarray(column.cast("int64")) - 1)
        table.check(column, (ends[-1] < 0) | (ends[-1] >= n), cause)
    return np.stack(ends), table.weights(2, decimal) if len(table.columns) > 2 else None


def read_matrix_market(source: Source, decimal: str | None) -> Data:
    size = re.search(rb"^[ \t]*[^%\s].*", source.text, re.M)
    line = source.line_of(size.start()) if size else 1
    head = (
        source.text.lstrip().split(b"\n", 1)[0]
        + b"\n"
        + (size[0] if size else b"")
        + b"\n"
    )
    try:
        rows, cols, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(head))
    except (ValueError, OverflowError) as error:
        raise source.error(line, f"not a Matrix Market header ({error})") from None
    if (
        rows != cols
        or layout != "coordinate"
        or field == "complex"
        or symmetry == "skew-symmetric"
    ):
        got = f"{rows} by {cols}, {layout} {field} {symmetry}"
        raise source.error(
            line, f"expected a square, sparse matrix of real weights (got {got})"
        )
    n = _check_size(source, line, rows)
    # SciPy's own reader would take 0,5 for 0, and cannot say where a bad weight is.
    table = numbered_table(source, line + 1)
    if len(table) != entries:
        raise source.error(
            line,
            f"the header promises {entries:,} entries, and there are {len(table):,}",
        )
    if entries and len(table.columns) != (width := 2 if field == "pattern" else 3):
        raise table.error(0, f"expected {width} fields (got {len(table.columns)})")
    edges = _edges(table, n, decimal)
    return _data(n, *(edges if symmetry == "general" else both_ways(*edges)))


def _whole_numbers(source: Source, line: int, text: bytes) -> list[int]:
    for word in (words := text.split()):
        if not word.isdigit() or len(word) > 18:
            raise source.error(line, f"expected a whole number (got {word.decode()!r})")
    return list(map(int, words))


def read_metis(source: Source, decimal: str | None) -> Data:
    lines = [
        (k, text)
        for k, text in enumerate(source.text.split(b"\n"), 1)
        if not text.lstrip().startswith(b"%")
    ]
    at = next((k for k, (_, text) in enumerate(lines) if text.strip()), None)
    top, head = (1, b"") if at is None else lines[at]
    header = _whole_numbers(source, top, head)
    if (
        at is None
        or not 2 <= len(header) <= 4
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
        rows.append(_whole_numbers(source, line, text)[skip:])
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
    return _data(
        n,
        np.stack([row, entries[:, 0] - 1]),
        entries[:, 1].astype(float) if step > 1 else None,
    )


def _pajek_names(source: Source, line: int, body: bytes, n: int) -> list[str] | None:
    names: dict[int, str] = {}
    for k, text in enumerate(body.decode().split("\n"), line):
        if text.strip()[:1] in ("", "%"):
            continue
        match = re.match(r'\s*(\d{1,18})(?:\s+(?:"([^"]*)"|(\S+))|\s*$)', text)
        if not match or not 1 <= int(match[1]) <= n:
            raise source.error(
                k, f"expected a vertex from 1 to {n} (got {text.strip()!r})"
            )
        names[int(match[1])] = match[2] or match[3] or match[1]
    return [names.get(k, str(k)) for k in range(1, n + 1)] if names else None


def _pajek_lists(source: Source, line: int, body: bytes, n: int) -> Pairs:
    pairs = []
    for k, text in enumerate(body.split(b"\n"), line):
        nodes = _whole_numbers(source, k, text.split(b"%")[0])
        if not all(1 <= v <= n for v in nodes):
            raise source.error(k, f"expected nodes from 1 to {n}")
        pairs += [(nodes[0] - 1, v - 1) for v in nodes[1:]]
    return np.array(pairs, np.int64).reshape(-1, 2).T, None


def read_pajek(source: Source, decimal: str | None) -> Data:
    """NetworkX's reader loses the sections that follow the first."""
    # What follows an edge's ends and weight says how to draw it.
    source.text = re.sub(
        rb"^([ \t]*\d+[ \t]+\d+(?:[ \t]+[-\d]\S*)?)[ \t]+[a-z]{1,3}[ \t].*",
        rb"\1",
        source.text,
        flags=re.M,
    )
    heads = list(re.finditer(rb"^[ \t]*\*(\w+)[ \t]*(\d*).*", source.text, re.M))
    n, names = None, None
    parts: list[Pairs] = [(np.empty((2, 0), np.int64), None)]
    for head, stop in zip(heads, [*(h.start() for h in heads[1:]), len(source.text)]):
        kind, line, body = (
            head[1].decode().lower(),
            source.line_of(head.start()),
            source.text[head.end() : stop],
        )
        if kind == "vertices" and n is None and head[2]:
            n = _check_size(source, line, int(head[2]))
            names = _pajek_names(source, line, body, n)
        elif kind in ("arcs", "edges", "arcslist", "edgeslist") and n is not None:
            if kind.endswith("list"):
                edges = _pajek_lists(source, line, body, n)
            elif body.strip():
                edges = _edges(numbered_table(source, line + 1, stop), n, decimal)
            else:
                continue
            parts.append(both_ways(*edges) if kind.startswith("edges") else edges)
        elif kind != "network":
            raise source.error(
                line,
                "expected '*Vertices N', then arcs or edges (got "
                f"{head[0].decode().strip()!r})",
            )
    if n is None:
        raise source.error(1, "expected '*Vertices N'")
    weights = [np.ones(index.shape[1]) if w is None else w for index, w in parts]
    weighted = any(w is not None for _, w in parts)
    data = _data(
        n,
        np.concatenate([index for index, _ in parts], 1),
        np.concatenate(weights) if weighted else None,
    )
    data.node_name = names
    return data
