import os
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from raftgp_pyg._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("kind", ["csv", "tsv"])
def test_generate_partition_evaluate(run, kind):
    run(f"generate 1000 -o g.{kind}")
    assert (
        "1,000 nodes, 11 blocks, modularity 0."
        in run(f"partition g.{kind} -o out.{kind}").out
    )
    head, *rows = Path(f"out.{kind}").read_text().splitlines(keepends=True)
    Path(f"out.{kind}").write_text(head + "".join(reversed(rows)))
    assert "ari       1.0000" in run(f"evaluate g_truePartition.{kind} out.{kind}").out


def test_labels_go_to_a_pipe_and_the_summary_does_not(run):
    Path("g.txt").write_text("a b\nb c\nc a\n=x y\n")
    out, err = run("partition g.txt")
    assert out == "node,block\na,0\nb,0\nc,0\n'=x,1\ny,1\n"
    assert err.startswith("5 nodes, 2 blocks")


def test_summary_and_confidence(run):
    Path("g.txt").write_text("a b\nb c\nc a\nc d\nd e\ne f\nf d\nx y\n")
    run("partition g.txt -o out.csv --summary blocks.csv --confidence")
    blocks, nodes = pd.read_csv("blocks.csv"), pd.read_csv("out.csv", index_col=0)
    assert blocks["size"].tolist() == [3, 3, 2]
    assert blocks["cut"].tolist() == [1, 1, 0]
    assert blocks["members"].tolist() == ["a; b; c", "d; e; f", "x; y"]
    assert nodes.block.tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    assert nodes.confidence["x"] == 1 and nodes.confidence.between(0.5, 1).all()
    assert "ari       1.0000" in run("evaluate out.csv out.csv").out
    assert "CSV" in run("partition g.txt -o out.tsv --confidence", 1).err
    assert "--summary" in run("partition g.txt g.txt --summary s.csv", 1).err
    assert "replace" in run("partition g.txt -o s.csv --summary s.csv", 1).err


def split_file(parts):
    lines = Path("g.tsv").read_text().splitlines(keepends=True)
    for k in range(parts):
        Path(f"{k}.tsv").write_text(
            "".join(lines[k * len(lines) // parts : (k + 1) * len(lines) // parts])
        )
    return [f"{k}.tsv" for k in range(parts)]


def test_stage_files(run):
    run("generate 1000 -o g.tsv")
    assert (
        run(f"partition {' '.join(split_file(3))} -o out.csv").err.count("blocks") == 3
    )
    assert "ari       1.0000" in run("evaluate g_truePartition.tsv out.csv").out


def test_shard_files_under_torchrun(run):
    run("generate 1000 -o g.tsv")
    run("partition g.tsv -o alone.csv --device cpu")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    torchrun = [
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    command = [
        "raftgp_pyg",
        "partition",
        *split_file(3),
        "-o",
        "out.csv",
        "--device",
        "cpu",
    ]
    env = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    subprocess.run(
        [sys.executable, "-m", *torchrun, "-m", *command],
        check=True,
        timeout=200,
        env=env,
    )
    assert Path("out.csv").read_text() == Path("alone.csv").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("partition missing.txt", "missing.txt: No such file"),
        ("partition bad.txt", "bad.txt, line 2"),
        ("partition empty.txt", "no nodes"),
        ("partition g.txt -o g.txt", "would replace"),
        ("partition g.txt -o nowhere/out.csv", "nowhere/out.csv"),
        ("partition g.txt --num-blocks 9", "'num_blocks'"),
        ("partition g.txt --device tpu", "'device'"),
        ("generate 0 -o out.csv", "'num_nodes'"),
        ("evaluate truth.txt g.txt", "lacks 1 of the nodes in truth.txt, first '9'"),
    ],
)
def test_errors_are_one_line(run, line, message):
    files = {
        "g.txt": "1 2\n2 3\n",
        "bad.txt": "1 2\n3\n",
        "empty.txt": "",
        "truth.txt": "1 0\n9 0\n",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    out, err = run(line, code=1)
    assert out == "" and err.startswith("raftgp: error: ") and err.count("\n") == 1
    assert message in err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


@pytest.mark.parametrize(
    "command", ["partition", "generate", "evaluate", "demo", "doctor"]
)
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: raftgp {command}" in capsys.readouterr().out


def test_demo_and_doctor(run):
    assert "ari 1.0000" in (out := run("demo").out) and "34 nodes, 4 blocks" in out
    assert "uses: cpu" in (out := run("doctor").out) and out.count(" ok ") >= 10
