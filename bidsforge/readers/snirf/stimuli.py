"""A SNIRF file's stimulus groups, as tables and as events."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import Finding, listing, plural
from bidsforge.modalities.ephys import limits
from bidsforge.modalities.ephys.recorded_events import GAP, GAP_COLUMN, is_outside, recorded_code
from bidsforge.model import Event, Events
from bidsforge.readers.snirf.fields import fields, member, numbered
from bidsforge.readers.snirf.time_axis import Sampling

_FREE_EVENTS = 100_000


@dataclass(frozen=True)
class Stimulus:
    """``table`` has the rows with an onset. ``faults`` says what was odd about the group."""

    name: str
    table: NDArray[np.float64]
    labels: Sequence[str]
    faults: Sequence[str]

    def columns(self) -> list[str]:
        """Those after onset and duration, by number where the labels do not tell them apart."""
        further = range(3, self.table.shape[1])
        names = [re.sub(r"\W+", "_", label.lower()) for label in self.labels[3:]][: len(further)]
        if len(set(names) - {""}) < len(further):
            names = [str(n + 1) for n in further]
        return ["amplitude", *(f"stim_{name}" for name in names)]


def stimulus_groups(nirs: Any) -> list[str]:
    """Like MNE, this takes ``stim_1`` and ``stimulus`` as well as ``stim1``."""
    regular = numbered(nirs, "stim")
    others = [name for name in nirs if name.startswith("stim") and name not in regular]
    return [name for name in regular + others if not hasattr(member(nirs, name), "dtype")]


def read_stimuli(nirs: Any) -> list[Stimulus]:
    groups = {name: fields(member(nirs, name)) for name in stimulus_groups(nirs)}
    path = Path(nirs.file.filename)
    count = sum(len(np.atleast_2d(found.get("data", 0))) for found in groups.values())
    limits.check_event_count(count, path)
    if count > _FREE_EVENTS + (size := path.stat().st_size):
        raise limits.past_limit(f"{count:,} events in {size:,} bytes", "one for each byte", path)
    return [_stimulus(name, found) for name, found in groups.items() if "data" in found]


def _stimulus(group: str, found: dict[str, Any]) -> Stimulus:
    faults = []
    if not (name := "".join(map(str, np.ravel(found.get("name", ""))[:1]))):
        faults.append(f"{group} has no name, and is named after its group")
    table = np.atleast_2d(found["data"])
    if table.dtype.kind not in "iuf" or table.ndim > 2 or table.shape[1] < 2:
        faults.append(f"{group} is no table of onsets and durations, and is left out")
        table = np.empty((0, 3))
    if untimed := int((~np.isfinite(table[:, 0])).sum()):
        faults.append(f"{group} has {plural(untimed, 'row')} without an onset, left out")
    table = table[np.isfinite(table[:, 0])].astype(np.float64)
    if not all(map(_is_length, table[:, 1])):
        faults.append(f"{group} has durations that are negative or no number, given as n/a")
    labels = [str(label) for label in np.ravel(found.get("dataLabels", []))]
    return Stimulus(name or group, table, labels, faults)


def _is_length(seconds: float) -> bool:
    return 0 <= seconds < math.inf


def as_events(
    stimuli: Sequence[Stimulus], origin: float, sampling: Sampling, duration: float
) -> Events:
    rows = [event for stimulus in stimuli for event in _events(stimulus, origin, sampling)]
    notes = list(_findings(stimuli, rows, duration))
    seams = [
        Event(
            sampling.stored(pause.onset), 0.0, GAP, None, {"gap_duration": round(pause.length, 6)}
        )
        for pause in sampling.pauses
    ]
    return Events(rows + seams, GAP_COLUMN if seams else {}, notes)


def _events(stimulus: Stimulus, origin: float, sampling: Sampling) -> Iterator[Event]:
    name, columns = stimulus.name, stimulus.columns()
    # The specification puts stimuli in seconds, whatever the TimeUnit.
    for time, length, *rest in stimulus.table.tolist():
        factors = {k: v for k, v in zip(columns, rest, strict=False) if not math.isnan(v)}
        if factors.get("amplitude") == 1:
            del factors["amplitude"]
        onset = sampling.stored(time - origin)
        if sampling.pauses and _is_length(length):
            length = round(sampling.stored(time - origin + length) - onset, 9)
        yield Event(
            None if sampling.is_paused(time - origin) else onset,
            length if _is_length(length) else None,
            name,
            recorded_code(name),
            factors,
        )


def _findings(
    stimuli: Sequence[Stimulus], rows: Sequence[Event], duration: float
) -> Iterator[Finding]:
    if faults := [fault for stimulus in stimuli for fault in stimulus.faults]:
        message = f"Not every stimulus is as SNIRF has it: {listing(faults)}."
        yield Finding.warning("snirf.stimuli", message, "Check events.tsv against the protocol.")
    if outside := sum(is_outside(row, duration) for row in rows):
        message = f"{plural(outside, 'marker')} outside the recording."
        fix = "They are kept in events.tsv. Check that the markers belong to this file."
        yield Finding.warning("events.outside", message, fix)
