"""One bridge from MNE's readers to ``Signal``. A format adds what MNE leaves out or gets wrong."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.events.triggers.steps import Steps
from bidsforge.findings import BidsforgeError, Finding, plural, unreadable
from bidsforge.modalities.ephys import fif_writer, mne_info
from bidsforge.modalities.ephys.channel_types import type_from_label
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.ephys.recorded_events import GAP, GAP_COLUMN, recorded_code, tied_to
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.staging import BLOCK_BYTES, Stage
from bidsforge.model import Channel, Electrodes, Event, Events, Recording

_CLOCK_COLUMN = {
    "clock_time": {
        "Description": "For an event in a gap, its time with gaps counted.",
        "Units": "s",
    }
}


@dataclass(frozen=True)
class Segment:
    """MNE's samples ``start`` to ``stop``, recorded in one go after ``pause`` seconds, if known."""

    start: int
    stop: int
    pause: float | None = None


class MneSignal(Signal):
    """Subclass this with ``open_raw``, and override what the format knows better than MNE.

    Set ``start``, ``identifiers`` and ``files`` on opening, from the file itself: MNE invents a
    date where it finds none, and reads few of the names.
    """

    #: What messages call the format.
    kind = "MNE"
    manufacturer: str | None = None
    #: The type of the stored numbers, which ``storage`` gives back. float64 stands for unknown.
    dtype = "float64"
    native: Mapping[str, str] = {"meg": ".fif"}

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, [path]

    @abstractmethod
    def open_raw(self) -> Any:
        """The recording as an ``mne.io.Raw``, not loaded. Any failure becomes a refusal."""

    def picks(self) -> Sequence[int]:
        """MNE's channels that were recorded, without any that it makes up."""
        return range(len(self.raw.ch_names))

    def storage(self, index: int) -> tuple[float, float]:
        """The scale and offset by which MNE made its channel ``index`` from the stored numbers."""
        return mne_info.calibration(self.raw.info["chs"][index]), 0.0

    def channel(self, index: int, found: Channel) -> Channel:
        """MNE's channel ``index`` with its true name, type, unit and scale."""
        return found

    def segments(self) -> Sequence[Segment]:
        """What was recorded, in order. Each seam is marked; filler between two is left out."""
        return [Segment(0, int(self.raw.n_times))]

    def annotations(self) -> Events:
        """The events that are on no trigger channel, in seconds from MNE's first sample."""
        return Events([_event(note, self.raw.first_time) for note in self.raw.annotations])

    def electrodes(self, channels: Sequence[Channel]) -> Electrodes | None:
        """Measured positions. MNE's are often a template's, so none are taken unasked."""
        return None

    def sidecar(self) -> Mapping[str, Any]:
        """BIDS values that the file states."""
        return {}

    def shortfall(self) -> str | None:
        """How the file is cut short, if it is."""
        return None

    def findings(self) -> Iterable[Finding]:
        return ()

    @cached_property
    def raw(self) -> Any:
        with self.reading():
            return self.open_raw()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Keep a library quiet, and turn its failure into a refusal that names the file."""
        import mne

        try:
            with mne.use_log_level("critical"), warnings.catch_warnings(action="ignore"):
                yield
        except (BidsforgeError, PermissionError):
            raise
        except Exception as error:  # Libraries fail in many ways on a damaged file.
            cause = str(error).strip().rstrip(".") or type(error).__name__
            raise unreadable(self.path, self.kind, cause) from error

    @cached_property
    def kept(self) -> list[int]:
        """MNE's index of each of the header's channels."""
        return list(self.picks())

    @cached_property
    def pieces(self) -> list[Segment]:
        return [segment for segment in self.segments() if segment.stop > segment.start]

    @cached_property
    def has_meg(self) -> bool:
        return bool({"mag", "grad"} & set(self.raw.get_channel_types()))

    def read_header(self) -> Header:
        with self.reading():
            info, kinds = self.raw.info, self.raw.get_channel_types()
            channels = [self.channel(n, self._found(n, kinds[n])) for n in self.kept]
            if not (channels and self.pieces and 0 < info["sfreq"] < np.inf):
                raise ValueError("it has no channels, no samples or no sampling rate")
            sidecar = mne_info.sidecar(info) if self.has_meg else {}
            sidecar |= {"Manufacturer": self.manufacturer} if self.manufacturer else {}
            return Header(
                channels=channels,
                sfreq=float(info["sfreq"]),
                n_samples=sum(piece.stop - piece.start for piece in self.pieces),
                dtype=self.dtype,
                sidecar={**sidecar, **self.sidecar()},
                electrodes=self.electrodes(channels),
                coordsystem=mne_info.coordsystem(info) if self.has_meg else None,
                shortfall=self.shortfall(),
                findings=[*self.findings(), *self._notes()],
            )

    def _found(self, index: int, kind: str) -> Channel:
        """Where a file states nothing, MNE has EEG, and a filter at half the rate."""
        info = self.raw.info
        found = mne_info.read_channel(info["chs"][index], kind, info)
        if kind in ("eeg", "misc"):
            fallback = found.type if self.has_meg or kind == "misc" else None
            by_label = type_from_label(found.name, found.unit)
            found = replace(found, type=by_label or fallback)
        if info["lowpass"] >= 0.499999 * info["sfreq"]:
            found = replace(found, high_cutoff=None)
        scale, offset = self.storage(index)
        return replace(found, scale=scale, offset=offset)

    def _notes(self) -> Iterator[Finding]:
        yield from gap_findings(self.pieces)
        if self.dtype == "float64" and not self.has_meg:
            yield Finding.info(
                "signal.float32",
                "The samples are written as float32, which rounds each by at most 6e-08 of itself.",
                "Nothing to do.",
            )

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        indexes = [self.kept[pick] for pick in picks]
        scale, offset = np.array([self.storage(index) for index in indexes]).T[:, :, None]
        # Most of MNE's readers take in every channel, however few are asked for.
        step = max(1, BLOCK_BYTES // (8 * len(self.raw.ch_names)))
        for piece in self.pieces:
            for start in range(piece.start, piece.stop, step):
                with self.reading():
                    values = self.raw.get_data(indexes, start, min(start + step, piece.stop))
                yield self._stored((values - offset if offset.any() else values) / scale)

    def levels(self, indexes: Sequence[int], is_on: Callable[[Block, Block], Block]) -> list[Steps]:
        """MNE's channels as runs of true and false, in one pass and on MNE's timeline.

        ``is_on`` gets a block in MNE's units, and each channel's state just before it.
        """
        total, before = int(self.raw.n_times), np.zeros(len(indexes), bool)
        edges: list[list[int]] = [[] for _ in indexes]
        step = max(1, BLOCK_BYTES // (8 * len(self.raw.ch_names)))
        for start in range(0, total if indexes else 0, step):
            with self.reading():
                on = is_on(
                    self.raw.get_data(list(indexes), start, min(start + step, total)), before
                )
            for row, sample in np.argwhere(np.diff(on, prepend=before[:, None])).tolist():
                edges[row].append(start + sample)
            before = on[:, -1]
        starts = (np.array(found if found[:1] == [0] else [0, *found]) for found in edges)
        return [
            Steps(at, (np.arange(len(at)) % 2 == 1) ^ (found[:1] == [0]), total)
            for at, found in zip(starts, edges, strict=True)
        ]

    def _stored(self, values: Block) -> Block:
        if np.dtype(self.dtype).kind == "f":
            return values.astype(self.dtype, copy=False)
        with np.errstate(invalid="ignore"):
            stored: Block = np.rint(values).astype(self.dtype)
        # Some readers compute in float32. More than that means the scale is not the one they used.
        if not (np.abs(values - stored) <= 0.05 + 2e-7 * np.abs(values)).all():
            cause = f"MNE's samples are not the {self.dtype} numbers that the header announces"
            raise unreadable(self.path, self.kind, cause)
        return stored

    def markers(self) -> Events:
        with self.reading():
            events = self.annotations()
        return on_stored_samples(events, self.pieces, self.header.sfreq)

    def why_not_native(self, recording: Recording) -> str | None:
        return None if self.has_meg else "it has no MEG channel"

    def copy_native(self, recording: Recording, layout: Layout, stage: Stage) -> None:
        import mne

        info = mne.pick_info(self.raw.info, self.kept, verbose="error")
        fif_writer.write(self, info, recording.name, layout, stage)


def _event(note: Mapping[str, Any], first_time: float) -> Event:
    text = str(note["description"])
    factors = {f"extra_{key}": value for key, value in (note.get("extras") or {}).items()}
    factors |= tied_to(note.get("ch_names", ()))
    onset = float(note["onset"] - first_time)
    return Event(onset, float(note["duration"]), text, recorded_code(text), factors)


def gap_findings(segments: Sequence[Segment]) -> Iterator[Finding]:
    if seams := len(segments) - 1:
        yield Finding.warning(
            "signal.gaps",
            f"The recording has {plural(seams, 'gap')}, where it was paused or restarted.",
            f"Onsets count stored samples; each gap is a {GAP} row in events.tsv.",
        )


def on_stored_samples(events: Events, segments: Sequence[Segment], sfreq: float) -> Events:
    """The events once ``segments`` are joined, with a row for each seam.

    One that lies between two segments happened while nothing was stored, and has no onset.
    """
    firsts = [0, *accumulate(segment.stop - segment.start for segment in segments)]
    starts = [segment.start for segment in segments]

    def moved(event: Event) -> Event:
        if event.onset is None:
            return event
        sample = event.onset * sfreq
        n = max(0, bisect_right(starts, sample + 0.5) - 1)
        if sample >= segments[n].stop and n + 1 < len(segments):
            clock = {"clock_time": round(event.onset - starts[0] / sfreq, 9)}
            return replace(event, onset=None, factors={**event.factors, **clock})
        # In a segment's last half sample, it would round to one that is not of that segment.
        is_last = segments[n].stop - 0.5 <= sample < segments[n].stop
        onset = (segments[n].stop - 1) / sfreq if is_last else event.onset
        return replace(event, onset=onset - (starts[n] - firsts[n]) / sfreq)

    seams = [
        Event(first / sfreq, 0.0, GAP, None, {"gap_duration": segment.pause})
        for first, segment in zip(firsts[1:], segments[1:], strict=False)
    ]
    rows = list(map(moved, events))
    added = Events(seams, GAP_COLUMN if seams else {})
    if lost := sum(row.onset is None for row in rows) - sum(e.onset is None for e in events):
        message = f"{plural(lost, 'event')} happened in a gap, and so have no onset."
        fix = "They are in events.tsv with their clock_time; mne-bids passes over such rows."
        added += Events([], _CLOCK_COLUMN, [Finding.warning("signal.gaps", message, fix)])
    return replace(events, rows=rows) + added
