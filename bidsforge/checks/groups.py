"""Checks on people recorded together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.checks.context import claimed, number, table_or_none
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.engine.sessions import acq_time, session_row
from bidsforge.findings import Finding, listing, plural
from bidsforge.hookspecs import hookimpl

_SIGNALS = ("eeg", "ieeg", "meg", "nirs")
_TIMING_COLUMNS = ("onset", "duration", "sample", "exact_onset")
# Two clocks that are merely not synchronised run apart by less than this share of the time.
_DRIFT = 1e-3
_HALF_DAY = 12 * 3600
Times = NDArray[np.float64]


@dataclass(frozen=True)
class _Timed:
    file: DataFile
    start: datetime
    duration: float | None
    period: float
    events: dict[frozenset[object], Times]


@hookimpl
def bidsforge_checks(dataset: Dataset) -> Iterator[Finding]:
    for group, files in _groups(dataset).items():
        yield from _membership(group, files)
        tasks = defaultdict(list)
        for file in files:
            tasks[file.name.session, file.name.task, file.name.run].append(file)
        for together in tasks.values():
            if len({file.name.subject for file in together}) > 1:
                yield from _lined_up(dataset, together)


def _groups(dataset: Dataset) -> dict[str, list[DataFile]]:
    """Each group's recordings, by the ``group_id`` of their session or else of their person."""
    people = table_or_none(dataset, "participants.tsv")
    own = {row.get("participant_id"): row.get("group_id") for row in people.rows} if people else {}
    groups = defaultdict(list)
    for file in dataset.files:
        name = file.name
        is_main = name.suffix in _SIGNALS and claimed(dataset, file.path)
        if name.subject and is_main and int(name.entities.get("split", 1)) <= 1:
            group = session_row(dataset, name).get("group_id") or own.get(f"sub-{name.subject}")
            if group:
                groups[group].append(file)
    return groups


def _membership(group: str, files: Sequence[DataFile]) -> Iterator[Finding]:
    sessions, tasks = defaultdict(set), defaultdict(set)
    for name in (file.name for file in files):
        sessions[name.subject].add(name.session)
        tasks[name.subject].add(name.task or "")
    if len(sessions) == 1:
        message = f"Only one member of group {group} has a recording."
        yield Finding.info("group.alone", message, "Convert the others too.", str(files[0]))
        return
    for subject, own in sessions.items():
        others = set().union(*(labels for s, labels in sessions.items() if s != subject))
        place = f"sub-{subject}"
        if not own & others:
            message = f"It shares no session label with the other members of group {group}."
            fix = "Give people who were recorded together one session label."
            yield Finding.warning("group.sessions-differ", message, fix, place)
        elif lacking := sorted(set().union(*tasks.values()) - tasks[subject]):
            message = (
                f"Others in group {group} have the task {listing(lacking)}; this one does not."
            )
            yield Finding.info("group.missing-task", message, "Check that it is known.", place)


def _lined_up(dataset: Dataset, files: Sequence[DataFile]) -> Iterator[Finding]:
    timed: list[_Timed] = []
    for file in files:
        sidecar = dataset.sidecar(file)
        if start := acq_time(dataset, file):
            period = 1 / (number(sidecar.get("SamplingFrequency")) or 1000)
            lead = (start - timed[0].start).total_seconds() if timed else 0.0
            duration = number(sidecar.get("RecordingDuration"))
            timed.append(_Timed(file, start, duration, period, _events(dataset, file, lead)))
        else:
            message = "It has no acq_time, so nothing aligns it with the rest of its group."
            fix = "Align the members by their shared events, or add the time to scans.tsv."
            yield Finding.warning("group.undated", message, fix, str(file))
    # Against the member who agrees with most, so that the one who is off is the one reported.
    coarse_first = sorted(timed, key=lambda item: -item.period)
    finest = {item.file.name.subject: item for item in coarse_first}
    verdicts = [_against(dataset, timed, finest[key]) for key in sorted(finest, key=str)]
    yield from min(verdicts, key=len, default=[])


def _against(dataset: Dataset, timed: Sequence[_Timed], reference: _Timed) -> list[Finding]:
    return [
        finding
        for item in timed
        if item is not reference
        for finding in list(_apart(item, reference)) or _events_apart(dataset, item, reference)
    ]


def _apart(item: _Timed, reference: _Timed) -> Iterator[Finding]:
    lag = (item.start - reference.start).total_seconds()
    earlier = (reference if lag > 0 else item).duration
    if abs(lag) > (_HALF_DAY if earlier is None else earlier):
        yield Finding(
            "group.no-overlap",
            "error" if abs(lag) > _HALF_DAY else "warning",
            f"It starts {abs(lag):.6g} s {'after' if lag > 0 else 'before'} "
            f"{reference.file.path.name}, so the two do not overlap.",
            "Check the recorders' clocks, and that the group was converted with one date shift.",
            str(item.file),
        )


def _events_apart(dataset: Dataset, item: _Timed, reference: _Timed) -> Iterator[Finding]:
    """Events are taken for shared if their pattern in time is the same in both recordings."""
    ours, theirs = item.events, reference.events
    slack = max(item.period, reference.period) + 2e-6
    pairs = [_paired(ours[key], theirs[key], slack) for key in ours if key in theirs]
    own, other = np.concatenate([np.empty((2, 0, 2)), *pairs], axis=1)
    # One event proves nothing, unless it lasts equally long in both.
    if len(own) < 2 and not (len(own) and slack < own[0, 1] and abs(own - other)[0, 1] <= slack):
        return
    lags, times = own[:, 0] - other[:, 0], other[:, 0]
    is_alike = np.abs(lags - np.median(lags)) <= slack + _DRIFT * np.ptp(times)
    if is_alike.mean() < 0.8:
        return
    # Among a few events, one that differs is more likely this person's own.
    off = lags[(np.abs(lags) > slack) & (is_alike | (len(lags) >= 10))]
    if len(off):
        worst = off[np.abs(off).argmax()]
        yield Finding.warning(
            "group.events-apart",
            f"{len(off)} of {plural(len(lags), 'event')} shared with {reference.file.path.name} "
            f"are off, up to {abs(worst):.4g} s {'later' if worst > 0 else 'earlier'}.",
            "If they happened at once for both, acq_time or the onsets are off by that much.",
            str(dataset.beside(item.file, "events")),
        )


def _events(dataset: Dataset, file: DataFile, lead: float) -> dict[frozenset[object], Times]:
    """Rows of onset and duration, by everything else that the table says of an event."""
    table = table_or_none(dataset, dataset.beside(file, "events"))
    found: dict[frozenset[object], list[tuple[float, float]]] = defaultdict(list)
    for row in table.rows if table else ():
        onset = number(row.get("onset"))
        if onset is not None and not (row.get("trial_type") or "").upper().startswith("BAD"):
            key = frozenset(
                pair for pair in row.items() if pair[1] and pair[0] not in _TIMING_COLUMNS
            )
            found[key].append((lead + onset, number(row.get("duration")) or 0))
    return {key: np.array(sorted(rows)) for key, rows in found.items()}


def _paired(ours: Times, theirs: Times, slack: float) -> Times:
    """Both sets, row for row. Where one has more, the pattern decides which those are."""
    if len(ours) == len(theirs):
        return np.array([ours, theirs])
    if len(ours) > len(theirs):
        return _paired(theirs, ours, slack)[::-1]
    best = np.empty((2, 0, 2))
    middles = (theirs[:-1, 0] + theirs[1:, 0]) / 2
    lags: Any = (theirs[:10, 0, None] - ours[:3, 0]).ravel() if len(ours) >= 5 else []
    for lag in sorted([0.0, *lags], key=abs):
        nearest = theirs[np.searchsorted(middles, ours[:, 0] + lag)]
        fits = np.abs(nearest[:, 0] - ours[:, 0] - lag) <= slack
        if fits.mean() >= 0.8 and fits.sum() > best.shape[1]:
            best = np.array([ours[fits], nearest[fits]])
    return best
