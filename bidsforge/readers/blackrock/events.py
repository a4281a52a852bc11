"""The digital inputs and comments of a NEV file."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from neo.rawio import BlackrockRawIO

from bidsforge.modalities.ephys.direct.files import bytes_at, text_at
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.model import Event

_DIGITAL, _SERIAL, _UTF16 = 0x01, 0x80, 1


def read_nev(path: Path) -> tuple[list[list[Event]], list[str]]:
    """The events of each run of the clock, in its seconds; and the kinds that are no events.

    It is read alone: beside an NSx, neo loses the events after a pause in a version 3 file.
    """
    reader = BlackrockRawIO(str(path), nsx_override=str(path / "none"))
    reader.parse_header()
    (ticks,) = struct.unpack("<I", bytes_at(path, 20, 4))
    runs: dict[int, list[Event]] = {}
    others = []
    for kind, (packets, numbers) in reader.nev_data.items():
        if kind in ("NonNeural", "Comments"):
            for packet, number in zip(packets, numbers.tolist(), strict=True):
                events = _events(packet, int(packet["timestamp"]) / ticks, kind == "Comments")
                runs.setdefault(number, []).extend(events)
        elif len(packets):
            others.append(kind)
    return [runs.get(number, []) for number in range(max(runs, default=-1) + 1)], others


def _events(packet: Any, time: float, is_comment: bool) -> Iterator[Event]:
    if is_comment:
        data = bytes(packet["comment"])
        wide = (data + bytes(len(data) % 2)).decode("utf-16-le", "replace").partition("\0")[0]
        text = wide if packet["char_set"] == _UTF16 else text_at(data)
        yield Event(time, 0.0, text, recorded_code(text))
    elif (reason := int(packet["packet_insertion_reason"])) & _DIGITAL:
        code = int(packet["digital_input"])
        yield Event(time, 0.0, f"serial/{code}" if reason & _SERIAL else str(code), code)
