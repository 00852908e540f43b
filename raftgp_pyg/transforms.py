"""PyG transforms that add RaftGP's blocks or embedding to a graph."""

import warnings
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.transforms import BaseTransform

from ._base.options import Options
from ._run.entry import embedding_of, labels_of, partition

__all__ = ["AddRaftGPEmbedding", "RaftGPTransform"]


class RaftGPTransform(BaseTransform):
    """Adds each node's block, as :func:`raftgp_partition` finds it.

    Args:
        attr_name: The attribute that gets the blocks.
        embedding_attr: If given, the attribute that gets the embedding.
        **options: The options of :func:`raftgp_partition`.
    """

    def __init__(
        self,
        attr_name: str = "block",
        embedding_attr: str | None = None,
        **options: Any,
    ) -> None:
        self.attr_name = _check_name("attr_name", attr_name)
        self.embedding_attr = embedding_attr
        if (
            embedding_attr is not None
            and _check_name("embedding_attr", embedding_attr) == attr_name
        ):
            raise ValueError(
                "Expected 'embedding_attr' to differ from 'attr_name' (got "
                f"{attr_name!r})"
            )
        self._options = Options.parse(options)
        _check_named(self._options)

    def forward(self, data: Data) -> Data:
        if self.embedding_attr is None:
            labels = labels_of(_check_data(data), self._options)
        else:
            result = partition(_check_data(data), self._options, lenient=True)
            labels = result.labels
            _store(data, self.embedding_attr, _same_width(self, result.embedding))
        _store(data, self.attr_name, labels, numbered=True)
        return data

    def __repr__(self) -> str:
        return _describe(
            self, attr_name=self.attr_name, embedding_attr=self.embedding_attr
        )


class AddRaftGPEmbedding(BaseTransform):
    """Adds RaftGP's embedding as a positional encoding, for tasks within one graph.

    Rows depend on the nodes' order and cannot be compared between graphs, so they harm
    a model that classifies whole graphs.

    Args:
        attr_name: The attribute that gets the embedding. :obj:`None` appends it
            to :obj:`x`.
        **options: The options of :func:`raftgp_partition` that shape the embedding.
    """

    def __init__(self, attr_name: str | None = "raftgp_pe", **options: Any) -> None:
        self.attr_name = (
            None if attr_name is None else _check_name("attr_name", attr_name)
        )
        self._options = Options.parse(
            options,
            (
                "resolution",
                "num_blocks",
                "max_block_size",
                "effort",
                "min_block_size",
                "fixed",
                "objective",
                "initial",
                "imbalance",
                "node_weight_attr",
            ),
        )
        _check_named(self._options)

    def forward(self, data: Data) -> Data:
        embedding = _same_width(self, embedding_of(_check_data(data), self._options))
        if self.attr_name is None and isinstance(data, HeteroData):
            raise ValueError("Expected an 'attr_name' with a HeteroData (got None)")
        if self.attr_name is None and data.x is not None:
            x = data.x[:, None] if data.x.dim() == 1 else data.x
            dtype = x.dtype if x.is_floating_point() else embedding.dtype
            embedding = torch.cat([x.to(dtype), embedding.to(x.device, dtype)], dim=1)
        _store(data, self.attr_name or "x", embedding)
        return data

    def __repr__(self) -> str:
        return _describe(self, attr_name=self.attr_name)


def _same_width(transform: Any, embedding: Tensor) -> Tensor:
    """The paper's widths follow a graph's size, but a data set's rows must collate."""
    width = vars(transform).setdefault("_width", embedding.shape[1])
    if width == embedding.shape[1]:
        return embedding
    warnings.warn(
        f"The paper's embedding of this graph has {embedding.shape[1]} columns, and is "
        f"cut or padded to the {width} of the first graph; set 'dims' to fix the "
        "widths",
        stacklevel=2,
    )
    return F.pad(embedding, (0, width - embedding.shape[1]))


def _check_name(argument: str, name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise TypeError(f"Expected '{argument}' to be a name (got {name!r})")
    if "index" in name or "batch" in name or name == "face":
        raise ValueError(
            f"Expected '{argument}' to be a name that PyG does not offset in batches, "
            f"so without 'index' or 'batch' (got {name!r})"
        )
    return name


def _check_named(options: Options) -> None:
    for name in "initial", "fixed", "feature_attr", "node_weight_attr":
        if not isinstance(getattr(options, name), str | None):
            raise TypeError(f"Expected a transform's '{name}' to name an attribute")


def _check_data(data: Any) -> Any:
    if not hasattr(data, "stores"):
        raise TypeError(f"Expected 'data' to be a Data (got '{type(data).__name__}')")
    return data


def _store(data: Data, name: str, value: Tensor, numbered: bool = False) -> None:
    """Sets a node attribute, in such a way that `Batch.to_data_list` keeps it."""
    if isinstance(data, HeteroData):
        return _store_by_type(data, name, value, numbered)
    data[name] = value
    if (
        not isinstance(data, Batch)
        or not hasattr(data, "_slice_dict")
        or "ptr" not in data
    ):
        return
    offset = torch.zeros_like(data.ptr[1:])
    if numbered:
        offset.scatter_reduce_(0, data.batch, value, "amin", include_self=False)
    # New dicts: the old ones are shared with the batch that the caller passed.
    data._slice_dict = {**data._slice_dict, name: data.ptr.cpu()}
    data._inc_dict = {**data._inc_dict, name: offset.cpu()}


def _store_by_type(data: HeteroData, name: str, value: Tensor, numbered: bool) -> None:
    stores = data.node_stores
    for store, part in zip(stores, value.split([v.num_nodes for v in stores])):
        store[name] = part
    if not isinstance(data, Batch) or not hasattr(data, "_slice_dict"):
        return
    offset = value.new_zeros(data.num_graphs, dtype=torch.long)
    if numbered:
        batch = torch.cat([store.batch for store in stores])
        offset.scatter_reduce_(0, batch, value, "amin", include_self=False)
    data._slice_dict, data._inc_dict = dict(data._slice_dict), dict(data._inc_dict)
    for kind, store in data.node_items():
        data._slice_dict[kind] = {
            **data._slice_dict.get(kind, {}),
            name: store.ptr.cpu(),
        }
        data._inc_dict[kind] = {**data._inc_dict.get(kind, {}), name: offset.cpu()}


def _describe(transform: Any, **names: str | None) -> str:
    """PyG compares this text to tell whether a dataset's cache is stale."""
    settings = names | transform._options.deciding()
    listed = ", ".join(f"{key}={value!r}" for key, value in settings.items())
    return f"{type(transform).__name__}({listed})"
