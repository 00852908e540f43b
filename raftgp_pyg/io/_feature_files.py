"""Tables that give each node a row of numbers."""

import numpy as np
import torch
from torch import Tensor

from .._base.columns import find_column
from ._formats.detect import refuse_foreign
from ._ids import Ids, to_ids
from ._label_files import check_distinct
from ._source import Source
from ._tables.layout import Dialect
from ._tables.sniff import NODE, sniff_nodes
from ._tables.table import Table


def read_feature_table(
    path: str, encoding: str | None, decimal: str | None
) -> tuple[Ids, Tensor]:
    """The ids are in the column with such a name as "node", or else in the first."""
    source = Source(path, encoding)
    refuse_foreign(source)
    if (layout := sniff_nodes(source, Dialect())) is None:
        raise source.error(None, "there are no rows")
    table, k = Table(source, layout), find_column(layout.names, NODE) or 0
    check_distinct(table, table.columns[k])
    others = [
        c
        for c in range(layout.width)
        if c != k and (not layout.names or layout.names[c])
    ]
    if not others:
        raise table.error(0, "expected a node and its features")
    columns = [table.numbers(c, decimal, "a finite number") for c in others]
    return to_ids(table.columns[k]), torch.from_numpy(np.stack(columns, 1))
