from datetime import datetime

import edfio
import mne
import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from helpers import convert, noise, one, read_back, rules, sidecar, small_edf, tsv, validator_errors


def patch(path, offset, data):
    raw = bytearray(path.read_bytes())
    raw[offset : offset + len(data)] = data
    path.write_bytes(raw)
    return path


def test_samples_keep_their_bytes(tmp_path, out):
    source = small_edf(tmp_path / "a.edf")
    convert(source, out)
    assert one(out, "*.edf").read_bytes()[768:] == source.read_bytes()[768:]


def test_gaps_are_declared_and_onsets_stay_on_their_samples(tmp_path, out):
    notes = [(0.5, 0, "before"), (4.0, 0, "inside"), (7.25, 0, "after")]
    result = convert(
        small_edf(tmp_path / "a.edf", annotations=notes, record_starts=[0, 1, 7, 8]), out
    )
    events = tsv(out, "*_events.tsv").set_index("trial_type")
    assert events.onset.to_dict() == {
        "before": "0.5",
        "BAD_ACQ_GAP": "2",
        "after": "2.25",
        "inside": "n/a",
    }
    assert (events["sample"]["after"], events.clock_time["after"]) == ("225", "7.25")
    assert events.gap_duration["BAD_ACQ_GAP"] == "5"
    assert sidecar(out, "*_eeg.json")["RecordingType"] == "discontinuous"
    assert "signal.gaps" in rules(result, "warning")
    assert validator_errors(out) == []


def test_a_gap_is_found_in_a_file_that_claims_to_be_continuous(tmp_path, out):
    convert(patch(small_edf(tmp_path / "a.edf", record_starts=[0, 1, 7, 8]), 192, b"EDF+C"), out)
    assert sidecar(out, "*_eeg.json")["RecordingType"] == "discontinuous"


def test_a_record_count_of_minus_one_is_mended(tmp_path, out):
    result = convert(patch(small_edf(tmp_path / "a.edf"), 236, b"-1      "), out)
    assert edfio.read_edf(one(out, "*.edf")).num_data_records == 4
    assert "edf.record-count" in rules(result)


def test_a_truncated_file_converts_only_when_asked(tmp_path, out):
    source = small_edf(tmp_path / "a.edf")
    source.write_bytes(source.read_bytes()[:-500])
    refused = convert(source, out)
    assert (rules(refused), out.exists()) == (["format.truncated"], False)
    kept = convert(source, out, options={"allow_truncated": True})
    assert "format.truncated" in rules(kept, "warning")
    assert read_back(out).n_times == 200
    assert sidecar(out, "*_eeg.json")["RecordingDuration"] == 2


def test_each_channel_has_its_own_rate(tmp_path, out):
    fast, slow = noise(1)[0], noise(1, sfreq=25)[0]
    convert(testing.write_edf(tmp_path / "a.edf", {"EEG Fz": fast, "Resp belt": slow}, 100), out)
    channels = tsv(out, "*_channels.tsv")
    assert list(zip(channels.type, channels.sampling_frequency, strict=True)) == [
        ("EEG", "100"),
        ("RESP", "25"),
    ]


def test_repeated_labels_are_numbered_in_file_and_table(tmp_path, out):
    pairs = zip(["EEG Fp1-LongRefX", "EEG Fp1-LongRefX"], noise(), strict=True)
    convert(testing.write_edf(tmp_path / "a.edf", list(pairs), 100), out)
    names = ["EEG Fp1-LongRe-0", "EEG Fp1-LongRe-1"]
    assert (
        list(edfio.read_edf(one(out, "*.edf")).labels)
        == list(tsv(out, "*_channels.tsv").name)
        == names
    )


def test_renames_reach_the_file_and_long_ones_are_refused(tmp_path, out):
    source = small_edf(tmp_path / "a.edf")
    convert(source, out, options={"channels": {"Fz": {"name": "Front"}}})
    assert read_back(out).ch_names == ["Front", "Cz"]
    result = convert(source, out, options={"channels": {"Fz": {"name": "x" * 17}}})
    assert rules(result) == ["channels.name-too-long"]


@pytest.mark.parametrize(
    ("physical", "binary"),
    [((-3276.8, 3276.7), "INT_16"), ((-200, 200), "IEEE_FLOAT_32"), ((500, -100), "IEEE_FLOAT_32")],
)
def test_transcoding_uses_int16_only_where_it_is_exact(tmp_path, out, physical, binary):
    signal = edfio.EdfSignal(
        noise(1)[0], 100, label="Cz", physical_dimension="uV", physical_range=sorted(physical)
    )
    edfio.Edf([signal]).write(source := tmp_path / "a.edf")
    patch(source, 360, b"%-8g%-8g" % physical)
    convert(source, out, signal_format="brainvision")
    assert f"BinaryFormat={binary}" in one(out, "*.vhdr").read_text(encoding="utf-8")
    expected = mne.io.read_raw_edf(source, verbose="error").get_data()
    np.testing.assert_allclose(read_back(out).get_data(), expected, atol=1e-12)


def test_bdf_becomes_brainvision_for_ieeg_without_losing_a_bit(tmp_path, out):
    quiet_beside_a_burst = np.r_[np.tile([0.1, -0.1], 150), np.full(100, 700_000.0)]
    convert(
        testing.write_edf(tmp_path / "a.bdf", {"G1": quiet_beside_a_burst}, 100),
        out,
        datatype="ieeg",
    )
    np.testing.assert_allclose(
        read_back(out, "ieeg").get_data()[0] * 1e6, quiet_beside_a_burst, rtol=1e-9
    )
    assert validator_errors(out) == []


def test_a_wrong_rate_is_corrected_without_resampling(tmp_path, out):
    source = small_edf(tmp_path / "a.edf", annotations=[(2.0, 0, "x")], codes=[(300, 7)])
    convert(source, out, options={"sampling_frequency": 200})
    assert (read_back(out).info["sfreq"], read_back(out).n_times) == (200, 400)
    events = tsv(out, "*_events.tsv")
    assert (list(events.onset), list(events["sample"])) == (["1", "1.5"], ["200", "300"])


def test_biosemi_status_bits_are_not_part_of_the_code(tmp_path, out):
    status = testing.trigger_channel(400, [(50, 202), (150, 0x100)]) | 1 << 20
    status[200:300] |= 1 << 16
    status[300:] |= 1 << 22
    result = convert(
        testing.write_edf(tmp_path / "a.bdf", {"Cz": noise(1)[0], "Status": status}, 100), out
    )
    assert list(tsv(out, "*_events.tsv").trial_type) == ["202", "256", "BAD_ACQ_GAP"]
    assert "battery was low for 1 s" in " ".join(f.message for f in result.findings)


def test_unused_inputs_that_float_high_are_reported_and_can_be_masked(tmp_path, out):
    status = testing.trigger_channel(400, [(50, 202)]) | 0xFF00
    source = testing.write_edf(tmp_path / "a.bdf", {"Cz": noise(1)[0], "Status": status}, 100)
    assert "triggers.idle-bits" in rules(convert(source, out))
    assert list(tsv(out, "*_events.tsv").value) == ["65482"]
    convert(source, out, options={"triggers": {"masks": [255]}})
    assert list(tsv(out, "*_events.tsv").value) == ["202"]


def test_the_header_of_a_discontinuous_subsecond_file_gives_its_start(tmp_path):
    start = datetime(2019, 5, 4, 3, 2, 1, 250_000)
    assert bidsforge.open_file(small_edf(tmp_path / "a.edf", start=start)).start == start
