"""Finding the N200 among the singular vectors of an ERP."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import bidsforge as bf
from bidsforge_n200.pipeline import scalp
from bidsforge_n200.pipeline.scalp import Floats
from bidsforge_n200.pipeline.template import Template


@dataclass(frozen=True)
class Match:
    """The best component. ``wave`` is the whole ERP through its weights, at their peak, in µV."""

    component: int
    wave_r: float
    map_r: float
    explained: float
    latency: float
    is_at_edge: bool
    snr: float
    wave: Floats
    map: Floats

    @property
    def score(self) -> float:
        return self.wave_r * self.map_r


def find_n200(
    erp: Floats, times: Floats, electrodes: Floats, template: Template, options: bf.Json
) -> Match:
    """``erp`` is channels by times, and ``electrodes`` their directions."""
    inside = (times >= options["window"][0] - 1e-9) & (times <= options["window"][1] + 1e-9)
    if np.count_nonzero(inside) < 3:
        message = "The window holds fewer than three samples, and so no trough."
        raise bf.BidsforgeError("study.invalid", message, "Widen the option 'window'.")
    waves, sizes, weights = np.linalg.svd(erp[:, inside].T, full_matrices=False)
    count = min(options["components"], len(sizes))
    maps = scalp.on_grid(electrodes, weights[:count])
    expected = np.interp(times[inside], template.times, template.wave)
    wave_r = np.array([correlation(wave, expected) for wave in waves.T[:count]])
    map_r = np.array([correlation(one, template.map) for one in maps])
    # The SVD's signs are arbitrary, and turning a component over leaves the product unchanged.
    # So the waveform decides which way is up.
    signs = np.where(wave_r >= 0, 1.0, -1.0)
    if (wave_r * map_r).max() < options["min_score"]:
        # 40 ms from the template's trough, even a perfect N200 does not correlate with it.
        upright = np.copysign(1.0, map_r[0])
        moved_r = _moved_correlation(upright * waves[:, 0], times[inside], template)
        if moved_r * abs(map_r[0]) >= options["min_score"]:
            signs[0], wave_r[0] = upright, upright * moved_r
    best = int(np.argmax(wave_r * map_r))
    sign = signs[best]
    wave = sign * weights[best] @ erp * np.abs(weights[best]).max()
    rest = wave[(times >= options["baseline"][0]) & (times <= options["baseline"][1])]
    latency, is_at_edge = _trough(sign * waves[:, best], times[inside])
    return Match(
        best + 1,
        sign * wave_r[best],
        sign * map_r[best],
        float(sizes[best] ** 2 / max((sizes**2).sum(), 1e-300)),
        latency,
        is_at_edge,
        float(-np.interp(latency, times, wave) / max(rest.std(), 1e-300)),
        wave,
        sign * maps[best],
    )


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r where both are known; 0 if either is constant."""
    known = np.isfinite(first) & np.isfinite(second)
    a, b = (values[known] - values[known].mean() for values in (first, second))
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / size) if size else 0.0


def _moved_correlation(wave: Floats, times: Floats, template: Template) -> float:
    """With the template moved to the wave's trough; 0 unless that is its largest deflection."""
    latency, is_at_edge = _trough(wave, times)
    if is_at_edge or -wave.min() < wave.max():
        return 0.0
    shift = template.times[template.wave.argmin()] - latency
    return correlation(wave, np.interp(times + shift, template.times, template.wave))


def _trough(wave: Floats, times: Floats) -> tuple[float, bool]:
    """The time of the deepest negative trough; without one, of the lower end of the window."""
    inner = wave[1:-1]
    troughs = 1 + np.flatnonzero((inner < wave[:-2]) & (inner <= wave[2:]) & (inner < 0))
    if not troughs.size:
        return float(times[0] if wave[0] <= wave[-1] else times[-1]), True
    lowest = troughs[np.argmin(wave[troughs])]
    # A parabola through three samples, since those can be 4 ms apart.
    before, at, after = wave[lowest - 1 : lowest + 2]
    shift = (before - after) / (2 * (before - 2 * at + after))
    return float(times[lowest] + shift * (times[1] - times[0])), False
