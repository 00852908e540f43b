"""Scores for a partition: against true labels, and on the graph itself."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from scipy.sparse.csgraph import (
    connected_components,
    min_weight_full_bipartite_matching,
)
from torch import Tensor

from ._algorithms.multilevel.potts import signed_entries
from ._algorithms.scores import modularity as scores
from ._algorithms.scores.evidence import effective_edges, evidence, trimmed
from ._base.checks import check_real
from ._base.labels import as_labels
from ._base.options import Options
from ._base.ranges import owners
from ._input.edges import build_for, build_graph
from ._input.forms import read_named
from ._input.nodes import Nodes, read_weights
from ._input.source import read_source
from ._input.values import node_labels, numbered_classes, per_node
from .ops import get_ops
from .ops.graph import Graph

__all__ = [
    "cpm",
    "description_length",
    "edge_cut",
    "evaluate",
    "local_modularity",
    "modularity",
    "ncut",
]


def evaluate(y_true: Any, y_pred: Any) -> dict[str, float]:
    """Compares predicted blocks with true ones, as the Graph Challenge does.

    Args:
        y_true: Integer labels or class names, of shape :obj:`[N]`. Nodes labelled -1,
            :obj:`None` or NaN among names are unknown, and left out.
        y_pred: The same, or a result.

    Returns:
        :obj:`accuracy` under the best one-to-one matching of blocks, :obj:`ari`,
        :obj:`nmi` (over the mean of the two entropies), and :obj:`precision`,
        :obj:`recall` and :obj:`f1` over pairs of nodes.
    """
    names = getattr(y_pred, "names", None)
    if isinstance(y_pred, Mapping):
        names, y_pred = list(y_pred), list(y_pred.values())
    if names is not None or isinstance(y_true, Mapping):
        size = len(names or getattr(y_pred, "labels", y_pred))
        y_true = per_node("y_true", y_true, names, size, -1)
    true = as_labels("y_true", numbered_classes(y_true)).cpu().numpy()
    pred = as_labels("y_pred", numbered_classes(y_pred), len(true)).cpu().numpy()
    known = true != -1
    if not known.any():
        raise ValueError("Expected 'y_true' to hold a label other than -1 (got none)")
    row, col = (np.unique(y[known], return_inverse=True)[1] for y in (true, pred))
    table = scipy.sparse.csr_array((np.ones_like(row), (row, col)))
    counts = table.data, np.bincount(row), np.bincount(col)

    both, in_true, in_pred = (int((c * (c - 1) // 2).sum()) for c in counts)
    pairs = math.comb(len(row), 2)
    spread = (in_true + in_pred) * pairs - 2 * in_true * in_pred
    joint, *entropies = (float(-(c / len(row)) @ np.log(c / len(row))) for c in counts)
    return {
        "accuracy": _best_matching(table) / len(row),
        "ari": _ratio(2 * (both * pairs - in_true * in_pred), spread),
        "nmi": _ratio(2 * max(sum(entropies) - joint, 0), sum(entropies)),
        "precision": _ratio(both, in_pred),
        "recall": _ratio(both, in_true),
        "f1": _ratio(2 * both, in_true + in_pred),
    }


def modularity(
    data: Any,
    labels: Any,
    *,
    resolution: float = 1.0,
    weight_attr: str | None = "edge_weight",
) -> float:
    r"""Newman's modularity, :math:`\sum_r m_r / e - \gamma (\mathrm{vol}_r / 2e)^2`.

    :obj:`data` is read as :func:`raftgp_partition` reads it; a batch is one graph.
    """
    resolution = check_real("resolution", resolution, zero=True)
    graph, blocks, ids = _read(data, labels, weight_attr)
    return scores.modularity(graph, blocks, len(ids), resolution)


def cpm(
    data: Any,
    labels: Any,
    resolution: float = 1.0,
    *,
    weight_attr: str | None = "edge_weight",
    node_weight_attr: Any = None,
) -> float:
    """The weight inside blocks, less :obj:`resolution` for each pair of nodes in one.

    A pair counts as the product of its nodes' weights, if there are any. Edge weights
    may be negative. For a batch it is the sum over the graphs.
    """
    options = Options(
        objective="cpm",
        resolution=resolution,
        weight_attr=weight_attr,
        node_weight_attr=node_weight_attr,
    )
    edges, ptr, (names, _, place) = read_source(data, options)
    graph = build_for(edges, options, options.device_for(edges.row.device), ptr)
    n = graph.num_nodes
    given = Nodes(
        node_labels("labels", labels, names, n),
        None,
        read_weights(data, options, n, names),
    )
    own, _, size, _ = given.moved(place).on(graph.device)
    assert own is not None
    own = (graph.batch * n + own.unique(return_inverse=True)[1]).unique(
        return_inverse=True
    )[1]
    size = torch.ones_like(own).double() if size is None else size.double()
    rowptr, col, weight = signed_entries(graph)
    inner = weight[own[owners(rowptr, len(col))] == own[col]].sum()
    pairs = size.new_zeros(n).index_add_(0, own, size).square().sum() - size.dot(size)
    return float(inner - options.resolution * pairs) / 2


def description_length(
    data: Any, labels: Any, *, weight_attr: str | None = "edge_weight"
) -> float:
    """The nats needed to state the blocks, and the edges given those and the degrees.

    Less is better. A result's :obj:`evidence` is by how much its labels undercut a
    single block.
    """
    graph, blocks, ids = _read(data, labels, weight_attr)
    edges = effective_edges(graph := trimmed(graph)).sum()
    share = graph.degree.double() / max(graph.total, 1)
    plain = edges - torch.xlogy(edges, 2 * edges) - 2 * edges * share.xlogy(share).sum()
    return float(plain - evidence(graph, blocks, len(ids)).sum())


def edge_cut(
    data: Any, labels: Any, *, weight_attr: str | None = "edge_weight"
) -> float:
    """The number of undirected edges between blocks, or their weight."""
    edges, names = read_named(data, weight_attr)
    edges = edges.to(Options().device_for(edges.row.device))
    labels = node_labels("labels", labels, names, edges.num_nodes).to(edges.row.device)
    crossing = edges.select(labels[edges.row] != labels[edges.col])
    _, col, weight = get_ops("auto", labels.device).coalesce(*crossing)
    return (len(col) if weight is None else float(weight.double().sum())) / 2


def local_modularity(
    data: Any, labels: Any, *, weight_attr: str | None = "edge_weight"
) -> float:
    r"""The paper's Definition 6, on the nodes whose label is not -1.

    It is modularity with :math:`2e` the volume of those nodes in the whole graph.
    :obj:`method="paper"` stops on a variant that doubles the first term.
    """
    graph, blocks, ids = _read(data, labels, weight_attr)
    inner, volume = (
        v[ids != -1] for v in scores.block_weights(graph, blocks, len(ids))
    )
    return scores.modularity_of(float(inner.sum()), volume, float(volume.sum()), 1.0)


def ncut(data: Any, labels: Any, *, weight_attr: str | None = "edge_weight") -> float:
    r"""The paper's NCut, :math:`\frac{1}{2} \sum_r \mathrm{cut}_r / \mathrm{vol}_r`.

    A block without edges adds nothing.
    """
    graph, blocks, ids = _read(data, labels, weight_attr)
    inner, volume = (v.double() for v in scores.block_weights(graph, blocks, len(ids)))
    return float(((volume - inner) / volume).nansum()) / 2


def _read(
    data: Any, labels: Any, weight_attr: str | None
) -> tuple[Graph, Tensor, Tensor]:
    """The graph, its labels from 0, and the label that each number stands for."""
    edges, names = read_named(data, weight_attr)
    device = Options().device_for(edges.row.device)
    labels = node_labels("labels", labels, names, edges.num_nodes).to(device)
    ids, blocks = labels.unique(return_inverse=True)
    return build_graph(edges, labels.device), blocks.int(), ids


def _ratio(part: float, whole: float) -> float:
    """Where there is nothing to get wrong, the score is perfect."""
    return part / whole if whole else 1.0


def _best_matching(table: scipy.sparse.csr_array) -> int:
    """The largest sum of entries that share no row or column."""
    rows = table.shape[0]
    graph = scipy.sparse.block_array([[None, table], [table.T, None]])
    # The solver's time is quadratic, so it gets a few connected parts at a time.
    part: NDArray = connected_components(graph, directed=False)[1]
    group = (np.bincount(part).cumsum() // 2048)[part]
    by_row, by_col = group[:rows].argsort(), group[rows:].argsort()
    table, groups = (
        table[by_row][:, by_col],
        np.append(np.unique(group), group.max() + 1),
    )
    r = np.searchsorted(group[:rows][by_row], groups)
    c = np.searchsorted(group[rows:][by_col], groups)
    return sum(
        _match(table[r[k] : r[k + 1], c[k] : c[k + 1]]) for k in range(len(r) - 1)
    )


def _match(table: scipy.sparse.csr_array) -> int:
    table = (
        (table.T if table.shape[0] > table.shape[1] else table).tocsr().astype(float)
    )
    table.data += 1  # each row may also take a spare column of its own, worth 1
    padded = scipy.sparse.hstack([table, scipy.sparse.eye_array(table.shape[0])], "csr")
    padded.indices, padded.indptr = (
        v.astype(np.int32) for v in (padded.indices, padded.indptr)
    )
    rows, cols = min_weight_full_bipartite_matching(padded, maximize=True)
    return round(padded[rows, cols].sum()) - table.shape[0]
