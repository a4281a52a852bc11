"""fNIRS recordings against their sidecars. The official validator does not open them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bidsforge.checks.context import number, table_or_none
from bidsforge.checks.mismatches import (
    FIX,
    events_off_sample,
    events_outside,
    wrong_channel_count,
    wrong_rate,
)
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.hookspecs import hookimpl
from bidsforge.modalities.nirs.header import METRES, NirsChannel, NirsHeader
from bidsforge.modalities.nirs.nirs import EXTENSION, Nirs
from bidsforge.modalities.nirs.sidecars import CHANNEL_TYPES, counts
from bidsforge.tables.table import Row, Table

_MILLIMETRE = 1e-3


@hookimpl
def bidsforge_checks(dataset: Dataset) -> Iterator[Finding]:
    for file in dataset.find(extension=EXTENSION):
        if dataset.is_ignored(file) or not dataset.has_content(file):
            continue
        try:
            nirs = dataset.open(file)
            assert isinstance(nirs, Nirs)
            header, marked = nirs.header, {round(e.onset or 0, 3) for e in nirs.markers()}
        except BidsforgeError as error:
            rule = "integrity.size" if "truncated" in str(error) else "integrity.unreadable"
            yield replace(error.finding, rule=rule, path=str(file))
            continue
        yield from _against_sidecar(dataset, file, header)
        if channels := table_or_none(dataset, dataset.beside(file, "channels")):
            yield from _against_channels(header, channels)
        if optodes := table_or_none(dataset, dataset.beside(file, "optodes")):
            system = dataset.beside(file, "coordsystem", ".json")
            units = dataset.sidecar(system).get("NIRSCoordinateUnits") if system else None
            yield from _against_optodes(file, header, optodes, str(units))
        if events := table_or_none(dataset, dataset.beside(file, "events")):
            yield from _against_events(header, events, marked)


def _against_sidecar(dataset: Dataset, file: DataFile, header: NirsHeader) -> Iterator[Finding]:
    sidecar, place = dataset.sidecar(file), str(dataset.beside(file, "nirs", ".json") or file)
    # Some tools count only the optodes that a channel uses.
    used = {
        "NIRSSourceOptodeCount": len({channel.source for channel in header.channels}),
        "NIRSDetectorOptodeCount": len({channel.detector for channel in header.channels}),
    }
    for key, counted in counts(header).items():
        if number(sidecar.get(key)) not in (None, counted, used.get(key)):
            message = f"{key} is {sidecar[key]}, but the recording has {counted}."
            yield Finding.error("integrity.channel-count", message, FIX, place)
    rate, duration = (number(sidecar.get(k)) for k in ("SamplingFrequency", "RecordingDuration"))
    if rate is not None and not math.isclose(rate, header.sfreq, rel_tol=5e-4):
        yield wrong_rate(rate, header.sfreq, place)
    if duration is not None and abs(duration - header.duration) > max(1.5 / header.sfreq, 0.5):
        message = f"RecordingDuration is {duration:g}, but it lasts {header.duration:g} s."
        yield Finding.error("integrity.duration", message, FIX, place)


def _against_channels(header: NirsHeader, table: Table) -> Iterator[Finding]:
    """Names are free, so rows are compared by what they say was measured."""
    listed = [
        (line, row)
        for line, row in zip(table.lines, table.rows, strict=True)
        if row.get("source") or (row.get("type") or "").upper().startswith("NIRS")
    ]
    if len(listed) != len(header.channels):
        yield wrong_channel_count(table, len(listed), len(header.channels))
        return
    for (line, row), name, channel in zip(listed, header.names, header.channels, strict=True):
        if column := _first_difference(row, channel, header):
            message = f"It has '{row.get(column)}' where the recording has the channel {name}."
            yield Finding.error("nirs.channels", message, FIX, table.path, row=line, column=column)
            return


def _first_difference(row: Row, channel: NirsChannel, header: NirsHeader) -> str | None:
    source, detector = header.probe.numbers(channel)
    light = number(row.get("wavelength_nominal"))
    agrees = {
        "source": row.get("source") in (channel.source, f"S{source}"),
        "detector": row.get("detector") in (channel.detector, f"D{detector}"),
        "type": (kind := row.get("type")) == CHANNEL_TYPES.get(channel.kind, kind),
        "wavelength_nominal": not channel.wavelength or abs((light or 0) - channel.wavelength) < 1,
    }
    return next((column for column, is_same in agrees.items() if not is_same), None)


def _against_optodes(
    file: DataFile, header: NirsHeader, table: Table, units: str
) -> Iterator[Finding]:
    """Only distances within channels are compared: the table may be in another frame."""
    probe = header.probe
    rows = {(row.get("type"), row.get("name")): row for row in table.rows}
    for name, channel in zip(header.names, header.channels, strict=True):
        source, detector = probe.numbers(channel)
        first = rows.get(("source", channel.source)) or rows.get(("source", f"S{source}"))
        second = rows.get(("detector", channel.detector)) or rows.get(("detector", f"D{detector}"))
        if not (first and second):
            message = f"It lacks an optode of channel {name} in {file.path.name}."
            yield Finding.error("nirs.optodes", message, FIX, table.path)
            return
        ends = _position(first), _position(second)
        if not (0 < len(ends[0]) == len(ends[1]) and units in METRES and probe.units in METRES):
            continue
        listed = math.dist(*ends) * METRES[units]
        stored = math.dist(probe.sources[channel.source], probe.detectors[channel.detector])
        if abs(listed - (stored := stored * METRES[probe.units])) > _MILLIMETRE:
            message = (
                f"The optodes of channel {name} are {listed * 1e3:.4g} mm apart here, "
                f"and {stored * 1e3:.4g} mm in {file.path.name}."
            )
            fix = "Check the units. Runs with different probes need different acq labels."
            yield Finding.error("nirs.optodes", message, fix, table.path)
            return


def _position(row: Row) -> list[float]:
    measured, template = (
        [value for axis in "xyz" if (value := number(row.get(prefix + axis))) is not None]
        for prefix in ("", "template_")
    )
    return measured or template


def _against_events(header: NirsHeader, table: Table, marked: set[Any]) -> Iterator[Finding]:
    """BIDS allows events before the start; late ones are excused if the recording marks them."""
    late, off_sample = [], []
    for row, line in zip(table.rows, table.lines, strict=True):
        onset, sample = number(row.get("onset")) or 0, number(row.get("sample"))
        if onset > header.duration + 1 / header.sfreq and round(onset, 3) not in marked:
            late.append(line)
        elif header.evenly_spaced and sample and abs(sample - onset * header.sfreq) > 1.5:
            off_sample.append(line)
    if late:
        yield events_outside(table, len(late), header.duration, late[0])
    if off_sample:
        yield events_off_sample(table, off_sample)
