"""Writing the text of BrainVision header and marker files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from bidsforge.model import Channel
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy

NEW_SEGMENT = "New Segment"


@dataclass(frozen=True)
class Marker:
    """``position`` counts from 1, as the file does."""

    kind: str
    text: str
    position: int
    size: int = 1
    channel: int = 0
    date: datetime | None = None


def _escape(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x85\u2028\u2029]+", " ", text).replace(",", "\\1")


def header_text(
    name: BidsName, sections: Mapping[str, Mapping[str, object]], channels: Sequence[Channel]
) -> str:
    """A header for ``name``. Each channel's ``scale`` is its resolution."""
    pointers = {
        "Codepage": "UTF-8",
        "DataFile": f"{name.stem}.eeg",
        "MarkerFile": f"{name.stem}.vmrk",
    }
    common = {**pointers, **sections["Common Infos"], "NumberOfChannels": len(channels)}
    infos = {
        f"Ch{n}": f"{_escape(c.name)},{_escape(c.reference or '')},{c.scale!r},{c.unit or 'n/a'}"
        for n, c in enumerate(channels, 1)
    }
    everything = {**sections, "Common Infos": common, "Channel Infos": infos}
    if any(channel.spherical for channel in channels):
        everything["Coordinates"] = {
            f"Ch{n}": ",".join(f"{part:.10g}" for part in channel.spherical or (0, 0, 0))
            for n, channel in enumerate(channels, 1)
        }
    return _ini("Brain Vision Data Exchange Header File Version 1.0", everything)


def marker_text(name: BidsName, markers: Iterable[Marker], privacy: Privacy) -> str:
    def line(marker: Marker) -> str:
        text = f"{_escape(privacy.text(marker.kind))},{_escape(privacy.text(marker.text))}"
        dated = marker.date and privacy.dated
        stamp = f",{privacy.date(marker.date):%Y%m%d%H%M%S%f}" if marker.date and dated else ""
        return f"{text},{marker.position},{marker.size},{marker.channel}{stamp}"

    sections = {
        "Common Infos": {"Codepage": "UTF-8", "DataFile": f"{name.stem}.eeg"},
        "Marker Infos": {f"Mk{n}": line(marker) for n, marker in enumerate(markers, 1)},
    }
    return _ini("Brain Vision Data Exchange Marker File, Version 1.0", sections)


def _ini(title: str, sections: Mapping[str, Mapping[str, object]]) -> str:
    lines = [title]
    for section, entries in sections.items():
        lines += ["", f"[{section}]", *(f"{key}={value}" for key, value in entries.items())]
    return "\n".join(lines) + "\n"
