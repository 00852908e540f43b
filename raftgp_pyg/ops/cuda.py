"""The primitives on the CUDA kernels. Only unsorted input is still sorted by torch."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from .._base.adjacency import Adjacency
from .._base.hashing import normal_quantiles
from .common import (
    NARROW,
    ROUNDS,
    Csr,
    Cuts,
    Fit,
    Goal,
    Halves,
    Layer,
    Means,
    Merges,
    Moves,
    Parts,
    Rounded,
    Solved,
    Splits,
    Stop,
    Task,
    work_of,
)
from .cuda_means import TwoMeans, dissect, lloyd
from .interface import Ops
from .launch import THREADS, TICKET_WORDS, Argument, Launcher, by_type, ceil_div
from .reference import TorchOps
from .structs import halving_of, merging_of, moments_of, problem_of

WARP_ROW = 96  # a longer row gets a block
PIECE = 768  # a longer one is a hub, which blocks share in such pieces
MIN_CHOOSERS = 256  # blocks in a sub-round: two for each multiprocessor of a large card
SWEEP_WORDS, PIECE_WORDS = TICKET_WORDS + 2 + ROUNDS, 4 + 6 * THREADS
MAX_HELPERS = 128  # blocks for the hubs of a sub-round
MAX_STRIDING = 4096  # blocks for a pass over the entries


def _by_width(values: Tensor) -> tuple[Tensor | None, Tensor | None]:
    return (values, None) if values.dtype == torch.float32 else (None, values)


def _csr(graph: Adjacency) -> tuple[Argument, ...]:
    return graph.rowptr, graph.col, graph.first, graph.num_rows


def rows_per_block(graph: Adjacency) -> int:
    """About eight entries a thread: enough to fill warps, and blocks to fill a card."""
    return max(8, min(THREADS, 8 * THREADS * graph.num_rows // (graph.num_entries + 1)))


def _room(graph: Adjacency, entries: int) -> int:
    """Words for a team on each graph; see `Room` in csrc/common/small_graph.h."""
    return 32 * graph.num_nodes + 5 * entries + 64 * graph.num_graphs


class CudaOps(TorchOps):
    name = "cuda"
    blocking = False

    def __init__(self, launcher: Launcher, host: Ops | None = None) -> None:
        self.run, self.host = launcher, host

    def _over_entries(self, name: str, count: int, *arguments: Argument) -> None:
        self.run(name, min(ceil_div(count, 8 * THREADS), MAX_STRIDING), *arguments)

    def _pieces(self, graph: Adjacency) -> int:
        """How many pieces the hubs have."""
        if "pieces" not in graph.cache and graph.num_nodes > PIECE:
            total, rows = graph.rowptr.new_zeros(1), graph.num_rows
            self.run.each("count_pieces", rows, graph.rowptr, rows, total)
            graph.cache["pieces"] = int(total)
        return graph.cache.get("pieces", 0)

    def _sum_rows(
        self,
        name: str,
        graph: Adjacency,
        x: Tensor,
        value: Tensor | None,
        nodes: Tensor | None,
        *rest: Argument,
    ) -> None:
        count, sums = graph.num_rows if nodes is None else nodes.shape[0], None
        if nodes is None and self._pieces(graph):
            blocks, width = graph.num_entries // PIECE, x.shape[1]
            sums = x.new_empty(blocks, width, dtype=torch.float32)
            self.run(
                "sum_pieces", blocks, *_csr(graph), value, *by_type(x), width, sums
            )
        share = rows_per_block(graph)
        rows = *_csr(graph), nodes, count, share, sums, value
        self.run(name, ceil_div(count, share), *rows, *rest)

    def coalesce(
        self,
        row: Tensor,
        col: Tensor,
        weight: Tensor | None,
        n: int,
        own: range | None = None,
    ) -> Csr:
        ends = row.contiguous(), col.contiguous()
        bits = None if weight is None else weight.double().view(torch.int64)
        for pair in (ends, ends[::-1]) if own is None else ():
            if (found := self._take_sorted(*pair, bits, n)) is not None:
                return *found, weight
        return super().coalesce(row, col, weight, n, own)

    def _take_sorted(
        self, row: Tensor, col: Tensor, bits: Tensor | None, n: int
    ) -> tuple[Tensor, Tensor] | None:
        size, wide = row.shape[0], row.dtype == torch.int64
        ids = (row, col, None, None) if wide else (None, None, row, col)
        out = (
            row.new_empty(n + 1, dtype=torch.int64),
            row.new_empty(size, dtype=torch.int32),
        )
        faults = out[0].new_zeros(2)
        self.run.each(
            "take_sorted", max(size, n + 1), *ids, bits, size, n, *out, faults
        )
        return None if any(faults.tolist()) else out

    def fixed_point(
        self, rowptr: Tensor, exact: Tensor, largest: float, room: int
    ) -> Rounded:
        rows, size = rowptr.shape[0] - 1, exact.shape[0]
        out = Rounded(
            rowptr.new_empty(size), rowptr.new_zeros(rows), rowptr.new_zeros(1)
        )
        floats = _by_width(exact)
        self._over_entries(
            "fixed_point", size, rowptr, rows, *floats, largest, room, *out
        )
        return out

    def exact_sums(
        self, graph: Adjacency, exact: Tensor, largest: float, room: int, labels: Tensor
    ) -> Tensor:
        out = graph.degree.new_zeros(2, graph.num_nodes)
        args = (
            graph.rowptr,
            graph.col,
            graph.num_nodes,
            *_by_width(exact),
            largest,
            room,
        )
        self._over_entries("exact_sums", graph.num_entries, *args, labels, out)
        return out

    def random_rows(
        self, scale: Tensor, columns: range, key: int, as_int8: bool = False
    ) -> Tensor:
        n, width = scale.shape[0], len(columns)
        out = scale.new_empty(n, width, dtype=torch.int8 if as_int8 else torch.float32)
        args = normal_quantiles(scale.device), scale, n, columns.start, width, key
        self.run.each("random_rows", n * width, *args, *by_type(out))
        return out

    def propagate(
        self,
        graph: Adjacency,
        x: Tensor,
        value: Tensor | None,
        scale: Tensor,
        loop: bool,
        nodes: Tensor | None = None,
    ) -> Tensor:
        width = x.shape[1]
        out = x.new_empty(graph.num_rows if nodes is None else nodes.shape[0], width)
        self._sum_rows("propagate", graph, x, value, nodes, x, width, scale, loop, out)
        return out

    def layer(
        self,
        graph: Adjacency,
        x: Tensor,
        layer: Layer,
        shift: Tensor,
        nodes: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        value, scale, loop, weight, before, momentum = layer
        if weight.shape != (NARROW, NARROW):
            return super().layer(graph, x, layer, shift, nodes)
        x = x.clone() if x.data_ptr() % 16 else x  # it is read 16 bytes at a time
        count = graph.num_rows if nodes is None else nodes.shape[0]
        out, length = x.new_empty(count, NARROW), scale.new_empty(count)
        earlier = (None, None) if before is None else by_type(before)
        rest = weight, shift, *earlier, float(momentum)
        args = *by_type(x), scale, loop, *rest, *by_type(out), length
        self._sum_rows("layer", graph, x, value, nodes, *args)
        return out, length

    def bisect(
        self, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, fit: Fit, key: int
    ) -> Splits:
        means = TwoMeans(self.run, x, perm, start.shape[0], [fit])
        means.bisect(start, size, start.shape[0], fit, key)
        return means.splits()

    def dissect(
        self,
        x: Tensor,
        perm: Tensor,
        runs: tuple[Tensor, Tensor],
        fits: Sequence[Fit],
        stop: Stop,
        key: int,
    ) -> Cuts:
        return dissect(self.run, x, perm, runs, fits, stop, key)

    def lloyd(self, x: Tensor, means: Means, steps: int) -> Tensor:
        count = means.centres.shape[0]
        sizes = count * x.shape[1] if steps else 0  # they follow the sums
        return lloyd(self.run, x, means, steps)[sizes : sizes + count]

    def centres(self, x: Tensor, labels: Tensor, count: int) -> Tensor:
        means = Means(labels, x.new_empty(count, x.shape[1]))
        lloyd(self.run, x, means, 1, assigns=False)
        return means.centres

    def moments(self, x: Tensor, ptr: Tensor) -> Tensor:
        *_, pieces, out = fields = moments_of(x, ptr)
        self.run("piece_moments", pieces.shape[0], *fields)
        self.run.each("add_moments", out.numel(), *fields)
        return out

    def along(self, x: Tensor, owner: Tensor, axes: Tensor) -> Tensor:
        out = x.new_empty(x.shape[0], count := axes.shape[2])
        self.run.each("along", out.numel(), x, *x.shape, owner, axes, count, out)
        return out

    def above(self, x: Tensor, planes: Tensor, which: Tensor) -> Tensor:
        out, (n, width) = torch.empty_like(which, dtype=torch.bool), x.shape
        self.run.each("above", n, *by_type(x), width, n, planes, which, out)
        return out

    def inner_weight(
        self, graph: Adjacency, labels: Tensor, blocks: int | None
    ) -> Tensor:
        out = graph.degree.new_zeros(graph.num_nodes if blocks is None else blocks)
        args = *_csr(graph), graph.weight, labels, blocks is None, out
        self._over_entries("inner_weight", graph.num_entries, *args)
        return out

    def relabel(self, labels: Tensor, bound: int) -> tuple[Tensor, int]:
        number, n = labels.new_zeros(bound + 1), labels.shape[0]
        self.run.each("mark_labels", n, labels, n, number)
        return number.cumsum_(0).index_select(0, labels), int(number[-1])

    def lift(self, labels: Tensor, blocks: int, parts: Tensor, size: int) -> Tensor:
        highest, block_of, n = (
            labels.new_zeros(blocks),
            labels.new_empty(size),
            labels.shape[0],
        )
        self.run.each("lift_parts", n, labels, parts, n, highest, block_of)
        return highest.index_select(0, block_of)

    def sweep(
        self, graph: Adjacency, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        pieces, share = self._pieces(graph), rows_per_block(graph)
        runs = ceil_div(graph.own.stop, ROUNDS) - graph.first // ROUNDS
        share = min(share, max(8, runs // MIN_CHOOSERS))
        choosers, movers = ceil_div(runs, share), ceil_div(runs, THREADS)
        helpers = min(pieces, MAX_HELPERS)
        words = moves.volume.new_zeros(SWEEP_WORDS + PIECE_WORDS * pieces)
        self.run(
            "sweep",
            len(rounds) * (choosers + 3 * helpers + movers),
            *(*_csr(graph), graph.weight, graph.degree, moves.within),
            *(moves.labels, moves.volume, moves.active, moves.nudged, moves.unsure),
            *(
                moves.rates,
                float(moves.penalty),
                float(moves.margin),
                key,
                rounds.start,
            ),
            *(share, choosers, helpers, movers, pieces),
            *(words, torch.empty_like(moves.labels)),
        )
        return int(words[0])

    def contract(
        self,
        graph: Adjacency,
        labels: Tensor,
        blocks: int,
        within: Tensor | None = None,
        slack: Tensor | None = None,
    ) -> Adjacency:
        n, zeros = graph.num_nodes, graph.degree.new_zeros
        lengths = blocks, blocks, blocks + 1, blocks + 2
        degree, drained, ptr, rowptr = zeros(sum(lengths)).split(lengths)
        self.run.each(
            "size_tables", n, *_csr(graph), n, graph.degree, labels, degree, ptr
        )
        ptr.clamp_(max=blocks).cumsum_(0)
        slots = min(blocks * blocks, 5 * graph.num_entries // 4 + graph.num_rows)
        tables = labels.new_zeros(slots), zeros(slots)
        args = *_csr(graph), graph.weight, labels, within, slack, blocks, ptr
        self._over_entries("fill_tables", graph.num_entries, *args, *tables, rowptr)
        size, with_pieces = rowptr.cumsum_(0)[-2:].tolist()
        out = labels.new_empty(size), degree.new_empty(size)
        self._over_entries(
            "drain_tables", slots, ptr, blocks, *tables, rowptr, drained, *out
        )
        coarse = Adjacency(rowptr[:-1], *out, degree, graph.total)
        coarse.cache["pieces"] = with_pieces - size
        return coarse

    def components(
        self, graph: Adjacency, labels: Tensor, rough: bool = False
    ) -> Tensor:
        parent, root, n = graph.nodes(), torch.empty_like(labels), graph.num_nodes
        self._over_entries(
            "link_blocks", graph.num_entries, *_csr(graph), labels, parent
        )
        self.run.each("find_roots", n, parent, n, root)
        return root

    def locate(
        self, graph: Adjacency, row: Tensor, col: Tensor
    ) -> tuple[Tensor, Tensor]:
        count = row.shape[0]
        out = graph.rowptr.new_empty(count), row.new_empty(count, dtype=torch.bool)
        self.run.each("locate", count, *_csr(graph)[:3], row, col, count, *out)
        return out

    def neighbours(self, graph: Adjacency, nodes: Tensor, pick: Tensor) -> Tensor:
        out, count = torch.empty_like(nodes), nodes.shape[0]
        self.run.each("neighbours", count, *_csr(graph)[:3], nodes, pick, count, out)
        return out

    def solve(
        self,
        graph: Adjacency,
        tasks: Sequence[Task],
        start: Tensor | None = None,
        size: Tensor | None = None,
    ) -> Solved:
        n, graphs = graph.num_nodes, graph.num_graphs
        doubles = partial(graph.col.new_empty, dtype=torch.float64)
        out = Solved(graph.col.new_empty(n), doubles(graphs, 5))
        for task in tasks:
            scouts = task.scouts(start is not None, work_of(n, graph.num_entries))
            most, first = max(task.max_starts, scouts), task.min_starts
            tries = graph.col.new_empty(most, 2, n), doubles(graphs, most, 6)
            room = _room(graph, graph.num_entries)
            words = graph.rowptr.new_empty(max(first, scouts), room)
            args = *problem_of(graph, start, size), *out, *tries, *task, words
            if scouts:
                self.run.each("solve", 32 * scouts * graphs, *args, None)
            self.run.each("solve", 32 * first * graphs, *args, words.new_zeros(graphs))
        return out

    def merge(self, graph: Adjacency, size: Tensor, goal: Goal) -> Merges:
        fields = merging_of(graph, size, goal)
        words = size.new_empty(_room(graph, graph.num_entries // 4))
        self.run.each("merge", 32 * graph.num_graphs, *fields, words)
        return Merges(*fields[-3:])

    def halve(
        self,
        graph: Adjacency,
        size: Tensor,
        perm: Tensor,
        sets: Tensor,
        tries: int,
        key: int,
    ) -> Halves:
        fields = halving_of(graph, size, perm, sets, tries, key)
        self.run.each("halve", 32 * tries * sets.shape[0], *fields)
        return Halves(*fields[-2:])

    def _on_nodes(
        self, name: str, graph: Adjacency, nodes: Tensor, *rest: Argument
    ) -> None:
        count, share = nodes.shape[0], rows_per_block(graph)
        rows = *_csr(graph), graph.weight, nodes, count, share
        self.run(name, ceil_div(count, share), *rows, *rest)

    def _offers(
        self,
        graph: Adjacency,
        parts: Parts,
        nodes: Tensor,
        room: Tensor | None,
        key: int,
    ) -> tuple[Tensor, Tensor, Tensor]:
        weights = partial(torch.empty_like, nodes, dtype=torch.int64)
        out = torch.empty_like(nodes), weights(), weights()
        args = parts.labels, parts.load.shape[0], parts.size, room, key
        self._on_nodes("offers", graph, nodes, *args, *out)
        return out

    def _rescore(
        self,
        graph: Adjacency,
        labels: Tensor,
        nodes: Tensor,
        target: Tensor,
        gain: Tensor | None,
    ) -> Tensor:
        out = torch.empty_like(nodes, dtype=torch.int64)
        self._on_nodes("rescore", graph, nodes, labels, target, gain, out)
        return out
