"""SNIRF files: read in blocks, and passed through with their samples unchanged."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import Finding, plural, unreadable
from bidsforge.modalities.nirs import portability
from bidsforge.modalities.nirs.header import NirsHeader, has_repeats
from bidsforge.modalities.nirs.nirs import Nirs
from bidsforge.modalities.staging import Stage
from bidsforge.model import Events, Recording
from bidsforge.privacy.words import identifying_words
from bidsforge.readers.snirf import copy as snirf_copy
from bidsforge.readers.snirf.fields import (
    fields,
    measurement,
    measurement_list,
    member,
    numbered,
    only,
    scalars,
    values,
)
from bidsforge.readers.snirf.probe import read_channel, read_probe, unit_findings
from bidsforge.readers.snirf.stimuli import as_events, read_stimuli
from bidsforge.readers.snirf.time_axis import Sampling, TimeAxis

_PERSONAL_TAG = re.compile(
    r"(?i)(first|middle|last|given|family|sur|full|user)?_?name|mrn|dob|.*birth.*|accession.*"
    r"|(subject|patient|participant|operator|experimenter|investigator)_?(id|name|code)?"
)
_DEVICE = {"Manufacturer": "ManufacturerName", "ManufacturersModelName": "Model"}


class SnirfFile(Nirs):
    def __init__(self, path: Path) -> None:
        self.path, self.files = path, (path,)
        with measurement(path) as nirs:
            self.tags = scalars(member(nirs, "metaDataTags"))
            self.axis = TimeAxis.read(nirs, self.tags, path)
        self.start, self.zone = self.axis.start, self.axis.zone
        personal = [str(v) for tag, v in self.tags.items() if _PERSONAL_TAG.fullmatch(tag)]
        self.identifiers = identifying_words(*personal)

    @cached_property
    def sampling(self) -> Sampling:
        with measurement(self.path) as nirs:
            data = only(nirs, "data", self.path)
            time = np.ravel(member(data, "time")).astype(np.float64) * self.axis.seconds
            return Sampling.measure(time, len(member(data, "dataTimeSeries")), self.path)

    def read_header(self) -> NirsHeader:
        with measurement(self.path) as nirs:
            data, stated = only(nirs, "data", self.path), fields(member(nirs, "probe"))
            probe = read_probe(stated, self.tags)
            channels = [read_channel(entry, probe, stated) for entry in measurement_list(data)]
            series = member(data, "dataTimeSeries")
            if not channels or series.shape[1:] != (len(channels),) or len(series) < 2:
                cause = f"it describes {len(channels)} channels and its data are {series.shape}"
                raise unreadable(self.path, "SNIRF", cause)
            dtype = "float64" if _offsets(data).any() else series.dtype.name
            header = NirsHeader(channels, probe, self.sampling.sfreq, len(series), dtype)
            notes = [
                *self.axis.findings(self.tags),
                *self.sampling.findings(),
                *unit_findings(probe, channels, self.tags),
                *_oddities(data, stated, header),
                *_auxiliary(len(numbered(nirs, "aux"))),
            ]
        sidecar = {key: str(self.tags[tag]) for key, tag in _DEVICE.items() if self.tags.get(tag)}
        if self.sampling.pauses:
            sidecar["RecordingType"] = "discontinuous"
        return replace(header, sidecar=sidecar, findings=notes, evenly_spaced=self.sampling.is_even)

    def blocks(self) -> Iterator[NDArray[Any]]:
        spans = list(self.spans())
        with measurement(self.path) as nirs:
            data = only(nirs, "data", self.path)
            series, offsets = data["dataTimeSeries"], _offsets(data)
            for start, stop in spans:
                yield series[start:stop] + offsets if offsets.any() else series[start:stop]

    def markers(self) -> Events:
        with measurement(self.path) as nirs:
            stimuli = read_stimuli(nirs)
        return as_events(stimuli, self.axis.origin, self.sampling, self.header.duration)

    def header_text(self) -> Iterable[tuple[str, str]]:
        with measurement(self.path) as nirs:
            texts = list(snirf_copy.texts(nirs.file))
        return [(name, text) for name, text in texts if name != "MeasurementDate"]

    def check_writable(self) -> None:
        """What could be read can be copied."""

    def write_data(self, recording: Recording, stage: Stage) -> None:
        if stage.privacy.keep:
            stage.copy(recording.name, self.path)
            with measurement(self.path) as nirs:
                if "measurementList1" not in nirs.file.get("nirs/data1", ()):
                    stage.note(portability.not_portable("it has no nirs/data1/measurementList1"))
        else:
            with stage.path(recording.name) as target:
                subject = recording.name.subject or ""
                notes = snirf_copy.copy(self.path, self.axis, target, subject, stage.privacy)
            stage.findings.extend(notes)
        stage.list_scan(recording.name, self.start, self.zone)


def _offsets(data: Any) -> NDArray[np.float64]:
    """What has to be added to each channel's samples."""
    stated = values(member(data, "dataOffset")) if "dataOffset" in data else []
    return np.ravel(stated).astype(np.float64)


def _oddities(data: Any, probe: Mapping[str, Any], header: NirsHeader) -> Iterator[Finding]:
    times, samples = member(data, "time").size, header.n_samples
    if times not in (2, samples):
        message = f"It has {times} times for {samples} samples; their even spacing is the rate."
        yield Finding.warning("snirf.odd", message, "Check that the recording is whole.")
    if has_repeats(header):
        message = "Some channels measure the same thing between the same optodes."
        yield Finding.warning("snirf.odd", message, "Their names end in -0, -1 and so on.")
    if np.any(probe.get("useLocalIndex", 0)):
        message = "It numbers optodes within each module, and does not say which those are."
        fix = "The numbers are taken as the probe's; check source and detector in channels.tsv."
        yield Finding.warning("snirf.odd", message, fix)
    if any(channel.kind.startswith("HRF") for channel in header.channels):
        message = "It holds averaged responses (HRF), not a continuous recording."
        yield Finding.warning(
            "snirf.averaged", message, "Convert the recording that they came from."
        )
    if _offsets(data).any():
        yield portability.not_portable("they do not add its dataOffset to the samples")


def _auxiliary(count: int) -> Iterator[Finding]:
    if count:
        yield Finding.info(
            "snirf.auxiliary",
            f"channels.tsv does not list its {plural(count, 'auxiliary signal')}.",
            "They are kept in the SNIRF file. No events are read from them.",
        )
