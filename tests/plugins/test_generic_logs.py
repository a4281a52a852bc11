"""Logs in a study file, from the source folder to the dataset."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import bidsforge
from bidsforge import testing
from helpers import convert, files_holding, one, rules, sidecar, tsv, validator_errors

RNG = np.random.default_rng(0)
SAMPLES = (200 + np.cumsum(RNG.integers(90, 160, 24))).tolist()
CODES = RNG.integers(1, 5, 24).tolist()
TRIALS = list(enumerate(zip(SAMPLES, CODES, strict=True), 1))


@pytest.fixture
def source(tmp_path):
    (tmp_path / "src").mkdir()
    return tmp_path / "src"


def record(source, name="7", markers=None):
    """40 s at 100 Hz, with a marker for each trial."""
    markers = markers or [("Stimulus", f"S{code:3}", at + 1) for _, (at, code) in TRIALS]
    markers = sorted(markers, key=lambda marker: marker[2])
    testing.write_brainvision(
        source / f"{name}.vhdr", np.zeros((1, 4000)), ["Cz"], 100, markers=markers
    )


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def run(source, out, alignment, validate=False, **more):
    options = {"recordings": [{"pattern": "{subject}.vhdr", "task": "a"}], **more}
    options["alignment"] = {"log": "{stem}.csv", **alignment}
    return bidsforge.convert(source, out, plugin="generic", options=options, validate=validate)


def said(result, rule):
    return " ".join(str(finding) for finding in result.findings if finding.rule == rule)


def test_a_log_is_edited_joined_and_kept(source, out):
    record(source)
    rows = [
        (n, "no", code, "fj"[n % 2], "j", -99 if n == 3 else 650, "Ada Quill")
        for n, (_, code) in TRIALS
    ]
    rows = (
        [(0, "yes", 1, "f", "f", 1, "Ada Quill")] * 2
        + rows
        + [(0, "no", 1, "f", "f", 1, "Ada Quill")]
    )
    write(source / "7.csv", "trial,practice,sent,key,answer,rt,who", rows)
    settings = {
        "markers": ["low", "3-4"],
        "code": "sent",
        "skip": {"practice": "yes"},
        "skip_rows": [-1],
        "missing": [-99],
        "unit": "ms",
        "recode": {"key": {"f": "left"}},
        "derive": {"correct": {"compare": ["key", "answer"]}},
        "columns": {"trial": "trial", "key": "hand", "correct": "correct", "rt": "response_time"},
        "descriptions": {"correct": "Right or wrong"},
        "beh": True,
    }
    book = {"events": [{"code": [1, 2], "trial_type": "low", "set": {"hand": "any"}}]}
    result = run(source, out, settings, codebook=book)
    assert rules(result, "warning") == ["codebook.undecoded"]
    assert validator_errors(out) == []
    events = tsv(out, "*_events.tsv")
    assert list(events["sample"].astype(int)) == SAMPLES
    assert list(events.value.astype(int)) == CODES
    assert list(events.trial.astype(int)) == list(events.log_row.astype(int) - 2) == [*range(1, 25)]
    first = events[["log_hand", "correct", "response_time"]][:3].to_numpy().tolist()
    assert first == [["j", "1", "0.65"], ["left", "0", "0.65"], ["j", "1", "n/a"]]
    assert sidecar(out, "*_events.json")["correct"] == {"Description": "Right or wrong"}
    kept = tsv(out, "sub-7_task-a_beh.tsv")
    assert (len(kept), one(out, "*_beh.tsv").parent.name) == (24, "beh")
    assert "who" in said(result, "log.withheld")
    assert files_holding(out, "Quill") == []


def test_responses_with_a_stimulus_code_take_no_row(source, out):
    stimuli = [("Stimulus", f"S{code:3}", at + 1) for _, (at, code) in TRIALS]
    record(source, markers=stimuli + [("Response", "R  1", at + 41) for at in SAMPLES])
    write(source / "7.csv", "n,label", [(n, f"item{n}") for n, _ in TRIALS])
    book = {"events": [{"code": 1, "marker": "Response", "trial_type": "press"}]}
    run(source, out, {"markers": [1, 2, 3, 4], "trial_type": "label"}, codebook=book)
    labels = [label for n, _ in TRIALS for label in (f"item{n}", "press")]
    assert list(tsv(out, "*_events.tsv").trial_type) == labels
    assert set(sidecar(out, "*_events.json")["trial_type"]["Levels"]) == set(labels)


def test_a_code_that_the_codebook_made_part_of_a_trial_selects_it(source, out):
    starts = [("Stimulus", "S100", at + 1) for at in SAMPLES]
    record(source, markers=starts + [("Stimulus", f"S{c:3}", at + 3) for _, (at, c) in TRIALS])
    write(source / "7.csv", "n,sent", [(0, 9), *((n, code) for n, (_, code) in TRIALS)])
    part = {"range": [1, 4], "index": {"column": "kind"}}
    book = {"events": [{"code": 100, "trial_type": "trial", "within": 0.05, "followed_by": [part]}]}
    run(source, out, {"markers": "1-4", "code": "sent", "columns": ["n"]}, codebook=book)
    assert list(tsv(out, "*_events.tsv").n.astype(int)) == list(range(1, 25))


def test_rows_that_send_several_markers_in_a_log_of_two_parts(source, out):
    sent = [(at + lag, n) for n, (at, _) in TRIALS for lag in (0, 30 + n)]
    del sent[5]
    record(source, markers=[("Stimulus", "S  1", at + 1) for at, _ in sent])
    rows = [(7, n, at * 10, (at + 30 + n) * 10, at * 10 + 700) for n, (at, _) in TRIALS]
    again = [(*row[:2], *(time - 15_000 for time in row[2:])) for row in rows[12:]]
    for name, own in (("007.csv", rows[:12]), ("007-b.csv", again)):
        write(source / name, "subject_nr,n,time_cue,time_target,time_key", own)
    settings = {
        "log": ["{subject}.csv", "{subject}-{part}.csv"],
        "markers": 1,
        "times": {"time_cue": "cue", "time_target": "target"},
        "other_times": {"time_key": "key"},
        "columns": ["n"],
    }
    result = run(source, out, settings, pad_subjects=2)
    assert "1 among them" in said(result, "alignment.unjoined")
    events = tsv(out, "sub-07_*_events.tsv")
    assert list(events.n[events.value == "1"].astype(int)) == [n for _, n in sent]
    assert list(events.log_event[:3]) == ["cue", "target", "n/a"]
    assert list(events["sample"][events.trial_type == "key"].astype(int) - 70) == SAMPLES


def test_a_log_may_have_the_subjects_new_label_but_not_another_persons(source, out):
    for name in ("ab", "1", "2"):
        record(source, name)
    for name in ("5", "2"):
        write(source / f"log{name}.csv", "sent", [[code] for code in CODES])
    settings = {"log": "log{subject}.csv", "markers": "*", "code": "sent"}
    result = run(source, out, settings, subjects={"ab": "05", "1": "2", "2": "3"})
    assert rules(result, "error") == ["alignment.no-log"]
    assert sorted(path.name for path in out.glob("sub-*")) == ["sub-05", "sub-3"]


def test_a_mat_file_is_anchored_on_one_trigger(source, out):
    record(source, markers=[("Stimulus", "S  1", 101), ("Stimulus", "S  1", 301)])
    savemat(source / "7.mat", {"start": 44100 * np.array([2, 2.5, 3.5, 90]), "kind": [1, 2, 1, 1]})
    settings = {
        "log": "{stem}.mat",
        "times": "start",
        "unit": {"start": "44100 Hz"},
        "derive": {
            "tone": {"from": "kind", "map": {"1": "standard", "2": "deviant"}},
            "length": {"from": "kind", "map": {"1": 0.05, "2": 0.1}},
        },
        "trial_type": "tone",
        "duration": "length",
    }

    def anchored(**anchor):
        return run(source, out, {**settings, "anchor": {"marker": 1, **anchor}})

    assert "recorded 2 times" in said(anchored(at=0), "alignment.ambiguous")
    assert "'at: first'" in said(anchored(occurrence=1), "alignment.ambiguous")
    assert "1 event" in said(anchored(occurrence="last", at="first"), "alignment.unplaced")
    tones = tsv(out, "*_events.tsv").query("value == 'n/a'")[["onset", "duration", "trial_type"]]
    assert list(map(" ".join, tones.to_numpy())) == [
        *("3 0.05 standard", "3.5 0.1 deviant", "4.5 0.05 standard", "n/a 0.05 standard")
    ]
    anchored(occurrence=1, at=22050)
    assert tsv(out, "*_events.tsv").onset[1] == "2.5"


@pytest.mark.parametrize(
    ("column", "mark", "is_reported"),
    [
        *(("Stim.RTTime", 0, False), ("pressed", "None", False), ("pressed", 0, True)),
        *(("pressed", -1, True), ("pressed", 99999, True)),
    ],
)
def test_a_mark_for_no_response_gives_no_event(source, out, column, mark, is_reported):
    record(source)
    rows = [(at * 10, mark if n in (1, 9, 24) else at * 10 + 400) for n, (at, _) in TRIALS]
    write(source / "7.csv", f"shown,{column}", rows)
    settings = {"markers": "*", "times": "shown", "other_times": {column: "key"}, "unit": "ms"}
    assert ("alignment.off-clock" in rules(run(source, out, settings))) == is_reported
    keys = tsv(out, "*_events.tsv").query("trial_type == 'key'")["sample"].astype(int)
    assert list(keys) == [at + 40 for n, (at, _) in TRIALS if n not in (1, 9, 24)]


@pytest.mark.parametrize("first", ["subject_nr", "trial"])
def test_a_time_left_over_from_the_row_before_is_not_that_trials(source, out, first):
    steps = [at + 40 + n for n, (at, _) in TRIALS]
    steps[5] = steps[4]
    record(source, markers=[("Stimulus", "S  1", at + 1) for at in {*SAMPLES, *steps}])
    rows = [(7, at * 10, step * 10) for at, step in zip(SAMPLES, steps, strict=True)]
    write(source / "7.csv", f"{first},time_cue,time_pad", rows)
    result = run(source, out, {"markers": 1, "times": ["time_cue", "time_pad"], "unit": "ms"})
    assert rules(result, "warning") == []
    assert list(tsv(out, "*_events.tsv").log_row[8:12]) == ["5", "5", "6", "7"]


def test_times_from_the_stimulus_are_not_taken_for_the_clocks(source, out):
    record(source)
    write(source / "7.csv", "shown,rt", [(at / 100, 400 + code) for _, (at, code) in TRIALS])
    settings = {"markers": "*", "times": "shown", "other_times": "rt"}
    result = run(source, out, settings | {"columns": {"rt": "response_time"}})
    assert "24 times" in said(result, "alignment.off-clock")
    assert "'unit: {rt: ms}'" in said(result, "alignment.unit")
    assert len(tsv(out, "*_events.tsv")) == 24


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channel": "Cz"}, "'channel' has no effect with 'markers'"),
        ({"tolerance": 0.1}, "'tolerance' has no effect without 'times'"),
        ({"sheet": "a"}, "'sheet' has no effect"),
        ({"unit": "ms"}, "'unit' has no effect"),
        ({"skip": {"n": "practise"}}, "'skip' names practise"),
        ({"recode": {"n": {"1": "one"}}}, "'recode' names n, which is neither"),
        ({"descriptions": {"rt": "Slow"}}, "'descriptions' names rt"),
        ({"markers": ["1-4", 12]}, "'markers' names 12"),
        ({"markers": 12}, "'markers' names 12"),
        ({"skip_rows": ["20-30"]}, "rows are 1 to 24"),
        ({"only": {"n": 99}}, "No row has the values"),
        ({"code": "n", "recode": {"n": {"1": 50, "2": 50, "3": 50}}}, "holds 50, 4, 5"),
        ({"derive": {"x": {"from": "n"}}}, "needs either"),
        (
            {"derive": {"x": {"from": "sent", "map": {"1": "a"}}}, "columns": ["x"]},
            "map of 'x' lacks",
        ),
    ],
)
def test_a_setting_without_its_effect_is_reported(source, out, settings, words):
    record(source)
    write(source / "7.csv", "n,sent", [(n, code) for n, (_, code) in TRIALS])
    result = run(source, out, {"markers": "1-4", "code": "sent", **settings})
    assert any(words in f.message for f in result.findings if f.severity != "info")


@pytest.mark.parametrize("text", ["shown,kind\n", "shown,kind\n,a\nNone,b\n"])
def test_a_log_without_times_is_named(source, out, text):
    record(source)
    (source / "7.csv").write_text(text)
    assert "7.csv" in said(run(source, out, {"times": "shown"}), "alignment.empty-log")


def test_a_response_time_is_written_in_seconds_beside_pulses(tmp_path, out):
    ttl = testing.trigger_channel(4000, [(at, 5) for at in SAMPLES])
    testing.write_edf(tmp_path / "run.edf", {"Cz": np.zeros(4000), "DC1": ttl}, 100)
    rows = [(at * 10 + 720_000, 650, 1_700_000_000 + at) for at in SAMPLES]
    write(tmp_path / "run.csv", "time,response_time,unix_time", rows)
    settings = {
        "log": "{stem}.csv",
        "times": "time",
        "columns": ["time", "response_time", "unix_time"],
    }
    result = convert(tmp_path / "run.edf", out, options={"alignment": settings})
    assert "run.csv" in said(result, "alignment.unit")
    convert(tmp_path / "run.edf", out, options={"alignment": settings | {"unit": "ms"}})
    events = tsv(out, "*_events.tsv")
    assert (set(events.response_time), set(events.unix_time)) == ({"0.65"}, {"X"})
    assert list(events.time.astype(int)) == [row[0] for row in rows]


PRESENTATION = """Scenario - demo
Logfile written - 03/14/2021 10:00:00

Subject\tTrial\tEvent Type\tCode\tTime\tTTime\tUncertainty\tDuration\tUncertainty\tReqTime\tReqDur

Quill\t1\tPicture\tface\t12345\t0\t1\t5000\t2\t0\tnext
Quill\t1\tResponse\t1\t18000\t5655\t1
"""


def test_logs_without_a_recording(source, out):
    for name in ("1/pre/faces.log", "1/post/faces.log", "2/pre/faces.log", "pilot/pre/faces.log"):
        (source / name).parent.mkdir(parents=True)
        (source / name).write_text(PRESENTATION)
    write(source / "keys.csv", "trials.thisRepN,key.rt,duration", [(0, '"[0.5, 0.7]"', "long")])
    own = {"pattern": "2/{session}/{task}.log", "subject": 2, "only": {"Event Type": "Resp*"}}
    entries = [own | {"columns": {"TTime": "response_time"}}, "{subject}/{session}/{task}.log"]
    entries.append({"pattern": "{task}.csv", "subject": 1, "session": "pre"})
    options = {"behaviour": entries, "ignore": ["pilot/**/*"], "pad_subjects": 2}
    result = bidsforge.convert(source, out, plugin="generic", options=options, validate=False)
    assert (rules(result, "warning"), validator_errors(out)) == ([], [])
    assert len(list(out.glob("sub-*/*/beh/*_beh.tsv"))) == 4
    assert list(tsv(out, "sub-01_ses-pre_task-faces_beh.tsv").Time) == ["1.2345", "1.8"]
    assert sidecar(out, "sub-01_ses-pre_task-faces_beh.json")["Time"]["Units"] == "s"
    assert one(out, "sub-02*_beh.tsv").read_text() == "response_time\n0.5655\n"
    assert files_holding(out, "Quill") == []


@pytest.mark.parametrize(
    "more", [{}, {"code": "value"}, {"times": "onset"}, {"times": "onset", "code": "value"}]
)
def test_the_real_matching_pennies(corpus, source, out, more):
    for path in (corpus / "logs/markers_with_table").iterdir():
        shutil.copyfile(path, source / path.name)
    (header,), (table,) = source.glob("*.vhdr"), source.glob("*.tsv")
    # The samples are not published with the markers, and only their number matters.
    with header.with_suffix(".eeg").open("wb") as file:
        file.truncate(40 * 10_000_000)
    settings = {"log": str(table), "markers": [1, 2], "columns": ["sample"], **more}
    preview = bidsforge.preview_events(header, options={"alignment": settings})
    joined = [event for event in preview.events if event.value in (1, 2)]
    assert [event.factors["log_row"] for event in joined] == list(range(1, 301))
    # The table counts samples from 1, as the marker file does.
    assert [int(e.factors["log_sample"]) - round(e.onset * 5000) for e in joined] == [1] * 300


def test_the_real_algebra_log_sent_556_of_its_567_times(corpus, source, out):
    path, columns = (
        corpus / "logs/opensesame/groningen_algebra.csv",
        ["fixation", "problem", "keypad"],
    )
    times = {f"time_{name}": name for name in columns}
    sent = np.unique(pd.read_csv(path)[list(times)]) // 10
    markers = [("Stimulus", "S  1", at) for at in sent.tolist()]
    testing.write_brainvision(
        source / "7.vhdr", np.zeros((1, sent[-1] + 1)), ["Cz"], 100, markers=markers
    )
    run(source, out, {"log": str(path), "markers": 1, "times": times})
    counts = tsv(out, "*_events.tsv").log_event.value_counts()
    assert dict(counts) == {"fixation": 189, "problem": 189, "keypad": 178}


BY_CODE = {"markers": "1-4", "code": "code"}


@pytest.mark.parametrize(
    ("cell", "unit", "written", "words"),
    [
        (500, "s", "500", "duration would be 500 s"),
        (0.5, "ms", "0.0005", "duration would be 0.0005 s"),
        (-1, "ms", "n/a", "negative"),
        (500, "ms", "0.5", ""),
    ],
)
def test_an_implausible_duration_is_reported(source, out, cell, unit, written, words):
    record(source)
    write(source / "7.csv", "code,shown", [(code, cell) for code in CODES])
    result = run(source, out, BY_CODE | {"duration": "shown", "unit": unit})
    told = said(result, "alignment.unit") + said(result, "log.value")
    assert (words in told, bool(told)) == (True, bool(words))
    assert set(tsv(out, "*events.tsv")["duration"]) == {written}


def test_a_scenarios_own_column_is_in_milliseconds(source, out):
    record(source)
    rows = [f"{n}\tPicture\t{code}\t612\t{at * 100}\t0\t5000" for n, (at, code) in TRIALS]
    header = "Trial\tEvent Type\tCode\trt(num)\tTime\tTTime\tDuration"
    (source / "7.csv").write_text("\n".join([header, *rows]))
    columns = {"rt(num)": "response_time"}
    run(
        source, out, {"markers": "1-4", "times": "Time", "duration": "Duration", "columns": columns}
    )
    events = tsv(out, "*events.tsv")
    assert (set(events["response_time"]), set(events["duration"])) == ({"0.612"}, {"0.5"})


def test_a_single_mark_for_no_response_is_reported(source, out):
    record(source)
    write(source / "7.csv", "code,rt", [(c, 999 if n == 3 else 0.5) for n, (_, c) in TRIALS])
    result = run(source, out, BY_CODE | {"columns": {"rt": "response_time"}})
    assert "999" in said(result, "alignment.unit")


@pytest.mark.parametrize(("pressed", "same"), [("['f']", "1"), ("F", "0"), ("left", "0")])
def test_a_comparison_that_fails_by_spelling_is_reported(source, out, pressed, same):
    record(source)
    write(source / "7.csv", "code,key,answer", [(code, pressed, "f") for code in CODES])
    derive = {"ok": {"compare": ["key", "answer"]}}
    result = run(source, out, BY_CODE | {"derive": derive, "columns": ["ok"]})
    assert set(tsv(out, "*events.tsv")["ok"]) == {same}
    assert ("'compare'" in said(result, "log.value")) == (same == "0")


def test_an_exception_turns_off_one_key_of_the_alignment(source, out):
    record(source)
    write(source / "7.csv", "code,t", [(code, "") for code in CODES])
    exceptions = [{"subject": 7, "alignment": {"times": None}}]
    result = run(source, out, BY_CODE | {"times": "t"}, exceptions=exceptions)
    assert "24 of 24 markers are joined to the log, by codes" in said(result, "alignment.joined")


def test_each_joined_part_brings_its_own_log(source, out):
    for name, trials in (("7", TRIALS[:12]), ("7_2", TRIALS[12:])):
        record(source, name, [("Stimulus", f"S{code:3}", at + 1) for _, (at, code) in trials])
        write(source / f"{name}.csv", "trial,code", [(n, code) for n, (_, code) in trials])
    patterns = ["{subject}_{part}.vhdr", "{subject}.vhdr"]
    run(source, out, BY_CODE | {"columns": ["trial"]}, recordings=patterns, task="a", parts="join")
    trials = [cell for cell in tsv(out, "*events.tsv")["trial"] if cell != "n/a"]
    assert trials == [str(n) for n, _ in TRIALS]


@pytest.mark.parametrize("name", ["response_time", "item"])
def test_one_log_for_everybody_is_reported_if_it_gives_responses(source, out, name):
    record(source, "7")
    record(source, "8")
    write(source / "all.csv", "code,x", [(code, 0.5) for code in CODES])
    result = run(source, out, BY_CODE | {"log": str(source / "all.csv"), "columns": {"x": name}})
    assert ("more than one person" in said(result, "alignment.unverified")) == (name != "item")
