"""How much memory a run needs, and what to say when there is too little."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import torch

from .._base.checks import check_memory
from .._base.options import Options
from .._input.edges import Edges
from .._steps.embed import widths
from ..ops.interface import NARROW


def memory_needed(edges: Edges, options: Options, device: torch.device) -> int:
    """Bytes at the peak, roughly. Sorting in torch takes far more than the C++."""
    dims = widths(options, edges.num_nodes)
    per_node = 100 + 4 * (max(dims) + max(dims[1:], default=0) + min(dims[0], 512))
    per_edge = 8 if device.type == "cpu" and options.backend != "torch" else 48
    per_edge += 0 if edges.weight is None else 32
    return per_node * edges.num_nodes + per_edge * edges.row.shape[0]


@contextmanager
def guarded(edges: Edges, options: Options, device: torch.device) -> Iterator[None]:
    """Keeps autocast out, and says what to do when memory runs short."""
    needed = memory_needed(edges, options, device)
    advice = (
        "Lower 'dims' or use method='refined', "
        if max(widths(options, edges.num_nodes)) > NARROW
        else ""
    )
    advice += "use device='cpu', " if device.type == "cuda" else ""
    advice = (
        f"{advice}spread the graph with raftgp_pyg.distributed, or close gaps in its "
        "node ids."
    )
    advice = advice[0].upper() + advice[1:]
    check_memory(needed, device, edges.describe(), advice)
    casting = torch.is_autocast_enabled(device.type)
    try:
        with torch.autocast(device.type, enabled=False) if casting else nullcontext():
            yield
    except (torch.cuda.OutOfMemoryError, MemoryError) as error:
        kind = MemoryError if isinstance(error, MemoryError) else type(error)
        raise kind(
            f"'{device}' ran out of memory. {edges.describe()} needs at least "
            f"{needed / 1e9:,.2f} GB. {advice}"
        ) from error
