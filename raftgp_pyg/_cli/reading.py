"""The files that `raftgp partition` reads."""

import os
from argparse import Namespace
from collections import Counter
from contextlib import closing

import torch
from torch import Tensor

from .._base.clock import Clock, wants_bar
from .._input.edges import Edges
from .._input.forms import read_adjacency
from ..io._feature_files import read_feature_table
from ..io._formats.reader import Parsed, Request
from ..io._graph_files import parse_graph
from ..io._ids import Ids, extend_ids, names_of, to_ids
from ..io._label_files import read_labels
from ..io._tables.layout import Dialect

LARGE = 2**23  # bytes that may take a second to read
NO_IDS = torch.empty(0, dtype=torch.long, device="cpu")


def read(path: str, args: Namespace) -> Parsed:
    dialect = Dialect(args.delimiter, args.header, args.comments, args.decimal)
    request = Request(
        dialect, args.weight, args.source, args.target, args.objective == "cpm"
    )
    with closing(Clock()) as clock:
        if wants_bar(None, os.path.getsize(path) > LARGE):
            clock.show("reading")
        parsed = parse_graph(path, args.format, args.encoding, request)
    if not (args.names and parsed.names):
        return parsed
    ((name, count),) = Counter(parsed.names).most_common(1)
    if count > 1:
        raise ValueError(f"{path}: {count} nodes are named {name!r}; leave out --names")
    return parsed._replace(ids=to_ids(parsed.names))


def edges_of(parsed: Parsed) -> Edges:
    return read_adjacency(
        torch.from_numpy(parsed.ends), parsed.weight, len(parsed.ids), signed=True
    )


def read_initial(path: str | None, ids: Ids) -> Tensor | None:
    """The labels in a file, by node id. A node that it lacks is unassigned."""
    if path is None:
        return None
    known, labels = read_labels(path)
    place = extend_ids(known, ids)[1].clamp_(max=len(known))
    if (place == len(known)).all():
        raise ValueError(f"{path} has no node id in common with the graph")
    return torch.cat([labels, labels.new_full((1,), -1)])[place]


def read_rows(path: str | None, args: Namespace, ids: Ids) -> Tensor | None:
    """A table's rows, in the order of the graph's nodes."""
    if path is None:
        return None
    known, rows = read_feature_table(path, args.encoding, args.decimal)
    place = extend_ids(known, ids)[1]
    if len(missing := (place >= len(known)).nonzero()):
        raise ValueError(
            f"{path} lacks {len(missing):,} of the graph's nodes, first "
            f"{names_of(ids)[int(missing[0])]!r}"
        )
    return rows[place]
