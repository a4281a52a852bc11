"""The sudden steps of an analogue channel, found in a stream of blocks.

Each sample is compared with the one a mains period earlier. That cancels hum with all its
harmonics, and any baseline that moves slowly, so no level is ever needed.
"""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: Whole periods of both 50 and 60 Hz, over which a fade stands out; in seconds.
FADE = 0.1
_WINDOW, _MARGIN = 10.0, 0.15
# Five standard deviations, as a multiple of the median absolute value.
_FLOOR = 7.4
_MOST_IN_WINDOW = 2000
_ENVELOPE = 0.012
# Where hum can lie, in Hz, when the stated sampling rate is off by up to a factor of four.
_HUM = (12.0, 250.0)


@dataclass(frozen=True)
class Edges:
    """When each step passed half its height, and that height with its sign.

    ``floor`` is the height that the channel's noise alone can reach, and ``period`` that of its
    hum in seconds.
    """

    times: Floats
    heights: Floats
    floor: float
    period: float

    def __getitem__(self, chosen: NDArray[Any]) -> Edges:
        return Edges(self.times[chosen], self.heights[chosen], self.floor, self.period)


class Scanner:
    """``feed`` it a channel from start to end; it looks at one window at a time."""

    def __init__(self, sfreq: float, margin: float = _MARGIN) -> None:
        self._sfreq = sfreq
        self._margin = max(4, math.ceil(margin * sfreq))
        self._window = max(16, math.ceil(_WINDOW * sfreq))
        self._held = np.empty(0)
        self._first = self._done = 0

    def feed(self, samples: NDArray[Any]) -> None:
        for start in range(0, len(samples), self._window):
            self._held = np.concatenate([self._held, samples[start : start + self._window]])
            while self._first + len(self._held) >= self._done + self._window + self._margin:
                self._advance(self._done + self._window)

    def _drain(self) -> None:
        self._advance(self._first + len(self._held))

    def _advance(self, stop: int) -> None:
        values = self._held[: stop + self._margin - self._first]
        if len(values) > self._margin:
            self._scan(values, self._first, range(self._done, stop))
        first = max(self._first, stop - self._margin)
        self._held, self._first, self._done = self._held[first - self._first :], first, stop

    def _scan(self, values: Floats, first: int, own: range) -> None:
        """``values`` start at sample ``first``, and go a margin beyond ``own`` to either side."""
        raise NotImplementedError


class EdgeFinder(Scanner):
    """``feed`` it a channel from start to end, then call ``finish``.

    ``smoothing`` is for a second look at a noisy channel: it averages over that many seconds
    first, and seeks hum at any frequency. From ``FADE`` on, samples are compared over that long,
    so that a fade is a step. With ``audio``, the steps are those of the loudness.
    """

    def __init__(self, sfreq: float, *, smoothing: float = 0.0, audio: bool = False) -> None:
        super().__init__(sfreq, _MARGIN + 10 * smoothing * (smoothing >= FADE))
        self._audio = audio
        self._sees_fades = smoothing >= FADE
        self._smoothing = round(smoothing * sfreq) | 1
        self._seeks_hum = smoothing > 0
        self._found = [np.empty((2, 0))]
        self._floors: list[float] = []
        self._periods: list[float] = []

    def finish(self) -> Edges:
        self._drain()
        samples, heights = np.concatenate(self._found, axis=1)
        order = np.argsort(samples, kind="stable")
        floor = float(np.median(self._floors or [0.0]))
        period = statistics.median_low(self._periods or [1 / 60])
        return Edges(samples[order] / self._sfreq, heights[order], floor, period)

    def _scan(self, values: Floats, first: int, own: range) -> None:
        change = self._change(self._prepared(values))
        sizes = np.abs(change)
        top = float(sizes.max())
        # Fades can take up most of the time, so there the noise is sought in less than half.
        noise = 4.3 * _typical(sizes, 0.125) if self._sees_fades else _typical(sizes)
        self._floors.append(_FLOOR * noise)
        if top > (floor := max(self._floors[-1], top / 200)):
            found = np.hstack([_rises(sign * change, floor) * [[1], [sign]] for sign in (1, -1)])
            found[0] += first
            found = found[:, (found[0] >= own.start) & (found[0] < own.stop)]
            self._found.append(found[:, np.argsort(-np.abs(found[1]))[:_MOST_IN_WINDOW]])

    def _change(self, values: Floats) -> Floats:
        if self._sees_fades:
            return _lagged(values, max(1.0, FADE * self._sfreq))
        change, period = mains_change(values, self._sfreq)
        if self._seeks_hum and (other := _without_other_hum(values, change, self._sfreq)):
            change, period = other
        self._periods.append(period)
        return change

    def _prepared(self, values: Floats) -> Floats:
        if self._audio:
            values = _loudness(values, max(2, round(_ENVELOPE * self._sfreq)))
        if (size := self._smoothing) > 1:
            padded = np.pad(values, size // 2, mode="edge")
            values = np.convolve(padded, np.full(size, 1 / size), "valid")
        return values


def _typical(sizes: Floats, share: float = 0.5) -> float:
    some = sizes[:: len(sizes) // 1000 | 1]
    rank = int(len(some) * share)
    return float(np.partition(some, rank)[rank])


def mains_change(values: Floats, sfreq: float) -> tuple[Floats, float]:
    """The difference over one period of 60 Hz, or of 50 Hz where that is clearly quieter."""
    sixty, fifty = (_lagged(values, max(1.0, sfreq / mains)) for mains in (60, 50))
    is_fifty = _typical(np.abs(fifty)) < 0.8 * _typical(np.abs(sixty))
    return (fifty, 1 / 50) if is_fifty else (sixty, 1 / 60)


def _without_other_hum(values: Floats, change: Floats, sfreq: float) -> tuple[Floats, float] | None:
    """The difference over one period of the strongest tone in ``change``, if far quieter."""
    size = max(len(change), math.ceil(_WINDOW * sfreq))
    frequencies = np.fft.rfftfreq(size, 1 / sfreq)
    is_hum = (frequencies >= _HUM[0]) & (frequencies <= _HUM[1])
    if not is_hum.any():
        return None
    tone = frequencies[is_hum][np.abs(np.fft.rfft(change, size))[is_hum].argmax()]
    # As many periods as come nearest to the usual lag, over which a slow edge can rise.
    period = max(1, round(tone / 60)) / float(tone)
    other = _lagged(values, period * sfreq)
    return (other, period) if _typical(np.abs(other)) < 0.5 * _typical(np.abs(change)) else None


def _lagged(values: Floats, lag: float) -> Floats:
    whole, part = int(lag), lag % 1
    change = np.zeros(len(values))
    with np.errstate(invalid="ignore"):
        near, far = values[1:-whole], values[: -whole - 1]
        change[whole + 1 :] = values[whole + 1 :] - near + part * (near - far)
    change[~np.isfinite(change)] = 0
    return change


def _loudness(values: Floats, size: int) -> Floats:
    """The range of the latest ``size`` samples: it rises with a sound's first cycle."""
    extremes = np.array([values, -values])
    covered = 1
    while covered < size:
        step = min(covered, size - covered)
        extremes[:, step:] = np.fmax(extremes[:, step:], extremes[:, :-step])
        covered += step
    return np.asarray(extremes.sum(axis=0))


def _rises(change: Floats, floor: float) -> Floats:
    """For each run above the floor: the first sample at half its peak, and that peak."""
    above = np.flatnonzero(change > floor)
    if not above.size:
        return np.empty((2, 0))
    is_first = np.diff(above, prepend=-2) > 1
    starts = np.flatnonzero(is_first)
    peaks = np.maximum.reduceat(change[above], starts)
    is_high = change[above] >= peaks[np.cumsum(is_first) - 1] / 2
    onsets = np.minimum.reduceat(np.where(is_high, above, len(change)), starts)
    # In a noisy channel, half the peak lies below the floor and so before the run.
    while (earlier := change[onsets - 1] >= peaks / 2).any():
        onsets = onsets - earlier
    return np.array([onsets, peaks])
