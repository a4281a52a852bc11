"""Pulses of a photodiode, audio or TTL channel, with no threshold set by hand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bidsforge.events.alignment.edges import EdgeFinder, Edges, Floats
from bidsforge.findings import BidsforgeError

Polarity = Literal["up", "down"]

#: The smoothing for a channel whose pulses hardly stand out from its noise, in seconds.
SMOOTHING = 0.008
#: Pulses this close are a burst: markers repeat every 6 frames or so, and events more slowly.
BURST_GAP = 0.15
#: A pulse that is shorter than this is a flash, and not a state of the screen.
BRIEF = 0.25
_CLEAR_CONTRAST = 3.0
_THRESHOLD_SHARE = 0.4
_RINGING, _RINGING_SHARE = 0.045, 0.6
_QUIET = 0.025


@dataclass(frozen=True)
class Pulses:
    """One reading of a channel. ``threshold`` is a height above the baseline, in its unit.

    ``contrast`` is the usual height as a multiple of what noise reaches, and ``width`` the usual
    length in seconds.
    """

    onsets: Floats
    polarity: Polarity
    threshold: float
    contrast: float
    width: float

    @property
    def is_clear(self) -> bool:
        return self.contrast >= _CLEAR_CONTRAST


def find_pulses(
    signal: ArrayLike,
    sfreq: float,
    *,
    threshold: float | None = None,
    polarity: Polarity | None = None,
    audio: bool = False,
) -> Floats:
    """The onset of each pulse in seconds: its first sample beyond half its height.

    The flashes of a burst are all there; ``find_bursts`` tells them from single ones.
    ``threshold`` is the least height above the baseline. Set ``audio`` for tones and clicks.
    """
    samples = np.asarray(signal)
    samples = samples[0] if samples.ndim == 2 and len(samples) == 1 else samples
    if samples.ndim != 1 or not 0 < sfreq < np.inf or polarity not in ("up", "down", None):
        raise BidsforgeError(
            "alignment.invalid",
            f"Cannot look for pulses in an array of shape {samples.shape} at {sfreq} Hz, "
            f"with polarity {polarity!r}.",
            "Give one channel, a positive rate, and a polarity of 'up', 'down' or None.",
        )
    best: Pulses | None = None
    for smoothing in (0.0, SMOOTHING):
        finder = EdgeFinder(sfreq, smoothing=smoothing, audio=audio)
        finder.feed(samples)
        found = next(readings(finder.finish(), threshold, "up" if audio else polarity), None)
        if found and (best is None or found.contrast > best.contrast):
            best = found
        if best and best.is_clear:
            break
    return best.onsets if best else np.empty(0)


def find_bursts(onsets: ArrayLike, gap: float = BURST_GAP) -> list[tuple[float, int]]:
    """The start and the number of pulses of each run whose pulses are at most ``gap`` apart."""
    times = np.sort(np.asarray(onsets, dtype=np.float64))
    runs = np.split(times, np.flatnonzero(np.diff(times) > gap) + 1)
    return [(float(run[0]), len(run)) for run in runs if len(run) > 1]


def readings(
    edges: Edges, threshold: float | None = None, polarity: Polarity | None = None
) -> Iterator[Pulses]:
    """The ways to read these edges as pulses, the likeliest first."""
    edges = _without_ringing(edges)
    for height in [threshold / _THRESHOLD_SHARE] if threshold else _usual_heights(edges):
        strong = edges[np.abs(edges.heights) >= height * _THRESHOLD_SHARE]
        # Flicker, and noise that crosses the threshold again, follow an edge closely.
        leading = strong[np.diff(strong.times, prepend=-np.inf) > _QUIET]
        usual = leading if threshold else leading[np.abs(leading.heights) < 2 * height]
        for side in [polarity] if polarity else _polarities(usual):
            onsets, width = _onsets(leading, side)
            if onsets.size:
                contrast = height / edges.floor if edges.floor else np.inf
                yield Pulses(onsets, side, height * _THRESHOLD_SHARE, contrast, width)


def _without_ringing(edges: Edges) -> Edges:
    """Without the edges that closely follow a much larger one."""
    sizes = np.abs(edges.heights)
    keep = np.ones(len(sizes), bool)
    for back in range(1, len(sizes)):
        is_near = edges.times[back:] - edges.times[:-back] <= _RINGING
        if not is_near.any():
            break
        keep[back:] &= ~(is_near & (sizes[back:] < _RINGING_SHARE * sizes[:-back]))
    return edges[keep]


def _usual_heights(edges: Edges) -> Iterator[float]:
    """Up to three heights that many edges share.

    Pulses are alike, whereas artefacts, however large, are of all sizes, and noise is near the
    floor.
    """
    is_apart = np.diff(edges.times, prepend=-np.inf) > _QUIET
    if not is_apart.any():
        return
    sizes = np.sort(np.maximum.reduceat(np.abs(edges.heights), np.flatnonzero(is_apart)))
    alike = np.searchsorted(sizes, sizes * 1.1, "right") - np.searchsorted(sizes, sizes / 1.1)
    floor = max(edges.floor, sizes[-min(5, len(sizes))] / 50)
    scores = alike * np.clip(np.log(sizes / floor) - 0.3, 1e-3, 1.5) * (sizes > 1.35 * edges.floor)
    for _ in range(3):
        if not scores.any():
            return
        height = float(sizes[scores >= 0.95 * scores.max()][-1])
        yield height
        scores[(sizes > height / 2) & (sizes < height * 2)] = 0


def _widths(edges: Edges, polarity: Polarity) -> tuple[Floats, Floats]:
    """The edges of one direction, and the time to the next edge if that goes back."""
    is_on = (edges.heights > 0) == (polarity == "up")
    widths = np.full(len(is_on), np.nan)
    widths[:-1] = np.where(is_on[1:], np.nan, np.diff(edges.times))
    return edges.times[is_on], widths[is_on]


def _usual(widths: Floats) -> float:
    """A pulse with no edge of its own at its end is too short to have one."""
    return float(np.median(np.nan_to_num(widths))) if widths.size else 0.0


def _polarities(edges: Edges) -> list[Polarity]:
    """Both, the likelier first: flashes are brief, and a recording starts and ends at rest."""
    (ups, lit), (downs, dark) = _widths(edges, "up"), _widths(edges, "down")
    if min(len(ups), len(downs)) * 2 <= max(len(ups), len(downs)):
        is_up = len(ups) >= len(downs)
    elif min(_usual(lit), _usual(dark)) > BRIEF and edges.heights[0] * edges.heights[-1] < 0:
        is_up = bool(edges.heights[0] > 0)
    else:
        is_up = _usual(lit) <= _usual(dark)
    return ["up", "down"] if is_up else ["down", "up"]


def _onsets(edges: Edges, polarity: Polarity) -> tuple[Floats, float]:
    """Among flashes, a rare stretch that stays lit is something else, like a calibration screen."""
    onsets, widths = _widths(edges, polarity)
    width = _usual(widths)
    stays_lit = widths > max(1.0, 20 * width)
    is_rare = stays_lit.sum() <= max(1, 0.05 * len(onsets))
    return onsets[~stays_lit] if 0 < width < BRIEF and is_rare else onsets, width
