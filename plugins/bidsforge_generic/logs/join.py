"""A log's rows on the markers that they sent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

import bidsforge as bf
from bidsforge_generic.logs import by_codes, by_order, by_times
from bidsforge_generic.logs.cells import Key, listed, named
from bidsforge_generic.logs.columns import RESERVED, Columns, copied
from bidsforge_generic.logs.markers import Markers, code_of
from bidsforge_generic.logs.pairs import CHECK, Pairs, Side
from bidsforge_generic.logs.rows import Log
from bidsforge_generic.logs.times import Times, durations, read_clock

_ROW, _EVENT = "log_row", "log_event"
_DESCRIPTIONS = {
    _ROW: "The row of the log, from 1 below its header; n/a where none is certain.",
    _EVENT: "Which of its row's markers this is.",
}


@dataclass(frozen=True)
class _Entry:
    """One marker that a row says it sent. A code of None is not known."""

    row: int
    label: str
    time: float
    code: Key


def joined(
    log: Log,
    recording: bf.Recording,
    content: bf.Content,
    events: bf.Events,
    subject: str | None,
    options: bf.AlignOptions,
) -> bf.Events:
    rows = events.in_order()
    markers = Markers(rows, listed(log.settings["markers"]), recording)
    markers.without_responses(content)
    markers.require("markers")
    is_chosen = log.chosen()
    clock = read_clock(log, is_chosen) if "times" in log.settings else {}
    entries = _entries(log, clock, is_chosen)
    seen = [rows[place] for place in markers.places]
    pairs = _match(log, entries, seen, markers, subject, options)
    found = {p: entries[n] for p, n in zip(markers.places, pairs.entries, strict=True) if n >= 0}
    taken = {*RESERVED, _ROW, _EVENT, *(name for event in rows for name in event.factors)}
    columns = copied(log, named(log.settings.get("columns", [])), taken)
    written = _with_rows(log, rows, found, columns)
    record, findings = _account(pairs, entries, seen)
    # Many studies give everybody the same codes and times, so a fit does not settle whose it is.
    if (doubt := by_order.other_subject(log.table, subject)) and doubt != pairs.doubt:
        fix = f"{CHECK}. If only the id was mistyped, nothing is wrong."
        findings.append(bf.Finding.warning("alignment.unverified", doubt, fix, log.table.path))
    own = {name: {"Description": text} for name, text in _DESCRIPTIONS.items()}
    sidecar = {name: own[name] for name in own if name in written[min(found)].factors}
    return replace(events, rows=written) + bf.Events(
        list(_other_events(log, clock, rows, found, columns)),
        {**columns.sidecar, **sidecar, "LogJoin": record},
        [*markers.findings, *findings],
    )


def _entries(log: Log, clock: dict[str, Times], is_chosen: list[bool]) -> list[_Entry]:
    """In the order in which they were sent."""
    times, codes = named(log.settings.get("times", [])), listed(log.settings.get("code", []))
    if times and len(codes) not in (0, len(times)):
        message = f"'code' names {len(codes)} of the log's columns, and 'times' {len(times)}."
        fix = "Give a code for each time, or leave 'code' out."
        raise bf.BidsforgeError("alignment.invalid", message, fix)
    entries = []
    for timed, coded in list(zip_longest(times, codes)) or [(None, None)]:
        cells = log.table.texts(coded) if coded else []
        for n in np.flatnonzero(is_chosen).tolist():
            time, code = clock[timed][n] if timed else n, code_of(cells[n]) if coded else None
            if time is not None and not (coded and code is None):
                entries.append(_Entry(n, times[timed] if timed else coded or "", time, code))
    if not entries:
        raise log.empty(f"No row of the log has a code in {bf.listing(codes)}.")
    return sorted(entries, key=lambda entry: entry.time)


def _match(
    log: Log,
    entries: list[_Entry],
    seen: list[bf.Event],
    markers: Markers,
    subject: str | None,
    options: bf.AlignOptions,
) -> Pairs:
    settings, onsets = log.settings, np.array([event.onset for event in seen], float)
    if not settings.keys() & {"times", "code"}:
        codes = np.unique([str(event.value) for event in seen], return_inverse=True)[1]
        table = bf.Table(log.table.columns, [log.table.rows[entry.row] for entry in entries])
        is_trusted = settings.get("trust_order", False)
        return by_order.match(table, Side(onsets, codes), subject, is_trusted=is_trusted)
    numbers = {code: n for n, code in enumerate(dict.fromkeys(entry.code for entry in entries))}
    names = (markers.names(event) if "code" in settings else [None] for event in seen)
    codes = np.array([next((numbers[n] for n in own if n in numbers), -1) for own in names])
    sent = Side(
        np.array([e.time for e in entries], float), np.array([numbers[e.code] for e in entries])
    )
    # What the other side never has can pair with nothing, and would only blur the fit.
    theirs = np.flatnonzero(codes >= 0)
    ours = np.flatnonzero(np.isin(sent.codes, codes) | (options.first_event is not None))
    if 2 * min(len(ours), len(theirs)) < min(len(entries), len(seen)):
        raise _other_codes(log, entries, seen)
    sides = sent.only(ours), Side(onsets, codes).only(theirs)
    pairs = by_times.match(*sides, options) if "times" in settings else by_codes.match(*sides)
    if not (pairs.entries >= 0).any():
        message = "No marker can be told from the others at its time."
        raise bf.AlignmentError("alignment.ambiguous", message, "Give 'code', or 'only'.")
    found = np.full(len(seen), -1)
    found[theirs] = np.where(pairs.entries >= 0, ours[pairs.entries], -1)
    return replace(pairs, entries=found)


def _other_codes(log: Log, entries: list[_Entry], seen: list[bf.Event]) -> bf.AlignmentError:
    sent = dict.fromkeys(f"{e.code:g}" if isinstance(e.code, float) else e.code for e in entries)
    return bf.AlignmentError(
        "alignment.no-fit",
        f"The log's {bf.listing(listed(log.settings['code']))} holds {bf.listing(sent)}, and the "
        f"markers are {bf.listing(dict.fromkeys(event.value for event in seen))}.",
        f"{CHECK}. If it is, correct 'code' or 'markers', or 'recode' the column.",
    )


def _with_rows(
    log: Log, rows: list[bf.Event], found: dict[int, _Entry], columns: Columns
) -> list[bf.Event]:
    settings, rows = log.settings, list(rows)
    kinds = log.table.texts(settings["trial_type"]) if "trial_type" in settings else None
    lengths = durations(log, (rows[place].onset for place in found))
    labels = list(named(settings.get("times") or settings.get("code") or []).values())
    for place, entry in found.items():
        event, n = rows[place], entry.row
        which = {_EVENT: entry.label} if len(labels) > 1 else {}
        rows[place] = replace(
            event,
            trial_type=(kinds and kinds[n]) or event.trial_type,
            duration=lengths[n] if lengths and entry.label in ("", *labels[:1]) else event.duration,
            factors={**event.factors, **columns.row(n), _ROW: log.numbers[n], **which},
        )
    return rows


def _other_events(
    log: Log,
    clock: dict[str, Times],
    rows: list[bf.Event],
    found: dict[int, _Entry],
    columns: Columns,
) -> Iterator[bf.Event]:
    shifts = {entry.row: (rows[place].onset or 0.0) - entry.time for place, entry in found.items()}
    for column, label in named(log.settings.get("other_times", [])).items() if clock else ():
        known = {n: time for n, time in enumerate(clock[column]) if time is not None}
        for n, time in known.items():
            if n in shifts:
                factors = {**columns.row(n), _ROW: log.numbers[n]}
                yield bf.Event(round(time + shifts[n], 6), 0.0, label, None, factors)
        if lost := len(known.keys() - shifts.keys()):
            message = (
                f"No event for {bf.plural(lost, 'time')} of {column} in rows without a marker."
            )
            fix = "They are still in the log; 'beh: true' keeps it."
            log.findings.append(bf.Finding.warning("alignment.unplaced", message, fix))


def _account(
    pairs: Pairs, entries: list[_Entry], seen: list[bf.Event]
) -> tuple[dict[str, Any], list[bf.Finding]]:
    used = pairs.entries[pairs.entries >= 0]
    bare = [f"{event.onset:.2f} s" for event, n in zip(seen, pairs.entries, strict=True) if n < 0]
    before, after = int(used.min()), len(entries) - 1 - int(used.max())
    lost = len(entries) - len(used) - before - after
    record = {
        "Description": "How the rows of the task's log were joined to the recorded markers.",
        "Method": pairs.method,
        "JoinedMarkers": len(used),
        "MarkersWithoutRow": len(bare),
        "RowsWithoutMarker": len(entries) - len(used),
    }
    message = f"{len(used)} of {len(seen)} markers are joined to the log, by {pairs.method}."
    findings = [bf.Finding.info("alignment.joined", message, f"Each has its row in {_ROW}.")]
    if bare:
        message = f"No row is certain for {bf.plural(len(bare), 'marker')}: {bf.listing(bare, 5)}."
        fix = "Their columns from the log are n/a. With 'times' and 'code', fewer are in doubt."
        findings.append(bf.Finding.warning("alignment.unjoined", message, fix))
    if lost or before or after:
        message = (
            f"No marker for {len(entries) - len(used)} of the log's {len(entries)} rows: {before} "
            f"before the first marker, {lost} among them, and {after} after the last."
        )
        make = bf.Finding.warning if lost else bf.Finding.info
        findings.append(make("alignment.unjoined", message, "They give no events."))
    if pairs.doubt:
        fix = "Give 'code' and 'times' if the log has them, or check a few rows by hand."
        findings.append(bf.Finding.warning("alignment.unverified", pairs.doubt, fix))
    return record, findings
