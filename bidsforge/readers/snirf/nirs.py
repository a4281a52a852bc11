"""SNIRF files: read in blocks, and passed through with their samples unchanged."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import Finding, plural, unreadable
from bidsforge.modalities.ephys.recorded_events import is_outside, recorded_code
from bidsforge.modalities.nirs.header import METRES, NirsChannel, NirsHeader, Probe
from bidsforge.modalities.nirs.nirs import Nirs
from bidsforge.modalities.nirs.snirf_writer import INTENSITY, PROCESSED
from bidsforge.modalities.staging import Stage
from bidsforge.model import Event, Events, Recording
from bidsforge.privacy.policy import DATE, identifying_words
from bidsforge.readers.snirf import copy as snirf_copy
from bidsforge.readers.snirf.fields import (
    fields,
    measurement,
    measurement_list,
    member,
    numbered,
    only,
    scalars,
)
from bidsforge.readers.snirf.time_axis import TimeAxis

_PERSONAL_TAG = re.compile(
    r"(?i)(first|middle|last|given|family|sur|full|user)?_?name|mrn|dob|.*birth.*|accession.*"
    r"|(subject|patient|participant|operator|experimenter|investigator)_?(id|name|code)?"
)
_RAW_KINDS = {INTENSITY: "intensity", 51: "fluorescence"}
_LABELS = {label.lower(): label for label in ("HbO", "HbR", "HbT", "dOD", "mua")}
_SYSTEMS = re.compile(r"CapTrak|CTF|EEGLAB(-HJ)?|ElektaNeuromag|fsaverage|MNI\w+|ICBM452\w+")


class SnirfFile(Nirs):
    def __init__(self, path: Path) -> None:
        self.path, self.files = path, (path,)
        with measurement(path) as nirs:
            self.tags = scalars(member(nirs, "metaDataTags"))
            self.axis = TimeAxis.read(nirs, self.tags, path)
        self.start = self.axis.start
        personal = [str(v) for tag, v in self.tags.items() if _PERSONAL_TAG.fullmatch(tag)]
        born = (str(v) for tag, v in self.tags.items() if re.search("(?i)birth|^dob$", tag))
        self.identifiers = identifying_words(*personal) | set(filter(DATE.fullmatch, born))

    def read_header(self) -> NirsHeader:
        with measurement(self.path) as nirs:
            data = only(nirs, "data", self.path)
            probe = _probe(fields(member(nirs, "probe")), self.tags.get("LengthUnit"))
            channels = [_channel(entry, probe) for entry in measurement_list(data)]
            series = member(data, "dataTimeSeries")
            if not channels or series.shape[1:] != (len(channels),) or len(series) < 2:
                cause = f"it describes {len(channels)} channels and its data are {series.shape}"
                raise unreadable(self.path, "SNIRF", cause)
            sfreq, drift = self._rate(np.ravel(member(data, "time")), len(series))
            notes = list(_notes(drift, len(numbered(nirs, "aux"))))
            named = {"Manufacturer": "ManufacturerName", "ManufacturersModelName": "Model"}
            sidecar = {key: str(self.tags[tag]) for key, tag in named.items() if tag in self.tags}
            shape = (len(series), series.dtype.name)
        return NirsHeader(channels, probe, sfreq, *shape, sidecar, notes, drift <= 0.5)

    def _rate(self, time: NDArray[Any], n_samples: int) -> tuple[float, float]:
        """The mean rate, and how many samples the times stray from it at most."""
        time = time.astype(np.float64) * self.axis.seconds
        if len(time) == 2 != n_samples and time[1] > 0:  # The short form: start and spacing.
            return float(f"{1 / time[1]:.12g}"), 0.0
        if len(time) != n_samples or not (np.diff(time) > 0).all():
            raise unreadable(self.path, "SNIRF", "it does not have one rising time for each sample")
        sfreq = float(f"{(n_samples - 1) / (time[-1] - time[0]):.12g}")
        return sfreq, float(np.abs((time - time[0]) * sfreq - np.arange(n_samples)).max())

    def blocks(self) -> Iterator[NDArray[Any]]:
        spans = list(self.spans())
        with measurement(self.path) as nirs:
            series = only(nirs, "data", self.path)["dataTimeSeries"]
            yield from (series[start:stop] for start, stop in spans)

    def markers(self) -> Events:
        with measurement(self.path) as nirs:
            stimuli = (fields(member(nirs, name)) for name in numbered(nirs, "stim"))
            rows = [event for s in stimuli if "data" in s for event in self._stimulus(s)]
        notes = []
        if outside := sum(is_outside(row, self.header.duration) for row in rows):
            message = f"{plural(outside, 'marker')} outside the recording."
            fix = "They are kept in events.tsv. Check that the markers belong to this file."
            notes.append(Finding.warning("events.outside", message, fix))
        return Events(rows, findings=notes)

    def _stimulus(self, stimulus: Mapping[str, Any]) -> Iterator[Event]:
        name = str(stimulus["name"].ravel()[0])
        table = np.atleast_2d(stimulus["data"]).astype(np.float64)
        labels = list(np.ravel(stimulus.get("dataLabels", [])))
        further = [
            "stim_" + re.sub(r"\W+", "_", labels[n].lower() if n < len(labels) else str(n + 1))
            for n in range(3, table.shape[1])
        ]
        for onset, duration, *rest in table.tolist():
            # The specification puts stimuli in seconds, whatever the TimeUnit.
            factors = dict(zip(["amplitude", *further], rest, strict=False))
            if factors.get("amplitude") == 1:
                del factors["amplitude"]
            yield Event(onset - self.axis.origin, duration, name, recorded_code(name), factors)

    def header_text(self) -> Iterable[tuple[str, str]]:
        with measurement(self.path) as nirs:
            texts = list(snirf_copy.texts(nirs.file))
        return [(name, text) for name, text in texts if name != "MeasurementDate"]

    def check_writable(self) -> None:
        """What could be read can be copied."""

    def write_data(self, recording: Recording, stage: Stage) -> None:
        if stage.privacy.keep:
            stage.copy(recording.name, self.path)
        else:
            with stage.path(recording.name) as target:
                subject = recording.name.subject or ""
                notes = snirf_copy.copy(self.path, self.axis, target, subject, stage.privacy)
            stage.findings.extend(notes)
        stage.list_scan(recording.name, self.start)


def _probe(probe: Mapping[str, Any], unit: str | None) -> Probe:
    size = 3 if "sourcePos3D" in probe and "detectorPos3D" in probe else 2
    text = {k: str(v.ravel()[0]) for k, v in probe.items() if k.startswith("coordinateSystem")}
    system = text.get("coordinateSystem", "")
    return Probe(
        _points(probe[f"sourcePos{size}D"], probe.get("sourceLabels"), "S", size),
        _points(probe[f"detectorPos{size}D"], probe.get("detectorLabels"), "D", size),
        probe["wavelengths"].astype(np.float64).ravel().tolist(),
        unit if unit in METRES else "n/a",
        system if _SYSTEMS.fullmatch(system) else "Other",
        text.get("coordinateSystemDescription"),
        _landmarks(probe),
    )


def _points(positions: Any, labels: Any, prefix: str, size: int) -> dict[str, list[float]]:
    """By label; by number where the labels do not tell the points apart."""
    rows = np.atleast_2d(positions).astype(np.float64)[:, :size].tolist()
    names = [] if labels is None else [str(label) for label in labels.ravel()]
    if not len(rows) == len(names) == len(set(names) - {""}):
        names = [f"{prefix}{number}" for number in range(1, len(rows) + 1)]
    return dict(zip(names, rows, strict=True))


def _landmarks(probe: Mapping[str, Any]) -> dict[str, list[float]]:
    if "landmarkPos3D" not in probe or "landmarkLabels" not in probe:
        return {}
    rows, labels = np.atleast_2d(probe["landmarkPos3D"]).tolist(), probe["landmarkLabels"].ravel()
    # A fourth column is the number of the point's label, and 0 for none.
    numbers = [int(row[3]) if len(row) > 3 else n for n, row in enumerate(rows, 1)]
    pairs = zip(numbers, rows, strict=True)
    return {str(labels[n - 1]): row[:3] for n, row in pairs if 0 < n <= len(labels)}


def _channel(entry: Mapping[str, Any], probe: Probe) -> NirsChannel:
    def pick(items: Iterable[Any], key: str) -> Any:
        if not 1 <= int(entry[key]) <= len(choices := list(items)):
            raise IndexError(f"{key} {int(entry[key])} is not in the probe")
        return choices[int(entry[key]) - 1]

    code = int(entry["dataType"])
    if code == PROCESSED:
        kind = _LABELS.get(entry["dataTypeLabel"].lower(), entry["dataTypeLabel"])
    else:
        kind = _RAW_KINDS.get(code) or f"type{code}-{int(entry.get('dataTypeIndex', 1))}"
    has_light = code != PROCESSED or kind in ("dOD", "mua")
    return NirsChannel(
        pick(probe.sources, "sourceIndex"),
        pick(probe.detectors, "detectorIndex"),
        kind,
        pick(probe.wavelengths, "wavelengthIndex") if has_light else None,
        re.sub("^u(?=V|M|mol)", "µ", str(entry.get("dataUnit", ""))) or None,
    )


def _notes(drift: float, auxiliary: int) -> Iterator[Finding]:
    if drift > 0.5:
        yield Finding.warning(
            "snirf.uneven-times",
            f"Its sample times stray from an even rate by up to {drift:.3g} samples.",
            "The mean rate is stated. Place events by the file's own times, which MNE does not do.",
        )
    if auxiliary:
        yield Finding.info(
            "snirf.auxiliary",
            f"channels.tsv does not list its {plural(auxiliary, 'auxiliary signal')}.",
            "They are kept in the SNIRF file; nothing to do.",
        )
