"""Runs the notebooks, and stores them with their outputs. See `scripts/notebooks`."""

import base64
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def execute(path, data=None):
    """`data` holds the raw folders of PyG's data sets, which it else downloads."""
    with tempfile.TemporaryDirectory() as root:
        if data is not None:
            shutil.copytree(data, root, dirs_exist_ok=True)
            for folder, _, _ in os.walk(root):
                os.chmod(folder, 0o700)
        search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        with mock.patch.dict(os.environ, PYG_ROOT=root, PATH=search):
            client = NotebookClient(
                nbformat.read(path, 4), timeout=600, record_timing=False
            )
            notebook = client.execute()
    for cell in notebook.cells:
        if "outputs" in cell:  # progress and warnings, which name this machine's paths
            cell.outputs = [v for v in cell.outputs if v.get("name") != "stderr"]
    return notebook


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [v.data["image/png"] for v in outputs if "image/png" in v.get("data", {})]


if __name__ == "__main__":
    public = os.environ.get("RAFTGP_TEST_DATA")
    for path in NOTEBOOKS:
        print(path.name, flush=True)
        nbformat.write(execute(path, public and Path(public, "pyg")), path)
    first = pictures(nbformat.read(NOTEBOOKS[0], 4))[0]  # the README shows it too
    (NOTEBOOKS[0].parents[1] / "docs" / "cora.png").write_bytes(base64.b64decode(first))
