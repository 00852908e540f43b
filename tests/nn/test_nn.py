import copy
import pickle

import pytest
import torch
import torch.nn.functional as F
from helpers import karate
from torch.utils._python_dispatch import TorchDispatchMode
from torch_geometric.nn import GCNConv, MessagePassing, to_hetero
from torch_geometric.utils import to_dense_adj, to_undirected

from raftgp_pyg import raftgp_partition
from raftgp_pyg.nn import FrozenGCNConv, RaftGPEncoder, RandomProjection
from raftgp_pyg.sbm import graph_challenge

INDEX = to_undirected(karate().edge_index)
X = torch.randn(34, 6, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("variant", ["ncut", "modularity"])
def test_projection_multiplies_by_the_papers_matrix(variant):
    adj = to_dense_adj(INDEX)[0]
    outer = adj.sum(0).outer(adj.sum(0))
    matrix = adj / outer.sqrt() if variant == "ncut" else adj * (1 - outer / adj.sum())
    torch.testing.assert_close(
        RandomProjection(34, variant=variant)(INDEX, x=torch.eye(34)), matrix
    )
    y = RandomProjection(20000, variant=variant)(INDEX)  # keeps inner products
    gram = matrix @ matrix.t()
    assert (y @ y.t() - gram).abs().max() < 0.04 * gram.max()


def test_layer_is_pygs_gcn():
    conv, gcn = FrozenGCNConv(6, 5), GCNConv(6, 5, bias=False)
    gcn.lin.weight.data = conv.weight.t()
    weight = (INDEX.sum(0) % 4 + 1).float()
    torch.testing.assert_close(conv(X, INDEX), F.normalize(gcn(X, INDEX).tanh()))
    expected = F.normalize(gcn(X, INDEX, weight / weight.mean()).tanh())
    torch.testing.assert_close(conv(X, INDEX, weight), expected)


@pytest.mark.parametrize("normalization", ["sym", "rw"])
def test_gradients(normalization):
    conv = FrozenGCNConv(6, 3, normalization=normalization)
    x32, x64 = X.clone().requires_grad_(), X.double().requires_grad_()
    conv(x32, INDEX)[:, 0].sum().backward()
    conv.double()(x64, INDEX)[:, 0].sum().backward()
    torch.testing.assert_close(x32.grad, x64.grad.float(), atol=1e-4, rtol=1e-4)
    assert torch.autograd.gradcheck(lambda x: conv(x, INDEX), x64, fast_mode=True)


def test_encoder_is_a_frozen_module(method):
    encoder, other = (
        RaftGPEncoder([6, 4, 4], method=method, seed=s) for s in (2**63, 1)
    )
    assert list(encoder.parameters()) == []
    assert all(
        isinstance(m, MessagePassing) for m in [encoder.projection, *encoder.convs]
    )
    expected = encoder(INDEX)
    assert not torch.equal(other(INDEX), expected)
    other.load_state_dict(encoder.state_dict())
    for same in other, copy.deepcopy(encoder), pickle.loads(pickle.dumps(encoder)):
        assert torch.equal(same(INDEX), expected)
    assert other.to(torch.float64)(INDEX).dtype == torch.float64
    assert other.to("meta").convs[0].weight.is_meta
    x = X.clone().requires_grad_()
    encoder(INDEX, x=x)[0, 0].backward()
    assert x.grad.abs().sum() > 0


@pytest.mark.parametrize("variant", ["ncut", "modularity"])
def test_encoder_gives_the_partitions_embedding(variant, method):
    data = graph_challenge(1000)
    dims = [300, 64, 32] if method == "paper" else [16] * 4
    options = {"dims": dims, "method": method, "variant": variant, "seed": 3}
    error = (
        RaftGPEncoder(**options)(data.edge_index)
        - raftgp_partition(data, **options).embedding
    )
    assert error.norm(dim=1).mean() < (1e-5 if method == "paper" else 0.06)


def test_no_tensor_has_a_row_per_edge():
    data, sizes = graph_challenge(1000), []

    class Record(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            out = function(*args, **kwargs or {})
            sizes.append(out.numel() if isinstance(out, torch.Tensor) else 0)
            return out

    encoder, calls = RaftGPEncoder([128, 128], method="paper"), []
    encoder.convs[0].register_message_and_aggregate_forward_hook(
        lambda *_: calls.append(1)
    )
    with Record():
        encoder(data.edge_index)
    assert max(sizes) == 1000 * 128 and calls == [1]


def test_bad_features():
    with pytest.raises(ValueError, match=r"'x'.*\[N, 5\].*\[34, 6\]"):
        FrozenGCNConv(5, 5)(X, INDEX)
    with pytest.raises(ValueError, match="num_nodes=9"):
        FrozenGCNConv(6, 5)(X[:9], INDEX)


class Holder(torch.nn.Module):
    def __init__(self, module):
        super().__init__()
        self.module = module

    def forward(self, x, edge_index):
        return self.module(x=x, edge_index=edge_index)


@pytest.mark.filterwarnings("ignore:.*(duplicated|do not get updated)")
def test_under_to_hetero():
    same, across = ("a", "to", "a"), ("a", "to", "b")
    x, conv = {"a": X, "b": X[:3]}, FrozenGCNConv(6, 4)
    edges = {same: INDEX, across: torch.tensor([[5, 9, 20], [0, 1, 2]])}
    out = to_hetero(Holder(conv), (list(x), list(edges)))(x, edges)
    assert torch.allclose(out["a"], conv(X, INDEX))
    assert torch.allclose(out["b"], conv((X, X[:3]), edges[across]))
    with pytest.raises(TypeError, match="to_homogeneous"):
        to_hetero(Holder(RaftGPEncoder([6, 4])), (list(x), list(edges)))(x, edges)
