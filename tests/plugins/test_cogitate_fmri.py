import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pydicom
import pytest

import bidsforge as bf
from bidsforge import testing
from bidsforge_cogitate.fmri.simulate import write_subject
from bidsforge_cogitate.simulate_task import FMRI, play
from cogitate_logs import pause_log
from helpers import files_holding, one, rules, sidecar, tree, tsv

COLUMNS = "onset duration trial_type task_relevance stimulus_orientation stimulus_id response"
CATEGORIES = ["face", "object", "letter", "falseFont"]
# In the simulated visit, series 1-4 are the localiser, the T1 and DC1; then SBRef and run in turn.
FIRST_RUN = 6


@pytest.fixture
def source(tmp_path):
    return tmp_path / "raw"


def visit(source, runs=1, restarts=None, miniblocks=1, eye_runs=()):
    rng = np.random.default_rng(1)
    design = replace(FMRI, runs=runs, miniblocks=miniblocks, per_category=1)
    played = play(rng, design, hit_rate=0.6, false_alarm_rate=0.3, restarts=restarts)
    write_subject(source / "CC101", "CC101", played, rng, eye_runs)
    return played


def convert(source, out, **options):
    return bf.convert(source, out, options=options, validate=False)


def series(source, number):
    return source / f"CC101/CC101__MR/{number}"


def edit(folder, **values):
    for path in folder.rglob("*.dcm"):
        dataset = pydicom.dcmread(path)
        dataset.update(values)
        dataset.save_as(path)


def log(source, name):
    return source / f"CC101/CC101_EXP1_BEH/CC101_Beh_1_RawDurR{name}.csv"


def assert_onsets(out, run):
    events = tsv(out, f"*Dur_run-{run.number}_events.tsv")
    origin = [time for time, kind in run.marks if kind == "RunOnset"][-1]
    shown = events[events.trial_type.isin(CATEGORIES)]
    expected = [trial.onset - origin + 4.5 for trial in run.kept]
    np.testing.assert_allclose(shown.onset.astype(float), expected, atol=1e-5)
    assert shown.stimulus_id.tolist() == [str(trial.code) for trial in run.kept]


def test_the_simulated_release(source, out):
    bf.simulate("cogitate-fmri", source)
    result = convert(source, out)
    assert (result.plugin, result.ok) == ("cogitate-fmri", True)
    warned = [rule for rule in rules(result, "warning") if not rule.startswith("privacy.")]
    assert warned == ["cogitate.abandoned-scan", "cogitate.unused-eye-file"]
    assert len(sidecar(out, "sub-CC101_ses-1_dir-PA_epi.json")["IntendedFor"]) == 6
    assert files_holding(out, testing.PLANTED_NAME, "20210317", "2021-03") == []
    checked = bf.validate(out)
    assert rules(checked, "error") == []
    assert "image.protocol" not in rules(checked)
    verdicts = {verdict.participant: verdict.passed for verdict in checked.qc.verdicts}
    assert verdicts == {"sub-CC101": True, "sub-CD102": True, "sub-CC103": False}


def test_the_simulator_is_deterministic(tmp_path):
    first, second = (bf.simulate("cogitate-fmri", tmp_path / name, subjects=1) for name in "ab")
    assert tree(first) == tree(second)


def test_events_are_the_consortiums(source, out):
    visit(source)
    header = log(source, 1).read_text().splitlines()[0]
    rows = [
        (1, 0, 0, 1000.0, "RunOnset"),
        (1, 0, 0, 1000.25, "TargetScreenOnset"),
        (1, 0, 0, 1005.25, "Fixation"),
        (1, 0, 0, 1006.0, "Jitter"),
        (1, 1, 1205, 1008.0, "Stimulus"),
        (1, 1, 0, 1008.5, "Fixation"),
        (1, 1, 1, 1008.75, "Response"),
        (1, 1, 0, 1010.0, "Jitter"),
        (2, 0, 4311, 1013.0, "Stimulus"),
        (2, 0, 0, 1013.5, "Fixation"),
        (2, 0, 0, 1015.0, "Jitter"),
        (2, 0, 0, 1018.0, "Baseline"),
        (2, 0, 30, 1030.0, "Save"),
    ]
    lines = [
        f"Exp1,x,1,1,{n},face & object,1005,2007,0.5,3,{d},{e},{t},{k}" for n, d, e, t, k in rows
    ]
    log(source, 1).write_text("\n".join([header, *lines]))
    assert "cogitate.unusual-log" in rules(convert(source, out))
    assert [line.split() for line in one(out, "*_events.tsv").read_text().splitlines()] == [
        line.split()
        for line in (
            COLUMNS,
            "4.75 5 targetScreen targetScreen targetScreen targetScreen targetScreen",
            "12.5 0.5 face target left 1205 hit",
            "13.25 0 response response Response Response hit",
            "17.5 0.5 falseFont irrelevant right 4311 correctRejection",
            "22.5 12 baseline baseline Baseline Baseline baseline",
        )
    ]


@pytest.mark.parametrize("restart", ["interrupted", "aborted"])
def test_a_restarted_run_has_the_last_scan_and_its_onsets(source, out, restart):
    runs = visit(source, 2, {1: restart}, eye_runs=(1,))
    assert rules(convert(source, out)).count("cogitate.abandoned-scan") == 1
    assert sidecar(out, "*run-1_bold.json")["SeriesNumber"] == FIRST_RUN + 2
    assert sidecar(out, "*run-1_sbref.json")["SeriesNumber"] == FIRST_RUN + 1
    for run in runs:
        assert_onsets(out, run)
    assert sidecar(out, "*run-1_recording-eye1_physio.json")["ClockAlignment"]["MaxResidual"] < 0.03
    assert {o.status for o in convert(source, out).outcomes} == {"unchanged"}


def test_an_abandoned_attempts_eye_file_never_goes_with_the_replay(source, out):
    visit(source, 1, {1: "aborted"}, eye_runs=(1,))
    shutil.rmtree(series(source, FIRST_RUN))
    next(source.rglob("*_RESTARTED.asc")).unlink()
    (unused,) = [f for f in convert(source, out).findings if f.rule == "cogitate.unused-eye-file"]
    assert "ABORTED" in unused.path
    assert not list(out.rglob("*_physio.tsv.gz"))


def test_a_missed_scanner_pulse_is_reported(source, out):
    visit(source, 3)
    table = pd.read_csv(log(source, 2))
    table.assign(time=table.time + 1.5).to_csv(log(source, 2), index=False)
    (slip,) = [f for f in convert(source, out).findings if f.rule == "cogitate.clocks-differ"]
    assert "DurR2" in slip.message
    assert "1.5 s out of step" in slip.message


def test_a_t1_marked_as_derived_is_missed_aloud(source, out):
    visit(source)
    edit(series(source, 2), ImageType=["DERIVED", "SECONDARY"])
    assert "cogitate.no-anatomy" in rules(convert(source, out), "warning")


def test_a_plain_log_holding_both_attempts_without_the_first_scan(source, out):
    (run,) = visit(source, 1, {1: "aborted"})
    parts = [log(source, name) for name in ("1_ABORTED_1", "1_RESTARTED")]
    pd.concat(pd.read_csv(p, dtype=str) for p in parts).to_csv(log(source, 1), index=False)
    parts[0].unlink()
    shutil.rmtree(series(source, FIRST_RUN))
    assert convert(source, out).ok
    assert_onsets(out, run)


def test_a_run_resumed_in_a_new_scan_keeps_both(source, out):
    runs = visit(source, 2)
    log(source, 1).rename(log(source, "1_INTERRUPTED_1"))
    log(source, 2).rename(log(source, "1_RESTARTED"))
    for number, end in ((FIRST_RUN + 1, "_SBRef"), (FIRST_RUN + 2, "")):
        edit(series(source, number), SeriesDescription=f"DurR1_cmrr_2iso_mb4_TR1500{end}")
    assert "cogitate.resumed-run" in rules(convert(source, out))
    tables = [tsv(out, f"*Dur_{part}run-1_events.tsv") for part in ("", "acq-part1_")]
    assert {tuple(t.stimulus_id[t.trial_type.isin(CATEGORIES)]) for t in tables} == {
        tuple(str(trial.code) for trial in run.trials) for run in runs
    }


def test_a_relaunch_is_never_timed_from_the_attempt_before(source, out):
    visit(source, 1, {1: "aborted"})
    lines = log(source, "1_RESTARTED").read_text().splitlines()
    log(source, "1_RESTARTED").write_text("\n".join([lines[0], *lines[2:]]))
    assert rules(convert(source, out), "error") == ["cogitate.no-run-onset"]
    assert not list(out.rglob("*_events.tsv"))


@pytest.mark.parametrize("runs", [1, 2])
def test_a_log_longer_than_its_image(source, out, runs):
    """Only the clocks of several runs show that a short scan is the log's own."""
    visit(source, runs)
    for path in sorted(series(source, FIRST_RUN).iterdir())[16:]:
        path.unlink()
    result = convert(source, out)
    assert "cogitate.log-length" in rules(result, "error" if runs == 1 else "warning")
    assert nibabel.load(one(out, "*run-1_bold.nii.gz")).shape[3] == 16
    if runs == 1:
        assert not list(out.rglob("*_events.tsv"))
    else:
        assert 16 < tsv(out, "*run-1_events.tsv").onset.astype(float).max() < 24


def test_two_scans_that_fit_one_log_are_refused(source, out):
    visit(source, 2)
    log(source, 2).unlink()
    edit(series(source, FIRST_RUN + 2), SeriesDescription="DurR1_again")
    lines = log(source, 1).read_text().splitlines()
    log(source, 1).write_text("\n".join(lines[:11]))
    assert rules(convert(source, out), "error") == ["cogitate.unpaired-run"]
    assert not list(out.rglob("*_bold.nii.gz"))


def test_swapped_names_are_found_and_can_be_put_right(source, out, tmp_path):
    runs = visit(source, 3)
    edit(series(source, FIRST_RUN), SeriesDescription="DurR2_cmrr")
    edit(series(source, FIRST_RUN + 2), SeriesDescription="DurR1_cmrr")
    assert rules(convert(source, tmp_path / "wrong"), "error") == ["cogitate.mislabelled-run"] * 2
    assert len(list((tmp_path / "wrong").rglob("*_events.tsv"))) == 1
    mapping = [
        {"match": {"Subject": "CC101", "SeriesNumber": number}, "task": "Dur", "run": run}
        for run, number in ((1, FIRST_RUN), (2, FIRST_RUN + 2))
    ]
    assert convert(source, out, series=mapping).ok
    assert sidecar(out, "*run-1_bold.json")["SeriesNumber"] == FIRST_RUN
    assert_onsets(out, runs[0])


def test_patterns_can_be_set(source, out):
    (run,) = visit(source)
    edit(series(source, FIRST_RUN), SeriesDescription="task block 1")
    assert "cogitate.no-scan" in rules(bf.convert(source, out, dry_run=True), "warning")
    with pytest.raises(bf.BidsforgeError, match="one group"):
        convert(source, out, patterns={"run": "block"})
    convert(source, out, patterns={"run": r"block (\d)"})
    assert_onsets(out, run)


def test_motion_is_judged_within_each_phase(tmp_path, out):
    motion = {f"CC{101 + n}": 10 + n % 2 for n in range(8)} | {"CC109": 20}
    motion |= {f"CD{101 + n}": 19 + n % 3 for n in range(8)}
    for subject in [*motion, "CD199"]:
        (out / f"sub-{subject}").mkdir(parents=True)
    phases = "".join(
        f"sub-{s}\t{'replication' if s[1] == 'D' else 'optimization'}\n" for s in motion
    )
    (out / "participants.tsv").write_text("participant_id\tphase\n" + phases)
    rows = [
        (f"sub-S{subject[1:]}_ses-V1_task-{task}_run-{run}_bold", value + change, 30)
        for subject, value in motion.items()
        for task, run, change in (("Dur", 1, -1), ("Dur", 2, 1), ("VG", 1, value**2))
    ]
    table = tmp_path / "group_bold.tsv"
    pd.DataFrame(rows, columns=["bids_name", "fd_perc", "dvars_nstd"]).to_csv(table, sep="\t")
    assert "fd_perc_z" not in bf.qc(out, plugin="cogitate-fmri").verdicts[0].metrics
    judged = bf.qc(out, plugin="cogitate-fmri", options={"mriqc": str(table)})
    verdicts = {verdict.participant: verdict for verdict in judged.verdicts}
    assert [name for name, v in verdicts.items() if v.failed] == ["sub-CC109"]
    first = pd.Series(list(motion.values())[:9])
    expected = (20 - first.mean()) / first.std()
    assert verdicts["sub-CC109"].metrics["fd_perc_z"] == pytest.approx(expected)
    assert "fd_perc_z" in verdicts["sub-CD199"].unmeasured


def test_a_pause_without_a_time_marks_its_trial(source, out):
    (run,) = visit(source)
    pause_log(log(source, 1), run.kept[1].onset + 0.2, 2)
    assert "cogitate.paused" in rules(convert(source, out))
    (paused,) = tsv(out, "*Dur_run-1_events.tsv").query("trial_type == 'paused'").itertuples()
    assert (paused.stimulus_id, paused.response) == (str(run.kept[1].code), "n/a")
    assert float(paused.duration) == pytest.approx(run.kept[1].seconds + 2, abs=0.02)
