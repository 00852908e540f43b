"""A stand-in for `scanpy.tl.leiden`. It imports neither scanpy nor anndata."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._base.options import Options
from ._run.entry import partition

__all__ = ["raftgp"]


def raftgp(
    adata: Any,
    resolution: float | str = 1.0,
    *,
    restrict_to: tuple[str, Sequence[str]] | None = None,
    random_state: int | None = 0,
    key_added: str = "raftgp",
    adjacency: Any = None,
    use_weights: bool = True,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    copy: bool = False,
    **options: Any,
) -> Any:
    """Clusters the cells of an :class:`AnnData` by their neighbourhood graph.

    The labels go to :obj:`obs[key_added]` as categorical strings, and the parameters
    and the modularity to :obj:`uns[key_added]`.

    Args:
        adata: After :func:`scanpy.pp.neighbors`, unless there is an :obj:`adjacency`.
        resolution: Above 1 gives more clusters.
        restrict_to: A column of :obj:`obs`, and the categories in it to cluster anew.
            Their cells get labels like :obj:`"3,0"`, and the default key ends in
            :obj:`"_R"`.
        random_state: The seed. :obj:`None` draws one.
        key_added: Where to store the labels.
        adjacency: A sparse matrix to use in place of the stored graph.
        use_weights: Whether its values count.
        neighbors_key: The entry of :obj:`uns` that names the graph.
        obsp: The entry of :obj:`obsp` that is the graph.
        copy: Returns a changed copy, and leaves :obj:`adata` as it is.
        **options: Further options of :func:`raftgp_pyg.raftgp_partition`.
    """
    import pandas as pd  # anndata needs it

    seed = (
        int(np.random.default_rng().integers(2**31))
        if random_state is None
        else random_state
    )
    given = {
        "resolution": resolution,
        "seed": seed,
        "weight_attr": "edge_weight" if use_weights else None,
    }
    if twice := sorted(given.keys() & options.keys()):
        raise TypeError(
            f"Expected 'random_state' and 'use_weights' instead (got {twice})"
        )
    settings = Options.parse(options | given)
    adjacency = _graph(adata, obsp, neighbors_key) if adjacency is None else adjacency
    if adjacency.shape != (adata.n_obs,) * 2:
        raise ValueError(
            f"Expected a graph of the {adata.n_obs} cells (got shape {adjacency.shape})"
        )
    if restrict_to is None:
        result = partition(adjacency, settings)
        ids, codes = np.unique(result.labels.cpu().numpy(), return_inverse=True)
        labels = pd.Categorical.from_codes(codes, ids.astype(str))
    else:
        chosen = _chosen(adata, *restrict_to)
        result = partition(adjacency[chosen][:, chosen], settings)
        names = adata.obs[restrict_to[0]].astype(str).to_numpy(dtype=object, copy=True)
        names[chosen] = [
            f"{'-'.join(restrict_to[1])},{v}" for v in result.labels.tolist()
        ]
        labels = pd.Categorical(names, sorted(set(names), key=_natural))
        key_added += "_R" * (key_added == "raftgp")
    adata = adata.copy() if copy else adata
    adata.obs[key_added] = labels
    plain = {k: v for k, v in options.items() if isinstance(v, str | int | float)}
    params = {"resolution": resolution, "random_state": seed, **plain}
    adata.uns[key_added] = {"params": params, "modularity": result.modularity}
    return adata if copy else None


def _graph(adata: Any, obsp: str | None, neighbors_key: str | None) -> Any:
    if obsp is not None and neighbors_key is not None:
        raise ValueError("Expected one of 'obsp' and 'neighbors_key' (got both)")
    if neighbors_key is not None and neighbors_key not in adata.uns:
        raise KeyError(
            f"Expected 'neighbors_key' to be in 'uns' (got {neighbors_key!r})"
        )
    entry = adata.uns.get(neighbors_key or "neighbors", {})
    key = obsp or entry.get("connectivities_key", "connectivities")
    if key not in adata.obsp:
        raise ValueError(
            f"Expected a graph in obsp[{key!r}]; run scanpy.pp.neighbors first"
        )
    return adata.obsp[key]


def _chosen(adata: Any, key: str, categories: Sequence[str]) -> np.ndarray:
    known = list(adata.obs[key].astype("category").cat.categories)
    if (
        isinstance(categories, str)
        or not len(categories)
        or any(not isinstance(v, str) or v not in known for v in categories)
    ):
        raise ValueError(
            f"Expected 'restrict_to' to list strings among {known} (got {categories!r})"
        )
    return np.flatnonzero(adata.obs[key].isin(categories))


def _natural(name: str) -> list[Any]:
    return [int(v) if k % 2 else v for k, v in enumerate(re.split(r"(\d+)", name))]
