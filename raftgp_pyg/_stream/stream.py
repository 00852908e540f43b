"""The public face of a stream."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._algorithms.limits.bounds import check_feasible
from .._base.checks import check_int, check_real
from .._base.clock import Clock
from .._base.kinds import is_pyg
from .._base.options import Options
from .._input.edges import Edges, check_summable
from .._input.forms import read_adjacency, read_named
from .._input.source import Layout
from .._run.entry import start_bar
from .._run.memory import guarded
from .._run.result import RaftGPResult, make_result
from .._run.state import Blocks, numbered
from ..ops import get_ops
from ..ops.graph import make_graph
from . import saved
from .edges import Change, StreamGraph, apply_batch
from .names import Places, padded, place_nodes
from .routes import RoutedTree, Routes
from .state import State, advance, find_due, needs_rebuild, rebuild

_LOCAL = ("device", "backend", "progress", "weight_attr")  # not part of a saved state


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StreamingResult(RaftGPResult):
    """A :class:`RaftGPResult` for the graph so far.

    Attributes:
        stable_labels: Block ids that last from update to update. They have gaps,
            and the id of a block that has gone is never used again.
        rebuilt: Whether this update decided all blocks anew, so that many may differ.
    """

    stable_labels: Tensor
    rebuilt: bool = False


torch.serialization.add_safe_globals([StreamingResult, RoutedTree, Routes])


class StreamingRaftGP:
    """Keeps a graph's partition up to date as edges arrive and leave.

    An update that is refused or interrupted leaves the stream as it was.

    Args:
        tolerance: How far a node's rows may move, as a share of their length,
            before they are computed again. At 0 every change is followed.
        **options: The options of :func:`raftgp_partition`, but :obj:`initial`,
            :obj:`fixed`, :obj:`feature_attr`, :obj:`imbalance`, :obj:`node_weight_attr`
            and :obj:`resolution="auto"`.
    """

    def __init__(self, *, tolerance: float = 0.5, **options: Any) -> None:
        self._options = Options.parse(
            options,
            [
                "initial",
                "fixed",
                "relation_weight",
                "feature_attr",
                "imbalance",
                "node_weight_attr",
            ],
        )
        if self._options.by_evidence:
            raise ValueError(
                "Expected a number for a stream's 'resolution' (got 'auto')"
            )
        if self._options.is_potts:
            raise ValueError("Expected no objective='cpm' in a stream")
        self._tolerance = check_real("tolerance", tolerance, zero=True)
        self._state: State | None = None
        self._places: Places | None = None
        self._result: StreamingResult | None = None

    @property
    def result(self) -> StreamingResult | None:
        """The last update's result, also after a load. :obj:`None` before any."""
        if self._result is None and self._state is not None:
            home = self._state.labels.device
            self._result = _result(
                self._state, self._options, Clock(), home, False, self._places
            )
        return self._result

    def update(
        self,
        edge_index: Any,
        *,
        edge_weight: Any = None,
        num_nodes: int | None = None,
    ) -> StreamingResult:
        """Adds edges and nodes, as if they had been part of one long edge list.

        Args:
            edge_index: The new edges, in any direction and order, and in any form that
                :func:`raftgp_partition` takes.
            edge_weight: Their weights. Give them in every update, or in none.
            num_nodes: The graph's size from now on. By default it grows to fit.
        """
        known = 0 if self._state is None else len(self._state.labels)
        if num_nodes is not None:
            num_nodes = check_int("num_nodes", num_nodes, known)
        edges, places = self._read(edge_index, self._options.weight_attr, edge_weight)
        size = max(known, edges.num_nodes)
        if num_nodes is not None:
            size = check_int("num_nodes", num_nodes, size)
        check_summable(edges)
        places = places and padded(places, size)
        return self._apply(edges.double()._replace(num_nodes=size), places, False)

    def _read(
        self, data: Any, weight_attr: str | None, weight: Any = None
    ) -> tuple[Edges, Places | None]:
        known = 0 if self._state is None else len(self._state.labels)
        table = not (
            isinstance(data, Tensor | np.ndarray)
            or is_pyg(data, "Data")
            or hasattr(data, "tocoo")
        )
        return place_nodes(
            *read_named(data, weight_attr, weight), self._places, known, table
        )

    def remove(self, edge_index: Any) -> StreamingResult:
        """Takes edges away, in both directions and with all their weight.

        Their nodes stay. An edge that the graph does not have is an error.
        """
        known = 0 if self._state is None else len(self._state.labels)
        edges, places = self._read(edge_index, None)
        if places is not None and len(places) > known:
            raise ValueError(
                f"Expected nodes that the stream has (got {list(places)[known]!r})"
            )
        ends = torch.stack([edges.row, edges.col])
        return self._apply(read_adjacency(ends, None, known), self._places, True)

    def state_dict(self) -> dict[str, Any]:
        """A copy of the state, which :obj:`torch.load(weights_only=True)` can read."""
        return {
            "format_version": saved.FORMAT_VERSION,
            "options": {
                k: v for k, v in vars(self._options).items() if k not in _LOCAL
            },
            "tolerance": self._tolerance,
            "state": None if self._state is None else saved.to_dict(self._state),
            "names": list(self._places) if self._places else None,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Resumes a stream with its options. Device, backend and progress stay."""
        version = (
            state_dict.get("format_version") if isinstance(state_dict, dict) else None
        )
        if version not in range(1, saved.FORMAT_VERSION + 1):
            raise ValueError(
                "Expected a stream's state of format_version up to "
                f"{saved.FORMAT_VERSION} "
                f"(got {version!r}); a higher one needs a newer raftgp-pyg"
            )
        device = self._options.device_for(torch.device("cpu"))
        ops = get_ops(self._options.backend, device)
        try:
            local = {name: getattr(self._options, name) for name in _LOCAL}
            options = Options(**local | state_dict["options"])
            tolerance = check_real("tolerance", state_dict["tolerance"], zero=True)
            state = state_dict["state"]
            if state is not None:
                state = saved.from_dict(state, ops, device, options)
            names = state_dict.get("names")  # from format 3 on
            places = None if names is None else {v: k for k, v in enumerate(names)}
            if places is not None and len(places) != len(state.labels):
                raise ValueError("the names do not fit the nodes")
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                f"Expected an undamaged 'state_dict' (got {error!r})"
            ) from error
        self._options, self._tolerance, self._state = options, tolerance, state
        self._places, self._result = places, None

    def __reduce__(self) -> tuple[Any, ...]:
        return _resume, (
            {k: getattr(self._options, k) for k in _LOCAL},
            self.state_dict(),
        )

    def __repr__(self) -> str:
        graph = None if self._state is None else self._state.edges.graph
        nodes, entries = (graph.num_nodes, graph.num_entries) if graph else (0, 0)
        return f"StreamingRaftGP(num_nodes={nodes}, num_edges={entries // 2})"

    def _state_on(self, device: torch.device) -> State | None:
        """With no device set, the stream follows its input, as a fresh run does."""
        if self._state is None or self._state.labels.device == device:
            return self._state
        ops = get_ops(self._options.backend, device)
        return saved.from_dict(saved.to_dict(self._state), ops, device, self._options)

    def _graph_for(self, old: State | None, edges: Edges, remove: bool) -> StreamGraph:
        """The graph so far. While it has no edges, a batch decides on weights."""
        if old is None:
            ops = get_ops(self._options.backend, edges.row.device)
            graph = make_graph(
                ops, edges.row.new_zeros(1).long(), edges.row.new_zeros(0).int(), None
            )
        elif old.edges.graph.num_entries:
            if (
                len(edges.row)
                and not remove
                and (edges.weight is None) != (old.edges.forward is None)
            ):
                got = "none" if edges.weight is None else "weights"
                raise ValueError(
                    f"Expected 'edge_weight' in every update or in none (got {got} now)"
                )
            return old.edges
        else:
            graph = old.edges.graph
        none = None if edges.weight is None else edges.weight[:0]
        return StreamGraph(graph, none, none)

    def _next(
        self, old: State | None, edges: StreamGraph, change: Change, clock: Clock
    ) -> tuple[State, bool]:
        """Also says whether it took a rebuild."""
        options, tolerance = self._options, self._tolerance
        if old is not None:
            due = find_due(old, edges.graph, change, tolerance)
            if not needs_rebuild(old, edges.graph, change, due, options, tolerance):
                return advance(
                    old, edges, change, due, options, tolerance, clock
                ), False
        return rebuild(old, edges, options, clock), True

    def _apply(
        self, edges: Edges, places: Places | None, remove: bool
    ) -> StreamingResult:
        options, clock, home = self._options, Clock(), edges.row.device
        device = options.device_for(home)
        check_feasible(edges.num_nodes, options)
        start_bar(clock, options, edges)
        try:
            with guarded(edges, options, device):
                old, edges = self._state_on(device), edges.to(device)
                new, change = apply_batch(
                    self._graph_for(old, edges, remove), edges, remove
                )
                clock.finish("graph", device)
                state, rebuilt = self._next(old, new, change, clock)
                result = _result(state, options, clock, home, rebuilt, places)
        finally:
            clock.close()
        # The only change, and the last.
        self._state, self._places, self._result = state, places, result
        return result


def _resume(local: dict[str, Any], state_dict: dict[str, Any]) -> StreamingRaftGP:
    stream = StreamingRaftGP(**local)
    stream.load_state_dict(state_dict)
    return stream


def _result(
    state: State,
    options: Options,
    clock: Clock,
    home: torch.device,
    rebuilt: bool,
    places: Places | None,
) -> StreamingResult:
    graph, blocks = state.edges.graph, len(state.ids)
    found = Blocks(numbered(graph, state.labels, blocks), blocks, inner=state.inner)
    if state.rows is not None:  # copied, so that the caller cannot change them
        tree = RoutedTree(state.rows.routes, state.rows.leaf)
        found = found._replace(embedding=state.rows.embedding.clone(), tree=tree)
    stable = state.ids.index_select(0, state.labels).to(home)
    return make_result(
        StreamingResult,
        graph,
        found,
        options,
        clock,
        home,
        Layout(list(places) if places else None),
        stable_labels=stable,
        rebuilt=rebuilt,
    )
