"""Repeating layers until an embedding has converged, for each graph of a batch."""

from collections.abc import Sequence
from itertools import count

import torch
import torch.nn.functional as F
from torch import Tensor

from ..._base.hashing import mix
from ..._base.ranges import row_sums, strata
from ..._base.rows import RangeSums, own, times_own
from ...ops.graph import Graph
from .spmm import Kernel

SAMPLE = 512  # nodes of a graph that its statistics come from; more are steadier
MAX_LAYERS = 48  # more smooth long, thin graphs further, slowly
# Roughness is 1 for noise, and 0 where neighbours have the same row. Layers end once it
# is below SMOOTH, or keeps more than FALL of its value over a round. Above NOISY it may
# stall while weak blocks are still rising out of the noise, which takes log(N) layers.
SMOOTH, FALL, NOISY = 0.015, 0.93, 0.3
DAMPING = 0.35  # of the strongest direction, per layer; more keeps more noise


class Sample:
    """Some nodes of each graph, which count by their degree, and a neighbour each."""

    def __init__(self, graph: Graph, x: Tensor) -> None:
        nodes, owner, ptr = strata(graph.bounds[:-1], graph.bounds.diff(), SAMPLE, 0)
        near = graph.ops.neighbours(
            graph, nodes.int(), mix(nodes - graph.bounds[owner])
        )
        self.ends, degree = torch.stack([nodes, near]), graph.degree[nodes]
        self.share = (degree / row_sums(ptr, degree).clamp(min=1)[owner]).to(x.dtype)
        self.sums = RangeSums(ptr, len(nodes), x.shape[1] + 1, short=True)

    def statistics(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each graph's mean row, covariance and roughness."""
        rows, near = x[self.ends].unbind()
        gap = (rows - near).square().sum(1, keepdim=True)
        factor = F.pad(rows.t(), (0, 0, 0, 1), value=1) * self.share
        sums = self.sums(factor, torch.cat([rows, gap], 1))
        mean = sums[:, -1:, :-1]
        covariance = sums[:, :-1, :-1] - mean.mT * mean
        spread = covariance.diagonal(0, 1, 2).sum(1)
        return mean[:, 0], covariance, sums[:, -1, -1] / spread / 2


def _damping(covariance: Tensor, eye: Tensor, layers: int) -> Tensor:
    """Matrices that shrink the strongest directions. Averaging would leave just one."""
    total, step = eye, None
    for _ in range(layers // 2):
        if step is not None:
            covariance = step.bmm(covariance).bmm(step)
        size = torch.linalg.vector_norm(covariance, dim=(1, 2), keepdim=True)
        half = eye.addcdiv(covariance, size.clamp(min=1e-6), value=-DAMPING)
        step = half.bmm(half)
        total = total.bmm(step)
    return total


def converge(graph: Graph, x: Tensor, layers: Sequence[Kernel]) -> Tensor:
    """Runs `layers` round after round. Each graph stops when its own rows settle."""
    if len(x) == 0:
        return x
    sample, running = Sample(graph, x), graph.totals > 0
    before = x.new_full(running.shape, torch.inf)
    eye = x.new_ones(graph.num_graphs, x.shape[1]).diag_embed()
    patience = 1.5 * graph.bounds.diff().log2()
    for depth in count(len(layers), len(layers)):
        out = x
        for layer in layers:
            out = layer(out)
        mean, covariance, rough = sample.statistics(out)
        damping = _damping(covariance, eye, len(layers))
        out = times_own(graph, out - own(graph, mean), damping)
        x = out if graph.ptr is None else out.where(own(graph, running)[:, None], x)
        waits = (rough > NOISY) & (patience > depth)
        running = running & (rough > SMOOTH) & ((rough < FALL * before) | waits)
        if depth >= MAX_LAYERS or not running.any():
            break
        before = rough
    return F.normalize(x)
