"""One file's events: the log's trials, each change of the screen at its own flash."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import vocabulary
from bidsforge_cogitate.logs import read_log
from bidsforge_cogitate.trials import Trial

# Where the stimulus computer was rebooted, the break is unknown. With one this long, an attempt is
# either placed by its own flashes, or falls outside the recording and gets no onsets.
_RESTART_SECONDS = 86_400.0

Moments = dict[str, bf.Event]


@dataclass(frozen=True)
class Companions:
    """What goes with one EDF file. Of a run's ``logs``, it recorded ``own_logs``.

    It ``shares`` them if the run has another EDF file that may hold some of their trials.
    """

    label: str
    logs: tuple[Path, ...] = ()
    own_logs: tuple[Path, ...] = ()
    eyes: tuple[Path, ...] = ()
    shares: bool = False


@dataclass(frozen=True)
class Labelled:
    """``codes`` are the stimuli's times, with the codes that the eye tracker was sent."""

    aligned: bf.AlignedLog
    events: bf.Events
    codes: Sequence[tuple[float, int]]


def label_run(signal: bf.Signal, beside: Companions, options: bf.AlignOptions) -> Labelled | None:
    """None if the logs hold no trial."""
    if not (trials := list(_trials(beside))):
        return None
    fields = list(dict.fromkeys(vocabulary.FIELDS.values()))
    places = [(n, f) for n, t in enumerate(trials) for f in fields if getattr(t, f) is not None]
    log = bf.Events([bf.Event(getattr(trials[n], field)) for n, field in places])
    aligned = bf.align_events(signal, log, [field != "press" for _, field in places], options)
    moments: list[Moments] = [{} for _ in trials]
    for (n, field), event in zip(places, aligned.events, strict=True):
        moments[n][field] = event
    rows = list(_rows(trials, moments, drop_unplaced=beside.shares))
    sidecar = {**vocabulary.SIDECAR, **aligned.events.sidecar}
    onsets = ((own["onset"].onset, trial) for trial, own in zip(trials, moments, strict=True))
    codes = [(onset, trial.trigger) for onset, trial in onsets if onset is not None]
    return Labelled(aligned, bf.Events(rows, sidecar, aligned.events.findings), codes)


def _trials(beside: Companions) -> Iterator[Trial]:
    """Abandoned ones too, since they flashed like the rest; on a clock that never goes back."""
    latest, shift = -float("inf"), 0.0
    for attempt in read_log(beside.logs).attempts:
        if attempt.rows[0].path not in beside.own_logs or not attempt.trials:
            continue
        if attempt.trials[0].onset + shift < latest:
            shift = latest + _RESTART_SECONDS - attempt.trials[0].onset
        yield from (trial.on_clock(shift.__add__) for trial in attempt.trials)
        latest = attempt.trials[-1].onset + shift


def _rows(
    trials: Sequence[Trial], moments: Sequence[Moments], *, drop_unplaced: bool
) -> Iterator[bf.Event]:
    """Durations run from flash to flash; beside an unplaced event, they are the log's."""
    measured = [_measured(trial, own) for trial, own in zip(trials, moments, strict=True)]
    is_placed = [all(event.onset is not None for event in own.values()) for own in moments]
    versions = zip(
        vocabulary.rows_by_trial(trials), vocabulary.rows_by_trial(measured), strict=True
    )
    for n, ((_, logged), (_, recorded)) in enumerate(versions):
        if drop_unplaced and moments[n]["onset"].onset is None:
            continue
        for row in recorded if all(is_placed[n : n + 2]) else logged:
            moment = moments[n][vocabulary.FIELDS[str(row.factors["event_type"])]]
            yield replace(row, onset=moment.onset, factors={**row.factors, **moment.factors})


def _measured(trial: Trial, own: Moments) -> Trial:
    times = {getattr(trial, field): event.onset for field, event in own.items()}
    return trial.on_clock(lambda logged: times[logged] or 0.0)
