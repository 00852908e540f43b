"""The manual's examples, the example script and the notebooks all run."""

import re
import runpy

import nbformat
import pytest
from helpers import ROOT, public

from notebooks.refresh import NOTEBOOKS, execute, pictures

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p)], ids=lambda p: p.name
)
def test_examples_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(examples(page))
    exec(code, {"__name__": "example"})
    printed = capsys.readouterr().out.splitlines()
    assert printed == re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_cluster_gcn_learns(capsys):
    runpy.run_path(str(ROOT / "examples" / "cluster_gcn.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebook_is_stored_with_pictures_and_runs(path):
    assert pictures(nbformat.read(path, 4))
    data = public("pyg") if "torch_geometric.datasets" in path.read_text() else None
    assert pictures(execute(path, data))
