"""The package's main entry point."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import torch

from ._base.options import Options
from ._input.source import read_source
from ._run.entry import partition
from ._run.result import RaftGPResult
from ._run.short_cut import ShortCut

_PLAIN = {str, int, float, bool, type(None)}


@lru_cache(maxsize=64, typed=True)
def _checked_once(*values: Any) -> tuple[Options, ShortCut]:
    """Checking and planning anew would take a fifth of a small graph's time."""
    options = Options(*values)
    return options, ShortCut(options)


def raftgp_partition(
    data: Any,
    *,
    method: str = "refined",
    variant: str = "ncut",
    dims: Sequence[int] | None = None,
    resolution: float | str = 1.0,
    num_blocks: int | None = None,
    max_block_size: int | None = None,
    weight_attr: str | None = "edge_weight",
    seed: int = 0,
    device: torch.device | str | None = None,
    backend: str = "auto",
    progress: bool | None = None,
    effort: str = "medium",
    initial: Any = None,
    feature_attr: Any = None,
    imbalance: float | None = None,
    node_weight_attr: Any = None,
    edge_weight: Any = None,
    num_nodes: int | None = None,
    objective: str | None = None,
    min_block_size: int | None = None,
    fixed: Any = None,
    relation_weight: Mapping[Any, float] | None = None,
    batch: Any = None,
) -> RaftGPResult:
    """Finds the communities of a graph, without being told how many there are.

    The graph is read as undirected and without self-loops. Each graph of a
    :class:`Batch` gets the blocks it would get alone, numbered graph after graph.

    Args:
        data: A :class:`Data`, :class:`HeteroData` or :class:`Batch`, an
            :obj:`edge_index`, a NetworkX or
            igraph graph, an array or DataFrame of edges, or an adjacency matrix from
            torch, :obj:`torch_sparse`, NumPy or SciPy.
        method: :obj:`"refined"`, or :obj:`"paper"` for the paper's three steps and
            layer sizes with nothing added.
        variant: The matrix to project: :obj:`"ncut"` (RaftGP-C) or
            :obj:`"modularity"` (RaftGP-M).
        dims: The width of the projection, then of each layer.
        resolution: Above 1 gives smaller blocks, below 1 larger ones. :obj:`"auto"`
            takes the blocks with the most evidence, which for noise is one.
        num_blocks: Returns exactly this many blocks per graph. In a batch, a graph
            with fewer nodes gets a block for each.
        max_block_size: No block gets more nodes than this.
        weight_attr: The attribute that holds edge weights. :obj:`None` ignores
            weights, a sparse matrix's values too.
        seed: The same seed and backend give the same labels.
        device: Where to compute, by default where the data lives. The result is
            always returned there.
        backend: :obj:`"auto"`, :obj:`"cuda"`, :obj:`"cpu"` or :obj:`"torch"`.
        progress: Whether to show a bar. By default, long runs in a terminal or a
            notebook show one.
        effort: :obj:`"low"`, :obj:`"medium"` or :obj:`"high"` trade time for
            modularity.
        initial: Blocks to start from: labels, a result, or the name of an attribute.
            -1 is unassigned. They are kept unless better ones are found.
        feature_attr: The attribute with node features, such as :obj:`"x"`, or the
            matrix itself. They then count too, and blocks need not be connected.
        imbalance: With :obj:`num_blocks`, asks for parts of equal size with the least
            cut, as METIS gives. None exceeds :obj:`(1 + imbalance) * ceil(N / k)`.
        node_weight_attr: The attribute, or the values, that :obj:`imbalance` or
            the limits on size count in place of nodes.
        edge_weight: The weights, for input that is not a :class:`Data`.
        num_nodes: The count of nodes, likewise. By default the highest id tells it.
        objective: :obj:`"modularity"` is that alone, with no model selection.
            :obj:`"cpm"` is the constant Potts model, which takes negative weights.
            There :obj:`resolution` is the least density of a block, and may be 0.
        min_block_size: Smaller blocks join their best neighbour. A component below
            this size stays a block.
        fixed: A mask, or the name of one. These nodes keep their ids from
            :obj:`initial`, two such ids never merge, and other blocks take the lowest
            free ids.
        relation_weight: For a :class:`HeteroData`, a factor for an edge type or a
            relation's name. By default each relation has the same total weight.
        batch: Each node's graph, in ascending order, for input that is not a
            :class:`Data`.
    """
    values: tuple[Any, ...] = (
        method,
        variant,
        dims,
        resolution,
        num_blocks,
        max_block_size,
        weight_attr,
        seed,
        device,
        backend,
        progress,
        effort,
        initial,
        feature_attr,
        imbalance,
        node_weight_attr,
        objective,
        min_block_size,
        fixed,
        relation_weight,
    )
    if _PLAIN.issuperset(map(type, values)):  # only what cannot change may be kept
        options, known = _checked_once(*values)
    else:
        options, known = Options(*values), None
    if edge_weight is not None or num_nodes is not None or batch is not None:
        data = read_source(data, options, edge_weight, num_nodes, batch)
    return partition(data, options, short=known)
