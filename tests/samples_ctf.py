"""A small CTF dataset, with the planted name and date in each place that the format has."""

import struct

import numpy as np

from bidsforge.testing import PLANTED_NAME
from samples_meg import padded, steps

STEM = f"{PLANTED_NAME}_20210317_01"
COILS = {"nasion": (8, 0, 0), "left ear": (0, 8, 0), "right ear": (0, -8, 0)}


def _sensor(kind, gain, y=0.0):
    coil = struct.pack(">3d8s3d8xh6sd", 5, y, -9, b"stale", 0, 0, 1, 1, b"stale", 1)
    unused = (48 + 80 * 7, PLANTED_NAME)
    return padded(
        1328, (0, struct.pack(">2hi4d2h", kind, 0, 0, gain, 1, 1, 0, 1, 0)), (48, coil), unused
    )


def _res4(n_trials, before, date):
    names = ["MLC11-4304", "MRC11-4304", "UPPT001", "SCLK01-177", "BG1-4304"]
    setup = struct.pack(">ih2xddh2xi", 400 // n_trials, len(names), 100, 4, n_trials, before)
    texts = [(at, PLANTED_NAME) for at in (8, 264, 520, 1060, 1360, 1392, 1712, 1744, 1776)]
    described = PLANTED_NAME.encode() + b"\0"
    head = padded(
        1844,
        (0, "MEG42RS"),
        (778, "10:30"),
        (1033, date),
        (1288, setup),
        *texts,
        (1836, struct.pack(">i", len(described))),
    )
    head += described + struct.pack(">hdiih", 1, 30, 1, 1, 0)
    head += b"".join(padded(32, (0, name), (16, PLANTED_NAME)) for name in names)
    head += _sensor(5, 1e15, 4) + _sensor(5, 1e15, -4) + _sensor(11, 1) + _sensor(17, 12000)
    weights = (
        padded(
            1992,
            (0, name),
            (16, PLANTED_NAME),
            (32, "G1BR"),
            (40, b"\0\1BG1-4304"),
            (73, PLANTED_NAME),
            (1592, struct.pack(">d", 0.5)),
        )
        for name in names[:2]
    )
    return head + _sensor(0, 1e15) + struct.pack(">h", 2) + b"".join(weights) + described


def groups(kind, unit, name, rows):
    table = "".join(f"   {row}\n" for row in rows)
    return (
        f"PATH OF DATASET:\n/home/{PLANTED_NAME}/{STEM}.ds\n\n\nNUMBER OF {kind}:\n1\n\n\n"
        f"CLASSGROUPID:\n3\nNAME:\n{name}\nCOMMENT:\n{PLANTED_NAME}\nCOLOR:\nRed\nEDITABLE:\nYes\n"
        f"CLASSID:\n1\nNUMBER OF {unit}:\n{len(rows)}\nLIST OF {unit}:\nTRIAL NUMBER\n{table}\n\n"
    )


def ctf(folder, n_trials=2, before=0, clock=None, date="17-Mar-2021"):
    """400 samples at 100 Hz. The clock has 120 ticks a sample, and by default pauses for 3 s."""
    (path := folder / f"{STEM}.ds").mkdir(parents=True)
    clock = 120 * np.r_[1:201, 501:701] if clock is None else clock
    values = np.vstack([steps(2) * 2**15 + 1, np.repeat([0, 4, 0], [50, 5, 345]), clock, steps(1)])
    trials = np.array(np.split(values, n_trials, axis=1), ">i4")
    (path / f"{STEM}.meg4").write_bytes(b"MEG41CP\0" + trials.tobytes())
    (path / f"{STEM}.res4").write_bytes(_res4(n_trials, before, date))
    (path / f"{STEM}.hc").write_text(
        "".join(
            f"measured {coil} coil position relative to {frame} (cm):\n"
            f"\tx = {x}\n\ty = {y}\n\tz = {z - low}\n"
            for frame, low in (("dewar", 25), ("head", 0))
            for coil, (x, y, z) in COILS.items()
        )
    )
    (path / f"{STEM}.infods").write_bytes(
        b"WS1_\0\0\0\x0b_PATIENT_ID\0\0\0\x0a\0\0\0\x0aMRN7654321"
    )
    (path / f"{STEM}.hist").write_text(f"DATE:\n17-Mar-2021\nOPERATOR:\n{PLANTED_NAME}\n")
    marked = groups("MARKERS", "SAMPLES", "tone", [f"{n_trials - 1}\t\t+0.25"])
    (path / "MarkerFile.mrk").write_text(marked)
    return path


SAMPLES = {"CTF": ctf}
