"""The sdist builds a wheel that works elsewhere, with or without a compiler."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT, run_python

PROBE = """
    import warnings, torch, raftgp_pyg
    from raftgp_pyg.ops import get_ops, launch
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        blocks = raftgp_pyg.raftgp_partition(torch.tensor([[0, 2], [1, 3]])).num_blocks
    print(raftgp_pyg.__file__, get_ops("auto", torch.device("cpu")).name, blocks,
          all(v in launch.source() for v in ("fit_planes", "struct Score")),
          "compiler" in str(caught and caught[0]))
"""


def build(kind, source, out, **env):
    command = [
        sys.executable,
        "-m",
        "build",
        "--no-isolation",
        f"--{kind}",
        "-o",
        out,
        source,
    ]
    subprocess.run(
        command, check=True, capture_output=True, env=os.environ | env, cwd=out
    )


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [True, False])
def test_wheel_from_the_sdist(compiler, tmp_path):
    unwanted = shutil.ignore_patterns(
        ".*", "build", "*.so", "*.egg-info", "__pycache__"
    )
    build(
        "sdist", shutil.copytree(ROOT, tmp_path / "checkout", ignore=unwanted), tmp_path
    )
    shutil.unpack_archive(next(tmp_path.glob("*.tar.gz")), tmp_path / "sdist")
    broken = {} if compiler else {"CC": "/missing/cc", "CXX": "/missing/c++"}
    build("wheel", next((tmp_path / "sdist").iterdir()), tmp_path, **broken)
    with zipfile.ZipFile(next(tmp_path.glob("*-py3-none-*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert "raftgp_pyg/py.typed" in wheel.namelist()
        assert any(name.endswith("LICENSE") for name in wheel.namelist())

    path, *facts = run_python(PROBE, cwd=tmp_path / "site").split()
    assert path.startswith(str(tmp_path / "site"))
    assert facts == ["cpu" if compiler else "torch", "2", "True", str(not compiler)]
