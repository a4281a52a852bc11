"""A plugin's reader that is wrong agrees with itself, and only another library can tell."""

import json

import edfio
import mne
import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from bidsforge.checks import official
from helpers import convert, noise, small_edf
from opinion_helpers import assert_agreed, complaints, verify

PLUGIN = """
from dataclasses import replace

import bidsforge as bf


class Reader(bf.Signal):
    def __init__(self, path):
        self.inner = bf.open_file(path)
        self.files, self.identifiers = self.inner.files, self.inner.identifiers

    def read_header(self):
        h = self.inner.header
        channels = [c if c.type == "TRIG" else {channel} for c in h.channels]
        h = replace(h, channels=[replace(c, sfreq=None) for c in channels])
        return {header}

    def blocks(self, picks):
        return ({block} for block in self.inner.blocks({picks}))

    def markers(self):
        rows = list(self.inner.markers())
        return bf.Events({rows})

    def trigger_words(self, index, stored):
        words = self.inner.trigger_words(index, stored)
        return {words}


def open_file(path):
    return bf.open_file(path) if "_eeg." in path.name else Reader(path)


@bf.hookimpl
def bidsforge_formats():
    return [bf.Format("ours", (".edf", ".bdf", ".fif"), open_file, magic=b".")]
"""
RIGHT = {"channel": "c", "header": "h", "block": "block", "picks": "picks"}
RIGHT |= {"rows": "rows", "words": "words"}
FAULTS = {
    "gain": ({"channel": "replace(c, scale=c.scale * 1.001)"}, "samples", "Fz at 0 s"),
    "polarity": ({"channel": "replace(c, scale=-c.scale)"}, "samples", "µV and MNE"),
    "offset": ({"channel": "replace(c, offset=c.offset + 0.05)"}, "samples", "Fz"),
    "unit": ({"channel": "replace(c, unit='mV')"}, "unit", "0.001 V and MNE 1e-06 V"),
    "swapped samples": ({"picks": "[{0: 1, 1: 0}.get(n, n) for n in picks]"}, "samples", "Fz"),
    "swapped names": (
        {"channel": "replace(c, name={'Fz': 'Cz', 'Cz': 'Fz'}[c.name])"},
        "samples",
        "Cz",
    ),
    "renamed": ({"channel": "replace(c, name=c.name[0])"}, "channels", "has F and MNE Fz"),
    "lost channel": ({"header": "replace(h, channels=h.channels[:2])"}, "channels", "Status"),
    "lost samples": (
        {"header": "replace(h, n_samples=399)", "block": "block[:, :399]"},
        "length",
        "399 samples and MNE 400",
    ),
    "rate": ({"header": "replace(h, sfreq=100.01)"}, "rate", "100.01 Hz and MNE 100 Hz"),
    "onsets": (
        {"rows": "[replace(e, onset=e.onset + 0.01) for e in rows]"},
        "markers",
        "'go' at 0.51 s and MNE 'go' at 0.5 s",
    ),
    "onsets outside": (
        {"rows": "[replace(e, onset=e.onset * 1000) for e in rows]"},
        "markers",
        "MNE 'go' at 0.5 s",
    ),
    "lost event": ({"rows": "rows[:-1]"}, "markers", "none and MNE 'go' at 3 s"),
    "doubled event": ({"rows": "[*rows, rows[0]]"}, "markers", "at 0.5 s and MNE none"),
    "label": ({"rows": "[replace(e, trial_type='go') for e in rows]"}, "markers", "MNE 'stop'"),
    "duration": ({"rows": "[replace(e, duration=0) for e in rows]"}, "markers", "for 0.5 s"),
    "false gap": (
        {"rows": "[*rows, bf.Event(2.5, 0, bf.GAP)]"},
        "markers",
        "'BAD_ACQ_GAP' at 2.5 s",
    ),
    "codes": ({"words": "words % 128"}, "triggers", "has 72 and MNE 200"),
    "lost code": ({"words": "words * (words != 5)"}, "triggers", "has none and MNE 5"),
    "types": ({"channel": "replace(c, type='EMG')"}, "types", "has EMG and MNE EEG"),
    "filter": ({"channel": "replace(c, high_cutoff=4)"}, "filters", "has 4 Hz and MNE 40 Hz"),
    "lost filter": ({"channel": "replace(c, low_cutoff=None)"}, "filters", "none and MNE 0.5 Hz"),
}
MISPLACED = {
    "mirrored": "(-x, y, z)",
    "turned": "(y, -x, z)",
    "in millimetres": "(x * 1000, y * 1000, z * 1000)",
    "lost": "None",
}


@pytest.fixture(autouse=True)
def without_the_official_validator(monkeypatch):
    monkeypatch.setattr(official, "official_findings", lambda root: [])


def write_source(path):
    band = "HP:0.5Hz LP:40Hz"
    signals = [
        edfio.EdfSignal(row, 100, label=name, physical_dimension="uV", prefiltering=band)
        for name, row in zip(("Fz", "Cz"), noise(), strict=True)
    ]
    codes = testing.trigger_channel(400, [(20, 1), (120, 5), (220, 200)]).astype(float)
    signals.append(edfio.EdfSignal(codes, 100, label="Status", physical_range=(-32768, 32767)))
    notes = [(0.5, None, "go"), (1.5, 0.5, "stop"), (3, None, "go")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(path)
    return path


def validated(source, out, **faults):
    plugin = source.with_name("reader.py")
    plugin.write_text(PLUGIN.format(**RIGHT | faults))
    assert convert(source, out, plugin=plugin).ok
    return bidsforge.validate(out, plugin=plugin, source=source, subject="01", task="a")


def test_a_right_reader_is_agreed_with(tmp_path, out):
    assert_agreed(validated(write_source(tmp_path / "a.edf"), out))


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_reported_with_both_values(name, tmp_path, out):
    fault, aspect, text = FAULTS[name]
    found = complaints(validated(write_source(tmp_path / "a.edf"), out, **fault))
    assert text in found[f"opinion.{aspect}"]
    assert not [rule for rule in found if rule.startswith("source.")]


@pytest.mark.parametrize("name", MISPLACED)
def test_wrong_positions_are_reported(name, tmp_path, out):
    info = mne.create_info(["Fz", "C3", "P4", "T8", "Oz"], 100, "eeg")
    raw = mne.io.RawArray(noise(5) * 1e-6, info, verbose="error").set_montage("easycap-M1")
    source = testing.write_fif(tmp_path / "a_raw.fif", raw)
    points = f"{{k: {MISPLACED[name]} for k, (x, y, z) in h.electrodes.positions.items()}}"
    header = f"replace(h, electrodes=replace(h.electrodes, positions={points}))"
    assert "opinion.positions" in complaints(validated(source, out, header=header))


def test_a_fault_late_in_a_long_recording_is_met(tmp_path, out):
    signals = dict(zip(("Fz", "Cz"), noise(seconds=1100, sfreq=1000), strict=True))
    source = testing.write_edf(tmp_path / "a.edf", signals, 1000)
    last = "block * (1 + (block.shape[1] < 100_000))"
    assert "Fz at 10" in complaints(validated(source, out, block=last))["opinion.samples"]


@pytest.mark.parametrize("keep", [False, True])
def test_no_finding_holds_an_identifier(keep, tmp_path, out):
    notes = [(1, 0, "Müller coughs on 12.03.2021"), (2, 0, "Zaphodson wakes")]
    source = small_edf(
        tmp_path / "Zaphodson.edf",
        annotations=notes,
        patient="X M 02-MAY-1971 Zaphodson_Müller",
    )
    plugin = tmp_path / "reader.py"
    garbled = "[replace(e, trial_type=e.trial_type.encode().decode('latin-1')) for e in rows[:1]]"
    plugin.write_text(PLUGIN.format(**RIGHT | {"rows": garbled}))
    result = verify(source, out, plugin=plugin, keep_identifiers=keep)
    assert "coughs" in complaints(result)["opinion.markers"]
    said = json.dumps([str(f) for f in result.findings if f.rule.startswith("opinion.")])
    assert not [word for word in ("ller", "Zaphodson", "2021") if word in said]


def test_an_image_that_is_not_its_source_is_reported(tmp_path, out):
    import nibabel

    voxels = np.arange(4 * 5 * 6, dtype=np.int16).reshape(4, 5, 6)
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), source := tmp_path / "a_T1w.nii")
    assert_agreed(verify(source, out, task=None))
    wrong = nibabel.Nifti1Image(voxels[::-1], np.diag([-1, 1, 1, 1]))
    nibabel.save(wrong, out / "sub-01/anat/sub-01_T1w.nii.gz")
    found = complaints(bidsforge.validate(out, source=source))
    assert "has 90 and nibabel 0" in found["opinion.samples"]
    assert "the affine" in found["opinion.positions"]
