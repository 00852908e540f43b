"""How much memory a run needs, and what to say when there is too little."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from .._algorithms.embedding.gcn import widths
from .._base.checks import check_memory
from .._base.options import Options
from .._base.precision import full_precision
from .._input.edges import Edges
from ..ops import get_ops
from ..ops.common import NARROW


def memory_needed(
    edges: Edges, options: Options, device: torch.device, largest: int | None = None
) -> int:
    """Bytes at the peak, roughly. Sorting in torch takes far more than the C++."""
    dims = widths(options, edges.num_nodes if largest is None else largest)
    per_node = 100 + 4 * (max(dims) + max(dims[1:], default=0) + min(dims[0], 512))
    per_edge = 8 if device.type == "cpu" and options.backend != "torch" else 48
    per_edge += 0 if edges.weight is None else 32
    return per_node * edges.num_nodes + per_edge * edges.row.shape[0]


def _advice(edges: Edges, options: Options, device: torch.device) -> str:
    wide = max(widths(options, edges.num_nodes)) > NARROW
    advice = "lower 'dims' or use method='refined', " * wide
    advice += "use device='cpu', " * (device.type == "cuda")
    advice += "use raftgp_pyg.distributed, or close gaps in the node ids."
    return advice[0].upper() + advice[1:]


@contextmanager
def guarded(
    edges: Edges, options: Options, device: torch.device, largest: int | None = None
) -> Iterator[None]:
    """Goes around a run, and says what to do when memory runs short.

    `largest` is the size of a batch's largest graph.
    """
    needed = memory_needed(edges, options, device, largest)
    check_memory(needed, device, edges.describe(), _advice(edges, options, device))
    try:
        with full_precision(device.type), get_ops(options.backend, device).running():
            yield
    except (torch.cuda.OutOfMemoryError, MemoryError) as error:
        raise (MemoryError if isinstance(error, MemoryError) else type(error))(
            f"'{device}' ran out of memory. {edges.describe()} needs at least "
            f"{needed / 1e9:,.2f} GB. {_advice(edges, options, device)}"
        ) from error
