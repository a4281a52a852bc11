"""A stretch of a group's clock, and a raw file's events and states on it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_tomcat.sync.beats import Samples
from bidsforge_tomcat.sync.methods import stretches

MISSING_SAMPLES, INTERPOLATED = "BAD_ACQ_SKIP", "BAD_interpolated"

_LEVELS = {
    MISSING_SAMPLES: "No raw samples lie here, or too few to filter; the values are missing.",
    INTERPOLATED: "No raw samples lie here; the values are a ramp, or the nearest one repeated.",
}
_EXACT = {"Description": "The onset before it was moved to the nearest tick.", "Units": "s"}
_OWN_COLUMNS = ("onset", "duration", "trial_type", "value", "sample")
# A log has a row a frame; a tick further than this many seconds from any is in a gap.
_STATE_REACH = 0.5


@dataclass(frozen=True)
class Ticks:
    """``count`` ticks at ``rate``, the first ``lead`` seconds after a raw file's time zero."""

    rate: float
    count: int
    lead: float

    def times(self) -> Samples:
        """In seconds from the raw file's time zero."""
        return self.lead + np.arange(self.count) / self.rate

    def nearest(self, time: float) -> int:
        """What lies less than a tick outside the stretch belongs to its first or last tick."""
        exact = (time - self.lead) * self.rate
        tick = math.floor(exact + 0.5)
        return min(max(tick, 0), self.count - 1) if -1 < exact < self.count else tick


def number(cell: Any, table: bf.Table, column: str) -> float | None:
    try:
        return None if cell is None else float(cell)
    except ValueError:
        message, fix = f"'{cell}' is not a number.", "Correct it, or convert again."
        raise bf.BidsforgeError(
            "sync.not-a-number", message, fix, table.path, column=column
        ) from None


def events_on(ticks: Ticks, path: Path | None) -> bf.Events:
    """The raw events, each at its nearest tick. Gaps are left to ``with_gaps``."""
    if path is None:
        return bf.Events()
    table = bf.read_table(path)
    rows = [_moved(row, table, ticks) for row in table.rows if row.get("trial_type") not in _LEVELS]
    described = path.with_suffix(".json")
    sidecar = json.loads(bf.read_text(described)) if described.is_file() else {}
    return bf.Events(rows, {**sidecar, "exact_onset": _EXACT})


def _moved(row: Any, table: bf.Table, ticks: Ticks) -> bf.Event:
    onset, duration = (number(row.get(column), table, column) for column in _OWN_COLUMNS[:2])
    factors = {column: cell for column, cell in row.items() if column not in _OWN_COLUMNS}
    if onset is not None:
        tick = ticks.nearest(onset)
        duration = duration and (ticks.nearest(onset + duration) - tick) / ticks.rate
        factors["exact_onset"] = round(onset - ticks.lead, 6)
        onset = tick / ticks.rate
    return bf.Event(onset, duration, row.get("trial_type"), row.get("value"), factors)


def with_gaps(events: bf.Events, ticks: Ticks, lacking: NDArray[np.bool_], label: str) -> bf.Events:
    """``events`` and one for each run of ticks that are ``lacking``."""
    gaps = [bf.Event(a / ticks.rate, (b - a) / ticks.rate, label) for a, b in stretches(lacking)]
    described = events.sidecar.get("trial_type", {})
    if not gaps or "Levels" not in described:
        return events + bf.Events(gaps)
    levels = {**described["Levels"], label: _LEVELS[label]}
    return events + bf.Events(gaps, {"trial_type": {**described, "Levels": levels}})


def states_on(ticks: Ticks, table: bf.Table, *, fills_gaps: bool) -> Iterator[dict[str, Any]]:
    """For each tick, the row of ``table`` whose ``time`` is nearest; of two, the earlier."""
    stated = np.array([number(row["time"], table, "time") for row in table.rows], dtype=np.float64)
    order = np.argsort(stated, kind="stable")[: np.isfinite(stated).sum()]
    times, wanted = stated[order], ticks.times()
    nearest = np.searchsorted((times[:-1] + times[1:]) / 2, wanted)
    for tick, (row, time) in enumerate(zip(nearest.tolist(), wanted.tolist(), strict=True)):
        is_known = len(times) and (fills_gaps or abs(times[row] - time) <= _STATE_REACH)
        yield {**(table.rows[order[row]] if is_known else {}), "time": round(tick / ticks.rate, 9)}
