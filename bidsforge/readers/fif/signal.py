"""FIF, split or whole. MNE reads it; ``tags`` copies it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.findings import BidsforgeError, Finding, unreadable
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.file_format import companion
from bidsforge.modalities.staging import Stage
from bidsforge.model import Channel, Electrodes, Event, Events, Recording
from bidsforge.privacy.policy import date_spellings, identifying_words
from bidsforge.readers.fif import info as fif_info
from bidsforge.readers.fif import tags
from bidsforge.text import decode_field

_PREVIOUS, _NEXT = 1, 2
_MEG_KIND = (1).to_bytes(4, "big")
_JULIAN_TO_ORDINAL = 1721425
_TYPES = {
    **{kind: kind.upper() for kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "gsr")},
    **{"stim": "TRIG", "resp": "RESP", "temperature": "TEMP", "chpi": "HLU", "gof": "FITERR"},
    **{"eyegaze": "EYEGAZE", "pupil": "PUPIL", "grad": "MEGGRADPLANAR"},
}
_UNITS = {107: "V", 112: "T", 201: "T/m", 1: "m", 3: "s", 110: "S", 114: "oC"}
_STORED = {"short": "int16", "int": "int32"}


class FifSignal(Signal):
    native: Mapping[str, str] = {"meg": ".fif"}

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: list[Path] = []
        part: Path | None = path
        while part:
            if part in self.files:
                raise unreadable(path, "FIF", "its parts refer to each other in a circle")
            self.files.append(part)
            part = self._scan(part)

    def _scan(self, part: Path) -> Path | None:
        """Note the part's date and identifiers, and return the next part."""
        links: dict[int, dict[int, tags.Tag]] = {}
        role, id_date, has_date = 0, None, False
        for tag in tags.read_tags(part):
            if tag.block == tags.REF:
                role = tag.integer if tag.kind == tags.REF_ROLE else role
                links.setdefault(role, {})[tag.kind] = tag
            elif tag.kind == tags.CH_INFO and tag.data[8:12] == _MEG_KIND:
                self.datatype = "meg"
            elif tag.kind in tags.NAMES_OF_PEOPLE:
                self.identifiers |= identifying_words(decode_field(tag.data))
            elif tag.kind == tags.BIRTH_DAY and 2_400_000 < tag.integer < 2_500_000:
                born = date.fromordinal(tag.integer - _JULIAN_TO_ORDINAL)
                self.identifiers |= date_spellings(born)
            elif tag.kind == tags.MEAS_DATE and tag.block == tags.MEAS_INFO:
                self.start, has_date = self.start or tags.date_of(tag), True
            elif tag.type == tags.ID and len(tag.blocks) == 1:
                id_date = tags.date_of(tag) or id_date
        self.start = self.start if has_date else self.start or id_date
        if part == self.path and _PREVIOUS in links:
            raise BidsforgeError(
                "format.later-part",
                "This is a later part of a split recording.",
                "Convert the first part; the others come with it.",
                part,
            )
        return self._next_part(part, links[_NEXT]) if _NEXT in links else None

    def _next_part(self, part: Path, link: Mapping[int, tags.Tag]) -> Path:
        numbered = self.path.with_name(f"{self.path.stem}-{len(self.files)}{self.path.suffix}")
        if tags.REF_FILE_NAME not in link:
            return companion(part, numbered.name, "next part")
        # Acquisition software records the full path on its own disk.
        stated = re.split(r"[/\\]", decode_field(link[tags.REF_FILE_NAME].data))[-1]
        return companion(part, stated, "next part")

    @cached_property
    def raw(self) -> Any:
        """The recording as an ``mne.io.Raw``, not loaded."""
        import mne

        try:
            raw = mne.io.read_raw_fif(self.path, allow_maxshield="yes", verbose="error")
            raw.get_channel_types()
        except Exception as error:  # MNE fails in many ways on a file that is not raw data.
            raise unreadable(self.path, "continuous FIF", str(error).rstrip(".")) from error
        return raw

    def read_header(self) -> Header:
        raw = self.raw
        kinds = raw.get_channel_types()
        return Header(
            channels=[self._channel(*pair) for pair in zip(raw.info["chs"], kinds, strict=True)],
            sfreq=float(raw.info["sfreq"]),
            n_samples=int(raw.n_times),
            dtype=_STORED.get(
                raw.orig_format, "float64" if raw.orig_format == "double" else "float32"
            ),
            sidecar=fif_info.sidecar(raw.info),
            coordsystem=fif_info.coordsystem(raw.info),
            electrodes=self._electrodes(),
            findings=list(self._findings()),
        )

    def _channel(self, info: Mapping[str, Any], kind: str) -> Channel:
        name, recording = info["ch_name"], self.raw.info
        bids_type = fif_info.sensor_type(info, kind) or _TYPES.get(kind, "MISC")
        filtered = bids_type not in ("TRIG", "MISC", "HLU", "FITERR")
        unit = None if kind == "stim" else _UNITS.get(int(info["unit"]))
        return Channel(
            name,
            bids_type,
            unit,
            scale=_calibration(info),
            low_cutoff=float(f"{recording['highpass']:.6g}") or None if filtered else None,
            high_cutoff=float(f"{recording['lowpass']:.6g}") if filtered else None,
            status="bad" if name in recording["bads"] else None,
        )

    def _electrodes(self) -> Electrodes | None:
        info = self.raw.info
        located = {
            channel["ch_name"]: channel["loc"][:3]
            for channel, kind in zip(info["chs"], self.raw.get_channel_types(), strict=True)
            if kind == "eeg" and np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
        }
        positions = {n: (float(x), float(y), float(z)) for n, (x, y, z) in located.items()}
        return Electrodes(positions, "CapTrak", "m", "FIF head coordinates.") if located else None

    def _findings(self) -> Iterator[Finding]:
        if self.raw.info.get("maxshield"):
            yield Finding.info(
                "fif.active-shielding",
                "Recorded with active shielding, and kept as it is.",
                "Apply Maxwell filtering before you analyse it.",
            )

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        channels, dtype = self.raw.info["chs"], np.dtype(self.header.dtype)
        calibration = np.array([[_calibration(channels[pick])] for pick in picks])
        # MNE reads one buffer at a time, so only the chosen channels take memory.
        for start, stop in self.spans(sample_bytes=8, channels=len(picks)):
            stored = self.raw.get_data(list(picks), start, stop, verbose="error") / calibration
            yield (np.rint(stored) if dtype.kind == "i" else stored).astype(dtype)

    def header_text(self) -> Iterator[tuple[str, str]]:
        strings = (tag for tag in tags.read_tags(self.path) if tag.type == tags.STRING)
        return ((f"tag {tag.kind}", decode_field(tag.data)) for tag in strings)

    def markers(self) -> Events:
        first = self.raw.first_time
        return Events(
            [
                Event(
                    float(note["onset"] - first),
                    float(note["duration"]),
                    str(note["description"]),
                    recorded_code(str(note["description"])),
                    {f"extra_{key}": value for key, value in (note.get("extras") or {}).items()},
                )
                for note in self.raw.annotations
            ]
        )

    def copy_native(self, recording: Recording, layout: Layout, stage: Stage) -> None:
        pairs = zip(self.header.names, layout.names, strict=True)
        renames = {old: new for old, new in pairs if old != new}
        for label in renames.values():
            if not re.fullmatch(r"[ -9;-~]{1,15}", label):
                raise BidsforgeError(
                    "channels.name-too-long",
                    f"The channel name '{label}' does not fit FIF's 15 ASCII characters.",
                    "Choose a shorter name, without a colon.",
                )
        names = [recording.name.replace(split=f"{n:02}") for n in range(1, len(self.files) + 1)]
        names = names if len(names) > 1 else [recording.name]
        for position, (part, name) in enumerate(zip(self.files, names, strict=True)):
            neighbours = {_PREVIOUS: position - 1, _NEXT: position + 1}
            links = {r: names[n].path.name for r, n in neighbours.items() if 0 <= n < len(names)}
            with stage.open(name) as output:
                tags.Rewriter(stage.privacy, renames, links, self.start).copy(part, output)
            stage.list_scan(name, self.start)


def _calibration(info: Mapping[str, Any]) -> float:
    return float(info["cal"] * info["range"]) or 1.0
