"""A log whose times count from one marker."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import bidsforge as bf
from bidsforge_generic.logs.cells import named
from bidsforge_generic.logs.markers import Markers
from bidsforge_generic.logs.rows import Log
from bidsforge_generic.logs.timed_events import log_events
from bidsforge_generic.logs.times import unit_of

# A log that counts samples from 1 starts at 0 for every purpose.
_AS_ZERO = 0.001


def anchored(
    log: Log, recording: bf.Recording, content: bf.Content, recorded: bf.Events
) -> bf.Events:
    anchor = log.settings["anchor"]
    anchor = anchor if isinstance(anchor, dict) else {"marker": anchor}
    if "marker" not in anchor or len(set(log.paths)) > 1:
        message = "'anchor' needs a 'marker', and a log of one part."
        raise bf.BidsforgeError("alignment.invalid", message, "Correct it under 'alignment'.")
    rows = recorded.in_order()
    markers = Markers(rows, [anchor["marker"]], recording)
    markers.without_responses(content)
    markers.require("anchor")
    onset = _occurrence([rows[n].onset or 0.0 for n in markers.places], anchor)
    log.keep(log.chosen())
    events, is_main = log_events(log, [True] * len(log))
    first = min(event.onset or 0.0 for event, main in zip(events, is_main, strict=True) if main)
    shift = onset - _log_time(log, anchor, first)
    seams = [event.onset for event in rows if event.trial_type == bf.GAP and event.onset]
    end = content.header.duration if isinstance(content, bf.Signal) else inf
    start = max([0.0, *(seam for seam in seams if seam <= onset)])
    stop = min([end, *(seam for seam in seams if seam > onset)])
    times = [round((event.onset or 0.0) + shift, 6) for event in events]
    if 10 * sum(0 <= time < end for time in times) < len(times):
        raise bf.BidsforgeError(
            "alignment.unit",
            f"The log's events would lie from {min(times):g} to {max(times):g} s, nearly all "
            f"outside the {end:g} s recording.",
            "Check 'unit' and 'anchor' under 'alignment'.",
            log.table.path,
        )
    placed = [
        replace(event, onset=time if start <= time < stop else None)
        for event, time in zip(events, times, strict=True)
    ]
    record = {
        "Description": "The log's times count from this marker, with no correction for drift.",
        "Marker": anchor["marker"],
        "Onset": round(onset, 6),
    }
    return bf.Events(placed, {**events.sidecar, "LogAnchor": record}, _findings(placed, onset))


def _occurrence(onsets: list[float], anchor: bf.Json) -> float:
    which = anchor.get("occurrence", 1 if len(onsets) == 1 else None)
    if which == "last":
        return onsets[-1]
    if which is None or which > len(onsets):
        raise bf.BidsforgeError(
            "alignment.ambiguous",
            f"The anchor {anchor['marker']} was recorded {bf.plural(len(onsets), 'time')}, at "
            f"{bf.listing(f'{onset:g} s' for onset in onsets)}.",
            "Say which one the log counts from, with 'occurrence' under 'anchor'.",
        )
    return onsets[int(which) - 1]


def _log_time(log: Log, anchor: bf.Json, first: float) -> float:
    """The log's time at the marker, in seconds."""
    if anchor.get("at") == "first":
        return first
    if "at" not in anchor and abs(first) > _AS_ZERO:
        raise bf.BidsforgeError(
            "alignment.ambiguous",
            f"The log starts at {first:g} s, so the anchor could mark its first row or its time 0.",
            "Write 'at: first' or 'at: 0' under 'anchor', beside 'marker'.",
            log.table.path,
        )
    column = next(iter(named(log.settings["times"])))
    return float(anchor.get("at", 0)) * unit_of(log, column, is_clock=True)


def _findings(events: list[bf.Event], onset: float) -> list[bf.Finding]:
    message = f"{bf.plural(len(events), 'event')} of the log count from the marker at {onset:g} s."
    findings = [bf.Finding.info("alignment.joined", message, "Drift cannot be seen from one.")]
    if unplaced := sum(event.onset is None for event in events):
        message = f"No onset for {bf.plural(unplaced, 'event')} outside the data, or past a pause."
        fix = "They are kept with the onset n/a. Check the anchor, and that the recording is whole."
        findings.append(bf.Finding.warning("alignment.unplaced", message, fix))
    return findings
