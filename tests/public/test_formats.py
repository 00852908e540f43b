"""Files of the kinds that people publish, and bytes that are no such file."""

import bz2
import io
import pickle
import random
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import torch
from torch_geometric.loader import ClusterLoader

from raftgp_pyg._cli import main
from raftgp_pyg.io import read_graph, read_labels
from raftgp_pyg.io._ids import names_of
from raftgp_pyg.loader import RaftGPClusterData

SAMPLES = Path(__file__).parents[1] / "fixtures" / "files"


def read(path, **options):
    """The edges as sorted words such as "a-b" or "a-b:0.5", and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read_graph(path, **options)
    ids, weights = names_of(data.node_id), data.get("edge_weight")
    words = ["-".join(sorted(ids[k] for k in e)) for e in data.edge_index.t().tolist()]
    if weights is not None:
        words = [f"{word}:{w:g}" for word, w in zip(words, weights.tolist())]
    said = " ".join(str(v.message) for v in caught if v.category is UserWarning)
    return " ".join(sorted(set(words))), said


def check(path, edges, warning, **options):
    got, said = read(path, **options)
    assert got == edges
    assert warning in said if warning else not said


TREES = "ash-elm ash-oak elm-oak"
EXPECTED = {
    "exponent.gml": ("0-1:0.5 1-2:5e-05 2-3:0.5", ""),
    "id_first.csv": ("1-2:1 1-3:1 2-3:1", ""),
    "r_table.txt": ("10-20 10-30 20-30", ""),
    "neo4j.csv": (TREES, "not used"),
    "triples.csv": (TREES, "not used"),
    "hash_header.tsv": ("ash-elm elm-oak", "combined_score"),
    "hash_header_time.csv": ("1-2 2-3", "timestamp"),
    "float_ids.csv": ("1-2 1-3 2-3", ""),
    "matrix_named.csv": ("ash-elm ash-fir elm-fir fir-oak", ""),
    "matrix_plain.csv": ("0-1 0-2 1-2 2-3", ""),
    "words.sif": (TREES, ""),
    "dimacs.gr": ("1-2:5 1-3:5 2-3:5", ""),
    "spreadsheet_error.tsv": ("1-2 1-3 2-3", "line 2"),
    "count_line.txt": ("0-1 1-2 2-3", "line 1"),
    "pandas_columns.csv": ("10-20:0.5 20-30:0.5", "line 1"),
    "pandas_index.csv": ("10-20 20-30", ""),
    "banner.txt": ("1-2:0.5 2-3:0.5", ""),
    "other_weight.graphml": ("a-b:5", ""),
    "level6.txt.bz2": ("1-2 2-3", ""),
    "drawing.net": ("1-2:1 2-3:1", ""),
    "some_weights.net": ("1-2:1 2-3:0.5", ""),
    "matrix.net": ("1-2", ""),
    "project.paj": ("1-2 2-3", ""),
    "group.graphml": ("a-b", ""),
    "padded_boolean.graphml": ("a-b", ""),
    "plain.gexf": ("a-b", ""),
    "plain.adjlist": ("0-1 0-2 1-2", ""),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_samples(name):
    check(SAMPLES / name, *EXPECTED[name])


@pytest.mark.parametrize(
    ("content", "edges", "warning"),
    [
        ("ash likes elm\nelm hates oak\noak likes ash\n", TREES, "columns 0 and 2"),
        ("1 x 2\n2 y 3\n3 x 1\n", "1-2 1-3 2-3", "columns 0 and 2"),
        ("e1,ash,elm\ne2,elm,oak\ne3,oak,ash\n", TREES, "columns 1 and 2"),
        ("101,1,2\n102,2,3\n103,3,1\n", "1-2 1-3 2-3", "columns 1 and 2"),
        ("0,1,2\n1,2,3\n2,3,1\n3,1,2\n", "0-1:2 1-2:3 1-3:2 2-3:1", "counts the rows"),
        ("id,person,friend\n0,1,2\n1,2,3\n2,3,1\n", "1-2 1-3 2-3", ""),
        (
            "day,sender,receiver\nMay,ash,elm\nJune,elm,oak\nJune,oak,ash\n",
            TREES,
            "not used",
        ),
        ("score,gene_a,gene_b\n1,ash,elm\n1,elm,oak\n1,oak,ash\n", TREES, "'score'"),
        ("user,item,rating\n100,1,5\n100,5,1\n", "1-100 100-5", "'rating'"),
        ("# source, target, weight\n1,2,3\n", "1-2:3", ""),
        ("# u v time\n1 2 3\n", "1-2", "'time'"),
        ("1 2 1600000000\n", "1-2:1.6e+09", "looks like times"),
        ("3 2\n1 2 7\n2 3 7\n", "1-2:7 2-3:7", "size"),
        ("3\n2\n1 2\n2 3\n", "1-2 2-3", "size"),
        ("9 9 2\n1 2\n2 3\n", "1-2 2-3", "size"),
        ("0,1\nash,elm\n", "ash-elm", "header"),
        ("0,1\n1,2\n", "0-1 1-2", ""),
        ("0,1\n5,6\n", "0-1 5-6", "pandas"),
        ("1.000e+00 2.000e+00\n2.000e+00 1.000e+01\n", "1-2 10-2", ""),
        ("1.1,1.10\n", "1.1-1.10", ""),
        ("1\xa02\n2 \xa03\xa0\n", "1-2 2-3", ""),
        ("ash,elm\xa0\nelm,\xa0oak\noak,ash\n", TREES, ""),
        ("source,target,weight\n1,2,3\nTotal,,3\n", "1-2:3", "line 3"),
        ("a,b,c,d\n0,2,0,0\n2,0,0,0\n0,0,0,1\n0,0,1,0\n", "a-b:2 c-d:1", ""),
        (";a;b;c\nb;0,5;;\na;;0,5;\nc;;;\n", "a-b:0.5", ""),
        ('"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 1 0\n', "a-b b-c", ""),
        ("c note\np edge 3 2\ne 1 2\ne 2 3\n", "1-2 2-3", ""),
        ("p tw 3 2\n1 2\n2 3\n", "1-2 2-3", ""),
        ("*Vertices 3 1\n*Matrix\n1 2\n", "1-2:1 1-3:2", ""),
        ('*Vertices 2\n*Arcs :1 "likes"\n1 2 [1-3]\n', "1-2", ""),
        (
            "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 cost 2E3 ] ]",
            "1-2",
            "'cost'",
        ),
    ],
)
def test_kinds(tmp_path, content, edges, warning):
    (tmp_path / "a.txt").write_text(content, "utf-8")
    check(tmp_path / "a.txt", edges, warning)


def test_options_settle_what_is_unclear(tmp_path):
    (path := tmp_path / "a.txt").write_text("0 1 1\n1 0 0\n1 0 0\n")
    with pytest.raises(ValueError, match="'format' to 'matrix'"):
        read_graph(path)
    check(path, "0-1 0-2", "", format="matrix")
    check(path, "0-1", "", format="adjlist")
    check(path, "0-0 1-1", "", source=1, target=2, weight=False)
    with pytest.raises(ValueError, match="'target' to be among"):
        read_graph(path, source=1)


GRAPH = nx.Graph(
    [(0, 1, {"weight": 2.5}), (1, 2, {"weight": 1e-05}), (2, 3, {"weight": 3})]
)
FRAME, SPARSE = nx.to_pandas_edgelist(GRAPH), nx.to_scipy_sparse_array(GRAPH)
WRITERS = {
    "a.parquet": FRAME.iloc[:, ::-1].to_parquet,
    "a.feather": FRAME.to_feather,
    "a.csv": FRAME.to_csv,
    "b.csv": nx.to_pandas_adjacency(GRAPH).to_csv,
    "a.npz": lambda path: scipy.sparse.save_npz(path, SPARSE),
    "a.npy": lambda path: np.save(path, SPARSE.toarray()),
    "b.npy": lambda path: np.save(path, np.tile(FRAME.to_numpy(), (2, 1))),
    "a.txt": lambda path: np.savetxt(path, SPARSE.toarray()),
    "a.gexf": lambda path: nx.write_gexf(GRAPH, path),
    "a.graphml": lambda path: nx.write_graphml(GRAPH, path),
    "a.gml": lambda path: nx.write_gml(GRAPH, path),
    **{
        f"{level}.bz2": lambda path, level=level: path.write_bytes(
            bz2.compress(FRAME.to_csv().encode(), level)
        )
        for level in (1, 5, 9)
    },
}


@pytest.mark.parametrize("name", WRITERS)
def test_what_libraries_write(tmp_path, name):
    WRITERS[name](tmp_path / name)
    check(tmp_path / name, "0-1:2.5 1-2:1e-05 2-3:3", "")


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((SAMPLES / "plain.dot").read_bytes(), "DOT.*gv2gml"),
        ((SAMPLES / "many_named.net").read_bytes(), "100,000,000 nodes"),
        ((SAMPLES / "huge_weight.gml").read_bytes(), "finite"),
        (b",a,b,c,d\nx,0,1,0,0\nb,1,0,0,0\nc,0,0,0,1\nd,0,0,1,0\n", "same nodes"),
        (b'{"nodes": []}', "JSON"),
        (b"<!DOCTYPE html>", "web page"),
        (pickle.dumps(Bomb()), "pickle"),
        (saved(lambda file: torch.save(Bomb(), file)), "pickle"),
        (saved(lambda file: np.save(file, np.array([Bomb()]))), "pickle"),
        (saved(lambda file: scipy.io.savemat(file, {"a": SPARSE})), "MATLAB"),
    ],
    ids=range(10),
)
def test_refusals_name_the_format(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_graph(tmp_path / "a")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*EXPECTED, "a.npz", "a.npy", "a.parquet"])
def test_any_bytes_give_a_graph_or_a_one_line_error(tmp_path, name):
    path, rng = tmp_path / name, random.Random(name)
    WRITERS.get(name, lambda path: path.write_bytes((SAMPLES / name).read_bytes()))(
        path
    )
    original = path.read_bytes()
    scraps = [
        b"",
        b"9" * 30,
        "²٣".encode(),
        *(bytes([v]) for v in b'\n\n\t ,;"#%*-.0e\0\xff'),
    ]
    for _ in range(150):
        content = bytearray(original)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(scraps)
        path.write_bytes(content)
        for reader in read_graph, read_labels:
            try:
                found = reader(path)
            except ValueError as error:
                assert str(error).startswith(str(path)) and "\n" not in str(error), (
                    content
                )
            else:
                assert reader is read_labels or found.validate(), content


def test_totals_under_labels(tmp_path):
    (tmp_path / "a.csv").write_text("node,cluster\nash,1\nelm,2\nTotal,3\n")
    with pytest.warns(UserWarning, match="line 4.*totals"):
        assert read_labels(tmp_path / "a.csv")[0] == ["ash", "elm"]
    (tmp_path / "a.csv").write_text("node,cluster\nash,1\nelm,2\ntotal,1\n")
    assert read_labels(tmp_path / "a.csv")[0] == ["ash", "elm", "total"]


def test_names_reach_the_output(tmp_path):
    main(
        ["partition", str(SAMPLES / "names.net"), "--names", "-o", str(tmp_path / "a")]
    )
    assert pd.read_csv(tmp_path / "a")["node"].tolist() == ["ash", "elm"]


def test_names_survive_the_cluster_loader():
    clusters = RaftGPClusterData(read_graph(SAMPLES / "named.csv"), 2, log=False)
    names = sorted(sorted(batch.node_id) for batch in ClusterLoader(clusters))
    assert names == [["ash", "elm", "fir"], ["box", "oak", "yew"]]
