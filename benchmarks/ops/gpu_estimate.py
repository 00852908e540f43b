"""What a run would cost on a GPU, from the calls it makes on the CPU. No GPU runs."""

from collections import Counter
from unittest import mock

from benchmarks.graphs import generated
from benchmarks.harness import table
from raftgp_pyg import raftgp_partition
from raftgp_pyg._input import edges
from raftgp_pyg.ops.cpu import CpuOps

BANDWIDTH = 936e9  # an RTX 3090's, in bytes per second
LAUNCH = 10e-6  # assumed seconds per launch from Python
SECTOR = 32  # bytes that a random read moves
SORT = 8 * 2 * 16  # bytes per key: eight radix passes read and write key and index


def costs(name, args):
    """Launches of our kernels, and bytes moved if nothing stays in cache."""
    first = args[0]
    if name == "coalesce":
        return 0, 2 * SORT * len(first)
    if name == "random_rows":
        return 1, len(first) * len(args[1]) * (1 if args[3:] else 4)
    if name == "bisect":
        passes = args[4].passes
        return 2 + 2 * passes, int(args[3].sum()) * (
            first[0].nbytes * (1 + passes) + 100
        )
    if name == "above":  # in torch: planes and float rows are written, then read
        return 0, 8 * 4 * first.numel()
    entries = first.num_entries
    if name in ("layer", "propagate"):
        nodes = args[-1] if len(args) == {"layer": 5, "propagate": 6}[name] else None
        entries = entries if nodes is None else len(first.entries_of(nodes)[0])
        return 1, entries * (4 + max(SECTOR, args[1][0].nbytes))
    if name == "sweep":
        return 32, int(first.rowptr.diff()[args[1].active].sum()) * (4 + SECTOR)
    if name == "contract":
        between = int((args[1][first.row()] != args[1][first.col]).sum())
        return 0, entries * (16 + SECTOR) + SORT * between
    return 1 + (name == "components"), entries * (4 + SECTOR)


def gpu_estimate(setting):
    names = (
        "coalesce random_rows layer propagate bisect above sweep contract components "
        "inner_weight"
    )
    rows = []
    for n in 200_000, 1_000_000:
        ops, total = CpuOps(), Counter()

        def counted(name, real, total=total):
            def call(*args):
                total.update(dict(zip(("launches", "bytes"), costs(name, args))))
                return real(*args)

            return call

        for name in names.split():
            setattr(ops, name, counted(name, getattr(ops, name)))
        data = generated(n)
        with mock.patch.object(edges, "get_ops", return_value=ops):
            raftgp_partition(data, progress=False)
        launches, moved = total["launches"], total["bytes"]
        rows.append(
            [
                f"{n:,}",
                launches,
                f"{moved / 1e9:.1f}",
                f"{1e3 * (moved / BANDWIDTH + launches * LAUNCH):.0f}",
            ]
        )
    return table(["nodes", "kernel launches", "GB moved", "estimated bound, ms"], rows)
