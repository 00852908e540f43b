"""Which columns of a table hold an edge's two ends, and its weight."""

from itertools import combinations
from typing import Any

from ..._base.columns import (
    ROW_ID,
    WEIGHT,
    doubt_of_ends,
    find_column,
    named_ends,
    named_weight,
    overlap,
    plain,
)
from .._source import Source
from .layout import NUMBER, Weight
from .table import Table

SAMPLE = 2000  # rows that a column's content is judged by


def _names(table: Table) -> list[str] | None:
    """Numbers for names, as pandas gives them, say nothing."""
    names = table.layout.names
    return names if names and not "".join(names).isdigit() else None


def _chosen(table: Table, option: str, value: Any, among: list[int]) -> int:
    names = table.layout.names
    k = (
        names.index(value)
        if names and isinstance(value, str) and value in names
        else value
    )
    if isinstance(k, bool) or k not in among:
        choices = [names[c] if names else c for c in among]
        cause = f"expected '{option}' to be among the columns {choices} (got {value!r})"
        raise table.source.error(table.layout.first_line, cause)
    return int(k)


def _sample(table: Table, k: int) -> list[str]:
    return list(map(str, table.columns[k][:SAMPLE].to_pylist()))


def _numbers_rows(name: str, cells: list[list[str]]) -> bool:
    """Whether the first column holds the edges' ids. A tree's may be nodes."""
    distinct = len(set(cells[0])) == len(cells[0])
    tree = overlap(cells[0], cells[1]) > 0.5 > overlap(cells[1], cells[2])
    return bool(ROW_ID.fullmatch(plain(name))) and distinct and not tree


def _by_content(table: Table) -> tuple[int, int]:
    """The first two columns, unless they share no value and two others do."""
    names = table.layout.names
    cells = [_sample(table, k) for k in range(min(table.layout.width, 16))]
    free = list(range(len(cells)))
    if (weight := find_column(_names(table), WEIGHT)) in free:
        free.remove(weight)
    numbered = names and (not names[0] or _numbers_rows(names[0], cells))
    if numbered and len(free) > 2 and free[0] == 0:
        free.remove(0)
    numeric = [all(map(NUMBER.fullmatch, column)) for column in cells]
    if overlap(*(cells[k] for k in free[:2])) == 0:
        for i, j in list(combinations(free, 2))[1:]:
            # Numbers may meet by chance: a bipartite graph's ids, and its ratings.
            likely = (
                not numeric[j] or not all(numeric[:j]) or (_is_run(cells[0]) and i > 0)
            )
            if likely and overlap(cells[i], cells[j]) > 0 and len(set(cells[j])) > 1:
                table.warn(
                    0,
                    f"columns {i} and {j} share values, so they are read as the two "
                    "ends; set 'source' and 'target' to choose",
                )
                return i, j
    if names is None and all(numeric[:3]) and _may_be_edge_ids(cells):
        table.warn(
            0,
            "the first column counts the rows, yet is read as nodes; if it is not, "
            "set 'source' and 'target'",
        )
    return free[0], free[1]


def _is_run(cells: list[str]) -> bool:
    if len(cells) < 3 or not all(v.isdecimal() and len(v) < 19 for v in cells):
        return False
    return list(map(int, cells)) == list(
        range(int(cells[0]), int(cells[0]) + len(cells))
    )


def _may_be_edge_ids(cells: list[list[str]]) -> bool:
    """A tree lists each node once too, but its weights do not look like its nodes."""
    alike = len(set(cells[2])) > 2 and overlap(cells[1], cells[2]) > 0
    return _is_run(cells[0]) and alike


def end_columns(table: Table, source: Any, target: Any) -> tuple[int, int]:
    every = list(range(table.layout.width))
    if source is not None or target is not None:
        first = _chosen(table, "source", source, every)
        return first, _chosen(table, "target", target, [k for k in every if k != first])
    if len(every) == 2:
        return named_ends(table.layout.names) or (0, 1)
    if (ends := named_ends(names := table.layout.names or [])) is None:
        return _by_content(table)
    if doubt := doubt_of_ends(names, ends, lambda k: _sample(table, k)):
        table.warn(0, f"{doubt}; set 'source' and 'target' to choose")
    return ends


def weight_column(table: Table, ends: tuple[int, int], weight: Weight) -> int | None:
    given, names = table.layout.names, _names(table)
    others = [
        k
        for k in range(table.layout.width)
        if k not in ends and (not given or given[k])
    ]
    if weight is False:
        return None
    if weight is not None:
        return _chosen(
            table, "weight", others[0] if weight is True and others else weight, others
        )
    if names:
        column = named_weight(
            [v * (k in others) for k, v in enumerate(names)],
            lambda k: any(not v[:1].isalpha() for v in _sample(table, k)),
        )
        others = [k for k in others if not ROW_ID.fullmatch(plain(names[k]))]
    else:
        column = next((k for k in others if k > max(ends)), None)
        first = "" if column is None else str(table.columns[column][0])
        if first[:1].isalpha() and first.lower() not in ("nan", "inf", "na"):
            column = None  # a column of words
    konect = table.source.raw.startswith(b"%")  # its fourth column is a time
    if (column is None and others) or (not names and len(others) > 1 and not konect):
        unused = [names[k] if names else k for k in others if k != column]
        table.warn(
            0, f"the columns {unused} are not used; set 'weight' to choose one, or none"
        )
    elif column is not None and not names and _are_times(table, column):
        table.warn(
            0,
            f"column {column} is read as weights, but looks like times; set 'weight' "
            "to choose one, or none",
        )
    return column


def _are_times(table: Table, column: int) -> bool:
    """Seconds since 1970, from 1989 to 2033."""
    cells = map(str, table.columns[column][:100].to_pylist())
    return all(v.isdecimal() and len(v) < 11 and 6e8 < int(v) < 2e9 for v in cells)


def attribute_key(
    source: Source, examples: dict[str, Any], weight: Weight
) -> str | None:
    """Which of the edges' attributes is their weight, given a value of each."""
    keys = sorted(examples)
    if not isinstance(weight, bool | None):
        if weight not in keys:
            raise source.error(
                None, f"expected 'weight' to be among {keys} (got {weight!r})"
            )
        return str(weight)
    numbers = [key for key in keys if NUMBER.fullmatch(str(examples[key]).strip())]
    k = named_weight(keys, lambda k: keys[k] in numbers)
    if weight is False or k is not None:
        return None if weight is False else keys[k or 0]
    if unused := [key for key in numbers if not ROW_ID.fullmatch(plain(key))]:
        source.warn(
            None,
            f"the edge attributes {unused} are not used; set 'weight' to choose one, "
            "or none",
        )
    return None
