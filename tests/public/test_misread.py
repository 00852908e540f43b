"""Inputs that invite a wrong reading. Each gets the right one, or a message."""

import warnings
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from torch_geometric.utils import from_networkx

from raftgp_pyg import StreamingRaftGP, metrics, raftgp_partition
from raftgp_pyg._cli import main
from raftgp_pyg._input.forms import read_edges
from raftgp_pyg.io import read_graph, read_labels, write_labels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FILES = Path(__file__).parents[1] / "misread"
PAIRS = [(0, 2), (2, 4), (4, 0), (1, 3), (3, 5), (5, 1), (4, 5)]
EDGES = pd.DataFrame(PAIRS, columns=["source", "target"])
W, SIDES = [5, 5, 5, 2, 2, 2, 1], [0, 1, 0, 1, 0, 1]
VALUED = nx.from_pandas_edgelist(EDGES.assign(value=W), edge_attr="value")


def measure(data, **options):
    """Nodes, undirected edges, and their weight."""
    edges = read_edges(data, **options)
    apart = torch.arange(edges.num_nodes)
    plain = edges._replace(weight=None)
    return (
        edges.num_nodes,
        metrics.edge_cut(plain, apart),
        metrics.edge_cut(edges, apart),
    )


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("tabs_time.tsv tabs_words.tsv tabs_empty.tsv", (3, 3, 9)),
        ("tabs.adjlist bar_in_names.csv semicolon_in_cell.csv", (3, 3, 3)),
        ("comma_in_quotes.txt name_and_id.csv from_is_year.csv", (3, 3, 3)),
        ("tabs_names.tsv semicolons.adjlist", (4, 3, 3)),
        ("decimal_comma.txt", (3, 3, 4.5)),
        ("parent.csv", (5, 4, 5)),
        ("value_and_weight.csv dict_value.txt", (3, 3, 6)),
        ("default.gexf", (3, 2, 6)),
        ("two_places.gexf", (3, 2, 16)),
        ("description.net no_count.net links.net bipartite.net", (3, 2, 5)),
        ("hash_comments.net from_zero.net relations.net", (3, 2, 5)),
        ("word_value.gml", (3, 2, 2)),
        ("some_weights.txt", (4, 4, 3.5)),
    ],
)
def test_files(names, expected):
    warnings.filterwarnings("ignore", ".*'(tags|span|source_id|from)'.* are not used")
    for name in names.split():
        assert measure(read_graph(FILES / name)) == expected, name


@pytest.mark.parametrize("name", ["signed.net", "signed.mtx"])
def test_unwanted_weights_are_not_checked(name):
    assert measure(read_graph(FILES / name, weight=False)) == (3, 2, 2)


@pytest.mark.parametrize(
    ("name", "message", "options", "expected"),
    [
        ("tabs_header.tsv", "Year", {"weight": False}, (3, 3, 3)),
        (
            "source_is_origin.csv",
            "set 'source'",
            {"source": 0, "target": 1, "weight": False},
            (3, 3, 3),
        ),
        ("small_matrix.txt", "could be a matrix", {"format": "matrix"}, (3, 3, 3)),
        ("over_time.gexf", "change over time", {"weight": False}, (3, 2, 2)),
        ("size_in_comment.mtx", "to 'edges'", {"format": "edges"}, (4, 3, 3)),
    ],
)
def test_a_message_names_the_option_that_settles_it(name, message, options, expected):
    with pytest.raises((ValueError, UserWarning), match=message):
        read_graph(FILES / name)
    assert measure(read_graph(FILES / name, **options)) == expected


def test_weights_in_an_npz(tmp_path):
    np.savez(path := tmp_path / "a.npz", edge_index=np.array(PAIRS).T, weight=W)
    assert measure(read_graph(path, weight="weight")) == (6, 7, 22)


@pytest.mark.parametrize(
    "data",
    [
        *(
            EDGES.astype(kind)
            for kind in ("Int64", "int64[pyarrow]", object, "category")
        ),
        pl.from_pandas(EDGES),
        pa.table(EDGES),
        set(PAIRS),
        nx.Graph(PAIRS).edges,
        EDGES.to_dict("records"),
        EDGES.to_dict("list"),
        nx.to_dict_of_lists(nx.Graph(PAIRS)),
    ],
)
def test_integer_ids_are_places(data):
    assert raftgp_partition(data).labels.tolist() == SIDES


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (EDGES.assign(value=W), (6, 7, 22)),
        (EDGES.assign(weight=W, n=9).groupby(["source", "target"]).sum(), (6, 7, 22)),
        (EDGES.assign(weight=W).set_index("source"), (6, 7, 22)),
        (dict(zip(PAIRS, W)), (6, 7, 22)),
        (nx.to_pandas_adjacency(nx.path_graph(3)), (3, 2, 2)),
        ([(0, 1, 2.0), (1, 2, 3.0), (3, 4, 1.5)], (5, 3, 6.5)),
        ([("ash", "elm"), ("elm", "fir"), ("fir", "ash")], (3, 3, 3)),
        ({0: [1, 2], 1: [0, 2], 2: [0, 1], 3: []}, (4, 3, 3)),
        ([[1, 2], [0], [0]], (3, 2, 2)),
    ],
)
def test_tables_and_plain_python(data, expected):
    assert measure(data) == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (EDGES.astype({"source": str}), "differ in type"),
        (EDGES.assign(count=W), "count"),
        (VALUED, "value.*weight_attr"),
        (from_networkx(VALUED), "value"),
        (igraph.Graph(PAIRS, edge_attrs={"w": W}), "'w'"),
        ([(0, 1, 5), (1, 2, 7)], "three edges.*two edges"),
        ([[1, 5], [0, 2], [1, 3], [2, 4], [3, 5], [0, 4]], "lists of neighbours"),
        (
            EDGES.assign(weight=W).rename(columns={"source": "a"}).set_index("a"),
            "index",
        ),
    ],
)
def test_doubts_in_memory_are_voiced(data, message):
    with pytest.raises((ValueError, UserWarning), match=message):
        raftgp_partition(data)


def test_values_in_any_container():
    graph, sides = nx.Graph(PAIRS), dict(enumerate(SIDES))
    for weights in W, pd.Series(W), {(v, u): w for (u, v), w in zip(PAIRS, W)}:
        assert measure(EDGES, edge_weight=weights) == (6, 7, 22)
    for options in (
        {"node_weight_attr": [1, 1, 2, 2, 1, 1], "num_blocks": 2, "imbalance": 0.1},
        {"initial": pd.Series(list("010101"), dtype="category")},
    ):
        assert metrics.evaluate(SIDES, raftgp_partition(EDGES, **options))["ari"] == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such features are set aside
        assert (
            raftgp_partition(EDGES, feature_attr=pd.DataFrame(np.eye(6))).num_blocks
            == 2
        )
    nx.set_node_attributes(graph, {0: 7, 1: 3}, "old")
    result = raftgp_partition(graph, initial="old", fixed={0: True, 1: True})
    assert dict(zip(result.names, result.labels.tolist())) == {
        k: (7, 3)[v] for k, v in sides.items()
    }
    assert metrics.evaluate(sides, result)["ari"] == 1
    assert metrics.modularity(graph, sides) == pytest.approx(5 / 14)
    assert metrics.modularity(graph, pd.Series(sides)) == pytest.approx(5 / 14)
    assert metrics.modularity(EDGES, list("ababab")) == pytest.approx(5 / 14)
    assert metrics.evaluate([0.0, 1, 0, 1, 0, np.nan], SIDES)["ari"] == 1
    with pytest.warns(match="index"):
        metrics.modularity(graph, pd.Series(SIDES))


@pytest.mark.parametrize(
    "names", [["ash", "elm", "fir", "oak", "yew", "box"], range(6)]
)
@pytest.mark.parametrize("form", [nx.Graph, nx.to_pandas_edgelist])
def test_a_stream_knows_names(names, form, tmp_path):
    stream, resumed = StreamingRaftGP(), StreamingRaftGP()
    stream.update(form(nx.cycle_graph(names[:3])))
    torch.save(stream.state_dict(), tmp_path / "state")
    resumed.load_state_dict(torch.load(tmp_path / "state", weights_only=True))
    with pytest.raises(ValueError, match="Expected"):
        resumed.remove(form(nx.path_graph(names[3:5])))
    found = resumed.update(form(nx.cycle_graph(names[3:]))).communities()
    assert sorted(map(sorted, found)) == sorted([sorted(names[:3]), sorted(names[3:])])
    found = resumed.remove(form(nx.star_graph(names[3:]))).communities()
    assert {names[3]} in found


@pytest.mark.parametrize("path", sorted(FILES.glob("labels_*")), ids=lambda v: v.name)
def test_label_files(path):
    if path.stem == "labels_column":
        with pytest.raises(ValueError, match="ids are missing"):
            read_labels(path)
    else:
        a, b, c, d = read_labels(path)[1].tolist()
        assert a == b != c == d


def test_a_node_table_and_how_the_file_was_read(capsys):
    sizes = ["--node-weights", str(FILES / "sizes.csv"), "--max-block-size", "3"]
    assert main(["partition", str(FILES / "triangle.csv"), *sizes]) == 0
    out, err = capsys.readouterr()
    assert out == "node,block\nash,0\nelm,0\nfir,1\n"
    assert "split at ',', ends in columns 'source' and 'target', no weights" in err


AWKWARD = [
    "node",
    "block",
    "total",
    "red oak",
    "a,b",
    "x;y",
    "p|q",
    'say "hi"',
    "=1+1",
    "NA",
    "007",
    "é",
    "1.5",
]


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_label_files_read_back(suffix, tmp_path):
    draw, path = np.random.default_rng(0), tmp_path / f"a.{suffix}"
    for _ in range(200):
        pool = [*AWKWARD, "red\noak", "#tag", " padded ", " =x", "", "a\n#b", "\t", "1"]
        names = draw.permutation(pool)[: draw.integers(2, 6)].tolist()
        labels = torch.from_numpy(draw.integers(0, 3, len(names)))
        write_labels(path, labels, names)
        ids, found = read_labels(path)
        assert ids == names and found.equal(labels + (suffix == "tsv"))


WRITERS = {
    "pandas.csv": lambda v, path: v.to_csv(path),
    "pandas.tsv": lambda v, path: v.to_csv(path, sep="\t", index=False),
    "german.csv": lambda v, path: v.to_csv(path, sep=";", decimal=",", index=False),
    "bare.csv": lambda v, path: v.to_csv(path, index=False, header=False),
    "bare.tsv": lambda v, path: v.to_csv(path, sep="\t", index=False, header=False),
    "blanks.txt": lambda v, path: v.to_csv(path, sep=" ", index=False),
    "polars.csv": lambda v, path: pl.from_pandas(v).write_csv(path),
    "polars.parquet": lambda v, path: pl.from_pandas(v).write_parquet(path),
    "nx.txt": lambda v, path: nx.write_edgelist(as_networkx(v), path, delimiter="\t"),
    "nx.gexf": lambda v, path: nx.write_gexf(as_networkx(v), path),
    "igraph.graphml": lambda v, path: igraph.Graph.DataFrame(
        v, use_vids=False
    ).write_graphml(str(path)),
}


def as_networkx(frame):
    return nx.from_pandas_edgelist(frame, edge_attr="weight", create_using=nx.DiGraph)


@pytest.mark.parametrize("name", WRITERS)
def test_graphs_read_back_or_get_a_message(name, tmp_path):
    draw, path, exact = np.random.default_rng(1), tmp_path / name, 0
    for _ in range(60):
        names = draw.permutation(AWKWARD)[: draw.integers(3, 9)].tolist()
        ring = zip(names, names[1:] + names[:1])
        rows = [(u, v, float(draw.choice([0.5, 2, 1e-3, 12.25]))) for u, v in ring]
        WRITERS[name](pd.DataFrame(rows, columns=["source", "target", "weight"]), path)
        try:
            data = read_graph(path)
        except (ValueError, UserWarning) as error:
            assert "set '" in str(error)
            continue
        ids, exact = getattr(data, "node_name", data.node_id), exact + 1
        found = zip(*data.edge_index.tolist(), data.edge_weight.tolist())
        assert sorted((ids[i], ids[j], w) for i, j, w in found) == sorted(rows)
    assert exact > 50
