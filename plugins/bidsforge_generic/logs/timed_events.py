"""A log's rows as events on the log's own clock."""

from __future__ import annotations

import bidsforge as bf
from bidsforge_generic.logs.cells import named
from bidsforge_generic.logs.columns import RESERVED, copied
from bidsforge_generic.logs.rows import Log
from bidsforge_generic.logs.times import durations, read_clock


def log_events(log: Log, is_chosen: list[bool]) -> tuple[bf.Events, list[bool]]:
    """An event for each cell of each time column, and whether it is a chosen one of ``times``."""
    settings, nothing = log.settings, [None] * len(log)
    sent, others = named(settings["times"]), named(settings.get("other_times", []))
    kinds = log.table.texts(settings["trial_type"]) if "trial_type" in settings else nothing
    values = log.table.texts(settings["value"]) if "value" in settings else nothing
    columns = copied(log, named(settings.get("columns", [])), RESERVED)
    clock = read_clock(log, is_chosen)
    lengths = durations(log, clock[next(iter(sent))])
    events, is_sent = [], []
    for place, (column, label) in enumerate({**sent, **others}.items()):
        for n, time in enumerate(clock[column]):
            if time is None:
                continue
            # One column of times needs no name beside the trial type.
            parts = [label if len(clock) > 1 or not kinds[n] else None, kinds[n]]
            length = lengths[n] if place == 0 and lengths else 0.0
            kind = "/".join(filter(None, parts))
            events.append(bf.Event(time, length, kind, values[n], columns.row(n)))
            is_sent.append(column in sent and is_chosen[n])
    return bf.Events(events, columns.sidecar), is_sent


def with_levels(events: bf.Events) -> bf.Events:
    """Where a codebook lists the labels, those from the log must be listed too."""
    entry = events.sidecar.get("trial_type", {})
    if "Levels" not in entry:
        return events
    labels = sorted({event.trial_type for event in events if event.trial_type})
    levels = {label: entry["Levels"].get(label, "As the log has it.") for label in labels}
    return events + bf.Events(sidecar={"trial_type": {**entry, "Levels": levels}})
