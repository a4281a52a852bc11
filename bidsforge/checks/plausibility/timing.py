"""Onsets and durations that are not in seconds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

from bidsforge.checks.context import (
    Clock,
    clock_of,
    every_recording,
    number,
    positive,
    table_or_none,
)
from bidsforge.checks.imaging import run_lengths
from bidsforge.checks.plausibility.markers import Markers
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding
from bidsforge.tables.table import Table

#: Fewer events than this show no pattern.
_FEWEST = 5
#: In seconds. Anything shorter is an excerpt, and no scanner runs for longer.
_SHORTEST_RUN, _LONGEST_RUN = 2, 4 * 3600
#: In seconds. Events that follow each other faster are no trials.
_FASTEST_PACE = 0.1
#: How many events may last at once, on average.
_DEEPEST_OVERLAP = 5
#: People write this for an event without length.
_INSTANT = 0.001
_FIX = "BIDS wants seconds. Check the column against the log that it came from."


def check_timing(dataset: Dataset) -> Iterator[Finding]:
    for file, clock in _timed(dataset):
        table = table_or_none(dataset, dataset.beside(file, "events"))
        if table is None:
            continue
        markers = Markers(dataset, file, table)
        onsets = sorted({t for row in table.rows if (t := positive(row.get("onset")))})
        cause = _too_late(onsets, clock, file) or _too_early(onsets, clock, table)
        if cause and not markers.bear_out(onsets):
            yield Finding.warning(
                "plausibility.onset-unit", cause, _FIX, table.path, column="onset"
            )
            continue
        yield from markers.disagreements()
        if cause := _too_long(table, clock) or _too_short(table, clock):
            yield Finding.warning(
                "plausibility.duration-unit", cause, _FIX, table.path, column="duration"
            )


def _timed(dataset: Dataset) -> Iterator[tuple[DataFile, Clock]]:
    """Whatever has events, with what is known of its length."""
    for file in every_recording(dataset):
        yield file, clock_of(dataset, file)
    lengths = run_lengths(dataset)
    for file in dataset.files:
        name = file.name
        if name.extension == ".json" or not name.subject or dataset.is_ignored(file):
            continue
        if name.suffix == "bold":
            yield file, Clock(duration=lengths.get(file.relative))
        elif name.suffix == name.datatype in ("nirs", "emg"):
            # An event can be much shorter than a sample of light, so the rate is left out.
            yield file, Clock(duration=positive(dataset.sidecar(file).get("RecordingDuration")))
        elif (name.datatype, name.suffix) == ("beh", "events"):
            yield file, Clock()


def _too_late(onsets: Sequence[float], clock: Clock, file: DataFile) -> str | None:
    end = clock.duration or (_LONGEST_RUN if file.name.suffix == "bold" else math.inf)
    # In a unit that is 1000 times too small, the last onset is far beyond the end.
    if not onsets or end < _SHORTEST_RUN or median(onsets) <= end or onsets[-1] < 2 * end:
        return None
    units = {"milliseconds": 1e3, "samples": clock.rate or 0, "microseconds": 1e6}
    fitting = [unit for unit, per in units.items() if end / 20 < onsets[-1] / (per or 1) <= end + 1]
    if not clock.duration:
        return f"Onsets reach {onsets[-1]:.3g} s, longer than any run; they may be milliseconds."
    if not fitting or onsets[-1] - onsets[0] < end * (len(onsets) > 1):
        return None  # They count from another moment.
    return f"Most onsets lie past the {end:g} s recording, and would fit as {' or '.join(fitting)}."


def _too_early(onsets: Sequence[float], clock: Clock, table: Table) -> str | None:
    if len(onsets) < _FEWEST:
        return None
    pace = median(later - earlier for earlier, later in pairwise(onsets))
    # Minutes are the least by which they can be off.
    if clock.duration:
        is_early = onsets[-1] * 60 <= clock.duration + 1 and pace < _FASTEST_PACE
    else:
        is_early = onsets[-1] < 5 and pace < _FASTEST_PACE / 4
    if not is_early or _samples_agree(table, clock):
        return None
    whole = f" of {clock.duration:g} s" if clock.duration else ""
    return f"All onsets lie in the first {onsets[-1]:.3g} s{whole}, as if divided once too often."


def _samples_agree(table: Table, clock: Clock) -> bool:
    """Samples that were computed from wrong onsets fall on one another, and prove nothing."""
    pairs = {
        (onset, sample)
        for row in table.rows
        if (onset := number(row.get("onset"))) and (sample := number(row.get("sample"))) is not None
    }
    rate, is_apart = clock.rate, len({sample for _, sample in pairs}) == len(pairs) > 0
    return bool(rate and is_apart and all(abs(s - onset * rate) <= 1.5 for onset, s in pairs))


def _spans(table: Table) -> dict[float, float]:
    """Durations by onset. Spans of single channels rightly overlap, and are left out."""
    return {
        onset: duration
        for row in table.rows
        if (duration := positive(row.get("duration")))
        and (onset := number(row.get("onset"))) is not None
        and not row.get("channel")
    }


def _too_long(table: Table, clock: Clock) -> str | None:
    spans = _spans(table)
    if clock.duration:
        inside = {t: length for t, length in spans.items() if t <= clock.duration}
        past = [length for t, length in inside.items() if t + length > 1.5 * clock.duration + 1]
        if past and 2 * len(past) >= len(inside):
            return (
                f"Events that last {median(past):g} s run far past the {clock.duration:g} s "
                "recording; the durations may be milliseconds or samples."
            )
    long = {t: length for t, length in spans.items() if length >= 10}
    if len(long) < _FEWEST:
        return None
    usual, pace = median(long.values()), (max(long) - min(long)) / (len(long) - 1)
    if usual < _DEEPEST_OVERLAP * pace:
        return None
    return (
        f"Events last {usual:g} s, and begin every {pace:.3g} s; "
        "the durations may be milliseconds or samples."
    )


def _too_short(table: Table, clock: Clock) -> str | None:
    lengths = list(_spans(table).values())
    is_current = any(column.startswith("electrical_stimulation") for column in table.columns)
    if len(lengths) < _FEWEST or is_current:
        return None
    # A trigger lasts a sample, and that is how some write it.
    shortest = min(0.9 / clock.rate, 0.005) if clock.rate else _INSTANT
    if (usual := median(lengths)) >= shortest or usual == _INSTANT or max(lengths) > 0.1:
        return None
    return f"Events last {usual:.3g} s, as if their durations were divided once too often."
