"""The peers. Each builds its own graph first, and returns the run to be timed."""

import random
from importlib.util import find_spec

import igraph
import networkit as nk
import numpy as np

from benchmarks.graphs import one_direction


def networkit_runs(data):
    index, weight = one_direction(data)
    values = np.ones(index.shape[1]) if weight is None else weight.double().numpy()
    ends = tuple(np.ascontiguousarray(index.numpy(), np.uint64))
    graph = nk.GraphFromCoo(
        (values, ends), n=data.num_nodes, weighted=weight is not None
    )
    nk.setSeed(0, False)

    def run(algorithm, **options):
        return lambda: algorithm(graph, **options).run().getPartition()

    return {
        "PLM": run(nk.community.PLM),
        "PLM refined": run(nk.community.PLM, refine=True),
        "ParallelLeiden": run(nk.community.ParallelLeiden),
    }


def igraph_runs(data):
    index, weight = one_direction(data)
    graph = igraph.Graph(data.num_nodes, index.t().numpy())
    weights = None if weight is None else weight.tolist()
    random.seed(0)
    return {
        "Leiden": lambda: graph.community_leiden("modularity", weights),
        "converged Leiden": lambda: graph.community_leiden(
            "modularity", weights, n_iterations=-1
        ),
        "GMod": lambda: graph.community_fastgreedy(weights).as_clustering(),
        "SMod": lambda: graph.community_leading_eigenvector(weights=weights),
    }


def infomap_run(data):
    from infomap import Infomap

    solver = Infomap(two_level=True, silent=True)
    index, weight = one_direction(data)
    solver.add_links(
        zip(*index.tolist(), *([] if weight is None else [weight.tolist()]))
    )

    def run():
        solver.run()
        modules = solver.get_modules()  # it omits isolated nodes
        return [modules.get(k, -2 - k) for k in range(data.num_nodes)]

    return run


def cugraph_runs(data):
    import cudf
    import cugraph

    index, weight = one_direction(data)
    values = np.ones(index.shape[1], np.float32) if weight is None else weight.numpy()
    edges = cudf.DataFrame({"u": index[0].numpy(), "v": index[1].numpy(), "w": values})
    graph = cugraph.Graph()
    graph.from_cudf_edgelist(edges, source="u", destination="v", weight="w")

    def leiden():
        parts = cugraph.leiden(graph)[0].to_pandas()
        labels = np.arange(data.num_nodes) + data.num_nodes  # it omits isolated nodes
        labels[parts["vertex"].to_numpy()] = parts["partition"].to_numpy()
        return labels

    return {"cuGraph Leiden": leiden}


def contenders(setting, data, names):
    """Our run and those of the named peers."""
    runs = networkit_runs(data)
    if "Infomap" in names:
        runs["Infomap"] = infomap_run(data)
    for effort in "low", "high":
        runs[effort] = setting.ours(data, effort=effort)
    if not set(names) <= set(runs):
        runs |= igraph_runs(data)
    runs = {"ours": setting.ours(data)} | {name: runs[name] for name in names}
    if setting.device.type == "cuda" and find_spec("cugraph"):
        runs |= cugraph_runs(data)
    return runs


def as_labels(result):
    """Converts a peer's result, outside of its time."""
    if isinstance(result, nk.Partition):
        return np.array(result.getVector())
    return getattr(result, "membership", result)


def mean_score(results, score):
    return float(np.mean([score(as_labels(result)) for result in results]))
