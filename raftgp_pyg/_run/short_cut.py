"""Small graphs in one native call, since Python would take most of their time."""

from typing import Any

import torch
from torch import Tensor

from .._base.clock import Clock
from .._base.options import Options
from .._base.steps import Plan
from .._input.forms import warn_of_weights
from .._input.raw import frozen, raw_edges, snapshot
from ..ops import get_ops
from ..ops.common import RawEdges, work_of
from .plan import (
    AUTO,
    SELECTION,
    SEQUENTIAL,
    allows_short_cut,
    most_work,
    sequential_tasks,
)
from .result import Later, RaftGPResult, assemble

CPU = torch.device("cpu")


def short_cut(
    data: Any, options: Options, lenient: bool
) -> tuple[RawEdges, Tensor, int, float, bool] | None:
    """The edges and what `Ops.solve_edges` gives, or None to go the long way."""
    raw = raw_edges(data, options.weight_attr) if allows_short_cut(options) else None
    if raw is None:
        return None
    index, _, n, ptr, attributes = raw
    ops = get_ops(options.backend, CPU)
    work, graphs = work_of(n, index.shape[1]), 1 if ptr is None else len(ptr) - 1
    too_few = (options.num_blocks or 0) > n and not lenient
    if too_few or work > most_work(options) or work > ops.small_alone * graphs:
        return None
    solved = ops.solve_edges(raw, sequential_tasks(options))
    if solved is None:
        return None
    warn_of_weights(attributes, options.weight_attr)
    return raw, *solved


def quick_result(data: Any, options: Options, lenient: bool) -> RaftGPResult | None:
    clock, solved = Clock(), short_cut(data, options, lenient)
    if solved is None:
        return None
    raw, labels, blocks, quality, planted = solved
    clock.begin(SEQUENTIAL)
    if planted:
        clock.begin(AUTO if options.by_evidence else SELECTION)
    later = Later(snapshot(raw), frozen(labels), blocks, options, CPU)
    clock.finish("refinement")
    return assemble(
        RaftGPResult,
        labels=labels,
        num_blocks=blocks,
        modularity=quality,
        timings=clock.timings,
        plan=Plan(clock.steps),
        _options=options,
        _later=later,
    )
