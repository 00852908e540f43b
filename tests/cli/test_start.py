"""What the command loads, and what it shows while it works."""

import time

from helpers import ROOT, run_python

from raftgp_pyg._base import clock
from raftgp_pyg._cli import main

PROBE = """
    import sys
    from raftgp_pyg._cli import main
    try:
        main(sys.argv[1:])
    except SystemExit:
        pass
    print([name for name in ("torch", "torch_geometric") if name in sys.modules])
"""
GRAPH = ROOT / "tests" / "fixtures" / "files" / "named.csv"


def test_help_needs_no_torch_and_labels_no_pyg():
    for arguments in ["--help"], ["--version"], ["partition", "--seed", "x"]:
        assert run_python(PROBE, *arguments).endswith("[]\n")
    assert run_python(PROBE, "partition", GRAPH).endswith("['torch']\n")


def test_the_package_shows_its_lazy_parts():
    code = "import raftgp_pyg as p; print('raftgp_partition' in dir(p), p.io.__name__)"
    assert run_python(code).split() == ["True", "raftgp_pyg.io"]


def test_plot(tmp_path):
    assert main(["partition", str(GRAPH), "--plot", str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert main(["partition", str(GRAPH), "--plot", str(tmp_path / "a.txt")]) == 1


def test_the_bar_ticks_through_a_long_step(capsys, monkeypatch):
    monkeypatch.setattr(clock, "TICK", 0.01)
    bar, shown, deadline = clock.Clock(), "", time.monotonic() + 60
    bar.show("reading")
    while shown.count("reading") < 3 and time.monotonic() < deadline:
        shown += capsys.readouterr().err
        time.sleep(0.01)
    bar.close()
    assert shown.count("reading") >= 3
