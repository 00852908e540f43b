"""Whole runs on the CUDA kernels, the launcher, and the safety net."""

import re
import sys
from unittest import mock

import numpy as np
import pytest
import torch
from emulator import Emulator, build, emulated
from helpers import ari, cliques, few_blocks, karate, official, public, real
from torch_geometric.data import Batch
from torch_geometric.utils import to_undirected

from benchmarks.graphs import (
    load_attributed,
    one_large_block,
    random_graph,
    two_rates,
    two_sided,
)
from benchmarks.ops.host import HostWork, host_work
from raftgp_pyg import ops, raftgp_partition
from raftgp_pyg._algorithms.tree import paper
from raftgp_pyg._base.options import Options
from raftgp_pyg._cli import benchmark, devices, doctor
from raftgp_pyg._input import edges
from raftgp_pyg.ops import checked_cuda, cpu, cuda, cuda_means, launch, selfcheck
from raftgp_pyg.sbm import graph_challenge

GPU = torch.device("cuda", 0)
LEADERS = torch.tensor([0] + [-1] * 32 + [1])
POTTS = {"objective": "cpm", "resolution": 0.05}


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


@pytest.mark.parametrize("small", [10**6, 50], ids=["sequential", "sweeps"])
def test_signed_weights_give_the_cpus_labels(monkeypatch, small):
    data = graph_challenge(100)
    data.edge_weight = (data.edge_index.sum(0) % 3 > 0) * 2.0 - 1  # sums often cancel
    monkeypatch.setattr(cuda.Ops, "small", small)
    expected = raftgp_partition(data, **POTTS).labels
    monkeypatch.setattr(edges, "get_ops", lambda *_: emulated())
    assert raftgp_partition(data, **POTTS).labels.equal(expected)


def test_levels_with_no_tensor_on_the_default_device(on_kernels, monkeypatch):
    monkeypatch.setattr(cuda.Ops, "small", 250)
    data = cliques(40, 5).to(on_kernels[1])
    expected = raftgp_partition(data).labels
    with torch.device("meta"):
        assert raftgp_partition(data).labels.equal(expected)


@pytest.mark.slow
def test_weak_blocks_with_no_tensor_on_the_default_device(on_kernels, monkeypatch):
    monkeypatch.setattr(cuda.Ops, "small", 5000)
    data = two_rates(1000, 12, 5, 60, 0.45, seed=1).to(on_kernels[1])
    with torch.device("meta"):
        result = raftgp_partition(data)
    assert ari(data.y, result.labels) >= 0.99


def molecules(count):
    return Batch.from_data_list([cliques(2 + k % 2, 3) for k in range(count)])


def planted_batch(count):
    return Batch.from_data_list([graph_challenge(600, seed=k) for k in range(count)])


def cora_with_words():
    return load_attributed(public("attributed", "cora.npz"))


def with_outlier():
    data = cliques(6, 9)
    data.edge_index = to_undirected(data.edge_index)
    data.edge_weight = 1 + 99.0 * (data.edge_index.sum(0) == 1)
    return data


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("make", "options", "calls", "waits"),
    [
        (lambda: molecules(4), {}, 60, 10),
        (lambda: molecules(256), {}, 60, 10),
        (karate, {}, 100, 15),
        (karate, POTTS, 120, 15),
        (karate, {"min_block_size": 8}, 200, 30),
        (karate, {"min_block_size": 8, "max_block_size": 9}, 1200, 125),
        (karate, {"initial": LEADERS, "fixed": LEADERS >= 0}, 150, 30),
        (with_outlier, {}, 250, 32),
        slow(lambda: real("cora"), {"read": "tree"}, 1000, 40),
        slow(cora_with_words, {"feature_attr": "x"}, 1000, 50),
        slow(cora_with_words, {"feature_attr": "x", "num_blocks": 7}, 1300, 65),
        slow(lambda: real("pubmed"), {"num_blocks": 8, "imbalance": 0.03}, 1000, 120),
        slow(lambda: planted_batch(4), {}, 100, 12),
        slow(lambda: real("cora"), {}, 100, 15),
        slow(lambda: graph_challenge(10_000), {}, 350, 30),
        slow(lambda: few_blocks(8000, True), {}, 560, 50),
        slow(lambda: two_rates(3000, 25, 4, 100, 0.45), {}, 650, 50),
        slow(lambda: two_sided(9000, 8, 30, 0.4), {}, 650, 50),
        slow(lambda: two_sided(9000, 8, 30, 0.4), {"resolution": 0.2}, 780, 65),
        slow(lambda: random_graph(4000, 0, 60), {}, 900, 75),
        slow(lambda: two_rates(13_000, 2, 1, 8, 0.15), {}, 3000, 270),
        slow(lambda: one_large_block(8000, 0.95, 3, 20, 0.4), {}, 2100, 200),
    ],
    ids=[
        "4 graphs",
        "256 graphs",
        "karate",
        "potts",
        "floor",
        "floor and cap",
        "fixed",
        "trimmed weights",
        "tree",
        "features",
        "features, count",
        "balanced",
        "planted batch",
        "cora",
        "planted",
        "few blocks",
        "weak blocks",
        "two sides",
        "start finer",
        "fewer blocks",
        "faint blocks",
        "dominant block",
    ],
)
def test_host_work_is_within_budget(make, options, calls, waits):
    data = make()
    data.edge_index = to_undirected(data.edge_index)
    got = host_work(data, **options)
    assert got[0] <= calls and got[1] <= waits


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effort": "high"},
        {"num_blocks": 3, "imbalance": 0.1},
        {"min_block_size": 30},
    ],
)
def test_a_lone_graph_leaves_no_serial_work_on_the_card(monkeypatch, options):
    data, runs = cliques(60, 5), {}
    monkeypatch.setattr(cuda.Ops, "small", 2000)
    for host in None, ops.get_ops("cpu", torch.device("cpu")):
        kernels = emulated(host=host)
        monkeypatch.setattr(edges, "get_ops", lambda *_, kernels=kernels: kernels)
        result = raftgp_partition(data, **options)
        assert ("on the host" in str(result.plan)) == (host is not None)
        runs[host is not None] = result.labels, {name for name, *_ in kernels.run.usage}
    assert torch.equal(runs[False][0], runs[True][0])
    serial = {"solve", "merge", "halve"}
    assert runs[False][1] & serial and not runs[True][1] & serial


@pytest.mark.slow
def test_depth_shows_a_serial_tail():
    data = cliques(60, 5)
    lone, batch = (
        host_work(v, steps=True)[2] for v in (data, Batch.from_data_list([data, data]))
    )
    assert 0 < lone < 1000 and batch > 100 * lone


def test_long_runs_of_lloyd_go_on_from_launch_to_launch(monkeypatch):
    monkeypatch.setattr(cuda_means, "MAX_WORK", 40_000)
    kernels, graph = emulated(), selfcheck.example(torch.device("cpu"))
    assert selfcheck.agrees(selfcheck.CASES["lloyd"], kernels, graph)
    assert kernels.run.launches > 10


def test_a_dead_context_says_what_to_do(monkeypatch):
    monkeypatch.setattr(
        checked_cuda, "Launcher", lambda _: failing(RuntimeError("fault"))
    )
    monkeypatch.setattr(torch, "ones", mock.Mock(side_effect=RuntimeError("fault")))
    with pytest.raises(RuntimeError, match="Restart it"):
        checked_cuda.load(torch.device("cpu"))


def test_the_self_check_compares_integers_exactly(monkeypatch):
    halve = cpu.CpuOps.halve

    def flipped(*args):
        sides, scores = halve(*args)
        return sides ^ 1, scores

    monkeypatch.setattr(cpu.CpuOps, "halve", flipped)
    assert selfcheck.mismatches(cpu.CpuOps(), torch.device("cpu")) == ["halve"]


def test_multilevel_moves_and_the_tree_read_only_scalars(
    on_kernels, monkeypatch, method
):
    monkeypatch.setattr(paper, "START_BUDGET", 1)
    monkeypatch.setattr(cuda.CudaOps, "small", 1000)
    data = cliques(64, 7).to(on_kernels[1])
    with HostWork() as work:
        raftgp_partition(data, method=method, dims=[16, 16, 16])
    assert work.largest <= 3 and work.waits < 64


def test_launch_uses_torchs_device_and_stream(monkeypatch):
    cupy = mock.MagicMock()
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(torch.cuda, "device", cupy.torch_device)
    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda k: mock.Mock(cuda_stream=700 + k)
    )
    launcher = launch.Launcher(torch.device("cuda", 1))
    for blocks in 3, 0, 3:
        launcher("find_roots", blocks, None, True, 0.5)

    cupy.RawModule.assert_called_once_with(code=launch.source(), options=launch.OPTIONS)
    cupy.torch_device.assert_called_with(1)
    (stream,) = cupy.cuda.Stream.from_external.call_args_list
    assert stream.args[0].__cuda_stream__() == (0, 701)
    order = [name for name, *_ in cupy.mock_calls]
    at = order.index("RawModule().get_function()")
    assert order[at - 1] == "cuda.Stream.from_external().__enter__"
    kernel = cupy.RawModule.return_value.get_function.return_value
    assert kernel.call_args_list == [mock.call((3,), (256,), (0, 1, 0.5))] * 2
    assert [type(v) for v in kernel.call_args.args[2]] == [int, int, float]


def test_launcher_refuses_what_a_kernel_cannot_take():
    launcher = launch.Launcher(torch.device("cpu"))
    for tensor in torch.ones(4)[::2], torch.ones(4, device="meta"):
        with pytest.raises(ValueError, match="contiguous tensor on 'cpu'"):
            launcher("find_roots", 1, tensor)
    with pytest.raises(ValueError, match="2,147,483,648"):
        launcher("find_roots", 2**31)


def failing(error):
    launcher = launch.Launcher(torch.device("cpu"))
    launcher.describe = launcher.launch = mock.Mock(side_effect=error)
    return launcher


def wrong():
    return Emulator(build(launch.source().replace("] = tanhf(", "] = -tanhf(")))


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
    monkeypatch.setattr(checked_cuda, "Launcher", lambda _: launcher())
    reason = checked_cuda.load(torch.device("cpu"))
    monkeypatch.setattr(ops, "_load", lambda _: reason)
    assert [ops.get_ops("auto", GPU).name for _ in range(2)] == ["torch", "torch"]
    assert [reason in str(warning.message) for warning in recwarn] == [True]
    with pytest.raises(RuntimeError, match=cause):
        ops.get_ops("cuda", GPU)


def test_a_pass_is_remembered_for_that_set_up(monkeypatch, capsys):
    cpu = torch.device("cpu")
    monkeypatch.setattr(checked_cuda, "Launcher", lambda _: Emulator(build()))
    assert (
        checked_cuda.load(cpu).name == "cuda" and "compiling" in capsys.readouterr().err
    )
    assert checked_cuda.load(cpu).run.launches == 0 and not capsys.readouterr().err
    monkeypatch.setattr(checked_cuda, "__version__", "another")
    assert checked_cuda.load(cpu).run.launches > 0


def test_the_self_check_reaches_every_kernel():
    kernels, seen = emulated(), set()
    run = kernels.run.launch
    kernels.run.launch = lambda name, *rest: (seen.add(name), run(name, *rest))
    assert selfcheck.mismatches(kernels, torch.device("cpu")) == []
    assert seen == set(re.findall(r"KERNEL (\w+)\(", launch.source()))


def test_other_accelerators_are_told_the_way_out(monkeypatch):
    assert Options().device_for(torch.device("mps")) == torch.device("cpu")
    with pytest.raises(ValueError, match="partitioned on the CPU"):
        raftgp_partition(karate(), device="mps")
    monkeypatch.setattr(torch.version, "hip", "6.2")
    monkeypatch.setattr(ops, "_load", checked_cuda.load)
    with pytest.warns(UserWarning, match="ROCm.*device='cpu'"):
        assert ops.get_ops("auto", GPU).name == "torch"


def test_reduced_precision_stays_out_of_a_run(monkeypatch):
    seen, propagate = [], cpu.CpuOps.propagate

    def spy(*args):
        seen.append(torch.get_float32_matmul_precision())
        return propagate(*args)

    monkeypatch.setattr(cpu.CpuOps, "propagate", spy)
    torch.set_float32_matmul_precision("high")
    try:
        raftgp_partition(karate(), method="paper")
        assert set(seen) == {"highest"}
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize(
    ("gpus", "kernels", "edges", "expected"),
    [
        (1, True, 10**7, "cuda"),
        (1, True, 100, "cpu"),
        (1, False, 10**7, "cpu"),
        (0, True, 10**7, "cpu"),
    ],
)
def test_the_command_takes_the_faster_device(
    monkeypatch, gpus, kernels, edges, expected
):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(devices, "has_kernels", lambda _: kernels)
    assert devices.faster_device("auto", edges) == expected


def test_more_ranks_than_gpus(monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "1")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    ranks = mock.Mock(all_or_none=lambda work: work())
    ranks.gather_objects = lambda own: [own, own if own != "cpu" else "cuda"]
    assert devices.shared_device(ranks, None, "auto", 10**8) == ("cpu", None)
    with pytest.raises(ValueError, match="a GPU for each rank"):
        devices.shared_device(ranks, "cuda", "auto", 10**8)


def test_the_benchmark_reports_and_can_fail(capsys, monkeypatch):
    stand_in = [torch.device("cpu")]
    assert benchmark.benchmark(stand_in, 10_000)
    assert capsys.readouterr().out.count("| 1.0000 | ok |") == 12
    monkeypatch.setattr(benchmark, "TOLERANCE", -1)
    assert not benchmark.benchmark(stand_in, 10_000)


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
