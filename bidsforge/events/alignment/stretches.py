"""Stretches in which a log and a train of pulses keep time with each other.

A few rows are tried against every pulse, and the best places are grown for as long as the rows
go on meeting pulses. Both arrays are sorted, and hold seconds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bidsforge.events.alignment.edges import Floats

Indexes = NDArray[np.intp]

FEWEST = 4
_SEED_ROWS = 16
_MEDIAN_ROWS = 21
_NARROWEST = 0.002
_USUAL_DRIFT = 1e-3
# A run goes on while this share of its hit rate holds. A pause as long as one of the design's
# fixed intervals leaves a third of the rows on pulses, and must still end it.
_KEPT_UP = 0.65
#: How far a stretch may grow into its neighbour, so that rows which suit both come to light.
_OVERLAP = 8


@dataclass(frozen=True)
class Stretch:
    """Log ``rows`` with their ``pulses``, each within ``width`` of its ``fitted`` time."""

    rows: Indexes
    pulses: Indexes
    fitted: Floats
    rate: float
    width: float

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, keep: NDArray[np.bool_]) -> Stretch:
        return replace(
            self, rows=self.rows[keep], pulses=self.pulses[keep], fitted=self.fitted[keep]
        )


@dataclass(frozen=True)
class Search:
    """The ``rows`` of a log and the ``among`` of the pulses that are still to be paired.

    With ``start``, the log's first row is known to lie about there.
    """

    log: Floats
    pulses: Floats
    rows: range
    among: range
    tolerance: float
    drift: float
    start: float | None = None

    @property
    def free_pulses(self) -> Floats:
        return self.pulses[self.among.start : self.among.stop]

    @property
    def slack(self) -> float:
        """How far ``start`` may be off."""
        return max(self.tolerance, min(0.5, 0.4 * float(np.median(np.diff(self.log)))))


def nearest(pulses: Floats, times: Floats) -> Indexes:
    return np.searchsorted((pulses[1:] + pulses[:-1]) / 2, times)


def follow(times: Floats, known: Floats, fitted: Floats, rate: float) -> Floats:
    """``times`` on the other clock: interpolated among the known ones, at ``rate`` beyond them."""
    return np.asarray(
        np.interp(times, known, fitted) + rate * (times - times.clip(*known[[0, -1]]))
    )


def longest_stretch(search: Search) -> Stretch | None:
    best: Stretch | None = None
    record = 0.0
    for window in _windows(search):
        middle = window[len(window) // 2]
        if best and len(best) > 3 * _SEED_ROWS and best.rows[0] <= middle <= best.rows[-1]:
            continue
        for score, predicted, rate in _seeds(search, window):
            if score <= record and not _carries_on(search, window, predicted, rate):
                continue
            record = max(record, score)
            grown = _grow(search, window, predicted, rate)
            if grown and (best is None or _merit(search, grown) > _merit(search, best)):
                best = grown
    return best


def _carries_on(search: Search, window: range, predicted: Floats, rate: float) -> bool:
    """Whether the rows on one side meet pulses too; it is far cheaper to ask than to grow."""
    for side in (
        search.log[max(0, window.start - _SEED_ROWS) : window.start],
        search.log[window.stop : window.stop + _SEED_ROWS],
    ):
        times = follow(side, search.log[window.start : window.stop], predicted, rate)
        residuals = search.pulses[nearest(search.pulses, times)] - times
        if 2 * np.count_nonzero(np.abs(residuals) <= search.tolerance) >= len(side):
            return True
    return False


def _merit(search: Search, stretch: Stretch) -> float:
    """A close fit counts for more than a loose one of the same length."""
    gap = (search.pulses[-1] - search.pulses[0]) / len(search.pulses)
    return len(stretch) * math.log1p(gap / stretch.width)


def _windows(search: Search) -> Iterator[range]:
    rows = search.rows
    size = min(_SEED_ROWS, len(rows))
    if size < FEWEST or len(search.among) < FEWEST:
        return
    last = len(rows) - size if search.start is None else min(len(rows) - size, _SEED_ROWS)
    count = min(last // 3 + 1, max(48, 150_000 // len(search.among)))
    for first in np.linspace(0, last, count).round().astype(int):
        yield rows[first : first + size]


def _seeds(search: Search, window: range) -> Iterator[tuple[float, Floats, float]]:
    """The two best places for these rows, as their score, predicted times and rate."""
    times, pulses = search.log[window.start : window.stop], search.free_pulses
    # Few rows give few windows, so then no single row may be relied on to have its pulse.
    anchors = times[[len(times) // 2]] if len(search.rows) > 3 * _SEED_ROWS else times[1::3]
    reach = (times[-1] - times[0]) / 2 * search.drift / search.tolerance
    steps = min(8, round(reach))
    rates = 1 + np.arange(-steps, steps + 1) * search.drift / (steps + 0.5)
    places = []
    for anchor in anchors:
        for rate in rates:
            predicted = (times - anchor)[:, None] * rate + pulses
            scores = _scores(pulses[nearest(pulses, predicted)] - predicted, search.tolerance)
            if search.start is not None:
                first = pulses - (anchor - search.log[0]) * rate
                scores[np.abs(first - search.start) > search.slack] = 0
            places += [(scores[n], predicted[:, n], rate) for n in np.argsort(-scores)[:2]]
    places.sort(key=lambda place: -place[0])
    best = places[0]
    others = [p for p in places if np.abs(p[1] - best[1]).min() > search.tolerance]
    yield from (p for p in [best, *others[:1]] if p[0] > 0)


def _scores(residuals: Floats, tolerance: float) -> Floats:
    """For each column: its hits, and more for neighbours that are off by the same amount."""
    hits = np.abs(residuals) <= tolerance
    agreement = tolerance / (tolerance + 10 * np.abs(np.diff(residuals, axis=0)))
    counts = hits.sum(axis=0)
    scores = counts + (agreement * (hits[1:] & hits[:-1])).sum(axis=0)
    return np.where(counts >= max(FEWEST, 0.4 * len(residuals)), scores, 0.0)


def _grow(search: Search, window: range, predicted: Floats, rate: float) -> Stretch | None:
    log, pulses = search.log, search.pulses
    rows = np.asarray(window)
    found = nearest(pulses, predicted)
    hits = np.abs(pulses[found] - predicted) <= search.tolerance
    stretch = _fit(search, rows[hits], found[hits], rate)
    low, high = max(0, search.rows.start - _OVERLAP), min(len(log), search.rows.stop + _OVERLAP)
    for _ in range(32):
        first, last = stretch.rows[[0, -1]]
        reach = max(_SEED_ROWS, last - first)
        rows = np.arange(max(low, first - reach), min(high, last + reach + 1))
        predicted = follow(log[rows], log[stretch.rows], stretch.fitted, stretch.rate)
        found = nearest(pulses, predicted)
        residuals = pulses[found] - predicted
        near = np.flatnonzero(np.abs(residuals) <= search.tolerance)
        if len(near) < FEWEST:
            return None
        hits = np.zeros(len(rows), bool)
        hits[near] = np.abs(residuals[near] - _wander(residuals[near])) <= stretch.width
        if len(kept := _best_run(hits, len(stretch) / (last - first + 1))) < FEWEST:
            return None
        stretch = _fit(search, rows[kept], found[kept], rate)
        if stretch.rows[0] >= first and stretch.rows[-1] <= last:
            break
    return stretch


def _best_run(hits: NDArray[np.bool_], hit_rate: float) -> Indexes:
    """The hits of the best-scoring run. It ends on two in a row, since one may be chance."""
    total = np.concatenate([[0], np.cumsum(hits - _KEPT_UP * min(hit_rate, 0.9))])
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    start = int(np.argmin(total[: stop + 1]))
    kept = start + np.flatnonzero(hits[start:stop])
    pairs = np.flatnonzero(np.diff(kept) == 1)
    return kept[pairs[0] : pairs[-1] + 2] if pairs.size else kept[:0]


def _fit(search: Search, rows: Indexes, found: Indexes, rate: float) -> Stretch:
    """A line that outliers do not move, and the slow wander about it."""
    x = search.log[rows] - search.log[rows].mean()
    y = search.pulses[found] - rate * x
    half = len(x) // 2
    slope = float(np.median((y[half:] - y[:-half]) / (x[half:] - x[:-half])))
    for _ in range(2):
        residuals = y - slope * x
        distance = np.abs(residuals - np.median(residuals))
        spread = 1.48 * float(np.median(distance))
        keep = distance <= max(4 * spread, _NARROWEST)
        across = x[keep] - x[keep].mean()
        # A few rough times say little about drift, and must not invent one.
        doubt = (spread / _USUAL_DRIFT) ** 2
        slope = float(across @ (y[keep] - y[keep].mean()) / (across @ across + doubt))
    fitted = (rate + slope) * x + _wander(y - slope * x)
    width = 5 * scatter(search.pulses[found] - fitted)
    return Stretch(rows, found, fitted, rate + slope, min(max(width, _NARROWEST), search.tolerance))


def scatter(residuals: Floats) -> float:
    """The standard deviation of the residuals' main mode."""
    sizes = np.abs(residuals)
    spread = float(np.quantile(sizes, 0.6)) / 0.84
    for _ in range(3):
        spread = math.sqrt(np.mean(sizes[sizes <= 4 * spread] ** 2))
    return spread


def _wander(residuals: Floats) -> Floats:
    """A running median: it follows a clock that wanders or loses a few samples, and no outlier."""
    if len(residuals) <= _MEDIAN_ROWS:
        return np.full(len(residuals), np.median(residuals))
    middle = _MEDIAN_ROWS // 2
    medians = np.sort(sliding_window_view(residuals, _MEDIAN_ROWS), axis=1)[:, middle]
    return np.pad(medians, middle, mode="edge")
