"""What the columns of an edge table are, going by their names."""

import re
from collections.abc import Sequence
from itertools import combinations

_NODE = r"(node|vertex|id|name|user)"
_FIRST, _SECOND = (
    "source|src|from|start|head|origin|subject|sender",
    ("target|tgt|dst|dest|destination|to|end|tail|object|receiver|recipient"),
)
NODE_COLUMN = rf"({_FIRST}|{_SECOND}){_NODE}*|{_NODE}+({_FIRST}|{_SECOND}|[012ab])?"
WEIGHT = re.compile(r"(edge|link)?(weights?|value)|w|wt")
ROW_ID = re.compile(
    r"|unnamed0|(edge|link|row|rel|relationship)?(id|index|idx|no|number|key)"
)
# The surest pairs first: "start" and "end" may as well be times.
_ENDS = [
    ("source|src", "target|tgt|dst|dest|destination"),
    ("from", "to"),
    ("origin", "dest|destination"),
    ("sender", "receiver|recipient"),
    ("head", "tail"),
    ("subject", "object"),
]


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def find_column(
    names: Sequence[str] | None, pattern: re.Pattern[str] | str
) -> int | None:
    found = (
        k for k, name in enumerate(names or []) if re.fullmatch(pattern, plain(name))
    )
    return next(found, None)


def named_ends(names: Sequence[str] | None) -> tuple[int, int] | None:
    """The two ends' columns, if their names leave no doubt."""
    patterns = [[f"{_NODE}*({end}){_NODE}*" for end in pair] for pair in _ENDS]
    patterns += [[f"{end}{_NODE}+|{_NODE}+{end}" for end in ("start", "end")]]
    for pair in patterns:
        first, second = (find_column(names, pattern) for pattern in pair)
        if first is not None and second is not None:
            return first, second
    for (i, a), (j, b) in combinations(enumerate(map(plain, (names or [])[:64])), 2):
        paired = a[:-1] == b[:-1] and a[-1:] + b[-1:] in ("01", "12", "ab", "uv", "ij")
        if paired and (
            re.fullmatch(f"{_NODE}+|protein|gene", a[:-1]) or a in ("u", "i")
        ):
            return i, j
    return None
