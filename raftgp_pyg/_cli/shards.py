"""`raftgp partition` under torchrun."""

from argparse import Namespace
from datetime import timedelta
from typing import Any

import numpy as np
import torch
import torch.distributed as dist

from .. import distributed
from .._run.result import RaftGPResult
from ..io._formats.reader import Parsed
from ..io._ids import Ids, extend_ids
from ..ops.collective import Ranks
from .devices import shared_device
from .reading import NO_IDS, read, read_initial


def _all_ids(ranks: Ranks, shards: list[Parsed]) -> Ids:
    """Sorted, so that they do not depend on how the files were dealt out."""
    own = [(s.ids, s.weight is not None) for s in shards if len(s.ids)]
    files = [file for rank in ranks.gather_objects(own) for file in rank]
    if len({weighted for _, weighted in files}) > 1:
        raise ValueError("Expected weights in all of the files or in none")
    ids: Ids = NO_IDS
    for more, _ in files:
        ids = extend_ids(ids, more)[0]
    return sorted(ids) if isinstance(ids, list) else ids.sort().values


def partition_shards(
    args: Namespace, options: dict[str, Any]
) -> tuple[Ids, RaftGPResult]:
    dist.init_process_group("gloo", timeout=timedelta(minutes=30))
    try:
        ranks = Ranks(None)
        mine = args.files[ranks.rank :: ranks.size]
        shards = ranks.all_or_none(lambda: [read(path, args) for path in mine])
        ids = _all_ids(ranks, shards)
        ends = [extend_ids(ids, s.ids)[1][s.ends] for s in shards]
        index = torch.cat([NO_IDS.view(2, 0), *ends], 1)
        weights = [s.weight for s in shards if s.weight is not None]
        weight = torch.from_numpy(np.concatenate(weights)) if weights else None
        options["initial"] = ranks.all_or_none(lambda: read_initial(args.initial, ids))
        options["device"], group = shared_device(
            ranks, args.device, args.backend, index.shape[1]
        )
        result = distributed.raftgp_partition(
            index,
            num_nodes=len(ids),
            group=group,
            edge_weight=weight,
            labels_only=True,
            **options,
        )
        # Gloo's threads need the GIL to drop their last tensors, and torch 2.4 holds it
        # while it joins them. A barrier lets them finish first.
        dist.barrier()
        return ids, result
    finally:
        dist.destroy_process_group()
