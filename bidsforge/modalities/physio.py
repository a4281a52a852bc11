"""Continuous tables: physiology, eye tracking and their kin, as ``_physio.tsv.gz``."""

from __future__ import annotations

import zlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.modalities.cleaning import cleaned_rows, cleaning_findings
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.channel_facts import unique_names
from bidsforge.modalities.events_file import event_row
from bidsforge.modalities.staging import Stage
from bidsforge.model import Cell, Events, Recording
from bidsforge.names import BidsName
from bidsforge.tables.bids_text import MISSING, format_cell

_GZIP_WINDOW = 31
_TIME = "elapsed_time"


@dataclass(frozen=True)
class PhysioHeader:
    """``columns`` describes each column, in order. ``start_time`` is that of the first sample, in
    seconds from the first sample of the recording that the file goes with.
    """

    columns: Mapping[str, Mapping[str, Any]]
    sfreq: float
    start_time: float = 0.0
    sidecar: Mapping[str, Any] = field(default_factory=dict)


class Physio(Content):
    """Subclass this with ``read_header`` and ``blocks``."""

    #: Set to write each float64 with all its digits, and not with 15.
    is_exact = False

    @abstractmethod
    def read_header(self) -> PhysioHeader: ...

    @abstractmethod
    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """Samples by columns, start to end; NaN where a value is missing."""

    @cached_property
    def header(self) -> PhysioHeader:
        return self.read_header()

    def resolve(self, recording: Recording) -> BidsName:
        name = recording.name
        suffix = name.suffix if name.suffix in ("physio", "stim") else "physio"
        return name.replace(datatype=name.datatype or "beh", suffix=suffix, extension=".tsv.gz")

    def write_data(self, recording: Recording, stage: Stage) -> None:
        write_gzip(
            stage, recording.name, (numbers_text(b, exact=self.is_exact) for b in self.blocks())
        )
        if self.start:
            stage.list_scan(recording.name, self.start, self.zone)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        header = self.header
        names = unique_names([stage.privacy.label(name) for name in header.columns])
        columns = dict(zip(names, header.columns.values(), strict=True))
        sidecar = {
            "SamplingFrequency": header.sfreq,
            "StartTime": round(header.start_time, 9),
            "Columns": names,
            **header.sidecar,
            **columns,
            **recording.sidecar,
        }
        stage.write_json(recording.name.replace(extension=".json"), sidecar)


class PhysioWithEvents(Physio):
    """Beside another recording, ``events.tsv`` is that one's. So ``inner``'s events are written as
    ``_physioevents``, and its table gets the column of times that they refer to.
    """

    def __init__(self, inner: Physio, events: Events) -> None:
        self.inner, self.own_events = inner, events
        self.start, self.zone, self.is_exact = inner.start, inner.zone, inner.is_exact

    def read_header(self) -> PhysioHeader:
        time = {"Description": "The time since the first sample of this file.", "Units": "s"}
        return replace(self.inner.header, columns={_TIME: time, **self.inner.header.columns})

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        done = 0
        for block in self.inner.blocks():
            yield np.column_stack([np.arange(done, done + len(block)) / self.header.sfreq, block])
            done += len(block)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        super().write_sidecars(recording, stage)
        events, name = self.own_events, recording.name.replace(suffix="physioevents")
        recorded = [event_row(event, self.header.sfreq) for event in events.in_order()]
        rows = cleaned_rows(recorded, stage.privacy, events.authored)
        stage.findings.extend([*events.findings, *cleaning_findings(recorded, rows, "event")])
        columns = list(dict.fromkeys(key for row in rows for key in row if key != "sample"))
        write_gzip(stage, name, cells_text([row.get(key) for key in columns] for row in rows))
        sidecar = {
            "Description": "The markers that were recorded with the physiology.",
            "Columns": columns,
            "OnsetSource": _TIME,
            "value": {"Description": "The marker as recorded."},
            **events.sidecar,
        }
        stage.write_json(name.replace(extension=".json"), sidecar)


def numbers_text(block: NDArray[Any], *, exact: bool = False) -> str:
    """Rows of numbers; float32 with the digits that it has, others with 15 unless ``exact``."""
    cell = "%.9g" if block.dtype == np.float32 else "%r" if exact else "%.15g"
    row = "\t".join([cell] * block.shape[1]) + "\n"
    values = np.where(np.isfinite(block), block, np.nan)
    return ((row * len(block)) % tuple(values.ravel().tolist())).replace("nan", MISSING)


def cells_text(rows: Iterable[Sequence[Cell]]) -> Iterator[str]:
    return ("\t".join(map(format_cell, row)) + "\n" for row in rows)


def write_gzip(stage: Stage, name: BidsName, texts: Iterable[str]) -> None:
    """With no name and no time in the gzip header."""
    compressor = zlib.compressobj(4, zlib.DEFLATED, _GZIP_WINDOW)
    with stage.open(name) as output:
        for text in texts:
            output.write(compressor.compress(text.encode()))
        output.write(compressor.flush())
