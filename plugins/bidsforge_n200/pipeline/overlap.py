"""A second estimate of the latency, for an N200 that another component overlaps.

SVD makes its waveforms orthogonal, which those of two overlapping components are not, so it moves
the trough. Here the ERP is instead fitted with bell-shaped peaks, each with a map of its own, that
have been through the same filter, detrending and baseline.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

import bidsforge as bf
from bidsforge_n200.pipeline import scalp
from bidsforge_n200.pipeline.scalp import Floats
from bidsforge_n200.pipeline.template import Template

#: A peak's standard deviations that are tried, and the step of its latencies, in seconds.
_WIDTHS, _STEP = (0.012, 0.016, 0.02, 0.025, 0.03, 0.036, 0.043, 0.052, 0.065, 0.08), 0.004
#: How far beyond the window a neighbour's peak may lie, and how many peaks there may be.
_MARGIN, _MOST_PEAKS = 0.1, 3
#: A further peak must leave no more than this share of what was unexplained.
_GAIN = 0.6
#: Waveforms that correlate more than this cannot be told apart.
_ALIKE = 0.97
#: Wider peaks take up slow noise, and are no rivals.
_SLOW = 0.06
#: Seconds by which the two estimates may differ, and within which another peak is a close one.
_AGREEMENT, _CLOSE = 0.007, 0.066


@dataclass(frozen=True)
class Unmixed:
    """The peak in the window that is most like an N200, if any is."""

    latency: float | None
    has_rival: bool = False

    def confirms(self, latency: float) -> bool:
        is_near = self.latency is not None and abs(self.latency - latency) <= _AGREEMENT
        return is_near and not self.has_rival


def unmix(
    erp: Floats, times: Floats, electrodes: Floats, template: Template, options: bf.Json
) -> Unmixed:
    first, last = options["window"]
    near = (times >= first - _MARGIN) & (times <= last + _MARGIN)
    centres = np.arange(first - _MARGIN, last + _MARGIN, _STEP)
    shapes = np.concatenate([_peaks(times, centres, width, options) for width in _WIDTHS])
    shapes = shapes[:, near]
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    waves, sizes, _ = np.linalg.svd(erp[:, near].T, full_matrices=False)
    chosen = _fit(shapes, (waves * sizes)[:, : _MOST_PEAKS + 2])
    maps = scalp.on_grid(electrodes, np.linalg.lstsq(shapes[chosen].T, erp[:, near].T)[0])
    latencies = centres[np.array(chosen) % len(centres)]
    depths = -np.nansum(maps * (template.map - np.nanmean(template.map)), axis=1)
    depths[(latencies < first) | (latencies > last)] = 0
    if depths.max() <= 0:
        return Unmixed(None)
    best, sizes = depths.argmax(), np.sqrt(np.nansum(maps**2, axis=1))
    apart = np.abs(latencies - latencies[best])
    # A close neighbour leaves this fit in doubt too, and a far one may be the true N200.
    is_rival = ((apart < _CLOSE) & (sizes > 0.3 * sizes[best])) | (depths > 0.5 * depths[best])
    is_rival &= (apart > 2.5 * _STEP) & (
        np.array(_WIDTHS)[np.array(chosen) // len(centres)] < _SLOW
    )
    return Unmixed(float(latencies[best]), bool(is_rival.any()))


@cache
def _filtered(width: float, sfreq: int, low: float, high: float) -> tuple[Floats, Floats]:
    import mne

    band = (low, high if high < sfreq / 2 else None)
    taps = mne.filter.create_filter(None, sfreq, *band, verbose="error")
    half = round(5 * width * sfreq)
    wave = np.convolve(taps, np.exp(-0.5 * (np.arange(-half, half + 1) / sfreq / width) ** 2))
    return (np.arange(len(wave)) - len(wave) // 2) / sfreq, wave


def _peaks(times: Floats, centres: Floats, width: float, options: bf.Json) -> Floats:
    """A peak at each of ``centres``, as the pipeline would leave it."""
    import mne

    lags, wave = _filtered(width, round(1 / (times[1] - times[0])), *options["second_band"])
    peaks = np.interp(times - centres[:, None], lags, wave)
    peaks = mne.filter.detrend(peaks, 1) if options["detrend"] else peaks
    baseline = tuple(options["baseline"])
    return np.asarray(mne.baseline.rescale(peaks, times, baseline, verbose="error"))


def _fit(shapes: Floats, data: Floats) -> list[int]:
    """The fewest of ``shapes`` that explain ``data``, which is times by components."""
    chosen = [int(((shapes @ data) ** 2).sum(axis=1).argmax())]
    while len(chosen) < _MOST_PEAKS:
        more = chosen
        for _ in range(1 if len(chosen) == 1 else 4):
            # Each round keeps one of the earlier peaks, and looks for the others afresh.
            kept = more[-1:] if len(chosen) > 1 else []
            more = [*kept, *_best_pair(shapes, data, kept)]
        if _unexplained(shapes[more], data) > _GAIN * _unexplained(shapes[chosen], data):
            break
        chosen = more
    return chosen


def _without(basis: Floats, columns: Floats) -> Floats:
    return np.asarray(columns - basis.T @ np.linalg.lstsq(basis.T, columns)[0])


def _unexplained(shapes: Floats, data: Floats) -> float:
    return float((_without(shapes, data) ** 2).sum())


def _best_pair(shapes: Floats, data: Floats, kept: list[int]) -> list[int]:
    """Every pair is tried, by the closed form of what two waveforms explain."""
    rest = _without(shapes[kept], shapes.T).T if kept else shapes
    lengths = np.linalg.norm(rest, axis=1)
    usable = np.flatnonzero(lengths**2 > 1 - _ALIKE**2)
    rest = rest[usable] / lengths[usable, None]
    alike, loads = rest @ rest.T, rest @ data
    own = (loads**2).sum(axis=1)
    explained = own[:, None] + own - 2 * alike * (loads @ loads.T)
    explained /= np.where(np.abs(alike) < _ALIKE, 1 - alike**2, np.inf)
    return [int(usable[n]) for n in np.unravel_index(explained.argmax(), explained.shape)]
