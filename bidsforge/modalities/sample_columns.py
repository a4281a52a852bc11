"""What the columns beside a recording's samples tell: its pauses and its markers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.events.alignment.sample_grid import fit_grid
from bidsforge.findings import BidsforgeError, Finding, plural
from bidsforge.modalities.ephys.recorded_events import GAP, GAP_COLUMN
from bidsforge.model import Event, Events

#: The seconds that passed unrecorded, if known, by the stored sample that follows them.
Pauses = Mapping[int, float | None]
# Late stamps are made up for by less than this many seconds; more is a clock that was set back.
_SET_BACK = 1.0


def rate_and_pauses(times: NDArray[np.float64], least: float = 0.0) -> tuple[float | None, Pauses]:
    """By each sample's stamp, in seconds. A pause under ``least`` seconds counts as jitter."""
    if len(known := np.flatnonzero(np.isfinite(times))) not in (0, len(times)):
        # One missing stamp must not hide every pause.
        times = np.interp(np.arange(len(times)), known, times[known])
    resets = (np.flatnonzero(np.diff(times) < -_SET_BACK) + 1).tolist()
    pauses: dict[int, float | None] = dict.fromkeys(resets)
    rates = {}
    for first, stop in pairwise([0, *resets, len(times)]):
        try:
            grid = fit_grid(times[first:stop])
        except BidsforgeError:
            continue
        rates[stop - first] = grid.sfreq
        for before, run in pairwise(grid.runs):
            seconds = (run.position - before.position - before.count) / grid.sfreq
            if seconds > least:
                pauses[first + run.first] = seconds
    return rates[max(rates)] if rates else None, pauses


def seam_events(pauses: Pauses, sfreq: float) -> Events:
    if not pauses:
        return Events()
    rows = [
        Event(sample / sfreq, 0.0, GAP, None, {"gap_duration": seconds and round(seconds, 6)})
        for sample, seconds in sorted(pauses.items())
    ]
    note = Finding.warning(
        "signal.paused",
        f"Samples are missing in {plural(len(rows), 'place')}, the first at {rows[0].onset:g} s.",
        f"The rest are stored end to end, with a {GAP} event at each seam.",
    )
    return Events(rows, GAP_COLUMN, [note])


def held_values(column: NDArray[Any]) -> Iterator[tuple[int, int, Any]]:
    """The first sample, the length and the value of each run of one value other than 0 or NaN."""
    values = np.nan_to_num(column)
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return ((a, b - a, values[a].item()) for a, b in pairwise(edges) if b > a and values[a])
