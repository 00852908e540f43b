"""Every form of one graph gives the same labels, and bad input a clear error."""

import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import assert_valid, cliques, from_pairs, karate
from torch_geometric import EdgeIndex
from torch_geometric.data import Batch, Data
from torch_geometric.utils import to_undirected

from raftgp_pyg import raftgp_partition
from raftgp_pyg.ops.cpu import CpuOps
from raftgp_pyg.ops.reference import TorchOps
from raftgp_pyg.sbm import graph_challenge

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")

N = 34
INDEX = karate().edge_index
WEIGHT = torch.arange(78.0) % 7 + 1


def shuffled(index):
    return index[
        :, torch.randperm(index.size(1), generator=torch.Generator().manual_seed(0))
    ]


def coo(weight):
    return torch.sparse_coo_tensor(INDEX, weight, (N, N))


def scipy_coo(weight):
    return scipy.sparse.coo_array((weight.numpy(), INDEX.numpy()), shape=(N, N))


FORMS = {
    "bare": lambda: INDEX,
    "int32": lambda: INDEX.int(),
    "uint8": lambda: INDEX.to(torch.uint8),
    "strided": lambda: INDEX.repeat_interleave(3, 1)[:, ::3],
    "no num_nodes": lambda: Data(edge_index=INDEX),
    "EdgeIndex": lambda: Data(
        edge_index=EdgeIndex(INDEX.contiguous(), sparse_size=(N, N))
    ),
    "reversed": lambda: INDEX.flip(0),
    "both ways": lambda: to_undirected(INDEX),
    "both ways, by column": lambda: to_undirected(INDEX).flip(0),
    "shuffled and repeated": lambda: shuffled(
        torch.cat([INDEX, INDEX.flip(0), INDEX[:, :9]], 1)
    ),
    "loops": lambda: torch.cat([to_undirected(INDEX), torch.arange(N).repeat(2, 1)], 1),
    "equal weights": lambda: Data(edge_index=INDEX, edge_weight=torch.full((78,), 0.3)),
    "adj_t coo": lambda: Data(adj_t=coo(torch.ones(78))),
    "adj_t csr": lambda: Data(adj_t=coo(torch.ones(78)).to_sparse_csr()),
    "adj_t csc": lambda: Data(adj_t=coo(torch.ones(78)).to_sparse_csc()),
    "scipy": lambda: scipy_coo(torch.ones(78, dtype=torch.bool)),
    "scipy matrix": lambda: scipy.sparse.csr_matrix(scipy_coo(torch.ones(78))),
}


def weighted(index, weight):
    return Data(edge_index=index, edge_weight=weight, num_nodes=N)


WEIGHTED_FORMS = {
    "integers": lambda: weighted(INDEX, WEIGHT.long()),
    "column": lambda: weighted(INDEX, WEIGHT[:, None]),
    "needs grad": lambda: weighted(INDEX, WEIGHT.clone().requires_grad_()),
    "both ways": lambda: weighted(*to_undirected(INDEX, WEIGHT)),
    "repeats add": lambda: weighted(
        INDEX.repeat(1, 2), torch.cat([WEIGHT - 0.5, torch.full((78,), 0.5)])
    ),
    "larger direction": lambda: weighted(
        torch.cat([INDEX, INDEX.flip(0)], 1), torch.cat([WEIGHT, torch.ones(78)])
    ),
    "zero and loop": lambda: weighted(
        torch.cat([INDEX, torch.tensor([[0, 5], [33, 5]])], 1),
        torch.cat([WEIGHT, torch.tensor([0, 1e9])]),
    ),
    "scaled": lambda: weighted(INDEX, WEIGHT * 0.37),
    "tiny": lambda: weighted(INDEX, WEIGHT.double() * 1e-300),
    "huge": lambda: weighted(INDEX, WEIGHT.double() * 1e307),
    "torch sparse": lambda: Data(adj_t=coo(WEIGHT)),
    "scipy": lambda: scipy_coo(WEIGHT).tocsc(),
}


def assert_same(a, b):
    assert torch.equal(a.labels, b.labels)
    assert torch.equal(a.embedding, b.embedding)
    assert a.modularity == pytest.approx(b.modularity)


@pytest.mark.parametrize("form", FORMS)
def test_forms_agree(form, backend):
    assert_same(
        *(raftgp_partition(v, backend=backend) for v in (FORMS[form](), karate()))
    )


@pytest.mark.parametrize("form", WEIGHTED_FORMS)
def test_weighted_forms_agree(form, backend):
    inputs = WEIGHTED_FORMS[form](), weighted(INDEX, WEIGHT)
    assert_same(*(raftgp_partition(v, backend=backend) for v in inputs))


def test_weights_decide():
    square = from_pairs([(0, 1), (1, 2), (2, 3), (3, 0)], weight=[9, 1, 9, 1])
    square.other = torch.tensor([1, 9, 1, 9])
    assert raftgp_partition(square).labels.tolist() == [0, 0, 1, 1]
    assert raftgp_partition(square, weight_attr="other").labels.tolist() == [0, 1, 1, 0]
    assert_same(
        raftgp_partition(weighted(INDEX, WEIGHT), weight_attr=None),
        raftgp_partition(INDEX),
    )


def with_weight(value):
    return weighted(INDEX, torch.cat([WEIGHT[1:], torch.tensor([value])]))


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (with_weight(-2.0), {}, ValueError, r"'edge_weight'.*got -2"),
        (with_weight(np.nan), {}, ValueError, r"'edge_weight'.*got nan"),
        (with_weight(np.inf), {}, ValueError, r"'edge_weight'.*got inf"),
        (weighted(INDEX, WEIGHT[:5]), {}, ValueError, r"'edge_weight'.*\[78\].*\[5\]"),
        (weighted(INDEX, "heavy"), {}, TypeError, r"'edge_weight'.*str"),
        (scipy_coo(-WEIGHT), {}, ValueError, r"negative \(got -7"),
        (INDEX - 3, {}, ValueError, r"'edge_index'.*got -3"),
        (Data(edge_index=INDEX, num_nodes=30), {}, ValueError, r"num_nodes=30.*got 33"),
        (Data(edge_index=INDEX, x=torch.ones(9, 1)), {}, ValueError, r"num_nodes=9"),
        (INDEX.float(), {}, TypeError, r"'edge_index'.*float32"),
        (INDEX.t(), {}, ValueError, r"'edge_index'.*\[78, 2\]"),
        (scipy.sparse.eye_array(3, 4), {}, ValueError, r"square.*\[3, 4\]"),
        ("graph.tsv", {}, TypeError, r"'data'.*str"),
        (torch.tensor([[0], [2**40]]), {}, ValueError, r"'num_nodes'.*1099511627777"),
        (
            Data(num_nodes=2**31 - 99),
            {"dims": [4096]},
            MemoryError,
            r"2,147,483,549 nodes.*GB",
        ),
        (INDEX, {"method": "leiden"}, ValueError, r"'method'.*'leiden'"),
        (INDEX, {"variant": "C"}, ValueError, r"'variant'.*'C'"),
        (INDEX, {"backend": "gpu"}, ValueError, r"'backend'.*'gpu'"),
        (INDEX, {"device": "gpu"}, ValueError, r"'device'.*'gpu'"),
        (INDEX, {"device": "cuda:99"}, ValueError, r"'device'.*'cuda:99'"),
        (INDEX, {"backend": "cuda", "device": "cpu"}, ValueError, r"backend='cuda'"),
        (INDEX, {"dims": []}, ValueError, r"'dims'"),
        (INDEX, {"dims": [8, 0]}, ValueError, r"'dims'.*got 0"),
        (INDEX, {"dims": 16}, TypeError, r"'dims'.*got 16"),
        (INDEX, {"resolution": 0}, ValueError, r"'resolution'.*got 0"),
        (INDEX, {"resolution": np.nan}, ValueError, r"'resolution'.*got nan"),
        (INDEX, {"num_blocks": 35}, ValueError, r"'num_blocks'.*got 35"),
        (INDEX, {"num_blocks": 2.0}, TypeError, r"'num_blocks'.*got 2.0"),
        (INDEX, {"max_block_size": 0}, ValueError, r"'max_block_size'.*got 0"),
        (INDEX, {"num_blocks": 3, "max_block_size": 11}, ValueError, r"3 \* 11"),
        (INDEX, {"seed": None}, TypeError, r"'seed'.*None"),
        (karate(), {"weight_attr": "wieght"}, ValueError, r"'weight_attr'.*'wieght'"),
    ],
)
def test_bad_input_is_refused_before_any_kernel(
    data, options, error, message, monkeypatch
):
    for ops in TorchOps, CpuOps:
        monkeypatch.setattr(ops, "coalesce", lambda *_: pytest.fail("a kernel ran"))
    with pytest.raises(error, match=message):
        raftgp_partition(data, **options)


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        (Data(), []),
        (from_pairs([], 0), []),
        (Data(num_nodes=3), [0, 1, 2]),
        (Data(x=torch.ones(2, 4)), [0, 1]),
        (from_pairs([(1, 1)], 2), [0, 1]),
        (from_pairs([(0, 1)], 2, [0.0]), [0, 1]),
        (from_pairs([(1, 2)], 5), [1, 0, 0, 2, 3]),
    ],
)
def test_isolated_nodes_are_their_own_blocks(data, labels, method, backend):
    result = raftgp_partition(data, method=method, backend=backend)
    assert result.num_blocks == len(set(labels))
    assert result.labels.tolist() == labels
    assert len(result.embedding) == len(result.tree.leaf) == len(labels)


def test_isolated_nodes_do_not_hide_blocks(method):
    data = cliques(4, 12)
    data.num_nodes = 400
    result = raftgp_partition(data, method=method)
    assert_valid(data, result)
    assert result.labels.bincount().tolist() == [12] * 4 + [1] * 352


def test_batch_gives_each_graph_its_own_result(method):
    graphs = [
        karate(),
        from_pairs([], 0),
        graph_challenge(200),
        from_pairs([], 2),
        karate(),
    ]
    graphs = [Data(edge_index=g.edge_index, num_nodes=g.num_nodes) for g in graphs]
    batch = Batch.from_data_list(graphs)
    batch.edge_index = shuffled(batch.edge_index)
    result, offset = raftgp_partition(batch, method=method), 0
    for graph, labels in zip(graphs, result.labels.split(batch.ptr.diff().tolist())):
        alone = raftgp_partition(graph, method=method)
        assert torch.equal(labels, alone.labels + offset)
        offset += alone.num_blocks
    assert result.num_blocks == offset
    assert result.tree.cut(num_blocks=4).bincount().tolist() == [200, 34, 34, 2]


def test_batch_with_an_edge_between_graphs():
    batch = Batch.from_data_list([karate(), karate()])
    batch.edge_index[:, 0] = torch.tensor([1, 40])
    with pytest.raises(ValueError, match=r"within its graph \(got \(1, 40\)"):
        raftgp_partition(batch)
