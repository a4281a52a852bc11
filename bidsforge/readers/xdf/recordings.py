"""XDF streams as recordings: a signal or physiology, with marker streams as their events."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.events.alignment.sample_grid import SKIP, SampleGrid
from bidsforge.findings import BidsforgeError, Finding, listing, plural
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.physio import Physio, PhysioHeader
from bidsforge.modalities.staging import Stage
from bidsforge.model import Event, Events, Recording
from bidsforge.names import BidsName
from bidsforge.readers.xdf.description import read_channels, read_electrodes, read_sidecar
from bidsforge.readers.xdf.markers import is_markers, marker_events
from bidsforge.readers.xdf.streams import XdfFile, XdfStream, read_xdf

_SIGNAL_TYPES = ("EEG", "ECOG", "SEEG")


def open_xdf(path: Path) -> Content:
    """The file's one EEG stream, with every marker stream."""
    file = read_xdf(path)
    found = [s for s in file.streams if s.n_samples and s.type.upper() in _SIGNAL_TYPES]
    found = [stream for stream in found if not stream.is_text]
    if len(found) != 1:
        raise BidsforgeError(
            "xdf.choose-stream",
            f"{len(found) or 'None'} of its streams hold EEG: it has {describe(file.streams)}.",
            "Say which stream is whose under 'streams' in the study file.",
            path,
        )
    markers = [s for s in file.streams if s is not found[0] and is_markers(s)]
    return XdfSignal(file, found[0], markers, list(unused_streams(file, [*found, *markers])))


def describe(streams: Iterable[XdfStream]) -> str:
    return listing((f"'{stream.name}' ({stream.type})" for stream in streams), 20)


def unused_streams(file: XdfFile, used: Sequence[XdfStream]) -> Iterator[Finding]:
    """Warnings that name the streams which are empty, or not among ``used``."""
    if empty := [stream for stream in file.streams if not stream.n_samples]:
        message = f"No sample was recorded of {describe(empty)}."
        yield Finding.warning("xdf.empty-stream", message, "Check that none was expected.")
    if unused := [s for s in file.streams if s.n_samples and s not in used]:
        message = f"Not converted: {describe(unused)}."
        fix = "List what is wanted under 'streams' in the study file."
        yield Finding.warning("xdf.unused-stream", message, fix)


def gap_events(grid: SampleGrid) -> Events:
    return Events([Event(at / grid.sfreq, length / grid.sfreq, SKIP) for at, length in grid.gaps])


def stream_findings(stream: XdfStream) -> Iterator[Finding]:
    """What putting a stream on its grid came to."""
    grid, name = stream.grid, f"Stream '{stream.name}'"
    yield from stream.clock_findings()
    if (ratio := abs(grid.sfreq / stream.nominal_rate - 1)) > 1e-6:
        yield Finding(
            "xdf.effective-rate",
            "warning" if ratio > 0.01 else "info",
            f"{name} states {stream.nominal_rate:g} Hz, and its stamps give {grid.sfreq:.7g} Hz.",
            "The measured rate is written; the samples are unchanged.",
        )
    if gaps := grid.gaps:
        lost = sum(length for _, length in gaps) / grid.sfreq
        message = (
            f"{name} lacks {lost:.4g} s in {plural(len(gaps), 'gap')}, "
            f"the first at {gaps[0][0] / grid.sfreq:.6g} s."
        )
        yield Finding.warning("xdf.gaps", message, "Those samples are written as missing.")
    if not grid.is_steady:
        yield Finding.warning(
            "xdf.uneven-rate",
            f"{name} has no steady rate: its stamps stray from one by up to {grid.stray:.3g} s.",
            "Events are placed by the stamps; other streams line up with it only that closely.",
        )
    if not stream.is_described:
        message = f"{name} describes another number of channels than it has."
        yield Finding.warning("xdf.channels-undescribed", message, "They are numbered instead.")


def _even_grid(stream: XdfStream) -> SampleGrid:
    if not stream.is_regular or stream.n_samples < 2:
        raise BidsforgeError(
            "xdf.not-a-signal",
            f"Stream '{stream.name}' is empty, holds text, or states no rate.",
            "Leave it out, or convert it as events.",
            stream.path,
        )
    return stream.grid


def _identifiers(file: XdfFile) -> frozenset[str]:
    return frozenset(word for stream in file.streams for word in stream.identifiers)


class XdfSignal(Signal):
    """One stream at its measured rate, with NaN where samples are missing."""

    def __init__(
        self,
        file: XdfFile,
        stream: XdfStream,
        markers: Sequence[XdfStream] = (),
        findings: Sequence[Finding] = (),
    ) -> None:
        self.file, self.stream, self.grid = file, stream, _even_grid(stream)
        self._markers, self._findings = markers, findings
        self.start, self.identifiers = file.moment(self.grid.start), _identifiers(file)
        self.files, self.zone = (file.path,), file.zone(self.grid.start)

    def read_header(self) -> Header:
        stream, grid = self.stream, self.grid
        dtype = np.promote_types(stream.dtype, np.float32) if grid.gaps else stream.dtype
        channels, findings = read_channels(stream)
        return Header(
            channels,
            grid.sfreq,
            grid.n_samples,
            dtype.name,
            sidecar=read_sidecar(stream),
            electrodes=read_electrodes(stream, channels),
            shortfall=self.file.shortfall,
            findings=[*self._findings, *stream_findings(stream), *findings],
        )

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        is_trigger = np.array([self.header.channels[index].type == "TRIG" for index in picks])
        last = np.zeros(len(picks))
        for rows in self.grid.fill(block[:, list(picks)] for block in self.stream.blocks()):
            block = rows.astype(self.header.dtype)
            # A trigger line keeps its level through a gap, which is no event.
            if is_trigger.any() and np.isnan(block).all():
                block[:, is_trigger] = last[is_trigger]
            last = block[-1]
            yield block.T

    def markers(self) -> Events:
        return marker_events(self._markers, self.grid) + gap_events(self.grid)


class XdfPhysio(Physio):
    """One stream as physiology. Its times count from the first sample of ``beside``."""

    def __init__(
        self,
        file: XdfFile,
        stream: XdfStream,
        beside: XdfStream | None = None,
        markers: Sequence[XdfStream] = (),
        findings: Sequence[Finding] = (),
    ) -> None:
        self.file, self.stream, self.grid = file, stream, _even_grid(stream)
        self._origin = _even_grid(beside or stream).start
        self._markers, self._findings = markers, findings
        self.start, self.identifiers = file.moment(self.grid.start), _identifiers(file)
        self.files, self.zone = (file.path,), file.zone(self.grid.start)

    def read_header(self) -> PhysioHeader:
        columns = {
            c.name: {"Description": f"{c.name}, as recorded.", "Units": c.unit or "n/a"}
            for c in read_channels(self.stream)[0]
        }
        return PhysioHeader(columns, self.grid.sfreq, self.grid.start - self._origin)

    def blocks(self) -> Iterator[NDArray[Any]]:
        scale = np.array([channel.scale for channel in read_channels(self.stream)[0]])
        blocks = self.grid.fill(self.stream.blocks())
        return blocks if (scale == 1).all() else (block * scale for block in blocks)

    def resolve(self, recording: Recording) -> BidsName:
        if self.file.shortfall and not recording.allow_truncated:
            fix = "Copy it again, or pass --set allow_truncated=true to convert what is there."
            raise BidsforgeError("format.truncated", self._truncation, fix, self.file.path)
        return super().resolve(recording)

    @property
    def _truncation(self) -> str:
        return f"The file is truncated: {self.file.shortfall}."

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        labels = self.stream.labels
        if [stage.privacy.label(label) for label in labels] != labels:
            message = f"A channel label of stream '{self.stream.name}' holds a name."
            raise BidsforgeError("privacy.name", message, "Leave the stream out.", self.file.path)
        super().write_sidecars(recording, stage)

    def events(self, recording: Recording) -> Events:
        return marker_events(self._markers, self.grid)

    def extras(self, recording: Recording) -> Iterable[Recording | Finding]:
        cut = Finding.warning("format.truncated", self._truncation, "What is whole is kept.")
        return [*self._findings, *stream_findings(self.stream), *[cut] * bool(self.file.shortfall)]
