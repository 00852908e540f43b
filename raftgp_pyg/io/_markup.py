"""GML and GraphML, through NetworkX."""

import math
import re
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import torch
from torch_geometric.data import Data

from ._ids import to_ids
from ._numbered import both_ways
from ._source import Source

# What NetworkX raises for a file that is not what it expects.
_BROKEN = (
    nx.NetworkXError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
)


def read_gml(source: Source, weight: Any) -> Data:
    # NetworkX wants ASCII, and refuses a repeated edge unless told to expect some.
    text = source.text.decode().encode("ascii", "xmlcharrefreplace").decode()
    if not re.search(r"^\s*multigraph\s", text, re.M):
        text = re.sub(r"(^|\s)graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except _BROKEN as error:
        line = re.search(r"at \((\d+),", str(error))
        raise source.error(
            int(line[1]) if line else None, f"not valid GML ({error})"
        ) from None
    data = _to_data(source, graph, weight)
    if any(name is not None for _, name in graph.nodes("label")):
        data.node_name = [
            str(node if name is None else name) for node, name in graph.nodes("label")
        ]
    return data


def read_graphml(source: Source, weight: Any) -> Data:
    for extra in list(re.finditer(rb"<graph[\s>]", source.text))[1:]:
        raise source.error(
            source.line_of(extra.start()), "expected one graph (got a second)"
        )
    text = source.text.decode()
    blank = text.count("\n", 0, len(text) - len(text.lstrip()))
    try:
        graph = nx.parse_graphml(text.lstrip(), force_multigraph=True)
    except ParseError as error:
        raise source.error(
            error.position[0] + blank, f"not valid XML ({error})"
        ) from None
    except _BROKEN as error:
        raise source.error(None, f"not valid GraphML ({error})") from None
    return _to_data(source, graph, weight)


def _weights(source: Source, graph: nx.Graph, key: str) -> list[float]:
    default, values = graph.graph.get("edge_default", {}).get(key, 1), []
    for u, v, value in graph.edges(data=key, default=default):
        try:
            values.append(float(value))
        except (TypeError, ValueError):
            values.append(math.nan)
        if not 0 <= values[-1] < math.inf:
            cause = (
                f"expected a finite, non-negative weight from {u!r} to {v!r} (got "
                f"{value!r})"
            )
            raise source.error(None, cause)
    return values


def _to_data(source: Source, graph: nx.Graph, weight: Any) -> Data:
    place = {node: k for k, node in enumerate(graph)}
    index = (
        np.array([(place[u], place[v]) for u, v in graph.edges()], np.int64)
        .reshape(-1, 2)
        .T
    )
    keys = {key for *_, attributes in graph.edges(data=True) for key in attributes}
    keys.update(graph.graph.get("edge_default", {}))
    if weight is None or weight is True:
        weight = next(
            (key for key in ("weight", "Weight", "value") if key in keys), False
        )
    elif weight is not False and weight not in keys:
        raise source.error(
            None, f"expected 'weight' to be among {sorted(keys)} (got {weight!r})"
        )
    values = np.array(_weights(source, graph, weight)) if weight else None
    if not graph.is_directed():
        index, values = both_ways(index, values)
    return Data(
        edge_index=torch.from_numpy(index.copy()),
        edge_weight=None if values is None else torch.from_numpy(values),
        node_id=to_ids([str(node) for node in graph]),
        num_nodes=len(graph),
    )
