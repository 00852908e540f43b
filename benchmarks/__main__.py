"""Runs benchmark suites and prints their tables as Markdown."""

import argparse
import os
import re
from importlib import import_module
from pathlib import Path

import torch

from .harness import DOCS, Setting

MODULES = {
    "run.quality": "challenge hard real dense effort ablation tradeoff",
    "run.cliffs": "sizes counts_and_mixing weights",
    "run.speed": "speed busy",
    "run.features": "features planted_grid features_growth",
    "run.evidence": "later auto",
    "run.small": "collections",
    "run.products": "embedding planted_embedding limits floor_and_cap limits_speed",
    "run.memory": "memory",
    "run.paper": "paper_graphs paper_official paper_results paper_ablation selection",
    "ops.gather": "gather",
    "ops.host": "gpu_host gpu_memory",
    "public.cluster": "cluster cluster_large cluster_gcn",
    "run.objectives": "potts signed directed",
    "public.pyg": "hetero pooling whole_graphs",
    "public.analysis": "confidence overlap scanpy",
    "public.files": "files command",
    "public.streaming": "stream_quality stream_speed",
    "public.distributed": "ranks",
}
SUITES = {name: module for module, names in MODULES.items() for name in names.split()}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", help=f"default: all of {', '.join(SUITES)}"
    )
    parser.add_argument(
        "--device", default="cpu", help="cuda adds cuGraph if installed"
    )
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("RAFTGP_TEST_DATA"),
        help="the public graphs (default: $RAFTGP_TEST_DATA)",
    )
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks")
    parser.add_argument(
        "--paper-nodes", type=int, default=200_000, help="paper_results' largest size"
    )
    parser.add_argument(
        "--sweep-nodes", type=int, default=10**6, help="the largest of `sizes`"
    )
    args = parser.parse_args()
    if unknown := set(args.suites) - set(SUITES):
        parser.error(f"unknown suites: {', '.join(sorted(unknown))}")

    setting = Setting(
        torch.device(args.device),
        args.threads,
        args.data,
        args.paper_nodes,
        args.sweep_nodes,
    )
    for name in args.suites or SUITES:
        setting.use_threads(args.threads)
        text = getattr(import_module(f"benchmarks.{SUITES[name]}"), name)(setting)
        print(f"\n## {name}\n\n{text}", flush=True)
        for page in (DOCS / "benchmarks").glob("*.md") if args.write else ():
            slot = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
            page.write_text(
                slot.sub(lambda m, t=text: f"{m[1]}{t}\n{m[2]}", page.read_text())
            )


if __name__ == "__main__":
    main()
