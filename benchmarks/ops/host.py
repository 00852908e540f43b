"""What the GPU path asks of the host and of memory, under the emulator. No GPU runs."""

import sys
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
from raftgp_pyg.ops import get_ops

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
CHECKS = {"linalg_eigh"}  # it reads back whether it converged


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
        self.waits += masked or unsized or name in READS | SIZES | CHECKS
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
def on_emulator(steps=False):
    """As with backend="auto" on a GPU. Counting `steps` is many times slower."""
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    from emulator import COUNT_STEPS, emulated

    host = get_ops("cpu", torch.device("cpu"))
    ops = emulated(host=host, flags=COUNT_STEPS if steps else ())
    with (
        mock.patch.object(edges, "get_ops", return_value=ops),
        mock.patch.object(entry.ShortCut, "solve", return_value=None),
    ):
        yield ops


def host_work(data, read="labels", steps=False, **options):
    """Calls and launches; waits; and with `steps`, the longest chain and busy lanes.

    Each stage that the clock books is a wait. Calls on the host's copy count too.
    """
    options["progress"] = False
    getattr(raftgp_partition(data, **options), read)  # draws weights, once a process
    with on_emulator(steps) as ops, HostWork() as work:
        finish = mock.patch.object(entry.Clock, "finish", autospec=True)
        with finish as booked:
            result = raftgp_partition(data, **options)
            getattr(result, read)
    _, depths, busy, room = zip((None, 0, 0, 0), *ops.run.usage)
    counts = work.calls.total() + ops.run.launches, work.waits + booked.call_count
    return *counts, max(depths), sum(busy) / max(sum(room), 1)


def _routes(setting):
    from torch_geometric.data import Batch

    from benchmarks.graphs import generated, load_attributed, load_collection
    from raftgp_pyg.sbm import graph_challenge

    yield "planted, 5,000", generated(5000), {}
    yield "planted, 200,000", generated(200_000), {"steps": False}
    yield "paper's method, 1,000", generated(1000), {"method": "paper"}
    planted = [graph_challenge(600, seed=k) for k in range(4)]
    yield "4 planted graphs of 600", Batch.from_data_list(planted), {}
    for path in setting.files("pyg/NCI1"):
        yield "256 molecules", Batch.from_data_list(load_collection(path)[:256]), {}
    for name, data in setting.real_graphs("cora", "pubmed"):
        yield name, data, {}
        if name == "cora":
            yield "cora's tree", data, {"read": "tree"}
        else:
            yield (
                "pubmed in 8 balanced parts",
                data,
                {"num_blocks": 8, "imbalance": 0.03},
            )
    for path in setting.files("attributed/cora.npz"):
        data, options = load_attributed(path), {"feature_attr": "x"}
        yield "cora with features", data, options
        yield "cora with features, in 7 blocks", data, options | {"num_blocks": 7}


def gpu_host(setting):
    from benchmarks.harness import table

    rows = []
    for name, data, options in _routes(setting):
        calls, waits, depth, busy = host_work(data, **{"steps": True} | options)
        rows.append(
            [
                name,
                f"{calls:,}",
                waits,
                f"{depth:,}" * (depth > 0),
                f"{busy:.0%}" * (depth > 0),
            ]
        )
    return table(["run", "calls and launches", "waits", "depth", "busy lanes"], rows)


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
