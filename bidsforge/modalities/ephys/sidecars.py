"""The JSON sidecar and the channels table of an EEG, iEEG or MEG recording."""

from __future__ import annotations

from collections import Counter
from typing import Any

from bidsforge.findings import Finding
from bidsforge.modalities.ephys.channel_types import ELECTRODES
from bidsforge.modalities.ephys.electrodes import write_positions
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.staging import Stage
from bidsforge.model import Recording
from bidsforge.tables.bids_text import MISSING, plain

_REQUIRED: dict[str, dict[str, Any]] = {
    "eeg": {"EEGReference": MISSING},
    "ieeg": {"iEEGReference": MISSING},
    "meg": {"DewarPosition": MISSING, "DigitizedLandmarks": False, "DigitizedHeadPoints": False},
}
_COUNTS = {
    "EEGChannelCount": ("EEG",),
    # The official validator counts the type EOG alone, without HEOG and VEOG.
    "EOGChannelCount": ("EOG",),
    "ECGChannelCount": ("ECG",),
    "EMGChannelCount": ("EMG",),
    "MiscChannelCount": ("MISC",),
    "TriggerChannelCount": ("TRIG",),
}
_INTRACRANIAL_COUNTS = {"ECOGChannelCount": ("ECOG",), "SEEGChannelCount": ("SEEG",)}
_MEG_COUNTS = {
    "MEGChannelCount": ("MEGMAG", "MEGGRADAXIAL", "MEGGRADPLANAR", "MEGOTHER"),
    "MEGREFChannelCount": ("MEGREFMAG", "MEGREFGRADAXIAL", "MEGREFGRADPLANAR"),
}
#: The channel types that each count in a sidecar covers, by datatype.
CHANNEL_COUNTS: dict[str, dict[str, tuple[str, ...]]] = {
    "eeg": {**_COUNTS},
    "ieeg": {**_INTRACRANIAL_COUNTS, **_COUNTS},
    "meg": {**_MEG_COUNTS, **_INTRACRANIAL_COUNTS, **_COUNTS},
}


def write(header: Header, recording: Recording, layout: Layout, stage: Stage) -> None:
    name = recording.name
    stage.findings.extend(layout.findings)
    stage.write_json(name.replace(extension=".json"), _sidecar(header, recording, layout, stage))
    rows = _channel_rows(header, layout, name.datatype, stage)
    always = ("name", "type", "units", "low_cutoff", "high_cutoff", "sampling_frequency", "status")
    columns = [key for key in rows[0] if key in always or any(row[key] for row in rows)]
    stage.write_tsv(name.replace(suffix="channels", extension=".tsv"), columns, rows)
    write_positions(header, recording, layout, stage)


def _sidecar(header: Header, recording: Recording, layout: Layout, stage: Stage) -> dict[str, Any]:
    datatype = recording.name.datatype
    types = Counter(channel.type for channel in layout.channels)
    measured: dict[str, Any] = {
        "SamplingFrequency": header.sfreq,
        "RecordingDuration": header.duration,
        **{key: sum(types[t] for t in kinds) for key, kinds in CHANNEL_COUNTS[datatype].items()},
    }
    for key, value in measured.items():
        if recording.sidecar.get(key, value) != value:
            stage.note(
                Finding.warning(
                    "sidecar.overruled",
                    f"{key} was given as {recording.sidecar[key]}, but the file has {value}.",
                    "The file's value is written. Remove the setting.",
                )
            )
    meg_only = {*_REQUIRED["meg"], "ContinuousHeadLocalization", "HeadCoilFrequency"}
    stated = {k: v for k, v in header.sidecar.items() if datatype == "meg" or k not in meg_only}
    stated = plain(stated, stage.privacy.label)
    if reference := stated.pop("EEGReference", None) or _common_reference(layout, stage):
        stated["iEEGReference" if datatype == "ieeg" else "EEGReference"] = reference
    return {
        "TaskName": recording.name.task,
        "PowerLineFrequency": MISSING,
        "SoftwareFilters": MISSING,
        **_REQUIRED[datatype],
        "RecordingType": header.recording_type,
        **stated,
        **recording.sidecar,
        **measured,
    }


def _common_reference(layout: Layout, stage: Stage) -> str | None:
    references = {channel.reference for channel in layout.channels if channel.type in ELECTRODES}
    return stage.privacy.label(references.pop() or "") if len(references) == 1 else None


def _channel_rows(
    header: Header, layout: Layout, datatype: str, stage: Stage
) -> list[dict[str, Any]]:
    return [
        {
            "name": channel.name,
            "type": channel.type,
            "units": channel.unit and stage.privacy.label(channel.unit),
            "low_cutoff": channel.low_cutoff,
            "high_cutoff": channel.high_cutoff,
            "notch": channel.notch,
            "reference": None
            if datatype == "meg"
            else stage.privacy.label(channel.reference or ""),
            "sampling_frequency": header.rate(index),
            "description": stage.privacy.text(channel.description or ""),
            "status": channel.status,
            "status_description": stage.privacy.text(channel.status_description or ""),
        }
        for index, channel in zip(layout.picks, layout.channels, strict=True)
    ]
