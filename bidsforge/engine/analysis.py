"""What a pipeline needs of one recording in a dataset: its channels, its trials and its samples."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.engine.plugins import load_plugins
from bidsforge.findings import BidsforgeError, Finding, listing, suggest
from bidsforge.modalities.ephys.channel_facts import clean_unit, volts_per
from bidsforge.modalities.ephys.recorded_events import BAD_SPAN
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.modalities.events_file import sample_at
from bidsforge.model import Json
from bidsforge.names import BidsName
from bidsforge.readers.registry import open_file
from bidsforge.tables.table import Row, Table

Floats = NDArray[np.float64]
#: A start sample, and the sample after the last.
Span = tuple[int, int]


@dataclass(frozen=True)
class Run:
    """A recording with the tables that apply to it. Picklable, so a job's source can hold it.

    ``files`` starts with the main file. ``channels`` has one row for each stored channel.
    """

    name: BidsName
    files: tuple[Path, ...]
    sfreq: float
    n_samples: int
    sidecar: Json
    channels: Sequence[Row]
    events: Table

    @classmethod
    def of(cls, dataset: Dataset, file: DataFile) -> Self:
        """Reads headers and tables only."""
        signal = dataset.signal(file)
        header = signal.header
        if header.shortfall:
            message = f"The file is truncated: {header.shortfall}."
            raise BidsforgeError("format.truncated", message, "Restore it.", file.path)
        channels, events = (_table(dataset, file, suffix) for suffix in ("channels", "events"))
        listed = {row.get("name"): row for row in channels.rows}
        if absent := [name for name in header.names if name not in listed]:
            message = f"channels.tsv does not list {listing(absent)}."
            fix = "Run 'bidsforge validate' on the dataset."
            raise BidsforgeError("analysis.unlisted-channels", message, fix, file.path)
        rows = [
            {**listed[c.name], "units": c.unit or listed[c.name].get("units")}
            for c in header.channels
        ]
        files = tuple(dict.fromkeys([file.path, *signal.files]))
        sidecar = dataset.sidecar(file)
        return cls(file.name, files, header.sfreq, header.n_samples, sidecar, rows, events)

    def picks(self, *types: str) -> dict[str, int]:
        """The channels of these types that are not marked bad: their places, by name."""
        return {
            row["name"] or "": index
            for index, row in enumerate(self.channels)
            if (row.get("type") or "").upper() in types and row.get("status") != "bad"
        }

    def microvolts(self, picks: Sequence[int]) -> Iterator[Floats]:
        """The channels from start to end, in blocks of a bounded size."""
        signal = open_file(self.files[0], load_plugins().formats)
        assert isinstance(signal, Signal)
        volts = [volts_per(clean_unit(self.channels[pick]["units"] or "")) or 0 for pick in picks]
        if odd := [
            self.channels[pick]["name"]
            for pick, factor in zip(picks, volts, strict=True)
            if not factor or signal.header.rate(pick) != self.sfreq
        ]:
            message = f"Not a voltage sampled at {self.sfreq:g} Hz: {listing(odd)}."
            fix = "Correct their type in channels.tsv, or mark them bad."
            raise BidsforgeError("analysis.unusable-channels", message, fix, self.files[0])
        scale = np.array(volts)[:, None] * 1e6
        return (block * scale for block in signal.physical_blocks(picks))

    def stimuli(self, wanted: Mapping[str, object]) -> Table:
        """The events that have, in each column of ``wanted``, its value or one of its values.

        Without ``wanted``: those whose ``event_type`` is ``stimulus``, else all but ``BAD`` ones.
        """
        table = self.events
        if not wanted and any(row.get("event_type") == "stimulus" for row in table.rows):
            wanted = {"event_type": "stimulus"}
        kept = [n for n, row in enumerate(table.rows) if not _is_bad(row)]
        for column, given in wanted.items():
            cells = table.texts(column)
            values = {str(value) for value in (given if isinstance(given, list) else [given])}
            kept = [n for n in kept if cells[n] in values]
            if not kept:
                message = f"No event is left with {column} {listing(sorted(values))}."
                fix = suggest(min(values), sorted(set(filter(None, cells))))
                raise BidsforgeError("analysis.no-trials", message, fix, table.path)
        rows, lines = [table.rows[n] for n in kept], [table.lines[n] for n in kept]
        return Table(table.columns, rows, lines, table.path)

    def assumptions(self, stimuli: Table, wanted: Mapping[str, object]) -> Iterator[Finding]:
        """A warning if nothing told ``stimuli`` from the other events."""
        if not (wanted or any(row.get("event_type") == "stimulus" for row in stimuli.rows)):
            kinds = listing(dict.fromkeys(row.get("trial_type") or "n/a" for row in stimuli.rows))
            fix = "Choose with --set 'events.trial_type=[A, B]'."
            message = f"Every event is taken as a stimulus: {kinds}."
            yield Finding.warning("analysis.events-assumed", message, fix)

    def stretches(self) -> list[Span]:
        """The runs of samples without a seam between epochs, a gap, or a span marked ``BAD``."""
        cuts = [(self.n_samples, self.n_samples)]
        length = self.sidecar.get("EpochLength")
        if self.is_epoched:
            if not isinstance(length, int | float) or length * self.sfreq < 1:
                message = "The recording is epoched, and its sidecar gives no EpochLength."
                raise BidsforgeError("analysis.no-epoch-length", message, "Add it.", self.files[0])
            cuts += [(n, n) for n in range(0, self.n_samples, round(length * self.sfreq))]
        times = zip(self.events.numbers("onset"), self.events.numbers("duration"), strict=True)
        for row, (onset, duration) in zip(self.events.rows, times, strict=True):
            if _is_bad(row) and onset is not None:
                cuts.append((self.sample(onset), self.sample(onset + (duration or 0))))
        found, position = [], 0
        for start, stop in sorted(cuts):
            if position < min(start, self.n_samples):
                found.append((position, min(start, self.n_samples)))
            position = max(position, stop)
        return found

    def fitting(self, onsets: Sequence[float], start: float, stop: float) -> dict[int, Span]:
        """The samples of each epoch that lies within one stretch, by its place in ``onsets``."""
        stretches = self.stretches()
        first, last = (round(time * self.sfreq) for time in self.epoch_times(start, stop)[[0, -1]])
        spans = ((self.sample(onset) + first, self.sample(onset) + last + 1) for onset in onsets)
        return {
            place: span
            for place, span in enumerate(spans)
            if any(begin <= span[0] and span[1] <= end for begin, end in stretches)
        }

    def epoch_times(self, start: float, stop: float) -> Floats:
        """The time of each sample of an epoch that ``fitting`` gives."""
        first, last = math.floor(start * self.sfreq + 1e-6), math.ceil(stop * self.sfreq - 1e-6)
        return np.arange(first, last + 1) / self.sfreq

    def sample(self, onset: float) -> int:
        return sample_at(onset, self.sfreq)

    @property
    def is_epoched(self) -> bool:
        return self.sidecar.get("RecordingType") == "epoched"

    def output(self, desc: str, suffix: str) -> BidsName:
        """The name of a result, in the pipeline's own dataset."""
        label = self.name.entities.get("desc", "") + desc
        return self.name.replace(desc=label, suffix=suffix, extension="", split=None)


def find_runs(dataset: Dataset, datatype: str) -> Iterator[tuple[DataFile, Run] | Finding]:
    """Each recording of a datatype, or why it cannot be analysed."""
    for file in dataset.recordings(datatype=datatype):
        if not dataset.beside(file, "events"):
            message = "The recording has no events, and is left out."
            fix = "Add its events.tsv, unless it is a rest recording."
            yield Finding.warning("analysis.no-events", message, fix, file.path)
            continue
        try:
            yield file, Run.of(dataset, file)
        except BidsforgeError as error:
            yield error.finding.at(file.path)


def cut_spans(blocks: Iterable[Floats], spans: Iterable[Span]) -> Iterator[Floats]:
    """The samples of each span, in one pass. Spans may overlap, and must be sorted by start."""
    stream = iter(blocks)
    held: list[tuple[int, Floats]] = []
    position = 0
    for start, stop in spans:
        held = [(at, block) for at, block in held if at + block.shape[1] > start]
        while position < stop:
            block = next(stream)
            held += [(position, block)] if position + block.shape[1] > start else []
            position += block.shape[1]
        parts = [block[:, max(start - at, 0) : stop - at] for at, block in held if at < stop]
        yield np.concatenate(parts, axis=1)


def _is_bad(row: Row) -> bool:
    """A stimulus may well be called 'bad', as in 'bad_outcome'."""
    return row.get("event_type") != "stimulus" and bool(BAD_SPAN.match(row.get("trial_type") or ""))


def _table(dataset: Dataset, file: DataFile, suffix: str) -> Table:
    if found := dataset.beside(file, suffix):
        return dataset.table(found)
    message = f"The recording has no {suffix}.tsv, so it cannot be analysed."
    raise BidsforgeError("analysis.missing-table", message, "Add that table.", file.path)
