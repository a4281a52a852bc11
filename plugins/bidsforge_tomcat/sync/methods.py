"""The two ways from a raw channel to its values at a clock's ticks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidsforge_tomcat.sync import filters
from bidsforge_tomcat.sync.beats import Samples

Filter = Callable[[Samples, float], Samples]

#: A gap of up to this many seconds is bridged while filtering, and then made missing again.
BRIDGED = 1.0
#: A stretch of fewer seconds, or samples, cannot be filtered.
SHORTEST, FEWEST = 1.0, 20
_UPSAMPLED_RATE = 2000
_SPLINE_REACH = 12


@dataclass(frozen=True)
class Treatment:
    """A signal's filter as it is described and as it was run, and the rate that was assumed."""

    described: Filter
    released: Filter
    nominal_rate: int


EEG = Treatment(filters.notch, filters.notch, 500)
HAEMOGLOBIN = Treatment(filters.band_pass, filters.band_pass, 10)
EKG = Treatment(filters.described_ekg, filters.released_ekg, 500)
HEART_RATE = Treatment(filters.described_heart_rate, filters.released_heart_rate, 500)
GSR = Treatment(filters.smooth_gsr, filters.smooth_gsr, 500)


def stretches(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def is_covered(known: NDArray[np.bool_], at: Samples) -> NDArray[np.bool_]:
    """Whether the sample nearest to each position is there. The ends reach one sample further."""
    nearest = np.clip(np.rint(at), 0, len(known) - 1).astype(np.int64)
    covered: NDArray[np.bool_] = known[nearest] & (at >= -1) & (at <= len(known))
    return covered


def published(raw: Samples, sfreq: float, at: Samples, rate: float, how: Treatment) -> Samples:
    """``at`` holds the ticks, counted in raw samples. Each unbroken stretch is filtered alone."""
    known = np.isfinite(raw)
    cleaned = np.full(len(raw), np.nan)
    for start, stop in stretches(_bridged(known, round(BRIDGED * sfreq))):
        if stop - start >= max(SHORTEST * sfreq, FEWEST):
            present = start + np.flatnonzero(known[start:stop])
            whole = np.interp(np.arange(start, stop), present, raw[present])
            cleaned[start:stop] = how.described(whole, sfreq)
    result = np.full(len(at), np.nan)
    for start, stop in stretches(np.isfinite(cleaned)):
        low, high = np.searchsorted(at, [start - 1, stop + 1e-9])
        smooth = filters.anti_alias(cleaned[start:stop], sfreq, rate)
        result[low:high] = _spline(smooth, np.clip(at[low:high], start, stop - 1) - start)
    result[~is_covered(known, at)] = np.nan
    return result


def _spline(values: Samples, at: Samples) -> Samples:
    """Within 0.5% of upsampling by FFT, which would ring at both ends."""
    from scipy.ndimage import map_coordinates

    continued = np.pad(values, _SPLINE_REACH, "reflect", reflect_type="odd")
    return np.asarray(map_coordinates(continued, [at + _SPLINE_REACH], order=3, mode="mirror"))


def _bridged(known: NDArray[np.bool_], longest: int) -> NDArray[np.bool_]:
    joined = known.copy()
    for start, stop in stretches(~known):
        joined[start:stop] = start > 0 and stop < len(known) and stop - start <= longest
    return joined


def release(raw: Samples, sfreq: float, at: Samples, rate: float, how: Treatment) -> Samples:
    """The samples that exist count as one signal at the nominal rate, and nothing is missing."""
    from mne.filter import resample

    present = np.flatnonzero(np.isfinite(raw))
    if len(present) < FEWEST:
        return np.full(len(at), np.nan)
    cleaned = how.released(raw[present], how.nominal_rate)
    dense = resample(cleaned, _UPSAMPLED_RATE / how.nominal_rate, npad="auto", verbose="error")
    # Spreading them from the first sample to the last makes them up to one raw sample early.
    spread = np.linspace(0, len(present) - 1, len(dense))
    values: Samples = np.interp(at, np.interp(spread, np.arange(len(present)), present), dense)
    return values


METHODS = {"published": published, "release": release}
