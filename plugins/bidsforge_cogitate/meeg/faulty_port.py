"""Telling from the log which code was sent, where a faulty line leaves several possible."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import bidsforge as bf
from bidsforge_cogitate import trials as design
from bidsforge_cogitate.logs import Log
from bidsforge_cogitate.meeg.sequences import TIMED, Code

#: Seconds that a code may lie from its logged time, and that a trial's five codes may take.
_NEAR, _BURST = 0.06, 0.2


def settled_by_log(codes: Sequence[Code], log: Log, path: Path) -> list[Code]:
    """The log is placed by time alone. A code takes only a reading that it could have had."""
    if not any(len(code.readings) > 1 for code in codes):
        return list(codes)
    try:
        fit = bf.align([t.onset for t in log.trials], list(_burst_starts(codes)), tolerance=_NEAR)
    except bf.AlignmentError:
        message = "A trigger line is faulty, and the times of the codes do not fit this log."
        fix = "Check that the log and the recording are of the same run."
        raise bf.BidsforgeError("meeg.log-mismatch", message, fix, path) from None
    settled, onsets = list(codes), [code.onset for code in codes]
    for trial, onset, is_matched in zip(log.trials, fit.times.tolist(), fit.matched, strict=True):
        if is_matched:
            for value, start, stop in _expected(trial.on_clock((onset - trial.onset).__add__)):
                places = range(bisect_left(onsets, start), bisect_left(onsets, stop))
                for n in [n for n in places if value in settled[n].readings][:1]:
                    settled[n] = codes[n].read_as(value)
    return settled


def _burst_starts(codes: Sequence[Code]) -> Iterator[float]:
    onsets = np.array([code.onset for code in codes])
    groups = np.split(onsets, np.flatnonzero(np.diff(onsets) > _BURST / 2) + 1)
    return (float(group[0]) for group in groups if len(group) > 2)


def _expected(trial: design.Trial) -> Iterator[tuple[int, float, float]]:
    """Each code of a logged trial, in order, and the times between which it comes."""
    successive = (
        trial.trigger,
        101 + design.ORIENTATIONS.index(trial.orientation or ""),
        151 + design.DURATIONS_MS.index(trial.duration_ms or 0),
        201 + design.RELEVANCES.index(trial.relevance or ""),
        110 + (trial.number or 0),
    )
    yield from ((code, trial.onset - _NEAR, trial.onset + _BURST) for code in successive)
    for name, code in TIMED.items():
        if (time := getattr(trial, name)) is not None:
            yield code, time - _NEAR, time + _NEAR
