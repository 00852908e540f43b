"""A file's content as UTF-8 with Unix line ends, however it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import warnings
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any

from .._base.checks import host_memory

_COMPRESSED = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8)": bz2,
    rb"\xfd7zXZ": lzma,
}
# Web pages and spreadsheets leave these around fields. Within a name they stay.
_HARD_SPACE = re.compile(
    r"(?<![^\W\d])[\xa0\u2007\u202f]|[\xa0\u2007\u202f](?![^\W\d])"
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Source:
    def __init__(self, path: str | os.PathLike[str], encoding: str | None) -> None:
        self.path, self._encoding = Path(path), encoding
        self.raw = self._decompress(self.path.read_bytes())

    @cached_property
    def text(self) -> bytes:
        text = self._decode(self.raw, self._encoding)
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not text.isascii():
            text = re.sub(
                r"[\ufeff\u200b]", "", _HARD_SPACE.sub(" ", text.decode())
            ).encode()
        self.raw = self.raw[:512]  # all that is still asked of it
        return text.removesuffix(b"\x1a")

    @property
    def suffix(self) -> str:
        """The extension that names the format, under any of compression."""
        name = re.sub(r"\.(gz|bz2|xz)$", "", self.path.name.lower())
        return Path(name).suffix

    def error(self, line: int | None, cause: str) -> ValueError:
        return ValueError(self._at(line, cause))

    def warn(self, line: int | None, cause: str) -> None:
        warnings.warn(self._at(line, cause), stacklevel=2)

    def line_of(self, offset: int) -> int:
        return self.text.count(b"\n", 0, offset) + 1

    def _at(self, line: int | None, cause: str) -> str:
        cause = " ".join(cause.split())
        cause = cause if len(cause) < 400 else f"{cause[:200]} ... {cause[-150:]}"
        return f"{self.path}{'' if line is None else f', line {line}'}: {cause}"

    def _decompress(self, raw: bytes) -> bytes:
        module: Any = next(
            (v for k, v in _COMPRESSED.items() if re.match(k, raw)), None
        )
        if module is None:
            return raw
        out = io.BytesIO()
        try:
            with module.open(io.BytesIO(raw)) as file:
                while out.write(file.read(2**24)):
                    if out.tell() > host_memory() / 4:
                        raise self.error(None, "it unpacks to more than memory holds")
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise self.error(None, f"the archive is damaged ({error})") from None
        return out.getvalue()

    def _decode(self, raw: bytes, given: str | None) -> bytes:
        encoding = given or _marked_encoding(raw)
        if encoding is None and b"\0" in raw:
            raise self.error(
                raw.count(b"\n", 0, raw.index(0)) + 1, "this is not a text file"
            )
        if encoding is None and raw.isascii():
            return raw
        try:
            return raw.decode(encoding or "utf-8").encode()
        except (LookupError, UnicodeEncodeError):
            raise self.error(None, f"the encoding {encoding!r} is not known") from None
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            # A file that mixes encodings would give one name two spellings.
            if encoding or not raw.decode("utf-8", "ignore").isascii():
                cause = f"this is not valid {encoding or 'UTF-8'}; set 'encoding'"
                raise self.error(line, cause) from None
        self.warn(
            line,
            "not UTF-8, so read as Windows-1252; if names look wrong, set 'encoding'",
        )
        try:
            return raw.decode("cp1252").encode()
        except UnicodeDecodeError:
            raise self.error(
                line, "neither UTF-8 nor Windows-1252; set 'encoding'"
            ) from None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    for wide, encoding in (
        (rb"([^\0]\0){3}", "utf-16-le"),
        (rb"(\0[^\0]){3}", "utf-16-be"),
    ):
        if re.match(wide, raw):
            return encoding
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", raw)
    return declared[1].decode() if declared else None
