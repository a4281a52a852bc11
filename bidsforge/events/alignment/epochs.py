"""Stretches of a stream around given times, at a rate that keeps them small."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.events.alignment.edges import Floats

_MOST_COLUMNS, _HIGHEST_RATE = 20_000, 1000


@dataclass(frozen=True)
class Epochs:
    """A row of ``values`` for each time, and a column for each of ``lags``, in seconds."""

    values: Floats
    lags: Floats

    @property
    def rate(self) -> float:
        return float(1 / (self.lags[1] - self.lags[0]))


def binned(blocks: Iterable[NDArray[Any]], size: int) -> Iterator[NDArray[Any]]:
    """The mean of every ``size`` samples along the last axis."""
    rest = None
    for block in blocks:
        joined = block if rest is None or not rest.size else np.concatenate([rest, block], axis=-1)
        count = joined.shape[-1] // size
        bins = joined[..., : count * size].reshape(*joined.shape[:-1], count, size)
        yield bins @ np.full(size, 1 / size)
        rest = joined[..., count * size :]


def cut_epochs(
    blocks: Iterable[Floats], sfreq: float, times: Floats, reach: float, *, loudness: bool = False
) -> Epochs:
    """One channel, ``reach`` seconds to either side. Beyond its ends, their values go on.

    With ``loudness``, the values are the size of the change from sample to sample.
    """
    size = max(1, int(sfreq // _HIGHEST_RATE), math.ceil(2 * reach * sfreq / _MOST_COLUMNS))
    half = max(2, round(reach * sfreq / size))
    starts = np.round((times * sfreq - (size - 1) / 2) / size).astype(int) - half
    values = np.full((len(times), 2 * half + 1), np.nan)
    position = 0
    for block in binned(map(_swing, blocks) if loudness else blocks, size):
        lows, highs = starts - position, starts - position + values.shape[1]
        for row in np.flatnonzero((lows < len(block)) & (highs > 0)):
            part, column = block[max(lows[row], 0) : highs[row]], max(-lows[row], 0)
            values[row, column : column + len(part)] = part
        position += len(block)
        if highs.max() <= len(block):
            break
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
        known = np.flatnonzero(np.isfinite(values[row]))
        columns = np.arange(values.shape[1])
        values[row] = np.interp(columns, known, values[row, known]) if known.size else 0
    return Epochs(values, np.arange(-half, half + 1) * size / sfreq)


def _swing(block: Floats) -> Floats:
    return np.abs(np.diff(block, prepend=block[1:2] if len(block) > 1 else block))


def spread_evenly(times: NDArray[Any], most: int) -> NDArray[Any]:
    return times.take(np.linspace(0, len(times) - 1, min(most, len(times))).astype(int))


def smoothed(values: Floats, size: int) -> Floats:
    """A running mean along the last axis, centred to within half a sample."""
    widths = [(0, 0)] * (values.ndim - 1) + [(size // 2 + 1, (size - 1) // 2)]
    total = np.cumsum(np.pad(values, widths, mode="edge"), axis=-1)
    return np.asarray((total[..., size:] - total[..., :-size]) / size)
