import struct
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from pymatreader import read_mat
from scipy.io import savemat

import bidsforge
from bidsforge import testing
from helpers import convert, files_holding, noise, one, read_back, rules, tsv, validator_errors


def meg(seconds=4, words=(), first_samp=0, kinds=("mag", "grad")):
    info = mne.create_info(["MEG0111", "MEG0112", "STI101"], 1000, [*kinds, "stim"])
    data = np.vstack([noise(2, seconds, 1000) * 1e-13, np.zeros(seconds * 1000)])
    for sample, word in words:
        data[2, sample : sample + 10] = word
    return mne.io.RawArray(data, info, first_samp=first_samp, verbose="error")


def test_onsets_count_from_the_first_stored_sample(tmp_path, out):
    raw = meg(words=[(500, 5)], first_samp=19_000)
    raw.set_annotations(mne.Annotations([2.0], [0.5], [f"{testing.PLANTED_NAME}: moves"]))
    convert(testing.write_fif(tmp_path / "a_raw.fif", raw), out)
    assert tsv(out, "*_events.tsv").to_numpy().tolist() == [
        ["0.5", "0", "5", "5", "500"],
        ["2", "0.5", "X: moves", "X: moves", "2000"],
    ]
    back = read_back(out, "meg")
    np.testing.assert_allclose(back.annotations.onset - back.first_time, [0.5, 2.0])
    plain = mne.io.read_raw_fif(one(out, "*.fif"), verbose="error")
    np.testing.assert_allclose(plain.annotations.onset - plain.first_time, [2.0])


def test_a_negative_word_is_read_unsigned(tmp_path, out):
    convert(testing.write_fif(tmp_path / "a_raw.fif", meg(words=[(500, -32763)])), out)
    assert list(tsv(out, "*_events.tsv").value) == ["32773"]


def test_a_word_can_be_rebuilt_from_single_lines(tmp_path, out):
    data = np.zeros((3, 1000))
    data[1, 100:110] = data[2, 101:110] = data[2, 300:310] = 5
    raw = mne.io.RawArray(
        data,
        mne.create_info(["M", "STI001", "STI002"], 1000, ["mag", "stim", "stim"]),
        verbose="error",
    )
    convert(testing.write_fif(tmp_path / "a_raw.fif", raw), out)
    assert tsv(out, "*_events.tsv")[["sample", "value"]].to_numpy().tolist() == [
        ["100", "3"],
        ["300", "2"],
    ]


def test_every_date_and_identity_tag_is_cleaned(tmp_path, out):
    raw = meg()
    raw.info["description"] = "visit of Someone Else"
    raw.info["device_info"] = {"type": "TRIUX", "serial": "SN4242", "site": "Oldtown"}
    convert(testing.write_fif(tmp_path / "a_raw.fif", raw), out)
    assert files_holding(out, testing.PLANTED_NAME, "MRN765", "Someone", "SN4242", "Oldtown") == []
    seconds = int(testing.PLANTED_START.replace(tzinfo=UTC).timestamp())
    assert struct.pack(">i", seconds) not in one(out, "*.fif").read_bytes()
    info = mne.io.read_info(one(out, "*.fif"), verbose="error")
    assert info["meas_date"] == datetime(1910, 1, 1, 10, 30, 5, tzinfo=UTC)


@pytest.fixture
def split(tmp_path):
    raw = meg(seconds=200, words=[(190_000, 9)])
    return testing.write_fif(tmp_path / "src" / "a_raw.fif", raw, split_size="2MB")


def test_a_split_chain_is_one_recording_with_its_links_mended(split, out):
    parts = len(list(split.parent.iterdir()))
    convert(split, out, options={"channels": {"MEG0111": {"name": "Front"}}})
    listed = [f"meg/sub-01_task-a_split-{n + 1:02}_meg.fif" for n in range(parts)]
    assert parts > 1
    assert list(tsv(out, "*_scans.tsv").filename) == listed
    back = read_back(out, "meg", split="01")
    np.testing.assert_array_equal(
        back.get_data(), mne.io.read_raw_fif(split, verbose="error").get_data()
    )
    assert (back.ch_names[0], list(back.annotations.onset)) == ("Front", [190.0])
    assert (validator_errors(out), files_holding(out, "a_raw")) == ([], [])


def test_a_pattern_does_not_take_a_later_part_for_a_recording(split, out):
    result = convert(split.parent, out, options={"recordings": ["*.fif"]})
    assert [outcome.status for outcome in result.outcomes] == ["converted"]


def test_a_missing_or_later_part_is_named(split, out):
    with pytest.raises(bidsforge.BidsforgeError, match="later part"):
        convert(split.with_name("a_raw-1.fif"), out)
    split.with_name("a_raw-1.fif").unlink()
    with pytest.raises(bidsforge.BidsforgeError, match=r"next part 'a_raw-1\.fif' is missing"):
        convert(split, out)


@pytest.mark.parametrize(("kind", "datatype"), [("eeg", "eeg"), ("seeg", "ieeg")])
def test_fif_without_meg_becomes_brainvision(tmp_path, out, kind, datatype):
    raw = meg(kinds=(kind, kind))
    convert(testing.write_fif(tmp_path / "a_raw.fif", raw), out)
    np.testing.assert_allclose(
        read_back(out, datatype).get_data()[:2], raw.get_data()[:2], rtol=1e-6
    )


@pytest.mark.parametrize("fdt", [False, True])
def test_eeglab_keeps_samples_and_event_fields_but_no_paths(tmp_path, out, fdt):
    data = noise().astype(np.float32)
    events = [
        {"type": "square", "latency": 101.5, "side": "left"},
        {"type": 7.0, "latency": 201.0, "side": ""},
    ]
    convert(
        testing.write_eeglab(tmp_path / "a.set", data, ["Fz", "Cz"], 100, events=events, fdt=fdt),
        out,
    )
    assert one(out, "*.fdt").read_bytes() == data.T.tobytes()
    np.testing.assert_allclose(read_back(out).get_data() * 1e6, data, rtol=1e-6)
    assert tsv(out, "*_events.tsv").to_numpy().tolist() == [
        ["1.005", "0", "square", "square", "101", "left"],
        ["2", "0", "7", "7", "200", "n/a"],
    ]
    assert files_holding(out, testing.PLANTED_NAME) == []


def test_eeglab_with_one_channel_and_one_event(tmp_path, out):
    events = [{"type": "go", "latency": 11.0}]
    convert(testing.write_eeglab(tmp_path / "a.set", noise(1), ["Cz"], 100, events=events), out)
    assert (read_back(out).ch_names, list(read_back(out).annotations.onset)) == (["Cz"], [0.1])


def test_an_unknown_channel_kind_is_a_clear_error(tmp_path, out):
    path = testing.write_fif(tmp_path / "a_raw.fif", meg())
    data = bytearray(path.read_bytes())
    data[data.index(b"MEG0111") - 72] = 0x30
    path.write_bytes(data)
    assert rules(convert(path, out)) == ["format.unreadable"]


def test_a_users_folder_in_a_fif_annotation_is_removed(tmp_path, out):
    raw = meg().set_annotations(mne.Annotations([1], [0], [r"note: C:\Users\jdoe\a.png"]))
    convert(testing.write_fif(tmp_path / "a_raw.fif", raw), out)
    plain = mne.io.read_raw_fif(one(out, "*.fif"), verbose="error")
    assert list(plain.annotations.description) == [r"note: X\a.png"]


def test_eeglab_fields_named_like_bids_columns_are_kept_and_stamps_are_not(tmp_path, out):
    event = {
        "type": "trigger",
        "latency": 1.0,
        "value": 11.0,
        "timestamp": 1709287200.5,
        "gaze": np.ones(2),
    }
    result = convert(
        testing.write_eeglab(tmp_path / "a.set", noise(), "AB", 100, events=[event] * 2), out
    )
    assert tsv(out, "*_events.tsv")[["eeglab_value", "timestamp"]].iloc[0].tolist() == ["11", "X"]
    written = read_mat(one(out, "*.set"))["EEG"]["event"]
    assert (written["value"], written["timestamp"]) == ([11, 11], ["X", "X"])
    assert "events.fields-dropped" in [finding.rule for finding in result.findings]


@pytest.mark.parametrize(
    ("nose", "x", "y"), [("+X", 1, 0), ("+Y", 0, 1), ("-X", -1, 0), ("-Y", 0, -1)]
)
def test_eeglab_positions_follow_the_direction_of_the_nose(tmp_path, out, nose, x, y):
    places = np.array(
        [("Fpz", x, y, 0), ("T8", y, -x, 0)], [(k, object) for k in ("labels", *"XYZ")]
    )
    sizes = {"nbchan": 2, "pnts": 400, "srate": 100, "trials": 1}
    savemat(
        tmp_path / "a.set",
        {**sizes, "data": noise(), "chanlocs": places, "chaninfo": {"nosedir": nose}},
    )
    convert(tmp_path / "a.set", out, signal_format="brainvision")
    front, right = (channel["loc"][:3] for channel in read_back(out).info["chs"])
    assert (front.argmax(), right.argmax()) == (1, 0)


@pytest.mark.parametrize(
    ("field", "etc"),
    [
        ({"bvtime": 737498.43}, {}),
        ({"begintime": "2019-03-14T10:30:05.000-05:00"}, {}),
        ({}, {"etc": {"T0": [2019.0, 3, 14, 10, 30, 5]}}),
    ],
)
def test_the_day_that_an_importer_left_is_removed_from_events(tmp_path, out, field, etc):
    event = {"type": "video 190314", "latency": 10.0, **field}
    sizes = {"nbchan": 2.0, "pnts": 400.0, "srate": 100.0, "trials": 1.0}
    savemat(tmp_path / "a.set", {**sizes, "data": noise(), "event": event, **etc})
    convert(tmp_path / "a.set", out)
    assert list(tsv(out, "*_events.tsv").trial_type) == ["video X"]
    assert files_holding(out, "190314") == []


def test_a_fif_description_gives_a_name_and_a_units_power_is_reported(tmp_path, out):
    raw = meg()
    raw.info["description"] = "Patient: Otto Berg"
    raw.info["chs"][0]["unit_mul"] = -15
    raw.set_annotations(mne.Annotations([1.0], [0], ["Berg moved"]))
    result = convert(testing.write_fif(tmp_path / "a_raw.fif", raw), out)
    assert list(tsv(out, "*_events.tsv").trial_type) == ["X moved"]
    assert "channels.unknown-unit" in rules(result, "warning")
