"""`raftgp evaluate`."""

from argparse import Namespace

from .. import metrics
from ..io._ids import extend_ids, names_of
from ..io._label_files import read_labels
from .shared import TEXT_OPTIONS, pick


def run(args: Namespace) -> None:
    true_ids, true = read_labels(args.truth, **pick(args, *TEXT_OPTIONS))
    ids, labels = read_labels(args.labels, **pick(args, *TEXT_OPTIONS))
    place = extend_ids(ids, true_ids)[1]
    found = place < len(ids)
    if not found.any():
        raise ValueError(f"{args.truth} and {args.labels} have no node id in common")
    missing = (~found & (true != -1)).nonzero().view(-1)
    if len(missing) and not args.common:
        raise ValueError(
            f"{args.labels} lacks {len(missing):,} of the nodes in {args.truth}, first "
            f"{names_of(true_ids)[int(missing[0])]!r}; add --common to score the others"
        )
    scores = metrics.evaluate(true[found], labels[place[found]])
    print(f"{'nodes':10}{int((true[found] != -1).sum())} of {len(ids)} scored")
    print("\n".join(f"{name:10}{value:.4f}" for name, value in scores.items()))
