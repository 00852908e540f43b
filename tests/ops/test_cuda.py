"""Whole runs on the CUDA kernels, the launcher, and the safety net."""

import sys
from collections import Counter
from unittest import mock

import numpy as np
import pytest
import torch
from emulator import Emulator, build, emulated
from helpers import ari, cliques, karate, official
from torch.overrides import TorchFunctionMode

from raftgp_pyg import ops, raftgp_partition
from raftgp_pyg._cli import doctor
from raftgp_pyg._input import edges
from raftgp_pyg._steps import select
from raftgp_pyg.ops import cuda, launch
from raftgp_pyg.sbm import graph_challenge

GPU = torch.device("cuda", 0)


@pytest.fixture(params=["emulated", pytest.param("cuda", marks=pytest.mark.gpu)])
def on_kernels(request, monkeypatch):
    """The kernels that `raftgp_partition` now uses, and where data belongs."""
    if request.param == "cuda":
        return ops.get_ops("cuda", GPU), GPU
    kernels = emulated()
    monkeypatch.setattr(edges, "get_ops", lambda *_: kernels)
    return kernels, torch.device("cpu")


def test_official_graph_with_no_tensor_on_the_default_device(on_kernels, method):
    data = official(500).to(on_kernels[1])
    with torch.device("meta"):
        result = raftgp_partition(data, method=method)
    assert result.labels.device == result.embedding.device == on_kernels[1]
    assert ari(data.y, result.labels) >= (0.999 if method == "refined" else 0.99)


def test_limits_and_weights_with_no_tensor_on_the_default_device(on_kernels):
    data = karate().to(on_kernels[1])
    data.edge_weight, data.num_nodes = data.edge_index.sum(0) % 3 + 1, 36
    with torch.device("meta"):
        result = raftgp_partition(
            data, num_blocks=6, max_block_size=6, variant="modularity"
        )
        assert result.tree.cut(depth=1).device == on_kernels[1]
    assert result.labels.bincount().tolist() == [6] * 6


def test_the_order_of_threads_and_blocks_changes_no_bit(monkeypatch, method):
    data, results = graph_challenge(150), []
    for seed in 1, 2:
        monkeypatch.setattr(edges, "get_ops", lambda *_, seed=seed: emulated(seed=seed))
        results.append(raftgp_partition(data, method=method, dims=[16, 16]))
    assert torch.equal(results[0].embedding, results[1].embedding)
    assert np.array_equal(results[0].tree.linkage(), results[1].tree.linkage())
    assert torch.equal(results[0].labels, results[1].labels)


class HostReads(TorchFunctionMode):
    """Counts the calls that wait for the device, and the most that one copies."""

    COPY = ("item", "tolist", "numpy", "cpu", "__bool__", "__int__", "__float__")
    WAIT = ("nonzero", "unique", "unique_consecutive", "bincount", "repeat_interleave")

    def __init__(self):
        super().__init__()
        self.count = self.largest = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = function.__name__
        masked = name == "__getitem__" and getattr(args[1], "dtype", None) == torch.bool
        self.count += masked or name in self.COPY + self.WAIT
        if name in self.COPY:
            self.largest = max(self.largest, args[0].numel())
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("blocks", [4, 128])
def test_host_reads_follow_levels_and_sweeps(on_kernels, monkeypatch, blocks, method):
    (kernels, device), calls = on_kernels, Counter()
    for name in "layer", "bisect", "sweep", "contract":
        real = getattr(kernels, name)
        monkeypatch.setattr(
            kernels, name, lambda *a, n=name, f=real: calls.update([n]) or f(*a)
        )
    monkeypatch.setattr(select, "START_BUDGET", 1)
    data = cliques(blocks, 7).to(device)
    with HostReads() as reads:
        result = raftgp_partition(data, method=method, dims=[16, 16, 16])
    assert calls["bisect"] <= result.tree.depth + 1 <= 16
    cost = {"layer": 1, "bisect": 5, "sweep": 1, "contract": 9}
    assert reads.count <= 15 + sum(cost[name] * calls[name] for name in cost)
    assert reads.largest <= 2


def test_launch_uses_torchs_device_and_stream(monkeypatch):
    cupy = mock.MagicMock()
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(torch.cuda, "device", cupy.torch_device)
    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda d: mock.Mock(cuda_stream=700 + d.index)
    )
    launcher = launch.Launcher(torch.device("cuda", 1))
    for blocks in 3, 0, 3:
        launcher("find_roots", blocks, None, 5, 0.5)

    cupy.RawModule.assert_called_once_with(code=launch.source(), options=launch.OPTIONS)
    cupy.cuda.Device.assert_called_with(1)
    assert cupy.cuda.Stream.from_external.call_args.args[0].__cuda_stream__() == (
        0,
        701,
    )
    order = [name for name, *_ in cupy.mock_calls]
    at = order.index("RawModule().get_function()")
    assert order[at - 1] == "cuda.Stream.from_external().__enter__"
    kernel = cupy.RawModule.return_value.get_function.return_value
    assert kernel.call_args_list == [mock.call((3,), (256,), (0, 5, 0.5))] * 2
    assert [a.dtype for a in kernel.call_args.args[2]] == ["uint64", "int64", "float64"]


def test_launcher_refuses_what_a_kernel_cannot_take():
    launcher = launch.Launcher(torch.device("cpu"))
    for tensor in torch.ones(4)[::2], torch.ones(4, device="meta"):
        with pytest.raises(ValueError, match="contiguous tensor on 'cpu'"):
            launcher("find_roots", 1, tensor)
    with pytest.raises(ValueError, match="2,147,483,648"):
        launcher("find_roots", 2**31)


def failing(error):
    launcher = launch.Launcher(torch.device("cpu"))
    launcher.launch = mock.Mock(side_effect=error)
    return launcher


def wrong():
    return Emulator(build(launch.source().replace("h = tanhf(", "h = -tanhf(")))


@pytest.mark.parametrize(
    ("launcher", "cause"),
    [
        (
            lambda: failing(ImportError("No module named 'cupy'")),
            "CuPy did not import.*extra",
        ),
        (
            lambda: failing(RuntimeError("NVRTC_ERROR")),
            "failed to compile.*NVRTC_ERROR",
        ),
        (wrong, "layer differed"),
    ],
    ids=["no CuPy", "compile error", "mismatch"],
)
def test_safety_net(launcher, cause, monkeypatch, recwarn):
    monkeypatch.setattr(cuda, "Launcher", lambda _: launcher())
    reason = cuda.load(torch.device("cpu"))
    monkeypatch.setattr(ops, "_load", lambda _: reason)
    assert [ops.get_ops("auto", GPU).name for _ in range(2)] == ["torch", "torch"]
    assert [reason in str(warning.message) for warning in recwarn] == [True]
    with pytest.raises(RuntimeError, match=cause):
        ops.get_ops("cuda", GPU)


def test_sound_kernels_pass_the_safety_net(monkeypatch):
    monkeypatch.setattr(cuda, "Launcher", lambda _: Emulator(build()))
    assert cuda.load(torch.device("cpu")).name == "cuda"


def test_doctor_names_the_wrong_kernel(capsys):
    assert not doctor.check_kernels(cuda.CudaOps(wrong()), torch.device("cpu"), 100)
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert [name for name, result in rows if result == "DIFFERS"] == ["layer"]


@pytest.mark.gpu
def test_on_a_side_stream(method):
    data = graph_challenge(20000).to(GPU)
    expected = raftgp_partition(data, method=method, backend="cuda").labels
    with torch.cuda.stream(torch.cuda.Stream(GPU)):
        assert torch.equal(
            raftgp_partition(data, method=method, backend="cuda").labels, expected
        )
    assert ari(data.y, expected) > 0.98
