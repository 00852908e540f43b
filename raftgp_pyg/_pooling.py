"""Pooling by blocks inside a model. It needs whole runs, so `nn` loads it on demand."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.nn.pool.connect import Connect, ConnectOutput
from torch_geometric.nn.pool.select import Select, SelectOutput
from torch_geometric.utils import coalesce, scatter

from ._base.checks import check_choice
from ._base.options import Options
from ._run.entry import labels_of
from .nn._passing import uncompiled
from .nn._pool import batch_blocks


class SelectBlocks(Select):
    """Maps each node to its block."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.options = options

    def forward(self, data: Data, cluster: Tensor | None) -> SelectOutput:
        n = data.x.shape[0]
        if cluster is None:
            cluster = labels_of(data, self.options)
        elif cluster.shape != (n,):
            raise ValueError(
                f"Expected 'cluster' to have shape [{n}] (got {list(cluster.shape)})"
            )
        else:
            cluster = batch_blocks(cluster, data.batch)
        count = int(cluster.max()) + 1 if n else 0
        return SelectOutput(torch.arange(n, device=cluster.device), n, cluster, count)


class ConnectBlocks(Connect):
    """Sums the weights between blocks, and drops the edges inside them."""

    def forward(
        self,
        select: SelectOutput,
        edge_index: Tensor,
        edge_attr: Tensor,
        batch: Tensor | None,
    ) -> ConnectOutput:
        cluster, count = select.cluster_index, select.num_clusters
        ends = cluster[edge_index]
        (between,) = (ends[0] != ends[1]).nonzero(as_tuple=True)
        edges = coalesce(ends[:, between], edge_attr[between], count)
        if batch is not None:
            batch = batch.new_empty(count).index_put_((cluster,), batch)
        return ConnectOutput(*edges, batch)


class RaftGPPooling(torch.nn.Module):
    """Pools each community into one node. It has no parameters.

    Gradients reach :obj:`x` and :obj:`edge_weight`, but do not change the blocks.

    Args:
        reduce: How a block's rows are combined: :obj:`"mean"`, :obj:`"sum"`,
            :obj:`"max"` or :obj:`"min"`.
        **options: The options of :func:`raftgp_partition`, but those with a value for
            each node. :obj:`feature_attr="x"` lets the input rows count.

    Shapes:
        - **input:** node features :math:`(N, F)`, edge indices :math:`(2, E)`, and
          optionally edge weights :math:`(E)`, :obj:`batch` :math:`(N)`, and
          :obj:`cluster` :math:`(N)`, such as a transform's blocks, to use as they are
        - **output:** the same five for the :math:`K` blocks, but that :obj:`cluster`
          has shape :math:`(N)`, so that :obj:`x[cluster]` unpools
    """

    def __init__(self, reduce: str = "mean", **options: Any) -> None:
        super().__init__()
        check_choice("reduce", reduce, ("mean", "sum", "max", "min"))
        refused = "initial", "fixed", "node_weight_attr", "relation_weight"
        self.reduce, self.connect = reduce, ConnectBlocks()
        self.select = SelectBlocks(Options.parse(options, refused))

    @uncompiled
    def forward(
        self,
        x: Tensor,
        edge_index: Tensor,
        edge_weight: Tensor | None = None,
        batch: Tensor | None = None,
        cluster: Tensor | None = None,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor | None, Tensor]:
        data = Data(x.detach(), edge_index, edge_weight=edge_weight, batch=batch)
        select = self.select(data, cluster)
        cluster = select.cluster_index
        x = scatter(x, cluster, 0, select.num_clusters, self.reduce)
        weight = x.new_ones(edge_index.shape[1]) if edge_weight is None else edge_weight
        pooled = self.connect(select, edge_index, weight, batch)
        return x, pooled.edge_index, pooled.edge_attr, pooled.batch, cluster

    def __repr__(self) -> str:
        return f"{type(self).__name__}(reduce={self.reduce!r})"
