"""Small recordings in NIRx's and Homer's formats, as text, as a matrix, and of BIOPAC."""

import json
import struct
from datetime import UTC, timedelta

import numpy as np

from bidsforge.testing import PLANTED_NAME, PLANTED_START, write_mat
from helpers import noise

UNIX_START = PLANTED_START.replace(tzinfo=UTC).timestamp()
SOURCES_CM, DETECTORS_CM = [[-3, 8, 4], [3, 8, 4]], [[0, 8, 4], [6, 7, 4]]
#: In the montage's order, which is not that of the stored columns.
PAIRS = [[2, 2], [1, 1], [2, 1]]
#: By wavelength, sample and stored column.
LIGHT = np.random.default_rng(0).uniform(0.1, 2, (2, 50, 4)).round(7)


def _nirx_files(stem, light):
    stem.parent.mkdir(parents=True)
    for number, values in enumerate(light, 1):
        np.savetxt(f"{stem}.wl{number}", values, "%.7f", newline="\r\n")
    probes = {"index_c": PAIRS, "coords_s3": SOURCES_CM, "coords_d3": DETECTORS_CM}
    probes = {key: np.array(value, float) for key, value in probes.items()}
    info = {"probeInfo": {"headmodel": "ICBM152", "probes": probes}}
    write_mat(stem.with_name(f"{stem.name}_probeInfo.mat"), info)


def nirstar(folder, date=f"{PLANTED_START:%a, %b %d, %Y}", name="run", version="15.2"):
    stem = folder / "nirx" / name
    _nirx_files(stem, LIGHT)
    stem.with_suffix(".hdr").write_text(
        f'[GeneralInfo]\nFileName="{name}"\nDate="{date}"\nTime="{PLANTED_START:%X}.250"\n'
        f'Device="NIRScout 16x24"\nNIRStar="{version}"\n\n[ImagingParameters]\n'
        'Wavelengths="760\t850"\nSamplingRate=12.500000\n\n[Markers]\n'
        'Events="#\n0.80\t3\t10\n2.40\t4\t30\n#"\n\n[DataStructure]\n'
        'S-D-Key="1-1:1,1-2:2,2-1:3,2-2:4,"\nS-D-Mask="#\n1\t0\n1\t1\n#"\n',
        encoding="utf-8",
    )
    stem.with_suffix(".evt").write_text("10\t1\t1\t0\t0\n30\t0\t0\t1\t0\n")
    stem.with_suffix(".inf").write_text(f'[Subject Demographics]\nName="{PLANTED_NAME}"\nAge=5.5\n')
    stem.with_suffix(".set").write_text("-1 -1\n-1 -1\n")
    return stem.parent


def aurora(folder, stated=PLANTED_START):
    stem = folder / "aurora" / "run"
    _nirx_files(stem, LIGHT[:, :, [0, 2, 3]])
    stem.with_name("run_config.hdr").write_text(
        f"[GeneralInfo]\nVersion=2025.2.0\nDate={stated}\nSampling rate=10.0\n"
        "Amplitude details=\nS01    :   3.2%\n\n[ExperimentNotes]\nexperiment_name=Tapping\n"
        f"experiment_subject={PLANTED_NAME}\nexperiment_remarks=\n\n[DataStructure]\n"
        'Channel Mask="# \n1     0\n1     1\n#"\nChannel indices=\n0-0, 1-0, 1-1\n'
    )
    first, second = ((PLANTED_START + timedelta(seconds=s)).isoformat() for s in (1, 2))
    stem.with_name("run_lsl.tri").write_text(f"{first};10;7\n")
    stem.with_suffix(".tri").write_text(f"{second};20;4;4;2;320\n")
    stem.with_name("run_description.json").write_text(json.dumps({"subject": "", "age": "31"}))
    return stem.parent


def homer(folder, design=(), hdf5=False, **variables):
    stimuli = np.zeros((50, 2))
    stimuli[10, 0] = stimuli[30, 1] = 1
    design = {
        **{"SrcPos": 10.0 * np.array(SOURCES_CM), "DetPos": 10.0 * np.array(DETECTORS_CM)},
        **{"Lambda": np.array([690.0, 830.0]), "SpatialUnit": "mm"},
        "MeasList": np.array([[n, n, 1, light] for light in (1, 2) for n in (1, 2)], float),
        **dict(design),
    }
    design = {key: value for key, value in design.items() if value is not None}
    usual = {"d": LIGHT[0], "t": np.arange(1, 51)[:, None] / 10, "s": stimuli, "SD": design}
    return write_mat(folder / "a.nirs", usual | variables, hdf5=hdf5)


def write_rows(path, heading, columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in [*heading, *rows]), encoding="utf-8")
    return path


def marks(length, values):
    return [values.get(n, 0) for n in range(length)]


def openbci(folder, kept=range(1000), index=None, count=8, **others):
    """``kept`` are the samples that arrived, at 250 Hz and in bursts."""
    kept = np.array(kept)
    electrodes = noise(count, 4, 250).round(2)[:, : len(kept)]
    columns = {
        "Sample Index": kept % 256 if index is None else index,
        **{f"EXG Channel {n}": values for n, values in enumerate(electrodes)},
        **{"Accel Channel 0": kept % 7 / 100, **others},
        "Timestamp": UNIX_START + -(-kept // 10) / 25,
        "Marker Channel": marks(len(kept), {100: 3.0}),
        "Timestamp (Formatted)": [PLANTED_START] * len(kept),
    }
    heading = [
        *("%OpenBCI Raw EXG Data", f"%Number of channels = {count}", "%Sample Rate = 250 Hz"),
        *("%Board = OpenBCI_GUI$BoardCytonSerial", ", ".join(columns)),
    ]
    return write_rows(folder / "a.txt", heading, columns.values(), ", ")


def muse(folder, kept=range(1024), sfreq=256, markers=None):
    columns = [(UNIX_START + np.array(kept) / sfreq).round(3), *noise(5, 4, 256).round(3)]
    columns = [values[: len(kept)] for values in columns] + [marks(len(kept), markers or {64: 2})]
    return write_rows(folder / "a.csv", ["timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0"], columns)


def matrix(folder):
    study = "sampling_frequency: 100\nchannel_names: [Fz, Cz]\nreader: {unit: uV}\n"
    (folder / "bidsforge.yaml").write_text(study)
    return write_mat(folder / "a.mat", {"data": noise()})


def biopac(folder, markers=((0, "Segment 1", 0), (500, "tone", 9)), revision=132, length=2000):
    """At 1000 Hz a ramp and a digital line, and at 125 Hz a second ramp.

    A marker is a position, a text, and the seconds after the start at which it was made.
    """
    is_new = revision > 60
    channels = [("ECG", 1, np.arange(length)), ("RESP", 8, np.arange(0, length, 8))]
    channels.append(("Digital input", 1, np.arange(length) // 100 == 7))
    data = struct.pack(">hiihhhd", 0, revision, 2400, len(channels), 0, 0, 1.0).ljust(2400, b"\0")
    for number, (name, divider, values) in enumerate(channels):
        fields = (300, number, name.encode(), b"Volts", len(values), 0.1, 1.0, number)
        data += (
            struct.pack(">ih40s22x20siddh2x", *fields)
            + bytes(40 if is_new else 138)
            + struct.pack(">h", divider)
        ).ljust(300, b"\0")
    data += (b"\0\0\0\4" if is_new else b"\0\4\0\0") + struct.pack(">hh", 2, 2) * len(channels)
    ticks = [v[tick // n] for tick in range(length) for _, n, v in channels if tick % n == 0]
    data += np.array(ticks, ">i2").tobytes()
    data += _biopac_ending(markers) if is_new else bytes(8)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "a.acq").write_bytes(data)
    return folder / "a.acq"


def _biopac_ending(markers):
    data = struct.pack(">iii29x", 0, len(markers) + 1, len(markers))
    for position, text, made in markers:
        kind = b"apnd" if text.startswith("Segment") else b"flag"
        fields = (position, -1, kind, int((UNIX_START + made) * 1000), len(text) + 1)
        data += struct.pack(">i4xh4sQ8xh", *fields) + text.encode() + b"\0"
    journal = f"<p>Subject: {PLANTED_NAME}</p>\n<p>{PLANTED_START}</p>".encode()
    return data + struct.pack(">i590xi", 598 + len(journal), len(journal)) + journal


SAMPLES = {
    **{"NIRx": nirstar, "Homer": homer, "OpenBCI": openbci, "Muse": muse},
    **{"plain matrix": matrix, "BIOPAC": biopac},
}
