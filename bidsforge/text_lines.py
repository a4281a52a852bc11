"""The lines of a text file that is too long to hold in memory."""

from __future__ import annotations

import codecs
import gzip
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bidsforge.findings import BidsforgeError
from bidsforge.text import decode_field

MAX_LINE = 2**16


def text_lines(path: Path, longest: int = MAX_LINE) -> Iterator[str]:
    """Each line with a Unix line end, which only the last can lack. Encodings may be mixed."""
    with path.open("rb") as raw:
        head = raw.read(4)
    wide = _wide_encoding(head)
    errors = "replace" if wide else "surrogateescape"
    with path.open(encoding=wide or "utf-8-sig", errors=errors) as file:
        for number, line in enumerate(iter(partial(file.readline, longest), ""), 1):
            if len(line) == longest or "\0" in line:
                raise BidsforgeError(
                    "file.encoding",
                    "The file cannot be read as text. It holds binary data or an endless line.",
                    "Check that it is the right file, and was copied whole.",
                    path,
                    row=number,
                )
            yield line if line.isascii() else decode_field(line.encode(errors="surrogateescape"))


def _wide_encoding(head: bytes) -> str | None:
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) == 4 and head.count(0) == 2:
        return {b"\0\0": "utf-16-le"}.get(head[1::2]) or "utf-16-be"
    return None


def compressed_lines(path: Path) -> Iterator[str]:
    """Those of a gzipped table. A line that is too long ends them, as damage."""
    with gzip.open(path, "rt", encoding="utf-8", errors="replace") as file:
        for line in iter(partial(file.readline, MAX_LINE), ""):
            if len(line) == MAX_LINE:
                message = f"A line has over {MAX_LINE} characters."
                raise BidsforgeError("file.encoding", message, "Check the file.", path)
            yield line.rstrip("\n")
