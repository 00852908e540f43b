"""`raftgp doctor --benchmark`: whole runs on a GPU beside the CPU."""

import time
from collections.abc import Iterator
from typing import Any

import torch
from torch_geometric.data import Batch, Data
from torch_geometric.utils import grid, to_undirected

from .._partition import raftgp_partition
from .._run.result import RaftGPResult
from ..metrics import evaluate
from ..sbm import graph_challenge

TOLERANCE = 0.01  # of modularity; rounding may send two backends different ways


def _molecule(n: int) -> Data:
    """A chain with a ring at every seventh atom."""
    bonds = [(i, i - 1) for i in range(1, n)] + [(i, i - 5) for i in range(5, n, 7)]
    return Data(edge_index=to_undirected(torch.tensor(bonds).t()), num_nodes=n)


def cases(size: int) -> Iterator[tuple[str, Data, dict[str, Any]]]:
    for n in size // 100, size // 5, size:
        yield f"planted, {n:,}", graph_challenge(n), {}
    yield f"paper, {size // 200:,}", graph_challenge(size // 200), {"method": "paper"}
    side = int((size / 4) ** 0.5)
    index = grid(side, side)[0]
    mesh = Data(
        edge_index=to_undirected(index[:, index[0] < index[1]]), num_nodes=side**2
    )
    yield f"mesh, {side**2:,}", mesh, {}
    graphs = [_molecule(12 + k % 30) for k in range(size // 250)]
    yield f"batch of {len(graphs):,}", Batch.from_data_list(graphs), {}


def _timed(data: Data, options: dict[str, Any]) -> tuple[float, RaftGPResult, bool]:
    """The best of three times, the result, and whether it repeats."""
    times, results = [], []
    for _ in range(3):
        start = time.perf_counter()
        results.append(raftgp_partition(data, progress=False, **options))
        times.append(
            time.perf_counter() - start
        )  # a run ends by waiting for its device
    return (
        min(times),
        results[0],
        all(r.labels.equal(results[0].labels) for r in results),
    )


def benchmark(gpus: list[torch.device], size: int = 1_000_000) -> bool:
    """Prints a Markdown table, and returns whether the first GPU's labels are sound."""
    print(
        "\n| graph | device | ms | speed vs CPU | modularity | ARI to CPU's | labels |"
    )
    print("| --- " * 7 + "|")
    sound = True
    for name, data, options in cases(size):
        on_cpu = None
        for device in torch.device("cpu"), *gpus[:1]:
            seconds, result, repeats = _timed(data.to(device), options)
            base, expected = on_cpu = on_cpu or (seconds, result)
            fine = repeats and result.modularity > expected.modularity - TOLERANCE
            print(
                f"| {name} | {device} | {1000 * seconds:.1f} | {base / seconds:.2f} | "
                f"{result.modularity:.4f} | "
                f"{evaluate(expected.labels, result.labels)['ari']:.4f} | "
                f"{'ok' if fine else 'WRONG'} |",
                flush=True,
            )
            sound &= fine
    return sound
