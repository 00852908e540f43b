import os

import pytest
import torch
from emulator import Emulator, build
from hypothesis import HealthCheck, settings

from raftgp_pyg.ops import get_ops
from raftgp_pyg.ops.cpu import ISAS, CpuOps
from raftgp_pyg.ops.cuda import CudaOps
from raftgp_pyg.ops.launch import Launcher

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow checks")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--all"):
        pytest.skip("slow: pass --all")
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("no CUDA device")


@pytest.fixture(params=["cpu", "torch", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    return request.param


@pytest.fixture(params=["refined", "paper"])
def method(request):
    return request.param


@pytest.fixture
def set_threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.fixture(
    params=[
        "baseline",
        "avx2",
        "avx512",
        "emulated",
        pytest.param("cuda", marks=pytest.mark.gpu),
    ]
)
def native(request):
    """Each native backend in turn, and its device."""
    cpu = torch.device("cpu")
    if request.param == "cuda":
        yield CudaOps(Launcher(torch.device("cuda", 0))), torch.device("cuda", 0)
    elif request.param == "emulated":
        # The sanitizer test runs this suite again, on libraries of its own.
        yield CudaOps(Emulator(os.environ.get("RAFTGP_TEST_EMULATOR") or build())), cpu
    else:
        path = os.environ.get("RAFTGP_TEST_KERNELS")
        ops, level = (
            CpuOps(path) if path else get_ops("cpu", cpu),
            ISAS.index(request.param),
        )
        if ops.lib.select_isa(level) != level:
            pytest.skip(f"the processor lacks {request.param}")
        yield ops, cpu
        ops.lib.select_isa(len(ISAS) - 1)


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
