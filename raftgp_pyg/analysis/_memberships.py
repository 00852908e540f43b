"""Each node's shares in the blocks."""

from typing import Any

import torch
from torch import Tensor

from .._base.checks import check_real
from .._base.labels import rank_within
from .._base.options import Options
from .._base.rows import sums_by_label
from ..ops.graph import Graph
from ._given import options_of, read

STEPS = 10  # of expectation-maximisation; more let the shares drift from the labels
SLOTS = 4  # blocks that a node may have a share in; memory grows with their square
CHUNK = 2**20  # entries at a time: memory against calls


def memberships(
    data: Any, labels: Any, *, min_share: float = 0.25, **options: Any
) -> Tensor:
    """Each node's shares in up to four blocks, which lets blocks overlap.

    Every edge is taken to belong to one block, as in the link model of Ball, Karrer and
    Newman, "An efficient and principled method for detecting communities in networks".
    It is fitted from the labels on.

    Args:
        data: The graph.
        labels: A result, or a label from 0 for each node.
        min_share: A node keeps its own block, and those that explain at least this
            share of its edges.
        **options: As for :func:`summary`.

    Returns:
        A sparse matrix with a row for each node and a column for each label. A row adds
        up to 1.
    """
    least = check_real("min_share", min_share)
    settings = Options.parse(
        options_of(labels, options, "weight_attr", "relation_weight", "objective")
    )
    graph, own, ids, _, layout, home = read(data, labels, settings)
    if len(ids) and (lowest := int(ids.min())) < 0:
        raise ValueError(f"Expected 'labels' to be at least 0 (got {lowest})")
    blocks, weight = _candidates(graph, own, least / 2)
    weight = _fitted(graph, blocks, weight, len(ids))
    kept = (weight >= least * graph.strength[:, None]) & (blocks >= 0)
    kept[:, 0], weight[:, 0] = (
        True,
        weight[:, 0].maximum(0.01 * graph.strength).clamp(min=1e-9),
    )
    shares = weight * kept
    shares, blocks, kept = (
        layout.restored(v) for v in (shares / shares.sum(1, keepdim=True), blocks, kept)
    )
    node, slot = kept.nonzero(as_tuple=True)
    index, size = (
        torch.stack([node, ids[blocks[node, slot]]]),
        (len(own), int(ids.max()) + 1 if len(ids) else 0),
    )
    return (
        torch.sparse_coo_tensor(index, shares[node, slot], size, check_invariants=False)
        .coalesce()
        .to(home)
    )


def _weights(graph: Graph, entries: Tensor) -> Tensor:
    return (
        torch.ones_like(entries, dtype=torch.float32)
        if graph.value is None
        else graph.value[entries]
    )


def _candidates(graph: Graph, labels: Tensor, least: float) -> tuple[Tensor, Tensor]:
    """[N, SLOTS]: a node's own block, its heaviest others or -1; and their weights."""
    row, other = graph.row(), labels.index_select(0, graph.col)
    (between,) = (other != labels.index_select(0, row)).nonzero(as_tuple=True)
    pairs, slot = (row[between].long() << 32 | other[between]).unique(
        return_inverse=True
    )
    node, weight = (
        pairs >> 32,
        sums_by_label(_weights(graph, between), slot, len(pairs)).float(),
    )
    inside = graph.strength - sums_by_label(weight, node, graph.num_nodes)
    (heavy,) = (weight >= least * graph.strength[node]).nonzero(as_tuple=True)
    heavy = heavy[weight[heavy].argsort(descending=True, stable=True)]
    rank = rank_within(node[heavy], torch.ones_like(heavy))
    heavy, rank = heavy[rank < SLOTS], rank[rank < SLOTS]
    blocks = labels.new_full((graph.num_nodes, SLOTS), -1)
    weights = torch.zeros_like(blocks, dtype=torch.float32)
    blocks[:, 0], weights[:, 0] = labels, inside.clamp(min=0)
    blocks[node[heavy], rank], weights[node[heavy], rank] = (
        (pairs[heavy] & 0xFFFFFFFF).int(),
        weight[heavy],
    )
    return blocks, weights


def _fitted(graph: Graph, blocks: Tensor, weight: Tensor, count: int) -> Tensor:
    """How much of a node's weight each block explains. A lone slot keeps all."""
    (nodes,) = (blocks[:, 1] >= 0).nonzero(as_tuple=True)
    if len(nodes) == 0:
        return weight
    entries, owner, _ = graph.entries_of(nodes)
    near, value = graph.col[entries].long(), _weights(graph, entries)
    matches: list[Any] = []
    for own, other in zip(nodes[owner].split(CHUNK), near.split(CHUNK)):
        same = (blocks[own, :, None] == blocks[other, None]) & (
            blocks[own, :, None] >= 0
        )
        matches.append(same.nonzero() + blocks.new_tensor([CHUNK * len(matches), 0, 0]))
    entry, ours, theirs = torch.cat(matches).unbind(1)
    ours, theirs = nodes[owner[entry]] * SLOTS + ours, near[entry] * SLOTS + theirs
    (used,) = (blocks.view(-1) >= 0).nonzero(as_tuple=True)
    changing, place = ours.unique(return_inverse=True)
    flat, block = weight.view(-1), blocks.view(-1)
    for _ in range(STEPS):
        volume = sums_by_label(flat[used], block[used], count, 2**16).float()
        odds = (flat[ours] * flat[theirs] / volume[block[ours]].clamp(min=1e-9)).add_(
            1e-9
        )
        total = torch.segment_reduce(
            odds[:, None],
            "sum",
            lengths=entry.bincount(minlength=len(near)),
            unsafe=True,
        )[:, 0]
        flat[changing] = sums_by_label(
            odds / total[entry] * value[entry], place, len(changing)
        ).float()
    return weight
