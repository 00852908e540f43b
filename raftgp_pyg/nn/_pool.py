"""Blocks as clusters for PyG's pooling."""

import torch
from torch import Tensor

from .._base.checks import check_integers


def batch_blocks(block: Tensor, batch: Tensor | None = None) -> Tensor:
    """Numbers per-graph blocks across a batch, for :func:`avg_pool` and its kin.

    A loader concatenates each graph's blocks unchanged, so pooling by them alone
    would merge block 0 of every graph.

    Args:
        block: Each node's block within its graph, of shape :obj:`[N]`.
        batch: Each node's graph, of shape :obj:`[N]`. :obj:`None` is one graph.
    """
    batch = torch.zeros_like(block) if batch is None else batch
    check_integers("block", block)
    check_integers("batch", batch)
    if block.dim() != 1 or block.shape != batch.shape:
        raise ValueError(
            "Expected 'block' and 'batch' to have the same shape [N] "
            f"(got {list(block.shape)} and {list(batch.shape)})"
        )
    ids, block = block.unique(return_inverse=True)
    return (batch.long() * len(ids) + block).unique(return_inverse=True)[1]
