"""The last release, built from this repository's history, as a peer."""

import subprocess
import sys
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path

COMMIT = "7ec1ad1"


@cache
def release():
    """Its package, under another name. The build is kept for the next run."""
    folder, name = Path(tempfile.gettempdir(), f"raftgp-{COMMIT}"), f"raftgp_{COMMIT}"
    if not (folder / name).exists():
        folder.mkdir(exist_ok=True)
        files = subprocess.check_output(
            ["git", "archive", COMMIT], cwd=Path(__file__).parents[1]
        )
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True)
        (folder / "raftgp_pyg").rename(folder / name)
    sys.path.append(str(folder))
    return import_module(name)


def released(data, **options):
    return lambda: release().raftgp_partition(data, progress=False, **options).labels
