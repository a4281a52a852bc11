"""From timestamps to an even grid, chunk by chunk: the rate is measured, and gaps are found.

The release's timestamps have had their jitter removed, so unlike a recorder's own they need not
be held whole to be fitted.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

import bidsforge as bf
from bidsforge_tomcat.release import Array, Feed

_LARGEST_STEP_BACK = 0.1
_CHECKS_IN_CHUNK = 64
# A Unix time in 64 bits resolves a quarter of a microsecond.
_TIME_RESOLUTION = 1e-6


def measure(feed: Feed) -> bf.SampleGrid:
    edges, checks = _scan(times - feed.first for times, _ in feed.chunks([]))
    firsts, lasts = edges[0::2], edges[1::2]
    counts = (lasts[:, 0] - firsts[:, 0] + 1).astype(int)
    seconds = float((lasts[:, 1] - firsts[:, 1]).sum())
    if seconds <= 0:
        raise bf.BidsforgeError(
            "tomcat.clock",
            "There are too few timestamps to measure a rate.",
            "The device recorded next to nothing in this task; leave it out.",
        )
    rate = _significant(float((counts - 1).sum()) / seconds, seconds)
    runs, free = [], 0
    for (row, time), count in zip(firsts.tolist(), counts.tolist(), strict=True):
        runs.append(bf.GridRun(int(row), count, max(round(time * rate), free)))
        free = runs[-1].position + count
    rows, times = np.unique(np.concatenate([edges, checks]), axis=0).T
    owners = np.searchsorted(firsts[:, 0], rows, side="right") - 1
    positions = rows + np.array([run.position - run.first for run in runs])[owners]
    wander = np.column_stack([feed.first + times, times - positions / rate])
    return bf.SampleGrid(feed.first, rate, runs, wander)


def gaps(grid: bf.SampleGrid) -> list[tuple[float, float]]:
    """Each gap's onset and duration in seconds."""
    return [(position / grid.sfreq, length / grid.sfreq) for position, length in grid.gaps]


def _scan(chunks: Iterable[Array]) -> tuple[Array, Array]:
    """Row numbers with their seconds: of each run's two ends, and of a spread of other rows."""
    edges, checks = [(0, 0.0)], [np.empty((0, 2))]
    row, last, limit = 0, 0.0, None
    for times in chunks:
        before = np.concatenate([[last], times[:-1]])
        steps = times - before
        if steps.min() < -_LARGEST_STEP_BACK:
            raise bf.BidsforgeError(
                "tomcat.clock",
                f"The timestamps go back by {-steps.min():.3g} s in the middle of the task.",
                "The samples cannot be placed in time; check this station's clock.",
            )
        if limit is None and len(times) > 1:
            limit = _longest_step(steps[1:])
        for index in np.flatnonzero(steps > (limit or np.inf)).tolist():
            edges += [(row + index - 1, before[index]), (row + index, times[index])]
        picked = np.arange(0, len(times), max(1, len(times) // _CHECKS_IN_CHUNK))
        checks.append(np.column_stack([row + picked, times[picked]]))
        row, last = row + len(times), times[-1]
    return np.array([*edges, (row - 1, last)]), np.concatenate(checks)


def _longest_step(steps: Array) -> float:
    """Anything longer is a gap. Jitter widens the limit, so that it is not taken for loss."""
    low, median, high = np.quantile(steps, [0.1, 0.5, 0.8], method="lower")
    return float(max(1.5 * median, high + 3 * (high - low)))


def _significant(rate: float, seconds: float) -> float:
    """Without the digits that the timestamps cannot support."""
    rounded = (round(rate, digits) for digits in range(12))
    return next((r for r in rounded if abs(r / rate - 1) * seconds < _TIME_RESOLUTION), rate)
