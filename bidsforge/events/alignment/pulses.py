"""Pulses of a photodiode, audio or TTL channel, with no threshold set by hand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from bidsforge.events.alignment.edges import FADE, EdgeFinder, Edges, Floats
from bidsforge.events.alignment.sounds import SoundFinder, sound_trains

Polarity = Literal["up", "down"]

#: The smoothing of each look at a channel, in seconds: as it is, for noise, and for fades.
LOOKS = (0.0, 0.008, FADE)
#: Pulses this close are a burst: markers repeat every 6 frames or so, and events more slowly.
BURST_GAP = 0.15
#: A pulse that is shorter than this is a flash, and not a state of the screen.
BRIEF = 0.25
_CLEAR_CONTRAST = 3.0
_THRESHOLD_SHARE = 0.4
_RINGING, _RINGING_SHARE = 0.045, 0.6
_QUIET = 0.025
# So many edges in a row, all fainter than usual, mean that the diode has slipped.
_SLIPPED = 10


@dataclass(frozen=True)
class Pulses:
    """One reading of a channel. ``threshold`` is a height above the baseline, in its unit.

    ``contrast`` is the usual height as a multiple of what noise reaches, and ``width`` the usual
    length in seconds. ``edges`` are all that the channel has, and None for sounds. The polarity
    is ``both`` for a marker that toggles.
    """

    onsets: Floats
    polarity: Polarity | Literal["both"]
    threshold: float
    contrast: float
    width: float
    edges: Edges | None = None

    @property
    def is_clear(self) -> bool:
        return self.contrast >= _CLEAR_CONTRAST


def find_bursts(onsets: ArrayLike, gap: float = BURST_GAP) -> list[tuple[float, int]]:
    """The start and the number of pulses of each run whose pulses are at most ``gap`` apart."""
    times = np.sort(np.asarray(onsets, dtype=np.float64))
    runs = np.split(times, np.flatnonzero(np.diff(times) > gap) + 1)
    return [(float(run[0]), len(run)) for run in runs if len(run) > 1]


def finder_for(
    sfreq: float, smoothing: float, *, audio: bool, threshold: float | None
) -> EdgeFinder | SoundFinder:
    """Sounds that do not stand out from silence are sought as steps of the loudness."""
    if audio and not smoothing:
        return SoundFinder(sfreq, threshold)
    return EdgeFinder(sfreq, smoothing=smoothing, audio=audio)


def readings(
    finder: EdgeFinder | SoundFinder, threshold: float | None, polarity: Polarity | None
) -> Iterator[Pulses]:
    """The ways to read what a finder was fed as pulses, the likeliest first."""
    if isinstance(finder, EdgeFinder):
        yield from _edge_readings(_without_ringing(finder.finish()), threshold, polarity)
        return
    spans, least = finder.finish()
    for sounds in sound_trains(spans, least):
        length, peak = np.median(sounds[:, 1] - sounds[:, 0]), np.median(sounds[:, 2])
        yield Pulses(sounds[:, 0], "up", least, float(1.6 * peak / least), float(length))


def leading_edges(edges: Edges, threshold: float | Floats) -> Edges:
    """Flicker, and noise that crosses the threshold again, follow an edge closely."""
    strong = edges[np.abs(edges.heights) >= threshold]
    return strong[np.diff(strong.times, prepend=-np.inf) > _QUIET]


def followed_edges(edges: Edges, threshold: float) -> Edges:
    """The leading edges, with a threshold that follows a diode which slips."""
    return leading_edges(edges, _THRESHOLD_SHARE * _followed(edges, threshold / _THRESHOLD_SHARE))


def _edge_readings(
    edges: Edges, threshold: float | None, polarity: Polarity | None
) -> Iterator[Pulses]:
    for height in [threshold / _THRESHOLD_SHARE] if threshold else _usual_heights(edges):
        pick = leading_edges if threshold else followed_edges
        leading = pick(edges, threshold or height * _THRESHOLD_SHARE)
        usual = leading if threshold else leading[np.abs(leading.heights) < 2 * height]
        contrast = height / edges.floor if edges.floor else np.inf
        for side in [polarity] if polarity else _polarities(usual):
            onsets, width = _onsets(leading, side)
            if onsets.size:
                yield Pulses(onsets, side, height * _THRESHOLD_SHARE, contrast, width, edges)


def _followed(edges: Edges, height: float) -> Floats:
    """The usual height at each edge: less than ``height`` where fainter pulses take over."""
    is_clear = np.abs(edges.heights) > 1.5 * edges.floor
    times, sizes = edges.times[is_clear], np.abs(edges.heights[is_clear])
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > _QUIET)
    if len(firsts) < _SLIPPED:
        return np.full(len(edges.times), height)
    runs = sliding_window_view(np.maximum.reduceat(sizes, firsts), _SLIPPED)
    tops = runs.max(axis=1)
    are_pulses = (runs > 0.6 * tops[:, None]).mean(axis=1) >= 0.5
    # A channel without noise can still flicker by a step of its converter.
    are_pulses &= tops > max(2 * (edges.floor or sizes.min()), height / 20)
    # Noise comes thicker than the pulses did.
    spans = times[firsts[_SLIPPED - 1 :]] - times[firsts[: len(runs)]]
    strong = times[firsts][np.maximum.reduceat(sizes, firsts) > 0.6 * height]
    are_pulses &= spans > _SLIPPED / 3 * (np.ptp(strong) / len(strong) if strong.size else 0)
    local = np.pad(np.where(are_pulses, tops, np.inf), _SLIPPED - 1, constant_values=np.inf)
    lowest = sliding_window_view(local, _SLIPPED).min(axis=1)
    group = np.maximum(np.searchsorted(times[firsts], edges.times, "right") - 1, 0)
    return np.where(lowest[group] < 0.6 * height, lowest[group], height)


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
