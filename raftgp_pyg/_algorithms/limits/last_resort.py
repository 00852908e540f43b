"""Cutting the nodes into runs, for limits so tight that merging cannot meet them."""

import numpy as np
import torch
from torch import Tensor

from ..._base.labels import label_segments
from ..._base.ranges import to_ptr
from ...ops.graph import Graph
from ...ops.interface import PIN, Goal
from .bounds import Bounds


def cut_into_runs(
    graph: Graph, labels: Tensor, blocks: int, bounds: Bounds
) -> tuple[Tensor, int]:
    """Lines close blocks up, and cuts between two of them wherever the limits allow."""
    coarse, load = (
        graph.contract(labels, blocks).whole(),
        bounds.loads(graph, labels, blocks) % PIN,
    )
    place = coarse.merge(torch.ones_like(load), Goal(wanted=1)).joins[:, 0]
    # Without a count to meet, a component below the floor stays as it is.
    aside = (coarse.rowptr.diff() == 0) & (load < bounds.floor) & (not bounds.wanted)
    key, perm = (place + blocks * aside)[labels].sort(stable=True)
    ends = to_ptr(key.unique_consecutive(return_counts=True)[1])
    lined = blocks - int(aside.sum())
    before = to_ptr(bounds.size[perm] % PIN).cpu().numpy()
    cuts = _cuts(before, before[ends[: lined + 1].cpu().numpy()], bounds)
    starts = torch.cat([ends.new_tensor(cuts), ends[lined:-1]]).unique()
    return label_segments(perm.int(), starts), len(starts) + 1


def _cuts(before: np.ndarray, borders: np.ndarray, bounds: Bounds) -> list[int]:
    """Places in the line, by the weight `before` each, and before each block."""
    total, floor, cap = int(borders[-1]), max(bounds.floor, 1), bounds.cap
    count = bounds.wanted or max(
        min(len(borders) - 1, total // floor), -(-total // cap)
    )
    if not count * floor <= total <= count * cap:
        raise ValueError(
            "Expected 'min_block_size' and 'max_block_size' to allow some count of "
            f"blocks (got {floor} and {cap}, for a size of {total} in all)"
        )
    cuts, done = [], 0
    for left in range(count - 1, 0, -1):
        low, high = (
            max(done + floor, total - left * cap),
            min(done + cap, total - left * floor),
        )
        aim = min(borders[min(int(borders.searchsorted(low)), len(borders) - 1)], high)
        cuts.append(int(before.searchsorted(aim, "right")) - 1)
        done = int(before[cuts[-1]])
    return cuts
