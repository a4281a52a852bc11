"""EEGLAB ``.set``: one file or with a ``.fdt``, MATLAB v5 or v7.3."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.findings import BidsforgeError, Finding, listing, unreadable
from bidsforge.modalities.ephys.channel_facts import type_from_label, unique_names
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.ephys.recorded_events import GAP_COLUMN, recorded_code
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.file_format import companion
from bidsforge.modalities.staging import Stage, read_exactly
from bidsforge.model import Cell, Channel, Event, Events, Recording
from bidsforge.privacy.policy import Privacy, identifying_words

_ICA = ("icaweights", "icasphere", "icawinv", "icachansind")
_TEXTS = ("setname", "filename", "filepath", "comments", "history")
_READ = (
    *_TEXTS,
    "EEG",
    "nbchan",
    "trials",
    "pnts",
    "srate",
    "chanlocs",
    "chaninfo",
    "event",
    "subject",
    "ref",
    *_ICA,
)
_POSITION = ("X", "Y", "Z", "theta", "radius", "sph_theta", "sph_phi", "sph_radius")
# Importers' bookkeeping; bvtime, begintime and the mffkeys hold the real recording time.
_DROPPED = frozenset({"urevent", "bvtime", "begintime", "mffkeys", "mffkeysbackup"})
_TIMING = frozenset({"type", "latency", "duration"})
_NOT_FACTORS = _DROPPED | _TIMING | {"epoch", "bvmknum", "visible", "channel"}
_BIDS_COLUMNS = frozenset({"onset", "sample", "value", "trial_type"})
# The rows take stored X and Y to forward and left, for each direction of the nose.
_AXES = {
    "+X": ((1, 0), (0, 1)),
    "+Y": ((0, 1), (-1, 0)),
    "-X": ((-1, 0), (0, -1)),
    "-Y": ((0, -1), (1, 0)),
}
_CHANNEL_TYPES = frozenset({"EEG", "EOG", "ECG", "EMG", "ECOG", "SEEG", "MISC", "TRIG", "GSR"})
_EMPTY_FIELDS = (
    *("filepath", "subject", "group", "condition", "session", "comments", "times", "icaact"),
    *("urchanlocs", "urevent", "eventdescription", "epoch", "epochdescription"),
    *("reject", "stats", "specdata", "specicaact", "splinefile", "icasplinefile", "dipfit"),
    *("history", "etc", *_ICA),
)


class EeglabSignal(Signal):
    native: Mapping[str, str] = dict.fromkeys(("eeg", "ieeg"), ".set")

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.is_hdf5 = file.read(10) == b"MATLAB 7.3"
        self.eeg = self._load()
        trials = _number(self.eeg.get("trials")) or 1
        if trials > 1:
            raise BidsforgeError(
                "format.epoched",
                f"The file holds {trials:g} epochs, not a continuous recording.",
                "Convert the continuous file that they were cut from.",
                path,
            )
        sizes = [_number(self.eeg.get(key)) or 0 for key in ("nbchan", "pnts", "srate")]
        if min(sizes) <= 0 or sizes[0] > 100_000:
            raise unreadable(path, "EEGLAB", "it states no usable nbchan, pnts and srate")
        self.count, self.points, self.sfreq = int(sizes[0]), int(sizes[1]), float(sizes[2])
        data = self.eeg.get("data")
        self.fdt = self._find_fdt(data) if isinstance(data, str) else None
        self.files = [path, *([self.fdt] if self.fdt else [])]
        self.identifiers = identifying_words(str(_scalar(self.eeg.get("subject")) or ""))

    def _load(self) -> dict[str, Any]:
        from pymatreader import read_mat

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if not self.is_hdf5:
                    mat = read_mat(str(self.path), variable_names=[*_READ, "data"])
                    return dict(mat.get("EEG", mat))
                unread = ["data", "times", "icaact", "urevent", "etc", "reject", "stats"]
                mat = read_mat(str(self.path), variable_names=_READ, ignore_fields=unread)
                return {**mat.get("EEG", mat), "data": self._hdf5_data_field()}
        except Exception as error:  # The MAT readers fail in many ways on a damaged file.
            cause = f"it is truncated, or not a MATLAB file ({type(error).__name__})"
            raise unreadable(self.path, "EEGLAB", cause) from error

    def _hdf5_data_field(self) -> Any:
        """The name of the ``.fdt``, or an empty array of the samples' type."""
        import h5py

        with h5py.File(self.path) as file:
            data = file.get("EEG", file)["data"]
            if data.attrs.get("MATLAB_class") == b"char":
                return "".join(map(chr, data[()].ravel()))
            return np.empty(0, data.dtype)

    def _find_fdt(self, stated: str) -> Path:
        # EEGLAB itself goes by the .set's name, so renamed pairs are common and work there.
        beside = self.path.with_suffix(".fdt")
        if beside.is_file() and not any(mark in stated for mark in "/\\"):
            return beside
        if not stated.lower().endswith(".fdt"):
            raise unreadable(self.path, "EEGLAB", "its data file is not an .fdt")
        return companion(self.path, stated, "data file")

    def read_header(self) -> Header:
        found = self.fdt.stat().st_size // (4 * self.count) if self.fdt else self.points
        if found > self.points or found == 0:
            cause = f"its .fdt holds {found} samples where it states {self.points}"
            raise unreadable(self.path, "EEGLAB", cause)
        locations = _records(self.eeg.get("chanlocs")) or [{}] * self.count
        if len(locations) != self.count:
            raise unreadable(self.path, "EEGLAB", "its chanlocs do not match its channel count")
        names = unique_names([str(place.get("labels") or "").strip() for place in locations])
        seams = any(e.trial_type == "boundary" and (e.onset or 0) > 0 for e in self.markers())
        return Header(
            findings=list(_nested_fields(self.eeg.get("event"))),
            channels=[
                _channel(*pair, self._nose_direction())
                for pair in zip(names, locations, strict=True)
            ],
            sfreq=self.sfreq,
            n_samples=found,
            dtype="float32" if self.fdt or self.eeg["data"].dtype == np.float32 else "float64",
            recording_type="discontinuous" if seams else "continuous",
            shortfall=f"{found} of its {self.points} samples are there"
            if found < self.points
            else None,
        )

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        return (frames.T[list(picks)] for frames in self._frames())

    def _frames(self) -> Iterator[Block]:
        """Blocks of samples by channels, which is the order on disk."""
        if self.fdt:
            with self.fdt.open("rb") as file:
                for start, stop in self.spans():
                    raw = read_exactly(file, (stop - start) * self.count * 4)
                    yield np.frombuffer(raw, "<f4").reshape(-1, self.count)
        elif self.is_hdf5:
            import h5py

            with h5py.File(self.path) as mat:
                yield from self._cut(mat.get("EEG", mat)["data"])
        else:
            yield from self._cut(np.atleast_2d(self.eeg["data"]).T)

    def _cut(self, frames: Any) -> Iterator[Block]:
        if frames.shape != (self.points, self.count):
            raise unreadable(self.path, "EEGLAB", "its data do not have the size that it states")
        return (np.asarray(frames[a:b], self.header.dtype) for a, b in self.spans())

    def _nose_direction(self) -> str:
        stated = next(iter(_records(self.eeg.get("chaninfo"))), {}).get("nosedir")
        return str(stated) if stated in ("-X", "+Y", "-Y") else "+X"

    def header_text(self) -> Iterator[tuple[str, str]]:
        for key in _TEXTS:
            value = self.eeg.get(key)
            lines = (
                [value] if isinstance(value, str) else np.ravel(value) if value is not None else ()
            )
            yield f"{key} field", "\n".join(line for line in lines if isinstance(line, str))

    def markers(self) -> Events:
        rows = [self._event(record) for record in _records(self.eeg.get("event"))]
        gapped = any("gap_duration" in row.factors for row in rows)
        return Events(rows, GAP_COLUMN if gapped else {})

    def _event(self, record: Mapping[str, Cell]) -> Event:
        latency, length = _number(record.get("latency")), _number(record.get("duration")) or 0
        label = "event" if record.get("type") is None else str(record["type"])
        factors: dict[str, Cell] = {
            f"eeglab_{key}" if key in _BIDS_COLUMNS else key: value
            for key, value in record.items()
            if key not in _NOT_FACTORS and value is not None
        }
        if label == "boundary":
            # Its duration is that of the data that were removed, and it lies between samples.
            factors |= {"gap_duration": length / self.sfreq} if length > 1 else {}
            latency, length = latency and max(latency, 1), 0
        onset = None if latency is None else (latency - 1) / self.sfreq
        duration = length / self.sfreq if length > 1 else 0.0
        return Event(onset, duration, label, recorded_code(label), factors)

    def copy_native(self, recording: Recording, layout: Layout, stage: Stage) -> None:
        name = recording.name
        data: Any = f"{name.stem}.fdt"
        if self.header.dtype == "float32":
            with stage.open(name.replace(extension=".fdt")) as output:
                for frames in self._frames():
                    output.write(np.ascontiguousarray(frames, "<f4"))
        else:
            data = np.concatenate(list(self._frames())).T
        stage.write_bytes(
            name, _mat_bytes(self._allowed_fields(name.stem, data, layout, stage.privacy))
        )
        stage.list_scan(name, self.start)

    def _allowed_fields(
        self, stem: str, data: Any, layout: Layout, privacy: Privacy
    ) -> dict[str, Any]:
        """A new structure, since the source's history and paths cannot be cleaned reliably."""
        locations = _records(self.eeg.get("chanlocs")) or [{}] * self.count
        chanlocs = [
            {"labels": channel.name, "type": channel.type, **{k: place.get(k) for k in _POSITION}}
            for channel, place in zip(layout.channels, locations, strict=True)
        ]
        events = [
            {
                k: v if k in ("latency", "duration") else privacy.cell(k, v)
                for k, v in e.items()
                if k not in _DROPPED
            }
            for e in _records(self.eeg.get("event"))
        ]
        points = self.header.n_samples
        return {
            **dict.fromkeys(_EMPTY_FIELDS, np.empty((0, 0))),
            **{key: np.asarray(self.eeg[key], float) for key in _ICA if key in self.eeg},
            **{"setname": stem, "filename": f"{stem}.set", "saved": "yes", "data": data},
            **{"nbchan": float(self.count), "pnts": float(points), "trials": 1.0},
            **{"srate": self.sfreq, "xmin": 0.0, "xmax": (points - 1) / self.sfreq},
            "ref": privacy.label(str(_scalar(self.eeg.get("ref")) or "common")),
            "chanlocs": _struct_array(chanlocs),
            "chaninfo": {"nosedir": self._nose_direction()},
            "event": _struct_array(events),
        }


def _scalar(value: Any) -> Cell:
    """One MATLAB value as a cell; None for an empty, NaN or nested one."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else None
    if isinstance(value, float):
        return None if not math.isfinite(value) else int(value) if value.is_integer() else value
    return value if isinstance(value, int | str) and value != "" else None


def _number(value: Any) -> float | None:
    cell = _scalar(value)
    return None if cell is None or isinstance(cell, str) else cell


def _records(struct: Any) -> list[dict[str, Cell]]:
    """pymatreader gives a struct array as lists by field, and one element as plain values."""
    if not isinstance(struct, dict) or not struct:
        return []
    if not all(isinstance(column, list) for column in struct.values()):
        return [{key: _scalar(value) for key, value in struct.items()}]
    rows = zip(*struct.values(), strict=True)
    return [dict(zip(struct, map(_scalar, row), strict=True)) for row in rows]


def _nested_fields(events: Any) -> Iterator[Finding]:
    columns = events.items() if isinstance(events, dict) else ()
    nested = [
        key
        for key, cells in columns
        if key not in _DROPPED
        and any(
            isinstance(c, dict | list) or np.size(c) > 1
            for c in (cells if isinstance(cells, list) else [cells])
        )
    ]
    if nested:
        message = f"Event fields that hold arrays or structures were left out: {listing(nested)}."
        yield Finding.warning("events.fields-dropped", message, "Flatten them if they matter.")


def _channel(name: str, place: Mapping[str, Cell], nose: str) -> Channel:
    stated = str(place.get("type") or "").upper()
    kind = stated if stated in _CHANNEL_TYPES else type_from_label(name, "µV")
    x, y, up = (_number(place.get(axis)) for axis in "XYZ")
    spherical = None
    if x is not None and y is not None and up is not None and (x or y or up):
        front, left = (a * x + b * y for a, b in _AXES[nose])
        theta = math.degrees(math.atan2(math.hypot(front, left), up))
        spherical = (1.0, round(theta, 4), round(math.degrees(math.atan2(front, -left)), 4))
    return Channel(name, kind, "µV", spherical=spherical)


def _struct_array(records: Sequence[Mapping[str, Cell]]) -> Any:
    if not records:
        return np.empty((0, 0))
    array = np.empty((1, len(records)), [(key, object) for key in records[0]])
    for position, record in enumerate(records):
        array[0, position] = tuple(
            np.empty((0, 0)) if v is None else v if isinstance(v, str) else float(v)
            for v in record.values()
        )
    return array


def _mat_bytes(fields: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat

    buffer = io.BytesIO()
    savemat(buffer, {"EEG": fields}, long_field_names=True)
    # The first 116 bytes are free text, where SciPy puts the time of writing.
    return b"MATLAB 5.0 MAT-file, written by bidsforge".ljust(116) + buffer.getvalue()[116:]
