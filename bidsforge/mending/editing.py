"""Changing some cells of a table, or values of a sidecar, and leaving every other byte."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from bidsforge.text import decode_text

MARK = "\ufeff"
_SEPARATORS = re.compile(r"[\s{,:]*")


def text_of(raw: bytes, path: Path = Path()) -> str:
    """With its line ends as they are, unless they are the lone carriage returns of old Macs."""
    with suppress(UnicodeDecodeError):
        if b"\0" not in raw and (b"\n" in raw or b"\r" not in raw):
            return raw.decode()
    text = decode_text(raw, path)[0]
    return text.replace("\n", "\r\n") if b"\r\n" in raw.replace(b"\0", b"") else text


def rows_of(raw: bytes) -> list[list[str]]:
    """The cells of each line, the header's too."""
    return [line.rstrip("\r").split("\t") for line in text_of(raw).removeprefix(MARK).split("\n")]


def with_cells(raw: bytes, position: int, cells: Mapping[int, str]) -> bytes:
    """``cells`` are the new ones of the column at ``position``, by line number."""
    lines = text_of(raw).split("\n")
    for number, cell in cells.items():
        line = lines[number - 1].rstrip("\r")
        row = line.split("\t")
        row[position] = cell
        lines[number - 1] = "\t".join(row) + lines[number - 1][len(line) :]
    return "\n".join(lines).encode()


def with_column(raw: bytes, column: str, cells: Mapping[int, str]) -> bytes:
    return with_cells(raw, [name.strip('"') for name in rows_of(raw)[0]].index(column), cells)


def with_value(raw: bytes, key: str, value: object) -> bytes:
    """A key that the object lacks is added after its last one."""
    text, new = text_of(raw), json.dumps(value)
    members = list(_members(text))
    spans = [(start, end) for name, start, end in members if name == key]
    for start, end in reversed(spans):
        text = text[:start] + new + text[end:]
    if not spans:
        end = members[-1][2] if members else text.index("{") + 1
        indent = re.findall(r"\{(\s*)", text)[0]
        text = f'{text[:end]}{"," if members else ""}{indent}"{key}": {new}{text[end:]}'
    return text.encode()


def _members(text: str) -> Iterator[tuple[str, int, int]]:
    """Each key of a valid JSON object, and where its value starts and ends."""

    def onward(position: int) -> int:
        found = _SEPARATORS.match(text, position)
        return found.end() if found else position

    decoder, position = json.JSONDecoder(), onward(text.index("{"))
    while text[position] != "}":
        key, position = decoder.raw_decode(text, position)
        start = len(text) - len(text[text.index(":", position) + 1 :].lstrip())
        position = decoder.raw_decode(text, start)[1]
        yield key, start, position
        position = onward(position)
