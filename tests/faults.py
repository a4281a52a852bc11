"""Faults to plant in a good dataset, each with the rule and the place that must be reported."""

import hashlib
import json
import os
import shutil
from dataclasses import dataclass

import mne
import nibabel
import numpy as np

import bidsforge
from bidsforge import testing
from helpers import noise, small_edf

EDF = "sub-01/eeg/sub-01_task-a_"
BV = "sub-02/eeg/sub-02_task-a_"
FIF = "sub-03/meg/sub-03_task-a_"
SECRET = "Quillfeather"


def good_dataset(folder):
    """An EDF, a BrainVision and a split FIF recording; returns the source and the dataset."""
    source = folder / "source"
    patient = f"X F X {SECRET}"
    small_edf(
        source / "01.edf",
        codes=[(100, 1), (200, 2)],
        annotations=[(3, 0, "eyes closed now")],
        patient=patient,
    )
    testing.write_brainvision(
        source / "02.vhdr", noise(), ["Fz", "Cz"], 100, markers=[("Stimulus", "S  1", 101)]
    )
    raw = mne.io.RawArray(
        noise(2, 200, 1000) * 1e-14, mne.create_info(2, 1000, "mag"), verbose="error"
    )
    testing.write_fif(source / "03_raw.fif", raw, split_size="2MB")
    (source / "people.csv").write_text("id,age,sex\n01,20,F\n02,30,M\n03,40,F\n")
    (source / "bidsforge.yaml").write_text(
        "recordings: ['{subject}_raw.fif', '{subject}.edf', '{subject}.vhdr']\n"
        "task: a\nparticipants: people.csv\n"
    )
    assert bidsforge.convert(source, folder / "bids", validate=False).ok
    return source, folder / "bids"


@dataclass(frozen=True)
class Fault:
    name: str
    plant: object
    rule: str
    path: str
    row: int | None = None


def swap(name, old, new):
    def plant(root):
        data = (root / name).read_bytes()
        assert old.encode() in data
        (root / name).write_bytes(data.replace(old.encode(), new.encode(), 1))

    return plant


def put(name, **values):
    return lambda root: (root / name).write_text(
        json.dumps(json.loads((root / name).read_text()) | values)
    )


def poke(name, offset, data):
    def plant(root):
        with (root / name).open("r+b") as file:
            file.seek(offset)
            file.write(data)

    return plant


def lines(name, change):
    def plant(root):
        (root / name).write_text(
            "".join(change((root / name).read_text().splitlines(keepends=True)))
        )

    return plant


def column(name, title, value):
    return lines(
        name, lambda rows: [f"{row[:-1]}\t{value if n else title}\n" for n, row in enumerate(rows)]
    )


def remove(name):
    return lambda root: (root / name).unlink()


def cut(name, by):
    return lambda root: os.truncate(root / name, (root / name).stat().st_size - by)


def rename_run(label):
    def plant(root):
        for path in (root / "sub-01/eeg").iterdir():
            path.rename(path.with_name(path.name.replace("task-a", f"task-a_acq-{label}")))
        swap("sub-01/sub-01_scans.tsv", "task-a", f"task-a_acq-{label}")(root)

    return plant


def write(name, text):
    def plant(root):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)

    return plant


def together(*plants):
    return lambda root: [plant(root) for plant in plants]


def unfetch(path, how="link"):
    """Put in a file's place what a checkout without its content has."""
    data = path.read_bytes()
    digest = hashlib.sha256(data).hexdigest()
    key = f"SHA256E-s{len(data)}--{digest}{path.suffix}"
    target = f"../../.git/annex/objects/Xy/Zw/{key}/{key}"
    path.unlink()
    if how == "link":
        path.symlink_to(target)
    else:
        lfs = f"version https://git-lfs.github.com/spec/v1\noid sha256:{digest}\nsize {len(data)}\n"
        path.write_text({"plain": target, "unlocked": f"/annex/objects/{key}\n", "lfs": lfs}[how])


def unfetched(*names):
    return lambda root: [unfetch(root / name) for name in names]


def events(onsets, duration=0, label="x"):
    rows = "".join(f"{onset:g}\t{duration}\t{label}\n" for onset in onsets)
    return write(BV + "events.tsv", f"onset\tduration\ttrial_type\n{rows}")


def marked(onsets):
    added = (f"Mk{n}=Stimulus,S  2,{round(t * 100) + 1},1,0\n" for n, t in enumerate(onsets, 10))
    return lines(BV + "eeg.vmrk", lambda rows, added=tuple(added): [*rows, *added])


def samples(change):
    def plant(root):
        change(np.fromfile(root / SAMPLES, "f4")).astype("f4").tofile(root / SAMPLES)

    return plant


def electrodes(names, radius):
    points = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, 1]]) * radius
    rows = "".join(
        f"{name}\t{x}\t{y}\t{z}\n" for name, (x, y, z) in zip(names, points, strict=True)
    )
    system = {"EEGCoordinateSystem": "CTF", "EEGCoordinateUnits": "mm"}
    return together(
        write(ELECTRODES, f"name\tx\ty\tz\n{rows}"),
        write("sub-02/eeg/sub-02_coordsystem.json", json.dumps(system)),
    )


def second_run(root):
    shutil.copy(root / DATA, root / COPY)
    shutil.copy(root / JSON, root / COPY.replace(".edf", ".json"))


def epochs(root):
    raw = mne.io.read_raw_fif(root / PART_1, verbose="error").crop(0, 4)
    cut_up = mne.make_fixed_length_epochs(raw, preload=True, verbose="error")
    cut_up.save(root / "cut-epo.fif", verbose="error")
    (root / "cut-epo.fif").rename(root / FIF.replace("task-a_", "task-a_run-2_meg.fif"))
    shutil.copy(root / f"{FIF}meg.json", root / f"{FIF}run-2_meg.json")


def field_maps(first, second):
    def plant(root):
        for seed, (label, direction) in enumerate((("AP", first), ("PA", second))):
            stem = f"sub-01/fmap/sub-01_dir-{label}_epi"
            stated = {"PhaseEncodingDirection": direction, "TotalReadoutTime": 0.05}
            write(f"{stem}.json", json.dumps(stated))(root)
            voxels = np.random.default_rng(seed).random((4, 4, 4), "f4")
            image = nibabel.Nifti1Image(voxels, np.eye(4))
            image.header.set_xyzt_units("mm", "sec")
            image.set_qform(np.eye(4), 1)
            image.to_filename(root / f"{stem}.nii")

    return plant


P, SCANS = "participants.tsv", "sub-01/sub-01_scans.tsv"
CHANNELS, EVENTS, JSON, DATA = (
    EDF + end for end in ("channels.tsv", "events.tsv", "eeg.json", "eeg.edf")
)
PART_1, PART_2 = (f"{FIF}split-0{n}_meg.fif" for n in (1, 2))
SAMPLES, ELECTRODES = BV + "eeg.eeg", "sub-02/eeg/sub-02_electrodes.tsv"
COPY = EDF + "run-2_eeg.edf"
TIMES = np.array([0.3, 0.8, 1.2, 1.9, 2.3, 2.9, 3.2])
FAULTS = [
    Fault("wrong sampling rate", put(JSON, SamplingFrequency=128), "integrity.rate", JSON),
    Fault(
        "wrong rate for one channel",
        swap(CHANNELS, "\t100\t", "\t50\t"),
        "integrity.rate",
        CHANNELS,
        2,
    ),
    Fault("wrong duration", put(JSON, RecordingDuration=9), "integrity.duration", JSON),
    Fault("renamed channel", swap(CHANNELS, "Cz", "Pz"), "integrity.channel-names", CHANNELS, 3),
    Fault(
        "channels out of order",
        lines(CHANNELS, lambda r: [r[0], r[2], r[1], r[3]]),
        "integrity.channel-order",
        CHANNELS,
        2,
    ),
    Fault(
        "channel missing from the table",
        lines(CHANNELS, lambda r: r[:-1]),
        "integrity.channel-count",
        CHANNELS,
    ),
    Fault("wrong channel count", put(JSON, EEGChannelCount=64), "integrity.channel-count", JSON),
    Fault("wrong unit", swap(CHANNELS, "µV", "mV"), "integrity.units", CHANNELS, 2),
    Fault(
        "undeclared gap",
        swap(DATA, "+3.000000\x14\x14", "+9.000000\x14\x14"),
        "integrity.gaps",
        JSON,
    ),
    Fault("truncated EDF", cut(DATA, 100), "integrity.size", DATA),
    Fault("truncated BrainVision", cut(BV + "eeg.eeg", 80), "integrity.size", BV + "eeg.vhdr"),
    Fault("truncated FIF", cut(PART_1, 5000), "integrity.size", PART_1),
    Fault(
        "junk in place of a recording", poke(DATA, 0, b"<html>" * 50), "integrity.unreadable", DATA
    ),
    Fault(
        "stale data pointer",
        swap(BV + "eeg.vhdr", "sub-02_task-a_eeg.eeg", f"{SECRET}.eeg"),
        "integrity.pointer",
        BV + "eeg.vhdr",
    ),
    Fault(
        "stale pointer in the marker file",
        swap(BV + "eeg.vmrk", "sub-02_task-a_eeg", "old"),
        "integrity.pointer",
        BV + "eeg.vmrk",
    ),
    Fault("missing FIF part", remove(PART_2), "integrity.fif-split", PART_1),
    Fault(
        "unlinked FIF part",
        lambda root: shutil.copy(root / PART_2, root / f"{FIF}split-03_meg.fif"),
        "integrity.fif-split",
        f"{FIF}split-03_meg.fif",
    ),
    Fault(
        "event after the end",
        lines(EVENTS, lambda r: [*r, "99\t0\tx\t1\t9900\n"]),
        "integrity.event-outside",
        EVENTS,
        5,
    ),
    Fault(
        "onset that is NaN", swap(EVENTS, "\n2\t", "\nNaN\t"), "integrity.event-onset", EVENTS, 3
    ),
    Fault(
        "sample against onset", swap(EVENTS, "\t200", "\t260"), "integrity.event-sample", EVENTS, 3
    ),
    Fault("flipped byte", poke(BV + "eeg.eeg", 403, b"\x01"), "integrity.checksum", BV + "eeg.eeg"),
    Fault("deleted events file", remove(EVENTS), "integrity.missing", EVENTS),
    Fault(
        "changed sample, against the source", poke(DATA, 1400, b"\x10\x27"), "source.samples", DATA
    ),
    Fault(
        "shifted event, against the source",
        swap(EVENTS, "2\t0\t2\t2\t200", "2.1\t0\t2\t2\t210"),
        "source.events",
        EVENTS,
        3,
    ),
    Fault(
        "relabelled event, against the source",
        swap(EVENTS, "\t2\t2\t", "\t1\t2\t"),
        "source.events",
        EVENTS,
        3,
    ),
    Fault("name in a header", poke(DATA, 8, b"X X X Zaphodson"), "privacy.name", DATA),
    Fault(
        "birth date in a header", poke(DATA, 8, b"X X 02-MAY-1971 X"), "privacy.birth-date", DATA
    ),
    Fault("real date in a header", poke(DATA, 168, b"17.03.21"), "privacy.date", DATA),
    Fault(
        "real date in scans.tsv", swap(SCANS, "1910-01-01", "2022-05-09"), "privacy.date", SCANS, 2
    ),
    Fault(
        "source's name in an annotation",
        swap(DATA, "eyes closed now", f"{SECRET} up"),
        "privacy.identifier",
        DATA,
    ),
    Fault(
        "source's name in events.tsv",
        swap(EVENTS, "eyes closed", SECRET.upper()),
        "privacy.identifier",
        EVENTS,
        4,
    ),
    Fault("patient name in a sidecar", put(JSON, PatientName="Zaphodson"), "privacy.field", JSON),
    Fault(
        "user's folder in a sidecar",
        put(JSON, Notes=r"C:\Users\zaphodson\a.edf"),
        "privacy.user-path",
        JSON,
    ),
    Fault(
        "birth dates in participants.tsv",
        column(P, "date_of_birth", "1971-05-02"),
        "privacy.field",
        P,
    ),
    Fault(
        "source's name in a file name",
        rename_run(SECRET),
        "privacy.file-name",
        EDF + "acq-X_eeg.edf",
    ),
    Fault("age over 89", swap(P, "\t40", "\t97"), "privacy.age", P, 4),
    Fault("negative age", swap(P, "\t30", "\t-30"), "participants.schema", P, 3),
    Fault("duplicate participant", lines(P, lambda r: [*r, r[1]]), "participants.duplicate", P, 5),
    Fault(
        "row without data",
        lines(P, lambda r: [*r, "sub-09\t50\tM\n"]),
        "participants.no-data",
        P,
        5,
    ),
    Fault("data without a row", lines(P, lambda r: r[:-1]), "participants.no-row", P),
    Fault("sex spelled two ways", swap(P, "40\tF", "40\tfemale"), "participants.spelling", P),
    Fault(
        "flat channels",
        poke(BV + "eeg.eeg", 0, np.zeros(800, "f4").tobytes()),
        "qc.failed",
        "sub-02",
    ),
    Fault(
        "required field missing",
        swap(JSON, '"TaskName"', '"Task"'),
        "bids.SIDECAR_KEY_REQUIRED",
        DATA,
    ),
    Fault("empty placeholder", write(DATA, ""), "bids.EMPTY_FILE", DATA),
    Fault(
        "required field missing, in a clone",
        together(swap(JSON, '"TaskName"', '"Task"'), unfetched(DATA)),
        "bids.SIDECAR_KEY_REQUIRED",
        DATA,
    ),
    Fault(
        "wrong rate, with only the header fetched",
        together(put(BV + "eeg.json", SamplingFrequency=250), unfetched(SAMPLES)),
        "integrity.rate",
        BV + "eeg.json",
    ),
    Fault(
        "truncated BrainVision, in a clone",
        together(cut(SAMPLES, 80), unfetched(SAMPLES)),
        "integrity.size",
        BV + "eeg.vhdr",
    ),
    Fault(
        "event after the end, in a clone",
        together(lines(EVENTS, lambda r: [*r, "99\t0\tx\t1\t9900\n"]), unfetched(DATA)),
        "integrity.event-outside",
        EVENTS,
        5,
    ),
    Fault(
        "onsets in milliseconds", events(TIMES * 1000), "plausibility.onset-unit", BV + "events.tsv"
    ),
    Fault(
        "onsets divided twice", events(TIMES / 1000), "plausibility.onset-unit", BV + "events.tsv"
    ),
    Fault(
        "durations in milliseconds",
        events(TIMES, 200),
        "plausibility.duration-unit",
        BV + "events.tsv",
    ),
    Fault(
        "durations divided twice",
        events(TIMES, 0.0002),
        "plausibility.duration-unit",
        BV + "events.tsv",
    ),
    Fault(
        "onsets that are not the markers",
        together(marked(TIMES), events(TIMES * 1.2, label="S  2")),
        "plausibility.markers",
        BV + "events.tsv",
    ),
    Fault(
        "millivolts called microvolts",
        samples(lambda x: x / 1000),
        "plausibility.amplitude",
        BV + "eeg.vhdr",
    ),
    Fault(
        "nanovolts called microvolts",
        samples(lambda x: x * 1000),
        "plausibility.amplitude",
        BV + "eeg.vhdr",
    ),
    Fault(
        "a stretch of NaN",
        samples(lambda x: np.r_[x[:600], x[600:] * np.nan]),
        "plausibility.nan",
        BV + "eeg.vhdr",
    ),
    Fault(
        "electrodes in metres called mm",
        electrodes(["Fz", "Cz", "Pz", "Oz"], 0.09),
        "plausibility.electrode-unit",
        ELECTRODES,
    ),
    Fault(
        "electrodes that name no channel",
        electrodes("ABCD", 90),
        "plausibility.electrode-names",
        ELECTRODES,
    ),
    Fault("one recording under two names", second_run, "plausibility.duplicate", COPY),
    Fault(
        "one recording under two names, in a clone",
        together(second_run, unfetched(DATA, COPY)),
        "plausibility.duplicate",
        COPY,
    ),
    Fault("epochs declared continuous", epochs, "plausibility.epochs", FIF + "run-2_meg.json"),
    Fault(
        "opposed field maps with one direction",
        field_maps("j-", "j-"),
        "plausibility.field-map",
        "sub-01/fmap/sub-01_dir-PA_epi.json",
    ),
]
