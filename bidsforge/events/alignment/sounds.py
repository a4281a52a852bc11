"""Where sounds begin: at the first sample that silence cannot explain, however soft the attack."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidsforge.events.alignment.edges import Floats, Scanner, mains_change

#: How far a sound must leave silence, in standard deviations of it.
_NOISE_FACTOR = 8.0
_FRAME = 0.04
# A wave passes through its resting level twice a cycle, so shorter gaps are not silence.
_CYCLE = 0.02
# The stops within a word or a phrase are shorter than this.
_PAUSE = 0.25


def find_departures(
    blocks: Iterable[ArrayLike], sfreq: float, threshold: float, gap: float = _CYCLE
) -> Floats:
    """The stretches in which a stream's distance from its resting level is above ``threshold``.

    Each row has the times of a stretch's first and last such sample, and its greatest distance.
    Stretches at most ``gap`` seconds apart are one.
    """
    found, position = [np.empty((0, 3))], 0
    for block in blocks:
        distances = np.asarray(block, dtype=np.float64)
        beyond = np.flatnonzero(distances > threshold)
        times = (position + beyond) / sfreq
        found.append(_joined(np.column_stack([times, times, distances[beyond]]), gap))
        position += len(distances)
    return _joined(np.concatenate(found), gap)


def _joined(spans: Floats, gap: float) -> Floats:
    if not len(spans):
        return spans
    firsts = np.flatnonzero(np.r_[True, spans[1:, 0] - spans[:-1, 1] > gap])
    return np.column_stack([spans[firsts, 0], np.maximum.reduceat(spans[:, 1:], firsts)])


class SoundFinder(Scanner):
    """Silence is measured anew in each window, so a level or a noise that changes is followed."""

    def __init__(self, sfreq: float, threshold: float | None = None) -> None:
        super().__init__(sfreq)
        self._threshold = threshold
        self._spans = [np.empty((0, 3))]
        self._thresholds: list[float] = []

    def finish(self) -> tuple[Floats, float]:
        """The departures from silence, and the usual threshold."""
        self._drain()
        spans = _joined(np.concatenate(self._spans), _CYCLE)
        return spans, float(np.median(self._thresholds or [0.0]))

    def _scan(self, values: Floats, first: int, own: range) -> None:
        frame = max(8, round(_FRAME * self._sfreq))
        if len(values) < 2 * frame or not np.isfinite(values).any():
            return
        wave = np.nan_to_num(values - np.nanmedian(values[:: len(values) // 1000 | 1]))
        without_hum, _ = mains_change(wave, self._sfreq)
        noise, other = _silence(wave, frame), _silence(without_hum, frame)
        distances = np.abs(without_hum if other < 0.7 * noise else wave)
        noise = other if other < 0.7 * noise else noise
        threshold = self._threshold or max(_NOISE_FACTOR * noise, _least(values, distances))
        self._thresholds.append(threshold)
        spans = find_departures(
            [distances[own.start - first : own.stop - first]], self._sfreq, threshold
        )
        self._spans.append(spans + np.array([1, 1, 0]) * own.start / self._sfreq)


def _silence(wave: Floats, frame: int) -> float:
    """The RMS of the quiet frames: those near the quietest tenth."""
    levels = np.sqrt(np.mean(wave[: len(wave) // frame * frame].reshape(-1, frame) ** 2, axis=1))
    return float(np.median(levels[levels <= 2 * np.quantile(levels, 0.1)]))


def _least(values: Floats, distances: Floats) -> float:
    """A channel that rests on one value still flickers by a step of its converter."""
    steps = np.abs(np.diff(values))
    step = float(steps[steps > 0].min(initial=math.inf))
    top = float(distances.max())
    return max(top / 1000, 2.5 * step if top < 1.5 * step or top > 20 * step else 0)


def sound_trains(spans: Floats, threshold: float) -> list[NDArray[Any]]:
    """The sounds as whole utterances, and as single tones; the likelier first."""
    if not len(spans):
        return []
    # A tick that barely passes the threshold is not the start of the loud sound after it.
    is_loud = np.quantile(spans[:, 2], 0.75) > 8 * threshold
    is_tick = (spans[:, 2] < 1.5 * threshold) & (spans[:, 1] - spans[:, 0] < _CYCLE / 4)
    tones = spans[~is_tick] if is_loud else spans
    utterances = _joined(tones, _PAUSE)
    if len(utterances) == len(tones):
        return [tones]
    lengths = tones[:, 1] - tones[:, 0]
    usual = np.median(lengths)
    are_alike = np.mean(np.abs(lengths - usual) <= 0.1 * usual + 0.01) > 0.7
    return [tones, utterances] if are_alike else [utterances, tones]
