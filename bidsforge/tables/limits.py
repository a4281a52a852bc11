"""How large a table may be. A small file can claim, or unpack to, any size."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from bidsforge.findings import BidsforgeError
from bidsforge.text_lines import most_unpacked

MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 512 * 2**20
_ALWAYS_PADDED, _MOST_PADDING = 1_000_000, 100

_XLSX_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]*?r=.([A-Za-z]{1,3})(\d{1,12})[\"'][^<>]*+(?<!/)>")
_XLSX_SHARED = re.compile(rb't="s"[^<>]{0,200}+><(?:\w+:)?v>(\d{1,9})<')
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[ />])([^<>]*+)>")
_ODS_SPACES = re.compile(rb'<text:s [^<>]*?c="(\d{1,18})')
_ODS_REPEATED = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,18})')


def too_large(path: Path, limit: str) -> BidsforgeError:
    message = f"The table is past the limit of {limit}."
    return BidsforgeError("file.too-large", message, "Save only the cells that you need.", path)


def check_cells(count: int, path: Path, stated: int | None = None) -> None:
    """Before ``count`` cells are made, of which the file may have ``stated`` only some."""
    if count > MAX_CELLS:
        raise too_large(path, f"{MAX_CELLS:,} cells")
    if stated is not None and count > _ALWAYS_PADDED + _MOST_PADDING * stated:
        raise too_large(path, f"{_MOST_PADDING} absent cells for each one that it has")


def check_workbook(raw: bytes, path: Path) -> None:
    """calamine allocates a sheet's whole rectangle, and copies a text for each cell that has it."""
    most = min(MAX_UNPACKED_BYTES, most_unpacked(path))
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
        if size > most:
            raise too_large(path, f"{most >> 20} MiB unpacked")
        shared = b"".join(archive.read(n) for n in names if n.lower() == "xl/sharedstrings.xml")
        lengths = dict(enumerate(map(len, re.split(rb"</(?:\w+:)?si>", shared))))
        for name in names:
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = archive.read(name)
                check_cells(_xlsx_cells(sheet), path)
                size += sum(lengths.get(int(used[1]), 0) for used in _XLSX_SHARED.finditer(sheet))
            elif name == "content.xml":
                content = archive.read(name)
                check_cells(max(_ods_cells(content), default=0), path)
                size += _ods_text(content)
        if size > MAX_UNPACKED_BYTES:
            raise too_large(path, f"{MAX_UNPACKED_BYTES >> 20} MiB unpacked")


def _xlsx_cells(sheet: bytes) -> int:
    rows, letters = 0, b""
    for match in _XLSX_CELL.finditer(sheet):
        rows = max(rows, int(match[2]))
        letters = max(letters, match[1].upper(), key=lambda column: (len(column), column))
    width: int = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters)))
    return rows * width


def _ods_cells(content: bytes) -> Iterator[int]:
    """The rectangle up to each filled cell. Empty ones are repeated to the sheet's very edge."""
    row = column = width = 0
    for match in _ODS_TAG.finditer(content):
        count = _repeats(match)
        if match[1] == b"table":
            row = width = 0
        elif match[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if _is_filled_cell(match):
                width = max(width, column)
                yield row * width


def _ods_text(content: bytes) -> int:
    """The bytes of its cells, each as often as it is repeated."""
    size = start = times = rows = 0
    for match in _ODS_TAG.finditer(content + b"<table:table>"):
        text = content[start : match.start()]
        size += times * (len(text) + sum(map(int, _ODS_SPACES.findall(text))))
        rows = _repeats(match) if match[1] == b"table-row" else rows
        start, times = match.start(), rows * _repeats(match) * _is_filled_cell(match)
    return size


def _is_filled_cell(tag: re.Match[bytes]) -> bool:
    return tag[1].endswith(b"cell") and (b"value" in tag[2] or not tag[2].endswith(b"/"))


def _repeats(tag: re.Match[bytes]) -> int:
    return int(repeated[1]) if (repeated := _ODS_REPEATED.search(tag[2])) else 1
