"""Blocks that each stand for several parts, and halving them toward single ones."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.labels import rank_within
from ..._base.ranges import to_ptr
from ...ops.graph import Graph

BUDGET = 2**22  # tries times the square of a set's nodes, at most: time against cut


class Division(NamedTuple):
    labels: Tensor  # int32; a block has the number of the first part that it stands for
    stands_for: Tensor  # [parts] int64: so many parts; 0 where there is no block
    limit: Tensor  # [parts] int64, on each block's weight
    blocks: int

    def to(self, device: torch.device) -> "Division":
        labels, count, limit = (v.to(device) for v in self[:3])
        return Division(labels, count, limit, self.blocks)


class Demand(NamedTuple):
    """For each final part."""

    mean: Tensor  # float64, of its graph's parts
    cap: Tensor  # int64

    def limit(self, count: Tensor) -> Tensor:
        """A block that is still to be halved leaves some of the slack for then."""
        slack = (self.cap - self.mean) / (1 + count.clamp(min=1).double().log2() / 2)
        return (
            ((self.mean + slack) * count - 1e-6)
            .ceil_()
            .long()
            .minimum(self.cap * count)
        )


def halve(
    graph: Graph,
    size: Tensor,
    division: Division,
    demand: Demand,
    least: int,
    tries: int,
    key: int,
) -> Division | None:
    """Halves the blocks of `least` nodes or more; None if no such block needs it."""
    labels, count, _, blocks = division
    length = labels.bincount(minlength=len(count))
    (chosen,) = ((count > 1) & (length >= least)).nonzero(as_tuple=True)
    if len(chosen) == 0:
        return None
    perm, weight = (
        labels.argsort(stable=True).int(),
        graph.ops.block_sum(size, labels, len(count)),
    )
    first = count // 2
    aim = (weight.double() * first / count.clamp(min=1)).round_().long()
    halves = torch.stack([first, count - first])
    limit = demand.limit(halves)
    limits = limit.maximum(torch.stack([aim, weight - aim])).unbind()
    sets = torch.stack([to_ptr(length)[:-1], length, aim, *limits], 1)[chosen]
    if graph.ptr is None and tries > 1:  # a batch has only small graphs
        tries = max(1, min(tries, BUDGET // int(sets[:, 1].max()) ** 2))
    sides, scores = graph.ops.halve(graph, size, perm, sets, tries, key)
    over, cut = scores.unbind(2)
    winner = cut.masked_fill(over > over.amin(1, keepdim=True), 2**62).argmin(1)
    own = labels.index_select(0, perm).long()
    side = sides.gather(
        0, torch.zeros_like(count).index_put_((chosen,), winner)[None, own]
    )[0]
    labels = torch.empty_like(labels).index_put_(
        (perm,), (own + side * first[own]).int()
    )
    places = torch.stack([chosen, chosen + first[chosen]])
    count, limit = (
        old.index_put((places,), new[:, chosen])
        for old, new in ((count, halves), (division.limit, limit))
    )
    return Division(labels, count, limit, blocks + len(chosen))


def fill_empty(graph: Graph, labels: Tensor, owner: Tensor) -> Tensor:
    """Gives each empty part a node of low degree. `owner` is each part's graph."""
    (empty,) = (labels.bincount(minlength=len(owner)) == 0).nonzero(as_tuple=True)
    if len(empty) == 0:
        return labels
    order = graph.degree.argsort(stable=True)
    order = order[graph.batch[order].argsort(stable=True)]
    last = rank_within(labels[order].flip(0), torch.ones_like(order)).flip(0) == 1
    spare = order[~last]  # every part keeps a node
    wanted = owner[empty].bincount(minlength=graph.num_graphs)[graph.batch[spare]]
    spare = spare[rank_within(graph.batch[spare], torch.ones_like(spare)) <= wanted]
    return labels.index_put((spare,), empty.int())


def repack(
    graph: Graph, size: Tensor, labels: Tensor, demand: Demand, owner: Tensor
) -> Tensor:
    """The last resort for uneven weights, in the graphs that have an overfull part.

    The heaviest nodes go first. One stays if it fits, and else takes the lightest part;
    if that fails, each takes the lightest.
    """
    full = graph.ops.block_sum(size, labels, len(owner)) > demand.cap
    nodes = torch.isin(graph.batch, owner[full]).nonzero().view(-1)
    nodes = nodes[size[nodes].argsort(descending=True, stable=True)]
    first, end = (
        torch.searchsorted(owner, graph.batch[nodes], right=v) for v in (False, True)
    )
    rows = torch.stack([size[nodes], labels[nodes], first, end], 1).tolist()
    for loyal in True, False:
        room, found = demand.cap.cpu().numpy().copy(), []
        for weight, part, low, high in rows:
            if not loyal or room[part] < weight:
                part = low + int(room[low:high].argmax())
            room[part] -= weight
            found.append(part)
        if room.min() >= 0:
            return labels.index_put((nodes,), labels.new_tensor(found))
    raise ValueError(
        "Expected 'imbalance' to leave room for the nodes' weights (got no packing "
        "that "
        "fits); raise it, or lower 'num_blocks'"
    )
