"""What users stored with a release. Run it with that release installed to record some:

    python tests/promises/stored.py tests/promises/stored-COMMIT.tar.xz

Each folder of the archive has a ``source``, the ``bids`` that it gave, and ``findings.json``.
"""

import json
import sys
import tarfile
import tempfile
from datetime import timedelta
from pathlib import Path

import mne
import numpy as np

import bidsforge
from bidsforge import testing

STUDY = """\
version: 1
dataset: {Name: Every format, Authors: [The bidsforge simulator]}
recordings:
  - "{subject}/{task}.edf"
  - "{subject}/{task}.vhdr"
  - "{subject}/{task}.set"
  - "{subject}/{task}.xdf"
  - "{subject}/{task}.asc"
  - "{subject}/{task}_raw.fif"
images: ["{subject}/mri"]
subjects: {JD: "01", MK: "02"}
line_frequency: 50
sidecar: {EEGReference: Cz}
codebook: codebook.yaml
participants: people.csv
"""
CODEBOOK = "version: 1\ncodes:\n  1: standard\n  2: deviant\n"


def write_study(folder):
    # A ramp packs into a few bytes, where noise would not.
    data, names = np.arange(800.0).reshape(2, 400) % 50, ["Fz", "Cz"]
    codes = testing.trigger_channel(400, [(50, 1), (150, 2)])
    for days, person in enumerate((folder / "JD", folder / "MK")):
        start = testing.PLANTED_START + timedelta(days=days)
        signals = {"Fz": data[0], "Cz": data[1], "Status": codes}
        testing.write_edf(person / "tones.edf", signals, 100, start=start)
        later, markers = start + timedelta(days=31), [("Stimulus", "S  1", 51)]
        testing.write_brainvision(
            person / "rest.vhdr", data, names, 100, markers=markers, start=later
        )
    events = [{"type": "2", "latency": 51.0}]
    testing.write_eeglab(person / "faces.set", data, names, 100, events=events, fdt=True)
    described = [{"label": name, "type": "EEG", "unit": "microvolts"} for name in names]
    streams = [
        testing.SimulatedStream("amp", "EEG", 9 + np.arange(400) / 100, data.T, 100, described),
        testing.SimulatedStream("task", "Markers", [10.0], ["1"]),
    ]
    testing.write_xdf(person / "walk.xdf", streams)
    testing.write_asc(person / "read.asc", [(10, 10.2)], [(10, "DISPLAY_COORDS 0 0 1919 1079")])
    info = mne.create_info(["MEG0111", "MEG0121", "STI101"], 100, ["mag", "mag", "stim"])
    raw = mne.io.RawArray(np.vstack([data * 1e-13, codes]), info, verbose="error")
    testing.write_fif(person / "words_raw.fif", raw)
    testing.write_nifti(person / "mri/a_T1w.nii.gz", np.arange(512, dtype="i2").reshape(8, 8, 8))
    (folder / "people.csv").write_text("id,sex,age\nJD,female,31\nMK,male,27\n")
    (folder / "codebook.yaml").write_text(CODEBOOK)
    (folder / "bidsforge.yaml").write_text(STUDY)


def edited_files(dataset):
    """The tables and the JSON files that ``edit_by_hand`` changes."""
    tables = [
        next(iter(sorted(dataset.rglob(f"sub-*_{s}.tsv")))) for s in ("events", "channels", "scans")
    ]
    objects = [
        dataset / "dataset_description.json",
        sorted(dataset.glob("sub-*/eeg/*_eeg.json"))[0],
    ]
    return [dataset / "participants.tsv", *tables], objects


def edit_by_hand(dataset):
    tables, objects = edited_files(dataset)
    for path in tables:
        head, *rows = path.read_text().splitlines()
        lines = [f"{head}\tremark", *(f"{row}\tmine{n}" for n, row in enumerate(rows))]
        path.write_text("\n".join(lines) + "\n")
    for path in objects:
        path.write_text(json.dumps({**json.loads(path.read_bytes()), "Remark": "mine"}))
    tables[2].with_suffix(".json").write_text('{"remark": {"Description": "Typed in."}}')
    (dataset / "README").write_text("Written by hand.\n")


def _anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def record(archive, root):
    write_study(root / "formats/source")
    bidsforge.simulate("generic", root / "generic/source", subjects=1)
    with tarfile.open(archive, "w:xz") as tar:
        for folder in sorted(root.iterdir()):
            assert bidsforge.convert(folder / "source", folder / "bids").ok
            edit_by_hand(folder / "bids")
            report = json.loads(bidsforge.render(bidsforge.validate(folder / "bids"), "json"))
            (folder / "findings.json").write_text(json.dumps(report).replace(str(root), ""))
            tar.add(folder, folder.name, filter=_anonymous)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(sys.argv[1], Path(scratch))
