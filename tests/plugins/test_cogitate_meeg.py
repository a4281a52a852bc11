import json
import shutil
from dataclasses import replace

import mne
import mne_bids
import nibabel
import numpy as np
import pandas as pd
import pytest

import bidsforge
from bidsforge import testing
from bidsforge_cogitate import simulate_eyes, simulate_task
from bidsforge_cogitate.meeg import simulate
from bidsforge_cogitate.meeg.simulate_fif import SFREQ, sti101, write_recording
from helpers import files_holding, one, read_back, rules, sidecar, tree, tsv

SMALL = replace(simulate_task.MEEG, runs=1, miniblocks=1, per_category=2)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meeg")
    source = bidsforge.simulate("cogitate-meeg", folder / "source", seed=0)
    return source, bidsforge.convert(source, folder / "bids", validate=False)


@pytest.fixture
def small(tmp_path):
    """One short run of one subject, and what was shown in it."""
    folders = simulate.Folders(tmp_path / "source", "CA501")
    (run,) = simulate_task.play(np.random.default_rng(0), SMALL, hit_rate=0.5)
    simulate.write_subject(folders, [run], 0)
    return folders, run


def convert(folders, out, **arguments):
    return bidsforge.convert(folders.root, out, validate=False, **arguments)


def onsets(out, pattern):
    return tsv(out, pattern).query("event_type == 'stimulus onset'")


def test_all_three_layouts_give_the_right_labels_at_the_right_times(release):
    _, result = release
    assert (result.plugin, result.ok) == ("cogitate-meeg", True)
    for number, label in enumerate(simulate.labels(3)):
        for run in simulate.session(0, number):
            found = onsets(result.out, f"sub-{label}_*run-0{run.number}_events.tsv")
            assert list(found.trial_type) == [trial.label for trial in run.kept]
            truth = [(trial.onset - run.start) * simulate.RATE for trial in run.kept]
            assert list(found.onset.astype(float)) == pytest.approx(truth, abs=1.5 / SFREQ)
            assert (found.mended != "n/a").sum() in (2, 3)


def test_the_release_is_valid_and_fails_only_the_planted_participant(release):
    source, result = release
    validation = bidsforge.validate(result.out, source=source)
    assert [str(f) for f in validation.findings if f.severity == "error"] == []
    verdicts = {v.participant: (v.passed, list(v.failed)) for v in validation.qc.verdicts}
    assert verdicts == {
        "sub-CA501": (True, []),
        "sub-CB502": (True, []),
        "sub-CA503": (False, ["hit_rate"]),
    }
    assert not files_holding(result.out, testing.PLANTED_NAME, "17-Mar-2021", "SA503")
    again = bidsforge.convert(source, result.out, validate=False)
    assert {outcome.status for outcome in again.outcomes} == {"unchanged"}


@pytest.mark.parametrize(("subject", "eog"), [("CA501", "EOG001"), ("CB502", "EOG002")])
def test_mne_selects_epochs_and_finds_the_companions(release, subject, eog):
    out = release[1].out
    entities = {"subject": subject, "session": "1", "task": "dur", "run": "01"}
    raw = read_back(out, "meg", **entities)
    assert raw.get_channel_types(eog) == ["eog"]
    assert raw.get_channel_types().count("ecg") == 1
    events, names = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, names, 0, 0.1, None, verbose="error")
    run = simulate.session(0, simulate.labels(3).index(subject))[0]
    faces = [t for t in run.kept if t.code < 2000 and t.relevance == 0]
    selected = epochs["stimulus onset/face/Relevant target"].get_data("STI101", verbose="error")
    assert list(selected[:, 0, 2].astype(int) & 0xFF) == [trial.code % 100 for trial in faces]
    path = mne_bids.BIDSPath(root=out, datatype="meg", suffix="meg", extension=".fif", **entities)
    assert path.find_empty_room(use_sidecar_only=True).task == "noise"
    assert path.meg_calibration_fpath.is_file()
    assert path.meg_crosstalk_fpath.is_file()


def test_gaze_is_on_the_recordings_clock(release):
    stem = "sub-CA501_*run-01_recording-eye1_physio"
    first = simulate.session(0, 0)[0]
    start = (first.codes[0][0] - first.start) * simulate.RATE - simulate_eyes.MARGIN
    assert sidecar(release[1].out, f"{stem}.json")["StartTime"] == pytest.approx(start, abs=0.004)
    assert one(release[1].out, "sub-CB502_*task-rest_recording-eye2_physio.tsv.gz")


def test_the_coregistration_is_kept_and_gives_the_t1_its_landmarks(release):
    out = release[1].out
    trans = mne.read_trans(one(out / "derivatives/coreg", "sub-CA501_ses-1_trans.fif"))
    assert trans["trans"][:3, 3] == pytest.approx([0, 0, -0.03])
    voxels = sidecar(out, "sub-CA501_*T1w.json")["AnatomicalLandmarkCoordinates"]
    affine = nibabel.load(one(out, "sub-CA501_*T1w.nii.gz")).affine
    left, right = nibabel.affines.apply_affine(affine, [voxels["LPA"], voxels["RPA"]])
    assert right - left == pytest.approx([150, 0, 0], abs=0.1)


def test_the_logs_are_kept_with_every_attempt(release):
    table = tsv(release[1].out, "sub-CB502_*run-01_beh.tsv")
    run = simulate.session(0, 1)[0]
    assert list(table.eventType) == [kind for _, kind in run.marks]
    times = [time - run.marks[0][0] for time, _ in run.marks]
    assert list(table.time.astype(float)) == pytest.approx(times, abs=1e-5)
    stimuli = table.query("eventType == 'Stimulus'")
    assert list(stimuli.abandoned == "true") == [trial.is_abandoned for trial in run.trials]


def test_rows_per_trigger_are_those_that_the_consortium_extracts(small, out):
    folders, run = small
    convert(folders, out, options={"events": "triggers"})
    raw = mne.io.read_raw_fif(folders.fif("DurR1"), verbose="error")
    theirs = mne.find_events(
        raw, "STI101", consecutive=True, min_duration=1.001 / SFREQ, mask=65280, mask_type="not_and"
    )
    ours = tsv(out, "*run-01_events.tsv")
    assert list(ours.value.astype(int)) == list(theirs[:, 2])
    assert np.abs(ours["sample"].astype(int) + raw.first_samp - theirs[:, 0]).max() <= 1
    (verdict,) = bidsforge.qc(out).verdicts
    answered = [trial.is_answered for trial in run.kept if trial.relevance == 0]
    assert verdict.metrics["hit_rate"] == np.mean(answered)


def test_metrics_read_the_official_release(tmp_path):
    (run,) = simulate_task.play(np.random.default_rng(3), SMALL, hit_rate=1, false_alarm_rate=0.25)
    path = tmp_path / "sub-CA103/ses-1/meg/sub-CA103_ses-1_task-dur_run-01_events.tsv"
    path.parent.mkdir(parents=True)
    pd.DataFrame(run.codes, columns=["onset", "value"]).to_csv(path, sep="\t", index=False)
    (tmp_path / "dataset_description.json").write_text("{}")
    (verdict,) = bidsforge.qc(tmp_path, plugin="cogitate-meeg").verdicts
    assert (verdict.metrics["hit_rate"], verdict.metrics["false_alarm_rate"]) == (1, 0.25)


def test_a_wrong_log_fails_its_run_alone_and_none_at_all_is_a_warning(small, out):
    folders, run = small
    (other,) = simulate_task.play(np.random.default_rng(1), SMALL)
    other.write_logs(folders.resources("BEH"), "CA501")
    result = convert(folders, out)
    assert rules(result, "error") == ["meeg.log-mismatch"]
    assert one(out, "*task-rest_meg.fif")
    shutil.rmtree(folders.resources("BEH"))
    result = convert(folders, out)
    assert result.ok
    assert {"meeg.no-log", "meeg.code-lost"} <= set(rules(result, "warning"))
    assert len(onsets(out, "*run-01_events.tsv")) == len(run.kept)


def test_a_split_file_is_one_run_and_a_second_recording_is_not(tmp_path, out):
    rng, source = np.random.default_rng(0), tmp_path / "source"
    split = {"split_size": 2**20 + 40_000}
    write_recording(source / "SA167_MEEG_V1_DurR3.fif", rng, "A", sti101([], 6, 0), **split)
    for name in ("DurR4", "DurR4-1", "DurR4_second_try"):
        write_recording(source / f"SA167_MEEG_V1_{name}.fif", rng, "A", sti101([], 2, 0))
    result = bidsforge.convert(source, out, validate=False)
    assert sorted(path.name[25:-8] for path in out.rglob("*_meg.fif")) == [
        "acq-part1_run-04",
        "run-03_split-01",
        "run-03_split-02",
        "run-04",
    ]
    assert {"meeg.no-trials", "meeg.unknown-files"} <= set(rules(result, "warning"))


def test_the_empty_room_link_follows_a_new_label_and_never_dangles(small, tmp_path):
    folders, _ = small
    convert(folders, tmp_path / "a", options={"subjects": {"CA501": "01"}})
    link = sidecar(tmp_path / "a", "*run-01_meg.json")["AssociatedEmptyRoom"]
    assert (tmp_path / "a" / link.removeprefix("bids::")).is_file()
    convert(folders, tmp_path / "b", task="dur")
    assert "AssociatedEmptyRoom" not in sidecar(tmp_path / "b", "*run-01_meg.json")


def test_the_simulation_is_deterministic(small, tmp_path):
    folders, run = small
    simulate.write_subject(replace(folders, root=tmp_path / "again"), [run], 0)
    assert tree(tmp_path / "again") == tree(folders.root)


def test_a_task_recording_without_a_run_number_is_not_taken_for_rest(tmp_path):
    (source := tmp_path / "CA101_MEEG_1_Dur.fif").write_bytes(b"")
    with pytest.raises(bidsforge.BidsforgeError) as refusal:
        bidsforge.convert(source, tmp_path / "out", plugin="cogitate-meeg")
    assert "name them like CA124_MEEG_1_DurR1.fif" in refusal.value.finding.fix


def test_the_releases_metadata_fills_sidecars_and_every_other_file_is_named(small, out):
    folders, _ = small
    devices = [
        {"type": "MEG system", "site": "Birmingham", "manufacturer": "MEGIN", "model": "Neo"},
        {"type": "MEG system", "site": "Peking", "manufacturer": "Elekta", "model": "Other"},
        {"type": "MEG eye tracker", "manufacturer": "SR Research"},
    ]
    contents = {
        "devices_MEEG.json": {"devices": devices},
        "tasks_EXP1.json": {"Description": "Look.", "stimuli": {"description": "Faces."}},
        "protocols_MEEG.json": {"SOP": "See https://example.org/sop."},
        "wirings_MEEG.PDF": {},
    }
    (folders.root / "metadata").mkdir()
    for name, content in contents.items():
        (folders.root / "metadata" / name).write_text(json.dumps(content))
    said = " ".join(map(str, convert(folders, out).findings))
    assert [name for name in contents if name not in said] == []
    task = sidecar(out, "*task-dur*_meg.json")
    assert (task["Manufacturer"], task["ManufacturersModelName"]) == ("MEGIN", "Neo")
    assert task["TaskDescription"] == "Look." != sidecar(out, "*-rest_meg.json")["TaskDescription"]
    described = json.loads((out / "dataset_description.json").read_text())
    assert "https://example.org/sop" in described["ReferencesAndLinks"]


def test_the_gaze_channels_are_described_with_their_doubt(tmp_path, out):
    info = mne.create_info(["MEG0111", "MISC001", "MISC003"], 100, ["mag", "misc", "misc"])
    path = tmp_path / "CB501_MEEG_1_RestinEO.fif"
    mne.io.RawArray(np.zeros((3, 200)), info, verbose="error").save(path, verbose="error")
    bidsforge.convert(path, out, validate=False)
    _, first, third = tsv(out, "*_channels.tsv").description
    assert first.startswith("Gaze x") and third.startswith("Pupil")
    assert "photodiode on MISC001" in first
