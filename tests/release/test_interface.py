"""Programs written against the release 7ec1ad1 keep working."""

import json

import pytest
from fixtures import make
from helpers import RELEASE

from raftgp_pyg._cli import main

INTERFACE = json.loads((RELEASE / "interface.json").read_text())


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_signatures_only_gain_optional_arguments(name):
    old = INTERFACE["signatures"][name]
    new = make.parameters(dict(make.public_callables())[name])
    positional = [p for p in old if p.startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    # A keyword may also become positional, behind the others.
    old, new = ({p.split(" ", 1)[1] for p in listed} for listed in (old, new))
    assert old <= new and all("=" in added for added in new - old)


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_flags_stay(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(INTERFACE["flags"][command]) <= set(make.flags(capsys.readouterr().out))


def test_transforms_keep_their_repr():
    assert [repr(transform) for transform in make.transforms()] == INTERFACE["reprs"]
