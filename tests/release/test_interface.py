"""Programs written against any release keep working."""

import json

import pytest
from fixtures import make
from helpers import RELEASES

from raftgp_pyg._cli import main


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def interface(request):
    return json.loads((request.param / "interface.json").read_text())


def test_signatures_only_gain_optional_arguments(interface):
    today = dict(make.public_callables())
    for name, old in interface["signatures"].items():
        if name.endswith(".collect"):  # PyG generates it, for its own use
            continue
        new = make.parameters(today[name])
        positional = [p for p in old if p.startswith("POSITIONAL")]
        assert new[: len(positional)] == positional, name
        # A keyword may also become positional, behind the others.
        old, new = ({p.split(" ", 1)[1] for p in listed} for listed in (old, new))
        assert old <= new and all("=" in added for added in new - old), name


@pytest.mark.parametrize("command", make.COMMANDS)
def test_flags_stay(interface, command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(interface["flags"][command]) <= set(make.flags(capsys.readouterr().out))


def test_transforms_keep_their_repr(interface):
    old = interface["reprs"]
    assert [repr(transform) for transform in make.transforms()][: len(old)] == old
