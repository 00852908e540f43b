"""A file's content as UTF-8 with Unix line ends, however it was saved."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import warnings
import zlib
from pathlib import Path

_COMPRESSED = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Source:
    def __init__(self, path: str | os.PathLike[str], encoding: str | None) -> None:
        self.path = Path(path)
        text = self._decode(self._decompress(self.path.read_bytes()), encoding)
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        self.text = text.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")

    @property
    def suffix(self) -> str:
        """The extension that names the format, under any of compression."""
        name = re.sub(r"\.(gz|bz2|xz)$", "", self.path.name.lower())
        return Path(name).suffix

    def error(self, line: int | None, cause: str) -> ValueError:
        return ValueError(self._at(line, cause))

    def warn(self, line: int, cause: str) -> None:
        warnings.warn(self._at(line, cause), stacklevel=2)

    def line_of(self, offset: int) -> int:
        return self.text.count(b"\n", 0, offset) + 1

    def _at(self, line: int | None, cause: str) -> str:
        return f"{self.path}{'' if line is None else f', line {line}'}: {cause}"

    def _decompress(self, raw: bytes) -> bytes:
        for magic, module in _COMPRESSED.items():
            if raw.startswith(magic):
                try:
                    return module.decompress(raw)
                except (
                    EOFError,
                    OSError,
                    ValueError,
                    lzma.LZMAError,
                    zlib.error,
                ) as error:
                    raise self.error(
                        None, f"the archive is damaged ({error})"
                    ) from None
        if raw.startswith(b"PK\x03\x04"):
            raise self.error(
                None,
                "this is a zip archive or a workbook; unpack it, or save it as CSV",
            )
        return raw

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
        except LookupError:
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
