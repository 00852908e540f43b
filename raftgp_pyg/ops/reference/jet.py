"""Jet's rounds in plain torch: the specification of `Ops.jet` and `Ops.rebalance`."""

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..._base.labels import rank_within
from ..._base.ranges import row_sums
from ..common import AWAKE, FROZEN, INSIDE, RESTING, Parts, Round, rank_of
from ..interface import Ops


class TorchJet(Ops):
    """CUDA replaces the two methods that walk the edges."""

    def _offers(
        self,
        graph: Adjacency,
        parts: Parts,
        nodes: Tensor,
        room: Tensor | None,
        key: int,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each node's best other part or -1, its weight to that, and to its own."""
        entries, owner, _ = graph.entries_of(nodes)
        pair, slot = (owner << 32 | parts.labels[graph.col[entries]]).unique(
            return_inverse=True
        )
        weight = torch.zeros_like(pair).index_add_(0, slot, graph.weight_at(entries))
        owner, part, zeros = (
            pair >> 32,
            pair & 0xFFFFFFFF,
            nodes.new_zeros(len(nodes)).long(),
        )
        home = part == parts.labels[nodes][owner]
        fits = (
            ~home if room is None else ~home & (room[part] >= parts.size[nodes][owner])
        )
        rank = rank_of(weight, part, key) * fits
        wins = fits & (rank == zeros.scatter_reduce(0, owner, rank, "amax")[owner])
        to = (zeros - 1).index_put_((owner[wins],), part[wins]).int()
        return (
            to,
            zeros.index_add(0, owner, weight * wins),
            zeros.index_add(0, owner, weight * home),
        )

    def _rescore(
        self,
        graph: Adjacency,
        labels: Tensor,
        nodes: Tensor,
        target: Tensor,
        gain: Tensor | None,
    ) -> Tensor:
        """Each node's gain in its `target`, if those before it had gone to theirs."""
        entries, owner, ptr = graph.entries_of(nodes)
        i, j = nodes[owner], graph.col[entries]
        earlier = (
            j < i
            if gain is None
            else (j < i).where(gain[j] == gain[i], gain[j] > gain[i])
        )
        part = target[j].where(earlier, labels[j])
        sign = (part == target[i]).long() - (part == labels[i]).long()
        return row_sums(ptr, sign * graph.weight_at(entries))

    def _apply(
        self, graph: Adjacency, parts: Parts, nodes: Tensor, to: Tensor
    ) -> Round:
        labels, size, load, _, state = parts
        gains = self._rescore(
            graph, labels, nodes, labels.index_put((nodes,), to), None
        )
        near = graph.col[graph.entries_of(nodes)[0]]
        state[near] = state[near].clamp(min=AWAKE)
        load.index_add_(0, labels[nodes], -size[nodes]).index_add_(0, to, size[nodes])
        labels[nodes], state[nodes] = to, RESTING
        return Round(*torch.stack([parts.excess(), -gains.sum()]).tolist())

    def jet(
        self, graph: Adjacency, parts: Parts, temperature: float, key: int
    ) -> Round:
        nodes = (parts.state == AWAKE).nonzero().view(-1).int()
        to, outside, inside = self._offers(graph, parts, nodes, None, key)
        parts.state.masked_fill_(parts.state == RESTING, AWAKE)[nodes[to < 0]] = INSIDE
        (made,) = (
            (to >= 0) & (inside - outside <= temperature * inside.double())
        ).nonzero(as_tuple=True)
        nodes, to = nodes[made], to[made]
        gain = torch.zeros_like(parts.size).index_put_(
            (nodes,), (outside - inside)[made]
        )
        holds = (
            self._rescore(
                graph, parts.labels, nodes, parts.labels.index_put((nodes,), to), gain
            )
            >= 0
        )
        return self._apply(graph, parts, nodes[holds], to[holds])

    def rebalance(
        self, graph: Adjacency, parts: Parts, anywhere: bool, key: int
    ) -> Round:
        labels, size, load, limit, state = parts
        room = limit - load
        asked = (room < 0)[labels] & (size > 0) & ((state != INSIDE) | anywhere)
        asked &= state != FROZEN
        nodes = asked.nonzero().view(-1).int()
        to, outside, inside = self._offers(graph, parts, nodes, room, key)
        order = ((inside - outside).double() / size[nodes]).float().argsort(stable=True)
        own, amount = labels[nodes[order]], size[nodes[order]]
        order = order[rank_within(own, amount) - amount < -room[own]]
        nodes, to, amount = nodes[order], to[order], size[nodes[order]]
        far = torch.searchsorted(
            room.clamp(min=0).cumsum(0), (amount * (to < 0)).cumsum(0)
        )
        to = to.where(to >= 0, far.clamp_(max=len(room) - 1).int())
        fits = rank_within(to, amount) <= room[to]
        return self._apply(graph, parts, nodes[fits], to[fits])
