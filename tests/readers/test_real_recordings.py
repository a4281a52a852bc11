"""Every real recording, against MNE's reading of the source and the corpus's expected values."""

import json
from collections import Counter

import mne
import numpy as np
import pytest
from bids import BIDSLayout

import bidsforge
from helpers import convert, files_holding, read_back, sidecar, tsv, validator_errors

NOT_RECORDINGS = {
    "edf/sleep_hypnogram_only.edf": "annotations only",
    "eeglab/epoched/bv_export_bv_txt_bin_multi_epoched.set": "12 epochs",
}
FOLDERS = {"edf": 10, "bdf": 6, "brainvision": 7, "eeglab": 3, "fif": 4}


@pytest.fixture(scope="module")
def expected(corpus):
    return json.loads((corpus / "formats/expected.json").read_text(encoding="utf-8"))


def recordings(expected, folder):
    names = [n for n in expected if n.startswith(f"{folder}/") and n not in NOT_RECORDINGS]
    assert len(names) == FOLDERS[folder]
    return {f"{n:02}": name for n, name in enumerate(names)}


def read_source(path):
    extra = {"allow_maxshield": True} if path.suffix == ".fif" else {}
    return mne.io.read_raw(path, verbose="error", **extra)


def assert_every_event_is_there(source, written, facts):
    found = written.annotations
    onsets = found.onset - written.first_time
    for note in source.annotations:
        label = note["description"].strip("/")
        same = np.array(
            [text == label or text.startswith(f"{label}/") for text in found.description]
        )
        assert np.any(np.abs(onsets[same] - (note["onset"] - source.first_time)) < 1e-3), note
    for channel, counted in facts["stim_events"].items():
        if channel == "STI301" or not counted["n"]:
            continue  # STI301 is an analogue signal.
        steps = mne.find_events(source, channel, shortest_event=1, verbose="error")
        for sample, _, code in steps:
            at = np.abs(onsets * source.info["sfreq"] - (sample - source.first_samp)) < 0.01
            assert str(code & 0xFFFF) in found.description[at]
        assert Counter(found.description) >= Counter(counted["codes"])


@pytest.mark.parametrize("folder", FOLDERS)
def test_recordings_convert_validate_and_read_back(corpus, expected, folder, out):
    names = recordings(expected, folder)
    datatype = "meg" if folder == "fif" else "eeg"
    for subject, name in names.items():
        assert convert(corpus / "formats" / name, out, subject=subject).ok, name
        source, written = (
            read_source(corpus / "formats" / name),
            read_back(out, datatype, subject=subject),
        )
        assert written.ch_names == expected[name]["mne"]["channels"]
        assert written.info["sfreq"] == source.info["sfreq"]
        np.testing.assert_array_equal(written.get_data(), source.get_data(), name)
        assert_every_event_is_there(source, written, expected[name]["mne"])
    assert validator_errors(out) == []
    layout = BIDSLayout(out)
    assert layout.get_subjects() == list(names)
    assert len(
        layout.get(suffix=datatype, extension=[".edf", ".bdf", ".vhdr", ".set", ".fif"])
    ) == len(names)


@pytest.mark.parametrize("folder", ["edf", "bdf", "brainvision", "eeglab"])
def test_transcoding_keeps_the_samples(corpus, expected, folder, out):
    for subject, name in recordings(expected, folder).items():
        path, arguments = (
            corpus / "formats" / name,
            {"subject": subject, "signal_format": "brainvision"},
        )
        if any("mixed rates" in note for note in expected[name].get("disagreements", ())):
            with pytest.raises(bidsforge.BidsforgeError, match="holds one rate"):
                convert(path, out, **arguments)
            continue
        result = convert(path, out, **arguments)
        source, written = read_source(path), read_back(out, subject=subject)
        picks = [n for n, kind in enumerate(source.get_channel_types()) if kind != "stim"]
        np.testing.assert_allclose(
            written.get_data(picks), source.get_data(picks), rtol=2e-7, atol=1e-12, err_msg=name
        )
        assert ("signal.precision" in [f.rule for f in result.findings]) == ("fractional" in name)
    assert validator_errors(out) == []


@pytest.mark.parametrize(("name", "cause"), NOT_RECORDINGS.items())
def test_what_is_not_a_recording_is_refused_with_the_cause(corpus, name, cause, out, cli):
    status, _, message = cli(
        "convert", corpus / "formats" / name, out, "--subject", "1", "--task", "a"
    )
    assert (status, cause in message, out.exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("name", "secrets"),
    [
        (
            "edf/generator_full_patient_header.edf",
            ["Muller", "abcxyz99", "Spotty", "JUN-1969", "04.04.11"],
        ),
        ("edf/fractional_record.edf", ["20150602", "JUN-2015"]),
        ("brainvision/recorder_32ch/test.vhdr", ["20131113", "test.eeg"]),
        ("eeglab/onefile/bv_export_bv_txt_bin_multi.set", ["/home/bruno", "bv_export", "bvtime"]),
        ("eeglab/hdf5/test_raw_hdf5.set", ["DART", "S3201"]),
        ("fif/triux_emptyroom_sss.fif", ["Muriel", "Lobier", "Larson", "visatt"]),
        ("fif/ctf_comp_raw.fif", ["Anonymized5180"]),
    ],
)
def test_real_identifiers_do_not_survive(corpus, name, secrets, out):
    convert(corpus / "formats" / name, out)
    assert files_holding(out, *secrets) == []


def test_sidecars_tell_each_channels_rate_type_and_filters(corpus, out):
    convert(corpus / "formats/edf/sleep_psg_mixed_rates.edf", out)
    channels = tsv(out, "*_channels.tsv")
    assert list(channels.sampling_frequency) == ["100"] * 3 + ["1"] * 4
    assert list(channels.type) == ["EEG", "EEG", "EOG", "RESP", "EMG", "TEMP", "MISC"]
    assert list(channels.low_cutoff[:4]) == ["0.5", "0.5", "0.5", "0.03"]
    assert sidecar(out, "*_eeg.json")["PowerLineFrequency"] == "n/a"


def test_a_subsecond_start_is_in_the_scan_time_and_not_in_the_onsets(corpus, out):
    convert(corpus / "formats/edf/subsecond_utf8.edf", out)
    assert tsv(out, "*_scans.tsv").acq_time[0] == "1910-01-01T04:05:56.394531"
    assert float(tsv(out, "*_events.tsv").onset[0]) == pytest.approx(1.9511719 - 0.3945312)


def test_brainvision_filters_are_those_that_mne_reads(corpus, out):
    source = next((corpus / "formats/brainvision/old_latin1").glob("*.vhdr"))
    convert(source, out)
    first, info = tsv(out, "*_channels.tsv").iloc[0], read_source(source).info
    assert float(first.low_cutoff) == pytest.approx(info["highpass"], rel=1e-4)
    assert (float(first.high_cutoff), first.notch) == (info["lowpass"], "50")


def test_ctf_sensors_are_axial_gradiometers(corpus, out):
    convert(corpus / "formats/fif/ctf_comp_raw.fif", out)
    types = tsv(out, "*_channels.tsv").set_index("name").type
    assert list(types[["MLC11-2908", "BG1-2908", "G11-2908"]]) == [
        "MEGGRADAXIAL",
        "MEGREFMAG",
        "MEGREFGRADAXIAL",
    ]
