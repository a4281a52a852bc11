"""The JSON sidecar, channels and positions of an EEG, iEEG or MEG recording."""

from __future__ import annotations

from collections import Counter
from typing import Any

from bidsforge.findings import Finding
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import INTRACRANIAL, Layout
from bidsforge.modalities.staging import Stage
from bidsforge.model import Electrodes, Recording
from bidsforge.names import BidsName
from bidsforge.tables.bids_text import MISSING

_REQUIRED: dict[str, dict[str, Any]] = {
    "eeg": {"EEGReference": MISSING},
    "ieeg": {"iEEGReference": MISSING},
    "meg": {"DewarPosition": MISSING, "DigitizedLandmarks": False, "DigitizedHeadPoints": False},
}
_COUNTS = {
    "EEGChannelCount": ("EEG",),
    "EOGChannelCount": ("EOG", "HEOG", "VEOG"),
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
    # An empty-room file carries the digitised head of whoever was recorded before it.
    if name.datatype == "meg" and header.coordsystem and name.task != "noise":
        stage.write_json(
            _session_file(name, "coordsystem", ".json"), header.coordsystem, shared=True
        )
    elif name.datatype != "meg" and (electrodes := _electrodes(header, recording, layout)):
        _write_electrodes(electrodes, name, layout, stage)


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


def _electrodes(header: Header, recording: Recording, layout: Layout) -> Electrodes | None:
    if electrodes := recording.electrodes or header.electrodes:
        return electrodes
    if recording.name.datatype != "ieeg":
        return None
    # BIDS requires the table for iEEG even when no position is known.
    contacts = [c.name for c in layout.channels if c.type in (*INTRACRANIAL, "OTHER")]
    return Electrodes(
        dict.fromkeys(contacts or layout.names), description="No positions were available."
    )


def _write_electrodes(electrodes: Electrodes, name: BidsName, layout: Layout, stage: Stage) -> None:
    spelled = {channel.casefold(): channel for channel in layout.names}
    rows = [
        {
            "name": spelled.get(label.casefold(), stage.privacy.label(label)),
            **dict(zip("xyz", position or (None,) * 3, strict=True)),
            **{column: values.get(label) for column, values in electrodes.columns.items()},
        }
        for label, position in electrodes.positions.items()
        if label.casefold() in spelled or not electrodes.is_template
    ]
    if not any(label.casefold() in spelled for label in electrodes.positions):
        message = "No electrode position has the name of a channel."
        stage.note(
            Finding.warning("electrodes.unmatched", message, "Rename the channels to match.")
        )
    if not rows:
        return
    prefix = "iEEG" if name.datatype == "ieeg" else "EEG"
    required = ["name", "x", "y", "z", *(["size"] if prefix == "iEEG" else [])]
    space = None if electrodes.system == "Other" else electrodes.system
    stage.write_tsv(
        _session_file(name, "electrodes", ".tsv").replace(space=space),
        list(dict.fromkeys([*required, *electrodes.columns])),
        rows,
        shared=True,
    )
    system = {
        f"{prefix}CoordinateSystem": electrodes.system,
        f"{prefix}CoordinateUnits": electrodes.units,
        f"{prefix}CoordinateSystemDescription": electrodes.description or MISSING,
    }
    target = _session_file(name, "coordsystem", ".json").replace(space=space)
    stage.write_json(target, system, shared=True)


def _session_file(name: BidsName, suffix: str, extension: str) -> BidsName:
    kept = {key: value for key, value in name.entities.items() if key == "acq"}
    return name.replace(task=None, run=None, entities=kept, suffix=suffix, extension=extension)
