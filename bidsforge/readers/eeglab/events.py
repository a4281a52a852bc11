"""An EEGLAB dataset's events: read as markers, and written into a copy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bidsforge.findings import Finding, listing
from bidsforge.modalities.ephys.recorded_events import GAP_COLUMN, recorded_code, tied_to
from bidsforge.model import Cell, Event, Events
from bidsforge.privacy.policy import Privacy
from bidsforge.readers.eeglab.values import Record, number

# Importers' bookkeeping; bvtime, begintime and the mffkeys hold the real recording time.
_DROPPED = frozenset({"urevent", "bvtime", "begintime", "mffkeys", "mffkeysbackup"})
_NOT_FACTORS = _DROPPED | {"type", "latency", "duration", "epoch", "bvmknum", "visible"}
# BIDS has a meaning of its own for these, or mne-bids refuses a column of that name.
_TAKEN = frozenset({"onset", "sample", "value", "trial_type", "channel", "description", "ch_names"})
#: Where all types are numbers, EEGLAB and ERPLAB write the second for the first.
_BOUNDARIES = ("boundary", "-99")


def read_events(records: Sequence[Record], sfreq: float, names: Sequence[str]) -> Events:
    rows = [_event(record, sfreq, names) for record in records]
    gapped = any("gap_duration" in row.factors for row in rows)
    notes = []
    if unplaced := sum(row.onset is None for row in rows):
        message = f"{unplaced} of its events have no latency."
        notes.append(Finding.warning("events.malformed", message, "Their onset is n/a."))
    return Events(rows, GAP_COLUMN if gapped else {}, notes)


def _event(record: Record, sfreq: float, names: Sequence[str]) -> Event:
    latency, length = number(record.get("latency")), number(record.get("duration")) or 0
    label = "event" if record.get("type") is None else str(record["type"])
    code, factors = recorded_code(label, str(record.get("code") or "")), _factors(record, names)
    if label.strip().lower() in _BOUNDARIES:
        # Its duration is that of the data that were removed, and it lies between samples.
        factors |= {"gap_duration": length / sfreq} if length > 1 else {}
        label, latency, length = "boundary", None if latency is None else max(latency, 1), 0
    onset = None if latency is None else (latency - 1) / sfreq
    return Event(onset, length / sfreq if length > 1 else 0.0, label, code, factors)


def _factors(record: Record, names: Sequence[str]) -> dict[str, Cell]:
    fields = {k: v for k, v in record.items() if k not in _NOT_FACTORS and v is not None}
    channel, tied = fields.get("channel"), []
    # The importer of BrainVision numbers a marker's channel, with 0 for all. Studies use the
    # same field for their own ends.
    if (
        isinstance(channel, int)
        and {"code", "bvmknum"} & record.keys()
        and 0 <= channel <= len(names)
    ):
        tied = [names[channel - 1]] if fields.pop("channel") else []
    elif channel in names:
        tied = [str(fields.pop("channel"))]
    return {f"eeglab_{k}" if k in _TAKEN else k: v for k, v in fields.items()} | tied_to(tied)


def copied_events(records: Sequence[Record], sfreq: float, privacy: Privacy) -> list[Record]:
    """MNE refuses a file with an event that lacks a type or a latency, or lies before its start."""
    copies: list[Record] = []
    for record, cells in zip(records, privacy.rows(records), strict=True):
        latency, label = number(record.get("latency")), record.get("type")
        cells |= {"duration": record["duration"]} if "duration" in record else {}
        cells["type"] = "event" if label is None else privacy.cell("type", label)
        cells["latency"] = math.nan if latency is None else latency
        if latency is None or latency >= 1 - sfreq:
            copies.append({key: cell for key, cell in cells.items() if key not in _DROPPED})
    return copies


def nested_fields(events: Any) -> Iterator[Finding]:
    columns = events.items() if isinstance(events, dict) else ()
    nested = [
        key
        for key, cells in columns
        if key not in _DROPPED
        and any(
            isinstance(c, dict | list) or np.size(c) > 1
            for c in (cells if isinstance(cells, list) else [cells])
        )
    ]
    if nested:
        message = f"Event fields that hold arrays or structures were left out: {listing(nested)}."
        yield Finding.warning("events.fields-dropped", message, "Flatten them if they matter.")
