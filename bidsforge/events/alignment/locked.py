"""The steps that a channel takes at a constant lag from a train of pulses.

Any of them fits a log as well as the pulses do. Together the epochs also show what is too faint
or too slow to be seen in one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bidsforge.events.alignment.edges import FADE, Floats
from bidsforge.events.alignment.epochs import Epochs, smoothed

_FAINTEST, _MOST_STEPS = 0.03, 24
_DEVIATIONS = 7.0
# The share of the epochs that must have a step. Half of them can have a neighbour's.
_SHARE = 0.7
# A step whose steep part lasts more periods than this is a slope.
_SHARP = 2.4
# A backlight's flicker keeps time with the frames too, and is averaged out over this long.
_FLICKER = 0.009
_TOUCHING = 0.022


@dataclass(frozen=True, eq=False)
class Step:
    """``lag`` is that of half the height for a sharp step, and of the foot for a slow one.

    ``start`` and ``stop`` bound its steep part, where it changes by up to ``slope`` a second.
    ``shown`` says which epochs have it. ``doubt`` is how far off the foot may be.
    """

    lag: float
    start: float
    stop: float
    height: float
    slope: float
    shown: NDArray[np.bool_]
    is_sharp: bool
    starts_gently: bool
    doubt: float = 0.0

    @property
    def sign(self) -> int:
        return 1 if self.height > 0 else -1


def locked_steps(epochs: Epochs, period: float) -> list[Step]:
    """In order of time, without the ringing, flicker and decay that follow a step.

    ``period`` is that of the hum, which keeps time with the frames and so with the pulses too.
    """
    level = epochs.values - epochs.values.mean(axis=1, keepdims=True)
    for length in (period, _FLICKER):
        level = smoothed(level, max(1, round(length * epochs.rate)))
    steps = list(_steps(level, epochs, period, sharp=_SHARP * period))
    for slow in _steps(smoothed(level, round(FADE * epochs.rate) | 1), epochs, FADE, sharp=0):
        within = [s for s in steps if s.start < slow.stop + FADE / 4]
        within = [s for s in within if s.stop > slow.start - FADE / 4]
        seen = sum(abs(s.height) for s in within if s.sign == slow.sign)
        if seen < 0.5 * abs(slow.height) and slow.stop - slow.start > FADE:
            steps = [s for s in steps if s not in within or s.sign != slow.sign] + [slow]
    tallest = max((abs(step.height) for step in steps), default=0.0)
    own = [s for s in steps if _stands_alone(s, steps, tallest) and s.shown.mean() >= _SHARE]
    lags = epochs.lags
    placed = (_at_foot(s, level, lags) if _creeps(s, level, lags, period) else s for s in own)
    return sorted(placed, key=lambda step: step.lag)


def _steps(level: Floats, epochs: Epochs, over: float, *, sharp: float) -> Iterator[Step]:
    """The steepest change that most epochs share, then the steepest of the rest, and so on."""
    half, last = max(1, round(over * epochs.rate / 2)), level.shape[1] - 1
    columns = np.arange(last + 1)
    changes = level[:, np.minimum(columns + half, last)] - level[:, np.maximum(columns - half, 0)]
    change = np.median(changes, axis=0)
    floor = max(_DEVIATIONS * _error(changes - change), np.abs(change).max() / 200)
    left = change.copy()
    # A diode that slips shrinks all the steps of an epoch alike.
    gains = np.maximum(np.abs(changes).max(axis=1), floor)
    for _ in range(_MOST_STEPS):
        peak = int(np.abs(left).argmax())
        if abs(left[peak]) <= floor:
            return
        low, high = _run(left / left[peak] > 0.25, peak)
        sizes = left * np.sign(left[peak])
        left[low - _skirt(sizes[low::-1], floor) : high + _skirt(sizes[high:], floor) + 1] = 0
        rises = level[:, min(high + half // 2, last)] - level[:, max(low - half // 2, 0)]
        height = float(np.median(rises))
        if height * change[peak] > 0 and high - low >= half:
            lags, steepness = epochs.lags[low : high + 1], change[low : high + 1] / change[peak]
            steep, is_sharp = lags[np.argmax(steepness >= 0.5)], float(np.ptp(lags)) < sharp
            yield Step(
                float(np.average(lags, weights=steepness) if is_sharp else steep),
                lags[0],
                lags[-1],
                height,
                abs(change[peak]) * epochs.rate / (2 * half),
                rises / height / gains > 0.35 * np.median(rises / height / gains),
                is_sharp,
                starts_gently=steep - lags[0] > max(0.012, over / 4),
            )


def _skirt(sizes: Floats, floor: float) -> int:
    """For how many samples a step's change goes on dying away."""
    is_over = (sizes <= 0) | (sizes > np.minimum.accumulate(sizes) + floor)
    return int(np.argmax(np.r_[is_over, True])) - 1


def _error(deviations: Floats) -> float:
    """The standard error of a median over the rows."""
    return float(1.86 * np.median(np.abs(deviations[:, ::5])) / np.sqrt(len(deviations)))


def _run(is_in: NDArray[np.bool_], at: int) -> tuple[int, int]:
    """The first and last index of the run that holds ``at``."""
    outside = np.flatnonzero(~is_in)
    before, after = outside[outside < at], outside[outside > at]
    return int(before.max(initial=-1)) + 1, int(after.min(initial=len(is_in))) - 1


def _stands_alone(step: Step, steps: list[Step], tallest: float) -> bool:
    share = abs(step.height) / tallest
    if share < (_FAINTEST if step.is_sharp else 0.15 if step.shown[0] else 0.6):
        return False
    for other in steps:
        follows = other.start < step.start <= other.stop + _TOUCHING
        precedes = step.start < other.start <= step.stop + _TOUCHING
        if follows and other.slope > 0.7 * step.slope and not _ends(step, other):
            return False
        # The foot of a steeper step, or what a filter without delay spreads before it.
        if precedes and other.slope * 0.7 >= step.slope and not _ends(other, step):
            return False
    return True


def _ends(later: Step, earlier: Step) -> bool:
    """Whether two steps that touch are the two sides of one pulse."""
    is_like = 0.6 < -earlier.height / later.height < 1 / 0.6
    return is_like and later.slope > 0.7 * earlier.slope


def _creeps(step: Step, level: Floats, lags: Floats, period: float) -> bool:
    """Whether the channel is well on its way before the step's lag, and gathering speed."""
    columns = np.searchsorted(lags, step.lag - period - np.array([0.103, 0.053, 0.003]))
    earlier, later = np.median(np.diff(level[:, columns]), axis=0) / step.height
    return step.starts_gently or min(later, later - earlier) > (0.04 if step.is_sharp else 0.01)


def _at_foot(step: Step, level: Floats, lags: Floats) -> Step:
    # A fade that starts gently has left its rest well before its steep part.
    rest = step.start - 0.7 * (step.stop - step.start)
    before = (lags >= rest - 0.05) & (lags <= max(rest, lags[0]))
    rising = (level - level[:, before].mean(axis=1, keepdims=True)) / step.height
    trace = np.median(rising, axis=0)
    near = (lags >= rest - 0.05) & (lags <= max(step.start, lags[0]))
    top = int(np.argmax(np.where((lags >= step.start) & (lags <= step.stop), trace, -np.inf)))
    least = max(3 * _error((rising - trace)[:, near]), 0.003)
    # What still decays from the last pulse can be on its way down.
    trace -= min(0.0, trace[near].min() + least)
    lag, doubt = _foot(trace, lags, top, least)
    return replace(step, lag=max(lag, rest), is_sharp=False, doubt=doubt)


def _foot(trace: Floats, lags: Floats, top: int, least: float) -> tuple[float, float]:
    """Where a rise to ``top`` left zero, if nothing below ``least`` can be seen; and the doubt.

    From ``least`` to four times that, a line takes thrice as long as from zero to ``least``, and
    a parabola as long. The truth is taken to lie between them.
    """
    seen, clear = (lags[_run(trace > limit, top)[0]] for limit in (least, 4 * least))
    return float(seen - (clear - seen) * 2 / 3), float(clear - seen) / 3


def attack(loudness: Epochs) -> tuple[float, float]:
    """The lag at which the sounds of these epochs begin, and how far off that may be."""
    lags = loudness.lags
    size = max(3, round(0.008 * loudness.rate))
    level = smoothed(loudness.values, size)
    trace = np.median(level, axis=0)
    silence = float(np.quantile(trace[lags < 0], 0.15))
    top = int(np.argmax(np.where(np.abs(lags) <= 0.03, trace, -np.inf)))
    # Sound and noise add in power.
    excess = np.sqrt(np.maximum(trace**2 - silence**2, 0))
    error = _error((level - trace)[:, trace <= np.quantile(trace[lags < 0], 0.3)])
    least = max(np.sqrt(12 * error * silence), 1.2 * silence, excess.max() / 300)
    lag, doubt = _foot(excess, lags, top, least)
    return lag + size / loudness.rate / 2, doubt


def oscillates(epochs: Epochs) -> bool:
    """Whether the pulses swing to both sides of their rest again and again, as sounds do."""
    before = epochs.values[:, epochs.lags < 0]
    waves = epochs.values[:, (epochs.lags >= 0) & (epochs.lags < 0.1)]
    waves = waves - np.median(before, axis=1, keepdims=True)
    noise = np.median(np.abs(np.diff(before, axis=1)))
    limits = np.maximum(0.4 * np.abs(waves).max(axis=1), 6 * noise)
    sides = (np.sign(wave[np.abs(wave) > limit]) for wave, limit in zip(waves, limits, strict=True))
    is_balanced = np.abs(waves.mean(axis=1)) < 0.3 * waves.std(axis=1)
    turns = np.array([np.count_nonzero(np.diff(side)) for side in sides])
    return bool(np.mean((turns >= 6) & is_balanced) > 0.5)
