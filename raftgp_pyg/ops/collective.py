"""The few collective operations that sharding needs, on `torch.distributed`."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

T = TypeVar("T")


class Ranks:
    """A process group. Every method must be called by all of its ranks."""

    def __init__(self, group: Any) -> None:
        if not dist.is_available() or not dist.is_initialized():
            raise RuntimeError(
                "Expected a process group; start with torchrun and call "
                "'torch.distributed.init_process_group()' first"
            )
        self.group: Any = dist.group.WORLD if group is None else group
        self.rank, self.size = (
            dist.get_rank(self.group),
            dist.get_world_size(self.group),
        )
        if self.rank < 0:
            raise ValueError("Expected this process to be a member of 'group'")

    def device_types(self) -> list[str]:
        """Those that the group has a backend for, as in "cpu:gloo,cuda:nccl"."""
        pairs = dist.get_backend_config(self.group).split(",")
        return sorted(pair.split(":")[0] for pair in pairs)

    def reduce(self, tensor: Tensor, op: Any = dist.ReduceOp.SUM) -> Tensor:
        dist.all_reduce(tensor, op, self.group)
        return tensor

    def broadcast(self, tensor: Tensor, source: int) -> Tensor:
        if tensor.numel():
            dist.broadcast(tensor, dist.get_global_rank(self.group, source), self.group)
        return tensor

    def counts(self, own: int, device: torch.device) -> list[int]:
        table = torch.zeros(self.size, dtype=torch.long, device=device)
        table[self.rank] = own
        return self.reduce(table).tolist()

    def concatenate(
        self, own: Tensor, sizes: list[int] | None = None, out: Tensor | None = None
    ) -> Tensor:
        """All ranks' tensors in rank order. Knowing their `sizes` saves a message."""
        sizes = self.counts(len(own), own.device) if sizes is None else sizes
        out = own.new_empty(sum(sizes), *own.shape[1:]) if out is None else out
        for source, part in enumerate(out.split(sizes)):
            self.broadcast(part.copy_(own) if source == self.rank else part, source)
        return out

    def exchange(self, picks: list[Tensor], *columns: Tensor) -> list[Tensor]:
        """Sends the entries `picks[r]` of every column to rank r."""
        sent, order = [len(pick) for pick in picks], torch.cat(picks)
        counts = torch.empty(self.size, dtype=torch.long, device=order.device)
        dist.all_to_all_single(counts, counts.new_tensor(sent), group=self.group)
        received = counts.tolist()
        outs = [column.new_empty(sum(received)) for column in columns]
        for out, column in zip(outs, columns):
            dist.all_to_all_single(
                out, column.index_select(0, order), received, sent, self.group
            )
        return outs

    def gather_objects(self, own: T) -> list[T]:
        objects: list[Any] = [None] * self.size
        dist.all_gather_object(objects, own, self.group)
        return objects

    def all_or_none(self, work: Callable[[], T]) -> T:
        """Does `work`. If that fails on any rank, all raise the first one's error."""
        failure = None
        try:
            result = work()
        except Exception as error:  # any error left alone would keep the others waiting
            kinds = (ValueError, TypeError, MemoryError, OSError)
            kind = next((k for k in kinds if isinstance(error, k)), RuntimeError)
            failure = kind(f"On rank {self.rank}: {error}")
        for failed in self.gather_objects(failure):
            if failed is not None:
                raise failed
        return result
