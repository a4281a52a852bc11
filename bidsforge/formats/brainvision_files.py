"""The text of BrainVision header and marker files."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from bidsforge.deidentify import Privacy
from bidsforge.formats.content import unreadable
from bidsforge.model import Channel
from bidsforge.names import BidsName
from bidsforge.text import decode_field, decode_text, read_limited

MAX_BYTES = 256 * 2**20
NEW_SEGMENT = "New Segment"

Sections = dict[str, dict[str, str]]


@dataclass(frozen=True)
class Marker:
    """``position`` counts from 1, as the file does."""

    kind: str
    text: str
    position: int
    size: int = 1
    channel: int = 0
    date: datetime | None = None


def read_sections(path: Path) -> tuple[Sections, str]:
    """Values by lower-case section and key, and the free text under ``[Comment]``."""
    raw = read_limited(path, MAX_BYTES)
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        raw = decode_text(raw, path)[0].encode()
    # Decoded line by line: recorders mix code pages in one file, whatever it declares.
    lines = [decode_field(line).strip().lstrip("\ufeff") for line in raw.splitlines()]
    lines = [line for line in lines if line]
    if not lines or not re.match(r"Brain ?Vision .*(Header|Marker) File", lines[0], re.IGNORECASE):
        raise unreadable(path, "BrainVision", "its first line does not say that it is one")
    sections: Sections = {}
    section, comment = "", []
    for number, line in enumerate(lines):
        if title := re.fullmatch(r"\[([A-Za-z ]+)\]", line):
            section = title[1].lower()
        elif section == "comment" or line.startswith(";"):
            comment.append(line)
        elif "=" in line:
            key, _, value = line.partition("=")
            entries, key = sections.setdefault(section, {}), key.strip().lower()
            # Hand-edited marker files repeat numbers; no marker may be lost to that.
            entries[f"{key}#{number}" if key in entries else key] = value.strip()
    return sections, "\n".join(comment)


def split_fields(entry: str, count: int) -> list[str]:
    fields = [field.replace("\\1", ",") for field in entry.split(",")]
    return (fields + [""] * count)[:count]


def number(text: str, what: str, path: Path) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e18:
        raise unreadable(path, "BrainVision", f"{what} is '{text[:30]}', not a usable number")
    return value


def read_markers(path: Path) -> list[Marker]:
    markers = []
    for key, entry in read_sections(path)[0].get("marker infos", {}).items():
        kind, text, position, size, channel, stamp = split_fields(entry, 6)
        markers.append(
            Marker(
                kind.strip(),
                text.strip(),
                round(number(position, f"the position of {key}", path)),
                round(number(size.strip() or "1", f"the size of {key}", path)),
                int(channel) if re.fullmatch("[0-9]{1,6}", channel) else 0,
                _date(stamp.strip()),
            )
        )
    return markers


def _date(stamp: str) -> datetime | None:
    try:
        return datetime.strptime(stamp, "%Y%m%d%H%M%S%f") if len(stamp) == 20 else None
    except ValueError:
        return None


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
