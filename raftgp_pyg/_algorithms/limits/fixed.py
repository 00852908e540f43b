"""Nodes that keep their given ids."""

import torch
from torch import Tensor

from ...ops.common import PIN
from ...ops.graph import Graph


def contract_fixed(
    graph: Graph, initial: Tensor, fixed: Tensor, size: Tensor
) -> tuple[Graph, Tensor, Tensor]:
    """Makes one pinned node of each id's fixed ones.

    Returns that graph, each node's place in it, and the sizes there.
    """
    keys, parts = initial.where(fixed, graph.nodes() - graph.num_nodes).unique(
        return_inverse=True
    )
    size = graph.ops.block_sum(size, parts := parts.int(), len(keys))
    return graph.contract(parts, len(keys)), parts, size + PIN * (keys >= 0)


def ids_of(labels: Tensor, blocks: int, initial: Tensor, fixed: Tensor) -> Tensor:
    """Each block's id: that of its fixed nodes, or else the lowest free one."""
    ids = initial.new_full((blocks,), -1).index_put_((labels[fixed],), initial[fixed])
    free = torch.arange(blocks, device=ids.device)
    return ids.masked_scatter_(ids < 0, free[~torch.isin(free, ids)])
