"""The exact text of BIDS TSV and JSON files."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from types import NoneType
from typing import Any

from bidsforge.findings import BidsforgeError

MISSING = "n/a"

_BREAKS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
_OPERATOR, _REFERENCE = r"(?:[+*/^&=]|<[=>]?|>=?)", r"\$?[A-Za-z]{1,3}\$?\d++"
# A sign before a number or a word computes nothing, and is common in labels.
_FORMULA = re.compile(
    r"[=＝].*[\w\"'(]"
    # A function, another program, or another sheet or file.
    r"|[-+@＋－＠].*(?:[^\W\d_]\d{0,3}[(|!]|['\]][!#]|\| *+')"
    r"|[-+@＋－＠][-+@ (]*+(?:[\"'\[]\S|[^\W\d_]{2,}+ \()"
    # Arithmetic. One cell less another is left, as it is how bipolar channels are named.
    r"|[-+＋－][-+ (]*+(?![\d.]++[eE][-+]\d+$)"
    rf"(?:[\w.($]++[%) ]*+(?:-|{_OPERATOR})[-+ ]*+\.?[\d(\"]"
    rf"|(?:[\d.]++ *+-|[\w.$]++ *+{_OPERATOR}) *+{_REFERENCE})"
)
_OVER_LINES = re.compile(r'(?<![^\t\n])"(?:[^"\n]++|"")*+\n(?:[^"]++|"")*+"(?![^\t\n])')
_CELL = re.compile(r'(?:^|\t)("(?:[^"]++|"")*+"(?=\t|$)|[^\t]*)')
_MOST_ABSENT_CELLS = 2_000_000


class _AsTyped(str):
    """A cell that goes back into its table as it stood there."""

    raw: str


def format_cell(value: Any) -> str:
    """One TSV cell. Text stays text: it cannot break the row, or run in a spreadsheet."""
    if value is None or type(value) is int:
        return MISSING if value is None else str(value)
    if isinstance(value, _AsTyped):
        return value.raw
    if hasattr(value, "item"):
        value = value.item()
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return MISSING
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"
    return _as_text(str(value))


@lru_cache(maxsize=1024)
def _as_text(value: str) -> str:
    text = _BREAKS.sub(" ", value).strip()
    # Readers disagree on what a leading quotation mark means, and agree on any later one.
    return f"'{text}" if _FORMULA.match(text) or text.startswith('"') else text or MISSING


def tsv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    lines = [[format_cell(column) for column in columns]]
    lines += [[format_cell(row.get(column)) for column in columns] for row in rows]
    return "".join("\t".join(cells) + "\n" for cells in lines)


def parse_tsv(text: str, *, to_rewrite: bool = False) -> tuple[list[str], list[dict[str, str]]]:
    """Columns and rows of a BIDS TSV, exactly as written; short rows end in ``n/a``.

    Cells that are read ``to_rewrite`` are somebody's own, and ``tsv_text`` does not guard them.
    """
    read = _as_typed if to_rewrite else _unquote
    lines = [split_cells(line) for line in text.rstrip("\n").split("\n")]
    lines = _without_blanks(lines) if to_rewrite else lines
    columns = list(map(read, lines[0]))
    if len(columns) * len(lines) - sum(map(len, lines)) > _MOST_ABSENT_CELLS:
        message = f"Its rows lack over {_MOST_ABSENT_CELLS:,} of the cells that its header names."
        raise BidsforgeError("file.too-large", message, "Give each row a cell for each column.")
    blank = dict.fromkeys(columns, MISSING)
    return columns, [blank | dict(zip(columns, map(read, c), strict=False)) for c in lines[1:]]


def _without_blanks(lines: list[list[str]]) -> list[list[str]]:
    """Empty rows and last columns, as spreadsheets leave them, would be written back as ``n/a``."""
    filled = [lines[0], *(cells for cells in lines[1:] if "".join(cells).strip())]
    used = (n for cells in filled for n, cell in enumerate(cells, 1) if cell.strip())
    width = max(used, default=1)
    return [cells[:width] for cells in filled]


def split_cells(line: str) -> list[str]:
    return _CELL.findall(line) if '"' in line and line[0] != "\t" else line.split("\t")


def _unquote(cell: str) -> str:
    quoted = len(cell) > 1 and cell[0] == cell[-1] == '"'
    return cell[1:-1].replace('""', '"') if quoted else cell


def _as_typed(cell: str) -> str:
    if _as_text(text := _unquote(cell)) in (text.strip(), MISSING):
        return text
    typed = _AsTyped(text)
    typed.raw = cell
    return typed


def why_not_rewritable(text: str) -> str | None:
    """What would make ``parse_tsv`` lose cells of a table, or take them for others."""
    lines = text.rstrip("\n").split("\n")
    columns, rows = parse_tsv(lines[0])[0], list(map(split_cells, lines))
    if len(set(columns)) < len(columns):
        return "two of its columns have one name"
    first = last = 0
    for cell in _OVER_LINES.finditer(text):
        first, last = first + text.count("\n", last, cell.start()), cell.start()
        # Ditto marks look alike, but leave each row whole.
        if set(map(len, rows[first : first + cell[0].count("\n") + 1])) != {len(columns)}:
            return f"a cell on line {first + 1} holds a line break"
    overlong = (n for n, cells in enumerate(rows, 1) if any(cells[len(columns) :]))
    return next((f"line {n} has more cells than the header" for n in overlong), None)


def without_quoted_tabs(text: str) -> str:
    """With a space for each tab that BIDS allows within a quoted cell."""
    rows = (split_cells(line.removesuffix("\r")) for line in text.split("\n"))
    return "\n".join("\t".join(cell.replace("\t", " ") for cell in row) for row in rows)


def by_column_name(sidecar: Mapping[str, Any]) -> dict[str, Any]:
    """A sidecar whose keys are spelled as the columns that they describe are in their table."""
    return {
        _as_text(str(key)) if isinstance(value, Mapping) else key: value
        for key, value in sidecar.items()
    }


def json_text(data: Mapping[str, Any]) -> str:
    return json.dumps(plain(data), indent=2, ensure_ascii=False) + "\n"


def plain(value: Any, text: Callable[[str], str] = str) -> Any:
    """``value`` in JSON's own types, with ``text`` applied to each string value."""
    if type(value) in (int, bool, NoneType):
        return value
    if type(value) is str:
        return text(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, text) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, text) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return MISSING
    return text(value) if isinstance(value, str) else value
