"""tomcat-sync from a simulated release to its derivative dataset."""

import shutil
from datetime import datetime

import mne
import numpy as np
import pandas as pd
import pytest

import bidsforge as bf
from bidsforge.checks import groups, nirs
from bidsforge_tomcat.simulate import Study, write_sqlite
from bidsforge_tomcat.sync.clock import Ticks, events_on, states_on
from helpers import one, rules, sidecar, tsv, validator_errors
from nirs_helpers import in_mne, snirf_problems

STUDY = Study.of(subjects=3, seconds=8, tasks=["rest_state", "finger_tapping"])
GROUP = STUDY.groups[0]
UNUSED = ["gaze_raw", "eeg_sync", "fnirs_sync", "ekg_sync", "gsr_sync"]
MEMBERS = ("012", "013", "014")


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sync")
    source = write_sqlite(folder / "tomcat.db", STUDY, without=UNUSED)
    bf.convert(source, folder / "bids", options={"derivatives": False}, validate=False)
    return folder / "bids"


@pytest.fixture(scope="module")
def synced(raw):
    result = bf.derive("tomcat-sync", raw, validate=False)
    assert rules(result, "error") == []
    return raw / "derivatives/tomcat-sync"


@pytest.fixture
def tiger(raw, out):
    """One member's raw finger tapping, which has a dropout, without the fNIRS."""
    ignored = ("derivatives", "sub-012", "sub-014", "nirs", "*task-rest*")
    return shutil.copytree(raw, out, ignore=shutil.ignore_patterns(*ignored))


def starts(root, subject, task):
    scans = tsv(root / f"sub-{subject}", "*scans.tsv")
    return {datetime.fromisoformat(t) for t in scans.acq_time[scans.filename.str.contains(task)]}


def eeg(root, subject, task):
    path = one(root / f"sub-{subject}", f"*{task}_eeg.vhdr")
    return mne.io.read_raw_brainvision(path, verbose="error")


def physio(root, subject, task):
    pattern = f"sub-{subject}*{task}*physio"
    names = sidecar(root, f"{pattern}.json")["Columns"]
    return pd.read_csv(one(root, f"{pattern}.tsv.gz"), sep="\t", names=names)


def test_it_is_a_valid_derivative_with_its_parameters(synced):
    assert validator_errors(synced) == []
    made = sidecar(synced, "dataset_description.json")["GeneratedBy"][0]
    assert made["Parameters"] == {"rate": 200, "method": "published"}
    dataset = bf.Dataset(synced)
    assert [*groups.bidsforge_checks(dataset), *nirs.bidsforge_checks(dataset)] == []
    assert snirf_problems(one(synced, "sub-013*fingertapping*.snirf")) == []


def test_a_second_run_changes_nothing(raw, synced):
    result = bf.derive("tomcat-sync", raw, validate=False)
    assert {outcome.status for outcome in result.outcomes} == {"unchanged"}


def test_every_file_of_a_task_has_the_same_ticks(synced):
    (rest,), (tapping,) = (
        set.union(*(starts(synced, subject, task) for subject in MEMBERS))
        for task in ("rest", "fingertapping")
    )
    assert (tapping - rest).total_seconds() == 9
    assert sidecar(synced, "sub-014*rest_eeg.json")["FirstTick"] == 120 * 200
    lengths = [
        eeg(synced, "012", "fingertapping").n_times,
        len(physio(synced, "013", "fingertapping")),
        in_mne(one(synced, "sub-014*fingertapping*.snirf")).n_times,
        len(tsv(synced, "sub-012*fingertapping_beh.tsv")),
    ]
    assert lengths == [8 * 200 + 1] * 4


@pytest.mark.parametrize("subject", MEMBERS)
def test_the_planted_instant_is_on_its_tick(synced, subject):
    tick = (GROUP.impulse("rest_state") - GROUP.window("rest_state")[0]) * 200
    table = physio(synced, subject, "rest")
    peaks = eeg(synced, subject, "rest").get_data().argmax(axis=1)
    assert np.abs(peaks - tick).max() <= 1
    near = slice(round(tick) - 8, round(tick) + 9)
    assert abs(table.cardiac[near].idxmax() - tick) <= 1


def test_fnirs_is_what_mne_makes_of_the_raw_file(raw, synced):
    before, after = (in_mne(one(r / "sub-012", "*rest_acq-hb*.snirf")) for r in (raw, synced))
    lead = (after.info["meas_date"] - before.info["meas_date"]).total_seconds()
    sfreq = before.info["sfreq"]
    filtered = mne.filter.filter_data(before[:][0], sfreq, 0.01, 0.2, method="iir", verbose="error")
    expected = np.array([np.interp(lead + after.times, before.times, row) for row in filtered])
    assert after.ch_names == before.ch_names
    np.testing.assert_allclose(after[:][0], expected, atol=0.003 * np.ptp(expected))


def test_a_dropout_stays_missing_and_is_marked(synced):
    missing = np.flatnonzero(np.isnan(eeg(synced, "013", "fingertapping").get_data()[0]))
    first, last = (np.array(GROUP.dropout()) - GROUP.window("finger_tapping")[0]) * 200
    assert missing[[0, -1]] == pytest.approx([first, last], abs=1.5)
    events = tsv(synced, "eeg/sub-013*fingertapping_events.tsv")
    (gap,) = events.query("trial_type == 'BAD_ACQ_SKIP'").itertuples()
    assert (int(gap.sample), float(gap.duration)) == (missing[0], len(missing) / 200)
    table = physio(synced, "013", "fingertapping")
    assert table.iloc[missing].isna().all(axis=None)
    assert table.heart_rate.median() == pytest.approx(75, abs=2)


def test_the_release_method_at_another_rate_fills_the_dropout_and_says_so(tiger):
    result = bf.derive(
        "tomcat-sync", tiger, options={"method": "release", "rate": 120}, validate=False
    )
    out = tiger / "derivatives/tomcat-sync"
    signal, events = eeg(out, "013", "fingertapping"), tsv(out, "eeg/*events.tsv")
    assert signal.info["sfreq"] == pytest.approx(120) and np.isfinite(signal.get_data()).all()
    assert "sync.gaps" in rules(result) and "BAD_interpolated" in set(events.trial_type)
    assert sidecar(out, "*eeg.json")["FirstTick"] == 60 * 120
    taps = events.query("trial_type == 'tap'").astype({"onset": float, "exact_onset": float})
    np.testing.assert_allclose(taps.onset * 120, np.rint(taps.exact_onset * 120), atol=1e-6)
    pressed = tsv(out, "*beh.tsv").tiger_pressed
    assert len(taps) and set(pressed[taps["sample"].astype(int) + 1]) == {"1"}


def test_a_file_without_a_time_is_not_put_on_the_clock(tiger):
    scans = one(tiger, "*scans.tsv")
    table = tsv(tiger, "*scans.tsv")
    table.loc[table.filename.str.startswith("eeg"), "acq_time"] = "n/a"
    table.to_csv(scans, sep="\t", index=False)
    assert rules(bf.derive("tomcat-sync", tiger, validate=False), "error") == ["sync.undated"] * 2
    assert not list((tiger / "derivatives").rglob("*.vhdr"))


def test_events_take_the_nearest_tick(tmp_path):
    path = tmp_path / "a_events.tsv"
    rows = ["0.92\t0\tearly", "1.24\t0.1\tdown", "1.26\tn/a\tup", "n/a\t0\tlost", "0.5\t0\tbefore"]
    path.write_text("\n".join(["onset\tduration\ttrial_type", *rows]))
    found = [(event.onset, event.duration) for event in events_on(Ticks(10, 20, 1.0), path)]
    assert found == [(0, 0), (0.2, 0.1), (0.3, None), (None, 0), (-0.5, 0)]


@pytest.mark.parametrize(("fills", "expected"), [(False, "aabb--cc"), (True, "aabbbccc")])
def test_states_take_the_nearest_row(fills, expected):
    rows = [{"time": t, "state": s} for t, s in (("1.7", "b"), ("1.1", "a"), ("3.2", "c"))]
    states = states_on(Ticks(3, 8, 1.0), bf.Table(["time", "state"], rows), fills_gaps=fills)
    assert "".join(row.get("state", "-") for row in states) == expected
