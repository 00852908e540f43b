"""`raftgp demo`."""

import time
from argparse import Namespace

import networkx as nx
import torch

from .. import metrics
from .._partition import raftgp_partition
from ..sbm import graph_challenge
from .devices import faster_device
from .shared import summary


def run(args: Namespace) -> None:
    start = time.perf_counter()
    data = graph_challenge(50_000)
    print(
        f"Drew {data.num_edges // 2:,} edges in {int(data.y.max()) + 1} blocks "
        f"({time.perf_counter() - start:.1f} s)."
    )
    device = faster_device("auto", data.num_edges)
    result = raftgp_partition(data, device=device)
    print(f"  {summary(result)}")
    scores = metrics.evaluate(data.y, result.labels)
    print("  " + ", ".join(f"{name} {value:.4f}" for name, value in scores.items()))

    print("Zachary's karate club:")
    result = raftgp_partition(torch.tensor(list(nx.karate_club_graph().edges)).t())
    print(f"  {summary(result)}")
    for block in range(result.num_blocks):
        print(
            f"  block {block}:", *(result.labels == block).nonzero().view(-1).tolist()
        )
    if result.evidence < 0:
        print(
            "  Random graphs this small often split as well, so the edges alone\n"
            "  do not prove these blocks. They are still the best split found."
        )
