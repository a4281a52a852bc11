"""The columns that a log gives to ``events.tsv`` or ``_beh.tsv``, and their descriptions."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from statistics import median
from typing import Any

import bidsforge as bf
from bidsforge_generic.logs.rows import Log
from bidsforge_generic.logs.times import FASTEST, UNITS, Times, known_unit, seconds

RESERVED = ("onset", "duration", "trial_type", "value", "sample")
_RESPONSE_TIME = "response_time"
_SLOWEST = 60.0
# Since 1970, in seconds, milli- or microseconds.
_STAMP = re.compile(r"[12]\d{9}(\d{3}){0,2}(\.\d+)?")


@dataclass(frozen=True)
class Columns:
    cells: dict[str, list[bf.Cell]]
    sidecar: dict[str, Any]

    def row(self, n: int) -> dict[str, bf.Cell]:
        return {name: cells[n] for name, cells in self.cells.items()}


def copied(log: Log, names: dict[str, str], taken: Container[str] = ()) -> Columns:
    """``names`` maps the log's columns to their new names."""
    written = [f"log_{name}" if name in taken else name for name in names.values()]
    if twice := [name for name, count in Counter(written).items() if count > 1]:
        message = f"Two columns would both be written as '{twice[0]}'."
        raise bf.BidsforgeError("alignment.invalid", message, "Rename one.", log.table.path)
    cells, sidecar = {}, {}
    descriptions = log.settings.get("descriptions", {})
    for (column, asked), name in zip(names.items(), written, strict=True):
        cells[name], unit = _cells(log, column, asked)
        description = descriptions.get(name) or descriptions.get(asked) or _origin(log, column)
        sidecar[name] = {"Description": description, **({"Units": unit} if unit else {})}
    return Columns(cells, sidecar)


def _origin(log: Log, column: str) -> str:
    recipe = log.settings.get("derive", {}).get(column)
    if not recipe:
        return f"{column}, from the {log.table.program or 'task'} log."
    if "from" in recipe:
        return f"Looked up from the log's {recipe['from']}."
    same, different = recipe.get("same", 1), recipe.get("different", 0)
    return f"{same} where the log's {' and '.join(recipe['compare'])} agree, and else {different}."


def _cells(log: Log, column: str, name: str) -> tuple[list[bf.Cell], str | None]:
    unit = known_unit(log, column)
    symbol = next((symbol for symbol, size in UNITS.items() if size == unit), None)
    if name == _RESPONSE_TIME:
        times = seconds(log, column)
        _check_response_times(log, column, times)
        return list(times), "s"
    if unit and not symbol:
        return list(seconds(log, column)), "s"
    cells = log.table.texts(column)
    # BIDS allows only numbers in a column with a unit: no lists, and no stamp that is withheld.
    are_plain = all(bf.NUMBER.fullmatch(c) and not _STAMP.fullmatch(c) for c in cells if c)
    return list(cells), symbol if are_plain else None


def _check_response_times(log: Log, column: str, times: Times) -> None:
    known = [time for time in times if time is not None]
    if positive := [time for time in known if time > 0]:
        usual = median(positive)
        if not FASTEST <= usual <= _SLOWEST:
            fix = f"Give the column's unit, as in 'unit: {{{column}: ms}}'."
            log.doubt(
                "alignment.unit", column, f"The usual response_time would be {usual:g} s.", fix
            )
        counts = Counter(time for time in known if time <= 0 or time > 10 * usual)
        if marks := [t for t, n in counts.items() if n > 1 or t in (0, -1, -99) or t > _SLOWEST]:
            message = f"A response_time of {bf.listing(marks)} s looks like a mark for no response."
            fix = "If it is one, list the log's value under 'missing'."
            log.doubt("alignment.unit", column, message, fix)
