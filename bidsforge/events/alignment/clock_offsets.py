"""From a sender's clock to the recorder's, through the offsets measured between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

# Offsets that differ by more seconds than this are not drift.
_RESET = 1.0
# A measurement further than this from the line was delayed by the network, and counts less.
_NOISE = 1e-4


class Offset(NamedTuple):
    """At ``time`` on the sender's clock, the recorder's was ``value`` ahead.

    ``samples`` is how many of the stream's samples had been stored by then.
    """

    time: float
    value: float
    samples: int


def between_resets(offsets: Sequence[Offset]) -> list[list[Offset]]:
    """One list for each life of the sender's clock. A lone stray measurement is left out."""
    lives = _split([o for o in offsets if np.isfinite(o.time + o.value)])
    return _split([o for life in lives if len(life) > 1 for o in life]) or lives


def _split(offsets: Sequence[Offset]) -> list[list[Offset]]:
    lives: list[list[Offset]] = []
    for offset in offsets:
        if not lives or abs(offset.value - lives[-1][-1].value) > _RESET:
            lives.append([])
        lives[-1].append(offset)
    return lives


def correct(stamps: Times, offsets: Sequence[Offset]) -> Times:
    """Change ``stamps``, in place, to the recorder's clock."""
    lives, first = between_resets(offsets), 0
    for life, following in zip(lives, [*lives[1:], None], strict=False):
        stop = _reset_sample(stamps, first, life, following) if following else len(stamps)
        origin, value, slope = _line(life)
        stamps[first:stop] += value + slope * (stamps[first:stop] - origin)
        first = stop
    return stamps


def _reset_sample(stamps: Times, first: int, life: list[Offset], following: list[Offset]) -> int:
    """The first stamp that is nearer to the next life's beginning than to this one's end."""
    # A restarted clock can repeat earlier values, so samples stored before the end are passed over.
    if life[0].samples < len(stamps):
        first = max(first, life[-1].samples)
    rest = stamps[first:]
    is_later = np.abs(rest - following[0].time) < np.abs(rest - life[-1].time)
    return first + int(is_later.argmax()) if is_later.any() else len(stamps)


def _line(life: Sequence[Offset]) -> tuple[float, float, float]:
    """A time, the offset then, and its drift: Huber's fit, by reweighting."""
    times, values = np.array([(offset.time, offset.value) for offset in life]).T
    origin, level = float(times.mean()), float(np.median(values))
    if np.ptp(times) == 0:
        return origin, level, 0.0
    times, values, weights = times - origin, values - level, np.ones(len(life))
    for _ in range(50):
        slope, value = np.polyfit(times, values, 1, w=np.sqrt(weights))
        weights = _NOISE / np.maximum(np.abs(values - value - slope * times), _NOISE)
    return origin, level + float(value), float(slope)
