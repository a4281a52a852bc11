"""A simulated clinical recording of one run, with the photodiode as it really behaves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidsforge import testing
from bidsforge_cogitate.simulate_task import Run

Floats = NDArray[np.float64]

# Seconds of recording before the run, for the markers and the calibration screen.
_LEAD = 6.0


@dataclass(frozen=True)
class Rig:
    """``diode`` names the channel with the flashes; one named TRIG holds marks of one sample.

    ``stated_sfreq`` is the header's rate, where that is wrong.
    """

    contacts: Sequence[str]
    others: Sequence[str]
    diode: str
    sfreq: int
    stated_sfreq: int | None = None
    height: float = 1500.0


@dataclass(frozen=True)
class Recorded:
    """A run, and the time in its file of each of its flashes. The ``lost`` one did not show."""

    run: Run
    flashes: Floats
    lost: int


def write_run(path: Path, rig: Rig, run: Run, rng: np.random.Generator) -> Recorded:
    """One flash is lost, one comes a frame late, and there is a stray one."""
    rate = 1 + rng.uniform(-150, 150) / 1e6

    def recorded(time: float) -> float:
        return _LEAD + (time - run.start) * rate

    flashes = np.array([recorded(time) for time in run.flashes])
    flashes += rng.normal(0, 0.0004, len(flashes))
    lost, late = rng.choice(np.arange(12, len(flashes) - 3), 2, replace=False)
    flashes[late] += run.frame
    bursts = [(1.5, 4), (recorded(run.end) - 1, 2), *([(0.5, 3)] if run.number == 1 else [])]
    for quit_at in (recorded(time) for time, kind in run.marks if kind == "Abortion"):
        bursts += [(quit_at + 0.5, 3), (quit_at + 2, 3), (quit_at + 3, 4)]
    markers = [start + 6 * run.frame * n for start, size in bursts for n in range(size)]
    stray = flashes[3 * int(rng.integers(4, 9))] + 0.25
    write_signals(
        path,
        rig,
        rng,
        recorded(run.end) + 1,
        np.array([*np.delete(flashes, lost), *markers, stray]),
        minutes=10 * run.number,
        stimuli=flashes[::3],
        lit=[(2.5, 5.5)],
    )
    return Recorded(run, flashes, int(lost))


def write_signals(
    path: Path,
    rig: Rig,
    rng: np.random.Generator,
    seconds: float,
    flashes: Floats,
    *,
    minutes: int,
    stimuli: Floats | None = None,
    lit: Sequence[tuple[float, float]] = (),
) -> None:
    """The contacts answer to each of ``stimuli``; the file starts ``minutes`` into the session."""
    sfreq, stated = rig.sfreq, rig.stated_sfreq or rig.sfreq
    samples = math.ceil(seconds * sfreq / stated) * stated
    names = [*rig.contacts, *rig.others]
    data = testing.background(rng, len(names), samples, sfreq, size=40)
    after = np.arange(sfreq // 2) / sfreq
    response = -70 * np.exp(-(((after - 0.17) / 0.04) ** 2))
    for start in np.round((stimuli if stimuli is not None else flashes) * sfreq).astype(int):
        data[: len(rig.contacts), start : start + len(response)] += response
    signals = dict(zip(names, data, strict=True))
    if "TRIG" in signals:
        # At Harvard, this channel has nothing to do with the task.
        marks = flashes if rig.diode == "TRIG" else np.arange(1, seconds - 1, 3.0)
        codes = [(math.ceil(mark * sfreq), 1) for mark in marks]
        signals["TRIG"] = testing.trigger_channel(samples, codes, width=1)
    if rig.diode != "TRIG":
        signals[rig.diode] = testing.photodiode(
            *(rng, flashes, sfreq, samples / sfreq),
            height=rig.height,
            hum=0.08,
            wander=0.4,
            ringing=0.25,
            lit=lit,
        )
    start = testing.PLANTED_START + timedelta(minutes=minutes)
    testing.write_edf(path, signals, stated, start=start)
