"""A table's cells, parsed by Arrow, and errors that name a cell's line."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from .._source import Source
from .layout import BLANKS, NUMBER, Layout

Column: TypeAlias = pa.ChunkedArray


class Table:
    """The rows that `layout` describes, as text.

    With `integers`, a table of nothing but plain integers has integer columns.
    """

    def __init__(
        self,
        source: Source,
        layout: Layout,
        integers: bool = False,
    ) -> None:
        self.source, self.layout = source, layout
        self._start, self._stop = 0, layout.stop
        for _ in range(layout.first_line - 1):
            self._start = source.text.find(b"\n", self._start) + 1 or len(source.text)
        self.columns = self._parse_tidy(integers) or self._parse_untidy()

    def __len__(self) -> int:
        return len(self.columns[0])

    def error(self, row: int, cause: str) -> ValueError:
        line, _ = next(islice(self._rows(), int(row), None), (None, []))
        return self.source.error(line, cause)

    def warn(self, row: int, cause: str) -> None:
        warnings.warn(str(self.error(row, cause)), stacklevel=2)

    def check(self, column: Column, bad: NDArray | Column, cause: str) -> None:
        """Raises for the first row that is `bad`; `cause` gets its cell as {}."""
        if (rows := np.flatnonzero(bad)).size:
            raise self.error(rows[0], cause.format(repr(column[rows[0]].as_py())))

    def weights(self, index: int, decimal: str | None) -> NDArray:
        return self.numbers(index, decimal, "a finite weight")

    def numbers(self, index: int, decimal: str | None, what: str) -> NDArray:
        column = self.columns[index]
        if pa.types.is_integer(column.type):
            return np.asarray(column).astype(np.float64)
        text = self._with_decimal_point(column, decimal)
        cause = f"expected {what} (got {{}})"
        try:
            values = np.asarray(pc.cast(text, pa.float64())).copy()
        except pa.ArrowInvalid:
            valid = pc.match_substring_regex(
                text, f"^{NUMBER.pattern.replace('[.,]', '[.]')}$"
            )
            self.check(column, pc.invert(valid), cause)
            raise self.source.error(None, f"expected {what} in every row") from None
        self.check(column, ~np.isfinite(values), cause)
        return values

    def _with_decimal_point(self, column: Column, decimal: str | None) -> Column:
        commas = (
            self.source.text.find(b",", self._start) >= 0
            and pc.any(pc.match_substring(column, ",")).as_py()
        )
        if decimal is None and (commas or self.layout.delimiter == ";"):
            point_last = pc.any(pc.match_substring_regex(column, r",\d+\.")).as_py()
            decimal = "," if commas and not point_last else "."
            self._check_unambiguous(column, decimal)
        if decimal is None:
            return column
        group = ",."[decimal == ","]
        grouped = rf"^[1-9]\d?\d?([{group}]\d\d\d)+([{decimal}]\d*)?$"
        stray = pc.and_not(
            pc.match_substring(column, group), pc.match_substring_regex(column, grouped)
        )
        self.check(
            column,
            stray,
            f"expected a weight with '{decimal}' as decimal mark (got {{}})",
        )
        return pc.replace_substring(pc.replace_substring(column, group, ""), ",", ".")

    def _check_unambiguous(self, column: Column, mark: str) -> None:
        """1,234 may be about one or about a thousand, unless the file shows which."""
        unsure = pc.match_substring_regex(column, r"^[1-9]\d?\d?[.,]\d\d\d$")
        shows = pc.and_not(pc.match_substring(column, mark), unsure)
        if pc.any(shows).as_py() or (mark, self.layout.delimiter) == (",", ";"):
            unsure = pc.and_not(
                pc.match_substring(column, ",."[mark == ","]),
                pc.match_substring(column, mark),
            )
        self.check(
            column,
            unsure,
            "{} may hold a decimal mark or a thousands separator; set 'decimal'",
        )

    def _read(
        self, body: memoryview, delimiter: str, kind: pa.DataType
    ) -> list[Column]:
        names = [str(k) for k in range(self.layout.width)]
        return pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, kind),
                check_utf8=False,
                null_values=[],
            ),
        ).columns

    def _parse_tidy(self, integers: bool) -> list[Column] | None:
        """The fast way, for rows with nothing but cells and single delimiters."""
        text, delimiter = self.source.text, self.layout.delimiter

        def has(character: str) -> bool:
            return text.find(character.encode(), self._start, self._stop) >= 0

        if delimiter == BLANKS and has("\t"):
            delimiter = "\t"
        if any(map(has, set(f'{self.layout.comments}" \t') - {delimiter})):
            return None
        if not (body := memoryview(text)[self._start : self._stop]):
            return None
        integers = integers and not any(map(has, "-xX"))
        for kind in (pa.uint32(), pa.int64()) if integers else ():  # less to write
            with suppress(pa.ArrowInvalid):
                columns = self._read(body, delimiter, kind)
                # A leading zero or a sign would make the text longer than this.
                if sum(map(_printed_size, columns)) == len(body) + (body[-1] != 10):
                    return columns
                break
        try:
            columns = self._read(body, delimiter, pa.string())
        except pa.ArrowInvalid:
            return None
        return (
            columns
            if all(pc.min(pc.binary_length(c)).as_py() for c in columns)
            else None
        )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and cells, without comments, blank rows and padding."""
        delimiter, marks = self.layout.delimiter, tuple(self.layout.comments)
        lines = map(
            bytes.decode, io.BytesIO(self.source.text[self._start : self._stop])
        )
        lines_kept = ("" if line.lstrip().startswith(marks) else line for line in lines)
        if delimiter == BLANKS:
            lines_kept = (line.replace("\t", " ").strip() for line in lines_kept)
        reader = csv.reader(
            lines_kept,
            delimiter=delimiter,
            skipinitialspace=True,
            strict=delimiter == BLANKS,
        )
        line = self.layout.first_line
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells):
                    yield line, cells
                line = self.layout.first_line + reader.line_num
        except csv.Error as error:
            raise self.source.error(line, f"broken quoting ({error})") from None

    def _parse_untidy(self) -> list[Column]:
        width = self.layout.width
        chunks: list[list[pa.Array]] = [[] for _ in range(width)]
        rows = self._rows()
        while batch := list(islice(rows, 2**16)):
            for line, cells in batch:
                if len(cells) < width or any(cells[width:]):
                    found = max(k + 1 for k, cell in enumerate(cells) if cell)
                    hint = (
                        "; give every edge a weight or none, or for lists of "
                        "neighbours set 'format' to 'adjlist'"
                    )
                    cause = f"expected {width} fields (got {found})"
                    raise self.source.error(
                        line,
                        cause
                        + hint
                        * (self.layout.names is None and self.layout.comments != "%"),
                    )
                if "\n" in cells[0] or "\n" in cells[1]:
                    raise self.source.error(line, "a quote is not closed on this line")
            for k, chunk in enumerate(chunks):
                chunk.append(pa.array([cells[k] for _, cells in batch], pa.string()))
        return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]


def _printed_size(column: Column) -> int:
    """The bytes that its non-negative integers take, each with one separator."""
    powers = [10**k for k in range(1, len(str(pc.max(column).as_py())))]
    chunks = (chunk.to_numpy() for chunk in column.chunks)
    return 2 * len(column) + sum(
        int(np.count_nonzero(c >= p)) for c in chunks for p in powers
    )


def numbered_table(source: Source, first_line: int, stop: int | None = None) -> Table:
    """Blank-separated rows inside a file of another format."""
    rows = islice(io.BytesIO(source.text[:stop]), first_line - 1, None)
    first = next((row for row in rows if not re.match(rb"\s*(%|$)", row)), b"")
    layout = Layout(
        BLANKS, "%", None, first_line, max(len(first.split()), 2), False, stop
    )
    return Table(source, layout)
