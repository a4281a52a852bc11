"""A NIRx recording, whose samples are text with a file for each wavelength.

MNE's reader is not used: it takes three versions of NIRStar only, fails on an age that is not a
whole number, invents a date, and drops all triggers where Aurora wrote two files of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import Finding, listing, plural, unreadable, withheld
from bidsforge.modalities.ephys.recorded_events import outside
from bidsforge.modalities.nirs.header import NirsChannel, NirsHeader
from bidsforge.modalities.nirs.nirs import Nirs
from bidsforge.modalities.sample_columns import held_values
from bidsforge.model import Event, Events, Recording
from bidsforge.privacy.words import identifying_words
from bidsforge.readers.nirx.folder import Folder
from bidsforge.readers.nirx.probe import read_probe
from bidsforge.readers.nirx.triggers import read_triggers
from bidsforge.tables.number_text import NumberText

_PERSONAL = ("name", "subject", "contactinformation", "contact_info", "subject_contact_info")
# Aurora does not state them, and its devices have these.
_AURORA_WAVELENGTHS = "760 850"
_SATURATED = "BAD_SATURATED"
_CHANNEL_COLUMN = {"channel": {"Description": "The channel that was saturated."}}
# A stamp comes this many seconds after its frame at most.
_LATEST_STAMP = timedelta(seconds=5)


class NirxFolder(Nirs):
    def __init__(self, path: Path) -> None:
        self.folder = folder = Folder(path)
        folder.required(".wl1")
        self.sfreq = folder.numbers("samplingrate")[0]
        is_aurora = "channelindices" in folder.fields
        lights = folder.numbers("wavelengths", _AURORA_WAVELENGTHS if is_aurora else "")
        self.probe, pairs = read_probe(folder.required("probeinfo.json", "probeinfo.mat"), lights)
        stored = folder.pairs()
        if absent := [f"S{s}_D{d}" for s, d in pairs if (s, d) not in stored]:
            raise unreadable(path, "NIRx", f"its montage has {listing(absent)}, its header not")
        self.pairs, self.columns = pairs, [stored[pair] for pair in pairs]
        # Where a detector saturates, the usual file has NaN, and a second one what was measured.
        numbers = range(1, len(lights) + 1)
        self.flagged = [
            NumberText(folder.required(f".wl{n}"), 1, " ", len(stored)) for n in numbers
        ]
        whole = (folder.optional(f".nosatflags_wl{n}") for n in numbers)
        self.texts = [
            NumberText(own, 1, " ", len(stored)) if own else text
            for own, text in zip(whole, self.flagged, strict=True)
        ]
        self.triggers, self._notes = read_triggers(folder)
        self.start = self._start()
        self.identifiers = identifying_words(*map(folder.person.get, _PERSONAL))
        self.files = sorted(folder.used)

    def _start(self) -> datetime | None:
        """Aurora 2025 puts the end of the recording into its header."""
        stated = self.folder.stated_time()
        stamped = (
            t.time - timedelta(seconds=t.frame / self.sfreq) for t in self.triggers if t.time
        )
        implied = min(stamped, default=stated)
        return stated if stated and implied and abs(stated - implied) < _LATEST_STAMP else implied

    def read_header(self) -> NirsHeader:
        counts = [text.count() for text in dict.fromkeys([*self.texts, *self.flagged])]
        lengths = sorted({rows for rows, _ in counts})
        uneven = f"its files hold {listing(lengths)} samples" if len(lengths) > 1 else None
        channels = [
            NirsChannel(f"S{source}", f"D{detector}", wavelength=light, unit="V")
            for source, detector in self.pairs
            for light in self.probe.wavelengths
        ]
        return NirsHeader(
            channels,
            self.probe,
            self.sfreq,
            lengths[0],
            sidecar=self._sidecar(),
            findings=[*self._notes, *self._findings()],
            shortfall=next((cause for _, cause in counts if cause), uneven),
        )

    def _sidecar(self) -> dict[str, str]:
        fields = self.folder.fields
        programs = {"NIRStar": fields.get("nirstar"), "Aurora": fields.get("version")}
        stated = {
            "Manufacturer": "NIRx",
            "ManufacturersModelName": fields.get("device"),
            "SoftwareVersions": listing(f"{name} {v}" for name, v in programs.items() if v),
            "SourceType": fields.get("source"),
        }
        return {key: value for key, value in stated.items() if value}

    def _findings(self) -> Iterator[Finding]:
        if not self.start:
            message = "The header's date is not understood, so the recording is given none."
            yield Finding.warning("nirx.start-unread", message, "Write it there as 2021-03-17.")
        others = {path.suffix for path in self.folder.files if path not in self.folder.used}
        parts = ["the form about the person and the study", "gains and calibrations"]
        if unused := len(self.folder.pairs()) - len(self.pairs):
            parts.append(f"{plural(unused, 'pair')} of optodes outside the montage")
        yield withheld([*parts, *[f"its other files ({listing(sorted(others))})"] * bool(others)])

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        return self._interleaved(self.texts)

    def _interleaved(self, texts: list[NumberText]) -> Iterator[NDArray[np.float64]]:
        left = self.header.n_samples
        for blocks in zip(*(text.blocks(self.columns) for text in texts), strict=False):
            size = min(left, *map(len, blocks))
            left -= size
            yield np.stack([b[:size] for b in blocks], axis=2).reshape(size, len(self.header.names))

    def markers(self) -> Events:
        return Events(
            [Event(t.frame / self.sfreq, 0.0, str(t.code), t.code) for t in self.triggers]
        )

    def events(self, recording: Recording) -> Events:
        """Saturation is no stimulus, so it stays out of the SNIRF file."""
        is_lost = np.concatenate([np.isnan(block) for block in self._interleaved(self.flagged)])
        rows = [
            Event(first / self.sfreq, length / self.sfreq, _SATURATED, None, {"channel": name})
            for name, column in zip(self.header.names, is_lost.T, strict=True)
            for first, length, _ in held_values(column)
        ]
        stray = list(outside(self.markers(), self.header.duration))
        return self.markers() + Events(rows, _CHANNEL_COLUMN if rows else {}, stray)

    def header_text(self) -> Iterable[tuple[str, str]]:
        return self.folder.person.items()
