"""The onsets of an array's pulses, where there is no log to choose among its readings."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.onset import Trace, moved, sound_onset, step_onset
from bidsforge.events.alignment.pulses import LOOKS, Polarity, Pulses, finder_for, readings
from bidsforge.events.alignment.stretches import FEWEST
from bidsforge.findings import BidsforgeError


def find_pulses(
    signal: ArrayLike,
    sfreq: float,
    *,
    threshold: float | None = None,
    polarity: Polarity | None = None,
    audio: bool = False,
) -> Floats:
    """The onset of each pulse in seconds: its first sample beyond half its height.

    A fade or a sound begins where it leaves its rest. The flashes of a burst are all there;
    ``find_bursts`` tells them from single ones. ``threshold`` is the least height above the
    baseline. Set ``audio`` for tones, clicks and speech.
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
    for smoothing in LOOKS:
        finder = finder_for(sfreq, smoothing, audio=audio, threshold=threshold)
        finder.feed(samples)
        found = next(readings(finder, threshold, "up" if audio else polarity), None)
        # Without a log to refute them, the slow waves of any signal would pass for fades.
        if found and (smoothing < LOOKS[-1] or (found.is_clear and best is None)):
            best = found if best is None or found.contrast > best.contrast else best
        if best and best.is_clear:
            break
    if best is None or len(best.onsets) < FEWEST:
        return best.onsets if best else np.empty(0)
    size = round(10 * sfreq) + 1
    blocks = np.split(samples, range(size, len(samples), size))
    trace = Trace(lambda: (b.astype(np.float64) for b in blocks), sfreq, len(samples) / sfreq)
    if audio:
        return best.onsets + sound_onset(trace, best.onsets).lag
    onset = step_onset(trace, best, best.onsets, best.onsets[0], polarity, threshold)
    # Every marker is a pulse, and only a log makes one of them the onset.
    return best.onsets if onset.markers else moved(best, onset).onsets
