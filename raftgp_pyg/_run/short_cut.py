"""Small graphs in one native call, since Python would take most of their time."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import torch
from torch import Tensor

from .._base.clock import LOGGER, NO_TIME
from .._base.options import Options
from .._base.steps import Plan
from .._input.forms import warn_of_weights
from .._input.raw import raw_edges
from ..ops import get_ops
from ..ops.common import Kept, SolvedEdges, work_of
from ..ops.graph import Graph, make_graph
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
UNSELECTED, SELECTED, BY_EVIDENCE = (
    Plan([SEQUENTIAL, *rest]) for rest in ([], [SELECTION], [AUTO])
)


class ShortCut:
    """Holds what follows from the options alone, so that it can serve many graphs."""

    def __init__(self, options: Options) -> None:
        self.options, self.is_open = options, allows_short_cut(options)
        self.tasks, self.most_work = sequential_tasks(options), most_work(options)
        self.planted = BY_EVIDENCE if options.by_evidence else SELECTED

    def solve(self, data: Any, lenient: bool) -> SolvedEdges | None:
        """What `Ops.solve_edges` gives, or None to go the long way."""
        options = self.options
        if not self.is_open or (raw := raw_edges(data, options.weight_attr)) is None:
            return None
        index, _, n, ptr, attributes = raw
        ops = get_ops(options.backend, CPU)
        work, graphs = work_of(n, index.shape[1]), 1 if ptr is None else len(ptr) - 1
        too_few = (options.num_blocks or 0) > n and not lenient
        if too_few or work > self.most_work or work > ops.small_alone * graphs:
            return None
        if solved := ops.solve_edges(raw, self.tasks):
            warn_of_weights(attributes, options.weight_attr)
        return solved

    def result(self, data: Any, lenient: bool) -> RaftGPResult | None:
        begun = perf_counter()
        if (solved := self.solve(data, lenient)) is None:
            return None
        labels, blocks, quality, planted, kept = solved
        plan = self.planted if planted else UNSELECTED
        for step in plan:
            LOGGER.debug("%s", step)
        graph, own = partial(_graph, kept), partial(_labels, kept)
        return assemble(
            RaftGPResult,
            labels=labels,
            num_blocks=blocks,
            modularity=quality,
            timings=dict(NO_TIME, refinement=perf_counter() - begun),
            plan=plan,
            _options=self.options,
            _later=Later(graph, own, blocks, self.options, CPU),
        )


def _graph(kept: Callable[[], Kept]) -> Graph:
    csr, ptr, _ = kept()
    return make_graph(get_ops("auto", CPU), *csr, ptr)


def _labels(kept: Callable[[], Kept]) -> Tensor:
    return kept().labels.clone()  # a tree that held a view would keep the whole graph
