"""What users stored with any release opens, whole, and works."""

import pickle
import shutil
from dataclasses import replace

import pytest
import torch
from fixtures import make
from helpers import RELEASES, ari, run_python

from raftgp_pyg import RaftGPResult, StreamingRaftGP, loader
from raftgp_pyg.io import read_labels, write_labels

CLIQUES = torch.arange(48) // 12


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def expected(release):
    return torch.load(release / "expected.pt", weights_only=True)


def unpickled(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def assert_whole(results, expected):
    assert results.keys() == expected["results"].keys()
    for name, old in results.items():
        for result in old, pickle.loads(pickle.dumps(old)), replace(old, timings={}):
            assert isinstance(result, RaftGPResult) and "num_blocks=" in repr(result)
            torch.testing.assert_close(make.facts(result), expected["results"][name])
            assert result.plan == ()
            if "evidence" in expected:
                assert result.evidence == expected["evidence"][name]
    assert torch.equal(results["stream"].stable_labels, expected["stable_labels"])


def test_pickled_results(release, expected):
    assert_whole(unpickled(release, "results"), expected)


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
@pytest.mark.parametrize("weights_only", [True, False])
def test_saved_results(release, expected, weights_only):
    results = torch.load(release / "results.pt", weights_only=weights_only)
    assert_whole(results, expected)


def test_saved_results_need_only_the_import():
    code = "import sys, torch, raftgp_pyg; "
    code += "print(len(torch.load(sys.argv[1], weights_only=True)))"
    assert run_python(code, RELEASES[1] / "results.pt") == "7\n"


def test_transforms(release):
    for old, new in zip(unpickled(release, "transforms"), make.transforms()):
        assert repr(old) == repr(new)
        got, expected = (t(make.ring()).to_dict() for t in (old, new))
        torch.testing.assert_close(got, expected, rtol=0, atol=0)


@pytest.mark.parametrize("name", make.modules(0))
def test_modules_and_their_state_dicts(release, expected, name):
    loaded, again = make.modules(0)[name], make.modules(1)[name]
    loaded.load_state_dict(dict(expected["state_dicts"][name]))
    again.load_state_dict(loaded.state_dict())
    for module in unpickled(release, "modules")[name], loaded, again:
        out = make.run_module(module, make.ring())
        torch.testing.assert_close(out, expected["outputs"][name])


def test_cluster_caches_are_found(release, expected, tmp_path, monkeypatch):
    folder = shutil.copytree(release / "cache", tmp_path / "cache")
    monkeypatch.setattr(loader, "labels_of", None)
    parts = loader.RaftGPClusterData(make.ring(), 3, save_dir=folder)
    assert torch.equal(parts.partition.node_perm, expected["node_perm"])
    parts = loader.RaftGPClusterData(
        make.ring(), max_block_size=9, save_dir=folder, seed=2
    )
    assert parts.partition.partptr.diff().max() <= 9


def test_label_files(release, tmp_path):
    ids, labels = read_labels(release / "labels.csv")
    assert ids == ["a b", "=1", "007", 'é"'] and labels.tolist() == [0, 1, 0, -1]
    write_labels(tmp_path / "new.csv", labels, ids)
    assert (tmp_path / "new.csv").read_bytes() == (release / "labels.csv").read_bytes()
    ids, labels = read_labels(release / "labels.tsv")
    assert ids.tolist() == [1, 2, 3] and labels.tolist() == [1, 2, 1]


@pytest.mark.parametrize("name", ["plain", "weighted", "pickled"])
def test_streams_go_on(release, expected, name):
    stream = unpickled(release, "stream")
    if name != "pickled":
        stream = StreamingRaftGP()
        stream.load_state_dict(
            torch.load(release / f"stream_{name}.pt", weights_only=True)
        )
    assert repr(stream) == "StreamingRaftGP(num_nodes=48, num_edges=268)"
    assert stream.state_dict()["options"]["seed"] == (5 if name == "plain" else 0)
    edge = torch.tensor([[2], [30]])
    stream.update(edge, edge_weight=None if name == "plain" else torch.ones(1))
    result = stream.remove(edge)
    assert ari(CLIQUES, result.labels) == 1
    if name != "plain":
        stored = expected["results"]["stream"]
        assert torch.equal(result.stable_labels, expected["stable_labels"])
        assert result.modularity == pytest.approx(stored["modularity"])


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_a_stream_of_the_papers_method_goes_on(release, expected):
    stream, stored = StreamingRaftGP(), expected["results"]["paper stream"]
    stream.load_state_dict(torch.load(release / "stream_paper.pt", weights_only=True))
    torch.testing.assert_close(make.facts(stream.result), stored)
    assert ari(stored["labels"], stream.update(torch.tensor([[2], [30]])).labels) == 1
