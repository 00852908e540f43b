"""What a partition returns."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from .._steps.tree import Tree, move_tree


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RaftGPResult:
    """A partition, and what led to it.

    Attributes:
        labels: Each node's block in :obj:`0..K-1`, largest block first (int64).
        num_blocks: The number of blocks.
        modularity: The modularity of :obj:`labels` at resolution 1. For a batch,
            the mean over its graphs.
        embedding: The node embeddings, of shape :obj:`[N, d]` (float32).
        tree: The tree of 2-means splits.
        timings: Seconds per step.
    """

    labels: Tensor
    num_blocks: int
    modularity: float
    embedding: Tensor
    tree: Tree
    timings: dict[str, float]

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(num_nodes={len(self.labels)}, "
            f"num_blocks={self.num_blocks}, modularity={self.modularity:.4f}, "
            f"seconds={sum(self.timings.values()):.3g})"
        )


Result = TypeVar("Result", bound=RaftGPResult)


def ordinary(tensor: Tensor) -> Tensor:
    """The same memory, usable in autograd although it was made in inference mode."""
    return tensor.new_empty(0).set_(
        tensor.untyped_storage(), tensor.storage_offset(), tensor.shape, tensor.stride()
    )


def with_ordinary_tensors(result: Result) -> Result:
    fields: dict[str, Any] = {
        k: ordinary(v) for k, v in vars(result).items() if isinstance(v, Tensor)
    }
    return replace(result, **fields)


def move_result(result: RaftGPResult, device: torch.device) -> RaftGPResult:
    if result.labels.device == device:
        return result
    labels, embedding = result.labels.to(device), result.embedding.to(device)
    return replace(
        result, labels=labels, embedding=embedding, tree=move_tree(result.tree, device)
    )
