import json
import re

import pytest

import bidsforge
from bidsforge import testing
from faults import unfetch
from foreign import NAMES, ONSETS, STEM, describe, foreign, ours, raised, table
from helpers import noise, rules

SIDECAR = f"{STEM}eeg.json"


def library():
    """The least that the validator takes for a schema: one tag, and two of each definition."""
    kinds = ("unitClass", "unitModifier", "valueClass", "schemaAttribute", "property")
    definitions = "".join(
        f"<{kind}Definitions>"
        + "".join(f"<{kind}Definition><name>{name}</name></{kind}Definition>" for name in "ab")
        + f"</{kind}Definitions>"
        for kind in kinds
    )
    tags = "<schema><node><name>Blink</name></node></schema>"
    return f'<HED version="1.0.0" library="toy">{tags}{definitions}</HED>'


@pytest.fixture
def root(tmp_path):
    return foreign(tmp_path / "theirs")


def clone(root, how="link", pattern="*_eeg.[ev]*"):
    for path in list(root.glob(f"sub-*/*/{pattern}")):
        unfetch(path, how)
    return root


@pytest.mark.parametrize("how", ["link", "plain", "unlocked", "lfs"])
@pytest.mark.parametrize(("pattern", "count"), [("*_eeg.[ev]*", "3"), ("*.eeg", "1")])
def test_a_sound_clone_is_quiet_and_says_what_was_not_checked(root, how, pattern, count):
    result = ours(clone(root, how, pattern), options={"rules": {"integrity.not-fetched": "ignore"}})
    assert result.findings == []
    assert f"Not checked: the content of {count} unfetched" in bidsforge.render(result, "text")
    assert json.loads(bidsforge.render(result, "json"))["not_checked"] == result.not_checked


def test_only_issues_that_need_content_are_dropped(root):
    """An image, a table and a sidecar are pointers of three kinds; another sidecar is wrong."""
    foreign(root, stem=STEM.replace("01", "02"), seed=1)
    describe(root / SIDECAR, PowerLineFrequency=None, EEGChannelCount=4)
    (root / "sub-01/anat").mkdir()
    (root / "sub-01/anat/sub-01_T1w.nii.gz").write_bytes(bytes(2000))
    (root / "sub-01/anat/sub-01_T2w.nii").touch()
    (root / "sub-01/anat/sub-01_FLAIR.nii").symlink_to("elsewhere")
    unfetch(root / "sub-01/anat/sub-01_T1w.nii.gz", "plain")
    unfetch(root / f"{STEM}channels.tsv", "lfs")
    unfetch(root / SIDECAR.replace("01", "02"), "lfs")
    found = bidsforge.validate(clone(root)).findings
    assert {(f.rule, f.path.partition(".")[0]) for f in found if f.severity == "error"} == {
        ("bids.SIDECAR_KEY_REQUIRED", f"{STEM}eeg"),
        ("bids.EMPTY_FILE", "sub-01/anat/sub-01_T2w"),
        ("bids.SYMLINK_BROKEN", "sub-01/anat/sub-01_FLAIR"),
    }
    assert "bids.EEG_CHANNEL_COUNT_MISMATCH" not in [f.rule for f in found]


def test_a_header_in_git_is_held_against_the_tables(root):
    describe(root / SIDECAR, RecordingDuration=50)
    table(root / f"{STEM}channels.tsv", name=NAMES[::-1], type="EEG", units="µV")
    table(root / f"{STEM}events.tsv", onset=ONSETS + 1, duration=0, trial_type="S  1")
    expected = ["integrity.channel-order", "integrity.duration", "plausibility.markers"]
    assert raised(clone(root, pattern="*.eeg")) == expected


def test_an_eeglab_header_is_read_without_its_samples(root):
    for path in root.glob(f"{STEM}eeg.[ev]*"):
        path.unlink()
    testing.write_eeglab(root / f"{STEM}eeg.set", noise(4, 40), NAMES, 200, fdt=True)
    found = raised(clone(root, pattern="*.fdt"))
    assert {"integrity.rate", "integrity.duration"} <= set(found)


def test_without_a_header_tables_are_held_against_the_sidecar(root):
    describe(root / SIDECAR, EEGChannelCount=64)
    table(root / f"{STEM}channels.tsv", name=NAMES, type="EEG", sampling_frequency=500)
    table(root / f"{STEM}events.tsv", onset=ONSETS, duration=0, sample=ONSETS * 500)
    expected = ["integrity.channel-count", "integrity.event-sample", "integrity.rate"]
    assert (raised(clone(root)), ours(root).ok) == (expected, True)


def test_a_recording_that_is_a_folder_is_checked_without_its_content(root):
    (folder := root / "sub-01/meg/sub-01_task-a_meg.ds").mkdir(parents=True)
    (folder / "sub-01_task-a_meg.meg4").write_bytes(bytes(2000))
    unfetch(folder / "sub-01_task-a_meg.meg4")
    describe(folder.with_suffix(".json"), SamplingFrequency=100, RecordingDuration=40)
    table(folder.with_name("sub-01_task-a_events.tsv"), onset=ONSETS * 1000, duration=0)
    assert raised(root) == ["integrity.event-outside", "plausibility.onset-unit"]


def test_a_hed_schema_is_not_checked_until_it_is_supplied(root, tmp_path):
    describe(root / "dataset_description.json", HEDVersion=["8.3.0", "to:toy_1.0.0"])
    describe(root / f"{STEM}events.json", trial_type={"HED": {"S  1": "to:Blink, to:Wink"}})
    without = bidsforge.validate(root)
    assert (without.ok, without.not_checked) == (True, ["HED annotations"])
    assert "bids.hed-not-checked" in rules(without, "warning")
    (tmp_path / "any name.xml").write_text(library())
    result = bidsforge.validate(root, options={"hed_schemas": [str(tmp_path / "any name.xml")]})
    errors = " ".join(f.message for f in result.findings if f.severity == "error")
    assert set(re.findall(r'Invalid tag - "(.*?)"', errors)) == {"Wink"}
    assert result.not_checked == []


def test_a_file_that_is_no_hed_schema_is_refused(root):
    with pytest.raises(bidsforge.BidsforgeError, match="not a HED schema"):
        ours(root, options={"hed_schemas": [str(root / SIDECAR)]})
