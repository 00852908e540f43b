"""What users stored with the release 7ec1ad1 opens, whole, and works."""

import pickle
import shutil
from dataclasses import replace

import pytest
import torch
from fixtures import make
from helpers import RELEASE, ari

from raftgp_pyg import StreamingRaftGP, loader
from raftgp_pyg._run.result import RaftGPResult
from raftgp_pyg.io import read_labels, write_labels

EXPECTED = torch.load(RELEASE / "expected.pt", weights_only=True)
CLIQUES = torch.arange(48) // 12


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", EXPECTED["results"])
def test_results(name):
    old = unpickled("results")[name]
    for result in old, pickle.loads(pickle.dumps(old)), replace(old, timings={}):
        assert isinstance(result, RaftGPResult) and "num_blocks=" in repr(result)
        torch.testing.assert_close(make.facts(result), EXPECTED["results"][name])
    assert name != "stream" or torch.equal(old.stable_labels, EXPECTED["stable_labels"])


def test_transforms():
    for old, new in zip(unpickled("transforms"), make.transforms(), strict=True):
        assert repr(old) == repr(new)
        got, expected = (t(make.ring()).to_dict() for t in (old, new))
        torch.testing.assert_close(got, expected, rtol=0, atol=0)


@pytest.mark.parametrize("name", EXPECTED["outputs"])
def test_modules_and_their_state_dicts(name):
    loaded, again = make.modules(0)[name], make.modules(1)[name]
    loaded.load_state_dict(dict(EXPECTED["state_dicts"][name]))
    again.load_state_dict(loaded.state_dict())
    for module in unpickled("modules")[name], loaded, again:
        out = make.run_module(module, make.ring())
        torch.testing.assert_close(out, EXPECTED["outputs"][name])


def test_cluster_caches_are_found(tmp_path, monkeypatch):
    folder = shutil.copytree(RELEASE / "cache", tmp_path / "cache")
    monkeypatch.setattr(loader, "labels_of", None)
    parts = loader.RaftGPClusterData(make.ring(), 3, save_dir=folder)
    assert torch.equal(parts.partition.node_perm, EXPECTED["node_perm"])
    parts = loader.RaftGPClusterData(
        make.ring(), max_block_size=9, save_dir=folder, seed=2
    )
    assert parts.partition.partptr.diff().max() <= 9


def test_label_files(tmp_path):
    ids, labels = read_labels(RELEASE / "labels.csv")
    assert ids == ["a b", "=1", "007", 'é"'] and labels.tolist() == [0, 1, 0, -1]
    write_labels(tmp_path / "new.csv", labels, ids)
    assert (tmp_path / "new.csv").read_bytes() == (RELEASE / "labels.csv").read_bytes()
    ids, labels = read_labels(RELEASE / "labels.tsv")
    assert ids.tolist() == [1, 2, 3] and labels.tolist() == [1, 2, 1]


@pytest.mark.parametrize("name", ["plain", "weighted", "pickled"])
def test_streams_go_on(name):
    stream = unpickled("stream")
    if name != "pickled":
        stream = StreamingRaftGP()
        stream.load_state_dict(
            torch.load(RELEASE / f"stream_{name}.pt", weights_only=True)
        )
    assert repr(stream) == "StreamingRaftGP(num_nodes=48, num_edges=268)"
    assert stream.state_dict()["options"]["seed"] == (5 if name == "plain" else 0)
    edge = torch.tensor([[2], [30]])
    stream.update(edge, edge_weight=None if name == "plain" else torch.ones(1))
    result = stream.remove(edge)
    assert ari(CLIQUES, result.labels) == 1
    if name != "plain":
        stored = EXPECTED["results"]["stream"]
        assert torch.equal(result.stable_labels, EXPECTED["stable_labels"])
        assert result.modularity == pytest.approx(stored["modularity"])
