"""The primitives on the C++ kernels. ctypes releases the GIL for each call."""

import ctypes
import math
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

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
    Kept,
    Layer,
    Means,
    Merges,
    Moves,
    Parts,
    RawEdges,
    Round,
    Rounded,
    Solved,
    SolvedEdges,
    Splits,
    Stop,
    Task,
)
from .reference import TorchOps
from .structs import halving_of, merging_of, moments_of, problem_of

LIBRARY = Path(__file__).with_name("libraftgp.so")
ISAS = ("baseline", "avx2", "avx512")

# One letter per argument: p pointer, i int64, d double.
_SIGNATURES = {
    "select_isa": "i",
    "has_threads": "",
    "borrow_threads": "i",
    "advise_huge": "pi",
    "coalesce_sorted": "ppipiiippi",
    "drop_loops": "piippp",
    "coalesce_any": "ppipiiiiipppi",
    "fixed_point": "pipidippi",
    "exact_sums": "ppidippi",
    "random_rows": "ppiiiiipi",
    "propagate": "pppipipipi",
    "layer": "pppipipppdpippi",
    "bisect": "piipppiiiiipppi",
    "dissect": "piipippipiidipi",
    "lloyd": "pii",
    "centres": "pi",
    "moments": "pi",
    "along": "piippipi",
    "above": "piiipppi",
    "block_sum": "ppip",
    "running_sum": "ppiip",
    "inner_weight": "ppipi",
    "relabel": "piip",
    "lift": "pipiip",
    "sweep": "ppppppppppddiiii",
    "contract": "ppipppppi",
    "components": "ppipi",
    "solve": "ppii",
    "merge": "pi",
    "solve_edges": "ppipi",
    "halve": "pi",
    "jet": "ppdippi",
    "rebalance": "ppiipi",
    "locate": "pppippi",
    "neighbours": "pppip",
    "splice": "piipippi",
}
_UNSORTED, _SORTED, _LOOPED = range(3)  # `Order` in csrc/cpu/solve.h
_EDGE_LIST = struct.Struct("10q")  # `EdgeList` in csrc/cpu/solve_edges.cpp
_PARTS = struct.Struct("6q")  # `Parts` in csrc/cpu/parts.cpp
_Totals, _Round = ctypes.c_double * 3, ctypes.c_int64 * 2
_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int64, "d": ctypes.c_double}
_CPU = torch.device("cpu")
_forks: list[None] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forks.append(None))


class _Csr(ctypes.Structure):
    _fields_ = [(name, ctypes.c_void_p) for name in ("rowptr", "col", "weight")] + [
        (name, ctypes.c_int64) for name in ("num_nodes", "first", "num_rows")
    ]


def _threads() -> int:
    # OpenMP's pool does not survive a fork: a child that used it would hang.
    return 1 if _forks else torch.get_num_threads()


def _ptr(tensor: Tensor | None) -> int | None:
    return None if tensor is None else tensor.data_ptr()


def _csr(graph: Adjacency) -> int:
    if "csr" not in graph.cache:
        arrays = _ptr(graph.rowptr), _ptr(graph.col), _ptr(graph.weight)
        graph.cache["csr"] = _Csr(*arrays, graph.num_nodes, graph.first, graph.num_rows)
    return ctypes.addressof(graph.cache["csr"])


def _packed(*fields: Tensor | float | None) -> bytes:
    """A struct of addresses, integers and doubles."""
    plain = [
        v.data_ptr() if isinstance(v, Tensor) else 0 if v is None else v for v in fields
    ]
    return struct.pack("".join("qd"[isinstance(v, float)] for v in plain), *plain)


@lru_cache(maxsize=64)
def _tasks(tasks: tuple[Task, ...]) -> bytes:
    return b"".join(struct.pack("2d10q", *task) for task in tasks)


def _checked(result: int) -> int:
    if result < 0:
        raise MemoryError("A CPU kernel could not allocate its working memory")
    return result


def _shrink(tensor: Tensor, size: int) -> Tensor:
    """The front of a buffer; a copy when that frees most of it."""
    return tensor[:size].clone() if 2 * size < tensor.shape[0] else tensor[:size]


def _unpack(kept: Tensor, sizes: tuple[int, ...]) -> Kept:
    """What `Arrays` in csrc/cpu/solve_edges.cpp has laid out, in `sizes` words."""
    ptr, rowptr, labels, col, exact = kept.split(sizes)
    entries = int(rowptr[-1])
    weight = exact.view(torch.float64)[:entries] if len(exact) else None
    csr = rowptr, col.view(torch.int32)[:entries], weight
    labels = labels.view(torch.int32)[: len(labels)]
    return Kept(csr, ptr if len(ptr) > 2 else None, labels)


class CpuOps(TorchOps):
    """Tensors must be contiguous, on the CPU and of the types that `Ops` names."""

    name = "cpu"

    def __init__(self, path: Path = LIBRARY) -> None:
        self.lib: Any = ctypes.CDLL(str(path))
        for name, signature in _SIGNATURES.items():
            function = getattr(self.lib, name)
            function.argtypes = [_TYPES[letter] for letter in signature]
            function.restype = ctypes.c_int64
        self.isa = ISAS[self.lib.select_isa(len(ISAS) - 1)]

    def _empty(self, dtype: torch.dtype, *shape: int) -> Tensor:
        out = torch.empty(shape, dtype=dtype, device=_CPU)
        if math.prod(shape) >= 2**19:
            self.lib.advise_huge(out.data_ptr(), out.nbytes)
        return out

    @contextmanager
    def running(self) -> Iterator[None]:
        torch.get_num_threads()  # has torch set this thread up first
        try:
            self.lib.borrow_threads(1)
            yield
        finally:
            self.lib.borrow_threads(0)

    def new_rows(self, like: Tensor, count: int, dtype: torch.dtype) -> Tensor:
        return self._empty(dtype, count, *like.shape[1:])

    def coalesce(
        self,
        row: Tensor,
        col: Tensor,
        weight: Tensor | None,
        n: int,
        own: range | None = None,
    ) -> Csr:
        row, col, size = row.contiguous(), col.contiguous(), row.shape[0]
        first, rows = (0, n) if own is None else (own.start, len(own))
        width = 0 if weight is None else weight.element_size()
        rest = row.element_size(), _ptr(weight), width, size
        rowptr, out = self._empty(torch.int64, rows + 1), self._empty(torch.int32, size)
        order = _UNSORTED
        for u, v in ((row, col), (col, row)) if rows == n else ():
            args = _ptr(u), _ptr(v), *rest, n, _ptr(rowptr.zero_()), _ptr(out)
            if order := _checked(self.lib.coalesce_sorted(*args, _threads())):
                break
        if order == _SORTED:
            return rowptr, out, weight

        out = out if order == _LOOPED else self._empty(torch.int32, 2 * size)
        sums = None if weight is None else self._empty(torch.float64, len(out))
        csr = _ptr(rowptr), _ptr(out), _ptr(sums)
        if order == _LOOPED:
            size = self.lib.drop_loops(_ptr(weight), width, n, *csr)
        else:
            edges = _ptr(row), _ptr(col), *rest, first, rows, n
            size = _checked(self.lib.coalesce_any(*edges, *csr, _threads()))
        return rowptr, _shrink(out, size), None if sums is None else _shrink(sums, size)

    def fixed_point(
        self, rowptr: Tensor, exact: Tensor, largest: float, room: int
    ) -> Rounded:
        rows = rowptr.shape[0] - 1
        out = self._empty(torch.int64, len(exact)), self._empty(torch.int64, rows)
        args = (
            _ptr(rowptr),
            rows,
            _ptr(exact),
            exact.element_size(),
            largest,
            room,
        )
        squares = _checked(self.lib.fixed_point(*args, *map(_ptr, out), _threads()))
        return Rounded(*out, rowptr.new_full((1,), squares))

    def exact_sums(
        self, graph: Adjacency, exact: Tensor, largest: float, room: int, labels: Tensor
    ) -> Tensor:
        out = self._empty(torch.int64, 2, graph.num_nodes)
        args = (
            _csr(graph),
            _ptr(exact),
            exact.element_size(),
            largest,
            room,
            _ptr(labels),
        )
        _checked(self.lib.exact_sums(*args, _ptr(out), _threads()))
        return out

    def random_rows(
        self, scale: Tensor, columns: range, key: int, as_int8: bool = False
    ) -> Tensor:
        n, width = scale.shape[0], len(columns)
        out = self._empty(torch.int8 if as_int8 else torch.float32, n, width)
        args = _ptr(normal_quantiles(_CPU)), _ptr(scale), n, columns.start, width, key
        _checked(self.lib.random_rows(*args, as_int8, _ptr(out), _threads()))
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
        count, width = graph.num_rows if nodes is None else nodes.shape[0], x.shape[1]
        out = self._empty(torch.float32, count, width)
        args = _csr(graph), _ptr(value), _ptr(x), width, _ptr(scale), loop, _ptr(nodes)
        _checked(self.lib.propagate(*args, count, _ptr(out), _threads()))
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
        count = graph.num_rows if nodes is None else nodes.shape[0]
        out = self._empty(x.dtype, count, NARROW), self._empty(torch.float32, count)
        sums = (
            _csr(graph),
            _ptr(value),
            _ptr(x),
            x.dtype == torch.int8,
            _ptr(scale),
            loop,
        )
        rest = _ptr(weight), _ptr(shift), _ptr(before), momentum
        args = *sums, *rest, _ptr(nodes), count, *map(_ptr, out)
        _checked(self.lib.layer(*args, _threads()))
        return out

    def bisect(
        self, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, fit: Fit, key: int
    ) -> Splits:
        count, width = start.shape[0], x.shape[1]
        planes = self._empty(torch.float32, count, width + 1)
        out = Splits(torch.empty_like(size), planes, planes.new_empty(count))
        rows = _ptr(x), x.dtype == torch.int8, width
        args = *rows, _ptr(perm), _ptr(start), _ptr(size), count, *fit, key
        _checked(self.lib.bisect(*args, *map(_ptr, out), _threads()))
        return out

    def dissect(
        self,
        x: Tensor,
        perm: Tensor,
        runs: tuple[Tensor, Tensor],
        fits: Sequence[Fit],
        stop: Stop,
        key: int,
    ) -> Cuts:
        n, efforts = perm.shape[0], _packed(*(v for fit in fits for v in fit))
        cuts = self._empty(torch.int32, 3, n)
        rows = _ptr(x), x.dtype == torch.int8, x.shape[1], _ptr(perm), n
        args = *rows, *map(_ptr, runs), runs[0].shape[0], efforts, len(fits), *stop, key
        _checked(self.lib.dissect(*args, _ptr(cuts), _threads()))
        return Cuts(*cuts.unbind())

    def lloyd(self, x: Tensor, means: Means, steps: int) -> Tensor:
        (n, width), count = x.shape, means.centres.shape[0]
        summed = width if steps else 0
        sums = self._empty(torch.int64, summed + 1, count).zero_()
        call = _packed(x, n, width, count, *means, sums, summed)
        _checked(self.lib.lloyd(call, steps, _threads()))
        return sums[-1]

    def centres(self, x: Tensor, labels: Tensor, count: int) -> Tensor:
        means = Means(labels, x.new_empty(count, width := x.shape[1]))
        sums = self._empty(torch.int64, width + 1, count).zero_()
        call = _packed(x, *x.shape, count, *means, sums, width)
        _checked(self.lib.centres(call, _threads()))
        return means.centres

    def moments(self, x: Tensor, ptr: Tensor) -> Tensor:
        fields = moments_of(x, ptr)
        _checked(self.lib.moments(_packed(*fields), _threads()))
        return fields[-1]

    def along(self, x: Tensor, owner: Tensor, axes: Tensor) -> Tensor:
        out = self._empty(torch.float32, x.shape[0], count := axes.shape[2])
        args = _ptr(x), *x.shape, _ptr(owner), _ptr(axes), count, _ptr(out)
        _checked(self.lib.along(*args, _threads()))
        return out

    def above(self, x: Tensor, planes: Tensor, which: Tensor) -> Tensor:
        out, (n, width) = torch.empty_like(which, dtype=torch.bool), x.shape
        args = _ptr(x), x.dtype == torch.int8, width, n, _ptr(planes), _ptr(which)
        _checked(self.lib.above(*args, _ptr(out), _threads()))
        return out

    def block_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        out = values.new_zeros(blocks)
        self.lib.block_sum(_ptr(values), _ptr(labels), labels.shape[0], _ptr(out))
        return out

    def running_sum(self, values: Tensor, labels: Tensor, blocks: int) -> Tensor:
        out, n = torch.empty_like(values), labels.shape[0]
        _checked(self.lib.running_sum(_ptr(values), _ptr(labels), n, blocks, _ptr(out)))
        return out

    def inner_weight(
        self, graph: Adjacency, labels: Tensor, blocks: int | None
    ) -> Tensor:
        out = graph.degree.new_zeros(graph.num_nodes if blocks is None else blocks)
        args = _csr(graph), _ptr(labels), blocks or 0, _ptr(out), _threads()
        _checked(self.lib.inner_weight(*args))
        return out

    def relabel(self, labels: Tensor, bound: int) -> tuple[Tensor, int]:
        out = torch.empty_like(labels)
        count = self.lib.relabel(_ptr(labels), labels.shape[0], bound, _ptr(out))
        return out, _checked(count)

    def lift(self, labels: Tensor, blocks: int, parts: Tensor, size: int) -> Tensor:
        out, n = labels.new_empty(size), labels.shape[0]
        _checked(self.lib.lift(_ptr(labels), blocks, _ptr(parts), n, size, _ptr(out)))
        return out

    def sweep(
        self, graph: Adjacency, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        # Every thread needs a sum per label, so their number is bounded by memory.
        threads = _threads()
        if threads > 8:
            threads = min(
                threads, 8 + (graph.num_entries + 2**26) // (graph.num_nodes + 1)
            )
        sums, needed = (
            graph.cache.get("sums"),
            threads * graph.num_nodes * (4 if graph.weight is None else 8),
        )
        if sums is None or sums.nbytes < needed:
            sums = graph.cache["sums"] = self._empty(torch.int32, needed // 4).zero_()
        state = graph.degree, moves.labels, moves.volume, sums
        flags = moves.active, moves.nudged, moves.unsure, moves.rates
        rule = moves.penalty, moves.margin, key, rounds.start, rounds.stop
        arrays = map(_ptr, state + flags)
        return _checked(
            self.lib.sweep(_csr(graph), _ptr(moves.within), *arrays, *rule, threads)
        )

    def contract(
        self,
        graph: Adjacency,
        labels: Tensor,
        blocks: int,
        within: Tensor | None = None,
        slack: Tensor | None = None,
    ) -> Adjacency:
        room = min(graph.num_entries, blocks * blocks)
        rowptr = self._empty(torch.int64, blocks + 1)
        col, weight = self._empty(torch.int32, room), self._empty(torch.int64, room)
        args = (
            _csr(graph),
            _ptr(labels),
            blocks,
            *map(_ptr, (within, slack, rowptr, col, weight)),
        )
        size = _checked(self.lib.contract(*args, _threads()))
        degree = self.block_sum(graph.degree, labels, blocks)
        coarse = Adjacency(
            rowptr, col.resize_(size), weight.resize_(size), degree, graph.total
        )
        coarse.cache["sums"] = graph.cache.get("sums")  # zero between sweeps, so shared
        return coarse

    def components(
        self, graph: Adjacency, labels: Tensor, rough: bool = False
    ) -> Tensor:
        root = torch.empty_like(labels)
        _checked(
            self.lib.components(
                _csr(graph), _ptr(labels), rough, _ptr(root), _threads()
            )
        )
        return root

    def solve(
        self,
        graph: Adjacency,
        tasks: Sequence[Task],
        start: Tensor | None = None,
        size: Tensor | None = None,
    ) -> Solved:
        out = Solved(
            self._empty(torch.int32, graph.num_nodes),
            self._empty(torch.float64, graph.num_graphs, 5),
        )
        problem = _packed(*problem_of(graph, start, size), *out, None, None)
        _checked(self.lib.solve(problem, _tasks(tuple(tasks)), len(tasks), _threads()))
        return out

    def solve_edges(self, raw: RawEdges, tasks: tuple[Task, ...]) -> SolvedEdges | None:
        index, weight, n, ptr, _ = raw
        size, graphs = index.shape[1], 1 if ptr is None else ptr.shape[0] - 1
        sizes = graphs + 1, n + 1, n, size, 0 if weight is None else 2 * size
        labels, kept, out = index.new_empty(n), index.new_empty(sum(sizes)), _Totals()
        edges = _EDGE_LIST.pack(
            index.data_ptr(),
            size,
            0 if weight is None else weight.data_ptr(),
            0 if weight is None else weight.element_size(),
            0 if ptr is None else ptr.data_ptr(),
            n,
            graphs,
            self.small_alone,
            labels.data_ptr(),
            kept.data_ptr(),
        )
        done = self.lib.solve_edges(edges, _tasks(tasks), len(tasks), out, _threads())
        if not _checked(done):
            return None
        return labels, int(out[0]), out[1], out[2] > 0, partial(_unpack, kept, sizes)

    def merge(self, graph: Adjacency, size: Tensor, goal: Goal) -> Merges:
        fields = merging_of(graph, size, goal)
        _checked(self.lib.merge(_packed(*fields), _threads()))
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
        _checked(self.lib.halve(_packed(*fields), _threads()))
        return Halves(*fields[-2:])

    def jet(
        self, graph: Adjacency, parts: Parts, temperature: float, key: int
    ) -> Round:
        if "slots" not in graph.cache:
            graph.cache["slots"] = torch.full_like(parts.labels, -1)
        return self._round(
            self.lib.jet, graph, parts, temperature, key, _ptr(graph.cache["slots"])
        )

    def rebalance(
        self, graph: Adjacency, parts: Parts, anywhere: bool, key: int
    ) -> Round:
        return self._round(self.lib.rebalance, graph, parts, anywhere, key)

    def _round(self, kernel: Any, graph: Adjacency, parts: Parts, *rest: Any) -> Round:
        state, out = _PARTS.pack(*map(_ptr, parts), parts.load.shape[0]), _Round()
        _checked(kernel(_csr(graph), state, *rest, out, _threads()))
        return Round(out[0], out[1])

    def locate(
        self, graph: Adjacency, row: Tensor, col: Tensor
    ) -> tuple[Tensor, Tensor]:
        count = row.shape[0]
        out = self._empty(torch.int64, count), self._empty(torch.bool, count)
        args = _csr(graph), _ptr(row), _ptr(col), count, *map(_ptr, out)
        _checked(self.lib.locate(*args, _threads()))
        return out

    def neighbours(self, graph: Adjacency, nodes: Tensor, pick: Tensor) -> Tensor:
        out, count = torch.empty_like(nodes), nodes.shape[0]
        self.lib.neighbours(_csr(graph), _ptr(nodes), _ptr(pick), count, _ptr(out))
        return out

    def splice(self, old: Tensor, at: Tensor, added: Tensor | None) -> Tensor:
        size, count = old.shape[0], at.shape[0]
        out = self._empty(old.dtype, size - count if added is None else size + count)
        args = _ptr(old), size, old.element_size(), _ptr(at), count, _ptr(added)
        _checked(self.lib.splice(*args, _ptr(out), _threads()))
        return out
