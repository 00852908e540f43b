"""The choice of route, with no graph; and the account of it that users get."""

import io
import logging
import pickle
import re
from types import SimpleNamespace

import pytest
import torch
from helpers import ROOT, cliques, karate

from raftgp_pyg import raftgp_partition
from raftgp_pyg._base.options import Options
from raftgp_pyg._cli import main
from raftgp_pyg._run.execute import STEPS
from raftgp_pyg._run.plan import plan
from raftgp_pyg.sbm import graph_challenge

TINY = {"nodes": 30, "entries": 100, "small": True}
SPARSE = {"nodes": 10**5, "entries": 5 * 10**5}
DENSE = {"nodes": 10**5, "entries": 4 * 10**6, "clustering": 0.01}
SEEDED = ["quantised embedding", "2-means seeds", "multilevel Louvain"]
BALANCED = {"num_blocks": 4, "imbalance": 0.03}
ROUTES = [
    (TINY, {}, ["sequential Louvain"]),
    (SPARSE, {"effort": "high"}, ["multilevel Louvain", "further cycles"]),
    (SPARSE, {}, ["multilevel Louvain"]),
    (SPARSE, {"resolution": "auto"}, ["multilevel Louvain", "model selection"]),
    (SPARSE, {"num_blocks": 3}, ["multilevel Louvain", "limits"]),
    (SPARSE | {"meets": lambda _: True}, {"num_blocks": 3}, ["multilevel Louvain"]),
    (DENSE, {}, SEEDED),
    (DENSE | {"clustering": 0.5}, {}, ["multilevel Louvain"]),
    (DENSE | {"planted": True}, {}, [*SEEDED, "model selection"]),
    (DENSE | {"planted": True, "clear": True}, {"effort": "high"}, SEEDED),
    (DENSE | {"shared_out": True}, {}, [*SEEDED, "model selection"]),
    (DENSE | {"shared_out": True}, {"objective": "modularity"}, SEEDED),
    (DENSE | {"lumped": True}, {}, [*SEEDED, "weak blocks"]),
    (DENSE | {"lumped": True}, {"resolution": 0.5}, SEEDED),
    (DENSE | {"drowned": True}, {}, [*SEEDED, "trimmed weights"]),
    (DENSE | {"drowned": True}, {"objective": "modularity"}, SEEDED),
    (DENSE | {"drowned": True}, {"resolution": "auto"}, [*SEEDED, "model selection"]),
    (DENSE | {"noisy": True}, {}, [*SEEDED, "fewer blocks"]),
    (
        SPARSE | {"noisy": True},
        {},
        ["multilevel Louvain", "quantised embedding", "fewer blocks"],
    ),
    (DENSE | {"noisy": True, "planted": True}, {}, [*SEEDED, "model selection"]),
    (
        DENSE | {"noisy": True},
        {"resolution": "auto"},
        [*SEEDED, "fewer blocks", "model selection"],
    ),
    (
        DENSE | {"noisy": True, "planted": True, "shattered": True},
        {},
        [*SEEDED, "fewer blocks", "model selection"],
    ),
    (DENSE | {"noisy": True}, {"resolution": 2}, SEEDED),
    (DENSE | {"dominated": True}, {}, SEEDED),
    (DENSE | {"dominated": True}, {"resolution": 0.5}, [*SEEDED, "start finer"]),
    (DENSE, {"initial": "y"}, ["multilevel Louvain", "keep the better"]),
    (DENSE, {"method": "paper"}, ["embedding", "2-means tree"]),
    (TINY, BALANCED, ["recursive bisection"]),
    (DENSE, BALANCED, [*SEEDED, "multilevel partitioning"]),
    (
        TINY,
        {"feature_attr": "x", "max_block_size": 9},
        ["sequential Louvain", "node features", "limits"],
    ),
    (
        TINY,
        {"initial": "y", "fixed": "m"},
        ["fixed nodes"],
    ),
]


@pytest.mark.parametrize(("facts", "options", "expected"), ROUTES)
def test_routes(facts, options, expected):
    usual = {"graphs": 1, "small": False, "planted": False}
    usual |= {
        "clear": False,
        "shared_out": False,
        "lumped": False,
        "drowned": False,
        "noisy": False,
        "shattered": False,
        "dominated": False,
        "hosted": False,
        "linked": facts["nodes"],
        "meets": lambda _: False,
    }
    steps = plan(Options(**options), SimpleNamespace(**usual | facts))
    assert [step.name for step, _ in steps] == expected


def test_the_routes_and_the_manuals_diagram_have_every_step():
    diagram = (ROOT / "docs" / "method.md").read_text().split("```")[1]
    assert set(re.findall(r"\[(.*?)\]", diagram)) == set(STEPS)
    assert {name for *_, names in ROUTES for name in names} == set(STEPS)


@pytest.mark.parametrize(
    ("make", "options", "stages"),
    [
        (karate, {}, "refinement"),
        (karate, {"method": "paper"}, "graph features embedding tree"),
        (
            karate,
            {"method": "paper", "num_blocks": 9},
            "graph features embedding tree limits",
        ),
        (
            lambda: cliques(2000, 8),
            {"resolution": "auto"},
            "graph refinement model_selection",
        ),
    ],
)
def test_only_stages_that_ran_have_a_time(make, options, stages):
    timings = raftgp_partition(make(), **options).timings
    assert list(timings)[:5] == ["graph", "features", "embedding", "tree", "refinement"]
    assert [name for name, seconds in timings.items() if seconds] == stages.split()


def test_the_plan_prints_is_logged_and_is_stored(caplog):
    with caplog.at_level(logging.DEBUG, "raftgp_pyg"):
        result = raftgp_partition(graph_challenge(5000), resolution=1.1)
    assert [step.name for step in result.plan] == SEEDED
    assert caplog.messages == [f"{v.name}: {v.reason}" for v in result.plan]
    assert str(result.plan).splitlines()[1] == f"2. {caplog.messages[1]}"
    assert {"embedding", "tree", "evidence", "plan"} <= set(dir(result))
    torch.save(result, file := io.BytesIO())
    file.seek(0)
    for copy in torch.load(file, weights_only=True), pickle.loads(pickle.dumps(result)):
        assert repr(copy.plan) == repr(result.plan)


def test_the_command_says_it_on_request(tmp_path, capsys):
    (path := tmp_path / "edges.txt").write_text("0 1\n1 2\n")
    for flags in ["--verbose"], []:
        main(["partition", str(path), *flags])
        assert ("sequential Louvain: " in capsys.readouterr().err) == bool(flags)
