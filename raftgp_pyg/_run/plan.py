"""Every choice of route, as pure functions of the options and a few measured facts.

`plan` is a generator. The caller runs each step before it asks for the next, so that a
choice may rest on what the steps before it found.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

from .._algorithms.embedding.gcn import PAPER_SIZES, widths
from .._algorithms.embedding.quantised import MIN_DEGREE
from .._algorithms.multilevel.potts import RESOLUTION
from .._algorithms.multilevel.presets import FURTHER_TASKS, preset
from .._algorithms.tree.paper import MAX_STARTS, START_BUDGET
from .._base.hashing import derive_key, mix
from .._base.options import Options
from .._base.steps import Step
from ..ops.common import (
    BY_EVIDENCE,
    FRESH,
    FURTHER,
    IF_PLANTED,
    LIMITS,
    NO_SELECTION,
    PIN,
    RIVAL,
    Task,
)
from ..ops.model import MAX_FINER

# The embedding pays where edges are many and close few triangles. Elsewhere local moves
# find the blocks from single nodes, as well and sooner.
MAX_CLUSTERING = 0.2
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
    def small(self) -> bool: ...  # sequential Louvain takes it
    @property
    def hosted(self) -> bool: ...  # a lone graph on a GPU, whose host does serial work
    @property
    def clustering(self) -> float: ...  # the share of wedges that are closed
    @property
    def drowned(self) -> bool: ...  # a few heavy edges count for more than all others

    # These are about the blocks that the steps so far have found.
    @property
    def planted(self) -> bool: ...  # the planted partition model fits them
    @property
    def clear(self) -> bool: ...  # and leaves no node in doubt
    @property
    def shared_out(self) -> bool: ...  # it fits the seeds, whose small blocks are lost
    @property
    def lumped(self) -> bool: ...  # they grew from the embedding, and some may be lumps
    @property
    def noisy(self) -> bool: ...  # they have no evidence, and cut most of the edges
    @property
    def shattered(self) -> bool: ...  # nor has any by itself, or any seed
    @property
    def dominated(self) -> bool: ...  # one has over half of the volume
    def meets(self, options: Options) -> bool: ...


def plan(options: Options, facts: Facts) -> Choices:
    """The steps of a run, each with the options that it is to honour."""
    if facts.nodes == 0 and options.imbalance is not None:
        return
    if options.fixed is not None:
        yield Step("fixed nodes", "each given id becomes one node"), options
    if options.imbalance is not None:
        yield from _balanced(options, facts)
    elif options.method == "paper":
        yield Step("embedding", "method='paper'"), options
        yield Step("2-means tree", "method='paper'"), options
        yield from _limits(options, facts)
    elif options.feature_attr is not None and facts.nodes:
        yield from _refined(replace(options, feature_attr=None), facts)
        yield Step("node features", "'feature_attr' is given"), options
        yield from _limits(options, facts)
    elif options.fixed is None:
        yield from _refined(options, facts)


def _unlimited(options: Options) -> Options:
    return replace(
        options,
        num_blocks=None,
        max_block_size=None,
        imbalance=None,
        node_weight_attr=None,
    )


def _balanced(options: Options, facts: Facts) -> Choices:
    """Coarsening keeps within communities, where single edges would not show them."""
    fresh, alone = options.initial is None, facts.graphs == 1
    asked = options.method == "paper" or options.feature_attr is not None
    if fresh and alone and (asked or (not facts.small and embedding_pays(facts))):
        yield from plan(_unlimited(options), facts)
    if not alone or (fresh and facts.nodes <= FLAT):
        yield (
            Step("recursive bisection", f"'imbalance', on at most {FLAT} nodes"),
            options,
        )
    else:
        yield (
            _placed(Step("multilevel partitioning", "'imbalance' is given"), facts),
            options,
        )


SEQUENTIAL = Step("sequential Louvain", "small graphs take one native call")
SELECTION = Step("model selection", "the planted partition model fits")
AUTO = SELECTION._replace(reason="resolution='auto'")
LIMITED = Step("limits", "the blocks miss the count or size asked for")
POTTS = Step("node sizes as masses", "objective='cpm'")


def for_masses(options: Options) -> Options:
    return replace(options, objective="modularity", resolution=RESOLUTION)


def keeps_connected(options: Options) -> bool:
    """Whether a block may be split into its parts, without missing a limit."""
    return not (options.num_blocks or options.min_block_size) and options.fixed is None


def _placed(step: Step, facts: Facts, what: str = "coarse levels run") -> Step:
    return (
        step._replace(reason=f"{step.reason}; {what} on the host")
        if facts.hosted
        else step
    )


def _plain(options: Options) -> Options:
    return replace(options, resolution=1.0) if options.by_evidence else options


def for_relations(options: Options, relations: int) -> Options:
    """The planted model knows one kind of edge, and underrates a mix of several."""
    plain = options.method == "refined" and options.imbalance is None
    if (
        relations > 1
        and plain
        and options.feature_attr is None
        and options.selects_model
    ):
        return replace(options, objective="modularity")
    return options


def _model_fits(options: Options, facts: Facts) -> bool:
    return options.selects_model and (facts.planted or facts.shared_out)


def _refined(options: Options, facts: Facts) -> Choices:
    yield from _louvain(options, facts)
    # "auto" has trimmed them already, and `initial` must not lose modularity.
    optional = options.selects_model and not options.by_evidence
    if optional and options.initial is None and facts.drowned:
        yield Step("trimmed weights", "a few heavy edges may hide the model"), options


def _louvain(options: Options, facts: Facts) -> Choices:
    if facts.graphs > 1 or facts.small:
        yield _placed(SEQUENTIAL, facts, "it runs"), options
        if options.min_block_size:  # it has met the others itself
            yield from _limits(_plain(options), facts)
        return
    # The embedding reads masses as degrees, and finds no blocks so fine.
    fresh = options.initial is None and options.resolution != RESOLUTION
    embeds = fresh and embedding_pays(facts)
    if embeds:
        why = f"many edges close few triangles (clustering {facts.clustering:.2f})"
        yield Step("quantised embedding", why), options
        yield Step("2-means seeds", "its leaves are the first blocks"), options
    plain = _plain(options)
    first = replace(plain, effort="medium") if options.effort == "high" else plain
    why = "it refines those blocks" if embeds else "the graph is large"
    yield _placed(Step("multilevel Louvain", why), facts), first
    # Few blocks would lose the small ones of a model that fits, if it has any.
    noisy = plain.resolution == 1 and facts.noisy
    if noisy and (facts.shattered or not _model_fits(options, facts)):
        if not embeds:
            yield Step("quantised embedding", "moves found only noise"), options
        yield Step("fewer blocks", "those found have no evidence"), first
    if options.by_evidence:
        yield AUTO, options
    elif _model_fits(options, facts):
        if not facts.clear:
            yield SELECTION, options
    else:
        if options.resolution >= 1:  # a lower one would merge weak blocks anyway
            if facts.lumped:
                yield Step("weak blocks", "the embedding may have lumped some"), first
        elif fresh and facts.dominated:
            yield Step("start finer", "one block may have snowballed"), first
        if options.effort == "high":
            yield Step("further cycles", "effort='high'"), options
    if options.initial is not None:
        yield Step("keep the better", "'initial' must not get worse"), options
    yield from _limits(plain, facts)


def finer_tries(options: Options, planted: bool) -> int:
    """Where the model does not fit, each would gain a little more, and slowly."""
    return MAX_FINER if planted or options.effort == "high" else 1


def sequential_tasks(options: Options) -> tuple[Task, ...]:
    """What sequential Louvain is told: the same steps as above, for each graph."""
    limits = options.num_blocks, options.max_block_size
    return _tasks(
        options.resolution,
        options.seed,
        options.effort,
        options.selects_model,
        *limits,
    )


@lru_cache(maxsize=64)
def _tasks(
    resolution: Any, seed: int, effort: str, selects: bool, *limits: int | None
) -> tuple[Task, ...]:
    auto, key = resolution == "auto", derive_key(seed, 2**18)

    def task(effort: str, purpose: int, *rest: int) -> Task:
        return Task(
            1.0 if auto else resolution,
            0.0,
            *preset(effort, resolution)[:4],
            key,
            purpose,
            *rest,
        )

    selection = BY_EVIDENCE if auto else IF_PLANTED if selects else NO_SELECTION
    first = "medium" if effort == "high" else effort
    tasks = [task(first, FRESH, selection, MAX_FINER * (effort == "high"))]
    if effort == "high":
        further = task(effort, FURTHER)._replace(budget=0)
        # Cycles cannot mend a start that went astray, so new starts come before them.
        starts, cycles = 2 * further.min_starts, further.cycles // 2
        rival = task(effort, RIVAL)
        tasks.append(rival._replace(key=mix(key), min_starts=starts, cycles=cycles))
        tasks += [further._replace(key=key ^ k << 8) for k in range(FURTHER_TASKS)]
    if any(limits):
        bounds = (min(limit or 0, PIN - 1) for limit in limits)
        limited = task(effort, LIMITS, NO_SELECTION, 0, *bounds)
        # Each start looks at another resolution, so a further one is worth more here.
        tasks.append(limited._replace(budget=preset("high", resolution).budget))
    return tuple(tasks)


def _limits(options: Options, facts: Facts) -> Choices:
    if options.is_limited and not facts.meets(options):
        yield LIMITED, options


def embedding_pays(facts: Facts) -> bool:
    dense = facts.entries >= MIN_DEGREE * facts.linked
    return dense and facts.clustering < MAX_CLUSTERING


def runs_alone(options: Options, nodes: Any, work: Any, small: int) -> Any:
    """Which graphs of a batch cannot be run with others, by size and `work_of`."""
    features = options.feature_attr is not None
    if options.imbalance is not None:
        return (nodes > FLAT) | (features or options.initial is not None)
    limits = options.num_blocks, options.max_block_size, options.min_block_size
    if sum(map(bool, limits)) > 1 and (features or options.min_block_size):
        return nodes >= 0  # these limits are met graph by graph
    if options.method == "refined":
        return work > small
    if options.is_limited:
        return nodes >= 0
    alone = nodes > START_BUDGET // (MAX_STARTS * widths(options, 0)[-1])
    return alone if options.dims else alone | (nodes >= PAPER_SIZES[0])


def most_work(options: Options) -> int:
    """The `work_of` that one call on the CPU may take, during which Ctrl-C must wait.

    It is a fifth of a second or so. Less would leave threads idle at the end of each.
    """
    slow = (
        options.effort == "high"
        or options.method == "paper"
        or options.feature_attr is not None
    )
    return 2**18 if slow else 2**22


def allows_short_cut(options: Options) -> bool:
    """Whether small CPU graphs may go from edges to labels in one native call."""
    return (
        options.method == "refined"
        and options.initial is None
        and options.feature_attr is None
        and options.imbalance is None
        and options.node_weight_attr is None
        and options.relation_weight is None
        and not options.is_potts
        and not options.progress
        and not options.min_block_size
        and options.backend in ("auto", "cpu")
        and options.device in (None, "cpu")
    )
