"""A small, sound dataset that bidsforge did not write, for checks of other people's data."""

import json
from unittest import mock

import numpy as np

import bidsforge
from bidsforge import testing
from bidsforge.checks import official
from helpers import noise

STEM = "sub-01/eeg/sub-01_task-a_"
NAMES = ["Fz", "Cz", "Pz", "Oz"]
ONSETS = np.array([2.0, 5.1, 7.9, 11.4, 14.0, 17.3, 20.1, 23.8, 26.0, 29.5])


def foreign(root, data=None, stem=STEM, seed=0):
    """Forty seconds of BrainVision at 100 Hz, with ten markers that are also in its table."""
    data = noise(4, 40, seed=seed) if data is None else data
    markers = [("Stimulus", "S  1", round(t * 100) + 1) for t in ONSETS]
    testing.write_brainvision(
        root / f"{stem}eeg.vhdr", data, NAMES, 100, markers=markers, start=None
    )
    description = {"Name": "A", "BIDSVersion": "1.10.0", "Authors": ["A", "B"]}
    describe(root / "dataset_description.json", **description)
    describe(
        root / f"{stem}eeg.json",
        **dict.fromkeys(("SoftwareFilters", "EEGReference", "PowerLineFrequency"), "n/a"),
        TaskName="a",
        SamplingFrequency=100,
        RecordingDuration=40,
    )
    table(root / f"{stem}channels.tsv", name=NAMES, type="EEG", units="µV")
    table(root / f"{stem}events.tsv", onset=ONSETS, duration=0, trial_type="S  1")
    return root


def describe(path, **values):
    """Add to a JSON file; None removes a key."""
    path.parent.mkdir(parents=True, exist_ok=True)
    merged = (json.loads(path.read_text()) if path.exists() else {}) | values
    path.write_text(json.dumps({k: v for k, v in merged.items() if v is not None}))


def table(path, **columns):
    rows = zip(*np.broadcast_arrays(*map(np.asarray, columns.values())), strict=True)
    text = "".join("\t".join(map(str, row)) + "\n" for row in (columns, *rows))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def ours(root, **arguments):
    """The result without the official validator."""
    with mock.patch.object(official, "official_findings", return_value=[]):
        return bidsforge.validate(root, **arguments)


def raised(root):
    """The rules of our own errors and warnings, but for the one that any clone has."""
    found = (f for f in ours(root).findings if f.severity != "info")
    return [f.rule for f in found if f.rule != "integrity.not-fetched"]
