"""Writing SNIRF 1.1, block by block."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.findings import BidsforgeError, listing
from bidsforge.modalities.nirs.header import METRES, NirsChannel, NirsHeader, Probe, has_repeats
from bidsforge.modalities.nirs.units import PORTABLE, data_unit
from bidsforge.model import Events
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.bids_text import format_cell

_KINDS = ("intensity", "dOD", "HbO", "HbR")
INTENSITY, PROCESSED = 1, 99999
UNKNOWN = "unknown"


def problems(header: NirsHeader) -> Iterator[str]:
    """Why other programs could not read a file with this header."""
    probe = header.probe
    if header.n_samples < 2 or not header.channels or not 0 < header.sfreq < np.inf:
        yield "it needs a channel, two samples and a rate"
    if probe.units not in METRES:
        yield f"its positions are in '{probe.units}', not in {listing(METRES)}"
    if {len(p) for p in (*probe.sources.values(), *probe.detectors.values())} not in ({2}, {3}):
        yield "its optodes must all have two coordinates, or all three"
    for channel in header.channels:
        pair = f"{channel.source}-{channel.detector}"
        if channel.source not in probe.sources or channel.detector not in probe.detectors:
            yield f"the probe lacks an optode of channel {pair}"
        if channel.kind not in _KINDS:
            yield f"channel {pair} is of the kind '{channel.kind}', not {listing(_KINDS)}"
        if channel.kind in _KINDS[:2] and channel.wavelength not in probe.wavelengths:
            yield f"the wavelength of channel {pair} is not one of the probe's"
    if len({channel.kind.startswith("Hb") or channel.kind for channel in header.channels}) > 1:
        yield "it mixes intensity, optical density or haemoglobin, which need a file each"
    if has_repeats(header):
        yield "two channels measure the same thing between the same optodes"


def write(
    path: Path,
    header: NirsHeader,
    blocks: Iterable[Any],
    markers: Events,
    who: Mapping[str, str],
    privacy: Privacy,
) -> None:
    """``who`` comes from ``identity``."""
    import h5py

    # MNE scales landmarks the wrong way in any unit but the metre.
    units = {"LengthUnit": "m", "TimeUnit": "s", "FrequencyUnit": "Hz"}
    with h5py.File(path, "w") as file:
        put(file, "formatVersion", "1.1")
        put_all(file, "nirs/metaDataTags", {**who, **units})
        put_all(file, "nirs/probe", _probe_fields(header.probe, privacy))
        for number, channel in enumerate(header.channels, 1):
            fields = _channel_fields(channel, header.probe)
            put_all(file, f"nirs/data1/measurementList{number}", fields)
        for number, (name, rows) in enumerate(_stimuli(markers, privacy).items(), 1):
            put_all(file, f"nirs/stim{number}", {"name": name, "data": rows})
        _write_samples(header, blocks, file["nirs/data1"])


def identity(
    subject: str, start: datetime | None, privacy: Privacy, zone: tzinfo | None = None
) -> dict[str, str]:
    """The tags that say who and when. ``start`` is the real time of the file's time zero.

    A time with a zone ends in ``Z``. A real one is converted to UTC, since MNE ignores an offset.
    A shifted one keeps the clock's reading, as ``acq_time`` does: the offset, or the difference
    between the two, would tell the place and the season.
    """
    moment = privacy.date(start) if start and privacy.dated else None
    if moment and zone and privacy.keep:
        moment = moment.replace(tzinfo=zone).astimezone(UTC)
    return {
        "SubjectID": subject,
        "MeasurementDate": moment.date().isoformat() if moment else UNKNOWN,
        "MeasurementTime": moment.time().isoformat() + "Z" * bool(zone) if moment else UNKNOWN,
    }


def put(group: Any, name: str, value: Any) -> None:
    """One dataset in the types that SNIRF prescribes, and without HDF5's time stamps."""
    import h5py

    array = np.asarray(value)
    if array.dtype.kind in "UO":
        array = array.astype(object).astype(h5py.string_dtype())
    elif array.dtype.kind in "iub":
        array = array.astype(np.int32)
    group.create_dataset(name, data=array, track_times=False)


def put_all(file: Any, group: str, fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        put(file, f"{group}/{name}", value)


def _probe_fields(probe: Probe, privacy: Privacy) -> dict[str, Any]:
    fields: dict[str, Any] = {"wavelengths": np.array(probe.wavelengths, dtype=np.float64)}
    points = {"source": probe.sources, "detector": probe.detectors, "landmark": probe.landmarks}
    for kind, named in points.items():
        if named:
            positions = np.array(list(named.values()), dtype=np.float64) * METRES[probe.units]
            fields[f"{kind}Pos{positions.shape[1]}D"] = positions
            fields[f"{kind}Labels"] = [privacy.label(name) for name in named]
    if probe.system != "Other":
        fields["coordinateSystem"] = probe.system
    if probe.description:
        fields["coordinateSystemDescription"] = privacy.text(probe.description)
    return fields


def _channel_fields(channel: NirsChannel, probe: Probe) -> dict[str, Any]:
    source, detector = probe.numbers(channel)
    # The index is required even of haemoglobin, which has no wavelength.
    light = list(probe.wavelengths).index(channel.wavelength) if channel.wavelength else 0
    unit = data_unit(channel.unit)
    measured = {
        "wavelengthActual": channel.wavelength_actual,
        "wavelengthEmissionActual": channel.wavelength_emission_actual,
    }
    return {
        "sourceIndex": source,
        "detectorIndex": detector,
        "wavelengthIndex": light + 1,
        "dataType": INTENSITY if channel.kind == "intensity" else PROCESSED,
        "dataTypeIndex": 1,
        **({} if channel.kind == "intensity" else {"dataTypeLabel": channel.kind}),
        # MNE refuses a file with any other unit; channels.tsv has it in every case.
        **({"dataUnit": unit} if PORTABLE.fullmatch(unit) else {}),
        **{name: float(value) for name, value in measured.items() if value},
    }


def _stimuli(events: Events, privacy: Privacy) -> Mapping[str, Sequence[Sequence[float]]]:
    """Onset, duration and amplitude, by condition."""
    conditions = defaultdict(list)
    for event in events.in_order():
        if event.onset is not None:
            name = privacy.text(event.trial_type or format_cell(event.value))
            conditions[name].append((float(event.onset), float(event.duration or 0), 1.0))
    return conditions


def _write_samples(header: NirsHeader, blocks: Iterable[Any], group: Any) -> None:
    shape = (header.n_samples, len(header.channels))
    dtype = "<f4" if header.dtype == "float32" else "<f8"
    series = group.create_dataset("dataTimeSeries", shape, dtype, track_times=False)
    time = group.create_dataset("time", shape[:1], "<f8", track_times=False)
    written = 0
    for block in blocks:
        start, written = written, written + len(block)
        if block.shape[1:] != shape[1:]:
            message = f"A block has the shape {block.shape}, and the header {shape[1]} channels."
            raise BidsforgeError("nirs.invalid", message, "Yield samples by channels.")
        if start < written <= header.n_samples:
            series[start:written] = block
            time[start:written] = np.arange(start, written) / header.sfreq
    if written != header.n_samples:
        raise BidsforgeError(
            "format.truncated",
            f"The source announced {header.n_samples} samples and delivered {written}.",
            "Check that it is whole, and is not being written to.",
        )
