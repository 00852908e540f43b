"""Carrying a plan out. A step does its job, and does not choose the next."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from .._algorithms.balanced.divide import balanced_parts, start_parts
from .._algorithms.embedding.gcn import widths
from .._algorithms.embedding.quantised import (
    quantised_layers,
    quantised_projection,
    with_momentum,
)
from .._algorithms.features.attributed import with_features
from .._algorithms.limits.bounds import Bounds, check_sizes
from .._algorithms.limits.constrain import constrain
from .._algorithms.limits.fixed import contract_fixed
from .._algorithms.multilevel.louvain import Refined, Refiner
from .._algorithms.multilevel.merge import contracted_by
from .._algorithms.multilevel.moving import Mover
from .._algorithms.multilevel.potts import positive_part, potts_graph
from .._algorithms.multilevel.sequential import solve_small, start_from
from .._algorithms.planted.fit import fit_model, tallied
from .._algorithms.planted.hidden import parted
from .._algorithms.planted.selection import fits_merged, select_model
from .._algorithms.scores.connected import connected_parts, is_bipartite
from .._algorithms.scores.evidence import evidence, trimmed
from .._algorithms.scores.modularity import modularity
from .._algorithms.tree.lloyd import Clusters
from .._algorithms.tree.paper import paper_blocks, select_paper
from .._algorithms.tree.seeds import few_seeds, seed_blocks
from .._algorithms.tree.select import leaves
from .._base.clock import Clock
from .._base.options import Options
from .._input.nodes import Nodes
from ..ops.common import PIN
from ..ops.graph import Graph
from .embedding import encode
from .plan import (
    AUTO,
    POTTS,
    SELECTION,
    finer_tries,
    for_masses,
    keeps_connected,
    plan,
    sequential_tasks,
)
from .state import Blocks, Run, numbered

NOTHING = Nodes()


def find_blocks(
    graph: Graph,
    options: Options,
    clock: Clock,
    nodes: Nodes = NOTHING,
    embedding: Tensor | None = None,
) -> Blocks:
    """For a graph, or several small ones. A stream has its `embedding` ready."""
    if options.is_potts:
        return _potts_blocks(graph, options, clock, nodes)
    if nodes.weight is not None and options.imbalance is None:
        check_sizes(nodes.weight, options.max_block_size)
    run = Run(graph, nodes, clock, options.by_evidence, embedding=embedding)
    return _carried_out(run, options).ordered_blocks()


def _carried_out(run: Run, options: Options) -> Run:
    for step, settings in plan(options, run):
        work, stage = STEPS[step.name]
        run.clock.begin(step)
        work(run, settings)
        run.clock.finish(stage, run.graph.device)
    return run


def _potts_blocks(graph: Graph, options: Options, clock: Clock, nodes: Nodes) -> Blocks:
    """The usual steps, on a graph with other masses. Their scores are of no use."""
    clock.begin(POTTS)
    masses = potts_graph(graph, options.resolution, nodes.weight)
    if not (options.max_block_size or options.min_block_size):
        options, nodes = (
            replace(options, node_weight_attr=None),
            nodes._replace(weight=None),
        )
    found = find_blocks(masses, for_masses(options), clock, nodes)
    if graph.negative and masses is not graph and keeps_connected(options):
        parts = connected_parts(positive_part(masses), found.labels)
        return Blocks(numbered(graph, *parts), parts[1])
    return Blocks(found.labels, found.blocks, ids=found.ids)


def _embed(run: Run, options: Options) -> None:
    if run.embedding is None:
        run.embedding = encode(run.graph, options, run.clock)


def _grow_tree(run: Run, options: Options) -> None:
    graph = run.graph
    assert run.embedding is not None
    run.tree = select_paper(graph, run.embedding, options.resolution, options.seed)
    run.update(*paper_blocks(graph, leaves(run.tree)))
    _warn_if_bipartite(graph, run.blocks().labels)


def _warn_if_bipartite(graph: Graph, labels: Tensor) -> None:
    """The paper's rows tell the two sides apart first, and that split is refused."""
    if graph.ptr is not None or graph.shares is not None or graph.num_linked < 12:
        return
    if 2 * int(labels.bincount().max()) > graph.num_linked and is_bipartite(graph):
        warnings.warn(
            "method='paper' finds few blocks or none in a bipartite graph such as "
            "this; the default, method='refined', does find them",
            stacklevel=2,
        )


def _quantise(run: Run, options: Options) -> None:
    graph, width = run.core, widths(options, run.nodes)[0]
    x = quantised_projection(graph, width, options.variant, options.seed)
    run.clock.finish("features", graph.device)
    run.quantised = quantised_layers(graph, x, options.dims, options.seed)


def _seed(run: Run, options: Options) -> None:
    assert run.quantised is not None
    run.seeds, run.separated = seed_blocks(run.core, run.quantised.rows, options.seed)


def _sequential(run: Run, options: Options) -> None:
    graph, initial = (
        trimmed(run.graph) if run.by_evidence else run.graph,
        run.given.initial,
    )
    start = None if initial is None else start_from(graph, initial)
    size = run.given.on(graph.device).weight if options.max_block_size else None
    found = solve_small(graph, sequential_tasks(options), start, size)
    run.found, run.ordered, run.fits = Blocks(*found[:3]), True, found.fits
    if found.planted:  # in the same native call
        run.selected = True
        run.clock.begin(AUTO if options.by_evidence else SELECTION)


def _start(run: Run) -> Tensor | None:
    if run.given.initial is None:
        return run.seeds
    initial = run.given.initial.to(run.graph.device)
    return start_from(run.core, initial[run.graph.degree > 0])


def _refine(run: Run, refiner: Refiner) -> Refined:
    if (start := _start(run)) is None:
        return refiner.find(run.core)
    if start is run.seeds and not run.separated:
        return refiner.grow(run.core, start)
    return refiner.refine(run.core, start, run.separated)


def _multilevel(run: Run, options: Options) -> None:
    run.refiner = Refiner(options.resolution, options.seed, options.effort)
    run.refiner.margin *= options.selects_model
    run.refined = _refine(run, run.refiner)


def _offer(run: Run, labels: Tensor, options: Options) -> None:
    """Takes the `labels` of `run.core` if they score no less than those so far."""

    def score(labels: Tensor) -> float:
        blocks = connected_parts(run.core, labels)
        if options.by_evidence:
            return float(evidence(run.core, *blocks))
        return modularity(run.core, *blocks, options.resolution)

    assert run.refined is not None
    if score(labels) >= score(run.refined.labels):
        run.relabel(labels)


def _converge(run: Run, options: Options) -> None:
    refiner = Refiner(options.resolution, options.seed, options.effort)
    _offer(run, _refine(run, refiner).labels, options)


def _part_weak(run: Run, options: Options) -> None:
    given = fit_model(run.core, run.tally, run.refiner)[0]
    found = parted(run.core, given, run.refiner, run.separated, by_modularity=True)
    if found is not given:
        _offer(
            run, run.refiner.refine(run.core, found.labels, pure=True).labels, options
        )


def _start_finer(run: Run, options: Options) -> None:
    """Below 1, the first block to grow may swallow others before they have formed."""
    usual = Refiner(1.0, options.seed, "low")
    usual.margin = 0.0
    labels = _refine(run, usual).labels
    _offer(run, run.refiner.refine(run.core, labels, pure=False).labels, options)


def _few_blocks(run: Run, options: Options) -> None:
    """Noise is cut best into few blocks, and a few faint blocks pass for noise.

    Moves leave too few edges between any two of many blocks for a merge to gain.
    """
    assert run.quantised is not None
    # With keys of its own, it ends the same however many cycles came before.
    graph, mover = run.core, Mover(options.resolution, options.seed, options.effort)
    rows = with_momentum(graph, run.quantised)
    labels = few_seeds(graph, rows, options.seed)
    mover.move(graph, labels, 0.0, mover.effort.final)
    few = tallied(graph, labels, contracted_by(graph, labels))
    # The pieces of two or three sparse blocks can have less modularity than noise.
    better = few.mixing.modularity > run.tally.mixing.modularity
    if better or (options.selects_model and fits_merged(graph, few)):
        run.relabel(labels, few.coarse)
        run.tally = few


def _keep_better(run: Run, options: Options) -> None:
    start = _start(run)
    assert start is not None
    _offer(run, start, options)


def _select_model(run: Run, options: Options) -> None:
    assert run.refined is not None
    run.selected = True
    facts = run.planted, run.refined.coarse.apart, finer_tries(options, run.planted)
    best = select_model(run.core, run.tally, run.refiner, options.by_evidence, *facts)
    if (seeds := run.fitted_seeds) is not None and seeds.evidence > best.evidence:
        best = seeds
    labels, blocks = best.labels, best.coarse
    if options.by_evidence and best.evidence <= 0:  # "no structure" explains more
        labels, blocks = torch.zeros_like(labels), None
    run.relabel(labels, blocks)


def _without_outliers(run: Run, options: Options) -> None:
    """A second run. It counts only where the model fits, and modularity elsewhere."""
    graph, taken = run.graph, run.with_outliers
    assert taken is not None
    other = _carried_out(Run(trimmed(graph), run.given, run.clock), options)
    if other.fits is not None:
        taken = taken & other.fits.to(graph.device).bool()
    elif not (other.selected or other.planted):
        return
    own, found = run.ordered_blocks(), other.ordered_blocks()
    labels = (found.labels + own.blocks).where(taken[graph.batch], own.labels)
    run.update(*graph.ops.relabel(labels, own.blocks + found.blocks))
    run.selected |= bool(taken.any())


def _use_features(run: Run, options: Options) -> None:
    graph, plain = run.graph, run.ordered_blocks()
    assert run.given.features is not None
    x = run.given.features.to(graph.device)
    clusters, rows, used = with_features(graph, x, Clusters(*plain[:2]), options)
    if not used.all():
        warnings.warn(
            f"The node features were set aside{' in some graphs' * bool(used.any())}: "
            "between the edges' blocks, they differ no more than shuffled ones would",
            stacklevel=2,
        )
        if not used.any():
            return
        rows = rows.where(used[graph.batch, None], encode(graph, options))
    run.embedding, run.separated = rows, False
    run.update(*clusters)


def _limit(run: Run, options: Options) -> None:
    graph, found = run.graph, run.ordered_blocks()
    bounds = Bounds.of(graph, options, run.given.weight)
    run.update(*constrain(graph, found[:2], bounds, options, run.embedding))


def _around_fixed(run: Run, options: Options) -> None:
    """Runs on a graph in which a cap keeps two ids' pinned nodes apart."""
    graph, (initial, _, weight, fixed) = run.graph, run.given.on(run.graph.device)
    assert initial is not None and fixed is not None
    balanced = options.imbalance is not None  # its limits are met afterwards
    size = Bounds.of(graph, options, None if balanced else weight).size
    coarse, parts, size = contract_fixed(graph, initial, fixed, size)
    pins = int((size >= PIN).sum())
    if options.num_blocks and not pins <= options.num_blocks <= len(size):
        raise ValueError(
            f"Expected 'num_blocks' to be from the {pins} fixed ids to those and the "
            f"{len(size) - pins} other nodes (got {options.num_blocks})"
        )
    start = initial.new_empty(len(size)).index_put_((parts,), initial)
    cap = PIN - 1 if balanced else options.max_block_size or PIN - 1
    inner = replace(
        options,
        fixed=None,
        imbalance=None,
        objective="modularity",
        max_block_size=cap,
        node_weight_attr=None,
    )
    found = find_blocks(coarse, inner, run.clock, Nodes(start, None, size))
    run.update(found.labels[parts], found.blocks)


def _balance(run: Run, options: Options, flat: bool) -> None:
    graph, community = run.graph, None
    initial, _, weight, fixed = run.given.on(graph.device)
    if fixed is not None:
        initial = run.ordered_blocks().labels
    elif run.found is not None or run.refined is not None:
        community = run.ordered_blocks().labels
    start = None if initial is None else start_parts(graph, initial, options)
    run.update(*balanced_parts(graph, weight, community, start, options, flat, fixed))
    run.embedding = run.tree = None


# For each step that `plan` may name: what does it, and its key in `timings`.
STEPS: dict[str, tuple[Callable[[Run, Options], None], str]] = {
    "embedding": (_embed, "embedding"),
    "2-means tree": (_grow_tree, "tree"),
    "quantised embedding": (_quantise, "embedding"),
    "2-means seeds": (_seed, "tree"),
    "sequential Louvain": (_sequential, "refinement"),
    "multilevel Louvain": (_multilevel, "refinement"),
    "model selection": (_select_model, "model_selection"),
    "trimmed weights": (_without_outliers, "model_selection"),
    "weak blocks": (_part_weak, "refinement"),
    "start finer": (_start_finer, "refinement"),
    "fewer blocks": (_few_blocks, "refinement"),
    "further cycles": (_converge, "refinement"),
    "keep the better": (_keep_better, "refinement"),
    "node features": (_use_features, "features"),
    "limits": (_limit, "limits"),
    "fixed nodes": (_around_fixed, "limits"),
    "recursive bisection": (partial(_balance, flat=True), "refinement"),
    "multilevel partitioning": (partial(_balance, flat=False), "refinement"),
}
