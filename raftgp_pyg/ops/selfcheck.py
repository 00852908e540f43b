"""Each primitive on a made-up graph, to compare a backend with the torch versions."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from .._base.hashing import mix
from .._base.precision import full_precision
from .common import (
    BY_EVIDENCE,
    IF_PLANTED,
    LEVELS,
    LIMITS,
    NARROW,
    PIN,
    Fit,
    Goal,
    Layer,
    Means,
    Moves,
    Parts,
    Stop,
    Task,
)
from .graph import Graph, make_graph
from .interface import Ops
from .reference import TorchOps

Case = Callable[[Graph], list[Tensor]]


def example(device: torch.device, n: int = 1000, weighted: bool = True) -> Graph:
    """Four blocks by id modulo 4, rows of all lengths, and an isolated last node."""
    k = torch.arange(4 * n, device=device)
    row, jump = k % (n - 1), mix(k) % n
    col = (row + jump.where(k % 5 == 0, jump // 4 * 4)) % (n - 1)
    col[:n], col[n : n + n // 4], col[2 * n : 2 * n + n // 20] = 0, 5, 6
    col[3 * n :] = row[3 * n :] // 12 * 12
    weight = (k % 3 + 1).double() if weighted else None
    return make_graph(TorchOps(), *TorchOps().coalesce(row, col, weight, n))


def _noise(graph: Graph, width: int, as_int8: bool = False) -> Tensor:
    scale = torch.full_like(graph.strength, 30 if as_int8 else 1)
    return TorchOps().random_rows(scale, range(width), 7, as_int8)


def _coalesce(graph: Graph) -> list[Tensor]:
    """Input that is sorted and symmetric, and input that is neither."""
    row, col, weight, n = graph.row(), graph.col, graph.exact_weight, graph.num_nodes
    csrs = (graph.ops.coalesce(v, col, weight, n) for v in (row, row.flip(0)))
    return [v for csr in csrs for v in csr if v is not None]


def _random_rows(graph: Graph) -> list[Tensor]:
    return [
        graph.ops.random_rows(graph.strength, range(3, 22), 5, v) for v in (False, True)
    ]


def _propagate(graph: Graph) -> list[Tensor]:
    scale, some = 1 / (graph.strength + 1), graph.nodes()[::3].contiguous()
    return [
        graph.ops.propagate(graph, _noise(graph, 8), graph.value, scale, True),
        graph.ops.propagate(graph, _noise(graph, 40), None, scale, False, some),
    ]


def _layer(graph: Graph) -> list[Tensor]:
    weight = _noise(graph, NARROW)[:NARROW] / 4
    layer = Layer(graph.value, 1 / (graph.strength + 1), True, weight)
    same = layer._replace(weight=torch.eye(NARROW, out=torch.empty_like(weight)))
    narrow, wide = (_noise(graph, NARROW, as_int8) for as_int8 in (True, False))
    cases = [(narrow, layer), (wide, layer), (narrow, same)]
    cases += [
        (x, same._replace(before=x.flip(0), momentum=0.7)) for x in (narrow, wide)
    ]
    return [v for case in cases for v in graph.ops.layer(graph, *case, weight[0])]


def _bisect(graph: Graph) -> list[Tensor]:
    n, far, out = graph.num_nodes, (graph.nodes() % 3 == 0)[:, None], []
    start, size = (graph.degree.new_tensor(v) for v in ([0, n - 30], [n - 40, 30]))
    for x in (
        _noise(graph, 20) + 4 * far,
        _noise(graph, NARROW, True) // 4 + 40 * far.char(),
    ):
        perm = graph.nodes()
        out += [*graph.ops.bisect(x, perm, start, size, Fit(64, 4, 2), 3), perm]
    return out


def _dissect(graph: Graph) -> list[Tensor]:
    """Rows at the corners of a long box, so that rounding cannot tip a split."""
    nodes, out = graph.nodes(), []
    axes = torch.arange(6, device=graph.device)
    x = (nodes[:, None] >> axes & 1) / 4.0**axes
    part = 1 << graph.num_nodes.bit_length() - 4
    start, size = graph.degree.new_tensor(
        [[0, 4 * part, 5 * part], [4 * part, 1, part]]
    )
    for stop in Stop(9, 0.0001), Stop(2, -1.0):
        perm, fits = graph.nodes(), [Fit(64, 4, 1), Fit(128, 4, 0)]
        out += [*graph.ops.dissect(x, perm, (start, size), fits, stop, 3), perm]
    return out


def _lloyd(graph: Graph) -> list[Tensor]:
    """Of one graph, and of two. The last clusters are empty."""
    nodes, out = graph.nodes(), []
    x = _noise(graph, 5) / 8 + (nodes % 13)[:, None] ** 1.5
    batch, first = (nodes >= 300).long(), graph.degree.new_tensor([0, 3, 14])
    for steps, groups in (4, ()), (2, (batch, first)), (0, (batch, first)):
        labels = (nodes % 13 // 5).where(nodes < 300, 3 + nodes % 13 // 2)
        means = Means(labels, x[:14].clone(), *groups)
        out += [graph.ops.lloyd(x, means, steps), *means[:2]]
    return out


def _centres(graph: Graph) -> list[Tensor]:
    """The last cluster is empty."""
    return [graph.ops.centres(_noise(graph, 5), graph.nodes() // 9 % 7, 8)]


def _moments(graph: Graph) -> list[Tensor]:
    """Ranges that are short, empty, of one piece exactly, and longer."""
    ptr = graph.degree.new_tensor([0, 3, 3, 259, 2**31]).clamp_(max=graph.num_nodes)
    return [graph.ops.moments(_noise(graph, v), ptr) for v in (3, NARROW + 1)]


def _along(graph: Graph) -> list[Tensor]:
    axes = _noise(graph, NARROW + 2)[:15].view(3, 5, -1)
    return [graph.ops.along(_noise(graph, 5), graph.degree % 3, axes)]


def _above(graph: Graph) -> list[Tensor]:
    """Whole numbers, and offsets between them, so that rounding cannot tip a row."""
    out, which = [], graph.nodes() % 5
    for x, unit in (
        (_noise(graph, 20).round(), 1),
        (_noise(graph, NARROW, True), LEVELS),
    ):
        planes = _noise(graph, x.shape[1] + 1)[5:10].round() * unit
        planes[:, -1] += 0.5
        out.append(graph.ops.above(x, planes, which))
    return out


def _neighbours(graph: Graph) -> list[Tensor]:
    return [graph.ops.neighbours(graph, graph.nodes(), mix(graph.nodes().long()))]


def _inner_weight(graph: Graph) -> list[Tensor]:
    return [graph.ops.inner_weight(graph, graph.nodes() % 4, k) for k in (4, None)]


def _sweep(graph: Graph) -> list[Tensor]:
    labels, volume, out = graph.nodes(), graph.degree.clone(), []
    rule = 1 / graph.total, 0.03
    constrained = Moves(labels, volume, labels >= 0, None, None, *rule, labels % 4)
    graph.ops.sweep(graph, constrained, 10)
    moves = Moves.start(labels, volume, labels >= 0, *rule)
    for key in 11, 12:
        moved = labels.new_tensor(graph.ops.sweep(graph, moves, key))
        moves.wake()
        out += [v.clone() for v in (labels, volume, moves.active, moved)]
    moves = Moves.start(
        graph.nodes() % 7,
        graph.ops.block_sum(graph.degree, graph.nodes() % 7, len(labels)),
        labels >= 0,
        0.0,
    )
    steps = torch.arange(28, dtype=torch.float64, device=graph.device).view(7, 4) % 5
    scales = steps.new_tensor([1, 1 / graph.total, 1 / 4, graph.unit])
    moves.rates = (1 + steps / 8) * scales
    graph.ops.sweep(graph, moves, 13)
    return [*out, moves.labels]


def _wide_sweep(graph: Graph) -> list[Tensor]:
    """On a ring with so many nodes that each step of a sub-round has several blocks."""
    nodes = torch.arange(8400, device=graph.device)
    ends = nodes.repeat(2), torch.cat([nodes.roll(1), mix(nodes) % len(nodes)])
    ring = make_graph(graph.ops, *TorchOps().coalesce(*ends, None, len(nodes)))
    moves = Moves.start(ring.nodes(), ring.degree.clone(), nodes >= 0, 1 / ring.total)
    ring.ops.sweep(ring, moves, 14, range(3))
    return [moves.labels, moves.volume]


def _solve(graph: Graph) -> list[Tensor]:
    """A batch of two graphs, made of some edges, folded."""
    row, col = graph.row()[:9600:40] % 48, graph.col[:9600:40] % 24
    weight = None if graph.weight is None else (row + col + 1).double()
    csr = TorchOps().coalesce(row, col + row // 24 * 24, weight, 48)
    batch = make_graph(graph.ops, *csr, graph.rowptr.new_tensor([0, 24, 48]))
    task = Task(1.0, 0.03, 4096, 2, 3, 2, 5, selection=BY_EVIDENCE, finer=1)
    plain = task._replace(selection=IF_PLANTED, max_starts=2)
    limits = Task(1.0, 0.0, 0, 1, 1, 1, 6, LIMITS, num_blocks=3, max_block_size=8)
    return [
        *batch.ops.solve(batch, [task]),
        *batch.ops.solve(batch, [plain, limits], batch.nodes() % 5),
        *batch.ops.solve(
            batch,
            [plain, limits._replace(num_blocks=9)],
            None,
            1 + PIN * (batch.nodes() % 9 == 0).long(),
        ),
    ]


def _merge(graph: Graph) -> list[Tensor]:
    coarse = graph.contract(graph.nodes() % 24, 24)
    size = coarse.nodes().long() % 3 + 40
    goals = (
        Goal(wanted=2, cap=400),
        Goal(edges=3000.0),
        Goal(floor=42),
        Goal(floor=PIN, by_density=True),
    )
    return [v for goal in goals for v in graph.ops.merge(coarse, size, goal)]


def _fixed_point(graph: Graph) -> list[Tensor]:
    exact = graph.col % 97 / 7 + 0.001
    ops, labels, out = graph.ops, graph.nodes() % 4, []
    for floats in exact, exact.double() / 3:
        out += [
            *ops.fixed_point(graph.rowptr, floats, 14.0, 40),
            ops.exact_sums(graph, floats, 14.0, 40, labels),
        ]
    return out


def _halve(graph: Graph) -> list[Tensor]:
    sets = graph.degree.new_tensor([[1, 40, 40, 42, 41], [60, 24, 16, 17, 33]])
    return list(
        graph.ops.halve(graph, graph.nodes().long() % 3 + 1, graph.nodes(), sets, 2, 9)
    )


def _jet(graph: Graph) -> list[Tensor]:
    labels, size = graph.nodes() % 5, graph.nodes().long() % 3
    load = graph.ops.block_sum(size, labels, 5)
    parts = Parts(
        labels, size, load, load + 9, torch.ones_like(labels, dtype=torch.int8)
    )
    changes = [graph.ops.jet(graph, parts, 0.5, key) for key in (1, 2)]
    changes += [
        graph.ops.rebalance(graph, parts, anywhere, 3) for anywhere in (False, True)
    ]
    return [*parts, load.new_tensor(changes)]


def _contract(graph: Graph) -> list[Tensor]:
    out, many = [], graph.num_nodes * 9 // 10
    within, slack = graph.nodes()[:many] % 3, graph.nodes()[:many].long() % 5 - 3
    for blocks, groups, room in (
        (12, None, None),
        (many, None, None),
        (many, within, None),
        (many, None, slack),
    ):
        coarse = graph.ops.contract(graph, graph.nodes() % blocks, blocks, groups, room)
        order = (coarse.row().long() * blocks + coarse.col).argsort()
        out += [
            coarse.rowptr,
            coarse.col[order],
            coarse.weight_at(order),
            coarse.degree,
        ]
    return out


def _running_sum(graph: Graph) -> list[Tensor]:
    return [graph.ops.running_sum(graph.degree, graph.nodes() ** 2 % 11, 11)]


def _relabel(graph: Graph) -> list[Tensor]:
    labels, count = graph.ops.relabel((graph.nodes() % 37) ** 2 % 37, 37)
    return [labels, labels.new_tensor(count)]


def _lift(graph: Graph) -> list[Tensor]:
    return [graph.ops.lift(graph.nodes() % 4, 4, graph.nodes() % 12, 12)]


def _components(graph: Graph) -> list[Tensor]:
    return [graph.ops.components(graph, graph.nodes() % 9)]


def _splice(graph: Graph) -> list[Tensor]:
    nodes = graph.nodes()
    batch = make_graph(
        TorchOps(), *TorchOps().coalesce(nodes, nodes.flip(0) // 4, None, len(nodes))
    )
    at, found = graph.ops.locate(graph, batch.row(), batch.col)
    return [
        at,
        found,
        graph.ops.splice(graph.col, at, batch.col),
        graph.ops.splice(graph.col, at[found], None),
    ]


CASES: dict[str, Case] = {
    case.__name__[1:]: case
    for case in (
        _coalesce,
        _random_rows,
        _propagate,
        _layer,
        _bisect,
        _dissect,
        _lloyd,
        _centres,
        _moments,
        _along,
        _above,
        _neighbours,
        _inner_weight,
        _sweep,
        _wide_sweep,
        _solve,
        _merge,
        _fixed_point,
        _halve,
        _jet,
        _contract,
        _running_sum,
        _relabel,
        _lift,
        _components,
        _splice,
    )
}


def close(a: Tensor, b: Tensor, rows: bool = False) -> bool:
    """Equal but for rounding, which in quantised `rows` may tip a value by one."""
    if a.shape != b.shape or a.dtype != b.dtype:
        return False
    if rows and a.dtype == torch.int8:
        return torch.allclose(a.float(), b.float(), rtol=0, atol=1)
    return (
        torch.allclose(a, b, 1e-3, 1e-3) if a.is_floating_point() else torch.equal(a, b)
    )


def agrees(case: Case, ops: Ops, graph: Graph) -> bool:
    """The reference runs on the CPU, where no setting of the GPU's can move it."""
    weight = None if graph.exact_weight is None else graph.exact_weight.cpu()
    plain = make_graph(TorchOps(), graph.rowptr.cpu(), graph.col.cpu(), weight)
    got = [v.cpu() for v in case(replace(graph, ops=ops))]
    rows = case in (_random_rows, _layer)
    return all(close(a, b, rows) for a, b in zip(got, case(plain), strict=True))


def mismatches(ops: Ops, device: torch.device) -> list[str]:
    """The primitives whose results differ from the torch versions'."""
    graph = example(device)
    with full_precision(device.type), full_precision("cpu"):
        return [name for name, case in CASES.items() if not agrees(case, ops, graph)]
