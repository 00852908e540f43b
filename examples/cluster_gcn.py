"""Trains Cluster-GCN on parts from RaftGP. Needs no download."""

import torch
import torch.nn.functional as F
from torch_geometric.loader import ClusterLoader
from torch_geometric.nn import GCN

from raftgp_pyg.loader import RaftGPClusterData
from raftgp_pyg.sbm import graph_challenge

device = "cuda" if torch.cuda.is_available() else "cpu"


def make_graph():
    """Features say little about a node's class, until its neighbours' are added."""
    torch.manual_seed(0)
    data = graph_challenge(5000)
    data.x = F.one_hot(data.y).float()
    data.x += torch.randn_like(data.x)
    data.train_mask = torch.rand(data.num_nodes) < 0.2
    return data


def accuracy(data, parts):
    torch.manual_seed(0)
    loader, classes = (
        ClusterLoader(parts, batch_size=8, shuffle=True),
        data.num_features,
    )
    model = GCN(classes, 64, num_layers=2, out_channels=classes).to(device)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
    for _ in range(15):
        for batch in loader:
            batch = batch.to(device)
            out, train = model(batch.x, batch.edge_index), batch.train_mask
            optimizer.zero_grad()
            F.cross_entropy(out[train], batch.y[train]).backward()
            optimizer.step()
    predicted = model(data.x.to(device), data.edge_index.to(device)).argmax(1).cpu()
    return float((predicted == data.y)[~data.train_mask].float().mean())


if __name__ == "__main__":
    data = make_graph()
    parts = RaftGPClusterData(data, num_parts=32, device=device)
    print(f"Test accuracy: {accuracy(data, parts):.3f}")
