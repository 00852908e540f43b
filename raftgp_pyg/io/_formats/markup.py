"""GML through NetworkX, and GraphML and GEXF, whose dialects it often refuses."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..._base.columns import WEIGHT, find_column, plain
from .._ids import to_ids
from .._source import Source
from .._tables.columns import attribute_key
from .._tables.layout import Weight
from .reader import Parsed, Request


class Edge(NamedTuple):
    source: str
    target: str
    directed: bool
    attributes: dict[str, Any]


def _weight(source: Source, edge: Edge, key: str) -> float:
    given = edge.attributes.get(key, 1)
    try:
        value = float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        cause = (
            f"expected a finite weight from {edge.source!r} to "
            f"{edge.target!r} (got {given!r})"
        )
        raise source.error(None, cause)
    return value


def _parsed(
    source: Source, nodes: dict[str, Any], edges: list[Edge], weight: Weight
) -> Parsed:
    """`nodes` maps ids to names. An edge may bring further ones."""
    examples = {k: v for edge in reversed(edges) for k, v in edge.attributes.items()}
    key = attribute_key(source, examples, weight)
    edges += [
        Edge(v, u, True, rest)
        for u, v, directed, rest in edges
        if not directed and u != v
    ]
    place = {node: k for k, node in enumerate(nodes)}
    ends = [place.setdefault(node, len(place)) for edge in edges for node in edge[:2]]
    named = any(name is not None for name in nodes.values())
    return Parsed(
        np.array(ends, np.int64).reshape(-1, 2).T,
        None
        if key is None
        else np.array([_weight(source, edge, key) for edge in edges]),
        to_ids(list(place)),
        [v if nodes.get(v) is None else str(nodes[v]) for v in place]
        if named
        else None,
    )


def read_gml(source: Source, request: Request) -> Parsed:
    import networkx as nx

    # NetworkX wants ASCII, reads 5e-05 as 5, and refuses repeats unless told of them.
    text = source.text.decode().encode("ascii", "xmlcharrefreplace").decode()
    exponent = r'"[^"]*"|#.*|(?<![\w.])(\d+)(?=[eE][-+]?\d)'
    text = re.sub(exponent, lambda match: match[0] + ".0" * bool(match[1]), text)
    if not re.search(r"\smultigraph\s", text):
        text = re.sub(r"(^|\s)graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except (
        nx.NetworkXError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        OverflowError,
    ) as error:
        line = re.search(r"at \((\d+),", str(error))
        raise source.error(
            int(line[1]) if line else None, f"not valid GML ({error})"
        ) from None
    nodes = {
        str(node): v.get("label", v.get("name")) for node, v in graph.nodes.items()
    }
    edges = [
        Edge(str(u), str(v), graph.is_directed(), rest)
        for u, v, rest in graph.edges(data=True)
    ]
    return _parsed(source, nodes, edges, request.weight)


def _xml(source: Source) -> tuple[ElementTree.Element, ElementTree.Element]:
    """The document and its one graph, with no namespaces in the tags."""
    text = source.text.decode()
    if "<!ENTITY" in text:  # they can be made to expand without bound
        raise source.error(None, "expected XML that declares no entities")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        blank = text.count("\n", 0, len(text) - len(text.lstrip()))
        raise source.error(
            error.position[0] + blank, f"not valid XML ({error})"
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = root.findall("graph")
    if len(graphs) != 1 or root.find(".//hyperedge") is not None:
        raise source.error(
            None, f"expected one graph, without hyperedges (got {len(graphs)})"
        )
    return root, graphs[0]


def _needed(source: Source, element: ElementTree.Element, *names: str) -> Iterator[str]:
    for name in names:
        if not (value := element.get(name)):
            raise source.error(
                None, f"expected every {element.tag} to have its {name!r}"
            )
        yield value


def read_graphml(source: Source, request: Request) -> Parsed:
    root, graph = _xml(source)
    keys = root.findall("key")
    titles = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    defaults = {
        titles[key.get("id")]: key.findtext("default")
        for key in keys
        if key.get("for", "all") in ("edge", "all") and key.findtext("default")
    }

    def values(element: ElementTree.Element) -> dict[str, Any]:
        given = (
            (v.get("key", ""), (v.text or "").strip()) for v in element.findall("data")
        )
        return {titles.get(key, key): text for key, text in given if text}

    nodes, edges = {}, []
    for node in graph.iter("node"):  # those in groups too
        own, (name,) = values(node), _needed(source, node, "id")
        drawn = node.findtext("data//NodeLabel")  # yEd's
        nodes[name] = own.get("label", own.get("name", drawn))
    directed = graph.get("edgedefault") == "directed"
    for edge in graph.iter("edge"):
        u, v = _needed(source, edge, "source", "target")
        one_way = {"true": True, "false": False}.get(edge.get("directed", ""), directed)
        inline = {key: edge.get(key) for key in edge.attrib if key == "weight"}
        edges.append(Edge(u, v, one_way, defaults | inline | values(edge)))
    return _parsed(source, nodes, edges, request.weight)


def _attributes(
    source: Source, edge: ElementTree.Element, titles: dict[Any, str], weight: Weight
) -> dict[str, Any]:
    own: dict[str, Any] = {}
    for given in edge.iter("attvalue"):
        key, value = given.get("for") or given.get("id", ""), given.get("value")
        key = titles.get(key, key)
        counts = key == weight or (
            weight in (None, True) and WEIGHT.fullmatch(plain(key))
        )
        if own.setdefault(key, value) != value and counts:
            raise source.error(
                None,
                f"the weights in {key!r} change over time; export one moment, "
                "or set 'weight' to false",
            )
    return own


def read_gexf(source: Source, request: Request) -> Parsed:
    graph = _xml(source)[1]
    declared = graph.findall("attributes[@class='edge']/attribute")
    titles = {v.get("id"): v.get("title", "") for v in declared}
    nodes = {next(_needed(source, v, "id")): v.get("label") for v in graph.iter("node")}
    defaults = {
        v.get("title", ""): v.findtext("default")
        for v in declared
        if v.findtext("default")
    }
    k = find_column(list(titles.values()), "weight")
    title = (
        "weight" if k is None else list(titles.values())[k]
    )  # one weight, two places
    edges = []
    for edge in graph.iter("edge"):
        u, v = _needed(source, edge, "source", "target")
        own = defaults | _attributes(source, edge, titles, request.weight)
        if "weight" in edge.attrib:
            own[title] = edge.get("weight")
        kind = edge.get("type", graph.get("defaultedgetype"))
        edges.append(Edge(u, v, kind == "directed", own))
    return _parsed(
        source, nodes, edges, title if request.weight == "weight" else request.weight
    )
