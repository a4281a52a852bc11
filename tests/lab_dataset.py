"""A small sound dataset as a lab would write it by hand, for mending and for baselines."""

import json

from bidsforge import testing
from helpers import noise

#: At 100 Hz, counted from 0.
SAMPLES = (50, 137, 212, 345)
EVENTS = "onset\tduration\ttrial_type\tsample\tnote\n" + "".join(
    f"{sample / 100}\t0.25\tface\t{sample}\ta, b\n" for sample in SAMPLES
)
SIDECAR = {
    **{"TaskName": "a", "SamplingFrequency": 100.0, "RecordingDuration": 4.0},
    **{"EEGChannelCount": 2, "EOGChannelCount": 0, "EEGReference": "Pz"},
    **{"PowerLineFrequency": 50, "SoftwareFilters": "n/a", "Mine": {"SamplingFrequency": 7}},
}


def stem(subject="01"):
    return f"sub-{subject}/eeg/sub-{subject}_task-a_"


def add_subject(root, subject, sfreq=100):
    markers = [("Stimulus", "S  1", sample + 1) for sample in SAMPLES]
    data, start = noise(seed=int(subject)), root / stem(subject)
    header = testing.write_brainvision(
        start.with_name(f"{start.name}eeg.vhdr"),
        data,
        ["Fz", "Cz"],
        sfreq,
        markers=markers,
        start=None,
    )
    header.with_suffix(".json").write_text(json.dumps(SIDECAR, indent=3))
    (root / f"{stem(subject)}events.tsv").write_text(EVENTS)
    (root / f"{stem(subject)}channels.tsv").write_text(
        "name\ttype\tunits\tsampling_frequency\nFz\tEEG\tuV\t100\nCz\tEEG\tuV\t100\n"
    )
    with (root / "participants.tsv").open("a") as table:
        table.write(f"sub-{subject}\t3{subject[-1]}\t{'MF'[int(subject) % 2]}\n")


def lab_dataset(root, subjects=("01", "02", "03")):
    root.mkdir(parents=True, exist_ok=True)
    description = {"Name": "Lab", "BIDSVersion": "1.10.0", "Authors": ["A lab", "Another"]}
    (root / "dataset_description.json").write_text(json.dumps(description))
    (root / "README").write_text("Faces were shown while EEG was recorded. " * 5)
    (root / "participants.tsv").write_text("participant_id\tage\tsex\n")
    described = {name: {"Description": name} for name in ("sample", "note")}
    (root / "task-a_events.json").write_text(json.dumps(described))
    for subject in subjects:
        add_subject(root, subject)
    return root


def edit(root, name, old, new):
    data = (root / name).read_bytes()
    assert old.encode() in data
    (root / name).write_bytes(data.replace(old.encode(), new.encode()))


def set_column(root, name, column, cells):
    """No cells take the column out; a new name adds one."""
    header, *rows = (line.split("\t") for line in (root / name).read_text().splitlines())
    at = header.index(column) if column in header else len(header)
    for row, cell in zip([header, *rows], [column, *(cells or rows)], strict=True):
        row[at : at + 1] = [str(cell)] if cells else []
    (root / name).write_text("".join("\t".join(row) + "\n" for row in [header, *rows]))
