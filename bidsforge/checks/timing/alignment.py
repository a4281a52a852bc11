"""Metrics and plots of clock alignment, from what ``align_events`` left in a dataset."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from bidsforge.checks.context import number, table_or_none
from bidsforge.checks.timing.overlay import overlay
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.hookspecs import hookimpl
from bidsforge.modalities.ephys.aligned_events import ALIGNMENT_KEY, RESIDUAL, SOURCE
from bidsforge.model import Cell, Figure
from bidsforge.tables.table import Table

_COUNTS = ("MatchedEvents", "FittedEvents", "UnplacedEvents", "ExtraPulses")
_NUMBERS = (*_COUNTS, "DriftPPM", "ResidualRMS", "ResidualMax")
Record = dict[str, float]


@hookimpl
def bidsforge_metrics(dataset: Dataset, subject: str) -> dict[str, Cell]:
    """The worst value among a person's aligned recordings; counts are summed."""
    aligned = list(_aligned(dataset, subject=subject))
    if not aligned:
        return {}
    records = [record for _, _, record in aligned]
    fractions = (_matched_fraction(table_or_none(dataset, file), r) for _, file, r in aligned)
    return {
        "alignment_matched_fraction": min(fractions),
        "alignment_residual_ms": 1000 * max(record["ResidualRMS"] for record in records),
        "alignment_max_residual_ms": 1000 * max(record["ResidualMax"] for record in records),
        "alignment_drift_ppm": max(abs(record["DriftPPM"]) for record in records),
        "alignment_extra_pulses": int(sum(record["ExtraPulses"] for record in records)),
        "alignment_unplaced_events": int(sum(record["UnplacedEvents"] for record in records)),
    }


@hookimpl
def bidsforge_figures(dataset: Dataset) -> Iterator[Figure]:
    for recording, events, record in _aligned(dataset):
        if table := table_or_none(dataset, events):
            title = (
                f"Alignment: {record['MatchedEvents']:.0f} pulses matched, "
                f"{record['FittedEvents']:.0f} missing, {record['ExtraPulses']:.0f} extra; "
                f"drift {record['DriftPPM']:.0f} ppm"
            )
            yield Figure(title, partial(_draw, table), recording.relative, (6.0, 1.7))
            if figure := overlay(dataset, recording, table, dataset.sidecar(events)[ALIGNMENT_KEY]):
                yield figure


def _aligned(dataset: Dataset, **wanted: str) -> Iterator[tuple[DataFile, DataFile, Record]]:
    for recording in dataset.recordings(**wanted):
        events = dataset.beside(recording, "events")
        stated = dataset.sidecar(events).get(ALIGNMENT_KEY) if events else None
        if events and isinstance(stated, dict):
            record = {k: value for k in _NUMBERS if (value := number(stated.get(k))) is not None}
            if len(record) == len(_NUMBERS):
                yield recording, events, record


def _matched_fraction(events: Table | None, record: Record) -> float:
    """Unplaced rows count as far as the table has them: the rest belong to another recording."""
    unplaced = sum(row.get(SOURCE) == "unplaced" for row in events.rows) if events else 0
    due = record["MatchedEvents"] + record["FittedEvents"] + unplaced
    return record["MatchedEvents"] / max(1, due)


def _draw(events: Table, figure: Any) -> None:
    rows = [(number(r.get("onset")), number(r.get(RESIDUAL)), r.get(SOURCE)) for r in events.rows]
    matched = [(onset, 1000 * s) for onset, s, _ in rows if onset is not None and s is not None]
    fitted = [onset for onset, _, source in rows if source == "fitted" and onset is not None]
    axes = figure.subplots()
    axes.axhline(0, color="0.8", linewidth=0.8)
    axes.plot([onset for onset, _ in matched], [ms for _, ms in matched], ".", markersize=3)
    if fitted:
        along_bottom = axes.get_xaxis_transform()
        axes.plot(fitted, [0.06] * len(fitted), "|r", transform=along_bottom, label="no pulse")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False, borderpad=0)
    limit = 1.3 * max([2.0, *(abs(ms) for _, ms in matched)])
    axes.set(xlabel="Time in the recording (s)", ylabel="Pulse − fit (ms)", ylim=(-limit, limit))
    axes.spines[["top", "right"]].set_visible(False)
