"""When each trial's sound and picture really began, from the audio and photodiode channels."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_beauchamp.channels import BlockSignal, Trace
from bidsforge_beauchamp.trials import STIMULUS, EpochTable, TimeStamps

# Seconds before each trial that give the resting level and the noise.
_REST = 0.5
# A channel beyond its threshold this shortly before a trial is still busy with something else.
_QUIET = 0.02
# How far before the time in an aligned table its trial is taken to start.
_ALIGNED_LEAD = 0.5


@dataclass(frozen=True)
class Sensor:
    """Without a ``threshold``, in the channel's unit, it is taken from the noise."""

    channel: int | None
    polarity: str
    threshold: float | None = None


@dataclass(frozen=True)
class Timing:
    """Where a block's trials come from, and how to time them. ``sensors`` is keyed by column."""

    trials: TimeStamps | EpochTable | None
    sensors: Mapping[str, Sensor]
    window: float
    noise_factor: float


@dataclass(frozen=True)
class Measured:
    """``busy`` counts the trials at whose start the channel was beyond the threshold already."""

    onsets: Sequence[float | None]
    threshold: float
    busy: int = 0


def timed_events(timing: Timing, signal: BlockSignal) -> bf.Events:
    if timing.trials is None:
        return bf.Events()
    events = timing.trials.events()
    _check_inside(events, signal.header, timing)
    places = [n for n, row in enumerate(events.rows) if row.factors["event_type"] == STIMULUS]
    is_aligned = isinstance(timing.trials, EpochTable) and timing.trials.is_aligned
    starts = [(events.rows[n].onset or 0) - is_aligned * _ALIGNED_LEAD for n in places]
    rows, sidecar, findings = list(events.rows), dict(events.sidecar), list(events.findings)
    for column, sensor in timing.sensors.items() if starts else ():
        trace = signal.traces.get(sensor.channel or -1)
        found = measure(trace, starts, sensor, timing) if trace else None
        for index, place in enumerate(places):
            onset = found.onsets[index] if found else None
            rows[place] = replace(rows[place], factors={**rows[place].factors, column: onset})
        sidecar[column] = {"Description": _described(sensor, trace, found, timing), "Units": "s"}
        findings += _notes(column, sensor, trace, found)
    return bf.Events(rows, sidecar, findings)


def measure(trace: Trace, starts: Sequence[float], sensor: Sensor, timing: Timing) -> Measured:
    """The first crossing after each start, within the window and before the next start."""

    def sample(time: float) -> int:
        return min(max(math.ceil(time * trace.sfreq - 1e-6), 0), trace.n_samples)

    rests = list(_statistics(trace, [(sample(start - _REST), sample(start)) for start in starts]))
    if not rests:
        return Measured([None] * len(starts), math.nan)
    level, noise = np.nanmedian(rests, axis=0)
    # A channel that rests on one value still flickers by a step.
    threshold = sensor.threshold or timing.noise_factor * max(noise, trace.resolution / 2)
    distances = (_departure(values - level, sensor.polarity) for values in trace.values())
    firsts, lasts, _ = bf.find_departures(distances, trace.sfreq, threshold, _QUIET).T
    onsets: list[float | None] = []
    busy = 0
    for start, following in zip(starts, [*starts[1:], math.inf], strict=True):
        quiet, opens, closes = (
            sample(time) / trace.sfreq
            for time in (start - _QUIET, start, min(start + timing.window, following))
        )
        first = float(firsts[lasts >= quiet].min(initial=math.inf))
        onsets.append(round(first, 9) if opens <= first < closes else None)
        busy += first < opens
    return Measured(onsets, float(threshold), busy)


def _statistics(trace: Trace, spans: Sequence[tuple[int, int]]) -> Iterator[tuple[float, float]]:
    found = bf.cut_spans(
        (values[None] for values in trace.values()), (s for s in spans if s[0] < s[1])
    )
    return ((values.mean(), values.std()) for values in found)


def _departure(values: NDArray[np.float64], polarity: str) -> NDArray[np.float64]:
    return np.abs(values) if polarity == "both" else values if polarity == "positive" else -values


def _check_inside(events: bf.Events, header: bf.Header, timing: Timing) -> None:
    outside = [row for row in events if not 0 <= (row.onset or 0) <= header.duration]
    if outside and timing.trials and not header.shortfall:
        raise bf.BidsforgeError(
            "beauchamp.events-outside",
            f"{bf.plural(len(outside), 'event')} outside the {header.duration:g} s block, the "
            f"first at {outside[0].onset:g} s.",
            "Check that the file belongs to this block, and that its times are in seconds.",
            timing.trials.path,
        )


def _described(sensor: Sensor, trace: Trace | None, found: Measured | None, timing: Timing) -> str:
    if not (trace and found):
        return "Not measured: the block has no such channel."
    side = {"both": "away from", "positive": "above", "negative": "below"}[sensor.polarity]
    return (
        f"When '{trace.input.name}' first goes {found.threshold:.4g} {trace.unit} {side} its "
        f"resting level, within {timing.window:g} s of the trial's start; on the clock of 'onset'."
    )


def _notes(
    column: str, sensor: Sensor, trace: Trace | None, found: Measured | None
) -> Iterator[bf.Finding]:
    option = "audio" if column == "audio_onset" else "diode"
    if not (trace and found):
        if sensor.channel:
            message = f"There is no channel {sensor.channel}, so {column} is n/a."
            fix = f"Set {option}.channel to the right one, or to null."
            yield bf.Finding.warning("beauchamp.no-sensor", message, fix)
        return
    count = sum(onset is not None for onset in found.onsets)
    message = (
        f"{column} was found in {count} of {bf.plural(len(found.onsets), 'trial')}, at a "
        f"threshold of {found.threshold:.3g} {trace.unit}."
    )
    fix = f"If more trials had one, check {option}.polarity, {option}.threshold and onset_window."
    grade = bf.Finding.info if count else bf.Finding.warning
    yield grade("beauchamp.onsets", message, fix, trace.input.path)
    if found.busy:
        yield bf.Finding.warning(
            "beauchamp.sensor-busy",
            f"{bf.plural(found.busy, 'trial')} began with the channel beyond its threshold "
            f"already; their {column} is n/a.",
            f"Look at the channel, and raise {option}.threshold if that is noise.",
            trace.input.path,
        )
