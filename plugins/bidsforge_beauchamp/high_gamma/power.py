"""From one channel's epochs to its response: arrays in, arrays out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf

Floats = NDArray[np.float64]
Part = NDArray[np.bool_] | slice
_ALL = slice(None)
_TOLERANCE = 1e-9
# Rejected trials that raised the SD by this factor may have hidden smaller artefacts.
_MASKING = 1.5


def grid(limits: Sequence[float], step: float) -> Floats:
    """From the first limit to the second, both included."""
    count = int((limits[1] - limits[0]) / step + _TOLERANCE) + 1
    return np.round(limits[0] + step * np.arange(count, dtype=np.float64), 9)


def within(values: Floats, limits: Sequence[float]) -> NDArray[np.bool_]:
    return np.asarray((values >= limits[0] - _TOLERANCE) & (values <= limits[1] + _TOLERANCE))


class Spectrogram:
    """DPSS multitaper power of an epoch, in µV²/Hz, after removing the mains.

    The estimate is that of MNE's ``tfr_array_multitaper``, with MNE's tapers, but evaluated only
    at ``times``: that saves most of the work, and ``times`` need not be whole samples apart.
    """

    def __init__(
        self, epoch_times: Floats, sfreq: float, mains: Sequence[float], options: bf.Json
    ) -> None:
        from mne.time_frequency import dpss_windows

        frequencies = grid(options["frequencies"], options["frequency_step"])
        self.frequencies = frequencies[frequencies + options["smoothing"] <= sfreq / 2]
        self.times = grid(options["times"], options["time_step"])
        length = round(options["window"] * sfreq)
        half_bandwidth = options["window"] * options["smoothing"]
        first = np.rint((self.times - epoch_times[0]) * sfreq).astype(int) - length // 2
        self._frames = np.clip(first, 0, len(epoch_times) - length)[:, None] + np.arange(length)
        count = int(2 * half_bandwidth - 1 + _TOLERANCE)
        tapers, weights = dpss_windows(length, half_bandwidth, count, sym=False)
        waves = np.exp(2j * np.pi * self.frequencies[:, None] * np.arange(length) / sfreq)
        kernels = waves[:, None] * tapers[:, ::-1]  # MNE convolves, which reverses them.
        kernels -= kernels.mean(axis=-1, keepdims=True)
        kernels /= np.linalg.norm(kernels, axis=-1, keepdims=True)
        kernels *= np.sqrt(2 * weights / (weights.sum() * sfreq))[:, None]
        self._kernels = np.concatenate([kernels.real, kernels.imag], axis=1)
        phases = 2 * np.pi * np.outer(epoch_times, mains)
        self._mains = np.column_stack([np.ones(len(phases)), np.sin(phases), np.cos(phases)])
        self._fit = np.linalg.pinv(self._mains)

    def without_mains(self, epoch: Floats) -> Floats:
        """Subtract the best-fitting sinusoids, as the DFT filter of the lab's scripts does."""
        return np.asarray(epoch - self._mains @ (self._fit @ epoch))

    def power(self, epoch: Floats, rows: Part = _ALL, columns: Part = _ALL) -> Floats:
        """Frequencies by times. A flat epoch has no power to compare with, so it gives NaN."""
        kernels = self._kernels[rows]
        usable = epoch if np.ptp(epoch) > 0 else np.full_like(epoch, np.nan)
        frames = self.without_mains(usable)[self._frames[columns]]
        parts = kernels.reshape(-1, kernels.shape[-1]) @ frames.T
        return np.asarray((parts**2).reshape(len(kernels), -1, len(frames)).sum(axis=1))


@dataclass(frozen=True)
class Response:
    """Percent change: ``gamma`` is trials by times, ``spectrum`` the mean of the kept trials."""

    gamma: Floats
    kept: NDArray[np.bool_]
    spectrum: Floats


def respond(
    epochs: Callable[[], Iterable[Floats]], spectrogram: Spectrogram, options: bf.Json
) -> Response | None:
    """None for a channel without a usable trial. ``epochs`` is read three times, and not held."""
    band = within(spectrogram.frequencies, options["band"])
    baseline = within(spectrogram.times, options["baseline"])
    rests = np.array([spectrogram.power(e, columns=baseline).mean(axis=1) for e in epochs()])
    kept = np.isfinite(rests).all(axis=1)

    def changes(rows: Part) -> Iterator[Floats]:
        pooled = rests[kept].mean(axis=0)
        for epoch, own in zip(epochs(), rests, strict=True):
            rest = own if options["baseline_scope"] == "trial" else pooled
            yield 100 * (spectrogram.power(epoch, rows) / rest[rows, None] - 1)

    if kept.any():
        first = np.array([percent.mean(axis=0) for percent in changes(band)])
        kept[kept] = ~_outliers(first[kept], options)
    if not kept.any():
        return None
    # Again without the rejected trials, whose artefacts may have lain in the baseline.
    gamma, total = [], np.zeros((len(band), len(baseline)))
    for percent, is_kept in zip(changes(_ALL), kept, strict=True):
        gamma.append(percent[band].mean(axis=0))
        total += percent if is_kept else 0
    return Response(np.array(gamma), kept, total / kept.sum())


def _outliers(gamma: Floats, options: bf.Json) -> NDArray[np.bool_]:
    """Trials that pass the mean by so many SD: those of the channel, or each trial's own."""
    axis = 1 if options["rejection_scope"] == "trial" else None
    mean, sd = gamma.mean(axis, keepdims=True), gamma.std(axis, keepdims=True)
    found = np.asarray((gamma > mean + options["rejection_sd"] * sd).any(axis=1))
    # Only then is the rule repeated: power has a long tail, which would lose trials every time.
    if axis is None and not found.all() and gamma.std() > _MASKING * gamma[~found].std():
        found[~found] = _outliers(gamma[~found], options)
    return found
