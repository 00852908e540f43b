"""The primitives on the CUDA kernels. Those built on sorting stay with torch."""

from functools import partial

import torch
from torch import Tensor

from .._base.adjacency import Adjacency
from .._base.hashing import normal_quantiles
from .._base.ranges import to_ptr
from . import selfcheck
from .interface import (
    NARROW,
    ROUNDS,
    Fit,
    Layer,
    Moves,
    Ops,
    Solved,
    Splits,
    Task,
    problem_of,
)
from .launch import THREADS, Argument, Launcher
from .reference import TorchOps
from .reference.bisect import reorder

HUB = 128  # a longer row gets a block instead of a warp
TILE = 512
WARPS = THREADS // 32


def load(device: torch.device) -> Ops | str:
    """The kernels once they agree with torch on this device, or why they do not."""
    ops = CudaOps(Launcher(device))
    try:
        wrong = selfcheck.mismatches(ops, device)
    except torch.cuda.OutOfMemoryError:
        raise  # says nothing about the kernels, so it must not be remembered
    except ImportError as error:
        extra = f"cuda{(torch.version.cuda or '13').split('.')[0]}"
        return f"CuPy did not import; install the package's '{extra}' extra ({error})"
    except Exception as error:  # CuPy, NVRTC and the driver each have their own
        return f"they failed to compile or run ({type(error).__name__}: {error})"
    return f"{', '.join(wrong)} differed from torch on this device" if wrong else ops


def _ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def _by_type(rows: Tensor) -> tuple[Tensor | None, Tensor | None]:
    """Kernels have one parameter for float rows and one for int8 rows."""
    return (None, rows) if rows.dtype == torch.int8 else (rows, None)


def _solver_words(graph: Adjacency) -> int:
    """For one start on every graph; see `Room` in csrc/common/small_graph.h."""
    return 22 * graph.num_nodes + 5 * graph.num_entries + 64 * graph.num_graphs


def _hubs(graph: Adjacency, nodes: Tensor | None = None) -> Tensor:
    """Where the long rows are, among all rows or in `nodes`."""
    if nodes is not None:
        rows = nodes - graph.first
        return (graph.rowptr[rows + 1] - graph.rowptr[rows] > HUB).nonzero().view(-1)
    if "hubs" not in graph.cache:
        graph.cache["hubs"] = (graph.rowptr.diff() > HUB).nonzero().view(-1)
    return graph.cache["hubs"]


def _hub_tables(graph: Adjacency) -> tuple[Tensor, Tensor, Tensor]:
    """Room for each hub's hash table: where it starts, its keys and its sums."""
    if "tables" not in graph.cache:
        ptr = to_ptr(2 * graph.rowptr.diff()[_hubs(graph)])
        slots = int(ptr[-1])
        graph.cache["tables"] = ptr, graph.col.new_empty(slots), ptr.new_empty(slots)
    return graph.cache["tables"]


class CudaOps(TorchOps):
    name = "cuda"
    small = 2**16

    def __init__(self, launcher: Launcher) -> None:
        self.run = launcher

    def _over_rows(
        self, name: str, graph: Adjacency, nodes: Tensor | None, *rest: Argument
    ) -> None:
        hubs, count = (
            _hubs(graph, nodes),
            graph.num_rows if nodes is None else len(nodes),
        )
        rows = graph.rowptr, graph.col, graph.first, nodes, count, hubs, len(hubs)
        self.run(name, len(hubs) + _ceil_div(count, WARPS), *rows, *rest)

    def random_rows(
        self, scale: Tensor, columns: range, key: int, as_int8: bool = False
    ) -> Tensor:
        n, width = len(scale), len(columns)
        out = scale.new_empty(n, width, dtype=torch.int8 if as_int8 else torch.float32)
        args = normal_quantiles(scale.device), scale, n, columns.start, width, key
        self.run("random_rows", _ceil_div(n * width, THREADS), *args, *_by_type(out))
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
        out = x.new_empty(graph.num_rows if nodes is None else len(nodes), x.shape[1])
        self._over_rows(
            "propagate", graph, nodes, value, x, x.shape[1], scale, loop, out
        )
        return out

    def layer(
        self,
        graph: Adjacency,
        x: Tensor,
        layer: Layer,
        shift: Tensor,
        nodes: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        value, scale, loop, weight = layer
        if weight.shape != (NARROW, NARROW):
            return super().layer(graph, x, layer, shift, nodes)
        count = graph.num_rows if nodes is None else len(nodes)
        out = x.new_empty(count, NARROW), scale.new_empty(count)
        args = (
            value,
            *_by_type(x),
            scale,
            loop,
            weight,
            shift,
            *_by_type(out[0]),
            out[1],
        )
        self._over_rows("layer", graph, nodes, *args)
        return out

    def bisect(
        self, x: Tensor, perm: Tensor, start: Tensor, size: Tensor, fit: Fit, key: int
    ) -> Splits:
        if fit.sample > TILE:
            raise ValueError(f"Expected a sample of at most {TILE} (got {fit.sample})")
        count, width = len(start), x.shape[1]
        floats = partial(x.new_zeros, dtype=torch.float32)
        out = floats(count, 3 * width), floats(count, width + 1), floats(count)
        _, planes, distance = out
        subsets = *_by_type(x), width, perm, start
        self.run("fit_planes", count, *subsets, size, fit.sample, fit.steps, key, *out)

        ptr, tiles = to_ptr(size), (size + TILE - 1) // TILE
        subset_of, first_tile = torch.repeat_interleave(tiles), to_ptr(tiles)
        side = x.new_zeros(int(ptr[-1]), dtype=torch.bool)
        is_open = torch.ones_like(size, dtype=torch.bool)
        tiled = *subsets, ptr, subset_of, first_tile, is_open, planes, side
        # All passes are queued at once; a settled subset's blocks return at once.
        if fit.passes:
            sums = floats(len(subset_of), 2 * width), perm.new_empty(len(subset_of), 2)
            refit = width, size, fit.sample, first_tile, *sums, is_open, *out
        for _ in range(fit.passes):
            self.run("assign_tiles", len(subset_of), *tiled, *sums)
            self.run("refit_planes", count, *refit)
        self.run("assign_tiles", len(subset_of), *tiled, None, None)
        return Splits(reorder(perm, start, size, side), planes, distance)

    def inner_weight(self, graph: Adjacency, labels: Tensor, blocks: int) -> Tensor:
        out = graph.degree.new_zeros(blocks)
        self._over_rows("inner_weight", graph, None, graph.weight, labels, out)
        return out

    def sweep(
        self, graph: Adjacency, moves: Moves, key: int, rounds: range = range(ROUNDS)
    ) -> int:
        hubs, labels, volume = _hubs(graph), moves.labels, moves.volume
        choice, moved = torch.empty_like(labels), volume.new_zeros(1)
        runs = _ceil_div(graph.own.stop, ROUNDS) - graph.first // ROUNDS
        own = graph.first, graph.num_rows
        choosing = (
            *(graph.rowptr, graph.col, *own, hubs, len(hubs), *_hub_tables(graph)),
            *(graph.weight, graph.degree, moves.within, labels, volume),
            *(moves.active, moves.nudged, moves.unsure),
            *(float(moves.penalty), float(moves.margin), key),
        )
        applying = *own, graph.degree, moves.active, choice, key
        for r in rounds:
            self.run(
                "choose_moves", len(hubs) + _ceil_div(runs, WARPS), *choosing, r, choice
            )
            self.run(
                "apply_moves",
                _ceil_div(runs, THREADS),
                *applying,
                r,
                labels,
                volume,
                moved,
            )
        return int(moved)

    def components(
        self, graph: Adjacency, labels: Tensor, rough: bool = False
    ) -> Tensor:
        parent, root = graph.nodes(), torch.empty_like(labels)
        self._over_rows("link_blocks", graph, None, labels, parent)
        self.run("find_roots", _ceil_div(len(root), THREADS), parent, len(root), root)
        return root

    def solve(
        self, graph: Adjacency, task: Task, start: Tensor | None = None
    ) -> Solved:
        n, graphs = graph.num_nodes, graph.num_graphs
        doubles = partial(graph.col.new_empty, dtype=torch.float64)
        out = Solved(graph.col.new_empty(n), doubles(graphs, 3))
        tries = (
            graph.col.new_empty(task.max_starts, n),
            doubles(graphs, task.max_starts, 4),
        )
        words = graph.rowptr.new_empty(task.min_starts, _solver_words(graph))
        args = *problem_of(graph, task, start), *out, *tries, words
        self.run(
            "solve",
            _ceil_div(task.min_starts * graphs, WARPS),
            *args,
            words.new_zeros(graphs),
        )
        return out
