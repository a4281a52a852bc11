"""Simulated recordings, written without the code that reads them.

By default each holds a made-up name and date, so that a test can look for them in the output.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray

#: The made-up name that the writers put into headers.
PLANTED_NAME = "Plantedname"
#: An EDF+ patient field with that name, an id and a birth date.
PLANTED_PATIENT = f"MRN7654321 F 02-MAY-1971 {PLANTED_NAME}_Simulated"
#: The made-up start of a recording.
PLANTED_START = datetime(2021, 3, 17, 10, 30, 5)
PLANTED_IDENTIFIERS = (PLANTED_NAME, "MRN7654321", "02-MAY-1971", "2021-03-1", "17-MAR-2021")

Array = NDArray[Any]


def background(
    rng: np.random.Generator, channels: int, samples: int, sfreq: float, size: float = 15.0
) -> Array:
    """EEG-like noise: a 1/f spectrum with an alpha peak, and a standard deviation of ``size``."""
    frequencies = np.fft.rfftfreq(samples, 1 / sfreq)
    shape = 1 / np.maximum(frequencies, 1.0) ** 0.7 + 0.4 * np.exp(-((frequencies - 10) ** 2) / 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal((channels, samples))) * shape, samples)
    return np.asarray(noise * size / noise.std(axis=1, keepdims=True))


def trigger_channel(samples: int, codes: Iterable[tuple[int, int]], width: int = 5) -> Array:
    """A channel that holds each ``(sample, code)`` for ``width`` samples, and is 0 between."""
    channel = np.zeros(samples, np.int64)
    for sample, code in codes:
        channel[sample : sample + width] |= code
    return channel


def write_edf(
    path: Path,
    signals: Mapping[str, Array] | Sequence[tuple[str, Array]],
    sfreq: float,
    *,
    annotations: Sequence[tuple[float, float, str]] = (),
    patient: str = PLANTED_PATIENT,
    start: datetime = PLANTED_START,
    record_starts: Sequence[float] | None = None,
    resolution: float = 0.1,
    encoding: str = "utf-8",
) -> Path:
    """EDF, or BDF if the path says so, with records of one second.

    Float arrays are microvolts, in steps of ``resolution``; integer arrays are stored as they
    are, without a unit. Each array lasts as long as the first, so a shorter one is slower.
    ``record_starts`` makes the file discontinuous.
    """
    pairs = list(signals.items() if isinstance(signals, Mapping) else signals)
    width = 3 if path.suffix.lower() == ".bdf" else 2
    kind, top = "BDF" if width == 3 else "EDF", 2 ** (8 * width - 1) - 1
    count = round(len(pairs[0][1]) / sfreq)
    fields: list[tuple[object, ...]] = []
    columns = []
    for label, values in pairs:
        is_analog = values.dtype.kind == "f"
        # A limit that eight characters can state exactly, so that the step is exact too.
        limit = min(top, 8_000_000 if width == 3 else 32_000)
        digital = np.clip(np.rint(values / resolution), -limit, limit) if is_analog else values
        words = np.asarray(digital).astype("<i4").reshape(count, -1, 1).view(np.uint8)
        columns.append(words[..., :width].reshape(count, -1))
        ranges = (f"{-limit * resolution:.7g}", f"{limit * resolution:.7g}", -limit, limit)
        scaling = ("uV", *ranges) if is_analog else ("", -top - 1, top, -top - 1, top)
        fields.append((label, "", *scaling, "", len(values) // count, ""))
    variant = "24BIT" if width == 3 else ""
    if annotations or record_starts or start.microsecond:
        starts = np.asarray(record_starts or range(count)) + start.microsecond / 1e6
        columns.append(_annotation_bytes(starts, annotations, encoding, width))
        samples = columns[-1].shape[1] // width
        fields.append((f"{kind} Annotations", "", "", -1, 1, -top - 1, top, "", samples, ""))
        variant = f"{kind}+{'D' if record_starts else 'C'}"
    main = (
        *(
            patient,
            f"Startdate {start:%d-%b-%Y}".replace(f"{start:%b}", f"{start:%b}".upper()) + " X X X",
        ),
        *(
            f"{start:%d.%m.%y}",
            f"{start:%H.%M.%S}",
            256 * (len(fields) + 1),
            variant,
            count,
            1,
            len(fields),
        ),
    )
    header = _padded(main, (80, 80, 8, 8, 8, 44, 8, 8, 4))
    for column, size in zip(
        zip(*fields, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True
    ):
        header += _padded(column, [size] * len(column))
    version = b"\xffBIOSEMI" if width == 3 else b"0       "
    return _write(path, version + header + np.hstack(columns).tobytes())


def _padded(values: Sequence[object], widths: Sequence[int]) -> bytes:
    cells = (str(value).encode("latin-1").ljust(n) for value, n in zip(values, widths, strict=True))
    return b"".join(cells)


def _annotation_bytes(
    starts: Array, annotations: Sequence[tuple[float, float, str]], encoding: str, width: int
) -> Array:
    records = [f"+{start:.6f}\x14\x14\0".encode() for start in starts]
    for number, (onset, duration, text) in enumerate(annotations):
        tal = f"{onset + starts[0]:+.6f}\x15{duration:g}\x14{text}\x14\0"
        records[number % len(records)] += tal.encode(encoding)
    size = -(-max(map(len, records)) // width) * width
    return np.array([np.frombuffer(record.ljust(size, b"\0"), np.uint8) for record in records])


def write_brainvision(
    path: Path,
    data: Array,
    names: Sequence[str],
    sfreq: float,
    *,
    markers: Sequence[tuple[str, str, int]] = (),
    start: datetime | None = PLANTED_START,
    vectorized: bool = False,
    data_extension: str = ".eeg",
) -> Path:
    """float32 microvolts, channels by samples. A marker is type, text and position from 1."""
    stem = path.stem
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        f"DataFile={stem}{data_extension}",
        f"MarkerFile={stem}.vmrk",
        "DataFormat=BINARY",
        f"DataOrientation={'VECTORIZED' if vectorized else 'MULTIPLEXED'}",
        f"NumberOfChannels={len(names)}",
        f"DataPoints={data.shape[1]}",
        f"SamplingInterval={1e6 / sfreq:.9e}",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "[Channel Infos]",
        *(f"Ch{n}={name},, " for n, name in enumerate(names, 1)),
    ]
    entries = [f"New Segment,,1,1,0,{start:%Y%m%d%H%M%S%f}"] if start else []
    entries += [f"{kind},{text},{position},0,0" for kind, text, position in markers]
    marker_file = [
        "Brain Vision Data Exchange Marker File, Version 1.0",
        "[Common Infos]",
        f"DataFile={stem}{data_extension}",
        "[Marker Infos]",
        *(f"Mk{n}={entry}" for n, entry in enumerate(entries, 1)),
    ]
    _write(
        path.with_suffix(data_extension), (data if vectorized else data.T).astype("<f4").tobytes()
    )
    _write(path.with_suffix(".vmrk"), "\n".join([*marker_file, ""]).encode())
    return _write(path, "\n".join([*header, ""]).encode())


def write_eeglab(
    path: Path,
    data: Array,
    names: Sequence[str],
    sfreq: float,
    *,
    events: Sequence[Mapping[str, Any]] = (),
    fdt: bool = False,
) -> Path:
    """Microvolts, channels by samples. Each event has at least ``type`` and ``latency``."""
    from scipy.io import savemat

    samples = data.astype("<f4")
    if fdt:
        _write(path.with_suffix(".fdt"), samples.T.tobytes())
    eeg = {
        "filepath": f"/home/{PLANTED_NAME.lower()}/eeg",
        "subject": PLANTED_NAME,
        **{"nbchan": float(len(names)), "trials": 1.0, "pnts": float(data.shape[1])},
        **{"srate": float(sfreq), "xmin": 0.0, "xmax": (data.shape[1] - 1) / sfreq},
        "data": path.with_suffix(".fdt").name if fdt else samples,
        "chanlocs": np.array([(name,) for name in names], [("labels", object)]),
        "event": np.array([tuple(e.values()) for e in events], [(k, object) for k in events[0]])
        if events
        else np.empty((0, 0)),
    }
    buffer = io.BytesIO()
    savemat(buffer, {"EEG": eeg})
    return _write(path, b"MATLAB 5.0 MAT-file".ljust(116) + buffer.getvalue()[116:])


def write_fif(path: Path, raw: Any, *, start: datetime = PLANTED_START, **save: Any) -> Path:
    """Save an ``mne.io.Raw`` with a planted name and date. ``save`` goes to its ``save``."""
    raw.set_meas_date(start.replace(tzinfo=UTC))
    raw.info["subject_info"] = {"last_name": PLANTED_NAME, "his_id": "MRN7654321"}
    raw.info["experimenter"] = PLANTED_NAME
    path.parent.mkdir(parents=True, exist_ok=True)
    # MNE stamps each file with this machine's address, which would differ between simulations.
    with mock.patch("uuid.getnode", return_value=0):
        raw.save(path, verbose="error", **save)
    return path


def _write(path: Path, data: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path
