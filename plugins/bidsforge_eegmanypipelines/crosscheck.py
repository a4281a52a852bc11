"""Holding a recording's markers against the release's event file and trigger table."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_eegmanypipelines.facts import FACTORS, SFREQ
from bidsforge_eegmanypipelines.release import Tables

# The trigger table spells two levels and one column differently from the event files.
_TABLE_SPELLINGS = {"man-made": "manmade", "miss/forgotten": "miss"}
_TABLE_COLUMNS = {"subsequent_memory": "subsequent_correct"}
_TOLERANCE = 1.001 / SFREQ


def checked_events(
    recording: bf.Recording, signal: bf.Signal, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    tables: Tables = recording.details
    trials = _trials(events)
    if tables.events:
        is_bids = tables.events.suffix.lower() == ".tsv"
        table = bf.read_table(tables.events, expect=["onset" if is_bids else "trigger"])
        rows = _bids_rows(table) if is_bids else _release_rows(table)
        assert recording.codebook
        logged = bf.decode_events(bf.Events(rows), recording.codebook)
        if trials:
            _compare(trials, _trials(logged), tables.events)
        else:
            events += logged
            yield from _taken_from_table(logged, signal, tables.events)
        yield from () if is_bids else _label_conflicts(table, logged)
    elif not trials:
        message = "The recording has no trial markers, and no events file was found."
        yield bf.Finding.warning("emp.no-events", message, "Add its events/EMPnn_events.csv.")
    if tables.triggers:
        yield from _against_trigger_table(tables.triggers, _trials(events))
    yield events


def _trials(events: bf.Events) -> list[bf.Event]:
    return [
        event for event in events.in_order() if isinstance(event.value, int) and event.value >= 1000
    ]


def _bids_rows(table: bf.Table) -> list[bf.Event]:
    """The BIDS copy's table also has rows for markers that are no trials."""
    cells = zip(table.numbers("onset"), table.texts(table.require("value")), strict=True)
    codes = ((onset, re.fullmatch(r"(?:S ?)?(\d{4})(\.0)?", text or "")) for onset, text in cells)
    return [bf.Event(onset, 0.0, code[1], int(code[1])) for onset, code in codes if code]


def _release_rows(table: bf.Table) -> list[bf.Event]:
    """Latencies count samples from 1, and may end in .5."""
    rows = []
    for code, latency, line in zip(
        table.numbers("trigger"), table.numbers("latency"), table.lines, strict=True
    ):
        if code is None or latency is None:
            message = "This trial has no trigger or no latency."
            raise bf.BidsforgeError(
                "table.invalid", message, "Restore the file.", table.path, row=line
            )
        rows.append(bf.Event((latency - 1) / SFREQ, 0.0, str(int(code)), int(code)))
    return rows


def _compare(marked: list[bf.Event], logged: list[bf.Event], path: Path) -> None:
    """If they disagree, one of the two is another person's, and either could be."""
    fix = "Check that both are this subject's, and restore them from the release."
    if len(marked) != len(logged):
        message = f"It lists {len(logged)} trials, and the recording marks {len(marked)}."
        raise bf.BidsforgeError("emp.events-mismatch", message, fix, path)
    for number, (marker, row) in enumerate(zip(marked, logged, strict=True), 1):
        if marker.value != row.value or abs((marker.onset or 0) - (row.onset or 0)) > _TOLERANCE:
            raise bf.BidsforgeError(
                "emp.events-mismatch",
                f"Trial {number} is code {row.value} at {row.onset or 0:.3f} s here, but "
                f"{marker.value} at {marker.onset or 0:.3f} s in the recording.",
                fix,
                path,
            )


def _taken_from_table(logged: bf.Events, signal: bf.Signal, path: Path) -> Iterator[bf.Finding]:
    if any((event.onset or 0) > signal.header.duration for event in logged):
        message = f"Its trials run past the end of the {signal.header.duration:g} s recording."
        raise bf.BidsforgeError(
            "emp.events-mismatch", message, "Check that both are this subject's.", path
        )
    message = "The recording has no markers, so its events come from this file alone."
    yield bf.Finding.info("emp.events-from-table", message, "Nothing to do.", path)


def _level(text: str | None) -> str:
    text = (text or "na").lower()
    return _TABLE_SPELLINGS.get(text, text)


def _conflict(table: bf.Table, position: int, event: bf.Event) -> bf.Finding | None:
    for factor in FACTORS:
        column = table.find(factor, _TABLE_COLUMNS.get(factor, factor))
        if column and (stated := _level(table.rows[position][column])) != event.factors.get(factor):
            return bf.Finding.error(
                "emp.label-conflict",
                f"Code {event.value} is '{stated}' here, but means '{event.factors.get(factor)}'.",
                "events.tsv follows the code's digits. Check that this file is the release's own.",
                table.path,
                row=table.lines[position],
                column=column,
            )
    return None


def _label_conflicts(table: bf.Table, logged: bf.Events) -> Iterator[bf.Finding]:
    by_code = {str(event.value): event for event in logged}
    for position, code in enumerate(table.numbers("trigger")):
        event = by_code.get(f"{code or 0:.0f}")
        if event and (conflict := _conflict(table, position, event)):
            yield conflict


def _against_trigger_table(path: Path, trials: list[bf.Event]) -> Iterator[bf.Finding]:
    table = bf.read_table(path, expect=["trigger"])
    yield from _label_conflicts(table, bf.Events(trials))
    if unlisted := sorted({str(trial.value) for trial in trials} - set(table.texts("trigger"))):
        message = f"The recording has codes that this table lacks: {bf.listing(unlisted)}."
        yield bf.Finding.warning("emp.unlisted-code", message, "Check those trials.", path)
