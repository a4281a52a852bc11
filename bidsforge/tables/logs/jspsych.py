"""jsPsych's trials, as JSON or CSV."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bidsforge.tables.cells import Grid
from bidsforge.tables.logs.program import Program, Rows, blank, matching

_TIMED = "rt|time_elapsed|(stim|stimulus|trial|block|feedback)_duration|timing_post_trial"


def with_spaces_named(grid: Grid) -> Grid:
    """The space bar is logged as a space, which would be trimmed to no response at all."""
    lines = [(n, ["space" if cell == " " else cell for cell in cells]) for n, cells in grid.lines]
    return replace(grid, lines=lines)


def _claims(header: Sequence[str]) -> bool:
    return "time_elapsed" in header and bool({"trial_index", "internal_node_id"} & set(header))


def _mend(rows: Rows, columns: Sequence[str]) -> None:
    """Up to version 5, -1 stands where later ones write null."""
    blank(rows, columns, {"undefined"})
    blank(rows, matching(f"{_TIMED}|key_press|button_pressed", columns), {"-1", "-1.0"})


PROGRAM = Program("jsPsych", 1e-3, _TIMED, _claims, _mend)
