"""Edge lists: Graph Challenge, SNAP, KONECT, NetworkX and CSV."""

import re
import warnings

import pyarrow.compute as pc
import torch
from torch_geometric.data import Data

from ._ids import Ids, number_nodes
from ._layout import Dialect, find_column
from ._sniff import check_comments, sniff
from ._source import Source
from ._table import Table

Weight = str | int | bool | None

_SOURCE = re.compile(r"(source|src|from)(node)?(id)?")
_TARGET = re.compile(r"(target|dst|dest|destination|to)(node)?(id)?")
_WEIGHT = re.compile(r"(edge)?weights?|w|value")


def read_edge_list(source: Source, dialect: Dialect, weight: Weight) -> Data:
    if re.match(rb"%\s*bip\s", source.text):
        cause = (
            "a bipartite KONECT file numbers both sides from 1; give the sides "
            "distinct ids"
        )
        raise source.error(1, cause)
    _flatten_attributes(source)
    layout = sniff(source, dialect)
    if layout is None:
        nothing = torch.empty(2, 0, dtype=torch.long)
        return Data(edge_index=nothing, node_id=nothing[0], num_nodes=0)
    table = Table(source, layout, integers=True)
    ends = _end_columns(layout.names)
    for k in ends if table.columns[0].type == "string" else ():
        table.check(
            table.columns[k], pc.equal(table.columns[k], ""), "a node id is empty"
        )
    index, ids = number_nodes([table.columns[k] for k in ends])
    check_guesses(table, dialect, ids)
    if isinstance(ids, list) and layout.names is None and dialect.header is None:
        _warn_if_header(table, index, ids)
    if isinstance(ids, list):
        _warn_if_stray(table, index, ids)
    data = Data(edge_index=index, node_id=ids, num_nodes=len(ids))
    if (column := _weight_column(table, ends, weight)) is not None:
        data.edge_weight = torch.from_numpy(table.weights(column, dialect.decimal))
    return data


def check_guesses(table: Table, dialect: Dialect, ids: Ids) -> None:
    """Where nodes have names, what looked like a header or a comment may be a row."""
    if not isinstance(ids, list):
        return
    if dialect.comments is None and (
        b"#" in table.source.text or b"%" in table.source.text
    ):
        check_comments(table.source, table.layout.delimiter, table.layout.width)
    if table.layout.guessed and any(name[0].isalpha() for name in ids):
        cause = "the line above could be a header or a row; set 'header'"
        raise table.source.error(table.layout.first_line, cause)


def _warn_if_header(table: Table, index: torch.Tensor, ids: list[str]) -> None:
    rest = index[:, 1:]
    if rest.numel() > 4 and rest.min() > 1 and rest.numel() > len(ids):
        cause = (
            f"{ids[0]!r} and {ids[1]!r} appear only here and are read as an edge; set "
            "'header' to say what they are"
        )
        table.source.warn(table.layout.first_line, cause)


def _warn_if_stray(table: Table, index: torch.Tensor, ids: list[str]) -> None:
    """A few names among numbers are more likely a missing value than a node."""
    named = [k for k, name in enumerate(ids) if not re.fullmatch(r"-?[0-9]+", name)]
    if 0 < 4 * len(named) < len(ids):
        row = int((index == named[0]).any(0).nonzero()[0])
        cause = f"{ids[named[0]]!r} is read as a node, although most ids are numbers"
        warnings.warn(str(table.error(row, cause)), stacklevel=2)


def _flatten_attributes(source: Source) -> None:
    """NetworkX ends each line with a dict, of which only the weight matters."""
    if not re.search(rb"\s\{('.*)?\}[ \t]*$", source.text[:4096], re.M):
        return
    weighted = b"'weight':" in source.text

    def weight(match: re.Match[bytes]) -> bytes:
        value = re.search(rb"'weight': (?:np\.\w+\()?([^,})]+)", match[0])
        return match[1] + (value[1] if value else b"1") if weighted else b""

    source.text = re.sub(rb"([ \t,;])\{.*\}[ \t]*$", weight, source.text, flags=re.M)


def _end_columns(names: list[str] | None) -> tuple[int, int]:
    first, second = find_column(names, _SOURCE), find_column(names, _TARGET)
    if first is not None and second is not None:
        return first, second
    row_numbers = (
        names is not None and len(names) > 2 and not names[0]
    )  # from pandas or R
    return (1, 2) if row_numbers else (0, 1)


def _weight_column(table: Table, ends: tuple[int, int], weight: Weight) -> int | None:
    names, line = table.layout.names, table.layout.first_line
    others = [
        k
        for k in range(table.layout.width)
        if k not in ends and (not names or names[k])
    ]
    if weight is False:
        return None
    if weight is not None:
        k = (
            names.index(weight)
            if isinstance(weight, str) and weight in (names or []) and names
            else weight
        )
        k = others[0] if weight is True and others else k
        if isinstance(k, bool) or k not in others:
            choices = [names[c] if names else c for c in others]
            raise table.source.error(
                line,
                f"expected 'weight' to be among the columns {choices} (got {weight!r})",
            )
        return int(k)
    column = find_column(names, _WEIGHT) if names else next(iter(others), None)
    first = str(table.columns[column][0]) if column is not None and not names else ""
    if first.isalpha() and first.lower() not in ("nan", "inf", "na"):
        column = None  # a column of words
    konect = table.source.text.startswith(b"%")  # its fourth column is a time
    if (column is None and others) or (
        names is None and len(others) > 1 and not konect
    ):
        unused = [names[k] if names else k for k in others if k != column]
        table.source.warn(
            line,
            f"the columns {unused} are not used; set 'weight' to choose one, or none",
        )
    return column
