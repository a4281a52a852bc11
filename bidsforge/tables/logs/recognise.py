"""Which program wrote a file, by its content."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bidsforge.tables.cells import MAX_BYTES, Grid, read_grid
from bidsforge.tables.logs import eprime, jspsych, opensesame, presentation, psychopy
from bidsforge.text import read_limited

# E-Prime comes last, since it is known by the least.
_PROGRAMS = [module.PROGRAM for module in (presentation, psychopy, jspsych, opensesame, eprime)]
# Above the header stand a scenario and a date, or an export's file name and column types.
_MOST_LINES_ABOVE = 12


def read_cells(
    path: Path, sheet: str | None, encoding: str | None, is_expected: Callable[[str], bool]
) -> Grid:
    """Any table's cells. Those of a log start at its header, and name their program."""
    raw = read_limited(path, MAX_BYTES)
    if raw.startswith(b"MATLAB") and raw[126:128] in (b"IM", b"MI"):
        from bidsforge.tables.logs import mat

        return mat.read(path, sheet, is_expected)
    parsers = (presentation.parse, eprime.parse, psychopy.parse)
    grid = read_grid(raw, path, sheet, encoding, is_expected, parsers)
    grid = grid if grid.program else _from_header(grid)
    if grid.program is presentation.PROGRAM:
        return presentation.one_table(grid, sheet, path)
    if grid.program is jspsych.PROGRAM:
        return jspsych.with_spaces_named(grid)
    return _with_names_numbered(grid) if grid.program is psychopy.PROGRAM else grid


def _from_header(grid: Grid) -> Grid:
    for position, (_, cells) in enumerate(grid.lines[:_MOST_LINES_ABOVE]):
        header = [cell.strip() for cell in cells]
        for program in _PROGRAMS:
            if program.claims(header) and (not position or _is_preamble(grid, position)):
                return replace(grid, lines=grid.lines[position:], program=program)
    return grid


def _is_preamble(grid: Grid, count: int) -> bool:
    """A row of some other table may name a program's variable; then its header is above it."""
    names = [cell for cell in grid.lines[count][1] if cell.strip()]
    return all(
        len({cell for cell in cells if cell.strip()}) < len(names)
        for _, cells in grid.lines[:count]
    )


def _with_names_numbered(grid: Grid) -> Grid:
    """PsychoPy repeats a name that both a loop's conditions and the session have."""
    (number, header), seen = grid.lines[0], Counter[str]()
    names = []
    for name in header:
        seen[name] += 1
        names.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return replace(grid, lines=[(number, names), *grid.lines[1:]])
