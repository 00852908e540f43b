import csv
import gzip

import pytest
import torch
from helpers import public, to_networkx

from raftgp_pyg.io import read_graph, read_labels, write_labels
from raftgp_pyg.io._ids import names_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, name="graph.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        data = read_graph(path, **options)
        ids = names_of(data.node_id)
        weights = data.edge_weight.tolist() if "edge_weight" in data else None
        pairs = [(ids[u], ids[v]) for u, v in data.edge_index.t().tolist()]
        return pairs if weights is None else [(*p, w) for p, w in zip(pairs, weights)]

    return read


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "weighted"),
    [
        ("ca-GrQc.txt", 5242, 14484, False),
        ("lastfm_edges.csv", 7624, 27806, False),
        ("netscience.mtx", 1589, 2742, True),
        ("out.moreno_lesmis", 77, 254, True),
        ("polbooks.gml", 105, 441, False),
        ("USAir97.net", 332, 2126, True),
        ("football.graphml", 115, 613, False),
        ("karate_club.csv.gz", 34, 78, False),
        ("email-Eu-core.txt", 1005, 16064, False),
        ("power.graph", 4941, 6594, False),
    ],
)
def test_published_files(name, nodes, edges, weighted):
    data = read_graph(public("files", name))
    assert (len(data.node_id), len(to_networkx(data).edges)) == (nodes, edges)
    assert ("edge_weight" in data) == weighted


CLEAN = "source,target,weight\n1,2,0.5\n2,30,2\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(
            CLEAN.replace("\n", end)
            for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n", " \n", "\n# note\n")
        ),
        *(
            CLEAN.replace(",", between)
            for between in ("\t", " ", "   ", ", ", "|", ";")
        ),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
        "sep=;\nsource;target;weight\n1;2;0,5\n2;30;2\n",
        "1 2 0,5\n2 30 2\n",
        'source,target,weight\n"1","2","0,5"\n"2","30","2"\n',
        "My graph,,\n\n" + CLEAN,
        "Contacts, May 2024\n" + CLEAN,
        "Contacts of May\n1 2 0.5\n2 30 2\n",
        "% sym weighted\n% 2 3 3\n1 2 .5 1700000\n2 30 2e0 1700001\n",
        "Weight,Type,Target,Source\n0.5,Directed,2,1\n2,Directed,30,2\n",
        ",a,b,weight\n0,1,2,0.5\n1,2,30,2\n",
        "1 2 {'weight': 0.5, 'colour': 'red'}\n2 30 {'weight': 2}\n",
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == [("1", "2", 0.5), ("2", "30", 2.0)]


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "NA"],
        ["7", "007", "0x7"],
        ["-0", "0", "-5"],
        ["1.0", "1", "+1"],
        [str(2**63 - 1), str(-(2**63)), "5"],
        [str(2**64 - 1), str(2**64 - 2), "5"],
        ["New York", "São Paulo", "null"],
        ["node1", "node2", "node3"],
    ],
)
def test_ids_come_back_as_written(read, ids):
    pairs = [(ids[0], ids[1]), (ids[1], ids[2]), (ids[2], ids[0])]
    assert read("".join(f"{u},{v}\n" for u, v in pairs)) == pairs


def test_guesses_are_announced(read):
    with pytest.warns(UserWarning, match="line 2.*Windows-1252"):
        assert read("from,to\nRené,Zoë\n".encode("cp1252")) == [("René", "Zoë")]
    assert read("Иван,Пётр\n".encode("cp1251"), encoding="cp1251") == [("Иван", "Пётр")]
    with pytest.warns(UserWarning, match="'time'.*not used"):
        assert read("source,target,time\n1,2,99\n") == [("1", "2")]
    assert read("source,target,time\n1,2,99\n", weight="time") == [("1", "2", 99)]
    with pytest.warns(UserWarning, match="line 1.*'header'"):
        assert len(read("person,friend\na,b\nb,c\nc,a\n")) == 4
    assert len(read("person,friend\na,b\nb,c\nc,a\n", header=True)) == 3
    with pytest.warns(UserWarning, match="line 3: 'n/a' is read as a node"):
        assert len(read("1,2\n3,4\n5,n/a\n")) == 3
    with pytest.warns(UserWarning, match="not used"):
        assert read("1 2 friend\n") == [("1", "2")]
    assert read('1,2,0.5\n2,3,"1,250.25"\n')[1][2] == 1250.25
    assert read("#a,#b\n", comments="") == [("#a", "#b")]
    assert read("1\t2\t1,234\n", decimal=".") == [("1", "2", 1234)]


MTX = "%%MatrixMarket matrix coordinate real symmetric\n% note\n"
GRAPHML = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n<key id="k" for="edge" '
    'attr.name="weight" attr.type="double"><default>4</default></key>\n'
    '<graph edgedefault="undirected"><edge source="1" target="2"/></graph></graphml>'
)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.mtx", MTX + "3 3 1\n2 1 4\n"),
        ("a.graph", "% note\n3 1 11\n9 2 4\n9 1 4\n9\n"),
        ("a.net", '*Vertices 3\n1 "A b"\n*Arcs\n1 2 4 c Blue\n*Edges\n*Arcs\n2 1 4\n'),
        (
            "a.gml",
            'graph [ node [ id 1 label "é" ] node [ id 2 ]'
            " edge [ source 1 target 2 value 4 ] ]",
        ),
        ("a.xml", GRAPHML),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_other_formats(read, name, content, encoding):
    edges = read(content.replace("\n", "\r\n").encode(encoding), name)
    assert sorted(edges) == [("1", "2", 4), ("2", "1", 4)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "1 2\n\n# c\n3\n", "line 4: expected 2 fields"),
        ("a.txt", "1 2\n2 3 4\n", "line 2: expected 2 fields"),
        ("a.csv", "1,2\n,3\n", "line 2: a node id is empty"),
        ("a.csv", "1,2,1\n\n2,3,inf\n", "line 3: .*'inf'"),
        ("a.csv", "1,2,1\n2,3,nan\n", "line 2: .*'nan'"),
        ("a.csv", "1,2,1\n2,3,\n", "line 2: .*weight"),
        ("a.csv", "source,target,weight\n1,2,0,5\n", "line 2: .*decimal comma"),
        ("a.csv", "1;2;1.234\n", "line 1: .*'decimal'"),
        ("a.tsv", "1\t2\t1,234\n", "line 1: .*'decimal'"),
        ("a.csv", 'a,b\nb,"c\nc,d\nd,e\n', "line 2: .*quote"),
        ("a.csv", "a,b\n#tag,a\n", "line 2: .*'comments'"),
        ("a.csv", "x,y\n1,2\n2,3\n3,z\n", "line 2: .*'header'"),
        ("a.txt", "% bip unweighted\n1 1\n", "line 1: .*bipartite"),
        ("a.gz", gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "damaged"),
        ("a.csv", b"\xe9,b\n" + "é,a\n".encode(), "line 1: .*UTF-8"),
        ("a.xlsx", b"PK\x03\x04", "workbook"),
        ("a.csv", "é,a\n".encode() + b"\xe9,b\n", "line 2: .*UTF-8"),
        ("a.mtx", MTX + "3 3 99999999999\n2 1 4\n", "line 3: .*99,999,999,999 entries"),
        ("a.mtx", MTX + "9999999999 9999999999 0\n", "line 3: 9,999,999,999 nodes"),
        ("a.mtx", MTX + "3 3 1\n4 1 4\n", "line 4: .*from 1 to 3"),
        ("a.mtx", MTX + "3 4 0\n", "line 3: .*square"),
        ("a.graph", "2000000000 1\n2\n1\n", "line 1: .*2,000,000,000 nodes"),
        ("a.graph", "2 1\n2\n3\n", "line 3: .*from 1 to 2"),
        ("a.net", "*Vertices 99999999999\n", "line 1: .*nodes"),
        ("a.net", "*Vertices 2\n*Matrix\n0 1\n1\n", "line 2: .*2 by 2"),
        ("a.gml", "graph [\nnode [ id 1 \n ? ]", "line 3: .*GML"),
        ("a.graphml", GRAPHML[:-9], "line 3: .*XML"),
    ],
)
def test_broken_files_name_the_line_and_the_cause(read, name, content, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read(content, name)


NAMES = [
    "=1+1",
    "@x",
    "+a",
    "-a",
    "-5",
    "'=b",
    "#c",
    'd,"e"',
    "007",
    "7",
    "NA",
    "é f",
    "x;y",
]


@pytest.mark.parametrize("name", ["labels.csv", "labels.tsv"])
@pytest.mark.parametrize("ids", [NAMES, torch.arange(13) * 2**40])
def test_labels_round_trip(tmp_path, name, ids):
    labels = torch.arange(13) % 4 - 1
    write_labels(tmp_path / name, labels, ids)
    got_ids, got = read_labels(tmp_path / name)
    assert names_of(got_ids) == names_of(ids)
    assert torch.equal(got, labels + (labels >= 0) * name.endswith("tsv"))


def test_written_formats(tmp_path):
    write_labels(tmp_path / "a.csv", [1, 0])
    write_labels(tmp_path / "a.tsv", [1, 0])
    assert (tmp_path / "a.csv").read_text() == "node,block\n0,1\n1,0\n"
    assert (tmp_path / "a.tsv").read_text() == "1\t2\n2\t1\n"
    write_labels(tmp_path / "a.csv", [0] * 5, NAMES[:5])
    cells = [
        row[0] for row in csv.reader((tmp_path / "a.csv").read_text().splitlines())
    ]
    assert cells == ["node", "'=1+1", "'@x", "'+a", "'-a", "-5"]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(ValueError, match="'node_id'"):
        write_labels(path, [0, 1], ["a"])
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_node_with_two_labels(tmp_path):
    (tmp_path / "a.csv").write_text("1,0\n2,0\n1,1\n")
    with pytest.raises(ValueError, match="line 3: the node '1' is listed twice"):
        read_labels(tmp_path / "a.csv")


def test_label_columns_go_by_name_and_hold_one_kind(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("block,note,node\nred,x,5\n-1,y,6\nblue,z,7\n")
    assert [v.tolist() for v in read_labels(path)] == [[5, 6, 7], [0, -1, 2]]
    path.write_text("1,0\n2,0\n3,n/a\n")
    with pytest.raises(ValueError, match=r"line 3: .*'n/a'"):
        read_labels(path)
