"""Every native primitive against its torch version, and those against dense algebra."""

from dataclasses import replace
from itertools import product

import networkx as nx
import pytest
import torch
from helpers import (
    ari,
    few_blocks,
    from_pairs,
    groups,
    public,
    real,
    small_graphs,
    to_networkx,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.graphs import (
    load_words,
    neighbours_in,
    one_large_block,
    random_graph,
    two_rates,
    weighted,
    with_noise,
)
from raftgp_pyg._base.adjacency import Adjacency
from raftgp_pyg._input.edges import build_graph
from raftgp_pyg._input.forms import read_edges
from raftgp_pyg.ops import get_ops, selfcheck
from raftgp_pyg.ops.common import (
    BY_EVIDENCE,
    COARSE,
    FREE_LEVELS,
    FRESH,
    FURTHER,
    IF_PLANTED,
    LIMITS,
    RIVAL,
    Fit,
    Goal,
    Layer,
    Means,
    Moves,
    Parts,
    Stop,
    Task,
    levels_of,
)
from raftgp_pyg.ops.graph import bind, make_graph
from raftgp_pyg.ops.reference import TorchOps
from raftgp_pyg.ops.reference.merge import Merger
from raftgp_pyg.ops.reference.planted import Planted
from raftgp_pyg.ops.reference.solve import SequentialLouvain
from raftgp_pyg.sbm import graph_challenge

CPU, TORCH = torch.device("cpu"), TorchOps()
KEYS = st.integers(0, 2**32 - 1)
few = settings(max_examples=20)


def noise(n, width, device=CPU):
    return torch.randn(n, width, generator=torch.Generator().manual_seed(n)).to(device)


def plain(data, device=CPU):
    return build_graph(read_edges(data), device, "torch")


def shard(graph, first, stop):
    low, high = graph.rowptr[[first, stop]].tolist()
    weight = None if graph.weight is None else graph.weight[low:high]
    return replace(
        graph,
        rowptr=graph.rowptr[first : stop + 1] - low,
        col=graph.col[low:high],
        weight=weight,
        first=first,
    )


def dense(graph):
    entries = torch.arange(graph.num_entries, device=graph.device)
    out = graph.degree.new_zeros(graph.num_nodes, graph.num_nodes)
    return out.index_put_((graph.row(), graph.col), graph.weight_at(entries))


@st.composite
def labelled(draw):
    data = draw(small_graphs())
    n = data.num_nodes
    label = st.integers(0, draw(st.integers(0, n - 1)))
    return data, torch.tensor(draw(st.lists(label, min_size=n, max_size=n))).int()


@given(labelled())
def test_torch_versions_against_dense_algebra(case):
    data, labels = case
    graph, n, expected = plain(data), data.num_nodes, to_networkx(data)
    adj, member = dense(graph), torch.eye(n).long()[labels]
    exact = torch.from_numpy(nx.to_numpy_array(expected))
    torch.testing.assert_close(
        adj / adj.max().clamp(min=1),
        (exact / exact.max()).nan_to_num().float(),
        rtol=1e-4,
        atol=0,
    )
    x, between = noise(n, 3), member.t() @ adj @ member
    out = TORCH.propagate(graph, x, graph.value, torch.ones(n), True)
    torch.testing.assert_close(out, adj / graph.unit @ x + x, atol=1e-4, rtol=1e-4)
    assert torch.equal(TORCH.inner_weight(graph, labels, n), between.diag())
    assert torch.equal(
        dense(TORCH.contract(graph, labels, n)), between.fill_diagonal_(0)
    )
    within, slack = graph.nodes() % 2, torch.arange(n) % 3 - 1
    kept = (within[:, None] == within) & (slack[:, None] + slack >= 0)
    coarse = TORCH.contract(graph, labels, n, within, slack)
    assert torch.equal(dense(coarse), between * kept)
    parts = [
        p for b in groups(labels) for p in nx.connected_components(expected.subgraph(b))
    ]
    assert groups(TORCH.components(graph, labels)) == sorted(parts, key=min)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", selfcheck.CASES)
def test_graph_with_a_hub(native, name, weighted):
    ops, device = native
    assert selfcheck.agrees(
        selfcheck.CASES[name], ops, selfcheck.example(device, 1700, weighted)
    )


@pytest.mark.parametrize("name", selfcheck.CASES)
def test_cpu_kernels_on_threads_and_narrow_labels(name, set_threads):
    set_threads(6)
    assert selfcheck.agrees(
        selfcheck.CASES[name], get_ops("cpu", CPU), selfcheck.example(CPU, 70000)
    )


def test_a_label_outgrows_the_narrow_copy():
    graph, results = selfcheck.example(CPU, 70000, False), []
    for ops in get_ops("cpu", CPU), TORCH:
        labels, everyone = graph.nodes() % 3, graph.degree >= 0
        volume = ops.block_sum(graph.degree, labels, 70000)
        moves = Moves.start(labels, volume, everyone, 9 / graph.total)
        ops.sweep(graph, moves, 1)
        results.append(labels)
    assert torch.equal(*results) and results[0].max() > 2**16


def test_a_node_that_is_best_off_alone_joins_no_other_block(native):
    """Node 0 would lose less beside node 2. It takes its own id, or stays on it."""
    ops, device = native
    data = from_pairs([(0, 1), (0, 2), (0, 2), (1, 3)], 4, [1.0] * 4)
    graph = build_graph(read_edges(data), device, "torch")
    for backend, first in product([ops, TORCH], [0, 1]):
        labels = graph.nodes().new_tensor([first, first, 2, 3])
        volume = TORCH.block_sum(graph.degree, labels, 4)
        moves = Moves.start(labels, volume, graph.nodes() == 0, 9 / graph.total)
        assert backend.sweep(graph, moves, 0) == first and labels[0] == 0


@few
@given(small_graphs(max_nodes=120), st.sampled_from([torch.int32, torch.int64]))
def test_coalesce(native, data, dtype):
    ops, device = native
    row, col, weight, n = read_edges(data).to(device)
    some = row, col, weight, n, range(n // 3, n // 2)
    torch.testing.assert_close(ops.coalesce(*some), TORCH.coalesce(*some))
    expected = TORCH.coalesce(row, col, weight, n)
    torch.testing.assert_close(
        ops.coalesce(row.to(dtype), col.to(dtype), weight, n), expected
    )
    # Sorted input takes a short cut, which must notice a missing or unequal reverse.
    row, (_, col, weight) = make_graph(TORCH, *expected).row(), expected
    uneven = None if weight is None else weight + (row > col)
    for edges in (row, col, weight), (row, col, uneven), (row[1:], col[1:], None):
        torch.testing.assert_close(ops.coalesce(*edges, n), TORCH.coalesce(*edges, n))


@few
@given(small_graphs(max_nodes=120), st.sampled_from([torch.float32, torch.float64]))
def test_coalesce_of_a_symmetric_list_in_any_order(native, data, dtype):
    """It has loops and repeats, and needs no reverse added unless one is missing."""
    ops, device = native
    u, v, weight, n = read_edges(data).to(device)
    weight = None if weight is None else weight.to(dtype).repeat(2)
    row, col = torch.cat([u, v]), torch.cat([v, u])
    for part, own in product([slice(None), slice(1, None)], [None, range(n // 3, n)]):
        edges = row[part], col[part], None if weight is None else weight[part], n, own
        torch.testing.assert_close(
            ops.coalesce(*edges), TORCH.coalesce(*edges), check_dtype=False
        )


@few
@given(small_graphs(max_nodes=120), st.integers(1, 3))
def test_coalesce_drops_the_loops_of_a_sorted_list(native, data, step):
    ops, device = native
    row, col, weight, n = read_edges(data).to(device)
    rowptr, col, weight = expected = TORCH.coalesce(row, col, weight, n)
    loops = torch.arange(0, n, step, device=device)
    row = torch.arange(n, device=device).repeat_interleave(rowptr.diff())
    row, col = torch.cat([row, loops]), torch.cat([col, loops])
    order = (row * n + col).argsort()
    weight = None if weight is None else torch.cat([weight, loops + 1.0])[order]
    torch.testing.assert_close(
        ops.coalesce(row[order], col[order], weight, n), expected
    )


@pytest.mark.parametrize("dtype", [None, torch.float32, torch.float64])
@pytest.mark.parametrize("own", [None, range(7001, 40_000)])
def test_coalesce_of_many_shuffled_rows(dtype, own):
    """So many go through buckets. There are repeats, empty rows and long ones."""
    draw = torch.Generator().manual_seed(0)
    index = (torch.rand(2, 60_000, generator=draw) ** 3 * 45_000).long()
    weight = dtype and torch.randint(1, 9, (60_000,), generator=draw).to(dtype)
    edges = *index, weight, 50_001, own
    torch.testing.assert_close(
        get_ops("cpu", CPU).coalesce(*edges), TORCH.coalesce(*edges), check_dtype=False
    )


def test_random_rows_depend_only_on_key_node_and_column(native):
    ops, device = native
    ones = torch.ones(500, device=device)
    rows = ops.random_rows(ones, range(200), 1)
    assert torch.equal(rows, TORCH.random_rows(ones, range(200), 1))
    assert torch.equal(rows[:9, 50:53], ops.random_rows(ones[:9], range(50, 53), 1))
    assert abs(rows.mean()) < 0.01 and abs(rows.std() - 1) < 0.01
    assert rows.t().corrcoef().triu(1).abs().max() < 0.23


@few
@given(
    small_graphs(), st.sampled_from([1, 7, 16, 33, 100]), st.booleans(), st.booleans()
)
def test_propagate_and_layer(native, data, width, loop, subset):
    ops, device = native
    n = data.num_nodes
    graph = shard(plain(data, device), n // 3, n)
    nodes = graph.nodes()[graph.own].flip(0)[::2].contiguous() if subset else None
    scale = 1 / (graph.strength + 1)
    args = graph, noise(n, width, device), graph.value, scale, loop, nodes
    torch.testing.assert_close(ops.propagate(*args), TORCH.propagate(*args))
    layer = Layer(graph.value, scale, loop, noise(16, 16, device) / 4)
    for x in noise(n, 16, device), (noise(n, 16, device) * 30).char():
        for kind in layer, layer._replace(before=x.flip(0), momentum=0.8):
            args = graph, x, kind, layer.weight[0], nodes
            assert all(
                map(selfcheck.close, ops.layer(*args), TORCH.layer(*args), [True] * 2)
            )


def test_layer_sums_a_long_row_of_extremes(native):
    ops, device = native
    leaves = torch.arange(1, 1000, device=device)
    graph = make_graph(TORCH, *TORCH.coalesce(leaves * 0, leaves, None, 1000))
    x = torch.tensor([127, -127] * 8, device=device).char().repeat(1000, 1)
    layer = Layer(None, 1 / (graph.strength + 1), True, torch.eye(16, device=device))
    assert (ops.layer(graph, x, layer, layer.weight[0] * 0)[0] == x // 127 * 25).all()


@pytest.mark.parametrize(
    ("width", "sizes"),
    [
        (8, [5000]),
        (16, [1, 2, 700, 33, 1025]),
        (8, [3] * 300),
        (100, [600, 9]),
        (4096, [70, 4]),
    ],
)
@pytest.mark.parametrize("passes", [0, 3])
def test_bisect(native, width, sizes, passes):
    ops, device = native
    size = torch.tensor(sizes, device=device)
    start, n = (size + 1).cumsum(0) - size, sum(sizes) + len(sizes)  # gaps between
    order = (
        torch.randperm(n, generator=torch.Generator().manual_seed(0)).int().to(device)
    )
    far = torch.zeros(n, device=device).index_fill_(0, order[::3].long(), 1)
    x = noise(n, width, device) / width**0.5 + 9 * far[:, None] / width**0.5
    perms = order.clone(), order.clone()
    got, expected = (
        o.bisect(x, p, start, size, Fit(64, 5, passes), 1)
        for o, p in zip((ops, TORCH), perms)
    )
    torch.testing.assert_close(got.distance, expected.distance, atol=1e-3, rtol=1e-3)
    for at, count, left in zip(start.tolist(), sizes, got.left.tolist()):
        assert (
            far[perms[0][at : at + count]].diff().nonzero().view(-1).tolist()
            == [left - 1]
            or count < 3
        )
        if count > 2:  # two rows are equally far from their mean
            assert torch.equal(
                perms[0][at - 1 : at + count], perms[1][at - 1 : at + count]
            )


@pytest.mark.parametrize("width", [5, 16, 40])
def test_bisect_reads_int8_rows_as_their_values(native, width):
    ops, device = native
    x, results = (noise(1500, width, device) * 30).char(), []
    for rows in x, x.float().mul_(1 / 100):
        perm = torch.arange(1500, device=device).int()
        spans = torch.tensor([[0, 1400], [1400, 100]], device=device)
        results.append([*ops.bisect(rows, perm, *spans, Fit(64, 3, 1), 0), perm])
    assert all(map(torch.equal, *results))


@pytest.mark.parametrize("stop", [Stop(1, -1.0), Stop(5, 3.0)])
def test_dissect_is_bisect_level_by_level(native, stop):
    ops, device = native
    x, fits = noise(150, 16, device), [Fit(64, 4, 1), Fit(16, 3, 0)]
    x[100:] = x[100]  # 2-means cannot split these
    perm, expected = (torch.arange(150, dtype=torch.int32, device=device) for _ in "ab")
    runs = torch.tensor([[0, 99, 100], [99, 1, 50]], device=device)
    cuts = torch.stack(ops.dissect(x, perm, runs.unbind(), fits, stop, 5)).t().tolist()
    made, runs = {}, runs.t().tolist()
    for level, fit, key in levels_of(fits, 5):
        if not (runs := [run for run in runs if run[1] > stop.smallest]):
            break
        spans = torch.tensor(runs, device=device).t().contiguous()
        splits, sides = ops.bisect(x, expected, *spans, fit, key), []
        for (start, size), left, gap in zip(
            runs, splits.left.tolist(), splits.distance
        ):
            if gap > stop.closest:
                left = left % size or size // 2
                made[start + left] = [level, start, size]
                sides += [start, left], [start + left, size - left]
        runs = sides
    assert cuts == [made.get(place, [0, 0, 0]) for place in range(150)]
    assert perm.equal(expected) and (len(made) == 147) == (stop.smallest == 1)


def test_dissect_halves_what_would_peel_off_for_ever(native):
    ops, device = native
    x = (1.2 ** torch.arange(70, device=device)).diag()
    perm, runs = (
        torch.arange(70, device=device).int(),
        x.new_tensor([[0], [70]]).long(),
    )
    cuts = ops.dissect(x, perm, runs.unbind(), [Fit(128, 4, 0)], Stop(1, -1.0), 0)
    assert cuts.level[1:].all() and FREE_LEVELS < cuts.level.max() <= FREE_LEVELS + 5


@pytest.mark.parametrize(("width", "count"), [(2, 3), (16, 8), (37, 19)])
def test_lloyd_ends_at_a_fixed_point(native, width, count):
    ops, device = native
    x, start = noise(400, width, device), torch.arange(400, device=device) % count
    labels, centres, *_ = means = Means(start.int(), x.new_empty(count, width))
    assert ops.lloyd(x, means, 60).equal(labels.bincount()) and (labels != start).any()
    expected = torch.stack([x[labels == k].mean(0) for k in range(count)])
    torch.testing.assert_close(centres, expected)
    assert torch.cdist(x.double(), expected.double()).argmin(1).int().equal(labels)


def test_a_range_has_the_same_moments_wherever_it_begins(native):
    ops, device = native
    x, ptr = noise(1500, 19, device), torch.tensor([0, 7, 7, 900, 1500], device=device)
    together, rows = ops.moments(x, ptr), x[7:900]
    assert (
        together[2].equal(ops.moments(rows, ptr[2:4] - 7)[0]) and not together[1].any()
    )
    expected = rows.double().t() @ rows.double()
    torch.testing.assert_close(together[2], expected, rtol=0, atol=1e-3)


def test_bisect_runs_lloyd_to_a_fixed_point(native):
    ops, device = native
    x, perm = noise(1200, 4, device), torch.arange(1200, device=device).int()
    span = torch.tensor([[0], [1200]], device=device)
    left = int(ops.bisect(x, perm, *span, Fit(16, 2, 200), 0).left)
    centres = torch.stack([x[perm[:left]].mean(0), x[perm[left:]].mean(0)])
    assert torch.cdist(x[perm], centres).argmin(1).tolist() == [0] * left + [1] * (
        1200 - left
    )
    assert ops.bisect(torch.ones_like(x), perm, *span, Fit(16, 2, 2), 0).left == 1200


@few
@given(
    labelled(),
    KEYS,
    st.sampled_from([0.0, 0.03]),
    st.sampled_from([1, 4]),
    st.booleans(),
    st.booleans(),
)
def test_sweep(native, case, key, margin, resolution, constrained, whole):
    (ops, device), (data, start) = native, case
    n, results = data.num_nodes, []
    graph = shard(plain(data, device), 0 if whole else n // 2, n)
    for backend in ops, TORCH:
        labels = graph.nodes() if constrained else start.to(device).clone()
        volume, active = (
            TORCH.block_sum(graph.degree, labels, n),
            graph.nodes() % 7 != 3,
        )
        within, penalty = (
            start.to(device) if constrained else None,
            resolution / max(graph.total, 1),
        )
        moves = Moves.start(labels, volume, active, penalty, margin)
        if constrained:
            moves = Moves(labels, volume, active, None, None, penalty, margin, within)
        moved = backend.sweep(graph, moves, key, range(16) if whole else range(3, 12))
        assert torch.equal(volume, TORCH.block_sum(graph.degree, labels, n))
        flags = () if constrained else (moves.nudged, moves.unsure)
        results.append([moved, *(v.tolist() for v in (labels, *flags))])
    assert results[0] == results[1]


@given(labelled(), KEYS, st.data())
def test_solve(native, case, key, draw):
    (ops, device), (data, labels) = native, case
    n, graph = data.num_nodes, plain(data, device)
    blocks = draw.draw(st.just(0) | st.integers(1, n))
    cap = draw.draw(st.just(0) | st.integers(-(-n // (blocks or n)), n))
    resolution, margin, starts, cycles, purpose, selection, start = (
        draw.draw(st.sampled_from(values))
        for values in (
            (1.0, 0.3, 4.0),
            (0.0, 0.3),
            (1, 2),
            (1, 4),
            (FRESH, COARSE),
            (0, 1, 2),
            (None, labels.to(device)),
        )
    )
    task = Task(resolution, margin, 6144, starts, 3, cycles, key, purpose)
    tasks = [
        task._replace(resolution=1.0, margin=0.0, selection=selection)
        if selection
        else task,
        task._replace(purpose=RIVAL, key=key // 2),
        task._replace(purpose=FURTHER, key=key // 3),
        task._replace(purpose=LIMITS, num_blocks=blocks, max_block_size=cap),
    ]
    got, expected = (backend.solve(graph, tasks, start) for backend in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=0, atol=0)


@pytest.mark.parametrize("selection", [IF_PLANTED, BY_EVIDENCE])
@pytest.mark.parametrize("seed", [0, 1])
def test_solve_selects_the_planted_blocks(native, selection, seed):
    ops, device = native
    graph = plain(graph_challenge(160, num_blocks=12, ratio=4, seed=seed), device)
    tasks = [Task(1.0, 0.0, 0, 1 + seed, 1 + seed, 1, 7, FRESH, selection, seed)]
    got, expected = (backend.solve(graph, tasks) for backend in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=0, atol=0)
    assert got.summary[0, 3] == 1


@pytest.mark.parametrize("even", [True, False])
def test_solve_judges_few_blocks_by_their_nodes(native, even):
    ops, device = native
    graph = plain(few_blocks(300, even), device)
    tasks = [Task(1.0, 0.0, 0, 1, 1, 1, 7, FRESH, IF_PLANTED)]
    got, expected = (backend.solve(graph, tasks) for backend in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=0, atol=0)
    assert got.summary[0, 0] == 3 and got.summary[0, 3] == even


@pytest.mark.parametrize(("share", "others"), [(0.85, 1), (0.5, 1), (0.5, 12)])
def test_solve_fits_the_model_beside_one_large_block(native, share, others):
    ops, device = native
    graph = plain(one_large_block(360, share, others, 10, 0.2), device)
    tasks = [Task(1.0, 0.0, 0, 1, 1, 1, 7, FRESH, IF_PLANTED)]
    got, expected = (backend.solve(graph, tasks) for backend in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=0, atol=0)
    assert got.summary[0, 0] == others + 1 and got.summary[0, 3]


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: with_noise(real("worm_neurons_knn"), 22),
        lambda: load_words(public("attributed", "cora.npz")),
        lambda: neighbours_in(40, 3000),
    ],
    ids=["by finer blocks", "by scatter", "by thin evidence"],
)
def test_solve_refuses_the_model_for_a_real_graph(native, make):
    ops, device = native
    graph = plain(make(), device)
    task = Task(1.0, 0.0, 0, 2, 2, 1, 7, FRESH, IF_PLANTED)
    got, expected = (backend.solve(graph, [task]) for backend in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=0, atol=0)
    unselected = ops.solve(graph, [task._replace(selection=0)])
    assert got.summary[0, 1] >= 0.99 * unselected.summary[0, 1]


def test_solve_looks_for_finer_blocks(native, monkeypatch):
    ops, device = native
    tasks, added = [Task(1.0, 0.0, 0, 1, 1, 1, 7, FRESH, IF_PLANTED)], []
    for seed in range(6):
        graph = plain(one_large_block(300, 0.7, 10, 12, 0.25, seed), device)
        got, expected = (backend.solve(graph, tasks) for backend in (ops, TORCH))
        torch.testing.assert_close(got, expected, rtol=0, atol=0)
        monkeypatch.setattr("raftgp_pyg.ops.reference.planted.MAX_FINER", 0)
        first_try = TORCH.solve(graph, tasks)
        monkeypatch.undo()
        added.append(int(got.summary[0, 0] - first_try.summary[0, 0]))
    assert sum(blocks >= 2 for blocks in added) >= 3


def test_solve_goes_finer_only_while_a_block_is_weak(native, monkeypatch):
    ops, device = native
    tasks = [Task(1.0, 0.0, 0, 1, 1, 1, 7, FRESH, IF_PLANTED)]
    answers, has_weak = [], Planted.has_weak
    monkeypatch.setattr(
        Planted, "has_weak", lambda v: answers.append(has_weak(v)) or answers[-1]
    )
    for shape, seed in product([(500, 20, 1, 10, 0.4), (600, 8, 6, 14, 0.3)], range(3)):
        graph = plain(two_rates(*shape, seed), device)
        got, expected = (backend.solve(graph, tasks) for backend in (ops, TORCH))
        torch.testing.assert_close(got, expected, rtol=0, atol=0)
    assert set(answers) == {False, True}


def test_solve_gathers_only_the_cores_of_large_sparse_blocks(native, monkeypatch):
    ops, device = native
    tasks = [Task(1.0, 0.0, 0, 2, 2, 1, 7, FRESH, IF_PLANTED)]
    left, gathered = [], Planted.gathered

    def counted(model, cores, evidence):
        fewer = gathered(model, cores, evidence)
        left.append(len(set(fewer)) / len(set(cores)))
        return fewer

    monkeypatch.setattr(Planted, "gathered", counted)
    for shape in (900, 4, 1, 10, 0.2), (600, 30, 1, 8, 0.1):
        graph = plain(two_rates(*shape), device)
        got, expected = (backend.solve(graph, tasks) for backend in (ops, TORCH))
        torch.testing.assert_close(got, expected, rtol=0, atol=0)
        assert got.summary[0, 0] >= shape[1]
    assert left[0] < 0.5 and left[1] == 1


def test_solve_counts_blocks_that_weigh_nothing(native):
    ops, device = native
    graph = plain(two_rates(120, 6, 1, 8, 0.2), device)
    task = Task(2.0, 0.0, 0, 2, 2, 1, 7, max_block_size=50)
    size = (graph.nodes() == 0).long()
    got, expected = (v.solve(graph, [task], None, size) for v in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=0, atol=0)
    assert got.summary[0, 2] < got.summary[0, 1] - 0.1


def test_solve_recombines_starts_that_differ(native, monkeypatch):
    ops, device = native
    graph = plain(
        from_pairs(nx.watts_strogatz_graph(150, 4, 0.2, seed=0).edges), device
    )
    gains = []
    for key in range(6):
        task = Task(1.0, 0.0, 0, 2, 2, 1, key)
        got, expected = (backend.solve(graph, [task]) for backend in (ops, TORCH))
        torch.testing.assert_close(got, expected, rtol=0, atol=0)
        monkeypatch.setattr(SequentialLouvain, "recombine", lambda _, s, v, cores: v)
        best_start = TORCH.solve(graph, [task])
        monkeypatch.undo()
        gains.append(float(got.summary[0, 1] - best_start.summary[0, 1]))
    assert min(gains) >= 0
    assert sum(gain > 0 for gain in gains) >= 2


def test_the_second_start_of_a_larger_graph(native):
    ops, device = native
    data = from_pairs(nx.watts_strogatz_graph(3400, 4, 0.2, seed=0).edges)
    graph, tasks = plain(data, device), [Task(1.0, 0.0, 0, 2, 2, 1, 7)]
    got, expected = (backend.solve(graph, tasks) for backend in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=0, atol=0)


@pytest.mark.parametrize("goal", [Goal(floor=12), Goal(edges=2000.0), Goal(wanted=1)])
def test_a_merge_of_many_blocks(native, goal):
    """Enough for rounds to widen, and for blocks to keep their ties in one row."""
    ops, device = native
    data = random_graph(800, 0.5)
    data.edge_weight = (
        torch.rand(data.num_edges, generator=torch.Generator().manual_seed(0)) ** 4
    )
    graph = plain(data, device).without_isolated()
    graph = graph.contract(graph.nodes(), graph.num_nodes)
    got, expected = (v.merge(graph, graph.ones, goal) for v in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=1e-6, atol=0)


@given(
    labelled(), st.integers(0, 5), st.integers(0, 30), st.integers(0, 6), st.booleans()
)
def test_merge(native, case, wanted, cap, floor, by_evidence):
    (ops, device), (data, labels) = native, case
    graph, goal = plain(data, device), Goal(0.5, 0.0, wanted, cap, floor)
    if by_evidence and graph.total:
        graph, goal = graph.without_isolated(), Goal(edges=graph.num_entries / 2)
    labels, count = TORCH.relabel(labels[: graph.num_nodes].to(device), data.num_nodes)
    coarse, size = graph.contract(labels, count), labels.bincount()
    got, expected = (backend.merge(coarse, size, goal) for backend in (ops, TORCH))
    torch.testing.assert_close(got, expected, rtol=1e-6, atol=0)
    sizes = TORCH.block_sum(size, got.labels, count)
    assert not goal.cap or (sizes <= size.clamp(min=cap)).all()
    assert (
        cap or floor or not goal.wanted or sizes.count_nonzero() == min(wanted, count)
    )


def test_merge_pools_the_pieces_of_a_dominant_block(native):
    """No two of twelve pieces gain by merging, and all of them do."""
    ops, device = native
    size = torch.tensor([500] * 12 + [300])
    volume = torch.tensor([50_000] * 12 + [9000])
    weight = torch.full((13, 13), 3750).fill_diagonal_(0)
    weight[12, :12] = weight[:12, 12] = 200
    col = weight.nonzero()[:, 1].int()
    arrays = torch.arange(14) * 12, col, weight[weight > 0], volume
    total = int(volume.sum())
    coarse = bind(ops, Adjacency(*(v.to(device) for v in arrays), total))
    got, expected = (
        v.merge(coarse, size.to(device), Goal(edges=total / 2)) for v in (ops, TORCH)
    )
    torch.testing.assert_close(got, expected, rtol=1e-6, atol=0)
    assert got.labels.bincount().max() == 12 and not got.gains.any()


@pytest.mark.parametrize(
    "make",
    [
        lambda: two_rates(6000, 2, 1, 3.5, 0.02, 1),
        lambda: one_large_block(4000, 0.8, 6, 3, 0.04),
    ],
    ids=["two halves", "a dominant block"],
)
def test_merge_links_the_pieces_of_sparse_blocks(native, make, monkeypatch):
    (ops, device), data = native, weighted(make())
    graph = plain(data, device)
    y, graph = data.y.to(device)[graph.degree > 0], graph.without_isolated()
    pieces = ops.solve(graph, [Task(1.0, 0.0, 0, 1, 1, 1, 7)]).labels
    size, goal = pieces.bincount(), Goal(edges=0.46 * graph.num_entries)
    coarse = graph.contract(pieces, len(size))
    got, expected = (v.merge(coarse, size, goal) for v in (ops, TORCH))
    torch.testing.assert_close(got, expected)
    monkeypatch.setattr(Merger, "mend_noise", lambda _: None)
    greedy = TORCH.merge(coarse, size, goal)
    assert ari(y, greedy.labels[pieces]) < 0.2 < 0.5 < ari(y, got.labels[pieces])


@few
@given(labelled(), KEYS, st.integers(0, 3))
def test_halve_jet_and_rebalance(native, case, key, slack):
    (ops, device), (data, start) = native, case
    n, graph, results = data.num_nodes, plain(data, device), []
    size, perm = graph.nodes().long() % 3, graph.nodes().flip(0)
    sets = size.new_tensor([[0, n, n // 2, n // 2 + slack, n // 2]])
    torch.testing.assert_close(
        *(v.halve(graph, size, perm, sets, 2, key) for v in (ops, TORCH))
    )
    for backend in ops, TORCH:
        labels = start.to(device) % 4
        load, awake = TORCH.block_sum(size, labels, 4), torch.ones_like(labels).char()
        parts = Parts(labels, size, load, load * 0 + n // 4 + slack, awake)
        inner = TORCH.inner_weight(graph, labels, 4).sum()
        rounds = []
        for anywhere in False, True:
            rounds.append(backend.jet(graph, parts, 0.5, key))
            assert rounds[-1].excess == parts.excess()
            rounds.append(backend.rebalance(graph, parts, anywhere, key))
            assert rounds[-1].excess == parts.excess()
        change = sum(done.change for done in rounds)
        assert inner - TORCH.inner_weight(graph, labels, 4).sum() == 2 * change
        results.append(parts)
    torch.testing.assert_close(*results)


@few
@given(labelled(), st.booleans())
def test_block_primitives(native, case, whole):
    (ops, device), (data, labels) = native, case
    n, labels = data.num_nodes, labels.to(device)
    graph = plain(data, device)
    assert torch.equal(ops.components(graph, labels), TORCH.components(graph, labels))
    graph = graph if whole else shard(graph, n // 3, n - n // 3)
    torch.testing.assert_close(ops.relabel(labels, n), TORCH.relabel(labels, n))
    assert torch.equal(
        ops.inner_weight(graph, labels, n), TORCH.inner_weight(graph, labels, n)
    )
    got, expected = (backend.contract(graph, labels, n) for backend in (ops, TORCH))
    assert (
        torch.equal(dense(got), dense(expected))
        and got.num_entries == expected.num_entries
    )
    assert torch.equal(got.degree, expected.degree)


def test_offsets_beyond_32_bits(native, tmp_path):
    """The last two rows of a graph whose 2^31 earlier entries are a hole in a file."""
    ops, device = native
    if device.type == "cuda":
        col = torch.empty(2**31 + 2, dtype=torch.int32, device=device)
    else:
        col = torch.from_file(str(tmp_path / "col"), True, 2**31 + 2, dtype=torch.int32)
    col[-2:] = torch.tensor([1, 0])
    graph = make_graph(ops, torch.arange(3, device=device) + 2**31, col, None)
    x, labels, everyone = noise(2, 5, device), graph.nodes(), graph.degree > 0
    assert torch.equal(ops.propagate(graph, x, None, graph.strength, False), x.flip(0))
    assert (
        ops.sweep(graph, Moves.start(labels, graph.degree.clone(), everyone, 0.1), 0)
        == 1
    )
    assert ops.inner_weight(graph, labels, 2).sum() == 2
    assert ops.components(graph, labels).tolist() == [0, 0]
