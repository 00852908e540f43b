"""Parting the blocks that hide in one, by an embedding of its inner edges.

Beside strong blocks, weak ones get much the same rows, and moves merge them too. No
single node gains by leaving such a block. Without the edges to the strong blocks,
its parts stand out as those did.
"""

from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.ranges import to_ptr
from ...ops.common import LEVELS, NARROW, Fit, Layer, to_int8
from ...ops.graph import Graph
from ...ops.model import SCATTER
from ..embedding.gcn import no_shift
from ..multilevel.moving import Mover
from ..scores.evidence import Tally, evidence_of
from ..scores.goodness import scatter
from ..scores.mixing import Mixing, mixing_of, to_device
from .fit import Fitted, fit_model, tallied

ROUND = 4  # layers, after which a block's mean row would begin to drown the rest


def _inner_graph(graph: Graph, nodes: Tensor, owner: Tensor) -> Graph:
    """Of the `nodes`, in their order, and a last one that stands for all others.

    It has no weights, so that a layer's sums do not depend on the order of a row.
    """
    n = len(nodes)
    place = owner.new_full((graph.num_nodes,), n)
    place[nodes] = torch.arange(n, dtype=torch.int32, device=graph.device)
    slack = F.pad(torch.zeros_like(nodes), (0, 1), value=-1)
    return replace(graph.contract(place, n + 1, owner, slack), weight=None)


def _embed(inner: Graph, owner: Tensor, size: Tensor, key: int) -> Tensor:
    """Layers on random rows. Large parts need more, as their means start nearer 0."""
    ops, device = inner.ops, inner.device
    scale = torch.full_like(owner, 1 / NARROW, dtype=torch.float32)
    layer = Layer(None, scale, True, scale.new_ones(NARROW).diag())
    x = ops.random_rows(scale.sqrt(), range(NARROW), key)
    for _ in range(0, int(size.max()).bit_length(), ROUND):
        x = ops.as_float(x)
        x -= ops.centres(x, owner, len(size) + 1).index_select(0, owner)
        x = to_int8(x.mul_(LEVELS))
        for _ in range(ROUND):
            x = ops.layer(inner, x, layer, no_shift(NARROW, device))[0]
    return x


def _have_evidence(inner: Graph, halves: Tensor, count: int) -> Tensor:
    """For each block, whether its halves beat "no structure" on its own edges.

    They must keep more of those than chance would, unlike a bipartite block's sides.
    """
    ops, bound = inner.ops, 2 * count + 1
    inside, volume, size = torch.stack(
        [
            ops.inner_weight(inner, halves, bound),
            ops.block_sum(inner.row_weights, halves, bound),
            ops.block_sum(inner.ones, halves, bound),
        ]
    )[:, :-1].double()
    owner = torch.arange(2 * count, device=inner.device) // 2
    total = volume.view(-1, 2).sum(1).clamp_(min=1)
    share = volume / total[owner]
    evident = evidence_of(Tally(inside / 2, share, size, owner, total / 2)) > 0
    kept = inside / total[owner] - share.square()
    return evident & (kept.view(-1, 2).sum(1) > 0)


def _halved(
    graph: Graph, labels: Tensor, nodes: Tensor, key: int
) -> tuple[Tensor, Tensor]:
    """Cuts the blocks of `nodes` in two by 2-means, where that has evidence.

    Returns the labels, and the nodes of the blocks that were cut.
    """
    blocks, order = labels[nodes].sort(stable=True)
    _, owner, size = blocks.unique_consecutive(return_inverse=True, return_counts=True)
    nodes, owner = nodes[order], F.pad(owner.int(), (0, 1), value=len(size))
    inner = _inner_graph(graph, nodes, owner)
    x = _embed(inner, owner, size, key)

    perm, start = inner.nodes(), to_ptr(size)
    left = graph.ops.bisect(x, perm, start[:-1], size, Fit(512, 4, 0), key).left
    right = inner.nodes() >= (start + F.pad(left, (0, 1), value=1))[owner]
    right = torch.empty_like(right).index_put_((perm,), right)
    evident = _have_evidence(inner, right.add(owner, alpha=2), len(size))
    (cut,) = evident[owner[:-1]].nonzero(as_tuple=True)
    if len(cut):
        halves = (2 * labels).index_add_(0, nodes[cut], right[cut].int())
        labels = graph.ops.relabel(halves, 2 * graph.num_nodes)[0]
    return labels, nodes[cut]


def _suspects(mixing: Mixing, apart: bool) -> np.ndarray:
    """The weak blocks and the large ones: a lump of large blocks need not look weak.

    Blocks that were set `apart` seldom form one, so then only the largest counts, and
    only beside a weak one.
    """
    large = mixing.large
    if apart:
        large = large & (mixing.share == mixing.share.max()) & mixing.weak.any()
    return mixing.weak | large


def may_hide(graph: Graph, found: Fitted, apart: bool) -> bool:
    """Whether some blocks are suspect, and the nodes about as alike as planted ones.

    Those of lumped blocks may differ almost as much as `SCATTER` allows. A real
    graph's differ far more; it nearly always has weak blocks, and seldom gains by this.
    Nor do blocks without evidence.
    """
    mixing, n = found.mixing, graph.num_nodes
    if not (_suspects(mixing, apart).any() and mixing.is_evident(n)):
        return False
    times = scatter(graph, found.labels, mixing) / SCATTER
    return times < 2 and mixing.is_evident(n, times)


def _some_cut_gains(graph: Graph, found: Fitted, halves: Tensor) -> bool:
    """Whether cutting any one block into its `halves` raises modularity."""
    whole, cut = found.mixing, mixing_of(graph, halves)
    block = halves.new_empty(len(cut.share)).index_put_((halves,), found.labels)
    after = np.bincount(block.numpy(force=True), cut.inner - cut.share**2)
    return bool((after > whole.inner - whole.share**2).any())


def parted(
    graph: Graph, found: Fitted, mover: Mover, apart: bool, by_modularity: bool = False
) -> Fitted:
    """With the `_suspects` halved again and again, if that adds evidence.

    The fit comes last. Halves that are not yet single blocks have so many edges
    between them that it would merge them again.

    In a mesh or a graph of nearest neighbours, all halves have evidence. If the blocks
    will be judged `by_modularity`, one of the first cuts must therefore raise it.
    """
    labels, suspect = found.labels, _suspects(found.mixing, apart)
    if not suspect.any():
        return found
    (nodes,) = to_device(suspect, graph).index_select(0, labels).nonzero(as_tuple=True)
    while len(nodes):
        tested = by_modularity and labels is found.labels
        labels, nodes = _halved(graph, labels, nodes, next(mover.keys))
        if tested and len(nodes) and not _some_cut_gains(graph, found, labels):
            return found
    if labels is found.labels:
        return found
    fitted = fit_model(graph, tallied(graph, labels), mover)[0]
    return fitted if fitted.evidence > found.evidence else found
