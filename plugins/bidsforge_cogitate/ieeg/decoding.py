"""A recording's events, channels and eye tracking, whether it is one run or several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bidsforge as bf
from bidsforge_cogitate import eyetracking
from bidsforge_cogitate.ieeg.facts import BURSTS
from bidsforge_cogitate.ieeg.labelling import Companions, label_run

_SUMMED = ("MatchedEvents", "FittedEvents", "UnplacedEvents", "Pulses", "ExtraPulses")
# One setting cannot say when each of a patient's runs began, so there is no first_event here.
_FIXES = {
    "alignment.no-fit": "Check that the log and the EDF file are of the same run. If they are, "
    "set the channel, threshold or tolerance.",
    "alignment.ambiguous": "Keep only the logs of the attempts that this file recorded.",
    "alignment.no-pulses": "Check that the photodiode was recorded; set channel and reference.",
}
_WORST = ("DriftPPM", "ResidualRMS", "ResidualMax")


@dataclass(frozen=True)
class MainTask:
    """One of ``runs`` for each file of the recording."""

    runs: Sequence[Companions]
    options: bf.AlignOptions


@dataclass(frozen=True)
class FingerTask:
    """The log's form is not published, so the user names its columns."""

    log: Path
    times: Sequence[str]
    columns: Sequence[str]
    options: bf.AlignOptions


def decode(
    recording: bf.Recording, signal: bf.Signal, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    task = recording.details
    try:
        if isinstance(task, MainTask):
            yield from _main_task(task, recording, signal, events)
        elif isinstance(task, FingerTask):
            aligned = bf.align_events(signal, _finger_log(task), options=task.options)
            yield events + aligned.events
            yield aligned.typed_as("PD")
    except bf.AlignmentError as error:
        where = "Each patient's settings go under patients.<id>, the rate as sampling_frequency."
        fix = f"{_FIXES.get(error.finding.rule, error.finding.fix)} {where}"
        raise bf.AlignmentError.from_finding(replace(error.finding, fix=fix)) from None


def _main_task(
    task: MainTask, recording: bf.Recording, signal: bf.Signal, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    """Each run is aligned on its own, since each file was cut by hand."""
    is_joined = isinstance(signal, bf.JoinedSignal)
    whole = signal if isinstance(signal, bf.JoinedSignal) else bf.JoinedSignal([signal])
    records, eyes = {}, []
    for beside, part, start in zip(task.runs, whole.parts, whole.starts, strict=True):
        path = part.files[0]
        try:
            labelled = label_run(part, beside, task.options)
        except bf.AlignmentError as error:
            raise bf.AlignmentError.from_finding(error.finding.at(path)) from None
        if labelled is None:
            message = "No log has trials for this file, so it has no events and no eye tracking."
            fix = "The flashes alone do not say what was shown. Add its RawDurR file."
            yield bf.Finding.warning("ieeg.no-log", message, fix, path)
            continue
        findings = [finding.at(path) for finding in labelled.events.findings]
        events += replace(labelled.events.shifted(start), findings=findings)
        records[beside.label] = _with_markers(labelled.events.sidecar[bf.ALIGNMENT_KEY], start)
        yield labelled.aligned.typed_as("PD")
        run = eyetracking.Run(beside.eyes, [(start + t, code) for t, code in labelled.codes])
        span = (start, start + part.header.duration)
        eyes.append(replace(run, label=beside.label, span=span) if is_joined else run)
    if records:
        record = _pooled(records) if is_joined else next(iter(records.values()))
        events = replace(events, sidecar={**events.sidecar, bf.ALIGNMENT_KEY: record})
    yield from eyetracking.attach(recording, events, eyes)


def _with_markers(record: bf.Json, start: float) -> dict[str, Any]:
    bursts = [
        {
            **burst,
            "Onset": round(start + burst["Onset"], 6),
            "Marks": BURSTS.get(burst["Pulses"], "n/a"),
        }
        for burst in record["Bursts"]
    ]
    return {**record, "Bursts": bursts}


def _pooled(records: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {
        "Description": "Each run was aligned on its own. Counts are summed; the rest is the worst.",
        **{key: sum(record[key] for record in records.values()) for key in _SUMMED},
        **{key: max((record[key] for record in records.values()), key=abs) for key in _WORST},
        "Runs": records,
    }


def _finger_log(task: FingerTask) -> bf.Events:
    table = bf.read_table(task.log, expect=task.times)
    cells = {column: table.texts(column) for column in task.columns}
    rows = [
        bf.Event(time, 0.0, name, None, {f"log_{column}": cells[column][n] for column in cells})
        for name in task.times
        for n, time in enumerate(table.numbers(name))
        if time is not None
    ]
    return bf.Events(rows, findings=table.findings)
