"""Node moves in plain torch: the specification of `Ops.sweep`."""

import torch
from torch import Tensor

from ..._base.adjacency import Adjacency
from ..common import Moves, rank_of


def _score(
    moves: Moves, weight: Tensor, degree: Tensor, volume: Tensor, label: Tensor
) -> Tensor:
    own, other = degree.double(), volume.double()
    if moves.rates is not None:
        a, b, c, e = moves.rates[label].unbind(1)
        return weight * a - own * (other * b + c) + e
    local = torch.full_like(own, moves.margin) / (own + other).clamp(min=1)
    return weight - own * other * (moves.penalty + local)


def _choose(
    graph: Adjacency, moves: Moves, nodes: Tensor, key: int
) -> tuple[Tensor, Tensor]:
    """The label that each of `nodes` is best off in, and which of them are unsure."""
    entries, owner, ptr = graph.entries_of(nodes)
    if moves.within is not None:
        allowed = moves.within[graph.col[entries]] == moves.within[nodes[owner]]
        entries, owner = entries[allowed], owner[allowed]
    pair = owner << 32 | moves.labels[graph.col[entries]]
    pair, slot = pair.unique(return_inverse=True)
    weight = torch.zeros_like(pair).index_add_(0, slot, graph.weight_at(entries))
    owner, label = pair >> 32, pair & 0xFFFFFFFF

    own, degree = moves.labels[nodes].long(), graph.degree[nodes]
    at_home = label == own[owner]
    inside = torch.zeros_like(own).index_add_(0, owner, weight * at_home)
    stay = _score(moves, inside, degree, moves.volume[own] - degree, own)
    score = _score(moves, weight, degree[owner], moves.volume[label], label)
    gain = (score - stay[owner]).float().masked_fill_(at_home, 0)
    best = gain.new_zeros(len(own)).scatter_reduce_(0, owner, gain, "amax")
    rank = rank_of(gain, label, key)
    wins = (
        rank == torch.zeros_like(own).scatter_reduce_(0, owner, rank, "amax")[owner]
    ) & (gain > 0)
    choice = own.index_put((owner[wins],), label[wins])
    if moves.rates is not None:
        return choice.int(), ptr.diff() > 0
    leave = (-stay.float() > best) & (ptr.diff() > 0)
    choice = nodes.where(moves.volume[nodes] == 0, own).where(leave, choice)
    pull = graph.weight_at(entries).clamp(min=0) * ~at_home[slot]
    outside = torch.zeros_like(own).index_add_(0, owner[slot], pull)
    return choice.int(), (stay < outside) & (ptr.diff() > 0)


def sub_round(graph: Adjacency, moves: Moves, nodes: Tensor, key: int) -> int:
    labels, volume = moves.labels, moves.volume
    if moves.within is not None:
        nodes = nodes[volume[labels[nodes]] == graph.degree[nodes]]
    if nodes.numel() == 0:
        return 0
    choice, unsure = _choose(graph, moves, nodes, key)
    if moves.unsure is not None:
        moves.unsure[nodes[unsure]] = True
    moved = choice != labels[nodes]
    nodes, choice = nodes[moved], choice[moved]
    if moves.nudged is not None and moves.unsure is not None:
        entries, owner, _ = graph.entries_of(nodes)
        near = graph.col[entries]
        repels = graph.weight_at(entries) < 0
        moves.nudged[near[(labels[near] != choice[owner]) | repels]] = True
        moves.nudged[nodes] = True
        moves.unsure[near[(labels[near] == labels[nodes][owner]) | repels]] = True
    volume.index_add_(0, labels[nodes], -graph.degree[nodes])
    volume.index_add_(0, choice, graph.degree[nodes])
    labels[nodes] = choice
    return nodes.shape[0]
