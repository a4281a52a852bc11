import shutil

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import bidsforge
from bidsforge import testing
from bidsforge_cogitate.ieeg.channels import read_annotations
from bidsforge_cogitate.ieeg.contacts import read_contacts
from bidsforge_cogitate.ieeg.simulate import PATIENTS, ROOT, simulate, write_patient
from cogitate_logs import pause_log
from helpers import files_holding, one, read_back, rules, sidecar, tree, tsv

NYU = PATIENTS[1]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ieeg")
    truth = simulate(folder / "src", 5, 0)
    result = bidsforge.convert(folder / "src", folder / "bids", validate=False)
    assert (result.plugin, rules(result, "error")) == ("cogitate-ieeg", [])
    return folder / "src", folder / "bids", truth


@pytest.fixture
def nyu(study, tmp_path):
    """A copy of CF102 without images and eye tracking, to be tampered with."""
    slow = shutil.ignore_patterns("*_ET", "*__MR", "*__CT")
    return shutil.copytree(study[0] / ROOT / "CF102", tmp_path / "src/CF102", ignore=slow)


def run(source, out, **options):
    return bidsforge.convert(source, out, validate=False, options=options)


def errors(result):
    return " ".join(str(f) for f in result.findings if f.severity == "error")


def assert_true_events(events, recorded, start=0.0):
    stimuli = events[events.event_type.isin(["stimulus onset", "abandoned trial"])]
    labels = ["abandoned trial" if t.is_abandoned else t.label for t in recorded.run.trials]
    assert list(stimuli.trial_type) == labels
    is_shown = [not t.is_abandoned or n == 0 for t in recorded.run.trials for n in range(3)]
    flashes = events[events.onset_source.isin(["pulse", "fitted"])]
    assert np.abs(flashes.onset.astype(float) - start - recorded.flashes[is_shown]).max() < 0.003
    lost = np.arange(len(is_shown))[is_shown] == recorded.lost
    assert list(flashes.onset_source == "fitted") == list(lost)
    presses = [
        recorded.flashes[3 * n] + t.press - t.onset
        for n, t in enumerate(recorded.run.trials)
        if t.press and not t.is_abandoned
    ]
    placed = events.onset[events.event_type == "response"].astype(float) - start
    assert list(placed) == pytest.approx(presses, abs=0.02)


def test_every_trial_has_its_label_and_its_flash(study):
    _, out, truth = study
    for subject, runs in truth.items():
        for number, recorded in enumerate(runs, 1):
            assert_true_events(tsv(out, f"sub-{subject}_*Dur_run-{number}_events.tsv"), recorded)


def test_the_dataset_is_valid_and_qc_fails_the_planted_patients(study):
    source, out, _ = study
    assert rules(bidsforge.validate(out, source=source), "error") == []
    failed = {v.participant: list(v.failed) for v in bidsforge.qc(out).verdicts if not v.passed}
    assert failed == {"sub-CG104": ["hit_rate"], "sub-CF106": ["false_alarm_rate"]}
    assert files_holding(out, testing.PLANTED_NAME, "2021-03-17") == []


def test_a_second_conversion_changes_nothing(study):
    source, out, _ = study
    before = tree(out)
    result = bidsforge.convert(source, out, validate=False)
    assert ({outcome.status for outcome in result.outcomes}, tree(out)) == ({"unchanged"}, before)


def test_a_wrong_header_rate_is_replaced_and_the_samples_kept(study):
    source, out, truth = study
    edf = edfio.read_edf(one(source, "CE106_ECoG_1_DurR1.EDF"))
    raw = read_back(out, "ieeg", subject="CE106", session="1", task="Dur", run="1")
    assert (edf.signals[0].sampling_frequency, raw.info["sfreq"]) == (2000, 2048)
    assert np.allclose(raw.get_data("LAH1")[0] * 1e6, edf.signals[0].data, atol=1e-3)
    assert raw.info["bads"] == ["LAH1"]
    epochs = mne.Epochs(raw, tmin=0, tmax=0.4, baseline=None, picks="LOF1", verbose="error")
    targets = [t for t in truth["CE106"][0].run.kept if t.code < 2000 and t.relevance == 0]
    assert len(epochs["stimulus onset/face/Relevant target"].events) == len(targets) > 0
    trough = epochs.times[epochs["stimulus onset"].average().data[0].argmin()]
    assert trough == pytest.approx(0.17, abs=0.025)


def test_the_diode_and_its_markers_are_found_at_each_site(study):
    out = study[1]
    records = {
        subject: sidecar(out, f"sub-{subject}_*run-2_events.json")["ClockAlignment"]
        for subject in ("CE106", "CF102", "CG103", "CG104")
    }
    assert [record["Channel"] for record in records.values()] == ["DC4", "DC1", "LOF4", "TRIG"]
    assert [record["ExtraPulses"] for record in records.values()] == [1] * 4
    assert [burst["Pulses"] for burst in records["CF102"]["Bursts"]] == [4, 3, 3, 4, 2]
    assert records["CG104"]["Bursts"][0]["Marks"] == "block start"


def test_channels_and_electrodes(study):
    out = study[1]
    channels = tsv(out, "sub-CF102_*Dur_run-1_channels.tsv").set_index("name")
    assert list(channels.type[["G1", "DAMT 1", "SG1", "EKG1", "DC1", "DC2"]]) == [
        *("ECOG", "SEEG", "EEG", "ECG", "PD", "MISC")
    ]
    assert channels.loc[["G1", "G2"], ["status", "status_description"]].values.tolist() == [
        ["bad", "epileptic_onset/noisy_user1"],
        ["good", "interictal"],
    ]
    assert tsv(out, "sub-CG103_*run-1_channels.tsv").set_index("name").type["LOF4"] == "PD"
    for subject, form in (("CF102", {"sep": " ", "names": ["n", *"xyz", "t"]}), ("CE106", {})):
        stated = pd.read_csv(one(study[0], f"{subject}_coor_MNI.txt"), **form)
        written = tsv(out, f"sub-{subject}_*electrodes.tsv")
        assert np.array_equal(written[[*"xyz"]].astype(float), stated[[*"xyz"]])
        assert sidecar(out, f"sub-{subject}_*coordsystem.json")["iEEGCoordinateUnits"] == "mm"
    assert list(tsv(out, "sub-CF102_*electrodes.tsv").name) == NYU.rig.contacts


def test_eye_tracking_is_on_the_recordings_clock(study):
    _, out, truth = study
    first_code, first_flash = truth["CE106"][0].run.codes[0][0], truth["CE106"][0].run.flashes[0]
    expected = truth["CE106"][0].flashes[0] - (first_flash - first_code) - 1
    gaze = sidecar(out, "sub-CE106_*run-1_recording-eye1_physio.json")
    assert gaze["StartTime"] == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize("subject", ["CE106", "CF102"])
def test_runs_can_be_joined(study, out, subject):
    source, _, truth = study
    result = bidsforge.convert(
        source,
        out,
        subject=subject,
        task="Dur",
        options={"join_runs": True},
        validate=subject == "CF102",
    )
    assert rules(result, "error") == []
    parts = [
        edfio.read_edf(one(source, f"{subject}_ECoG_1_DurR{n}.EDF")).signals[0] for n in (1, 2)
    ]
    raw = read_back(out, "ieeg", subject=subject, session="1", task="Dur")
    assert np.allclose(raw.get_data()[0] * 1e6, np.concatenate([p.data for p in parts]), atol=1e-3)
    seam = len(parts[0].data) / raw.info["sfreq"]
    events = tsv(out, "*_task-Dur_events.tsv")
    assert float(events.onset[events.trial_type == "BAD_ACQ_GAP"].item()) == pytest.approx(seam)
    assert_true_events(events[events.block == "2"], truth[subject][1], seam)
    (verdict,) = bidsforge.qc(out).verdicts
    assert verdict.metrics["alignment_extra_pulses"] == 2


def test_joining_rescales_files_of_other_ranges_and_refuses_other_channels(nyu, out):
    second = one(nyu, "*DurR2.EDF")
    signals = {signal.label: signal.data for signal in edfio.read_edf(second).signals}
    testing.write_edf(second, signals, 512, resolution=0.2)
    assert run(nyu, out, join_runs=True).ok
    joined = read_back(out, "ieeg", subject="CF102", session="1", task="Dur").get_data("G1")[0]
    assert np.allclose(joined[-len(signals["G1"]) :] * 1e6, signals["G1"], atol=0.11)
    testing.write_edf(second, dict(reversed(signals.items())), 512)
    assert rules(run(nyu, out, join_runs=True), "error") == ["ieeg.unjoinable"]


def test_another_patients_wrong_rate_is_exposed_and_can_be_set(study, tmp_path, out):
    for path in (study[0] / ROOT / "CE106").rglob("*DurR1.[Ec]*"):
        (tmp_path / "src").mkdir(exist_ok=True)
        shutil.copy(
            path, tmp_path / "src" / path.name.replace("CE106", "SE103").replace("_1_", "_V1_")
        )
    message = errors(run(tmp_path / "src", out))
    assert "and not 2000 Hz" in message and "would be 204" in message
    assert run(tmp_path / "src", out, patients={"CE103": {"sampling_frequency": 2048}}).ok
    assert_true_events(tsv(out, "*_events.tsv"), study[2]["CE106"][0])


def test_the_log_of_another_run_is_refused_and_a_run_without_one_is_kept(nyu, out):
    one(nyu, "*RESTARTED.csv").replace(one(nyu, "*RawDurR1.csv"))
    one(nyu, "*ABORTED*.csv").unlink()
    result = run(nyu, out)
    assert (rules(result, "error"), "DurR1.EDF" in errors(result)) == (["alignment.no-fit"], True)
    assert "ieeg.no-log" in rules(result, "warning")
    assert [path.name for path in out.rglob("*Dur*_ieeg.eeg")] == [
        "sub-CF102_ses-1_task-Dur_run-2_ieeg.eeg"
    ]


def test_a_restart_with_a_file_for_each_attempt(study, nyu, out):
    recorded, whole = study[2]["CF102"][1], one(nyu, "*DurR2.EDF")
    cut = int(recorded.flashes[9]) - 1
    edf = edfio.read_edf(whole)
    edf.slice_between_seconds(cut, edf.duration)
    edf.write(whole.with_stem(f"{whole.stem}_RESTARTED"))
    edf = edfio.read_edf(whole)
    edf.slice_between_seconds(0, cut)
    edf.write(whole.with_stem(f"{whole.stem}_ABORTED_1"))
    whole.unlink()
    run(nyu, out)
    events = tsv(out, "*acq-restarted_run-2_events.tsv")
    stimuli = events[events.event_type == "stimulus onset"]
    assert list(stimuli.trial_type) == [trial.label for trial in recorded.run.kept]
    assert np.allclose(stimuli.onset.astype(float) + cut, recorded.flashes[9::3], atol=0.003)
    assert "abandoned trial" not in set(events.trial_type)


def test_a_stimulus_computer_that_was_rebooted_between_attempts(study, nyu, out):
    log = pd.read_csv(path := one(nyu, "*RESTARTED.csv"))
    log.assign(time=log.time - 9e4).to_csv(path, index=False)
    assert run(nyu, out).ok
    events = tsv(out, "*run-2_events.tsv")
    kept = events[events.event_type == "stimulus onset"]
    assert np.allclose(kept.onset.astype(float), study[2]["CF102"][1].flashes[9::3], atol=0.003)


def test_a_recording_that_stops_early_keeps_the_rest_of_its_trials_without_onsets(study, nyu, out):
    edf = edfio.read_edf(path := one(nyu, "*DurR1.EDF"))
    edf.slice_between_seconds(0, 45)
    edf.write(path)
    assert "alignment.unplaced" in rules(run(nyu, out), "warning")
    stimuli = tsv(out, "*run-1_events.tsv").query("event_type == 'stimulus onset'")
    assert list(stimuli.onset == "n/a") == list(study[2]["CF102"][0].flashes[::3] > 45)
    assert stimuli.duration.astype(float).between(0.48, 1.54).all()


def test_the_finger_localiser_gets_events_once_its_log_is_described(nyu, out):
    assert "ieeg.finger-unlabelled" in rules(run(nyu, out))
    assert one(out, "*task-FingerLoc_ieeg.eeg").stat().st_size
    run(nyu, out, finger_log={"times": ["cueTime"], "columns": ["button"]})
    events, log = tsv(out, "*FingerLoc_events.tsv"), pd.read_csv(one(nyu, "*FingerLoc.csv"))
    assert np.allclose(events.onset.astype(float), log.cueTime - 5e4, atol=0.003)
    assert list(events.log_button.astype(int)) == list(log.button)


def test_the_downloads_fsaverage_table_and_slow_channels(nyu, out):
    one(nyu, "*coor_MNI.txt").unlink()
    rows = [f"{name}\t-0.04\t0.0{n}\t0.01\tn/a" for n, name in enumerate(NYU.rig.contacts[1:])]
    table = nyu / "sub-CF102_ses-1_space-fsaverage_electrodes.tsv"
    table.write_text("\n".join(["name\tx\ty\tz\tsize", *rows]), encoding="utf-8-sig")
    edf = edfio.read_edf(path := one(nyu, "*DurR1.EDF"))
    edf.append_signals(edfio.EdfSignal(np.arange(edf.duration), 1, label="OSAT"))
    edf.write(path)
    result = run(nyu, out, patients={"SF102": {"channels": {"G3": "SEEG"}}, "CF120": {}})
    expected = {"ieeg.types-inferred", "ieeg.slow-channels", "ieeg.unknown-patient"}
    assert (result.ok, expected - set(rules(result, "warning"))) == (True, set())
    assert sidecar(out, "*space-fsaverage_coordsystem.json")["iEEGCoordinateUnits"] == "m"
    channels = tsv(out, "*Dur_run-1_channels.tsv").set_index("name")
    assert list(channels.type[["G1", "G2", "G3", "DAMT 1"]]) == ["SEEG", "ECOG", "SEEG", "SEEG"]
    assert (channels.status["G1"], "OSAT" in channels.index) == ("bad", False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("G01 -4.1 2.0 6.5 G", "neither metres nor millimetres"),
        ("G01 -41 20 65 G\nG1 -41 25 65 G", "repeated"),
        ("G01 -41 20", "name x y z type"),
        ("G01 -41 x 65 G", "not a number"),
    ],
)
def test_a_doubtful_table_of_electrodes_is_not_used(tmp_path, text, message):
    (path := tmp_path / "CF102_coor_MNI.txt").write_text(text)
    (half := tmp_path / "CF102_coor_MNI_lh.txt").write_text("G01 -41 20 65 G")
    findings = []
    assert read_contacts([path, half], "F", "auto", findings) is None
    assert message in str(findings[0])


def test_a_simulation_follows_its_seed(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        write_patient(tmp_path / name, NYU, np.random.default_rng(seed))
    assert tree(tmp_path / "a") == tree(tmp_path / "b") != tree(tmp_path / "c")


def test_the_consortiums_annotations(corpus):
    tags = read_annotations([corpus / "cogitate/ieeg/bad_channels_annotation.csv"])
    listed = [tag for patient in tags.values() for own in patient.values() for tag in own]
    assert (len(tags), len(listed), tags["CE103"]["lah6"]) == (22, 576, ["noisy_user1"])
    assert set(listed) == {
        *("epileptic_onset", "interictal", "noisy_user1", "dead_user1", "wrong_channel_user1")
    }


def test_every_file_that_is_passed_over_is_named(nyu, tmp_path):
    for name in ("CF102_EXP1_CRF.json", "CF102_Beh_1_TrigDurR1.csv", "CF102_Beh_1_RawDur 2.csv"):
        (nyu / name).write_text("x")
    said = {f.rule: f.message for f in run(nyu, tmp_path / "out").findings}
    assert "CF102_Beh_1_TrigDurR1.csv, CF102_EXP1_CRF.json" in said["cogitate.not-converted"]
    assert said["ieeg.unknown-files"].endswith(": CF102_Beh_1_RawDur 2.csv.")


def test_a_run_whose_recording_is_missing_still_counts_for_the_rates(study, nyu, tmp_path):
    trials = [t for recorded in study[2]["CF102"] for t in recorded.run.trials]
    outcomes = [t.label.rpartition("/")[2] for t in trials if not t.is_abandoned]
    one(nyu, "*DurR1.EDF").unlink()
    run(nyu, tmp_path / "out")
    (verdict,) = bidsforge.qc(tmp_path / "out").verdicts
    counts = map(outcomes.count, ("Hit", "Miss", "FA", "CorrRej"))
    expected = bidsforge.detection_metrics(*counts)
    assert {name: verdict.metrics[name] for name in expected} == pytest.approx(expected)


def test_qc_fails_a_patient_with_half_the_onsets_missing(nyu, out):
    run(nyu, out)
    assert bidsforge.qc(out).verdicts[0].passed
    for path in out.rglob("*Dur*_events.tsv"):
        events = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
        events.loc[len(events) // 2 :, ["onset", "onset_source"]] = ["n/a", "unplaced"]
        events.to_csv(path, sep="\t", index=False)
    assert "measured_onset_fraction" in bidsforge.qc(out).verdicts[0].failed


def test_a_pause_without_a_time_marks_its_trial(study, nyu, out):
    trial = study[2]["CF102"][0].run.kept[2]
    pause_log(one(nyu, "*RawDurR1.csv"), trial.jitter + 0.05, 0)
    assert errors(run(nyu, out)) == ""
    (paused,) = tsv(out, "*Dur_run-1_events.tsv").query("trial_type == 'paused trial'").itertuples()
    assert (paused.trial, paused.onset_source, paused.response) == ("3", "pulse", "n/a")
    assert list(tsv(out, "*run-1_beh.tsv").query("eventType == 'Pause'").time) == ["n/a"]
