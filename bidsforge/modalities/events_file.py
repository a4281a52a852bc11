"""``events.tsv`` and ``events.json``."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from bidsforge.modalities.cleaning import cleaned_rows, cleaning_findings
from bidsforge.modalities.staging import Stage
from bidsforge.model import Event, Events
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.bids_text import format_cell, plain

_DESCRIPTIONS: dict[str, dict[str, Any]] = {
    "trial_type": {"Description": "The event, as the recording labels it."},
    "value": {"Description": "The event's code or text as recorded, never renumbered."},
    "sample": {"Description": "The nearest sample; 0 is the first stored sample."},
}


def sample_at(onset: float, sfreq: float) -> int:
    """The nearest sample; halfway rounds up, as EEGLAB and BrainVision exports do."""
    return math.floor(onset * sfreq + 0.5 + 1e-6)


def write_events(events: Events, name: BidsName, sfreq: float | None, stage: Stage) -> None:
    """Without a rate there is no ``sample`` column, and no ``value`` unless a row has one."""
    if not events.rows:
        return
    clean = partial(_cleaned_text, events.authored, stage.privacy)
    recorded = [event_row(event, sfreq) for event in events.in_order()]
    rows = cleaned_rows(recorded, stage.privacy, events.authored)
    stage.findings.extend(cleaning_findings(recorded, rows, "event"))
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if sfreq is None:
        columns.remove("sample")
        if all(row["value"] is None for row in rows):
            columns.remove("value")
    target = name.replace(suffix="events", extension=".tsv", echo=None, part=None, proc=None)
    stage.write_tsv(target, columns, rows)
    described = {
        column: _DESCRIPTIONS.get(column, {"Description": f"{column}, as recorded."})
        for column in columns[2:]
    }
    # To the official validator, a column that is only described is one of text.
    times = (row.get("response_time") for row in rows)
    if "response_time" in columns and not any(isinstance(time, str) for time in times):
        described["response_time"]["Format"] = "number"
    sidecar = {key: _cleaned(entry, clean) for key, entry in events.sidecar.items()}
    sidecar |= {c: _with_every_level(sidecar[c], c, rows) for c in columns if c in sidecar}
    stage.write_json(target.replace(extension=".json"), {**described, **sidecar})


def _with_every_level(entry: Any, column: str, rows: list[dict[str, Any]]) -> Any:
    """BIDS refuses a cell that its column's levels lack, and rows come from many places."""
    if not isinstance(entry, dict) or "Levels" not in entry or "Delimiter" in entry:
        return entry
    cells = {format_cell(row[column]) for row in rows if row.get(column) is not None}
    unlisted = sorted(cells - {*entry["Levels"], "n/a"})
    return {**entry, "Levels": {**entry["Levels"], **{cell: cell for cell in unlisted}}}


def _cleaned_text(authored: frozenset[str], privacy: Privacy, text: str) -> str:
    return text if text in authored else privacy.text(text)


def event_row(event: Event, sfreq: float | None) -> dict[str, Any]:
    onset, duration = event.onset, event.duration
    return {
        "onset": None if onset is None else round(onset, 9),
        "duration": None if duration is None else round(duration, 9),
        "trial_type": event.trial_type,
        "value": event.value,
        "sample": None if onset is None or sfreq is None else sample_at(onset, sfreq),
        **event.factors,
    }


def _cleaned(entry: Any, clean: Callable[[str], str]) -> Any:
    """Levels repeat recorded text, so they are cleaned and spelled as the table's cells are."""
    if not isinstance(entry, dict) or "Levels" not in entry:
        return entry
    levels = {format_cell(clean(str(k))): plain(v, clean) for k, v in entry["Levels"].items()}
    return {**entry, "Levels": levels}
