"""The clock that stretches add up to, and the seams between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.stretches import Search, Stretch, follow, nearest

# Where the clocks of two stretches agree, every pair suits both; only so many are in question.
_SEAM_PAIRS = 8


@dataclass(frozen=True)
class Clock:
    """From the log's clock to the recording's.

    ``unknown`` holds the open spans of log time that cannot be placed, as around a pause.
    ``pauses`` holds the seconds that the recording lacks at each one.
    """

    log_times: Floats
    fitted: Floats
    rate: float
    unknown: Sequence[tuple[float, float]] = ()
    pauses: Sequence[float] = ()

    def __call__(self, log_times: ArrayLike) -> Floats:
        times = np.asarray(log_times, dtype=np.float64)
        return follow(times, self.log_times, self.fitted, self.rate)

    def knows(self, log_times: ArrayLike) -> NDArray[np.bool_]:
        times = np.asarray(log_times, dtype=np.float64)
        known: NDArray[np.bool_] = np.isfinite(times)
        for start, stop in self.unknown:
            known &= (times <= start) | (times >= stop)
        return known


def join(search: Search, stretches: list[Stretch]) -> Clock:
    """One clock from stretches that are in order."""
    stretches = _disentangled(search, stretches)
    log = search.log
    weights = [len(s) * np.var(log[s.rows]) for s in stretches]
    rate = float(np.average([s.rate for s in stretches], weights=weights))
    unknown, pauses = [], []
    for early, late in pairwise(stretches):
        before, after = float(log[early.rows[-1]]), float(log[late.rows[0]])
        lost = (after - before) * rate - float(late.fitted[0] - early.fitted[-1])
        if abs(lost) > search.tolerance:
            unknown.append((before, after))
            pauses.append(lost)
    known = log[np.concatenate([stretch.rows for stretch in stretches])]
    clock = Clock(known, np.concatenate([stretch.fitted for stretch in stretches]), rate)
    # Pulses that the outermost rows do not meet may lie beyond a pause too near the end to fit.
    for outer, span in (
        (log[log < known[0]], (-np.inf, float(known[0]))),
        (log[log > known[-1]], (float(known[-1]), np.inf)),
    ):
        if _is_contradicted(clock(outer), search):
            unknown.append(span)
    return replace(clock, unknown=unknown, pauses=pauses)


def _is_contradicted(predicted: Floats, search: Search) -> bool:
    if len(predicted) < 2:
        return False
    pulses, tolerance = search.pulses, search.tolerance
    among = pulses[(pulses > predicted[0] - tolerance) & (pulses < predicted[-1] + tolerance)]
    met = np.searchsorted(predicted, among + tolerance) > np.searchsorted(
        predicted, among - tolerance
    )
    return int((~met).sum()) > max(1, int(met.sum()))


def _disentangled(search: Search, stretches: list[Stretch]) -> list[Stretch]:
    """Rows and pulses that two neighbours can both lay claim to are given to neither."""
    keep = [np.ones(len(stretch), bool) for stretch in stretches]
    for n, (early, late) in enumerate(pairwise(stretches)):
        keep[n] &= (early.rows < late.rows[0]) & (early.pulses < late.pulses[0])
        keep[n + 1] &= (late.rows > early.rows[-1]) & (late.pulses > early.pulses[-1])
        keep[n] &= _beyond_doubt(_suits(search, early, late)[::-1])[::-1]
        keep[n + 1] &= _beyond_doubt(_suits(search, late, early))
    kept = [stretch.only(k) for stretch, k in zip(stretches, keep, strict=True) if k.sum() > 1]
    return kept or [max(stretches, key=len)]


def _suits(search: Search, stretch: Stretch, other: Stretch) -> NDArray[np.bool_]:
    """For each pair, whether the other's clock would give its row or its pulse a partner."""
    pulses = search.pulses
    times = follow(search.log, search.log[other.rows], other.fitted, other.rate)
    ours, theirs = pulses[stretch.pulses], times[stretch.rows]
    distances = [times[nearest(times, ours)] - ours, pulses[nearest(pulses, theirs)] - theirs]
    return np.asarray(np.abs(distances).min(axis=0) <= other.width)


def _beyond_doubt(is_contested: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Counting from the seam: the pairs from the first that is not contested."""
    clear = (n for n in range(len(is_contested)) if not is_contested[n])
    return np.arange(len(is_contested)) >= min(next(clear, _SEAM_PAIRS), _SEAM_PAIRS)
