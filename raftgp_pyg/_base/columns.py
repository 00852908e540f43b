"""What the columns of an edge table are, going by their names."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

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
_PAIRS = "01", "12", "ab", "uv", "ij"
# The surest pairs first. None stands for such as "node1" and "node2", which come before
# the words that may as well be about times.
_ENDS = [
    ("source|src", "target|tgt|dst|dest|destination"),
    ("origin", "dest|destination"),
    ("sender", "receiver|recipient"),
    None,
    ("from", "to"),
    ("head", "tail"),
    ("subject", "object"),
    (f"start{_NODE}|{_NODE}start", f"end{_NODE}|{_NODE}end"),
    (f"child|{_NODE}", "parent"),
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


def _numbered_pairs(names: list[str]) -> Iterator[tuple[int, int]]:
    for (i, a), (j, b) in combinations(enumerate(names[:64]), 2):
        paired = a[:-1] == b[:-1] and a[-1:] + b[-1:] in _PAIRS
        if paired and (
            re.fullmatch(f"{_NODE}+|protein|gene", a[:-1]) or a in ("u", "i")
        ):
            yield i, j


def _worded_pairs(names: list[str], words: tuple[str, str]) -> list[tuple[int, int]]:
    """Those alike but for their word come first: an id goes with an id."""
    sides = [
        [
            (k, re.sub(word, "", v, count=1))
            for k, v in enumerate(names)
            if re.fullmatch(f"{_NODE}*({word}){_NODE}*", v)
        ]
        for word in words
    ]
    pairs = sorted(product(*sides), key=lambda pair: pair[0][1] != pair[1][1])
    return [(i, j) for (i, _), (j, _) in pairs]


def named_ends(names: Sequence[str] | None) -> tuple[int, int] | None:
    """The two ends' columns, if their names tell."""
    known = list(map(plain, names or []))
    for words in _ENDS:
        for pair in _worded_pairs(known, words) if words else _numbered_pairs(known):
            return pair
    return None


def overlap(a: Sequence[object], b: Sequence[object]) -> float:
    """The share of the rarer column's values that the other has too."""
    return len(set(a) & set(b)) / max(min(len(set(a)), len(set(b))), 1)


def doubt_of_ends(
    names: Sequence[str], ends: tuple[int, int], sample: Callable[[int], list[str]]
) -> str | None:
    """A column called "source" may say where a fact came from."""
    if len(names) < 3 or overlap(*map(sample, ends)):
        return None
    for k, end in product(range(min(len(names), 16)), ends):
        shared = set() if k in ends else set(sample(k)) & set(sample(end))
        if len(shared) > 1 and any(v[:1].isalpha() for v in shared):
            first, second = (names[v] for v in ends)
            return (
                f"{first!r} and {second!r} are read as the two ends, but share no "
                f"value, while {names[k]!r} and {names[end]!r} do"
            )
    return None


def named_weight(
    names: Sequence[str] | None, numeric: Callable[[int], bool]
) -> int | None:
    """The column called "weight", or else numbers under another usual name."""
    sure = find_column(names, "(edge|link)?weights?")
    usual = (k for k, v in enumerate(names or []) if WEIGHT.fullmatch(plain(v)))
    return next(filter(numeric, usual), None) if sure is None else sure
