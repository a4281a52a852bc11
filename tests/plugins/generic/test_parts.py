from datetime import timedelta

import mne
import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from helpers import files_holding, noise, one, read_back, rules, sidecar, small_edf
from study_helpers import rows, run, said, stems, study, warnings

TEXT = 'task: a\nrecordings: ["{subject}_{part}.bdf", "{subject}.bdf"]\nparts: '


def test_parts_are_joined_in_order_with_a_seam_between(tmp_path, out):
    source = study(tmp_path / "src", TEXT + "join", "02.bdf")
    names = ["01.bdf", *(f"01_{n}.bdf" for n in range(2, 11))]
    for n, name in enumerate(names):
        start = testing.PLANTED_START + timedelta(seconds=10 * n)
        small_edf(source / name, seed=n, codes=[(50, n + 1)], start=start)
    result = run(source, out)
    assert (warnings(result), stems(result)) == ([], ["sub-01_task-a", "sub-02_task-a"])
    parts = [mne.io.read_raw_bdf(source / name, verbose="error").get_data("Cz") for name in names]
    assert np.allclose(read_back(out).get_data("Cz"), np.hstack(parts), atol=1e-11)
    events = rows(out, "sub-01*events.tsv", "sample", "value", "trial_type", "gap_duration")
    assert [row[:2] for row in events[::2]] == [(str(400 * n + 50), str(n + 1)) for n in range(10)]
    assert events[1::2] == [(str(400 * n), "n/a", "BAD_ACQ_GAP", "6") for n in range(1, 10)]
    assert sidecar(out, "sub-01*eeg.json")["RecordingType"] == "discontinuous"
    assert files_holding(out, testing.PLANTED_NAME) == []
    assert rules(bidsforge.validate(out, source=source), "error") == []
    small_edf(source / "01_2.bdf", seed=77, codes=[(50, 2)])
    assert [outcome.status for outcome in run(source, out).outcomes] == ["updated", "unchanged"]


@pytest.mark.parametrize(
    ("names", "runs", "expected"),
    [
        (["1.bdf", "1_continued.bdf", "2.bdf"], "121", []),
        (["1_1.bdf", "1_3.bdf"], "13", ["parts.missing"]),
        (["1.bdf", "1_1.bdf", "1_2.bdf"], "123", []),
    ],
)
def test_parts_become_runs_and_keep_their_numbers(tmp_path, out, names, runs, expected):
    text = TEXT if "1.bdf" in names else TEXT.replace(', "{subject}.bdf"', "")
    result = run(study(tmp_path / "src", text + "runs", *names), out, dry_run=True)
    assert [outcome.source for outcome in result.outcomes] == [
        str(tmp_path / "src" / name) for name in names
    ]
    assert ("".join(stem[-1] for stem in stems(result)), warnings(result)) == (runs, expected)


@pytest.mark.parametrize(
    ("name", "labels", "sfreq", "cause"),
    [
        ("01_2.bdf", ["Fz", "Pz"], 100, "only one of them has Cz, Pz"),
        ("01_2.bdf", ["Cz", "Fz"], 100, "another order"),
        ("01_2.bdf", ["Fz", "Cz"], 200, "200 Hz, not 100"),
        ("01_01.bdf", ["Fz", "Cz"], 100, "the same part"),
    ],
)
def test_parts_that_do_not_fit_fail_alone(tmp_path, out, name, labels, sfreq, cause):
    source = study(tmp_path / "src", TEXT + "join", "01_1.bdf", "02.bdf")
    testing.write_edf(source / name, dict(zip(labels, noise(), strict=True)), sfreq)
    result = run(source, out)
    assert [outcome.status for outcome in result.outcomes] == ["failed", "converted"]
    assert cause in said(result, "parts.unjoinable")[0].message


def test_parts_out_of_order_are_reported_and_one_person_can_have_runs(tmp_path, out):
    text = TEXT + "join\nexceptions: [{subject: 2, parts: runs}, {run: 2, line_frequency: 60}]"
    source = study(tmp_path / "src", text, "01.bdf", "02.bdf", "02_b.bdf")
    small_edf(source / "01_b.bdf", start=testing.PLANTED_START - timedelta(hours=1))
    result = run(source, out)
    assert warnings(result) == ["parts.order"]
    assert stems(result) == ["sub-01_task-a", "sub-02_task-a_run-1", "sub-02_task-a_run-2"]
    assert sidecar(out, "*run-2_eeg.json")["PowerLineFrequency"] == 60


def test_parts_need_a_decision(tmp_path, out):
    source = study(tmp_path / "src", TEXT.removesuffix("parts: "), "01_1.bdf")
    with pytest.raises(bidsforge.BidsforgeError, match=r"yaml:2: .*'parts: join'"):
        run(source, out)


def meg(path, days):
    info = mne.create_info(["MEG0111"], 100.0, "mag")
    raw = mne.io.RawArray(noise(1) * 1e-14, info, verbose="error")
    testing.write_fif(path, raw, start=testing.PLANTED_START + timedelta(days=days))


@pytest.mark.parametrize(
    ("pattern", "rooms", "sessions"),
    [
        ("erm/*.fif", {"erm/20210406.fif": 20, "erm/20210317.fif": 0.1}, ["01", "02"]),
        ("{subject}/erm_raw.fif", {"1/erm_raw.fif": 3, "2/erm_raw.fif": 0}, ["02", "01"]),
    ],
)
def test_each_run_links_to_its_empty_room(tmp_path, out, pattern, rooms, sessions):
    text = f'recordings: ["{{subject}}/{{task}}_raw.fif"]\nempty_room: "{pattern}"'
    source = study(tmp_path / "src", text)
    for name, days in {"1/a_raw.fif": 0, "2/a_raw.fif": 21 * pattern.count("*"), **rooms}.items():
        meg(source / name, days)
    first = run(source, out, subject="2")
    assert stems(first) == ["sub-2_task-a", f"sub-emptyroom_ses-{sessions[1]}_task-noise"]
    assert warnings(run(source, out)) == []
    for subject, session in zip("12", sessions, strict=True):
        room = one(out, f"sub-emptyroom_ses-{session}_*meg.fif").relative_to(out).as_posix()
        assert sidecar(out, f"sub-{subject}_*meg.json")["AssociatedEmptyRoom"] == f"bids::{room}"
    assert files_holding(out, "202103", "202104") == []
