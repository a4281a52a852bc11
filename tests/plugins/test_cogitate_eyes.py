from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bidsforge as bf
from bidsforge.modalities.staging import Stage
from bidsforge_cogitate import eyetracking
from bidsforge_cogitate.eye_clock import fit_clock
from bidsforge_cogitate.simulate_eyes import write_eye_file
from bidsforge_cogitate.simulate_task import FMRI, IEEG, MEEG, play
from helpers import one, sidecar

NAME = bf.BidsName("CE101", "1", "Dur", "1", datatype="ieeg", suffix="ieeg", extension=".vhdr")
SMALL = replace(IEEG, runs=1, miniblocks=1, per_category=2)


def played(seed=0, design=SMALL, **arguments):
    """A run's codes on the stimulus computer's clock, and from the recording's start."""
    run = play(np.random.default_rng(seed), replace(design, runs=1), **arguments)[0]
    return run.codes, [(time - run.start, code) for time, code in run.codes]


def attach(folder, *runs):
    """Writes what is yielded, as the engine would; gives the events and the findings."""
    events = bf.Events([bf.Event(1.0)], {"StimulusPresentation": {"SoftwareName": "PTB"}})
    items = list(eyetracking.attach(bf.Recording(folder, NAME), events, runs))
    stage = Stage(folder, bf.Privacy())
    for item in items:
        if isinstance(item, bf.Recording):
            recording = replace(item, name=item.source.resolve(item))
            item.source.write_data(recording, stage)
            item.source.write_sidecars(recording, stage)
            stage.findings += item.source.extras(recording)
    assert items[-1].rows == events.rows
    return items[-1], [*(item for item in items if isinstance(item, bf.Finding)), *stage.findings]


def stimuli(folder, label="eye1"):
    """Each stimulus code with its time, found as a reader would: by row, rate and start."""
    header = sidecar(folder, f"*-{label}_physio.json")
    stamps = pd.read_csv(one(folder, f"*-{label}_physio.tsv.gz"), sep="\t", header=None)[0]
    events = pd.read_csv(one(folder, f"*-{label}_physioevents.tsv.gz"), sep="\t", header=None)
    events = events[pd.to_numeric(events[3], errors="coerce").isin(range(1, 81))]
    rows = np.interp(events[0], stamps, np.arange(len(stamps)))
    times = header["StartTime"] + rows / header["SamplingFrequency"]
    return np.column_stack([times, events[3].astype(int)])


def only_stimuli(codes):
    return [(time, code) for time, code in codes if code <= 80]


@pytest.mark.parametrize("extension", ["asc", "csv"])
def test_gaze_lands_on_the_recordings_clock(tmp_path, out, extension):
    sent, recorded = played()
    path = write_eye_file(tmp_path / f"a.{extension}", sent, binocular=True, drift_ppm=900)
    events, findings = attach(out, eyetracking.Run([path], recorded))
    assert {finding.rule for finding in findings} <= {"privacy.text-cleaned"}
    for label in ("eye1", "eye2"):
        np.testing.assert_allclose(stimuli(out, label), only_stimuli(recorded), atol=0.0015, rtol=0)
    drift = sidecar(out, "*eye1_physio.json")["ClockAlignment"]["DriftPPM"]
    assert drift == pytest.approx(-900, abs=40)
    assert events.sidecar["StimulusPresentation"] == {
        **{"SoftwareName": "PTB", "ScreenDistance": 0.8, "ScreenSize": [0.345, 0.195]},
        **{"ScreenOrigin": ["top", "left"], "ScreenResolution": [1920, 1080]},
    }


def test_tobii_keeps_every_sample_and_a_pupil_if_there_is_one(tmp_path, out):
    sent, recorded = played()
    path = write_eye_file(tmp_path / "a.csv", sent)
    source = pd.read_csv(path).assign(L_pupil=3.5, R_pupil=4.25).drop(range(500, 520))
    source.to_csv(path, index=False, na_rep="NaN")
    _, findings = attach(out, eyetracking.Run([path], recorded))
    assert [finding.rule for finding in findings] == ["eye.gaps-filled"]
    right = pd.read_csv(one(out, "*eye2_physio.tsv.gz"), sep="\t", header=None).dropna(subset=3)
    samples = source.dropna(subset="device_time_stamp")
    assert right[0].tolist() == samples.system_time_stamp.tolist()
    np.testing.assert_allclose(
        right[[1, 2, 3]], samples[["R_xPix", "R_yPix", "R_pupil"]], atol=0.01
    )


@pytest.mark.parametrize("design", [MEEG, IEEG, FMRI], ids=lambda design: design.modality)
def test_the_right_run_fits_through_losses_and_no_other_does(design):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        _, recorded = played(seed, design)
        scale = 1 + rng.uniform(-1e-3, 1e-3)
        kept = [code for code in recorded if rng.random() > 0.1]
        tracker = [(5000 + t * scale + rng.normal(0, 0.002), code) for t, code in kept]
        fit = fit_clock(tracker, [c for c in recorded if rng.random() > 0.1], is_cut_short=False)
        ends = np.array([recorded[0][0], recorded[-1][0]])
        np.testing.assert_allclose(fit.place(5000 + ends * scale), ends, atol=0.003, rtol=0)
        with pytest.raises(bf.BidsforgeError, match="cannot be put"):
            fit_clock(tracker, played(seed + 100, design)[1], is_cut_short=False)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.95])
def test_a_pause_in_the_recording_is_refused(share):
    _, codes = played(design=IEEG)
    paused = [(time - 3 * (time > share * codes[-1][0]), code) for time, code in codes]
    with pytest.raises(bf.BidsforgeError, match="as after a pause"):
        fit_clock(codes, paused, is_cut_short=False)


def test_a_late_frame_does_not_tilt_the_fit():
    *codes, (time, code) = only_stimuli(played()[1])
    fit = fit_clock([*codes, (time, code)], [*codes, (time + 1 / 60, code)], is_cut_short=False)
    assert (fit.offset, fit.scale, fit.worst_residual) == pytest.approx((0, 1, 1 / 60), abs=1e-9)


def test_a_sequence_that_fits_twice_is_refused():
    _, codes = played()
    with pytest.raises(bf.BidsforgeError, match="two places"):
        fit_clock(codes, codes + [(t + 100, code) for t, code in codes], is_cut_short=False)


@pytest.fixture
def restarted(tmp_path):
    """The two files of a run that was broken off, its codes, and where the second begins."""
    sent, recorded = played(restarts={1: "aborted"})
    cut = [n for n, (_, code) in enumerate(sent) if code == 161][1]
    paths = [
        write_eye_file(tmp_path / f"CE101_ET_1_DurR1_{ending}.asc", codes, seed=len(codes))
        for ending, codes in (("ABORTED", sent[:cut]), ("RESTARTED", sent[cut:]))
    ]
    return paths, recorded, cut


def test_each_attempt_is_placed_on_its_own_trials(restarted, out):
    paths, recorded, cut = restarted
    attach(out, eyetracking.Run(paths, recorded))
    for label, codes in (("eye1attempt1", recorded[:cut]), ("eye1", recorded[cut:])):
        np.testing.assert_allclose(stimuli(out, label), only_stimuli(codes), atol=0.002, rtol=0)


@pytest.mark.parametrize("files", [1, 2])
def test_an_attempt_that_was_not_recorded_is_not_put_on_its_replay(restarted, out, files):
    paths, recorded, cut = restarted
    _, findings = attach(out, eyetracking.Run(paths[:files], recorded[cut:]))
    assert [f.path for f in findings if f.rule == "eye.unplaced"] == [str(paths[0])]
    assert len(list(out.rglob("*_physio.tsv.gz"))) == files - 1


def test_joined_runs_keep_to_their_own_stretch(tmp_path, out):
    runs = []
    for number, start in ((1, 0.0), (2, 50.0)):
        sent, recorded = played(number)
        codes = [(time + start, code) for time, code in only_stimuli(recorded)]
        path = write_eye_file(tmp_path / f"{number}.asc", sent, seed=number)
        span = (codes[0][0] - 0.5, codes[-1][0] + 0.5)
        runs.append(eyetracking.Run([path], codes, f"run{number}", span))
    _, findings = attach(out, *runs)
    assert [finding.rule for finding in findings].count("eye.trimmed") == 2
    for run in runs:
        np.testing.assert_allclose(stimuli(out, f"eye1{run.label}"), run.codes, atol=0.002, rtol=0)
        start = sidecar(out, f"*eye1{run.label}_physio.json")["StartTime"]
        assert start == pytest.approx(run.span[0], abs=0.005)


def test_rest_is_placed_by_its_two_codes_without_a_drift(tmp_path, out):
    path = write_eye_file(tmp_path / "a.asc", [(7.0, 161), (7.1, 96), (80, 255)], sfreq=50)
    _, findings = attach(out, eyetracking.Run([path], [(1, 81), (2, 86), (3.98, 161), (4.1, 96)]))
    assert "eye.offset-only" in [finding.rule for finding in findings]
    assert sidecar(out, "*_physio.json")["StartTime"] == pytest.approx(3.0, abs=0.002)


@pytest.mark.parametrize("recorded", [[(4.1, 96)], [(3.9, 161), (4.1, 96)], [(4, 161), (9, 5)]])
def test_rest_is_refused_unless_its_second_code_agrees(recorded):
    with pytest.raises(bf.BidsforgeError, match="cannot be put"):
        fit_clock([(7.0, 161), (7.1, 96)], recorded, is_cut_short=False)


@pytest.mark.parametrize(
    ("name", "damage", "rule"),
    [
        ("a.asc", lambda text: "", "format.empty"),
        ("a.asc", lambda text: text.replace(".0\t...", ".x\t...", 1), "eye.damaged"),
        ("a.asc", lambda text: text.replace("MSG", "** "), "eye.unplaced"),
        ("a.csv", lambda text: text.replace("Triggers", "x"), "format.unreadable"),
        ("a.csv", lambda text: text[:-40], "eye.damaged"),
        ("a.csv", lambda text: text.split("\n")[0], "eye.no-samples"),
    ],
)
def test_a_bad_file_is_a_warning(tmp_path, out, name, damage, rule):
    sent, recorded = played()
    path = write_eye_file(tmp_path / name, sent)
    path.write_text(damage(path.read_text()))
    events, findings = attach(out, eyetracking.Run([path], recorded))
    assert [(f.rule, f.severity, f.path) for f in findings] == [(rule, "warning", str(path))]
    assert events.sidecar == {"StimulusPresentation": {"SoftwareName": "PTB"}}


def test_no_file_is_a_note(tmp_path, out):
    summary = tmp_path / "CF101_ET_1_Valid_sum_DurR1.csv"
    _, findings = attach(out, eyetracking.Run([summary], played()[1]))
    assert [(finding.rule, finding.severity) for finding in findings] == [("eye.absent", "info")]


def test_a_release_converts_with_joined_runs_and_a_damaged_eye_file(tmp_path, out):
    bf.simulate("cogitate-ieeg", tmp_path / "raw", subjects=1)
    first, _ = sorted((tmp_path / "raw").rglob("*.asc"))
    first.write_text("Not what was recorded")
    result = bf.convert(tmp_path / "raw", out, options={"join_runs": True}, validate=False)
    assert [(f.rule, f.severity) for f in result.findings if f.path == str(first)] == [
        ("format.unreadable", "warning")
    ]
    assert not [finding for finding in result.findings if finding.severity == "error"]
    events = pd.read_csv(one(out, "*task-Dur_events.tsv"), sep="\t")
    onsets = events.onset[events.event_type.isin(["stimulus onset", "abandoned trial"])]
    placed = stimuli(out, "eye1run2")[:, 0]
    np.testing.assert_allclose(placed, onsets[-len(placed) :], atol=0.02, rtol=0)
    assert len(placed) > 10
