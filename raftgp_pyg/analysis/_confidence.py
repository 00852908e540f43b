"""How surely each node belongs to its block."""

from typing import Any

import torch
from torch import Tensor

from .._algorithms.multilevel.potts import exact_weights
from .._base.checks import check_int
from .._base.clock import Clock
from .._base.hashing import derive_key, mix
from .._base.options import Options
from .._input.nodes import read_nodes
from .._run.batches import batch_of_blocks
from ..ops.graph import make_graph
from ._given import options_of, read

DRAWS = 2**16  # values of noise, which a run's edges share
INHERITED = (
    "method variant dims resolution num_blocks max_block_size min_block_size imbalance "
    "objective weight_attr relation_weight feature_attr node_weight_attr seed"
)


def confidence(data: Any, labels: Any, *, runs: int = 12, **options: Any) -> Tensor:
    """Ranks the nodes by how firmly they stay with their block. Not a probability.

    The graph is partitioned again, each time with its weights multiplied by stronger
    noise. A node scores the mean Jaccard index of its block and its block in that run.

    Args:
        data: The graph.
        labels: A result, or a label for each node.
        runs: More give steadier scores.
        **options: The options of :func:`raftgp_partition` for those runs. By default
            they are the result's, with :obj:`effort="low"` and no :obj:`initial`. A
            result that was stored has lost them.

    Returns:
        A score from 0 to 1 for each node.
    """
    options = options_of(labels, options, *INHERITED.split())
    quick = {} if options.get("method") == "paper" else {"effort": "low"}
    settings = Options.parse(quick | options, ["initial", "fixed"])
    graph, own, _, _, layout, home = read(data, labels, settings)
    nodes = read_nodes(data, settings, graph.num_nodes, layout.names).moved(
        layout.place
    )
    row = graph.row()
    pair = row.minimum(graph.col).long() * 0x9E3779B1 + row.maximum(graph.col)
    slot = (mix(pair & 0xFFFFFFFF) % DRAWS).int()
    size, score = own.bincount()[own], torch.zeros_like(graph.strength)
    exact = exact_weights(graph)
    for run in range(check_int("runs", runs, 1)):
        draw = torch.Generator().manual_seed(derive_key(settings.seed, 2**22 + run))
        noise = torch.empty(DRAWS, dtype=torch.float32, device="cpu").exponential_(
            generator=draw
        )
        # A node that the mildest noise dislodges is the least sure of all.
        weight = (
            noise.clamp_(min=1e-6)
            .pow_((run + 1) / runs)
            .to(graph.device)
            .index_select(0, slot)
        )
        weight = weight * exact
        noisy = make_graph(graph.ops, graph.rowptr, graph.col, weight, graph.ptr)
        noisy.negative = graph.negative
        other = batch_of_blocks(noisy, settings, Clock(), nodes).labels
        _, both, shared = (own.long() << 32 | other).unique(
            return_inverse=True, return_counts=True
        )
        score += shared[both] / (size + other.bincount()[other] - shared[both])
    return layout.restored((score / runs).to(home))
