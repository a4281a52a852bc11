"""Raw files as they are on the clock. One channel of one task is in memory at a time."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_tomcat.sync import clock, filters, methods
from bidsforge_tomcat.sync.beats import Samples

Kind = Literal["eeg", "nirs", "physio", "beh"]
#: Each autonomic column: the raw column that it comes from, and its treatment.
AUTONOMIC = {
    "cardiac": ("cardiac", methods.EKG),
    "heart_rate": ("cardiac", methods.HEART_RATE),
    "skin_conductance": ("skin_conductance", methods.GSR),
}
_HEART_RATE = {"Description": "From the intervals between R peaks.", "Units": "1/min"}
_BLOCK_TICKS = 2**14
# Rates are measured, so they are near the nominal ones; another rate means another study.
_RATE_TOLERANCE = 0.1


@dataclass(frozen=True)
class Synced:
    """A raw file, with its sidecar and its events, and the ticks at which it is wanted."""

    kind: Kind
    path: Path
    sidecar: bf.Json
    events: Path | None
    ticks: clock.Ticks
    method: str

    def open(self) -> bf.Content:
        return _CONTENTS[self.kind](self)


@dataclass(frozen=True)
class _Column:
    name: str
    read: Callable[[], Samples]
    treatment: methods.Treatment


class _Columns:
    """Filters need a channel from end to end, and files are written across channels."""

    def __init__(self, source: Synced, sfreq: float, columns: Sequence[_Column]) -> None:
        self.source, self.sfreq, self.columns = source, sfreq, columns
        nominal = columns[0].treatment.nominal_rate
        if abs(sfreq / nominal - 1) > _RATE_TOLERANCE:
            raise bf.BidsforgeError(
                "sync.unexpected-rate",
                f"Its rate is {sfreq:g} Hz, and the pipeline's filters are for about {nominal} Hz.",
                "Run it on a dataset that the tomcat plugin converted.",
                source.path,
            )
        self._empty: list[str] = []

    def _on_ticks(self, column: _Column) -> Samples:
        ticks, method = self.source.ticks, methods.METHODS[self.source.method]
        at = ticks.times() * self.sfreq
        return method(column.read(), self.sfreq, at, ticks.rate, column.treatment)

    def blocks(self, picks: Sequence[int] | None = None) -> Iterator[NDArray[np.float32]]:
        """Channels by ticks."""
        columns = self.columns if picks is None else [self.columns[pick] for pick in picks]
        total = self.source.ticks.count
        with tempfile.TemporaryFile() as held:
            for column in columns:
                values = self._on_ticks(column).astype(np.float32)
                self._empty += [column.name] if np.isnan(values).all() else []
                held.write(values.tobytes())
            for start in range(0, total, _BLOCK_TICKS):
                block = np.empty((len(columns), min(_BLOCK_TICKS, total - start)), np.float32)
                for number, row in enumerate(block):
                    held.seek(4 * (number * total + start))
                    held.readinto(row.data)
                yield block

    @cached_property
    def _lacking(self) -> NDArray[np.bool_]:
        """The ticks without raw samples behind them, in the first channel that has any."""
        ticks = self.source.ticks
        for column in self.columns:
            if (known := np.isfinite(column.read())).any():
                uncovered = ~methods.is_covered(known, ticks.times() * self.sfreq)
                return uncovered | np.isnan(self._on_ticks(column))
        return np.ones(ticks.count, dtype=bool)

    def events(self) -> bf.Events:
        source = self.source
        label = clock.INTERPOLATED if source.method == "release" else clock.MISSING_SAMPLES
        events = clock.events_on(source.ticks, source.events)
        return clock.with_gaps(events, source.ticks, self._lacking, label)

    def findings(self) -> Iterator[bf.Finding]:
        if lacking := self._lacking.sum() / self.source.ticks.rate:
            is_filled = self.source.method == "release"
            yield bf.Finding.warning(
                "sync.gaps",
                f"{lacking:.4g} s of the task have no raw samples, or too few to filter.",
                f"They are {'filled in' if is_filled else 'left missing'}; events.tsv marks them.",
            )
        if self._empty:
            message = f"No value could be computed for {bf.listing(dict.fromkeys(self._empty))}."
            yield bf.Finding.warning("sync.empty-channel", message, "Look at the raw channel.")


class _Eeg(bf.Signal):
    def __init__(self, source: Synced) -> None:
        raw = bf.open_file(source.path)
        assert isinstance(raw, bf.Signal)
        self.source, self.raw, self.files = source, raw, raw.files
        columns = [_Column(n, partial(raw.read_channel, n), methods.EEG) for n in raw.header.names]
        self.columns = _Columns(source, raw.header.sfreq, columns)

    def read_header(self) -> bf.Header:
        ticks, header = self.source.ticks, self.raw.header
        is_limited = self.source.method == "published" and ticks.rate < header.sfreq
        edge = filters.PASSBAND * ticks.rate if is_limited else None
        channels = [
            bf.Channel(c.name, c.type or "EEG", c.unit, high_cutoff=edge, notch=filters.MAINS)
            for c in header.channels
        ]
        return bf.Header(channels, ticks.rate, ticks.count)

    def blocks(self, picks: Sequence[int]) -> Iterator[NDArray[Any]]:
        return self.columns.blocks(picks)

    def markers(self) -> bf.Events:
        return self.columns.events()

    def extras(self, recording: bf.Recording) -> Iterable[bf.Finding]:
        return self.columns.findings()


class _Haemoglobin(bf.Nirs):
    def __init__(self, source: Synced) -> None:
        raw = bf.open_file(source.path)
        assert isinstance(raw, bf.Nirs)
        self.source, self.raw, self.files = source, raw, raw.files
        columns = [
            _Column(name, partial(self._read, index), methods.HAEMOGLOBIN)
            for index, name in enumerate(raw.header.names)
        ]
        self.columns = _Columns(source, raw.header.sfreq, columns)

    def _read(self, index: int) -> Samples:
        return np.concatenate([block[:, index].astype(np.float64) for block in self.raw.blocks()])

    def read_header(self) -> bf.NirsHeader:
        header, ticks = self.raw.header, self.source.ticks
        low, high = filters.HAEMODYNAMIC_BAND
        channels = [replace(c, low_cutoff=low, high_cutoff=high) for c in header.channels]
        # SNIRF has no field to say so, but ToMCAT's positions are all from one template.
        probe = replace(header.probe, is_template=True)
        return bf.NirsHeader(channels, probe, ticks.rate, ticks.count, "float32")

    def blocks(self) -> Iterator[NDArray[Any]]:
        return (block.T for block in self.columns.blocks())

    def markers(self) -> bf.Events:
        return self.columns.events()

    def extras(self, recording: bf.Recording) -> Iterator[bf.Finding]:
        yield from self.columns.findings()
        period = 1 / filters.HAEMODYNAMIC_BAND[0]
        if self.raw.header.duration < period:
            message = f"It is shorter than the {period:g} s period of the band-pass's lower edge."
            yield bf.Finding.info("sync.short", message, "Its slowest changes are unreliable.")


class _Autonomic(bf.Physio):
    def __init__(self, source: Synced) -> None:
        self.source = source
        columns = [
            _Column(name, partial(self._read, raw), treatment)
            for name, (raw, treatment) in AUTONOMIC.items()
            if raw in source.sidecar["Columns"]
        ]
        self.columns = _Columns(source, source.sidecar["SamplingFrequency"], columns)

    def _read(self, name: str) -> Samples:
        import pandas as pd

        path, place = self.source.path, self.source.sidecar["Columns"].index(name)
        try:
            table = pd.read_csv(path, sep="\t", header=None, usecols=[place], dtype=float)
        except (ValueError, EOFError) as error:
            raise bf.unreadable(path, "physio", str(error)) from None
        return np.array(table[place], dtype=np.float64)

    def read_header(self) -> bf.PhysioHeader:
        described = {"heart_rate": _HEART_RATE, **self.source.sidecar}
        columns = {c.name: described.get(c.name, {}) for c in self.columns.columns}
        return bf.PhysioHeader(columns, self.source.ticks.rate)

    def blocks(self) -> Iterator[NDArray[Any]]:
        return (block.T for block in self.columns.blocks())

    def extras(self, recording: bf.Recording) -> Iterable[bf.Finding]:
        return self.columns.findings()


class _States(bf.Content):
    """A task's state at every tick."""

    def __init__(self, source: Synced) -> None:
        self.source = source

    def resolve(self, recording: bf.Recording) -> bf.BidsName:
        return recording.name

    def write_data(self, recording: bf.Recording, stage: bf.Stage) -> None:
        source, table = self.source, bf.read_table(self.source.path)
        rows = clock.states_on(source.ticks, table, fills_gaps=source.method == "release")
        stage.write_tsv(recording.name, table.columns, rows)
        stage.list_scan(recording.name, self.start)

    def events(self, recording: bf.Recording) -> bf.Events:
        return clock.events_on(self.source.ticks, self.source.events)


_CONTENTS: dict[Kind, Callable[[Synced], bf.Content]] = {
    "eeg": _Eeg,
    "nirs": _Haemoglobin,
    "physio": _Autonomic,
    "beh": _States,
}
