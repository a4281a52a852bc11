"""One simulated study in each form of the release, read back with other people's libraries."""

import json
from datetime import datetime
from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest

import bidsforge
import bidsforge_tomcat
from bidsforge import testing
from bidsforge_tomcat import simulate
from bidsforge_tomcat.events import TaskLog
from helpers import files_holding, one, rules, sidecar, tree, tsv, validator_errors

TASKS = {"fingertapping": "finger_tapping", "saturna": "saturn_a"}
STUDY = simulate.Study.of(5, seconds=2, tasks=list(TASKS.values()))
GROUPS = dict(zip(("g012", "g015"), STUDY.groups, strict=True))
SYNC = "derivatives/release-sync-200hz"
ARCHIVE = "derivatives/release-csv-fnirs_eeg_ekg_gsr_200hz"


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    """The source, the dataset and the result of converting each form."""
    root = tmp_path_factory.mktemp("tomcat")
    database = simulate.write_sqlite(root / "tomcat.db", STUDY)
    sources = {
        "database": (database, {}),
        "folders": (simulate.write_folders(root / "raw", STUDY), {}),
        "archive": (simulate.write_derived(root / "csv", STUDY), {"validity": str(database)}),
    }
    return {
        form: (
            source,
            root / f"from-{form}",
            bidsforge.convert(source, root / f"from-{form}", options=options, validate=False),
        )
        for form, (source, options) in sources.items()
    }


def scans(root):
    """Each listed file, with its acq_time."""
    return {
        str((table.parent / row.filename).relative_to(root)): datetime.fromisoformat(row.acq_time)
        for table in root.glob("sub-*/*/*_scans.tsv")
        for row in pd.read_csv(table, sep="\t").itertuples()
    }


@cache
def samples(path):
    """Channels by samples, and the rate."""
    if path.suffix == ".gz":
        described = json.loads(path.with_name(path.name.replace(".tsv.gz", ".json")).read_text())
        table = pd.read_csv(path, sep="\t", names=described["Columns"])
        return table.drop(columns=["timestamp", "heart_rate"], errors="ignore").to_numpy().T, (
            described["SamplingFrequency"]
        )
    raw = mne.io.read_raw(path, verbose="error")
    return raw.get_data(), raw.info["sfreq"]


def signals(root):
    return {name: time for name, time in scans(root).items() if not name.endswith("_beh.tsv")}


@pytest.mark.parametrize("form", ["database", "folders", "archive"])
def test_each_form_is_valid_and_holds_no_identifier(forms, form):
    _, out, result = forms[form]
    assert rules(result, "error") == []
    for root in (out, *out.glob("derivatives/*")):
        assert validator_errors(root) == []
    dates = ("2022_09_30", "2022-09-30", "20220930", "2023_05_01", "2023-05-01", "2021-03-17")
    assert files_holding(out, testing.PLANTED_NAME, "16645584", "16829724", *dates) == []


def test_a_second_run_changes_nothing_and_the_dataset_matches_its_source(forms):
    source, out, _ = forms["folders"]
    before = tree(out)
    again = bidsforge.convert(source, out, validate=False)
    assert {outcome.status for outcome in again.outcomes} == {"unchanged"}
    assert tree(out) == before
    assert rules(bidsforge.validate(out, source=source), "error") == []


@pytest.mark.parametrize(
    ("a", "b", "count"),
    [(("database", ""), ("folders", ""), 45), (("database", SYNC), ("archive", ARCHIVE), 34)],
)
def test_the_forms_agree(forms, a, b, count):
    first, second = (forms[form][1] / folder for form, folder in (a, b))
    assert signals(first).keys() == signals(second).keys()
    assert len(signals(first)) == count
    for (name, start), other in zip(
        sorted(signals(first).items()), sorted(signals(second).items()), strict=True
    ):
        assert abs((start - other[1]).total_seconds()) <= 2e-6, name
        (ours, rate), (theirs, other_rate) = samples(first / name), samples(second / name)
        assert rate == pytest.approx(other_rate, rel=1e-5)
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, err_msg=name)


def test_the_database_and_the_folders_give_the_same_people(forms):
    for name in ("participants.tsv", "sub-012/sub-012_sessions.tsv"):
        assert len({(forms[f][1] / name).read_text() for f in ("database", "folders")}) == 1


@pytest.mark.parametrize(
    ("form", "folder"),
    [("database", ""), ("folders", ""), ("database", SYNC), ("archive", ARCHIVE)],
)
def test_an_impulse_lands_within_one_sample_for_every_member_and_modality(forms, form, folder):
    root = forms[form][1] / folder
    for name, start in signals(root).items():
        parsed = bidsforge.BidsName.parse(name)
        planted = datetime(1970, 1, 1) + pd.Timedelta(
            seconds=GROUPS[parsed.session].impulse(TASKS[parsed.task])
        )
        data, rate = samples(root / name)
        found = start + pd.Timedelta(seconds=np.nanargmax(data[0]) / rate)
        assert found.date() == datetime(1910, 1, 1).date()
        error = (found.replace(*planted.timetuple()[:3]) - planted).total_seconds()
        # Resampling cannot place an fNIRS impulse better than its raw sample.
        assert abs(error) <= (0.1 if parsed.datatype == "nirs" else 1 / rate), name


def test_samples_are_those_of_the_rows_and_swapped_channels_are_put_right(forms):
    times, values = STUDY.groups[0].stream("lion", "eeg", 0)
    start, stop = STUDY.groups[0].window("finger_tapping")
    inside = values[(times >= start - 0.0021) & (times < stop + 0.0021)]
    for form in ("database", "folders"):
        root = forms[form][1] / "sub-012"
        raw = mne.io.read_raw(one(root, "*fingertapping_eeg.vhdr"), verbose="error")
        assert raw.ch_names[:3] == ["AFF1h", "AFF5h", "F7"]
        assert raw.info["sfreq"] == pytest.approx(500.02, abs=1e-3)
        np.testing.assert_allclose(raw.get_data().T * 1e6, inside[:, :32], rtol=1e-6)
        (cardiac, skin), _ = samples(one(root, "*fingertapping_recording-autonomic_physio.tsv.gz"))
        assert abs(np.median(cardiac)) < 10
        assert np.median(skin) == pytest.approx(5000, abs=50)
    assert "tomcat.aux-swapped" in rules(forms["folders"][2])


def test_snirf_files_hold_the_rows_and_pass_the_snirf_validator(forms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The package writes a log where it is imported.
    import snirf

    times, values = STUDY.groups[0].stream("leopard", "fnirs", 0)
    start, stop = STUDY.groups[0].window("saturn_a")
    inside = values[(times >= start - 0.105) & (times < stop + 0.105)]
    root = forms["database"][1]
    for acq, first, expected in (
        ("intensity", "S1_D1 760", inside[:, :40]),
        ("hb", "S1_D1 hbo", inside[:, 40:] * 1e-6),
    ):
        path = one(root / "sub-014", f"*saturna_acq-{acq}_nirs.snirf")
        raw = mne.io.read_raw_snirf(path, verbose="error")
        assert raw.ch_names[0] == first
        assert raw.info["sfreq"] == pytest.approx(10.1725, abs=1e-4)
        np.testing.assert_allclose(raw.get_data().T, expected, rtol=1e-6)
        assert snirf.validateSnirf(str(path)).is_valid()
    assert snirf.validateSnirf(str(one(root / SYNC, "sub-014*saturna*.snirf"))).is_valid()


def test_seats_follow_the_validity_table(forms):
    _, out, result = forms["database"]
    people = tsv(out, "participants.tsv").set_index("participant_id")
    assert people.confederate.to_dict() == {
        **{f"sub-0{number}": "false" for number in range(12, 17)},
        "sub-99901": "true",
    }
    assert list(people.loc["sub-012", ["sex", "handedness", "income"]]) == [
        *("M", "R", "$25,000 - $50,000")
    ]
    assert "countries_live_one_year" not in people
    assert not list(out.rglob("sub-012*saturna*"))
    assert {path.parent.name for path in out.glob("sub-99901/*/*/*saturna*")} == {"nirs"}
    # The sync table has rows for the block that was not recorded.
    assert not list(out.rglob("sub-015*saturna*eeg.vhdr"))
    assert sidecar(out, "sub-015*saturna*eye1_physio.json")["Station"] == "lion"
    said = {f.rule + f.message for f in result.findings}
    for part in ("eeg+gaze of lion (99901) in saturn_a", "found: eeg of lion (15) in saturn_a"):
        assert any(part in text for text in said)
    session = tsv(out / "sub-016", "*_sessions.tsv").iloc[0]
    assert list(session) == ["ses-g015", "g015", "tiger", "1", "none", "true"]
    survey = tsv(out, "postgame.tsv")
    assert list(survey.iloc[0]) == ["sub-012", "a small amount", "52", "Agree Strongly", "1"]


def test_a_gap_is_missing_in_the_raw_data_and_marked_in_the_filtered(forms):
    out = forms["database"][1]
    data, rate = samples(one(out / "sub-013", "*fingertapping_eeg.vhdr"))
    missing = np.flatnonzero(np.isnan(data[0])) / rate
    assert (missing[0], missing[-1]) == pytest.approx((0.4, 0.75), abs=0.006)
    for root, label in ((out, "BAD_ACQ_SKIP"), (out / SYNC, "BAD_interpolated")):
        events = tsv(root / "sub-013/ses-g012/eeg", "*fingertapping_events.tsv").set_index(
            "trial_type"
        )
        marked = events.loc[label, ["onset", "duration"]].astype(float)
        assert list(marked) == pytest.approx([0.4, 0.35], abs=0.012)


def test_events_are_on_each_recordings_own_clock(forms):
    root = forms["folders"][1] / "sub-016"
    starts = scans(root.parent)
    instants = []
    for data, events in (
        ("_eeg.vhdr", "_events.tsv"),
        ("_acq-hb_nirs.snirf", "_acq-hb_events.tsv"),
    ):
        table = tsv(root, f"*saturna{events}")
        assert list(table.score) == ["n/a", "10", "60"]
        start = starts[str(one(root, f"*saturna{data}").relative_to(root.parent))]
        instants.append([(start + pd.Timedelta(seconds=float(t))).timestamp() for t in table.onset])
    assert instants[0] == pytest.approx(instants[1], abs=3e-6)
    assert np.diff(instants[0]) == pytest.approx([0.5, 1.0], abs=1e-5)


def test_qc_judges_modalities_coverage_rates_and_whole_groups(forms):
    verdicts = {v.participant: v for v in bidsforge.qc(forms["database"][1]).verdicts}
    assert {name: sorted(v.failed) for name, v in verdicts.items()} == {
        "sub-012": [],
        "sub-013": ["coverage"],
        "sub-014": [],
        "sub-015": ["group_members", "missing_modalities"],
        "sub-016": ["coverage", "group_members"],
        "sub-99901": ["missing_modalities"],
    }
    assert verdicts["sub-012"].passed
    assert verdicts["sub-012"].metrics["fnirs_rate"] == pytest.approx(10.1725, abs=1e-4)


@pytest.fixture(scope="module")
def task_logs(tmp_path_factory):
    """Of every task, by form, subject and task: planned, but not written."""
    root, study = tmp_path_factory.mktemp("tasks"), simulate.Study.of(5, seconds=0.9)
    without = [*simulate.database.NOT_IN_CORE]
    sources = {
        "database": simulate.write_sqlite(root / "tomcat-core.db", study, without),
        "folders": simulate.write_folders(root / "raw", study),
        "archive": simulate.write_derived(root / "csv", study),
    }
    options = {"derivatives": True, "swapped_aux": {}, "validity": str(sources["database"])}
    return {
        form: {
            (item.name.subject, item.name.task): item.details
            for item in bidsforge_tomcat.bidsforge_plan(bidsforge.Request(source, options))
            if isinstance(getattr(item, "details", None), TaskLog)
        }
        for form, source in sources.items()
    }


def test_every_task_has_the_same_events_in_every_form(task_logs):
    assert len(task_logs["database"]) == 45
    for key, log in task_logs["database"].items():
        expected = log.events().rows
        raw = task_logs["folders"][key]
        for found, tolerance in ((raw, 2e-6), (task_logs["archive"][key], 0.013)):
            rows = found.events().rows
            if found is not raw and key[1] == "affectiveteam":
                # The archive repeats the task's start for each station.
                rows = [rows[0], bidsforge.Event(**{**vars(rows[1]), "factors": {}}), *rows[4:]]
            assert [e.trial_type for e in rows] == [e.trial_type for e in expected], key
            assert [e.factors for e in rows[2:]] == [e.factors for e in expected[2:]], key
            assert [e.onset for e in rows] == pytest.approx(
                [e.onset for e in expected], abs=tolerance, rel=0
            )
        if log.has_states:
            assert raw.states() == log.states()


def test_each_task_gives_its_events(task_logs):
    def events(subject, task):
        log = task_logs["database"][subject, task]
        frame = log.span.duration / 60
        return [
            (
                round((e.onset - log.span.start) / frame),
                round(e.duration / frame),
                e.trial_type,
                *e.factors.values(),
            )
            for e in log.events().in_order()
        ]

    assert events("012", "rest") == [(0, 60, "rest")]
    tapping = events("013", "fingertapping")
    assert [e[:2] for e in tapping if e[2] == "tap"] == [(n, 3) for n in range(3, 60, 10)]
    assert (2, 3, "partner_tap", "lion", "practice") in tapping
    assert {(0, 20, "practice"), (20, 20, "individual"), (40, 20, "team")} < set(tapping)
    # Tiger plays on the right, and this group's task_started is true throughout.
    assert events("013", "pingpongcompetitive")[1:] == [
        (20, 0, "match_start", 0, 0),
        (30, 0, "point_lost", 0, 1),
        (40, 0, "point_won", 1, 1),
        (50, 0, "point_lost", 1, 2),
    ]
    assert events("014", "pingpongcompetitive")[2] == (31, 0, "point_won", 1, 0)
    assert events("016", "pingpongcooperative")[2] == (30, 0, "point_won", 1, 0)
    assert events("013", "affectiveindividual")[-1][2:] == (
        *("final_submission", "tiger", "Img3.jpg", 2, -1),
    )
    assert events("015", "affectiveteam")[-3][2:5] == ("show_image", "leopard", "Img3.jpg")
    assert events("014", "saturnb")[1:] == [
        (15, 0, "score_change", 10, 10),
        (45, 0, "score_change", 60, 50),
    ]
    state = task_logs["folders"]["014", "pingpongcompetitive"].states()[20]
    assert (state["countdown"], state["leopard_y"], state["cheetah_y"]) == (120, 220, 240)
