"""Pajek's networks and projects. NetworkX loses the sections that follow the first."""

import copy
import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import torch

from .._source import Source
from .._tables.table import numbered_table
from .matrix import nonzero_cells
from .numbered import (
    Pairs,
    both_ways,
    check_size,
    table_edges,
    whole_numbers,
)
from .reader import Parsed, Request

_OTHER_PARTS = ("partition", "vector", "permutation", "cluster", "hierarchy")
_INFOMAP = {"links": "arcs", "bipartite": "arcs"}


class Section(NamedTuple):
    kind: str
    sizes: list[int]
    line: int
    body: bytes


def _sections(source: Source) -> Iterator[Section]:
    heads = list(
        re.finditer(rb"^[ \t]*\*(\w+)((?:[ \t]+\d{1,18}\b)*).*", source.text, re.M)
    )
    line, last = 1, 0
    for head, stop in zip(heads, [*(h.start() for h in heads[1:]), len(source.text)]):
        line, last = line + source.text.count(b"\n", last, head.start()), head.start()
        sizes = list(map(int, head[2].split()))
        kind, body = head[1].decode().lower(), source.text[head.end() : stop]
        if kind != "description":
            body = re.sub(rb"(?m)^[ \t]*#.*", b"", body)
            yield Section(_INFOMAP.get(kind, kind), sizes, line, body)


def _range(vertices: Section) -> range:
    """The vertices' numbers. Infomap gives no count, and may begin at 0."""
    listed = list(map(int, re.findall(rb"(?m)^[ \t]*(\d{1,18})\b", vertices.body)))
    base = int(0 not in listed)
    return range(
        base, base + vertices.sizes[0] if vertices.sizes else max(listed, default=0) + 1
    )


def _names(source: Source, section: Section, ids: range) -> list[str] | None:
    given: dict[int, str] = {}
    for k, text in enumerate(section.body.decode().split("\n"), section.line):
        if text.strip()[:1] in ("", "%"):
            continue
        match = re.match(r'\s*([0-9]{1,18})(?:\s+(?:"([^"]*)"|(\S+))|\s*$)', text)
        if not match or int(match[1]) not in ids:
            raise source.error(
                k,
                f"expected a vertex from {ids.start} to {ids.stop - 1} "
                f"(got {text.strip()!r})",
            )
        given[int(match[1])] = match[2] or match[3] or match[1]
    return [given.get(k) or str(k) for k in ids] if given else None


def _lists(source: Source, section: Section, ids: range) -> Pairs:
    pairs = []
    for k, text in enumerate(section.body.split(b"\n"), section.line):
        nodes = whole_numbers(source, k, text.split(b"%")[0])
        if not all(v in ids for v in nodes):
            raise source.error(k, f"expected nodes from {ids.start} to {ids.stop - 1}")
        pairs += [(nodes[0] - ids.start, v - ids.start) for v in nodes[1:]]
    return np.array(pairs, np.int64).reshape(-1, 2).T, None


def _pairs(source: Source, section: Section, ids: range, request: Request) -> Pairs:
    """A weight is optional in each line, and what follows says how to draw the edge."""
    line = re.compile(
        rb"^[ \t]*(?:\d+:[ \t]*)?(\d+[ \t]+\d+)([ \t]+[-+.\d]\S*)?(?:[ \t].*)?$", re.M
    )
    missing = b" 1" * any(match[2] for match in line.finditer(section.body))
    tidy = copy.copy(source)  # with the same line numbers
    tidy.text = b"\n" * (section.line - 1) + line.sub(
        lambda m: m[1] + (m[2] or missing), section.body
    )
    return table_edges(
        numbered_table(tidy, section.line + 1), len(ids), request, ids.start
    )


def _matrix(source: Source, section: Section, sizes: list[int]) -> Pairs:
    """With two kinds of vertex, rows are the first kind and columns the second."""
    n, first = sizes[0], sizes[1] if len(sizes) > 1 else 0
    cells = re.sub(rb"%.*", b"", section.body).decode().split()
    shape = (first, n - first) if first else (n, n)
    if len(cells) != shape[0] * shape[1] or first > n:
        cause = f"expected {shape[0]} by {shape[1]} numbers (got {len(cells)})"
        raise source.error(section.line, cause)
    rows = [cells[k * shape[1] : (k + 1) * shape[1]] for k in range(shape[0])]
    index, weight = nonzero_cells(source, [(section.line, row) for row in rows], None)
    return index + np.array([[0], [first]]), weight


def _edges(
    source: Source, section: Section, ids: range, sizes: list[int], request: Request
) -> Pairs:
    if section.kind == "matrix":
        return _matrix(source, section, sizes or [len(ids)])
    if section.kind in ("arcslist", "edgeslist"):
        edges = _lists(source, section, ids)
    elif section.kind in ("arcs", "edges"):
        edges = _pairs(source, section, ids, request)
    else:
        raise source.error(
            section.line, f"expected arcs, edges or a matrix (got '*{section.kind}')"
        )
    return both_ways(*edges) if section.kind.startswith("edges") else edges


def read_pajek(source: Source, request: Request) -> Parsed:
    sections = list(_sections(source))
    networks = [k for k, v in enumerate(sections) if v.kind == "network"]
    if len(networks) > 1:
        source.warn(
            sections[networks[1]].line, "only the project's first network is read"
        )
    rest = sections[networks[0] + 1 :] if networks else sections
    own = list(takewhile(lambda v: v.kind not in ("network", *_OTHER_PARTS), rest))
    if not own or own[0].kind != "vertices":
        raise source.error(own[0].line if own else 1, "expected '*Vertices N'")
    ids = _range(own[0])
    check_size(source, own[0].line, len(ids), len(source.text))
    parts: list[Pairs] = [(np.empty((2, 0), np.int64), None)]
    parts += [_edges(source, v, ids, own[0].sizes, request) for v in own[1:]]
    weights = [np.ones(index.shape[1]) if w is None else w for index, w in parts]
    weight = np.concatenate(weights) if any(w is not None for _, w in parts) else None
    index = np.concatenate([index for index, _ in parts], 1)
    return Parsed(
        index, weight, torch.arange(ids.start, ids.stop), _names(source, own[0], ids)
    )
