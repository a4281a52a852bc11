"""Each group's clock, and the stretch of it that each raw file is wanted on."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import bidsforge as bf
from bidsforge_tomcat.sync import clock, filters
from bidsforge_tomcat.sync.outputs import AUTONOMIC, Kind, Synced

#: How many seconds before the rest task the clock begins.
_MARGINS = {"published": 120, "release": 60}
_FIRST_TASK = "rest"
# acq_time has microseconds, so one instant can differ by a few of them between files.
_SAME_INSTANT = 1e-5
_REMEASURED = ("SamplingFrequency", "RecordingDuration", "StartTime", "Columns", "SoftwareFilters")


@dataclass(frozen=True)
class _Raw:
    """``start`` is the time of the file's first sample; ``task`` its task's start and stop."""

    file: bf.DataFile
    kind: Kind
    start: datetime
    task: tuple[datetime, datetime]


def plan(dataset: bf.Dataset, options: bf.Json) -> Iterator[bf.PlanItem]:
    groups: dict[tuple[Any, ...], list[_Raw]] = defaultdict(list)
    for file in dataset.files:
        if kind := _kind(dataset, file):
            try:
                raw = _placed(dataset, file, kind)
            except bf.BidsforgeError as error:
                yield error.finding.at(file.relative)
                continue
            groups[file.name.session, bf.session_row(dataset, file.name).get("group_id")].append(
                raw
            )
    for members in groups.values():
        yield from _plan_group(dataset, members, options)
    if not groups:
        message = "It has no EEG, HbO and HbR, EKG, GSR or task states with an acq_time."
        yield bf.Finding.info("sync.nothing", message, "Convert with the tomcat plugin first.")


def _kind(dataset: bf.Dataset, file: bf.DataFile) -> Kind | None:
    """Light intensity and gaze are not in the release's sync tables either."""
    name = file.name
    if not (name.subject and name.task) or name.extension == ".json":
        return None
    if (name.suffix, name.extension) == ("eeg", ".vhdr"):
        return "eeg"
    if name.suffix == "nirs" and name.entities.get("acq") == "hb":
        return "nirs"
    if name.suffix == "physio":
        sidecar = dataset.sidecar(file)
        is_autonomic = any(raw in sidecar.get("Columns", ()) for raw, _ in AUTONOMIC.values())
        return "physio" if is_autonomic and "SamplingFrequency" in sidecar else None
    return "beh" if name.suffix == "beh" and "time" in dataset.sidecar(file) else None


def _placed(dataset: bf.Dataset, file: bf.DataFile, kind: Kind) -> _Raw:
    start, timed = bf.acq_time(dataset, file), file
    if kind == "physio":  # Its events, and the zero of its StartTime, are those of the EEG.
        eeg = file.name.replace(recording=None, suffix="eeg", extension=".vhdr")
        timed = bf.DataFile(dataset.root / eeg.path, str(eeg), eeg)
    zero = bf.acq_time(dataset, timed) or start
    if zero is None:
        message = "It has no acq_time in scans.tsv, so it cannot be put on its group's clock."
        raise bf.BidsforgeError("sync.undated", message, "Convert the whole group again.")
    start = start or zero + timedelta(seconds=dataset.sidecar(file).get("StartTime", 0))
    onset, duration = _task_span(dataset, timed)
    begins = zero + timedelta(seconds=onset)
    return _Raw(file, kind, start, (begins, begins + timedelta(seconds=duration)))


def _task_span(dataset: bf.Dataset, file: bf.DataFile) -> tuple[float, float]:
    """The event that is named after the task; failing that, the whole file."""
    events = dataset.beside(file, "events")
    table = dataset.table(events) if events else bf.Table([], [])
    for row in (row for row in table.rows if row.get("trial_type") == file.name.task):
        onset, duration = (clock.number(row.get(key), table, key) for key in ("onset", "duration"))
        if onset is not None and duration:
            return onset, duration
    if file.name.suffix != "beh":
        return 0.0, dataset.sidecar(file).get("RecordingDuration", 0.0)
    table = dataset.table(file)
    return 0.0, max((clock.number(r["time"], table, "time") or 0 for r in table.rows), default=0)


def _plan_group(
    dataset: bf.Dataset, members: Sequence[_Raw], options: bf.Json
) -> Iterator[bf.PlanItem]:
    rate, method = options["rate"], options["method"]
    resting = [raw for raw in members if raw.file.name.task == _FIRST_TASK]
    zero = min(raw.task[0] for raw in resting or members) - timedelta(seconds=_MARGINS[method])
    for raw, (begins, ends) in zip(members, _agreed_spans(members, zero), strict=True):
        first = math.ceil((begins - _SAME_INSTANT) * rate)
        count = math.floor((ends + _SAME_INSTANT) * rate) - first + 1
        if count < 2:
            message = "Its task does not last two ticks, so it is left out."
            yield bf.Finding.warning("sync.no-task", message, "Check its events.", str(raw.file))
            continue
        ticks = clock.Ticks(rate, count, (zero - raw.start).total_seconds() + first / rate)
        events = None if raw.kind == "physio" else dataset.beside(raw.file, "events")
        sidecar, session = dataset.sidecar(raw.file), bf.session_row(dataset, raw.file.name)
        source = Synced(
            raw.kind, raw.file.path, sidecar, events.path if events else None, ticks, method
        )
        yield bf.Recording(
            source,
            raw.file.name,
            {**_sidecar(source), "FirstTick": first, "Sources": [f"bids:raw:{raw.file}"]},
            _channel_states(dataset, raw),
            start=zero + timedelta(seconds=first / rate),
            session_columns={key: cell for key, cell in session.items() if key != "session_id"},
        )


def _agreed_spans(members: Sequence[_Raw], zero: datetime) -> Iterator[tuple[float, ...]]:
    """Seconds on the clock. Files of one task get the same ticks, however their times round."""
    seen: list[float] = []
    for raw in members:
        span = []
        for moment in raw.task:
            time = (moment - zero).total_seconds()
            span.append(next((t for t in seen if abs(t - time) < _SAME_INSTANT), time))
        seen += [time for time in span if time not in seen]
        yield tuple(span)


def _channel_states(dataset: bf.Dataset, raw: _Raw) -> dict[str, bf.ChannelEdit]:
    table = dataset.beside(raw.file, "channels") if raw.kind in ("eeg", "nirs") else None
    return {
        row["name"] or "": bf.ChannelEdit(
            status=row.get("status"), status_description=row.get("status_description")
        )
        for row in (dataset.table(table).rows if table else ())
        if row.get("status")
    }


def _sidecar(source: Synced) -> dict[str, Any]:
    kept = {
        key: value
        for key, value in source.sidecar.items()
        if key not in _REMEASURED and not key.endswith("Count")
    }
    if source.kind == "beh":
        return kept
    return {**kept, "SoftwareFilters": _filters(source)}


def _filters(source: Synced) -> dict[str, Any]:
    is_published = source.method == "published"
    described = "FIR band-pass of 1.5 s, 0.67-45 Hz"
    released = "Butterworth high-pass of order 5 at 0.5 Hz, then a moving average of 20 ms"
    by_kind = {
        "eeg": {"Notch": "FIR at 60 Hz, 2 Hz wide, with transitions of 9 Hz in all"},
        "nirs": {"BandPass": "Butterworth of order 4, 0.01-0.2 Hz"},
        "physio": {
            "EKG": described if is_published else released,
            "GSR": "Butterworth low-pass of order 4 at 3 Hz",
        },
    }
    found = by_kind[source.kind]
    if is_published and source.ticks.rate < source.sidecar.get("SamplingFrequency", 0):
        found["AntiAlias"] = f"FIR low-pass from {filters.PASSBAND * source.ticks.rate:g} Hz"
    return {name: {"Description": text, "Phase": "zero"} for name, text in found.items()}
