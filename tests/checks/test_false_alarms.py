import mne
import mne_bids
import nibabel
import numpy as np
import pytest

from foreign import STEM, describe, foreign, ours, raised
from helpers import convert, noise, rules, sidecar, small_edf


@pytest.fixture
def root(tmp_path):
    return foreign(tmp_path / "theirs")


def by_mne_bids(out, data, types, datatype, form):
    info = mne.create_info([f"C{n}" for n in range(len(types))], 100, types)
    path = mne_bids.BIDSPath(root=out, subject="01", task="a", datatype=datatype)
    raw = mne.io.RawArray(data, info, verbose="error")
    mne_bids.write_raw_bids(raw, path, format=form, allow_preload=True, verbose="error")
    return out


def test_padding_may_be_left_out_of_the_duration(out):
    by_mne_bids(out, noise()[:, :330] * 1e-6, ["eeg"] * 2, "eeg", "EDF")
    assert rules(ours(out), "error") == []
    describe(out / f"{STEM}eeg.json", RecordingDuration=3.6)
    assert rules(ours(out), "error") == ["integrity.duration"]


def test_a_system_channel_need_not_count_as_meg(out):
    by_mne_bids(out, noise(3) * 1e-14, ["mag", "mag", "syst"], "meg", "FIF")
    for count, expected in ((2, []), (3, []), (4, ["integrity.channel-count"])):
        describe(out / "sub-01/meg/sub-01_task-a_meg.json", MEGChannelCount=count)
        assert rules(ours(out), "error") == expected


def test_eog_is_counted_as_the_official_validator_counts_it(root, out):
    types = {"Fz": {"type": "HEOG"}, "Cz": {"type": "VEOG"}, "Pz": {"type": "EOG"}}
    convert(root / f"{STEM}eeg.vhdr", out, options={"channels": types})
    assert sidecar(out, "*_eeg.json")["EOGChannelCount"] == 1


def test_ignored_files_are_searched_for_identifiers_and_nothing_else(root):
    (root / ".bidsignore").write_text("*_acq-aborted_*\n\\\n/sub-pilot/\n*.log\n")
    (root / f"{STEM}acq-aborted_eeg.edf").write_text("aborted")
    (root / "participants.tsv").write_text("participant_id\nsub-01\n")
    (root / "sub-pilot/anat").mkdir(parents=True)
    (root / "sub-pilot/anat/sub-pilot_T1w.nii").write_text("scrap")
    assert raised(root) == []
    (root / "a.log").write_text("/home/zaphodson/a.edf")
    assert raised(root) == ["privacy.user-path"]


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("SoftwareVersions", "Recorder May 12 2017", []),
        ("Notes", "Recorder v5.12 (2017-05-12)", []),
        ("Notes", "MaxFilter 2.2, built on Dec 11 2012", []),
        ("Notes", r"One line.\\nAnother\\nand a third one\\nend", []),
        ("Notes", "Recorder v5.12, recorded 2017-05-12", ["privacy.date"]),
        ("Notes", r"\\nas01\Zaphodson\a.edf", ["privacy.user-path"]),
    ],
)
def test_text_that_only_looks_personal(root, key, text, expected):
    describe(root / f"{STEM}eeg.json", **{key: text})
    assert raised(root) == expected


@pytest.mark.parametrize(
    ("remark", "expected"),
    [
        ("4 seconds from the amplifier", []),
        ("recorded from Zaphodson", ["privacy.remark"]),
        ("taken from 84417093", ["privacy.identifier", "privacy.name"]),
    ],
)
def test_a_remark_in_a_header(out, remark, expected):
    path = small_edf(out / f"{STEM}eeg.edf", patient="X X X X")
    data = path.read_bytes()
    path.write_bytes(data[:88] + remark.ljust(80).encode() + b"01.01.85" + data[176:])
    describe(out / "dataset_description.json", Name="A")
    describe(out / f"{STEM}eeg.json", TaskDescription="Tones from a loudspeaker")
    assert raised(out) == expected


@pytest.mark.parametrize(
    ("suffix", "shape", "size", "top", "warns"),
    [
        ("T1w", (40, 40, 40), 4, 99, True),
        ("T1w", (1, 60, 60), 3, 99, True),
        ("T1w", (8, 8, 8), 1, 99, False),
        ("T1w", (12, 12, 12), 15, 99, False),
        ("T1w", (40, 40, 40), 4, 1, False),
        ("defacemask", (40, 40, 40), 4, 2, False),
    ],
)
def test_only_an_image_that_can_show_a_face_is_a_risk(root, suffix, shape, size, top, warns):
    voxels = np.random.default_rng(0).integers(top, size=shape, dtype="i2")
    (root / "sub-01/anat").mkdir()
    image = nibabel.Nifti1Image(voxels, np.diag([size, size, size, 1]))
    image.to_filename(root / f"sub-01/anat/sub-01_{suffix}.nii")
    assert raised(root) == ["privacy.not-defaced"] * warns


def test_an_empty_companion_leaves_the_header_to_be_checked(root):
    (root / f"{STEM}eeg.eeg").write_text("")
    assert (raised(root), ours(root).not_checked) == ([], ["the content of 1 empty file"])
    describe(root / f"{STEM}eeg.json", SamplingFrequency=200)
    assert raised(root) == ["integrity.rate"]
