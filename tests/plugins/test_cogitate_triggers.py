"""The M-EEG trigger decoder, on lists of codes."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
import pytest

import bidsforge as bf
from bidsforge_cogitate import simulate_task
from bidsforge_cogitate.meeg.labelling import labelled
from bidsforge_cogitate.meeg.sequences import load_codebook
from cogitate_logs import pause_log
from helpers import rules

SMALL = replace(simulate_task.MEEG, runs=1, miniblocks=1, per_category=3)
FACE = "block_1/miniblock_1/face/face_02/Center/1000ms/Relevant target"
OPENING = [(1, 161), (1.1, 96), (2.6, 97)]


def decode(codes, logs=(), duration=1e4, run=1, per_trigger=False):
    recorded = bf.Events([bf.Event(time, 0.0, str(code), code) for time, code in codes])
    events = bf.decode_events(recorded, load_codebook())
    return labelled(events, duration, run, logs, per_trigger=per_trigger)


def onsets(events):
    return [e for e in events.in_order() if e.factors["event_type"] == "stimulus onset"]


def trial(onset, codes=(2, 101, 152, 201, 111), spacing=1 / 60):
    successive = [(onset + n * spacing, code) for n, code in enumerate(codes) if code]
    return [*successive, (onset + 1, 96), (onset + 2, 97)]


def played(folder, seed=0, design=SMALL, **arguments):
    (run,) = simulate_task.play(np.random.default_rng(seed), design, **arguments)
    codes = [((time - run.start) * 1.0003, code) for time, code in run.codes]
    return run, codes, run.write_logs(folder / str(seed), "CA101")


def test_the_codebook_reproduces_every_real_trial_plan(corpus):
    total, frame_rates = 0, cycle([60, 120])
    for path in sorted((corpus / "cogitate/trial_plans").glob("*.tsv")):
        plan, codes, frame_rate = pd.read_csv(path, sep="\t"), [], next(frame_rates)
        for row in plan.itertuples():
            onset = 10.0 * (row.Index + 1)
            if row.trial == 1:
                codes += [(onset - 3, 160 + row.miniBlock), (onset - 2.9, 96), (onset - 1, 97)]
            codes += [(onset + 2 * n / frame_rate, code) for n, code in enumerate(row[-5:])]
            codes += [(onset + row.plndStimulusDur, 96), (onset + 2, 97)]
        found = pd.DataFrame(event.factors for event in onsets(decode(codes, duration=1e5)))
        # What is expected comes from the plan's log columns, and none of it from its triggers.
        category = (plan.event // 1000).map({1: "face", 2: "object", 3: "letter", 4: "false"})
        is_relevant = (plan.event < 3000) == (plan.miniBlockType == "face & object")
        relevance = is_relevant.map({True: "Relevant non-target", False: "Irrelevant"})
        expected = {
            "block": plan.block,
            "miniblock": plan.miniBlock,
            "trial": plan.trial,
            "category": category,
            "identity": category + (plan.event % 100).map("_{:02}".format),
            "orientation": (plan.event // 100 % 10).map({1: "Center", 2: "Left", 3: "Right"}),
            "stimulus_duration": (plan.plndStimulusDur.round(1) * 1000).map("{:.0f}ms".format),
            "task_relevance": relevance.mask(plan.dsrdResponse == 1, "Relevant target"),
        }
        for column, values in expected.items():
            assert found[column].tolist() == values.tolist(), (path.name, column)
        total += len(found)
    assert total == 6 * 720 + 3 * 576


@pytest.mark.parametrize("spacing", [1 / 60, 1 / 30, 0.05])
def test_the_opening_pair_is_no_trial_and_a_press_in_the_jitter_counts(spacing):
    events = decode([*OPENING, *trial(3, spacing=spacing), (5.1, 255), (9, 255)])
    assert [(e.onset, e.trial_type, e.value) for e in events.in_order()] == [
        (1, "miniblock start", 161),
        (1.1, "fixation", 96),
        (2.6, "opening jitter", 97),
        (3, f"stimulus onset/{FACE}/Hit", 2),
        (4, f"stimulus offset/{FACE}/n.a.", 96),
        (5, f"jitter onset/{FACE}/n.a.", 97),
        (5.1, f"response/{FACE}/response_Hit", 255),
        (9, "other key press", 255),
    ]
    assert rules(events) == ["meeg.no-log"]


@pytest.mark.parametrize("glitch", [2.9, 3.025, 3.5])
def test_a_glitch_that_looks_like_a_stimulus_is_no_trial(glitch):
    events = decode([*OPENING, *trial(3), (glitch, 64)])
    assert [(e.onset, e.trial_type) for e in onsets(events)] == [(3, f"stimulus onset/{FACE}/Miss")]
    assert "meeg.stray-code" in rules(events)


def test_without_a_log_what_is_lost_stays_unknown():
    lost_stimulus, lost_relevance = (0, 101, 152, 201, 112), (2, 101, 152, 0, 113)
    codes = [*OPENING, *trial(3), *trial(6, lost_stimulus), *trial(9, lost_relevance)]
    events = decode([*codes, (15, 96), (16, 97), *trial(17)], duration=18.5 + 0.6)
    assert [e.trial_type.removeprefix("stimulus onset/") for e in onsets(events)[1:]] == [
        "block_1/miniblock_1/n.a./n.a./Center/1000ms/Relevant target/Miss",
        "block_1/miniblock_1/face/face_02/Center/1000ms/n.a./n.a.",
        "n.a./n.a./face/face_02/Center/1000ms/Relevant target/n.a.",
    ]
    assert onsets(events)[1].onset == pytest.approx(6)
    assert "meeg.code-lost" in rules(events)


def test_triggers_alone_show_a_replay_and_a_misplaced_miniblock(tmp_path):
    run, codes, _ = played(tmp_path, restarts={1: "interrupted"})
    events = decode(codes, run=4)
    assert [e.trial_type for e in onsets(events)] == [t.label for t in run.kept]
    assert rules(events) == ["meeg.no-log", "cogitate.replayed", "meeg.unexpected-miniblock"]


def test_with_a_tenth_of_the_codes_lost_every_trial_is_still_right(tmp_path):
    for seed in range(60):
        design = replace(SMALL, frame_rate=(60, 120)[seed % 2])
        restarts = [{}, {1: "aborted"}, {1: "interrupted"}][seed % 3]
        run, codes, logs = played(tmp_path, seed, design, restarts=restarts, false_alarm_rate=0.2)
        rng = np.random.default_rng(seed)
        events = decode([code for code in codes if rng.random() > 0.1], logs)
        assert [e.trial_type for e in onsets(events)] == [t.label for t in run.kept]
        times = [(t.onset, t.offset, t.jitter, t.press) for t in run.kept]
        truth = sorted((x - run.start) * 1.0003 for row in times for x in row if x)
        found = [e.onset for e in events.in_order() if "/" in e.trial_type]
        assert found == pytest.approx(truth, abs=1e-3)
        assert rules(events, "info") == ["meeg.code-mended"]
        assert set(rules(events, "warning")) <= {"meeg.stray-code"}


def test_another_runs_log_is_always_refused(tmp_path):
    _, codes, _ = played(tmp_path)
    for seed in range(1, 41):
        with pytest.raises(bf.BidsforgeError) as refusal:
            decode(codes, played(tmp_path, seed)[2])
        assert refusal.value.finding.rule == "meeg.log-mismatch"


def test_a_recording_that_fits_two_attempts_alike_is_refused(tmp_path):
    run, codes, logs = played(tmp_path, restarts={1: "aborted"})
    logs[0].write_text(logs[0].read_text().replace("Response", "Pause"))
    logs[1].write_text(logs[1].read_text().replace("Response", "Pause"))
    first = [(t, code) for t, code in codes if t < run.trials[2].jitter - run.start and code != 255]
    with pytest.raises(bf.BidsforgeError, match="two places"):
        decode(first, logs)


def test_the_log_overrules_a_garbled_code_and_says_so(tmp_path):
    run, codes, logs = played(tmp_path)
    position = next(n for n, (_, code) in enumerate(codes) if code == 202)
    codes[position] = (codes[position][0], 203)
    events = decode(codes, logs)
    assert [e.trial_type for e in onsets(events)] == [t.label for t in run.kept]
    assert [e.factors["mended"] for e in onsets(events) if e.factors["mended"]] == [
        "task_relevance"
    ]
    assert rules(events) == ["meeg.log-conflict"]
    assert events.sidecar["LogCheck"]["DriftPPM"] == pytest.approx(300, abs=1)


def test_a_late_trial_keeps_its_codes_time_and_is_reported(tmp_path):
    run, codes, logs = played(tmp_path)
    onset = (run.kept[5].onset - run.start) * 1.0003
    events = decode([(t + 0.05 * (onset <= t < onset + 0.1), code) for t, code in codes], logs)
    assert onsets(events)[5].onset == pytest.approx(onset + 0.05)
    assert rules(events) == ["meeg.onset-disagrees"]


def test_a_log_may_cover_more_or_less_than_the_recording(tmp_path):
    run, codes, (log,) = played(tmp_path)
    end = run.kept[9].onset - run.start + 0.3
    events = decode([code for code in codes if code[0] < end], [log], duration=end)
    assert (len(onsets(events)), rules(events)) == (10, ["meeg.trials-not-recorded"])
    assert max(event.onset for event in events) < end
    log.write_text(log.read_text().partition(",Save\n")[0] + ",Save\n")
    events = decode(codes, [log])
    assert [e.trial_type for e in onsets(events)] == [t.label for t in run.kept]
    assert rules(events) == ["meeg.trials-not-logged"]


def test_the_official_labels():
    codes = [
        (0.1, 81),
        (0.2, 86),
        *OPENING,
        *trial(3, (80, 103, 153, 202, 148)),
        (5.1, 255),
        (9, 83),
    ]
    assert [event.trial_type for event in decode(codes, per_trigger=True).in_order()] == [
        *("onset of  recording", "start experiment", "sequence01", "stimulus offset"),
        *("blank offset", "false20", "right", "1500ms", "task relevant non target", "trial38"),
        *("stimulus offset", "blank offset", "response", "offset of recording"),
    ]


@pytest.mark.parametrize("glitch", [3.045, 3.5, 5.1])
def test_a_glitch_that_looks_like_a_miniblock_opens_none(glitch):
    second = trial(5.4, (2, 101, 152, 201, 112))
    events = decode([*OPENING, *trial(3), (glitch, 200), (3.7, 255), *second])
    assert [e.trial_type for e in onsets(events)] == [
        f"stimulus onset/{FACE}/Hit",
        f"stimulus onset/{FACE}/Miss",
    ]
    assert [e.trial_type for e in events if e.value == 200] == ["stray code"]
    assert rules(events) == ["meeg.no-log", "meeg.stray-code"]


def test_trials_after_a_gap_in_the_recording_do_not_take_their_neighbours_labels(tmp_path):
    _, codes, logs = played(tmp_path, design=replace(SMALL, per_category=8))
    *_, start, stop, _, _ = (time for time, code in codes if 1 <= code <= 80)
    lost = stop - start + 0.1
    cut = [(t - lost * (t >= stop), c) for t, c in codes if not start <= t < stop]
    with pytest.raises(bf.BidsforgeError, match="other trials than the log") as refusal:
        decode(cut, logs)
    assert refusal.value.finding.rule == "meeg.log-mismatch"


def test_a_trial_that_a_gap_has_moved_is_not_made_up_again_from_the_log(tmp_path):
    _, codes, logs = played(tmp_path, design=replace(SMALL, per_category=8))
    last = max(time for time, code in codes if 1 <= code <= 80)
    with pytest.raises(bf.BidsforgeError, match="other trials than the log"):
        decode([(t + 1.5 * (t >= last), c) for t, c in codes], logs)


def test_a_false_offset_code_gives_way_to_the_log(tmp_path):
    _, codes, logs = played(tmp_path)
    true = onsets(decode(codes, logs))[2]
    events = decode([*codes, (true.onset + 0.2, 96)], logs)
    assert onsets(events)[2].duration == pytest.approx(true.duration, abs=0.002)
    assert rules(events) == ["meeg.log-conflict"]


def over_faulty_line(codes, bit, level, start):
    received = [(t, code & ~bit | bit * level if t > start else code) for t, code in codes]
    # Between codes, the port rests on the line that is stuck.
    rests = [(t + 0.008, bit) for t, _ in codes if level and t > start]
    return sorted(code for code in (*received, *rests) if code[1])


@pytest.mark.parametrize("bit", [1, 2, 4, 8, 16, 32, 64, 128])
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("start", [0, 50])
def test_over_a_faulty_line_labels_are_the_logs_or_unknown(tmp_path, bit, level, start):
    run, codes, logs = played(tmp_path, design=replace(SMALL, per_category=8))
    received = over_faulty_line(codes, bit, level, start)
    events = decode(received, logs)
    assert "codebook.faulty-line" in rules(events)
    assert [e.trial_type for e in onsets(events)] == [t.label for t in run.kept]
    truth = np.array([(t.onset - run.start) * 1.0003 for t in run.kept])
    assert [e.onset for e in onsets(events)] == pytest.approx(truth, abs=1e-3)
    assert {(e.onset, e.value) for e in events if e.value} <= set(received)
    for event in onsets(decode(received)):
        true = run.kept[np.abs(truth - event.onset).argmin()]
        assert event.onset == pytest.approx((true.onset - run.start) * 1.0003, abs=1e-3)
        assert set(event.trial_type.split("/")) <= {*true.label.split("/"), "n.a."}


@pytest.mark.parametrize(
    ("is_logged", "after"), [(True, 0.2), (True, 1.8), (True, 2.15), (False, 0.2), (False, 1.8)]
)
def test_a_paused_trial_is_marked_and_keeps_its_codes(tmp_path, is_logged, after):
    run, codes, (log,) = played(tmp_path)
    moment = run.kept[4].onset + after
    pause_log(log, moment, 20)
    codes = [(t + 20.006 * (t > (moment - run.start) * 1.0003), code) for t, code in codes]
    events = decode(codes, [log] if is_logged else ())
    paused = [e for e in events.in_order() if e.trial_type.startswith("paused") and e.value != 255]
    assert [e.value for e in paused] == [run.kept[4].triggers[0], 96, 97]
    assert paused[0].duration == pytest.approx(run.kept[4].seconds + 20 * (after < 1), abs=0.01)
    assert (paused[0].trial_type, paused[0].factors["response"]) == ("paused trial", None)
    assert [e.trial_type for e in onsets(events)] == [
        t.label for t in run.kept if t is not run.kept[4]
    ]
    assert rules(events, "warning") == ([] if is_logged else ["meeg.no-log"])


@pytest.mark.parametrize("trials_before", [3, 0])
def test_a_lost_trial_follows_its_neighbours_over_a_gap_or_has_no_onset(tmp_path, trials_before):
    run, codes, logs = played(tmp_path, design=replace(SMALL, per_category=8))
    starts = [t for t, code in codes if code <= 80]
    gap = starts[24 - trials_before] - 0.05
    cut = [(t - 0.1 * (t > gap), c) for t, c in codes if not starts[24] <= t < starts[25]]
    events = decode(cut, logs)
    (lost,) = (e for e in onsets(events) if (e.factors["miniblock"], e.factors["trial"]) == (1, 25))
    assert lost.trial_type == run.kept[24].label
    assert lost.onset == (pytest.approx(starts[24] - 0.1, abs=1e-3) if trials_before else None)
    assert ("meeg.unplaced" in rules(events)) == (not trials_before)
