"""How much memory a run needs, and what to say when there is too little."""

from typing import Any

import torch

from .._base.checks import TRIFLE, check_memory
from .._base.options import Options
from .._input.edges import Edges
from .._steps.gcn import widths
from ..ops.interface import NARROW


def memory_needed(
    edges: Edges, options: Options, device: torch.device, largest: int | None = None
) -> int:
    """Bytes at the peak, roughly. Sorting in torch takes far more than the C++."""
    dims = widths(options, edges.num_nodes if largest is None else largest)
    per_node = 100 + 4 * (max(dims) + max(dims[1:], default=0) + min(dims[0], 512))
    per_edge = 8 if device.type == "cpu" and options.backend != "torch" else 48
    per_edge += 0 if edges.weight is None else 32
    return per_node * edges.num_nodes + per_edge * edges.row.shape[0]


class Guard:
    """Keeps autocast out, and says what to do when memory runs short.

    `largest` is the size of a batch's largest graph. This is a class because a
    generator's overhead would show on a molecule.
    """

    def __init__(
        self,
        edges: Edges,
        options: Options,
        device: torch.device,
        largest: int | None = None,
    ) -> None:
        self.edges, self.options, self.device = edges, options, device
        self.needed = memory_needed(edges, options, device, largest)
        self.casting = torch.is_autocast_enabled(device.type)

    def advice(self) -> str:
        wide = max(widths(self.options, self.edges.num_nodes)) > NARROW
        advice = "lower 'dims' or use method='refined', " * wide
        advice += "use device='cpu', " * (self.device.type == "cuda")
        advice += "use raftgp_pyg.distributed, or close gaps in the node ids."
        return advice[0].upper() + advice[1:]

    def __enter__(self) -> None:
        if self.needed > TRIFLE:
            check_memory(self.needed, self.device, self.edges.describe(), self.advice())
        if self.casting:
            torch.set_autocast_enabled(self.device.type, False)

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if self.casting:
            torch.set_autocast_enabled(self.device.type, True)
        if isinstance(error, (torch.cuda.OutOfMemoryError, MemoryError)):
            raise (MemoryError if isinstance(error, MemoryError) else kind)(
                f"'{self.device}' ran out of memory. {self.edges.describe()} needs at "
                "least "
                f"{self.needed / 1e9:,.2f} GB. {self.advice()}"
            ) from error
