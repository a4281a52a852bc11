"""The MEG formats that are written as FIF."""

import shutil

import mne
import numpy as np
import pytest

import bidsforge as bf
from helpers import convert, one, read_back, rules, sidecar, tsv
from samples_meg import bti, kit, steps, write_kit, write_kit_points


def events(out):
    return tsv(out, "*_events.tsv")[["sample", "trial_type"]].values.tolist()


def stored(path):
    return np.concatenate(list(bf.open_file(path).blocks([0, 1])), axis=1)


@pytest.mark.parametrize(("write", "read"), [(kit, "read_raw_kit"), (bti, "read_raw_bti")])
def test_the_stored_numbers_are_kept(tmp_path, out, write, read):
    source = write(tmp_path / "source")
    convert(source, out)
    assert (stored(one(out, "*.fif")) == steps(2)).all()
    theirs = getattr(mne.io, read)(source, verbose="error").get_data([0, 1])
    np.testing.assert_allclose(read_back(out, "meg").get_data([0, 1]), theirs, rtol=1e-7)


def test_kit_lines_give_one_event_a_pulse(tmp_path, out):
    lines = np.zeros((9, 400))
    # An edge that crosses 1 V twice, a line that rests high, and one beyond the usual eight.
    lines[0, 50:58] = [420, 400, 420, 2000, 2000, 2000, 400, 420]
    lines[1], lines[1, 200:210], lines[8, 300:305] = 2000, 0, 2000
    source = write_kit(tmp_path / "a.con", lines)
    result = convert(source, out)
    assert events(out) == [["50", "MISC 001"], ["200", "MISC 002"]]
    assert any("MISC 009 also cross" in finding.message for finding in result.findings)
    convert(source, out, options={"channels": {"MISC 009": "TRIG"}})
    assert events(out)[-1] == ["300", "MISC 009"]


def test_kit_lines_can_form_a_code(tmp_path, out):
    lines = np.zeros((3, 400))
    lines[[0, 2], 50:60] = 2000
    source = write_kit(tmp_path / "a.con", lines)
    assert "kit.trigger-lines" in rules(convert(source, out))
    convert(source, out, options={"triggers": {"lines": ["MISC 001", "MISC 002", "MISC 003"]}})
    assert events(out) == [["50", "5"]]


def test_kit_markers_place_the_head(tmp_path, out):
    convert(kit(tmp_path / "source").parent, out)
    info = read_back(out, "meg").info
    np.testing.assert_allclose(info["dev_head_t"]["trans"][:3, 3], [0, 0, 0.04], atol=1e-6)
    assert sidecar(out, "*_meg.json")["DigitizedHeadPoints"]


@pytest.mark.parametrize(("other", "is_used"), [("MRN7654321", True), ("MRN1111222", False)])
def test_a_folders_points_serve_one_person_only(tmp_path, out, other, is_used):
    source = write_kit(tmp_path / "in/run1.con")
    write_kit(tmp_path / "in/run2.con", patient=other)
    write_kit(tmp_path / "in/pre.mrk", is_marker_file=True)
    write_kit_points(tmp_path / "in/head")
    assert ("kit.head-position" in rules(convert(source, out), "warning")) != is_used
    assert (read_back(out, "meg").info["dev_head_t"] is not None) == is_used


def test_kit_epochs_are_refused(tmp_path, out):
    with pytest.raises(bf.BidsforgeError, match="holds epochs"):
        convert(write_kit(tmp_path / "a.raw", is_marker_file=True), out)


def test_bti_epochs_are_marked_and_names_kept(tmp_path, out):
    convert(bti(tmp_path / "source", epochs=(100, 300)).parent, out)
    assert events(out) == [["50", "4"], ["100", bf.GAP]]
    assert list(tsv(out, "*_channels.tsv").name) == ["A1", "A2", "TRIGGER"]
    assert sidecar(out, "*_meg.json")["PowerLineFrequency"] == 50


def test_bti_bits_that_stay_high(tmp_path, out):
    source = bti(tmp_path / "source", trigger=np.repeat([256, 260, 256], [50, 5, 345]))
    assert "triggers.idle-bits" in rules(convert(source, out))
    assert events(out) == [["50", "260"], ["55", "256"]]
    convert(source, out, options={"triggers": {"masks": [0xFF]}})
    assert events(out) == [["50", "4"]]


def test_bti_opens_as_the_folder_that_bids_makes_of_it(tmp_path):
    folder = shutil.move(bti(tmp_path / "source").parent, tmp_path / "sub-01_task-a_meg")
    assert (stored(folder) == steps(2)).all()
    (tmp_path / "sub-01_task-a_channels.tsv").write_text("name\ttype\nMEG 001\tMEGMAG\n")
    assert bf.open_file(folder).header.names == ["MEG 001", "MEG 002", "STI 014"]
