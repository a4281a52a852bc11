"""Small recordings of KIT, BTi and EGI, with the planted name and date."""

import struct
from datetime import UTC, timedelta

import numpy as np

from bidsforge.testing import PLANTED_NAME, PLANTED_START

SECONDS = int(PLANTED_START.replace(tzinfo=UTC).timestamp())
#: In metres, with x to the front: the nasion, the ears, and five coils.
_COILS = [[1, 8, 1], [1, -8, 1], [9, 0, 5], [8, 4, 4], [8, -4, 4]]
HEAD = np.array([[10, 0, 0], [0, 8, 0], [0, -8, 0], *_COILS]) / 100


def steps(channels, n_samples=400):
    return np.random.default_rng(0).integers(-2000, 2000, (channels, n_samples))


def padded(size, *fields):
    """``size`` bytes, with each pair's bytes or text at its offset."""
    data = bytearray(size)
    for offset, value in fields:
        value = value.encode() if isinstance(value, str) else value
        data[offset : offset + len(value)] = value
    return bytes(data)


def write_kit(path, lines=None, patient="MRN7654321", is_marker_file=False):
    """Two sensors, then auxiliary ``lines`` in steps of 10 V / 4096, at 100 Hz."""
    lines = np.zeros((1, 400)) if lines is None else lines
    values = np.vstack([steps(2), lines]).astype("<i2")
    n = len(values)
    system = padded(
        1248,
        *((0, struct.pack("<3i", 2, 4, 34)), (12, "Simulated"), (140, "EQ1160C")),
        *((268, struct.pack("<i", n)), (528, struct.pack("<2i", SECONDS, SECONDS))),
        (716, struct.pack("<d3i", 10.0, 0, 16, 12)),
        (736, rf"C:\Users\{PLANTED_NAME}\a.con"),
    )
    sensors = [padded(76, (0, struct.pack("<i5d", 2, 0.1, y, 0.1, 45, 0))) for y in (0.05, -0.05)]
    coils = b"".join(struct.pack("<4i6d", 1, 1, 0, 1, 0, 0, 0, *p) for p in HEAD[3:] - [0, 0, 0.04])
    parts = {
        1: (1, system),
        2: (1, padded(412, (12, patient), (152, PLANTED_NAME))),
        4: (n, b"".join(sensors) + bytes(76 * len(lines))),
        5: (n, np.tile([0, 1e-9], n).astype("<f8").tobytes()),
        7: (1, bytes(4)),
        8: (1, padded(64, (0, struct.pack("<idii", 2 if is_marker_file else 1, 100, 400, 400)))),
        9: (values.size, values.T.tobytes()),
        12: (1, padded(1032, (260, struct.pack("<i", 5) + coils))),
    }
    directory, body = [struct.pack("<4i", 0, 16, 32, 32)], b""
    for entry in range(1, 32):
        count, data = parts.get(entry, (0, b""))
        directory.append(
            struct.pack("<4i", 512 + len(body), len(data) // (count or 1), count, count)
        )
        body += data
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(directory) + body)
    return path


def write_kit_points(stem):
    for ending, points in (("_points.txt", HEAD), ("_hs.txt", HEAD * 1.01)):
        np.savetxt(
            stem.with_name(stem.name + ending), points * 1000, header="FastSCAN", comments="%"
        )


def kit(folder):
    lines = np.zeros((2, 400))
    lines[0, 50:55] = lines[1, 150:155] = 2000
    path = write_kit(folder / "a.con", lines)
    write_kit(folder / "a_marker.sqd", is_marker_file=True)
    write_kit_points(folder / "a")
    return path


def _aligned(data):
    return data + bytes(-len(data) % 8)


def _bti_config(names):
    def block(kind, data):
        head = padded(104, (4, kind), (28, PLANTED_NAME), (64, struct.pack(">I", len(data))))
        return _aligned(head + data)

    frame = np.eye(4)
    frame[3] = 1
    head = padded(112, (56, struct.pack(">2h2f2h", 50, len(names), 1, 1, 1, 2)))
    data = head + frame.astype(">f8").tobytes()
    data += block("B_E_table_used", padded(60, (0, struct.pack(">i", 2))))
    data += block("B_weights_used", padded(204, (0, struct.pack(">i", 2))))
    for number, name in enumerate(names, 1):
        is_sensor = name[0] == "A"
        facts = struct.pack(
            ">3h2x2f", number, 1 if is_sensor else 5, 0, 2, 1e-14 if is_sensor else 2
        )
        data += _aligned(padded(92, (0, name), (16, facts)))
        frame[:3, 3] = 0.01 * number, 0, 0.1
        data += padded(216, (48, frame.astype(">f8").tobytes())) if is_sensor else bytes(80)
    return data


def bti(folder, epochs=(400,), trigger=None):
    """Two sensors in steps of 5 fT, and a trigger word, at 100 Hz."""
    names = ["A1", "A2", "TRIGGER"]
    trigger = np.repeat([0, 4, 0], [50, 5, 345]) if trigger is None else trigger
    samples = _aligned(np.vstack([steps(2), trigger]).T.astype(">i2").tobytes())
    facts = struct.pack(">2h4if16xih", 1, 1, len(epochs), len(epochs), 0, 0, 0.01, 1, len(names))
    header = padded(96, (8, facts)) + b"".join(
        padded(56, (0, struct.pack(">i", n))) for n in epochs
    )
    for index, name in enumerate(names):
        places = (16, struct.pack(">2hf", index + 1, 0, 1)), (64, struct.pack(">i", index))
        header += padded(104, (0, name), *places)
    made = (0, struct.pack(">i", 356)), (4, "B_file_create"), (28, PLANTED_NAME)
    header += padded(360, *made, (60, struct.pack(">i", SECONDS)))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config").write_bytes(_bti_config(names))
    points = np.vstack([HEAD[[1, 2, 0, 3, 4]], HEAD]).astype(">f8").tobytes()
    (folder / "hs_file").write_bytes(struct.pack(">4i", 1, SECONDS, 0, len(HEAD)) + points)
    (path := folder / "c,rfDC").write_bytes(samples + header + struct.pack(">q", len(samples)))
    return path


def egi(folder, states=None, version=2, bits=12, span=2048):
    """Two channels at 100 Hz, by default in steps of 0.5 µV; ``states`` has each code's samples."""
    states = states or {"tone": [50], "sync": [150]}
    rows = [np.isin(np.arange(400), samples) for samples in states.values()]
    when = PLANTED_START.timetuple()[:6]
    head = struct.pack(">i6hi5hih", version, *when, 250, 100, 2, 1, bits, span, 400, len(rows))
    frames = np.vstack([steps(2), *rows]).T.astype(">f4" if version == 4 else ">i2")
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / "a.raw").write_bytes(head + "".join(states).encode() + frames.tobytes())
    return path


def element(tag, *children, **fields):
    inside = "".join([*(f"<{key}>{value}</{key}>" for key, value in fields.items()), *children])
    return f"<{tag}>{inside}</{tag}>"


def write_xml(path, tag, space, *children, **fields):
    text = element(tag, *children, **fields).replace(
        ">", f' xmlns="http://www.egi.com/{space}_mff">', 1
    )
    path.write_text(f'<?xml version="1.0" encoding="UTF-8"?>{text}', encoding="utf-8")


def write_blocks(path, blocks):
    with path.open("wb") as file:
        for block in blocks:
            n, length = block.shape
            head = [1, 20 + 8 * n, 4 * block.size, n, *range(0, 4 * block.size, 4 * length)]
            file.write(np.array([*head, *[100 << 8 | 32] * n, 0], "<i4").tobytes())
            file.write(block.astype("<f4").tobytes())


def mff_time(seconds):
    return (PLANTED_START + timedelta(seconds=seconds)).isoformat(
        timespec="microseconds"
    ) + "-04:00"


def mff(folder, epochs=((0, 100), (300, 300)), events=((0.5, "tone"), (3.5, "DIN1")), tick=10**6):
    """Two electrodes and the reference at 100 Hz. ``epochs`` have a first sample and a length."""
    (path := folder / "a.mff").mkdir(parents=True)
    values = np.vstack([steps(2) / 8, np.zeros(400)])
    write_blocks(path / "signal1.bin", np.split(values, np.cumsum([n for _, n in epochs])[:-1], 1))
    write_xml(path / "info.xml", "fileInfo", "info", mffVersion=3, recordTime=mff_time(0))
    gains = element("channels", '<ch n="1">1.25</ch><ch n="2">0.5</ch>')
    write_xml(
        *(path / "info1.xml", "dataInfo", "info_n"),
        element(
            "generalInformation", element("fileDataType", element("EEG", sensorLayoutName="Net"))
        ),
        element("calibrations", element("calibration", gains, beginTime=0, type="GCAL")),
    )
    spans = (
        element(
            "epoch",
            beginTime=a * tick // 100,
            endTime=(a + n) * tick // 100,
            firstBlock=k,
            lastBlock=k,
        )
        for k, (a, n) in enumerate(epochs, 1)
    )
    write_xml(path / "epochs.xml", "epochs", "epochs", *spans)
    sensors = [
        element("sensor", name="VREF" * kind, number=number, type=kind, x=x, y=0, z=8)
        for number, kind, x in ((1, 0, -4), (2, 0, 4), (3, 1, 0))
    ]
    layout = element("sensors", *sensors)
    write_xml(path / "sensorLayout.xml", "sensorLayout", "sensorLayout", layout, name="Net")
    write_xml(
        path / "coordinates.xml",
        "coordinates",
        "coordinates",
        element("sensorLayout", layout, name="Net"),
    )
    name = element(
        "field", '<data dataType="string">', PLANTED_NAME, "</data>", name="Last (Family) Name"
    )
    write_xml(path / "subject.xml", "patient", "subject", element("fields", name))
    key = element("keys", element("key", '<data dataType="short">7</data>', keyCode="cel#"))
    rows = (
        element(
            "event",
            key,
            beginTime=mff_time(at),
            duration=tick // 100,
            code=code,
            label=PLANTED_NAME,
        )
        for at, code in events
    )
    write_xml(path / "Events_ECI.xml", "eventTrack", "event", *rows, name="ECI", trackType="STIM")
    return path


SAMPLES = {"KIT/Ricoh": kit, "BTi/4D": bti, "EGI simple binary": egi, "MFF": mff}
