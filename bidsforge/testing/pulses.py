"""A simulated photodiode: the pulses that a log leaves in a recording, and their trace."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
FRAME = 1 / 60


@dataclass(frozen=True)
class PulseTrain:
    """``pulse_index`` and ``true_times`` are what an alignment should find for each log row."""

    times: Floats
    pulse_index: NDArray[np.intp]
    true_times: Floats


def trial_times(rng: np.random.Generator, trials: int, start: float = 80_000.0) -> Floats:
    """A log of three events a trial: an onset, an offset after 0.5 to 1.5 s, and one at 2 s.

    Trials are 0.2 to 2 s apart, in whole frames. So much structure makes wrong logs look right.
    """
    gaps = np.round(np.minimum(0.2 + rng.exponential(0.2, trials), 2) / FRAME) * FRAME
    onsets = start + np.cumsum(2 + gaps) - 2 - gaps[0]
    return np.column_stack([onsets, onsets + rng.choice([0.5, 1, 1.5], trials), onsets + 2]).ravel()


def pulse_train(
    rng: np.random.Generator,
    log_times: ArrayLike,
    *,
    first: float = 5.0,
    drift_ppm: float = 0.0,
    jitter: float = 0.0005,
    slips: float = 0.0,
    missing: float = 0.0,
    extra: float = 0.0,
    clearance: float = 0.0,
    pauses: Sequence[tuple[float, float]] = (),
) -> PulseTrain:
    """The pulses of a log whose first row is recorded at ``first`` seconds.

    ``slips`` is the share that comes a frame late, ``missing`` the share that is lost, and
    ``extra`` that of stray pulses, none within ``clearance`` seconds of a row. Each of ``pauses``
    is a start and a length in seconds, cut out of the recording in turn.
    """
    log = np.asarray(log_times, dtype=np.float64)
    due = first + (log - log[0]) * (1 + drift_ppm / 1e6)
    true = due + rng.normal(0, jitter, len(log)) + FRAME * (rng.random(len(log)) < slips)
    strays = rng.uniform(0, true[-1] + first, round(extra * len(log)))
    low, high = np.searchsorted(due, [strays - clearance, strays + clearance])
    times = np.concatenate([true, strays[low == high]])
    for start, length in pauses:
        times = np.where(
            times < start, times, np.where(times < start + length, np.nan, times - length)
        )
    is_seen = np.isfinite(times)
    is_seen[: len(log)] &= rng.random(len(log)) >= missing
    order = np.flatnonzero(is_seen)[np.argsort(times[is_seen])]
    index = np.full(len(times), -1)
    index[order] = np.arange(len(order))
    return PulseTrain(times[order], index[: len(log)], times[: len(log)])


def photodiode(
    rng: np.random.Generator,
    onsets: ArrayLike,
    sfreq: float,
    duration: float,
    *,
    width: float = 0.05,
    height: float = 1.0,
    noise: float = 0.01,
    hum: float = 0.0,
    mains: float = 60.0,
    wander: float = 0.0,
    ringing: float = 0.0,
    lit: Sequence[tuple[float, float]] = (),
) -> Floats:
    """A trace with a flash at each onset; a negative ``height`` turns it over.

    ``noise``, ``hum``, the baseline's ``wander`` and the ``ringing`` after each edge are shares
    of the height. The diode stays on from the start to the stop of each of ``lit``.
    """
    seconds = np.arange(round(duration * sfreq)) / sfreq
    light = np.zeros(len(seconds))
    for start, stop in [*((onset, onset + width) for onset in np.ravel(onsets)), *lit]:
        light[slice(*np.searchsorted(seconds, [start, stop]))] = 1
    after = seconds[seconds < 0.06]
    ring = ringing * np.exp(-after / 0.012) * np.sin(2 * np.pi * 90 * after)
    trace = light + np.convolve(np.diff(light, prepend=0), ring)[: len(light)]
    trace += hum * np.sin(2 * np.pi * mains * seconds) + rng.normal(0, noise, len(seconds))
    trace += wander * np.sin(2 * np.pi * seconds / 47 + rng.uniform(0, 2 * np.pi))
    return np.asarray(height * trace)
