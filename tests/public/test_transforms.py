import pickle

import pytest
import torch
from helpers import ari, cliques, karate
from torch_geometric.data import Batch, Data, InMemoryDataset
from torch_geometric.loader import DataLoader
from torch_geometric.nn import avg_pool, max_pool
from torch_geometric.transforms import Compose, ToSparseTensor, ToUndirected

from raftgp_pyg import RaftGPTransform, raftgp_partition
from raftgp_pyg.nn import batch_blocks
from raftgp_pyg.transforms import AddRaftGPEmbedding


class Rings(InMemoryDataset):
    processed_file_names = "rings.pt"

    def __init__(self, root, **transforms):
        super().__init__(str(root), log=False, **transforms)
        self.load(self.processed_paths[0])

    def process(self):
        graphs = [cliques(count, 6) for count in (3, 4, 5)]
        self.save(
            [*map(self.pre_transform or Data.clone, graphs)], self.processed_paths[0]
        )


@pytest.mark.filterwarnings("ignore:Sparse")
def test_in_compose_and_pickled():
    data, result = karate(), raftgp_partition(karate(), resolution=2)
    transform = RaftGPTransform("part", "z", resolution=2)
    out = pickle.loads(
        pickle.dumps(Compose([ToUndirected(), ToSparseTensor(), transform]))
    )(data)
    assert torch.equal(out.part, result.labels) and torch.equal(out.z, result.embedding)
    assert "part" not in data


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_in_workers(context, tmp_path):
    dataset = Rings(tmp_path, transform=RaftGPTransform())
    (batch,) = DataLoader(
        dataset, 3, num_workers=1, multiprocessing_context=context, timeout=120
    )
    assert torch.equal(batch.block, batch.y)


def test_as_pre_transform(tmp_path):
    assert all(
        ari(g.y, g.block) == 1 for g in Rings(tmp_path, pre_transform=RaftGPTransform())
    )
    with pytest.warns(UserWarning, match="pre_transform"):
        Rings(tmp_path, pre_transform=RaftGPTransform(resolution=2))


def test_repr_shows_what_changes_the_result():
    changes = {
        "attr_name": "a",
        "embedding_attr": "z",
        "method": "paper",
        "variant": "modularity",
        "dims": [8],
        "resolution": 2,
        "num_blocks": 2,
        "max_block_size": 2,
        "weight_attr": None,
        "seed": 1,
        "device": "cpu",
        "backend": "torch",
    }
    texts = {
        repr(RaftGPTransform(**{k: v})) for k, v in [*changes.items(), ("seed", 0)]
    }
    assert len(texts) == len(changes) + 1
    assert repr(RaftGPTransform(progress=True)) == repr(RaftGPTransform())


def test_a_batch_comes_apart_again():
    batch = Batch.from_data_list([cliques(3, 6), cliques(4, 6)])
    out = RaftGPTransform(embedding_attr="z")(batch)
    assert out.block.unique().tolist() == list(range(7))
    for graph in out.to_data_list():
        assert torch.equal(graph.block, graph.y) and len(graph.z) == graph.num_nodes
    assert "block" not in batch.to_data_list()[0]


@pytest.mark.parametrize("pool", [avg_pool, max_pool])
def test_pooling_keeps_graphs_apart(pool):
    batch = Batch.from_data_list([RaftGPTransform()(cliques(k, 6)) for k in (3, 4)])
    batch.x = batch.batch[:, None].float()
    pooled = pool(batch_blocks(batch.block, batch.batch), batch)
    assert pooled.batch.tolist() == pooled.x[:, 0].tolist() == [0, 0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize("x", [None, torch.arange(34), torch.ones(34, 2).double()])
def test_embedding(x):
    data, expected = karate(), raftgp_partition(karate()).embedding
    data.x = x
    assert torch.equal(AddRaftGPEmbedding()(data).raftgp_pe, expected)
    out = AddRaftGPEmbedding(None)(data).x
    assert torch.equal(out[:, -16:].float(), expected)
    assert out[:, :-16].flatten().tolist() == (
        [] if x is None else x.flatten().tolist()
    )


def test_bad_arguments_fail_at_construction():
    with pytest.raises(TypeError, match="'resolutoin'"):
        RaftGPTransform(resolutoin=2)
    with pytest.raises(TypeError, match="'num_blocks'"):
        AddRaftGPEmbedding(num_blocks=2)
    with pytest.raises(ValueError, match="'block_index'"):
        RaftGPTransform("block_index")
