"""What a stream remembers, and how one batch turns it into the next state."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .._clock import Clock
from .._constrain import constrain
from .._graph import Graph
from .._options import Options
from .._pipeline import select_blocks, widths
from .._select import leaves
from .blocks import ancestors, blocks_of_leaves, decide_again, move_nodes, tidy
from .edges import Change, StreamGraph
from .layers import Layers, build_layers, grown, update_layers
from .routes import Routes

# The share of the graph's or of a block's edges that may change before it is
# decided anew: more when the embedding had set the blocks clearly apart.
PATIENCE = {False: 0.05, True: 1.0}


@dataclass(frozen=True, eq=False)
class State:
    """Never changed in place, so that a failed update leaves no trace."""

    edges: StreamGraph
    layers: Layers
    routes: Routes
    pending: Tensor  # [N], the share of a node's edges that its rows do not reflect
    leaf: Tensor  # [N] int32
    labels: Tensor  # [N] int32, without gaps
    ids: Tensor  # [K], each block's stable id
    churn: Tensor  # [K], entries changed since the block was decided
    next_id: int
    inner: int  # the weight inside blocks
    step: int
    changed: int  # entries changed since the last rebuild, whose facts follow
    built_entries: int
    built_unit: float
    trusted: bool


def needs_rebuild(
    state: State, graph: Graph, change: Change, options: Options, tolerance: float
) -> bool:
    old = state.edges.graph
    if state.changed + len(change.row) > PATIENCE[state.trusted] * state.built_entries:
        return True
    if (
        widths(options, graph.num_nodes) != widths(options, old.num_nodes)
        or not graph.total
    ):
        return True
    # These two enter every row: the mean weight, and in one variant the total.
    shift = abs(_mean_weight(graph) / state.built_unit - 1)
    if options.variant == "modularity":
        shift += abs(graph.num_entries / state.built_entries - 1)
    return shift > tolerance


def _mean_weight(graph: Graph) -> float:
    """In the caller's units; `Graph.unit` is in fixed-point ones."""
    return 1.0 if graph.exact_weight is None else float(graph.exact_weight.mean())


def rebuild(
    old: State | None, edges: StreamGraph, options: Options, clock: Clock
) -> State:
    """The blocks of a fresh run, under the ids of those they continue."""
    graph = edges.graph
    layers = build_layers(graph, options)
    x = layers.embedding()
    clock.finish("embedding", graph.device)
    labels, blocks, tree, trusted, _ = select_blocks(graph, x, options, clock)
    labels, blocks = constrain(graph, x, labels, blocks, options)
    ids, _, next_id = _inherit(old, labels, blocks)
    return State(
        edges=edges,
        layers=layers,
        routes=Routes.of(tree, x),
        pending=torch.zeros_like(graph.strength),
        leaf=leaves(tree),
        labels=labels,
        ids=ids,
        churn=torch.zeros_like(ids),
        next_id=next_id,
        inner=_inner(graph, labels, blocks),
        step=0 if old is None else old.step + 1,
        changed=0,
        built_entries=graph.num_entries,
        built_unit=_mean_weight(graph),
        trusted=trusted,
    )


def _inner(graph: Graph, labels: Tensor, blocks: int) -> int:
    return int(graph.ops.inner_weight(graph, labels, blocks).sum())


def _inherit(
    old: State | None, labels: Tensor, blocks: int
) -> tuple[Tensor, Tensor, int]:
    """Each block's id and churn, and the next unused id."""
    if old is None:
        ids = (
            labels.bincount(minlength=blocks)
            .argsort(descending=True, stable=True)
            .argsort()
        )
        return ids, torch.zeros_like(ids), blocks
    source = ancestors(old.labels, len(old.ids), labels, blocks)
    new = source < 0
    ids = grown(old.ids, len(old.ids) + 1)[source].where(
        ~new, new.cumsum(0) + old.next_id - 1
    )
    return ids, grown(old.churn, len(old.ids) + 1)[source], old.next_id + int(new.sum())


def _route(
    old: State, graph: Graph, layers: Layers, moved: Tensor, options: Options
) -> tuple[Tensor, Tensor]:
    """Sends `moved` down the tree. Returns the leaves and the labels they lead to."""
    n, before, blocks = graph.num_nodes, len(old.leaf), len(old.ids)
    leaf = grown(old.leaf, n)
    labels = torch.cat([old.labels, graph.nodes()[blocks : blocks + n - before]])
    moved = moved[graph.degree[moved] > 0]
    leaf[moved] = old.routes.descend(layers.embedding(moved))
    if options.method == "paper" and len(
        moved
    ):  # the default goes by the edges instead
        known = old.edges.graph.degree > 0
        stays = grown(known, n)[moved] & (leaf[moved] == grown(old.leaf, n)[moved])
        block = blocks_of_leaves(
            old.leaf[known], old.labels[known], len(old.routes.planes) + 1
        )[leaf[moved]]
        labels[moved] = block.int().where(~stays & (block >= 0), labels[moved])
    return leaf, labels


def _due(
    old: State, graph: Graph, change: Change, tolerance: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The nodes a batch touched, those to recompute, and everyone's pending share.

    Changing a share s of a node's edges moves its features by about sqrt(s).
    """
    n, before = graph.num_nodes, len(old.labels)
    touched, count = change.row.unique_consecutive(return_counts=True)
    share = count / (graph.rowptr[touched + 1] - graph.rowptr[touched])
    if graph.weight is not None:  # one heavy edge may outweigh the others
        was = grown(old.edges.graph.strength, n)[touched]
        share += (was / graph.strength[touched] - 1).abs().nan_to_num(1)
    pending = grown(old.pending, n, torch.inf).index_add_(0, touched, share.float())
    due = pending > tolerance**2
    touched = torch.cat([touched[touched < before], graph.nodes()[before:]])
    return touched, due.nonzero().view(-1).int(), pending.masked_fill_(due, 0)


def advance(
    old: State,
    edges: StreamGraph,
    change: Change,
    options: Options,
    tolerance: float,
    clock: Clock,
) -> State:
    graph, ops = edges.graph, edges.graph.ops
    n, before = graph.num_nodes, len(old.labels)
    touched, due, pending = _due(old, graph, change, tolerance)
    layers, moved = update_layers(graph, old.layers, due, options, tolerance)
    clock.finish("embedding", graph.device)
    leaf, start = _route(old, graph, layers, moved, options)
    clock.finish("tree", graph.device)

    blocks = len(old.ids) + n - before
    labels = start
    if options.method == "refined":
        labels = move_nodes(
            graph, start, torch.cat([touched, moved]), options, old.step
        )
    inside = start[change.row] == start[change.col]
    ids, next_id, churn = old.ids, old.next_id, old.churn
    settled = n == before and torch.equal(labels, old.labels)
    if not settled or (change.removed and inside.any()):
        labels, blocks = tidy(graph, labels, options)
        ids, churn, next_id = _inherit(old, labels, blocks)

    churn = churn + labels[change.row].bincount(minlength=blocks)
    stale = churn > PATIENCE[old.trusted] * ops.block_sum(
        graph.rowptr.diff(), labels, blocks
    )
    state = replace(old, labels=labels, ids=ids, churn=churn * ~stale, next_id=next_id)
    if stale.any():
        labels = decide_again(
            graph, layers.embedding(), labels, stale[labels], options, clock
        )
        if options.method == "refined":
            labels = move_nodes(
                graph, labels, stale[state.labels].nonzero().view(-1), options, old.step
            )
        labels, blocks = tidy(graph, labels, options)
    if options.num_blocks or options.max_block_size:
        labels, blocks = constrain(graph, layers.embedding(), labels, blocks, options)
    if labels is not state.labels:
        ids, _, next_id = _inherit(old, labels, blocks)
        churn = _inherit(state, labels, blocks)[1]
        state = replace(state, labels=labels, ids=ids, churn=churn, next_id=next_id)

    if settled and edges.forward is None and torch.equal(labels, old.labels):
        inner = old.inner + int(inside.sum()) * (-1 if change.removed else 1)
    else:
        inner = _inner(graph, labels, blocks)
    changed = old.changed + len(change.row)
    return replace(
        state,
        edges=edges,
        layers=layers,
        pending=pending,
        leaf=leaf,
        inner=inner,
        step=old.step + 1,
        changed=changed,
    )
