"""Cluster-GCN's partitioned data, without METIS."""

import copy
import hashlib
import math
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal
from zipfile import BadZipFile

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.loader import ClusterData

from ._base.atomic import atomic_write
from ._base.checks import check_choice, check_int
from ._base.clock import Clock
from ._base.options import Options
from ._input.edges import Edges, build_graph
from ._input.forms import read_edges
from ._input.nodes import Nodes, read_nodes
from ._run.memory import guarded
from ._run.order import find_blocks
from ._steps.pack import equal_parts

__all__ = ["RaftGPClusterData"]

CACHE_FORMAT = 1


class _Names(list[Any]):
    """A list that `ClusterLoader` can slice and join, as it does tensors."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _Names(found) if isinstance(index, slice) else found

    @classmethod
    def __torch_function__(
        cls, function: Any, types: Any, args: Any, kwargs: Any = None
    ) -> Any:
        if function is not torch.cat:
            return NotImplemented
        return [name for part in args[0] for name in part]


class RaftGPClusterData(ClusterData):
    """PyG's :class:`ClusterData` with RaftGP's parts, for :class:`ClusterLoader`.

    Weights count, and a directed graph is partitioned as an undirected one; the
    parts keep the edges as they were given.

    Args:
        data: A graph with :obj:`edge_index`.
        num_parts: Makes this many parts, within 3% of equal size.
        max_block_size: Makes each community a part, splitting the larger ones.
        save_dir: Keeps the parts here, under a hash of the graph and the options.
        log: Says on standard error when parts are being computed.
        keep_inter_cluster_edges: As for :class:`ClusterData`.
        sparse_format: As for :class:`ClusterData`.
        **options: The other options of :func:`raftgp_partition`.
    """

    def __init__(
        self,
        data: Data,
        num_parts: int | None = None,
        *,
        max_block_size: int | None = None,
        save_dir: str | os.PathLike[str] | None = None,
        log: bool = True,
        keep_inter_cluster_edges: bool = False,
        sparse_format: Literal["csr", "csc"] = "csr",
        **options: Any,
    ) -> None:
        if (num_parts is None) == (max_block_size is None):
            raise ValueError(
                "Expected exactly one of 'num_parts' and 'max_block_size' "
                f"(got {num_parts} and {max_block_size})"
            )
        check_choice("sparse_format", sparse_format, ("csr", "csc"))
        settings = Options.parse(
            options | {"max_block_size": max_block_size}, ["num_blocks"]
        )
        edges = read_edges(data, settings.weight_attr)
        if getattr(data, "edge_index", None) is None:
            raise ValueError(
                "Expected 'data' to be a Data with 'edge_index' (got none)"
            )
        if num_parts is not None:
            num_parts = check_int("num_parts", num_parts, 1, edges.num_nodes)

        # Their content counts for the cache, not their names.
        initial, features = read_nodes(data, settings, edges.num_nodes)
        settings = replace(settings, initial=initial, feature_attr=features)

        path = (
            None
            if save_dir is None
            else Path(save_dir, _cache_name(edges, num_parts, settings))
        )
        parts = _load(path, edges.num_nodes)
        if parts is None:
            if log:
                print("Computing RaftGP partitioning...", file=sys.stderr)
            parts = _find_parts(edges, num_parts, settings).cpu()
            _save(path, parts)

        data = copy.copy(data)
        data.num_nodes = edges.num_nodes  # or a part could not tell its size
        self.num_parts = len(parts.unique())
        self.keep_inter_cluster_edges = keep_inter_cluster_edges
        self.sparse_format = sparse_format
        self.partition = self._partition(
            data.edge_index.long(), parts.to(edges.row.device)
        )
        self.data = self._permute_data(data, self.partition)
        for key, value in self.data.items():
            if isinstance(value, list):
                self.data[key] = _Names(value)


def _find_parts(edges: Edges, num_parts: int | None, options: Options) -> Tensor:
    device, clock = options.device_for(edges.row.device), Clock()
    if num_parts is not None:  # blocks that each fit into a part
        options = replace(
            options, max_block_size=math.ceil(edges.num_nodes / num_parts)
        )
    with guarded(edges, options, device):
        graph = build_graph(edges, device, options.backend)
        nodes = Nodes(options.initial, options.feature_attr)
        labels, blocks = find_blocks(graph, options, clock, nodes)[:2]
        if num_parts is not None:
            labels = equal_parts(graph, labels, blocks, num_parts, options.seed)
        return labels.long()


def _cache_name(edges: Edges, num_parts: int | None, options: Options) -> str:
    arrays = [v for v in edges[:3] if isinstance(v, Tensor)]
    what = CACHE_FORMAT, edges.num_nodes, num_parts, options.deciding()
    digest = hashlib.sha256(repr((what, [(v.dtype, len(v)) for v in arrays])).encode())
    for array in arrays:
        digest.update(array.cpu().contiguous().numpy().data)
    return f"raftgp_{digest.hexdigest()[:32]}.npz"


def _save(path: Path | None, parts: Tensor) -> None:
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            np.savez(file, parts=parts.numpy())


def _load(path: Path | None, num_nodes: int) -> Tensor | None:
    """The cached parts. An archive has a checksum, so damage shows."""
    if path is None or not path.exists():
        return None
    try:
        with np.load(path) as archive:
            parts = torch.from_numpy(archive["parts"])
    except (BadZipFile, EOFError, KeyError, ValueError):
        return None
    return parts if parts.shape == (num_nodes,) else None
