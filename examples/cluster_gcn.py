"""Trains Cluster-GCN on parts from RaftGP. Needs no download."""

import torch
import torch.nn.functional as F
from torch_geometric.loader import ClusterLoader
from torch_geometric.nn import GCN

from raftgp_pyg.loader import RaftGPClusterData
from raftgp_pyg.sbm import graph_challenge

torch.manual_seed(0)
device = "cuda" if torch.cuda.is_available() else "cpu"

# Features say little about a node's class, until its neighbours' are added.
data = graph_challenge(5000)
classes = int(data.y.max()) + 1
data.x = F.one_hot(data.y) + torch.randn(data.num_nodes, classes)
data.train_mask = torch.rand(data.num_nodes) < 0.2

parts = RaftGPClusterData(data, num_parts=32, device=device)
loader = ClusterLoader(parts, batch_size=8, shuffle=True)
model = GCN(classes, 64, num_layers=2, out_channels=classes).to(device)
optimizer = torch.optim.Adam(model.parameters(), lr=0.02)

for _ in range(15):
    for batch in loader:
        batch = batch.to(device)
        out = model(batch.x, batch.edge_index)
        optimizer.zero_grad()
        F.cross_entropy(out[batch.train_mask], batch.y[batch.train_mask]).backward()
        optimizer.step()

data = data.to(device)
correct = model(data.x, data.edge_index).argmax(1) == data.y
print(f"Test accuracy: {correct[~data.train_mask].float().mean():.3f}")
