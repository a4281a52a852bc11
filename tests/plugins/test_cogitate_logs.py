from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bidsforge as bf
from bidsforge_cogitate import files, simulate_task, vocabulary
from bidsforge_cogitate.logs import read_log
from bidsforge_cogitate.performance import behaviour_metrics

HEADER = (
    "expName,block,miniBlock,trial,miniBlockType,targ1,targ2,"
    "plndStimulusDur,plndJitterDur,dsrdResponse,event,time,eventType"
)


def write_log(path, *rows, block=1, miniblock=1):
    """Rows are trial, event, time and eventType; the targets are face 2 and object 5."""
    lines = [
        f"Exp1,{block},{miniblock},{trial},face & object,1002,2005,0.508474576,0.3,0,{rest}"
        for trial, rest in (row.split(",", 1) for row in rows)
    ]
    path.write_text("\n".join([HEADER, *lines]))
    return path


def trial(number, code, time):
    return [
        f"{number},{code},{time},Stimulus",
        f"{number},0,{time + 0.5},Fixation",
        f"{number},0,{time + 2},Jitter",
    ]


def events_of(log):
    return bf.Events([row for _, rows in vocabulary.rows_by_trial(log.trials) for row in rows])


def flashes(log):
    return [time for t in log.trials for time in (t.onset, t.offset, t.jitter) if time is not None]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("CA124_MEEG_1_DurR3.fif", ("CA124", "meeg", "dur", 3, 0, "")),
        ("SA101_MEEG_V1_Rnoise.fif", ("CA101", "meeg", "rnoise", None, 0, "")),
        ("CE103_ECoG_1_DurR5.EDF", ("CE103", "ecog", "dur", 5, 0, "")),
        ("CE103_ECoG_1_FingerLoc.EDF", ("CE103", "ecog", "fingerloc", None, 0, "")),
        ("SA167_Beh_V1_RawDurR4-1.csv", ("CA167", "beh", "rawdur", 4, 1, "")),
        ("CD101_Beh_1_RawDurR2_INTERRUPTED_1.csv", ("CD101", "beh", "rawdur", 2, 0, "interrupted")),
        ("CB001_Beh_1_TrigDurR1_RESTART.csv", ("CB001", "beh", "trigdur", 1, 0, "restarted")),
        ("CF103_ET_1_Valid_sum_DurR2.csv", ("CF103", "et", "valid_sum_dur", 2, 0, "")),
    ],
)
def test_names(name, expected):
    file = files.parse_name(Path(name))
    assert (
        file.subject,
        file.modality,
        file.context,
        file.run,
        file.part,
        file.restart,
    ) == expected


def test_copies_count_once_and_conflicting_ones_not_at_all(tmp_path):
    for folder, name, text in [
        ("zip", "CA101_Beh_1_RawDurR1.csv", "same"),
        ("own", "SA101_Beh_V1_RawDurR1.csv", "same"),
        ("zip", "CA101_Beh_1_RawDurR2.csv", "one"),
        ("own", "SA101_Beh_V1_RawDurR2.csv", "other"),
        ("own", "SA101_Beh_V2_RawDurR3.csv", ""),
        ("own", "SE103_Beh_V1_RawDurR1.csv", ""),
    ]:
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / name).write_text(text)
    (subject,) = files.find_subjects(tmp_path, files.MEEG_SITES)
    assert {run: len(paths) for run, paths in subject.logs().items()} == {1: 1}
    assert [f.rule for f in subject.findings] == [
        "cogitate.other-visit",
        "cogitate.conflicting-copies",
    ]


def test_labels_are_those_of_the_ieeg_release(tmp_path):
    rows = ["1,0,1,Fixation", "1,1,1.5,Response", "1,0,2,Jitter", *trial(1, 1102, 3)]
    rows += ["1,2,5.1,Response", *trial(2, 4320, 5.4), "2,7.7,7.7,Save"]
    log = read_log([write_log(tmp_path / "log.csv", *rows)])
    events = events_of(log).in_order()
    face = "block_1/miniblock_1/face/face_02/Center/500ms/Relevant target"
    assert [event.trial_type for event in events[:5]] == [
        f"stimulus onset/{face}/Hit",
        f"stimulus offset/{face}/n.a.",
        f"jitter onset/{face}/n.a.",
        f"response/{face}/response_Hit",
        "stimulus onset/block_1/miniblock_1/false/false_20/Right/500ms/Irrelevant/CorrRej",
    ]
    assert [e.duration for e in events] == pytest.approx([0.5, 1.5, 0.4, 0, 0.5, 1.5, 0.3])
    assert events[0].factors["response_time"] == 2.1
    assert flashes(log) == [3, 3.5, 5, 5.4, 5.9, 7.4]
    assert [f.rule for f in log.findings] == ["cogitate.stray-response"]


@pytest.mark.parametrize("design", [simulate_task.MEEG, simulate_task.IEEG, simulate_task.FMRI])
def test_restarted_runs_are_grouped_by_attempt(tmp_path, design):
    small = replace(design, runs=3, miniblocks=2, per_category=2, frame_rate=59)
    restarts = {1: "aborted", 2: "interrupted"}
    runs = simulate_task.play(np.random.default_rng(1), small, restarts=restarts)
    for run in runs:
        run.write_logs(tmp_path, "CE103")
    (subject,) = files.find_subjects(tmp_path, files.IEEG_SITES)
    for run in runs:
        log = read_log(subject.logs()[run.number])
        labels = [event.trial_type for event in events_of(log)]
        assert [x for x in labels if x.startswith("stimulus onset")] == [t.label for t in run.kept]
        assert labels.count("abandoned trial") == (3 if run.number in restarts else 0)
        assert flashes(log) == pytest.approx(run.flashes, abs=1e-5)


def test_a_finished_attempt_outranks_a_later_broken_one(tmp_path):
    rows = [*trial(1, 1102, 3), "1,3,6,Save", *trial(1, 1102, 13), "1,0,16,Abortion"]
    empty = tmp_path / "CA101_Beh_1_RawDurR1_RESTARTED.csv"
    empty.touch()
    log = read_log([write_log(tmp_path / "CA101_Beh_1_RawDurR1_ABORTED_1.csv", *rows), empty])
    assert [(t.is_abandoned, t.outcome) for t in log.trials] == [(False, "Miss"), (True, None)]
    assert [f.rule for f in log.findings] == ["cogitate.empty-log", "cogitate.replayed"]


@pytest.mark.parametrize(("block", "miniblock"), [(3, 9), (10, 37)])
def test_the_subject_who_was_started_afresh_is_renumbered_once(tmp_path, block, miniblock):
    path = tmp_path / "SA167_Beh_V1_RawDurR5.csv"
    (shown,) = read_log(
        [write_log(path, *trial(1, 1102, 3), block=block, miniblock=miniblock)]
    ).trials
    assert (shown.block, shown.miniblock) == (10, 37)


@pytest.mark.parametrize(
    ("row", "column"), [("1,1402,3,Stimulus", "event"), ("1,1102,,Stimulus", "time")]
)
def test_a_damaged_row_is_refused_with_its_place(tmp_path, row, column):
    with pytest.raises(bf.BidsforgeError) as refusal:
        read_log([write_log(tmp_path / "log.csv", "1,0,1,Fixation", row)])
    assert (refusal.value.finding.row, refusal.value.finding.column) == (3, column)


def test_relevance_agrees_with_the_real_trial_plans(corpus, tmp_path):
    for path in sorted((corpus / "cogitate/trial_plans").glob("*.tsv")):
        plan = pd.read_csv(path, sep="\t")
        plan.assign(time=plan.index * 3.0, eventType="Stimulus").to_csv(tmp_path / "log.csv")
        trials = read_log([tmp_path / "log.csv"]).trials
        names = {201: "Relevant target", 202: "Relevant non-target", 203: "Irrelevant"}
        assert [t.relevance for t in trials] == plan.trig_relevance.map(names).tolist()
        assert [t.duration_ms for t in trials] == ((plan.trig_duration - 150) * 500).tolist()
        assert not any(t.is_abandoned for t in trials)


@pytest.mark.parametrize(
    "table",
    [
        "trial_type\ttask_relevance\tstimulus_id\tresponse\n"
        "face\ttarget\t1102\thit\nface\ttarget\t1102\tmiss\nresponse\tresponse\tResponse\tresponse\n"
        "falseFont\tirrelevant\t4101\tfalseAlarm\n"
        + "object\trelevant\t2101\tcorrectRejection\n"
        * 3,
        "trial_type\n"
        + "".join(
            f"{kind}/block_1/miniblock_1/face/face_02/Center/500ms/Irrelevant/{outcome}\n"
            for outcome in ("Hit", "Miss", "FA", "CorrRej", "CorrRej", "CorrRej")
            for kind in ("stimulus onset", "response")
        ),
    ],
)
def test_metrics_read_the_official_releases(tmp_path, table):
    (tmp_path / "sub-CD101/func").mkdir(parents=True)
    (tmp_path / "sub-CD101/func/sub-CD101_task-Dur_events.tsv").write_text(table)
    metrics = behaviour_metrics(bf.Dataset(tmp_path), "CD101")
    assert (metrics["hit_rate"], metrics["false_alarm_rate"]) == (0.5, 0.25)
    assert metrics["min_trials_per_cell"] == 0
