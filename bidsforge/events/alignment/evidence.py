"""Whether a stretch is to be believed: chance, rival places, and a wrong sampling rate."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.stretches import Search, Stretch, nearest

# The natural logarithm of the odds against chance that a stretch must reach.
_ODDS = 7.0
_RIVAL_SHARE = 0.75
_SHAPE_ROWS = 10


def beats_chance(search: Search, stretch: Stretch) -> bool:
    """An interval counts by how rare it is among the pulses, so a fixed one counts for nothing.

    Intervals within a trial depend on each other, so only half of their sum is trusted.
    """
    pulses = search.pulses
    own = stretch.only((stretch.rows >= search.rows.start) & (stretch.rows < search.rows.stop))
    intervals = np.diff(pulses[own.pulses])
    all_intervals = np.sort(np.concatenate([pulses[n:] - pulses[:-n] for n in range(1, 7)]))
    low, high = np.searchsorted(all_intervals, [intervals - own.width, intervals + own.width])
    by_accident = 2 * own.width * len(pulses) / (pulses[-1] - pulses[0])
    frequency = np.minimum(1, np.maximum(high - low - 1, 0) / len(pulses) + by_accident)
    skipped = np.minimum(np.diff(own.rows), np.diff(own.pulses)) - 1
    evidence = float(-np.log(frequency).sum() - skipped.sum())
    return evidence / 2 >= math.log(len(search.rows) * len(search.among)) + _ODDS


def rival_shift(search: Search, stretch: Stretch) -> float | None:
    """A shift of the log, in seconds, at which it fits about as well.

    The same rows may fit other pulses, or the same pulses other rows, as when a block is replayed.
    """
    log = search.log
    spanned = log[stretch.rows[0] : stretch.rows[-1] + 1]
    times = np.interp(spanned, log[stretch.rows], stretch.fitted)
    if shift := _other_place(times, search.free_pulses, search, stretch):
        return shift
    shift = _other_place(
        log[stretch.rows], log[search.rows.start : search.rows.stop], search, stretch
    )
    return shift and -shift


def _other_place(times: Floats, others: Floats, search: Search, stretch: Stretch) -> float | None:
    for shift in _popular_shifts(times, others, search, stretch.width):
        distances = np.abs(others[nearest(others, times + shift)] - times - shift)
        hits = int((distances <= stretch.width).sum())
        luck = 2 * math.sqrt(2 * len(times) - hits - len(stretch))
        # Any row can be shifted onto some pulse, so a rival's first hit is free.
        if hits >= _RIVAL_SHARE * len(stretch) or hits - 1 >= len(stretch) - luck:
            return shift
    return None


def _popular_shifts(times: Floats, others: Floats, search: Search, width: float) -> Iterator[float]:
    voters = times[np.unique(np.linspace(0, len(times) - 1, 32).astype(int))]
    shifts = np.sort((others - voters[:, None]).ravel())
    limit = np.inf if search.start is None else search.slack
    shifts = shifts[(np.abs(shifts) > search.tolerance + width) & (np.abs(shifts) <= limit)]
    votes = np.searchsorted(shifts, shifts + 2 * width) - np.arange(len(shifts))
    for _ in range(8):
        if not votes.any():
            return
        best = int(votes.argmax())
        yield (shift := float(shifts[best + votes[best] // 2]))
        votes[np.abs(shifts - shift) <= 3 * width] = 0


def likely_rates(log: Floats, pulses: Floats, tolerance: float) -> list[float]:
    """Up to two rates, however far from 1, at which some rows have the rhythm of some pulses."""
    size = min(_SHAPE_ROWS, len(log), len(pulses))
    ours, theirs = (sliding_window_view(times, size) for times in (log, pulses))
    theirs = theirs - theirs[:, :1]
    fits = []
    for window in ours[:: max(1, len(ours) // 40)]:
        rates = theirs[:, -1] / (window[-1] - window[0])
        errors = np.abs(theirs / rates[:, None] - (window - window[0])).max(axis=1)
        fits.append((float(errors.min()), float(rates[errors.argmin()])))
    found: list[float] = []
    for error, rate in sorted(fits)[:6]:
        if error < tolerance and all(abs(rate / other - 1) > 0.002 for other in (1, *found)):
            found.append(rate)
    return found[:2]
