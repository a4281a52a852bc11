"""Presentation's ``.log``: a table of events, and further tables below it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding, plural, suggest
from bidsforge.tables.cells import Grid, Line
from bidsforge.tables.logs.program import Program, Rows, blank, matching

_OPENING = re.compile(r"(.*\n){0,8}?(Subject\t)?Trial\tEvent Type\tCode\t")
_TIMED = r"T?Time|Duration|ReqTime|ReqDur|RT|(\w+ )?Uncertainty"


def parse(text: str, path: Path) -> Grid | None:
    """Codes are free text, in which a quotation mark means nothing."""
    if not _OPENING.match(text):
        return None
    return Grid([(n, line.split("\t")) for n, line in enumerate(text.split("\n"), 1)])


def one_table(grid: Grid, sheet: str | None, path: Path) -> Grid:
    """Of a grid that starts at the events' header: the events, or the summary of the stimuli."""
    events, *others = _tables(grid.lines)
    tables = {"events": events}
    if summaries := [lines for lines in others if _is_summary(lines[0][1])]:
        tables["stimuli"] = summaries[0]
    wanted = (sheet or "events").casefold()
    if wanted not in tables and grid.sheet is None:
        message = f"This Presentation log has no table '{sheet}'."
        raise BidsforgeError("table.sheet", message, suggest(wanted, tables), path)
    (number, header), *rows = tables.get(wanted, events)
    findings = list(grid.findings)
    if others and not sheet:
        message = f"Only the events are read, and not the {plural(len(others), 'table')} below."
        fix = "For the summary of stimuli and responses, set sheet to 'stimuli'."
        findings.append(Finding.info("log.partly-read", message, fix, path))
    lines = [(number, _distinct(header)), *rows]
    return replace(grid, lines=lines, findings=findings, sheet=sheet)


def _tables(lines: list[Line]) -> list[list[Line]]:
    """A header opens each table. It holds no number, and every event has a time."""
    tables = [[lines[0]]]
    for number, cells in lines[1:]:
        filled = [cell.strip() for cell in cells if cell.strip()]
        if len(filled) > 1 and not any(cell.lstrip("-").isdecimal() for cell in filled):
            tables.append([])
        tables[-1].append((number, cells))
    return tables


def _is_summary(header: Sequence[str]) -> bool:
    return {"Event Type", "Code", "RT", "Time"} <= set(header)


def _distinct(header: list[str]) -> list[str]:
    """Each ``Uncertainty`` is that of the column before it."""
    return [
        f"{header[n - 1]} {name}" if name == "Uncertainty" and name in header[:n] else name
        for n, name in enumerate(header)
    ]


def _claims(header: Sequence[str]) -> bool:
    return {"Trial", "Event Type", "Code", "Time", "TTime"} <= set(header)


def _mend(rows: Rows, columns: Sequence[str]) -> None:
    for column in matching("ReqDur", columns):
        blank(rows, [column], {cell for row in rows if (cell := row[column]) and cell[0].isalpha()})


PROGRAM = Program("Presentation", 1e-4, _TIMED, _claims, _mend, counts_whole=True)
