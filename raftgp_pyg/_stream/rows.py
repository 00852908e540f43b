"""What a stream of the paper's method keeps beside its blocks."""

from typing import NamedTuple

from torch import Tensor

from .._algorithms.tree.select import leaves
from .._base.clock import Clock
from .._base.options import Options
from .._base.ranges import strata, to_ptr
from .._run.execute import find_blocks
from .._run.state import Blocks
from ..ops.common import Means
from ..ops.graph import Graph
from ..ops.interface import Ops
from .blocks import blocks_of_leaves
from .layers import Layers, build_layers, grown
from .routes import Routes

SAMPLE = 256  # rows that give a leaf's centre; more are steadier, and slow an update


class Rows(NamedTuple):
    layers: Layers
    routes: Routes
    leaf: Tensor  # [N] int32

    @property
    def embedding(self) -> Tensor:
        return self.layers.rows[-1]


def build_rows(graph: Graph, options: Options, clock: Clock) -> tuple[Rows, Blocks]:
    layers = build_layers(graph, options)
    clock.finish("embedding", graph.device)
    found = find_blocks(graph, options, clock, embedding=layers.rows[-1])
    assert found.tree is not None
    routes = Routes.of(found.tree, layers.rows[-1].shape[1])
    return Rows(layers, routes, leaves(found.tree)), found


def _nearest_leaves(ops: Ops, old: Rows, known: Tensor, x: Tensor) -> Tensor:
    """By the means of a sample of each leaf's `known` nodes."""
    nodes = known.nonzero().view(-1)
    if len(nodes) == 0:
        return old.leaf.new_zeros(len(x))
    leaf, order = old.leaf[nodes].sort(stable=True)
    ids, size = leaf.unique_consecutive(return_counts=True)
    at, owner, _ = strata(to_ptr(size)[:-1], size, SAMPLE, 0)
    centres = ops.centres(old.embedding[nodes[order[at]]], owner.int(), len(ids))
    means = Means(old.leaf.new_zeros(len(x)), centres)
    ops.lloyd(x, means, 0)
    return ids[means.labels]


def route(
    old: Rows,
    graph: Graph,
    layers: Layers,
    moved: Tensor,
    known: Tensor,
    labels: Tensor,
) -> Rows:
    """Sends `moved` to the nearest leaf, and gives them its block in `labels`.

    `known` marks the nodes that had an edge before.
    """
    n = graph.num_nodes
    leaf, moved = grown(old.leaf, n), moved[graph.degree[moved] > 0]
    if len(moved):
        x = layers.rows[-1].index_select(0, moved)
        reached = _nearest_leaves(graph.ops, old, known, x)
        stays = grown(known, n)[moved] & (reached == leaf[moved])
        leaf[moved], before = reached, labels[: len(known)][known]
        block = blocks_of_leaves(old.leaf[known], before, len(old.routes.planes) + 1)[
            reached
        ]
        labels[moved] = block.int().where(~stays & (block >= 0), labels[moved])
    return Rows(layers, old.routes, leaf)
