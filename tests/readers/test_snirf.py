import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

import bidsforge as bf
from bidsforge.checks.nirs import bidsforge_checks
from bidsforge.checks.privacy import PrivacyCheck
from bidsforge.modalities.nirs.header import NirsChannel, NirsHeader
from bidsforge.modalities.nirs.nirs import ArrayNirs, Nirs
from bidsforge.testing import PLANTED_NAME
from helpers import (
    convert,
    files_holding,
    one,
    read_back,
    rules,
    sidecar,
    tree,
    tsv,
    validator_errors,
)
from nirs_helpers import (
    DATA,
    HAEMOGLOBIN,
    INTENSITY,
    PROBE,
    START,
    in_mne,
    refusal,
    snirf_problems,
    vendor_file,
    write_recordings,
)


def write(out, content, **arguments):
    recording = bf.Recording(content, bf.BidsName("01", task="a"), start=START, **arguments)
    return write_recordings(out, [recording])


def checked(out):
    return [finding.rule for finding in bidsforge_checks(bf.Dataset(out))]


@pytest.mark.parametrize(
    ("channels", "scale", "names"),
    [
        (INTENSITY, 1, ["S1_D1 760", "S2_D1 760", "S1_D1 850", "S2_D1 850"]),
        (HAEMOGLOBIN, 1e-6, ["S1_D1 hbo", "S2_D1 hbo", "S1_D1 hbr", "S2_D1 hbr"]),
    ],
)
def test_supplied_blocks_reopen_in_mne_and_pass_the_validator(out, channels, scale, names):
    write(out, ArrayNirs(DATA, channels, PROBE, 10.1725, bf.Events([bf.Event(1.5, 2, "tap")])))
    path = one(out, "*.snirf")
    raw = in_mne(path)
    assert snirf_problems(path) == []
    assert raw.ch_names == names == list(tsv(out, "*channels.tsv").name)
    np.testing.assert_allclose(raw.get_data().T, DATA * scale, rtol=1e-7)
    assert raw.info["sfreq"] == pytest.approx(10.1725)
    assert raw.info["meas_date"].replace(tzinfo=None) == START
    np.testing.assert_allclose(raw.info["chs"][1]["loc"][3:6], [-0.0545, 0.0688, -0.0183])
    np.testing.assert_allclose(raw.info["dig"][0]["r"], [0.0004, 0.0859, -0.0476], atol=1e-7)
    assert (raw.annotations.onset[0], raw.annotations.description[0]) == (1.5, "tap")
    assert tsv(out, "*optodes.tsv").iloc[0][["x", "template_x"]].tolist() == ["n/a", "-51.8"]
    assert read_back(out, "nirs").annotations.description[0] == "tap"
    assert bf.open_file(path).header.channels == channels
    assert checked(out) == []


def test_equal_input_gives_equal_bytes(tmp_path):
    source = vendor_file(tmp_path / "a.snirf")
    for name in "ab":
        write(tmp_path / name / "made", ArrayNirs(DATA, INTENSITY, PROBE, 10))
        convert(source, tmp_path / name / "copied")
    first, second = ({k: v for k, v in tree(tmp_path / n).items() if "/sub-" in k} for n in "ab")
    assert first == second
    with h5py.File(one(tmp_path / "a/made", "*.snirf")) as file:
        stamps = set()
        file.visititems(lambda _, item: stamps.add(h5py.h5g.get_objinfo(item.id).mtime))
    assert stamps == {0}


class Long(Nirs):
    def __init__(self, blocks, announced=None):
        self.count, self.announced = blocks, announced or blocks

    def read_header(self):
        return NirsHeader(INTENSITY, PROBE, 10, self.announced * 10_000)

    def blocks(self):
        return (np.ones((10_000, 4)) for _ in range(self.count))


def test_memory_does_not_grow_with_length(tmp_path):
    write(tmp_path / "warm", Long(1))
    tracemalloc.start()
    write(tmp_path / "long", Long(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < one(tmp_path / "long", "*.snirf").stat().st_size / 10


@pytest.mark.parametrize(
    ("content", "rule"),
    [
        (Long(1, announced=2), "format.truncated"),
        (Long(2, announced=1), "format.truncated"),
        (ArrayNirs(DATA.T, INTENSITY, PROBE, 10), "nirs.invalid"),
        (ArrayNirs(DATA, INTENSITY[:2] + HAEMOGLOBIN[:2], PROBE, 10), "nirs.invalid"),
        (ArrayNirs(DATA, INTENSITY[:2] * 2, PROBE, 10), "nirs.invalid"),
        (ArrayNirs(DATA[:, :1], [NirsChannel("S9", "D1", "HbO")], PROBE, 10), "nirs.invalid"),
        (ArrayNirs(DATA, INTENSITY, replace(PROBE, wavelengths=(690, 830)), 10), "nirs.invalid"),
    ],
)
def test_what_would_not_reopen_is_refused(out, content, rule):
    assert rules(write(out, content), "error") == [rule]
    assert not list(out.rglob("*.snirf"))


def test_a_vendors_file_is_passed_through_without_identifiers(tmp_path, out):
    source = vendor_file(tmp_path / "a.snirf")
    result = convert(source, out, options={"channels": {"S2_D1 *": {"status": "bad"}}})
    path = one(out, "*.snirf")
    secrets = (PLANTED_NAME, "Secondname", "Thirdname", "Fourthname", "7654321", "2021-", "1971")
    assert files_holding(out, *secrets) == []
    messages = {finding.rule: finding.message for finding in result.findings}
    assert "DateOfBirth, Notes, operator, vendor" in messages["snirf.fields-removed"]
    assert "privacy.text-cleaned" in messages
    assert snirf_problems(path) == [] != snirf_problems(source)
    np.testing.assert_array_equal(in_mne(path).get_data().T, DATA)
    events = tsv(out, "*events.tsv")[["onset", "trial_type", "sample"]].to_numpy().tolist()
    assert events == [["1", "tap", "10"], ["2", "X coughed", "20"], ["3", "tap", "30"]]
    assert tsv(out, "*scans.tsv").acq_time[0] == "1910-01-01T10:30:07.250000"
    assert list(tsv(out, "*channels.tsv").status) == ["n/a", "bad", "n/a", "bad"]
    assert sidecar(out, "*nirs.json")["Manufacturer"] == "Maker"
    assert rules(bf.validate(out, source=source), "error") == []


def test_keeping_identifiers_keeps_the_bytes_and_the_check_sees_them(tmp_path, out):
    source = vendor_file(tmp_path / "a.snirf")
    convert(source, out, keep_identifiers=True)
    assert one(out, "*.snirf").read_bytes() == source.read_bytes()
    found = {finding.rule for finding in PrivacyCheck(bf.Dataset(out), {}).findings()}
    assert {"privacy.name", "privacy.birth-date", "privacy.user-path"} <= found


def test_unix_times_beside_relative_ones_are_refused(tmp_path, out):
    source = vendor_file(tmp_path / "a.snirf", {"nirs/aux1/time": 1_615_977_005 + np.arange(60.0)})
    assert (rules(convert(source, out)), out.exists()) == (["snirf.mixed-clocks"], False)


def test_unix_times_do_not_give_the_date_away(tmp_path, out):
    epoch = 1_615_977_005
    changes = {f"nirs/{name}/time": epoch + np.arange(60) / 8 for name in ("data1", "aux1")}
    changes |= {f"nirs/stim{n}/data": [[epoch + n, 0.0, 1.0]] for n in (1, 2)}
    assert "snirf.time-rebased" in rules(convert(vendor_file(tmp_path / "a.snirf", changes), out))
    with h5py.File(one(out, "*.snirf")) as file:
        firsts = [file[f"nirs/{n}"][()].flat[0] for n in ("data1/time", "aux1/time", "stim2/data")]
    assert firsts == [0, 0, 2]
    assert list(tsv(out, "*events.tsv").onset) == ["1", "2"]
    assert tsv(out, "*scans.tsv").acq_time[0] == "1910-01-01T10:30:05.000000"


@pytest.mark.parametrize(
    "changes",
    [
        {"nirs/data1/time": [2.0, 0.1]},
        {
            "nirs/data1/time": 2000 + np.arange(60.0)[:, None] * 100,
            "nirs/metaDataTags/TimeUnit": "ms",
        },
    ],
)
def test_each_form_of_time_gives_the_same_rate_and_onsets(tmp_path, changes):
    nirs = bf.open_file(vendor_file(tmp_path / "a.snirf", changes))
    assert nirs.header.sfreq == 10
    assert [event.onset for event in nirs.markers().in_order()] == [1, 2, 3]


def test_channels_as_parallel_arrays_become_a_file_that_mne_reads(tmp_path, out):
    source = vendor_file(tmp_path / "a.snirf")
    with h5py.File(source, "a") as file:
        data = file["nirs/data1"]
        for key in list(data["measurementList1"]):
            data[f"measurementLists/{key}"] = [data[f"measurementList{n}/{key}"][0] for n in "1234"]
        for n in "1234":
            del data[f"measurementList{n}"]
    convert(source, out)
    assert in_mne(one(out, "*.snirf")).ch_names[1:3] == ["S2_D1 760", "S1_D1 850"]


def test_a_pause_in_the_times_is_reported_and_no_sample_is_stated(tmp_path, out):
    time = 2 + np.arange(60) / 10 + (np.arange(60) > 30)
    result = convert(vendor_file(tmp_path / "a.snirf", {"nirs/data1/time": time}), out)
    assert "snirf.uneven-times" in rules(result, "warning")
    assert "sample" not in tsv(out, "*events.tsv")


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"nirs/data2/time": [0.0, 1.0]}, "snirf.several-runs"),
        ({"nirs/data1/dataTimeSeries": DATA.T}, "format.unreadable"),
        ({"nirs/data1/time": np.zeros(60)}, "format.unreadable"),
        ({"nirs/probe/wavelengths": None}, "format.unreadable"),
        ({"nirs/data1/measurementList1/sourceIndex": 0}, "format.unreadable"),
        ({"nirs/metaDataTags/TimeUnit": "min"}, "format.unreadable"),
        ({"nirs/aux1/name": h5py.ExternalLink("other.h5", "/name")}, "format.outside-folder"),
    ],
)
def test_a_malformed_file_is_refused(tmp_path, out, changes, rule):
    assert refusal(vendor_file(tmp_path / "a.snirf", changes), out) == rule


def test_a_setting_that_the_file_cannot_take_is_refused(tmp_path, out):
    source = vendor_file(tmp_path / "a.snirf")
    assert refusal(source, out, options={"sampling_frequency": 12}) == "nirs.not-editable"


@pytest.mark.parametrize(
    ("pattern", "old", "new", "rule"),
    [
        ("*.snirf", None, b"junk", "integrity.unreadable"),
        ("*.snirf", None, None, "integrity.size"),
        ("*nirs.json", b'ChannelCount": 4', b'ChannelCount": 2', "integrity.channel-count"),
        ("*nirs.json", b'Frequency": 10.0', b'Frequency": 10.17', "integrity.rate"),
        ("*nirs.json", b'Duration": 6.0', b'Duration": 9', "integrity.duration"),
        ("*channels.tsv", b"\t760\t", b"\t850\t", "nirs.channels"),
        ("*channels.tsv", b"\tS2\t", b"\tS1\t", "nirs.channels"),
        ("*optodes.tsv", b"S2\t", b"S3\t", "nirs.optodes"),
        ("*coordsystem.json", b'"mm"', b'"cm"', "nirs.optodes"),
        ("*events.tsv", b"\n3\t", b"\n3000\t", "integrity.event-outside"),
        ("*events.tsv", b"\t30", b"\t50", "integrity.event-sample"),
    ],
)
def test_the_check_finds_what_the_bids_validator_accepts(tmp_path, out, pattern, old, new, rule):
    convert(vendor_file(tmp_path / "a.snirf"), out)
    assert checked(out) == []
    path = one(out, pattern)
    content = path.read_bytes()
    path.write_bytes(content.replace(old, new) if old else new or content[: len(content) // 2])
    assert checked(out) == [rule]


@pytest.mark.parametrize("name", ["Simple_Probe", "neuro_run01"])
def test_real_files_give_what_mne_reads_from_them(corpus, out, name):
    source = corpus / f"tomcat/snirf/{name}.snirf"
    convert(source, out)
    before, after = in_mne(source), in_mne(one(out, "*.snirf"))
    np.testing.assert_array_equal(after.get_data(), before.get_data())
    np.testing.assert_array_equal(
        np.concatenate(list(bf.open_file(source).blocks())).T, before[:][0]
    )
    assert list(tsv(out, "*channels.tsv").name) == before.ch_names
    assert sidecar(out, "*nirs.json")["SamplingFrequency"] == pytest.approx(before.info["sfreq"])
    # In both files the first sample lies one period after the zero that the stimuli count from.
    onsets = tsv(out, "*events.tsv").onset.astype(float) + 1 / before.info["sfreq"]
    np.testing.assert_allclose(onsets, before.annotations.onset, atol=1e-5)
    assert (
        snirf_problems(one(out, "*.snirf")) == checked(out) == files_holding(out, "2020-05") == []
    )
    assert name != "neuro_run01" or validator_errors(out) == []
