"""Heartbeats and heart rate from a cleaned EKG, with the results that NeuroKit2 gives.

Beats are found by NeuroKit2's gradient method (Makowski et al., 2021), and corrected as Lipponen
and Tarvainen (2019) describe.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]
Beats = NDArray[np.int64]

_SHORTEST_BEAT = 0.3
_NORMAL, _EXTRA, _MISSED, _ECTOPIC, _LONG_OR_SHORT = range(5)


def find_beats(ekg: Samples, sfreq: float) -> Beats:
    """The sample of each R peak."""
    beats = _r_peaks(ekg, sfreq)
    count = len(beats) + 1
    # Each correction can reveal more; it ends when they stop becoming fewer.
    while len(beats) > 3 and (kinds := _classify(beats, sfreq)).astype(bool).sum() < count:
        count = int(kinds.astype(bool).sum())
        beats = _corrected(beats, kinds)
    return beats


def heart_rate(beats: Beats, sfreq: float, n_samples: int) -> Samples:
    """Beats a minute at every sample; NaN throughout where there are fewer than four beats."""
    from scipy.interpolate import PchipInterpolator

    if len(beats := np.unique(beats)) < 4:
        return np.full(n_samples, np.nan)
    period = PchipInterpolator(beats, _steps(beats / sfreq))
    rate: Samples = 60 / period(np.clip(np.arange(n_samples), beats[0], beats[-1]))
    return rate


def _steps(values: NDArray[Any]) -> Samples:
    """Each value less the one before; the first takes the mean."""
    steps = np.diff(values)
    return np.append(steps.mean(), steps)


def _r_peaks(ekg: Samples, sfreq: float) -> Beats:
    """The most prominent peak of each stretch that is much steeper than its surroundings."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    slope = uniform_filter1d(np.abs(np.gradient(ekg)), round(0.1 * sfreq), mode="nearest")
    is_steep = slope > 1.5 * uniform_filter1d(slope, round(0.75 * sfreq), mode="nearest")
    edges = np.flatnonzero(np.diff(is_steep))[int(is_steep[0]) :]
    stretches = edges[: len(edges) // 2 * 2].reshape(-1, 2)
    shortest = 0.4 * np.diff(stretches).mean() if len(stretches) else 0
    beats = [0]
    for start, stop in stretches[stretches[:, 1] - stretches[:, 0] >= shortest]:
        peaks, found = find_peaks(ekg[start:stop], prominence=(None, None))
        peak = start + peaks[found["prominences"].argmax()] if len(peaks) else 0
        if peak - beats[-1] > round(_SHORTEST_BEAT * sfreq):
            beats.append(peak)
    return np.array(beats[1:], dtype=np.int64)


def _rolling(values: Samples, width: int) -> Any:
    import pandas as pd

    return pd.Series(values).rolling(width, center=True, min_periods=1)


def _in_thresholds(values: Samples) -> tuple[Samples, Samples]:
    """``values`` in units of 5.2 local quartile deviations, and that unit."""
    nearby = _rolling(np.abs(values), 91)
    unit = 5.2 * ((nearby.quantile(0.75) - nearby.quantile(0.25)).to_numpy() / 2)
    return np.divide(values, unit, out=np.full(len(values), np.nan), where=unit != 0), unit


def _classify(beats: Beats, sfreq: float) -> NDArray[np.int64]:
    """What is wrong with the interval that each beat ends: the paper's decision chart."""
    interval = np.diff(beats) / sfreq
    interval = np.append(interval.mean(), interval)
    usual = _rolling(interval, 11).median().to_numpy()
    change, _ = _in_thresholds(_steps(interval))
    excess, margin = _in_thresholds((interval - usual) * np.where(interval < usual, 2, 1))
    padded = np.pad(change, 2, "reflect")
    before, after, later = padded[1:-3], padded[3:-1], padded[4:]
    grows, shrinks = change > 1, change < -1
    is_ectopic = (grows & (np.maximum(before, after) < -0.13 * change - 0.17)) | (
        shrinks & (np.minimum(before, after) > -0.13 * change + 0.17)
    )
    is_long = grows & (np.minimum(after, later) < -1)
    is_short = shrinks & (np.maximum(after, later) > 1)
    is_half = np.abs(interval + np.roll(interval, -1) - usual) < margin
    is_double = np.abs(interval / 2 - usual) < margin
    verdicts = np.select(
        [is_short & is_half, is_long & is_double, is_long | is_short | (np.abs(excess) > 3)],
        [_EXTRA, _MISSED, _LONG_OR_SHORT],
    )
    is_suspect = (np.abs(change) > 1) | (np.isnan(change) & (np.abs(excess) > 3))
    kinds, settled = np.full(len(beats), _NORMAL), 0
    for beat in np.flatnonzero(is_suspect[:-2]).tolist():
        if beat >= settled and is_ectopic[beat]:
            kinds[beat] = _ECTOPIC
        elif beat >= settled:
            settled = beat + 1 + int(abs(after[beat]) < abs(later[beat]))
            kinds[beat:settled] = verdicts[beat:settled]
    return kinds


def _corrected(beats: Beats, kinds: NDArray[np.int64]) -> Beats:
    """Extra beats go, missed ones are put midway, and misplaced ones move midway."""
    extra = np.flatnonzero(kinds == _EXTRA)
    beats = np.delete(beats, extra)
    missed = _renumbered(np.flatnonzero(kinds == _MISSED), extra, -1)
    at = missed[(missed > 1) & (missed < len(beats))]
    beats = np.insert(beats, at, (beats[at - 1] + beats[at]) // 2)
    for kind in (_ECTOPIC, _LONG_OR_SHORT):
        moved = _renumbered(_renumbered(np.flatnonzero(kinds == kind), extra, -1), missed, 1)
        at = moved[(moved > 1) & (moved < len(beats) - 1)]
        beats[at] = (beats[at - 1] + beats[at + 1]) // 2
    return beats


def _renumbered(numbers: Beats, changed: Beats, step: int) -> Beats:
    """After removals or insertions. Near one it can be a beat off, as NeuroKit2's count is."""
    for place in changed:
        numbers = numbers + step * (numbers > place)
    return np.unique(numbers)
