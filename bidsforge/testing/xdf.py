"""Simulated XDF files, laid out as LabRecorder writes them."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import numpy as np

from bidsforge.testing.recordings import PLANTED_NAME, PLANTED_START, Array

_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_OFFSET_INTERVAL = 5.0


@dataclass(frozen=True)
class SimulatedStream:
    """``times`` are on the recorder's clock; ``values`` are samples by channels, or strings.

    The recorder's clock is ``offset`` seconds ahead of the sender's and gains ``drift`` seconds a
    second. ``reset`` is a time at which the offset changes, and by how much. With ``sparse``,
    only the first sample of each chunk has a stamp. ``description`` is further XML for ``desc``.
    """

    name: str
    type: str
    times: Array | Sequence[float]
    values: Array | Sequence[str]
    rate: float = 0.0
    channels: Sequence[Mapping[str, str]] = ()
    hostname: str = "recorder"
    offset: float = 0.0
    drift: float = 0.0
    reset: tuple[float, float] = (0.0, 0.0)
    sparse: bool = False
    description: str = ""


def write_xdf(
    path: Path,
    streams: Sequence[SimulatedStream],
    start: datetime | None = PLANTED_START,
    chunk_seconds: float = 1.0,
) -> Path:
    """``start`` is the date in the file's header."""
    stated = {"datetime": start.strftime("%Y-%m-%dT%H:%M:%S-0700")} if start else {}
    numbered = list(enumerate(streams, 1))
    timed = [item for n, stream in numbered for item in _timed_chunks(n, stream, chunk_seconds)]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(b"XDF:" + _chunk(1, tostring(_element("info", {"version": "1.0", **stated}))))
        file.writelines(_chunk(2, _header(stream), n) for n, stream in numbered)
        for count, (_, chunk) in enumerate(sorted(timed, key=lambda item: item[0]), 1):
            file.write(chunk + (b"" if count % 10 else _chunk(5, _BOUNDARY)))
        for n, stream in numbered:
            footer = _element("info", {"sample_count": len(stream.times)})
            file.write(_chunk(6, tostring(footer), n))
    return path


def _length(value: int) -> bytes:
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


def _chunk(tag: int, content: bytes, stream: int | None = None) -> bytes:
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return _length(len(body)) + body


def _element(tag: str, fields: Mapping[str, Any]) -> Element:
    element = Element(tag)
    for name, value in fields.items():
        SubElement(element, name).text = str(value)
    return element


def _header(stream: SimulatedStream) -> bytes:
    values = stream.values
    is_array = isinstance(values, np.ndarray)
    kind = values.dtype.name if isinstance(values, np.ndarray) else "string"
    info = _element(
        "info",
        {
            "name": stream.name,
            "type": stream.type,
            "channel_count": np.shape(values)[1] if is_array else 1,
            "nominal_srate": stream.rate,
            "channel_format": kind.replace("float64", "double64"),
            "hostname": stream.hostname,
        },
    )
    description = SubElement(info, "desc")
    SubElement(description, "channels").extend(_element("channel", c) for c in stream.channels)
    description.extend(fromstring(f"<desc>{stream.description}</desc>"))
    description.append(_element("subject", {"name": PLANTED_NAME}))
    return bytes(tostring(info))


def _timed_chunks(
    number: int, stream: SimulatedStream, seconds: float
) -> Iterator[tuple[float, bytes]]:
    """Each chunk, with the time at which the recorder would write it."""
    times = np.asarray(stream.times, dtype=np.float64)
    if not len(times):
        return

    def ahead(time: Any) -> Any:
        jump = stream.reset[1] * (time >= stream.reset[0])
        return stream.offset + stream.drift * (time - times[0]) + jump

    reached = np.maximum.accumulate(times)
    cuts = np.flatnonzero(np.diff((reached - times[0]) // seconds)) + 1
    for first, stop in zip([0, *cuts], [*cuts, len(times)], strict=True):
        stamps = times[first:stop] - ahead(times[first:stop])
        samples = _samples(stamps, stream.values[first:stop], stream.sparse)
        yield reached[stop - 1], _chunk(3, _length(stop - first) + samples, number)
    for time in np.arange(times[0], reached[-1] + _OFFSET_INTERVAL, _OFFSET_INTERVAL):
        yield time, _chunk(4, struct.pack("<dd", time - ahead(time), ahead(time)), number)


def _samples(stamps: Array, values: Array | Sequence[str], sparse: bool) -> bytes:
    if isinstance(values, np.ndarray):
        rows = [row.tobytes() for row in values.astype(values.dtype.newbyteorder("<"))]
    else:
        rows = [_length(len(text.encode())) + text.encode() for text in values]
    return b"".join(
        (b"\0" if sparse and n else struct.pack("<Bd", 8, stamp)) + row
        for n, (stamp, row) in enumerate(zip(stamps.tolist(), rows, strict=True))
    )
