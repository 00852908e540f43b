"""Cluster-GCN's partitioned data, without METIS."""

import copy
import hashlib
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
from ._base.options import Options
from ._input.edges import Edges
from ._input.forms import read_named
from ._input.nodes import read_nodes
from ._run.entry import labels_of

__all__ = ["RaftGPClusterData"]

CACHE_FORMAT = 1
IMBALANCE = 0.03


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
        num_parts: Makes this many parts, none over 3% above the mean size unless
            :obj:`imbalance` says otherwise.
        recursive: Taken for :class:`ClusterData`'s sake. It changes nothing.
        save_dir: Keeps the parts here, under a hash of the graph and the options.
        filename: Names that file instead. Parts of another graph in it are replaced.
        log: Says on standard error when parts are being computed.
        keep_inter_cluster_edges: As for :class:`ClusterData`.
        sparse_format: As for :class:`ClusterData`.
        max_block_size: In place of :obj:`num_parts`, makes each community a part, and
            splits the larger ones.
        **options: The other options of :func:`raftgp_partition`.
    """

    def __init__(
        self,
        data: Data,
        num_parts: int | None = None,
        recursive: bool = False,
        save_dir: str | os.PathLike[str] | None = None,
        filename: str | None = None,
        log: bool = True,
        keep_inter_cluster_edges: bool = False,
        sparse_format: Literal["csr", "csc"] = "csr",
        *,
        max_block_size: int | None = None,
        **options: Any,
    ) -> None:
        if (num_parts is None) == (max_block_size is None):
            raise ValueError(
                "Expected exactly one of 'num_parts' and 'max_block_size' "
                f"(got {num_parts} and {max_block_size})"
            )
        check_choice("sparse_format", sparse_format, ("csr", "csc"))
        if "num_blocks" in options:
            raise TypeError("Expected 'num_parts' for the count (got 'num_blocks')")
        if num_parts is not None:
            options = {"imbalance": IMBALANCE} | options
            options["num_blocks"] = check_int("num_parts", num_parts, 1)
        settings = Options.parse(
            options | {"max_block_size": max_block_size}, ["fixed", "relation_weight"]
        )
        edges = read_named(data, settings.weight_attr, signed=settings.is_potts)[0]
        edges = edges.double()  # as the key has them
        if getattr(data, "edge_index", None) is None:
            raise ValueError(
                "Expected 'data' to be a Data with 'edge_index' (got none)"
            )
        if num_parts is not None:
            num_parts = check_int("num_parts", num_parts, 1, edges.num_nodes)

        # Their content counts for the cache, not their names.
        initial, x, weight, _ = read_nodes(data, settings, edges.num_nodes)
        settings = replace(
            settings, initial=initial, feature_attr=x, node_weight_attr=weight
        )

        key = "" if save_dir is None else _cache_name(edges, settings)
        path = None if save_dir is None else Path(save_dir, filename or key)
        parts = _load(path, key, edges.num_nodes)
        if parts is None:
            if log:
                print("Computing RaftGP partitioning...", file=sys.stderr)
            parts = labels_of(edges, settings).cpu()
            _save(path, key, parts)
        self.recursive = recursive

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


def _cache_name(edges: Edges, options: Options) -> str:
    arrays = [v for v in edges[:3] if isinstance(v, Tensor)]
    settings = options.deciding() | {"num_blocks": None}
    if options.imbalance == IMBALANCE:  # at its default, an option is in no key
        del settings["imbalance"]
    what = CACHE_FORMAT, edges.num_nodes, options.num_blocks, settings
    digest = hashlib.sha256(repr((what, [(v.dtype, len(v)) for v in arrays])).encode())
    for array in arrays:
        digest.update(array.cpu().contiguous().numpy().data)
    return f"raftgp_{digest.hexdigest()[:32]}.npz"


def _save(path: Path | None, key: str, parts: Tensor) -> None:
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            np.savez(file, parts=parts.numpy(), key=key)


def _load(path: Path | None, key: str, num_nodes: int) -> Tensor | None:
    """The cached parts. An archive has a checksum, so damage shows."""
    if path is None or not path.exists():
        return None
    try:
        with np.load(path) as archive:
            parts = torch.from_numpy(archive["parts"])
            if archive.get("key", path.name) != key:
                return None
    except (BadZipFile, EOFError, KeyError, ValueError):
        return None
    return parts if parts.shape == (num_nodes,) else None
