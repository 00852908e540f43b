"""Every choice of route, as pure functions of the options and a few measured facts.

`plan` is a generator. The caller runs each step before it asks for the next, so that a
choice may rest on what the steps before it found.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

from .._algorithms.embedding.gcn import PAPER_SIZES, widths
from .._algorithms.tree.select import MAX_STARTS, START_BUDGET
from .._base.options import Options
from .._base.steps import Step
from ..ops.interface import work_of

# The embedding pays where edges are many and close few triangles. Elsewhere local moves
# find the blocks from single nodes, as well and sooner.
MIN_ENTRIES, MIN_DEGREE, MAX_CLUSTERING = 2**16, 9, 0.2
MIN_PLANTED = 500  # nodes; below, model selection would cost many times the rest
TOGETHER = 2**16  # `work_of` a graph that is solved with others; more hold up a batch
FLAT = 256  # up to this many nodes, halving alone cuts as little as coarsening does

Choices = Iterator[tuple[Step, Options]]


class Facts(Protocol):
    """Of a graph, or of several small ones. Each is measured when it is asked for."""

    @property
    def nodes(self) -> int: ...
    @property
    def entries(self) -> int: ...  # twice the edges
    @property
    def linked(self) -> int: ...  # nodes that have an edge
    @property
    def graphs(self) -> int: ...
    @property
    def small(self) -> bool: ...  # sequential Louvain is the quicker, on this backend
    @property
    def clustering(self) -> float: ...  # the share of wedges that are closed

    # These three are about the blocks that the steps so far have found.
    @property
    def planted(self) -> bool: ...  # the model fits them, and they are in doubt
    @property
    def used_features(self) -> bool: ...
    def meets(self, options: Options) -> bool: ...


def plan(options: Options, facts: Facts) -> Choices:
    """The steps of a run, each with the options that it is to honour."""
    if facts.nodes == 0 and options.imbalance is not None:
        return
    if options.imbalance is not None:
        yield from _balanced(options, facts)
    elif options.node_weight_attr is not None:
        yield from plan(_unlimited(options), facts)
        yield Step("weight limit", "'max_block_size' counts node weights"), options
    elif options.method == "paper":
        yield Step("embedding", "method='paper'"), options
        yield Step("2-means tree", "method='paper'"), options
        yield from _limits(options, facts)
    elif options.feature_attr is not None and facts.nodes:
        yield from _louvain(replace(options, feature_attr=None), facts)
        yield Step("node features", "'feature_attr' is given"), options
        if options.max_block_size and facts.used_features:
            yield Step("size limit", "the features' clusters ignore it"), options
    else:
        yield from _louvain(options, facts)


def _unlimited(options: Options) -> Options:
    limits = "num_blocks", "max_block_size", "imbalance", "node_weight_attr"
    return replace(options, **dict.fromkeys(limits))  # type: ignore[arg-type]


def _balanced(options: Options, facts: Facts) -> Choices:
    """Coarsening keeps within communities, where single edges would not show them."""
    fresh, alone = options.initial is None, facts.graphs == 1
    asked = options.method == "paper" or options.feature_attr is not None
    if fresh and alone and (asked or embedding_pays(facts)):
        yield from plan(_unlimited(options), facts)
    if not alone or (fresh and facts.nodes <= FLAT):
        yield (
            Step("recursive bisection", f"'imbalance', on at most {FLAT} nodes"),
            options,
        )
    else:
        yield Step("multilevel partitioning", "'imbalance' is given"), options


def _louvain(options: Options, facts: Facts) -> Choices:
    embeds = options.initial is None and facts.graphs == 1 and embedding_pays(facts)
    if embeds:
        why = f"many edges close few triangles (clustering {facts.clustering:.2f})"
        yield Step("quantised embedding", why), options
        yield Step("2-means seeds", "its leaves are the first blocks"), options
    elif facts.graphs > 1 or (facts.small and is_tiny(facts.nodes, facts.entries)):
        yield from _tiny(options, facts)
        return
    auto, plain = options.by_evidence, _at_resolution_one(options)
    if facts.small and not embeds:
        yield SEQUENTIAL, plain
        if options.num_blocks or (options.max_block_size and not auto):
            return
    else:
        why = "it refines those blocks" if embeds else "the graph is large"
        yield Step("multilevel Louvain", why), plain
    if facts.entries and auto:
        yield Step("model selection", "resolution='auto'"), options
    elif facts.entries and _is_default(options) and facts.planted:
        yield Step("model selection", "the planted partition model fits"), options
    if options.initial is not None and not auto:
        yield Step("keep the better", "'initial' must not get worse"), plain
    yield from _limits(plain, facts)


SEQUENTIAL = Step("sequential Louvain", "small graphs take one native call")


def _tiny(options: Options, facts: Facts) -> Choices:
    if options.by_evidence:
        yield Step("resolution sweep", "resolution='auto', on small graphs"), options
        yield from _limits(_at_resolution_one(options), facts)
    else:
        yield SEQUENTIAL, options


def _limits(options: Options, facts: Facts) -> Choices:
    if (options.num_blocks or options.max_block_size) and not facts.meets(options):
        yield Step("limits", "the blocks miss the count or size asked for"), options


def _at_resolution_one(options: Options) -> Options:
    return replace(options, resolution=1.0) if options.by_evidence else options


def _is_default(options: Options) -> bool:
    return options.resolution == 1 and options.effort != "low"


def embedding_pays(facts: Facts) -> bool:
    dense = facts.entries > MIN_ENTRIES and facts.entries >= MIN_DEGREE * facts.linked
    return dense and facts.clustering < MAX_CLUSTERING


def is_tiny(nodes: Any, entries: Any, largest: int = TOGETHER) -> Any:
    """Whether sequential Louvain is all that a graph gets. It takes tensors too."""
    unplanted = (nodes < MIN_PLANTED) | (entries < MIN_DEGREE * nodes)
    return (work_of(nodes, entries) <= largest) & unplanted


def runs_alone(options: Options, nodes: Any, entries: Any, small: int) -> Any:
    """Which graphs of a batch cannot be run with others, by their sizes."""
    features = options.feature_attr is not None
    if options.imbalance is not None:
        return (nodes > FLAT) | (features or options.initial is not None)
    if options.max_block_size and (
        options.by_evidence or (features and options.num_blocks)
    ):
        return nodes >= 0  # these limits are met graph by graph
    if options.method == "refined":
        return ~is_tiny(nodes, entries, min(small, TOGETHER))
    if options.num_blocks or options.max_block_size:
        return nodes >= 0
    alone = nodes > START_BUDGET // (MAX_STARTS * widths(options, 0)[-1])
    return alone if options.dims else alone | (nodes >= PAPER_SIZES[0])


def allows_short_cut(options: Options) -> bool:
    """Whether small CPU graphs may go from edges to labels in one native call."""
    return (
        options.method == "refined"
        and options.initial is None
        and options.feature_attr is None
        and options.imbalance is None
        and options.node_weight_attr is None
        and not (options.progress or options.by_evidence)
        and options.backend in ("auto", "cpu")
        and options.device in (None, "cpu")
    )
