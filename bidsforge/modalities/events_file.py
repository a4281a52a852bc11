"""``events.tsv`` and ``events.json``."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from bidsforge.findings import Finding, listing, plural
from bidsforge.modalities.staging import Stage
from bidsforge.model import Event, Events
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.bids_text import format_cell, plain

_TIMING = ("onset", "duration", "sample")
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
    clean = cache(lambda text: text if text in events.authored else stage.privacy.text(text))
    recorded = [event_row(event, sfreq) for event in events.in_order()]
    rows = [cleaned_row(row, clean, stage.privacy) for row in recorded]
    stage.findings.extend(_cleaning_findings(recorded, rows))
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
    sidecar = {key: _cleaned(entry, clean) for key, entry in events.sidecar.items()}
    stage.write_json(target.replace(extension=".json"), {**described, **sidecar})


def cleaned_row(
    row: dict[str, Any], clean: Callable[[str], str], privacy: Privacy
) -> dict[str, Any]:
    return {
        column: clean(cell)
        if isinstance(cell, str)
        else cell
        if column in _TIMING
        else privacy.cell(column, cell)
        for column, cell in row.items()
    }


def _cleaning_findings(
    recorded: list[dict[str, Any]], rows: list[dict[str, Any]]
) -> Iterator[Finding]:
    changed = [row for row, old in zip(rows, recorded, strict=True) if row != old]
    if changed:
        yield Finding.warning(
            "privacy.text-cleaned",
            f"A name, date or folder was replaced by X in {plural(len(changed), 'event')}, "
            f"the first at {format_cell(changed[0]['onset'])} s.",
            "Read those rows. If a word of the header is no name, list it under keep_text.",
        )
    pairs = {
        (row["trial_type"], old["trial_type"]) for row, old in zip(rows, recorded, strict=True)
    }
    if merged := sorted(label for label, n in Counter(new for new, _ in pairs).items() if n > 1):
        yield Finding.warning(
            "privacy.labels-merged",
            f"Different labels became the same when names were removed: {listing(merged)}.",
            "If they are conditions, list those words under keep_text, and convert again.",
        )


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
