"""What a partition returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from .._algorithms.scores.evidence import evidence
from .._algorithms.scores.modularity import modularity
from .._algorithms.tree.hierarchy import Hierarchy, grow_hierarchy
from .._algorithms.tree.tree import Level, Tree
from .._base.clock import Clock
from .._base.options import Options
from .._base.steps import Plan, Step
from .._input.source import Layout
from .._moved import stand_ins
from ..ops.graph import Graph
from .embedding import encode
from .state import Blocks

PLAIN = Layout()
LAZY = "embedding", "tree", "evidence"
CALLERS = "fixed", "initial", "feature_attr", "node_weight_attr"  # may be their tensors


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RaftGPResult:
    """A partition, with an embedding and a tree of the same graph.

    With the default method those two are computed when they are first read, pickled
    or copied. Until then the result holds a copy of the graph.

    Attributes:
        labels: Each node's block in :obj:`0..K-1`, largest block first (int64).
            With :obj:`fixed`, the given ids and the lowest free ones.
        num_blocks: The number of blocks.
        modularity: The modularity of :obj:`labels` at resolution 1. For a batch,
            the mean over its graphs.
        embedding: The node embeddings, of shape :obj:`[N, d]` (float32).
        tree (Tree): Nested partitions, coarser and finer than :obj:`labels`.
        timings: Seconds per stage; 0 for one that did not run.
        evidence: The nats by which the blocks beat "no structure", summed over a
            batch. Below 0 they are no better than chance. It too is computed when read.
        plan (tuple): The steps that ran, each with a :obj:`name` and a :obj:`reason`.
        labels_dict: For a :class:`HeteroData`, the labels of each node type. They
            follow one another in :obj:`labels`, as in :meth:`to_homogeneous`.
        names: The nodes' names in the order of :obj:`labels`, if the input has any.
    """

    labels: Tensor
    num_blocks: int
    modularity: float
    embedding: Tensor
    tree: Tree
    timings: dict[str, float]
    evidence: float = field(default_factory=lambda: math.nan)
    plan: Plan = field(default_factory=Plan)
    labels_dict: dict[str, Tensor] | None = None
    names: list[Any] | None = None

    def communities(self) -> list[set[Any]]:
        """The :obj:`names` in each block, or else the node ids, as NetworkX has them.

        Blocks come in the order of their labels.
        """
        nodes = self.labels.argsort(stable=True).tolist()
        members = nodes if self.names is None else [self.names[i] for i in nodes]
        ends = accumulate(self.labels.unique(return_counts=True)[1].tolist(), initial=0)
        return [set(members[a:b]) for a, b in pairwise(ends)]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Reached only for a field that is still to be computed."""
            state = vars(self)
            later = state.get("_later")
            if name in LAZY and later is not None and name not in state:
                state.setdefault(name, later.compute(name, self))
                if "embedding" in state and "tree" in state:
                    state.setdefault("evidence", self.evidence)
                    state.pop("_later", None)
            if name == "evidence":  # results that were stored without it
                return state.get(name, math.nan)
            if name == "plan":  # likewise
                return Plan()
            if name in LAZY and name not in state:
                raise AttributeError(f"A run with labels_only=True has no {name!r}")
            return object.__getattribute__(self, name)

    def __dir__(self) -> list[str]:
        lazy = LAZY if "_later" in vars(self) else ()
        return sorted({*super().__dir__(), *lazy, "evidence", "plan"})

    def __getstate__(self) -> dict[str, Any]:
        names = (v.name for v in fields(self))
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def _sizes(self) -> Tensor:
        sizes = self.labels.unique(return_counts=True)[1]
        return sizes if len(sizes) else sizes.new_zeros(1)

    def _facts(self) -> dict[str, str]:
        """What a notebook and the command show."""
        sizes, chance = self._sizes(), self.evidence < 0
        low, high, middle = (int(v) for v in (*sizes.aminmax(), sizes.median()))
        device = vars(self).get("_device", self.labels.device)
        return {
            "nodes": f"{len(self.labels):,}",
            "blocks": f"{self.num_blocks:,}",
            "modularity": f"{self.modularity:.4f}",
            "sizes": f"{low:,} to {high:,} (median {middle:,})",
            "evidence": f"{self.evidence:,.0f} nats"
            + " (no better than chance)" * chance,
            "time": f"{sum(self.timings.values()):.3g} s on {device}",
        }

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{k}</th><td>{v}</td></tr>" for k, v in self._facts().items())
        return f"<table>{''.join(rows)}</table>"

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(num_nodes={len(self.labels)}, "
            f"num_blocks={self.num_blocks}, modularity={self.modularity:.4f}, "
            f"seconds={sum(self.timings.values()):.3g})"
        )


torch.serialization.add_safe_globals(
    [
        RaftGPResult,
        Tree,
        Hierarchy,
        Level,
        Plan,
        Step,
        *stand_ins(Tree, Hierarchy, Level),
    ]
)
Result = TypeVar("Result", bound=RaftGPResult)


class Later(NamedTuple):
    """What the lazy fields are computed from. The caller can reach none of it."""

    graph: Callable[[], Graph]  # makes it anew, so that what it derives goes with it
    labels: Callable[[], Tensor]
    blocks: int
    options: Options
    home: torch.device
    by_rows: bool = False  # the blocks came from the embedding
    layout: Layout = PLAIN

    def compute(self, name: str, result: RaftGPResult) -> Any:
        graph = self.graph()
        if name == "evidence":
            return float(evidence(graph, self.labels().int(), self.blocks).sum())
        if name == "embedding":
            return self.layout.restored(encode(graph, self.options).to(self.home))
        x, labels = result.embedding.detach().to(graph.device), self.labels().int()
        if self.layout.place is not None:
            x = x[self.layout.place.argsort().to(x.device)]
        by_edges = not self.by_rows and graph.shares is None  # a shard lacks most edges
        tree = grow_hierarchy(
            graph, x, labels, self.blocks, self.options.seed, by_edges
        )
        return _placed(tree, graph, self.home, self.layout)


def _placed(tree: Tree, graph: Graph, home: torch.device, layout: Layout) -> Tree:
    tree = tree._to(home)
    tree._graphs = None if graph.ptr is None else graph.ptr.cpu()
    return tree if layout.place is None else tree._renamed(layout.place.to(home))


def assemble(kind: type[Result], **state: Any) -> Result:
    """Bypasses the constructor, which would want the lazy fields now."""
    result = kind.__new__(kind)
    vars(result).update(state)
    return result


def settle(result: RaftGPResult, labels_only: bool) -> None:
    """Computes the lazy fields now, or gives them up."""
    for name in ["evidence"] if labels_only else LAZY:
        getattr(result, name)
    vars(result).pop("_later", None)


def make_result(
    kind: type[Result],
    graph: Graph,
    found: Blocks,
    options: Options,
    clock: Clock,
    home: torch.device,
    layout: Layout = PLAIN,
    **more: Any,
) -> Result:
    labels, blocks, quality = found[:3]
    if quality is None or graph.exact_weight is not None:
        quality = modularity(graph, labels, blocks, 1.0, found.inner)
    if found.embedding is not None:
        more["embedding"] = layout.restored(found.embedding.to(home))
    if found.tree is None:
        held: dict[str, Any] = dict.fromkeys(filter(options.is_set, CALLERS))
        free = replace(options, **held) if held else options
        more["_later"] = Later(
            graph.bare().bare,
            labels.detach,
            blocks,
            free,
            home,
            found.embedding is not None,
            layout,
        )
    else:
        more["tree"] = _placed(found.tree, graph, home, layout)
        more["evidence"] = float(evidence(graph, labels, blocks).sum())
    labels = layout.restored(found.final_labels().to(home, torch.long))
    if layout.types is not None:
        more["labels_dict"] = dict(
            zip(layout.types, labels.split([*layout.types.values()]))
        )
    clock.finish("graph", graph.device)
    return assemble(
        kind,
        labels=labels,
        num_blocks=blocks,
        modularity=quality,
        timings=clock.timings,
        plan=Plan(clock.steps),
        names=layout.names,
        _options=options,
        _device=graph.device,
        **more,
    )
