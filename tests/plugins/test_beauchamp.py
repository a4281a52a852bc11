import shutil

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import bidsforge
from bidsforge.testing.matlab import write_mat
from bidsforge_beauchamp import simulate
from bidsforge_beauchamp.simulate import write_channel
from helpers import one, rules, sidecar, tree, tsv

RATE = 1000


def convert(source, out, **options):
    return bidsforge.convert(source, out, options=options, validate=False)


def trials(out, pattern="*_events.tsv"):
    events = pd.read_csv(one(out, pattern), sep="\t")
    return events[events.event_type == "stimulus"].reset_index()


def channel(folder, number, values=None, prefix="YAODatafile021", unit="µV", **arguments):
    values = np.arange(10.0 * RATE) % 50 + number if values is None else values
    path = folder / f"{prefix}_ch{number}.mat"
    write_channel(path, values, arguments.pop("sfreq", RATE), unit, **arguments)
    return path


def stamps(folder, pairs):
    times, codes = np.array(pairs, float).reshape(-1, 2).T
    write_mat(folder / "YAODatafile021_timeStamp.mat", {"eventTime": times, "eventData": codes})


def pulses(*spans, height=300):
    values = np.random.default_rng(0).normal(20, 1, 10 * RATE)
    for start, stop in spans:
        values[round(start * RATE) : round(stop * RATE)] += height
    return values


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    channel(folder, 1)
    return folder


@pytest.fixture(scope="module")
def real(corpus, tmp_path_factory):
    """The real files, in the folders in which they were published."""
    root = tmp_path_factory.mktemp("real")
    places = {
        "raw_dir/sub1/008": ["sub1Datafile*", "YAB*"],
        "raw_dir/Subject/008": ["Subject*"],
        "data_dir/demo/sub1/rave/meta": ["*.csv"],
    }
    for folder, patterns in places.items():
        (root / "source" / folder).mkdir(parents=True)
        for path in (p for pattern in patterns for p in (corpus / "beauchamp").glob(pattern)):
            shutil.copyfile(path, root / "source" / folder / path.name)
    return root / "bids", bidsforge.convert(root / "source", root / "bids")


def test_the_real_files_convert_with_exact_samples_and_units(real, corpus):
    out, result = real
    assert (result.plugin, result.ok, result.validated) == ("beauchamp", True, True)
    compared = 0
    for path in sorted((corpus / "beauchamp").glob("*.mat")):
        subject = "Subject" if path.name.startswith("Subject") else "sub1"
        name = path.stem.partition("_")[2].replace("ch129", "audio")
        original = scipy.io.loadmat(path, simplify_cells=True)
        written = bidsforge.open_file(one(out, f"sub-{subject}_*.vhdr"))
        assert np.array_equal(written.read_channel(name), original["analogTraces"])
        channels = tsv(out, f"sub-{subject}_*_channels.tsv").set_index("name")
        assert channels.units[name] == original["analogInfos"]["Units"]
        compared += 1
    assert compared == 7
    raw = mne.io.read_raw(one(out, "sub-sub1_*.vhdr"), verbose="error")
    assert (raw.n_times, raw.info["sfreq"]) == (646_130, 2000)
    assert raw.get_data("ch14", 0, 3)[0] * 1e6 == pytest.approx([-820, -847, -856])
    assert "pin 52" in tsv(out, "sub-Subject_*_channels.tsv").description[0]
    assert tsv(out, "sub-sub1_electrodes.tsv").x.tolist() == ["64.1063911", "65.07933012"]
    assert {"beauchamp.mixed-prefixes", "beauchamp.no-events"} <= set(rules(result, "warning"))


def test_the_real_audio_onsets_are_the_labs_own(real, corpus):
    found = trials(real[0])
    lab = pd.read_csv(corpus / "beauchamp" / "epoch_Auditory.csv")
    both = pd.merge_asof(found, lab, left_on="onset", right_on="Time", direction="forward")
    assert both.trial_type.equals(both.Condition)
    is_silent = both.Condition.str.endswith("_v")
    assert (len(both), is_silent.sum()) == (63, 15)
    assert both.audio_onset.isna().equals(is_silent)
    error = (both.audio_onset - both.Time).abs().dropna()
    assert (error <= 0.005).mean() >= 0.9
    assert error.max() <= 0.025


def test_a_table_aligned_to_the_sound_is_timed_too(corpus, out):
    options = {"subjects": {"YAB": "sub1"}, "epochs": "epoch_Auditory.csv"}
    bidsforge.convert(corpus / "beauchamp", out, subject="sub1", options=options, validate=False)
    found = trials(out)
    assert (len(found), found.audio_onset.notna().sum()) == (72, 56)
    assert ((found.audio_onset - found.onset).abs().dropna() <= 0.005).mean() >= 0.9


def test_every_simulated_layout_gives_its_planted_trials(tmp_path, out):
    source = bidsforge.simulate("beauchamp", tmp_path / "source", seed=4)
    assert tree(source) == tree(bidsforge.simulate("beauchamp", tmp_path / "again", seed=4))
    assert convert(source, out).ok
    for index, code in enumerate(["YAA", "YAB", "YAC"]):
        found, planted = trials(out, f"sub-{code}_*events.tsv"), simulate.planted_trials(index, 4)
        assert found.trial_type.tolist() == [simulate.STIMULI[t.stimulus] for t in planted]
        times = np.array([(t.start, t.audio, t.video) for t in planted], float)
        np.testing.assert_allclose(found[["onset", "audio_onset", "video_onset"]], times, atol=5e-4)
        channels = tsv(out, f"sub-{code}_*_channels.tsv")
        assert channels.name.tolist()[:5] == ["G1", "G2", "g3", "AIT1", "EKG1"]
        assert channels.type.tolist()[3:5] == ["ECOG", "ECG"]
    responses = trials(out, "sub-YAC_task-speech_run-008_events.tsv").response.fillna("none")
    assert responses.tolist() == ["left", "right", "none"] * 3
    assert sidecar(out, "*recording-ch129_physio.json")["SamplingFrequency"] == 6000
    assert len(pd.read_csv(one(out, "*_physio.tsv.gz"), header=None)) == 40 * 6000
    assert rules(bidsforge.validate(out, source=source), "error") == []
    assert {outcome.status for outcome in convert(source, out).outcomes} == {"unchanged"}


@pytest.mark.parametrize("lag", [-0.02, 0.02])
def test_a_lost_code_does_not_shift_the_labels(source, out, lag):
    codes = [(n, 80) for n in (2, 3, 4, 5, 7)] + [(n + lag, 4095 + n) for n in (1, 2, 3, 5, 6, 7)]
    stamps(source, [*codes, (2.5, 129), (2.6, 128), (6.5, 128), (8, 7)])
    result = convert(source, out, stimuli=list("abcdef"))
    found = trials(out)
    assert found.trial_type.fillna("none").tolist() == ["b", "c", "none", "e", "stimulus_4102"]
    assert found.response.fillna("none").tolist() == ["right", *["none"] * 4]
    assert found.response_time[0] == 0.5
    assert {"beauchamp.unpaired", "beauchamp.unnamed-stimuli"} <= set(rules(result, "warning"))
    assert len(tsv(out, "*_events.tsv")) == 15
    assert tsv(out, "*_events.tsv").value.iloc[-1] == "7"


def test_codes_midway_between_two_starts_are_not_paired(source, out):
    stamps(source, [(1, 80), (2, 4096), (3, 80), (4, 4097), (5, 80)])
    assert "beauchamp.unpaired" in rules(convert(source, out))
    assert trials(out).trial_type.isna().all()


@pytest.mark.parametrize("pairs", [[], [(1, 80)]])
def test_a_time_stamp_file_may_be_empty_or_scalar(source, out, pairs):
    stamps(source, pairs)
    result = convert(source, out)
    assert result.ok
    assert "beauchamp.unpaired" in rules(result)


def test_times_in_another_unit_are_refused(source, out):
    stamps(source, [(2000, 80), (2001, 4096)])
    assert rules(convert(source, out), "error") == ["beauchamp.events-outside"]


def test_onsets_are_sought_only_in_their_own_trial(source, out):
    stamps(source, [(start, 80) for start in (0, 1, 4, 5, 7)])
    channel(source, 130, pulses((1.25, 1.4), (3, 3.1), (5.1, 5.2), (6.9, 7.3)), unit="mV")
    result = convert(source, out)
    np.testing.assert_array_equal(trials(out).video_onset, [np.nan, 1.25, np.nan, 5.1, np.nan])
    assert {"beauchamp.sensor-busy", "beauchamp.no-sensor"} <= set(rules(result, "warning"))


def test_roles_polarity_and_threshold_are_set_for_one_subject(source, out):
    stamps(source, [(1, 80), (4, 80)])
    values = pulses((1.1, 1.15)) + pulses((1.2, 1.3), height=-100) + pulses((1.4, 2), height=-200)
    channel(source, 129, values, unit="mV")
    diode = {"channel": 129, "polarity": "negative", "threshold": 150}
    with pytest.raises(bidsforge.BidsforgeError, match="both the audio and the photodiode"):
        convert(source, out, diode=diode)
    convert(source, out, by_subject={"YAO": {"diode": diode, "audio": {"channel": None}}})
    np.testing.assert_array_equal(trials(out).video_onset, [1.4, np.nan])
    assert tsv(out, "*_channels.tsv").type.tolist() == ["ECOG", "PD"]


def test_labels_come_from_the_study_then_the_table_then_the_settings(source, out):
    for number in (2, 3, 10):
        channel(source, number)
    settings = {"fileName": ["YAODatafile021"], "chanDesList": ["G1", "G2", "G3"]}
    write_mat(source / "YAO_OBJSettingForAll.mat", {"S": settings})
    (source / "electrodes.csv").write_text("Electrode,Label\n2,D1\n3,D2")
    result = convert(source, out, labels={"3": "D9"}, types={"D*": "SEEG"})
    channels = tsv(out, "sub-YAO_task-OBJ_run-021_channels.tsv")
    assert channels.name.tolist() == ["G1", "D1", "D9", "ch10"]
    assert channels.type.tolist() == ["ECOG", "SEEG", "SEEG", "MISC"]
    assert "beauchamp.not-in-montage" in rules(result)


def test_a_renumbered_file_is_not_labelled_by_its_place(source, out):
    channel(source, 1, pin=52)
    write_mat(source / "Setting.mat", {"S": {"fileName": "YAODatafile021", "chanDesList": ["G1"]}})
    with pytest.raises(bidsforge.BidsforgeError, match="amplifier pin 52"):
        convert(source, out)
    assert convert(source, out, labels={"1": "AF4"}).ok


def test_initials_are_reported_until_they_are_mapped(tmp_path, out):
    source = tmp_path / "JP_rawdata"
    channel(source, 1, prefix="JPDatafile006")
    assert "beauchamp.initials" in rules(convert(source, tmp_path / "plain"))
    assert "beauchamp.initials" not in rules(convert(source, out, subjects={"JP": "01"}))
    texts = [p for p in out.rglob("*") if p.is_file() and p.suffix != ".eeg"]
    assert not [path for path in texts if "JP" in f"{path.relative_to(out)}{path.read_text()}"]


def test_blocks_become_runs_and_words_become_tasks(tmp_path, out):
    for prefix in ("YAODatafile021", "YAODatafile022", "subject_AAADatafileworkingmemoryrun1"):
        channel(tmp_path / "source", 17, prefix=prefix)
    convert(tmp_path / "source", out, tasks={"22": "rest"})
    assert sorted(path.stem for path in out.rglob("*.vhdr")) == [
        "sub-YAO_task-rest_run-022_ieeg",
        "sub-YAO_task-unnamed_run-021_ieeg",
        "sub-subjectAAA_task-workingmemory_run-1_ieeg",
    ]


def test_another_subjects_table_is_not_used(source, out):
    table = source / "data_dir" / "demo" / "YAB" / "rave" / "meta" / "epoch_Default.csv"
    table.parent.mkdir(parents=True)
    table.write_text("Block,Onset,Stimulus\n21,1.5,drive_a\n22,2,last_v\n")
    assert {"beauchamp.no-events", "beauchamp.unused-file"} <= set(rules(convert(source, out)))
    table.rename(source / table.name)
    convert(source, out)
    assert trials(out).trial_type.tolist() == ["drive_a"]


@pytest.mark.parametrize(
    ("damage", "rule"),
    [
        (lambda folder: channel(folder, 2, np.ones(500)), "format.truncated"),
        (lambda folder: channel(folder, 2, sfreq=500), "signal.mixed-rates"),
        (lambda folder: channel(folder, 2).write_bytes(b"not MATLAB"), "format.unreadable"),
        (lambda folder: channel(folder, 2, unit=""), "format.unreadable"),
        (lambda folder: write_mat(channel(folder, 2), {"dsData": 1.0}), "beauchamp.no-header"),
        (lambda folder: channel(folder, 1, prefix="YABDatafile021"), "beauchamp.duplicate-file"),
    ],
)
def test_a_doubtful_block_is_refused_and_the_next_converts(tmp_path, out, damage, rule):
    folder = tmp_path / "YAO" / "eCog"
    channel(folder, 1)
    channel(folder, 1, prefix="YAODatafile022")
    damage(folder)
    assert rules(convert(folder.parent, out), "error") == [rule]
    assert "run-022" in one(out, "*.vhdr").name


def test_an_electrode_taken_for_the_audio_is_reported(source, out):
    channel(source, 129)
    assert "beauchamp.unlikely-type" in rules(convert(source, out), "warning")
