"""A run repeats exactly, and leaves the process as it found it."""

import random

import numpy as np
import pytest
import torch
from helpers import ari, karate, run_python

from raftgp_pyg import ops, raftgp_partition
from raftgp_pyg.ops import cpu
from raftgp_pyg.sbm import graph_challenge


@pytest.mark.parametrize(("method", "n"), [("refined", 70000), ("paper", 3000)])
@pytest.mark.parametrize("weighted", [False, True])
def test_same_labels_at_any_thread_count(method, n, weighted, set_threads):
    data = graph_challenge(n)
    data.edge_index = data.edge_index[:, ::11]  # sparse: any change would show
    if weighted:
        data.edge_weight = torch.arange(data.num_edges) % 13 + 0.1
    runs = []
    for threads in 1, 2, 5:
        set_threads(threads)
        runs.append(raftgp_partition(data, method=method).labels)
    assert torch.equal(runs[0], runs[1]) and torch.equal(runs[0], runs[2])
    assert ari(runs[0], raftgp_partition(data, method=method, seed=1).labels) < 1


def test_nothing_global_changes(method, backend):
    data = karate()
    data.edge_weight = torch.arange(78.0, dtype=torch.float64)

    def state():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
            torch.get_num_threads(),
            torch.is_grad_enabled(),
            torch.is_inference_mode_enabled(),
            data.keys(),
            data.edge_index.tolist(),
            data.edge_weight.tolist(),
        )

    before = state()
    raftgp_partition(data, method=method, backend=backend, seed=77)
    assert state() == before


def test_global_settings_do_not_change_the_result(method):
    expected = raftgp_partition(karate(), method=method).embedding
    for context in torch.autocast("cpu"), torch.inference_mode():
        with context:
            assert torch.equal(
                raftgp_partition(karate(), method=method).embedding, expected
            )
    torch.set_default_dtype(torch.float64)
    try:
        assert torch.equal(
            raftgp_partition(karate(), method=method).embedding, expected
        )
    finally:
        torch.set_default_dtype(torch.float32)


def test_workers_after_a_large_call():
    code = """
        import multiprocessing, torch
        from torch.utils.data import DataLoader
        from raftgp_pyg import raftgp_partition
        from raftgp_pyg.sbm import graph_challenge

        torch.set_num_threads(2)
        data = graph_challenge(20000)
        expected = raftgp_partition(data).labels
        work = lambda _: (raftgp_partition(data).labels, torch.cuda.is_initialized())
        loader = DataLoader(range(2), num_workers=2, collate_fn=work, timeout=60,
                            multiprocessing_context="fork")
        print([(torch.equal(labels, expected), cuda) for labels, cuda in loader])
    """
    assert run_python(code).strip() == "[(True, False), (True, False)]"


def test_ctrl_c_stops_a_run_midway():
    code = """
        import os, signal, threading, traceback
        from raftgp_pyg import raftgp_partition
        from raftgp_pyg.sbm import graph_challenge

        data = graph_challenge(50000)
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's & mutes it
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            raftgp_partition(data, method="paper")
        except KeyboardInterrupt:
            print(traceback.format_exc())
    """
    assert "in encode" in run_python(code)


def test_without_native_kernels(monkeypatch, tmp_path, recwarn):
    load = cpu.CpuOps
    monkeypatch.setattr(cpu, "CpuOps", lambda: load(tmp_path / "missing.so"))
    monkeypatch.setattr(ops, "_load", ops._load.__wrapped__)
    ops._warn_once.cache_clear()
    assert [raftgp_partition(karate()).num_blocks for _ in range(2)] == [4, 4]
    assert ["C++ compiler" in str(w.message) for w in recwarn] == [True]
    with pytest.raises(RuntimeError, match="CPU kernels are not available"):
        raftgp_partition(karate(), backend="cpu")


@pytest.mark.parametrize("error", [torch.cuda.OutOfMemoryError, MemoryError])
def test_out_of_memory_says_what_to_lower(error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(cpu.CpuOps, "propagate", fail)
    with pytest.raises(error, match=r"34 nodes and 78 edges needs .* GB. Lower 'dims'"):
        raftgp_partition(karate(), method="paper")


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="older torch")
def test_torchs_newer_switch_for_precision_is_kept():
    code = """
        import torch
        from raftgp_pyg._base.precision import full_precision
        matmul = torch.backends.cuda.matmul
        matmul.fp32_precision = "tf32"
        with full_precision("cuda"):
            print(matmul.fp32_precision)
        print(matmul.fp32_precision)
    """
    assert run_python(code).split() == ["ieee", "tf32"]
