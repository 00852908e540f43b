"""What a stream remembers, and how one batch turns it into the next state."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from .._algorithms.embedding.gcn import widths
from .._algorithms.limits.bounds import Bounds
from .._algorithms.limits.constrain import constrain
from .._algorithms.scores.evidence import evidence
from .._algorithms.scores.modularity import modularity
from .._base.clock import Clock
from .._base.labels import size_ranks
from .._base.options import Options
from .._base.steps import Step
from .._input.nodes import Nodes
from .._run.execute import find_blocks
from .._run.state import Blocks
from ..ops.graph import Graph
from .blocks import ancestors, decide_again, move_nodes, tidy
from .edges import Change, StreamGraph
from .layers import grown, update_layers
from .rows import Rows, build_rows, route

# The share of the graph's or of a block's edges that may change before it is
# decided anew: more when the embedding had set the blocks clearly apart.
PATIENCE = {False: 0.05, True: 1.0}
AS_GOOD = 0.002  # of modularity, by which fresh runs differ among themselves
CROWD = 0.25  # with this share of the nodes due, a rebuild is as quick as an update


@dataclass(frozen=True, eq=False)
class State:
    """Never changed in place, so that a failed update leaves no trace."""

    edges: StreamGraph
    rows: Rows | None
    pending: Tensor  # [N], the share of a node's edges changed since it was due
    labels: Tensor  # [N] int32, without gaps
    ids: Tensor  # [K], each block's stable id
    churn: Tensor  # [K], entries changed since the block was decided
    next_id: int
    inner: int  # the weight inside blocks
    step: int
    changed: int  # entries changed since the last rebuild, whose facts follow
    built_entries: int
    built_unit: float
    separated: bool


class Due(NamedTuple):
    touched: Tensor  # [N] bool, nodes that are new or have changed edges
    nodes: Tensor  # those whose edges have changed by more than the tolerance
    pending: Tensor  # as in `State`, with theirs at 0 again


def find_due(old: State, graph: Graph, change: Change, tolerance: float) -> Due:
    """Changing a share s of a node's edges moves its features by about sqrt(s).

    Where blocks are well separated, layers average that out, so s may be twice that.
    """
    n, count = graph.num_nodes, change.entries.degree
    touched = count > 0
    (nodes,) = touched.nonzero(as_tuple=True)
    share = count.take(nodes) / (
        graph.rowptr.take(nodes + 1) - graph.rowptr.take(nodes)
    )
    if graph.weight is not None:  # one heavy edge may outweigh the others
        was = grown(old.edges.graph.strength, n)[nodes]
        share += (was / graph.strength[nodes] - 1).abs().nan_to_num(1)
    pending = grown(old.pending, n, torch.inf).index_add_(0, nodes, share.float())
    limit = min(tolerance, 1e9) ** 2 * (
        1 + old.separated
    )  # finite, so new nodes are due
    (due,) = (pending > limit).nonzero(as_tuple=True)
    touched[len(old.labels) :] = True
    return Due(touched, due, pending.index_fill_(0, due, 0))


def needs_rebuild(
    state: State,
    graph: Graph,
    change: Change,
    due: Due,
    options: Options,
    tolerance: float,
) -> bool:
    changed, before = state.changed + change.entries.num_entries, len(state.labels)
    if changed > PATIENCE[state.separated] * state.built_entries or not graph.total:
        return True
    if len(due.nodes) > CROWD * graph.num_nodes:
        return True
    if widths(options, graph.num_nodes) != widths(options, before):
        return True
    if state.rows is None:
        return False
    # These two enter every row: the mean weight, and in one variant the total.
    shift = abs(_mean_weight(graph) / state.built_unit - 1)
    if options.variant == "modularity":
        shift += abs(graph.num_entries / state.built_entries - 1)
    return shift > tolerance


def _mean_weight(graph: Graph) -> float:
    """In the caller's units; `Graph.unit` is in fixed-point ones."""
    return 1.0 if graph.exact_weight is None else float(graph.exact_weight.mean())


def _continued(
    old: State, graph: Graph, fresh: Blocks, options: Options, clock: Clock
) -> Blocks:
    """Blocks grown from the old ones, if they are as good as the `fresh` ones.

    Many partitions of a real graph are about equal, and a fresh run picks any.
    """
    start = grown(old.labels, graph.num_nodes, -1)
    kept = find_blocks(graph, replace(options, initial=start), clock, Nodes(start))
    if fresh.selected:  # it may have given up modularity for evidence
        better = evidence(graph, *fresh[:2]) > evidence(graph, *kept[:2])
        return fresh if better else kept
    ours, theirs = (
        modularity(graph, v.labels, v.blocks, options.resolution) for v in (kept, fresh)
    )
    return kept if ours >= theirs - AS_GOOD else fresh


def rebuild(
    old: State | None, edges: StreamGraph, options: Options, clock: Clock
) -> State:
    """Blocks as good as a fresh run's, under the ids of those they continue."""
    graph = edges.graph
    if options.method == "paper":
        rows, found = build_rows(graph, options, clock)
    else:
        rows, found = None, find_blocks(graph, options, clock)
        if old is not None and not found.separated:
            found = _continued(old, graph, found, options, clock)
    labels, blocks, _, inner, separated = found[:5]
    ids, _, next_id = _inherit(old, labels, blocks)
    return State(
        edges=edges,
        rows=rows,
        pending=torch.zeros_like(graph.strength),
        labels=labels,
        ids=ids,
        churn=torch.zeros_like(ids),
        next_id=next_id,
        inner=_inner(graph, labels, blocks) if inner is None else int(inner),
        step=0 if old is None else old.step + 1,
        changed=0,
        built_entries=graph.num_entries,
        built_unit=_mean_weight(graph),
        separated=separated,
    )


def _inner(graph: Graph, labels: Tensor, blocks: int) -> int:
    return int(graph.ops.inner_weight(graph, labels, blocks).sum())


def _inherit(
    old: State | None, labels: Tensor, blocks: int
) -> tuple[Tensor, Tensor, int]:
    """Each block's id and churn, and the next unused id."""
    if old is None:
        ids = size_ranks(labels, blocks)
        return ids, torch.zeros_like(ids), blocks
    source = ancestors(old.labels, len(old.ids), labels, blocks)
    (born,) = (source < 0).nonzero(as_tuple=True)
    next_id = old.next_id + len(born)
    # The newborn take from a spare last place, which holds 0.
    ids, churn = (F.pad(v, (0, 1)).take(source) for v in (old.ids, old.churn))
    ids[born] = torch.arange(old.next_id, next_id, device=ids.device)
    return ids, churn, next_id


def _relabelled(state: State, old: State, labels: Tensor, blocks: int) -> State:
    """`state` with new blocks. Ids go back to `old`, which is what the caller saw."""
    ids, churn, next_id = _inherit(old, labels, blocks)
    if state is not old:
        churn = _inherit(state, labels, blocks)[1]
    return replace(state, labels=labels, ids=ids, churn=churn, next_id=next_id)


def _move(
    old: State,
    edges: StreamGraph,
    start: Tensor,
    active: Tensor,
    change: Change,
    options: Options,
) -> State:
    """Lets the `active` nodes move from `start`, and adds to each block's churn."""
    graph, labels, state = edges.graph, start, old
    if options.method == "refined":
        labels = move_nodes(graph, start, active, options, old.step)
    settled = torch.equal(labels, old.labels)
    inside = _inner(change.entries, labels, len(old.ids)) if settled else 0
    if not settled or (change.removed and inside):
        labels, blocks = tidy(graph, labels, options)
        settled = settled and blocks == len(old.ids)
        state = _relabelled(old, old, labels, blocks)
    if settled and edges.forward is None:
        inner = old.inner + (-inside if change.removed else inside)
    else:
        inner = _inner(graph, labels, len(state.ids))
    churn = graph.ops.block_sum(change.entries.degree, labels, len(state.ids))
    return replace(state, churn=state.churn + churn, inner=inner)


def _decide_stale(state: State, old: State, options: Options, clock: Clock) -> State:
    """Decides anew the blocks in which enough has changed, and meets the limits."""
    graph, x = state.edges.graph, state.rows.embedding if state.rows else None
    labels, blocks = state.labels, len(state.ids)
    entries = graph.ops.block_sum(graph.rowptr.diff(), labels, blocks)
    stale = state.churn > PATIENCE[state.separated] * entries
    if stale.any():
        state, nodes = replace(state, churn=state.churn * ~stale), stale[labels]
        labels = decide_again(graph, x, labels, nodes, options, clock)
        if options.method == "refined":
            labels = move_nodes(graph, labels, nodes, options, old.step)
        labels, blocks = tidy(graph, labels, options)
    bounds = Bounds.of(graph, options)
    if options.is_limited and not bounds.are_met(graph, labels, blocks):
        labels, blocks = constrain(graph, (labels, blocks), bounds, options, x)
        clock.finish("limits", graph.device)
    if labels is state.labels:
        return state
    return replace(
        _relabelled(state, old, labels, blocks), inner=_inner(graph, labels, blocks)
    )


def advance(
    old: State,
    edges: StreamGraph,
    change: Change,
    due: Due,
    options: Options,
    tolerance: float,
    clock: Clock,
) -> State:
    graph, rows, blocks = edges.graph, old.rows, len(old.ids)
    born = torch.arange(
        graph.num_nodes - len(old.labels), dtype=torch.int32, device=graph.device
    )
    start = torch.cat([old.labels, born + blocks])
    clock.begin(Step("update", "the batch changed too little to call for a rebuild"))
    if rows is not None:
        layers, moved = update_layers(graph, rows.layers, due.nodes, options, tolerance)
        clock.finish("embedding", graph.device)
        rows = route(rows, graph, layers, moved, old.edges.graph.degree > 0, start)
        clock.finish("tree", graph.device)
    state = replace(
        _move(old, edges, start, due.touched, change, options),
        edges=edges,
        rows=rows,
        pending=due.pending,
        step=old.step + 1,
        changed=old.changed + change.entries.num_entries,
    )
    clock.finish("refinement", graph.device)
    return _decide_stale(state, old, options, clock)
