"""What the GPU path asks of the host and of memory, under the emulator. No GPU runs."""

import sys
import timeit
import weakref
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from raftgp_pyg import raftgp_partition
from raftgp_pyg._input import edges
from raftgp_pyg._run import entry

# These only read a tensor's description.
FREE = {
    "__get__",
    "__len__",
    "dim",
    "numel",
    "size",
    "data_ptr",
    "get_device",
    "device",
}
FREE |= {"is_contiguous", "element_size", "is_floating_point", "is_complex"}
READS = {"item", "tolist", "numpy", "cpu", "__bool__", "__int__", "__float__", "equal"}
SIZES = {"nonzero", "unique", "unique_consecutive", "bincount", "new_tensor", "tensor"}


class HostWork(TorchFunctionMode):
    """Counts torch calls, those that wait for the device, and the largest read."""

    def __init__(self):
        super().__init__()
        self.calls, self.waits, self.largest = Counter(), 0, 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, kwargs or {}
        self.calls[name] += name not in FREE
        masked = name.endswith("item__") and getattr(args[1], "dtype", 0) == torch.bool
        unsized = name == "repeat_interleave" and kwargs.get("output_size") is None
        self.waits += masked or unsized or name in READS | SIZES
        if name in READS - {"equal"}:
            self.largest = max(self.largest, args[0].numel())
        return function(*args, **kwargs)


class Allocations(TorchDispatchMode):
    """The most bytes that tensors made in here hold at once."""

    def __init__(self):
        super().__init__()
        self.live, self.peak = {}, 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        out = function(*args, **kwargs or {})
        given = {v.untyped_storage().data_ptr() for v in _tensors(args)}
        for storage in (v.untyped_storage() for v in _tensors(out)):
            if (at := storage.data_ptr()) not in given and at not in self.live:
                self.live[at] = storage.nbytes()
                weakref.finalize(storage, self.live.pop, at, None)
        # A sort's second buffer is not a tensor.
        name = function.__name__
        sorts = ("sort" in name or "unique" in name) and "search" not in name
        hidden = 2 * args[0].nbytes if sorts else 0
        self.peak = max(self.peak, sum(self.live.values()) + hidden)
        return out


def _tensors(values):
    return [v for v in tree_leaves(values) if isinstance(v, torch.Tensor)]


@contextmanager
def on_emulator():
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    from emulator import emulated

    ops = emulated()
    with (
        mock.patch.object(edges, "get_ops", return_value=ops),
        mock.patch.object(entry, "short_cut", return_value=None),
        mock.patch.object(entry, "quick_result", return_value=None),
    ):
        yield ops


def host_work(data, **options):
    """Calls and launches, and waits. Each step that the clock books is a wait."""
    raftgp_partition(
        data, progress=False, **options
    )  # draws the weights, once a process
    with on_emulator() as ops, HostWork() as work:
        finish = mock.patch.object(entry.Clock, "finish", autospec=True)
        with finish as booked:
            raftgp_partition(data, progress=False, **options)
    return work.calls.total() + ops.run.launches, work.waits + booked.call_count


def busy_share(lengths, share):
    """Entries over the lane steps spent on them, as `for_rows` deals rows out."""
    from raftgp_pyg.ops.cuda import WARP_ROW

    spent = 0
    for rows in lengths[lengths > 0].split(share):
        kind = torch.bucketize(rows, torch.tensor([4, 8, 16, WARP_ROW]))
        small = kind.bincount(minlength=3)[:3] * torch.tensor([4, 8, 16])
        spent += sum(
            int((v + step - 1).div(step, rounding_mode="floor").sum()) * step
            for v, step in ((small, 32), (rows[kind == 3], 32), (rows[kind == 4], 256))
        )
    return int(lengths.sum()) / spent


def gpu_host(setting):
    from torch_geometric.data import Batch

    from benchmarks.graphs import generated, load_collection
    from benchmarks.harness import table
    from raftgp_pyg.ops.cuda import rows_per_block

    graphs = [("Graph Challenge, 200,000", generated(200_000))]
    graphs += setting.real_graphs("com_dblp", "road_ny", "cora")
    for path in setting.files("pyg/NCI1"):
        graphs.append(
            ("256 molecules", Batch.from_data_list(load_collection(path)[:256]))
        )
    rows = []
    for name, data in graphs:
        graph = edges.build_graph(entry.read_edges(data), torch.device("cpu"))
        busy = busy_share(graph.rowptr.diff(), rows_per_block(graph))
        rows.append([name, *host_work(data), f"{busy:.0%}" * (len(graph.col) > 10**5)])
    with on_emulator() as ops:
        arguments = (*[torch.ones(1)] * 12, None, 0.5, 0.5, *range(8))
        seconds = min(timeit.repeat(lambda: ops.run.pack(arguments), number=1000))
    return (
        table(["run", "calls and launches", "waits", "busy lanes"], rows)
        + f"\n\nPacking the 23 arguments of a sweep takes {1000 * seconds:.0f} µs."
    )


def gpu_memory(setting):
    from torch_geometric.data import Data

    from benchmarks.graphs import from_edges, generated, shuffled
    from benchmarks.harness import table

    n, draw = 30_000, torch.Generator().manual_seed(0)
    planted = generated(n)
    weight = planted.edge_index.sum(0) % 5 + 1.0
    graphs = {
        "planted": planted,
        "planted, weighted": Data(edge_index=planted.edge_index, edge_weight=weight),
        "planted, shuffled one-way input": Data(edge_index=shuffled(planted)),
        "random": from_edges(torch.randint(n, (2, 5 * n), generator=draw), None, n),
    } | dict(setting.real_graphs("coauthor_cs", "wiki_crocodile"))
    rows = []
    for name, data in graphs.items():
        with on_emulator(), Allocations() as held:
            raftgp_partition(data, progress=False)
        given = sum(
            v.nbytes for v in (data.edge_index, data.edge_weight) if v is not None
        )
        each = (held.peak + given) / data.num_edges
        rows.append([name, f"{each:.0f}", f"{24e3 / each:.0f}"])
    return table(["graph", "peak bytes per column", "million columns in 24 GB"], rows)
