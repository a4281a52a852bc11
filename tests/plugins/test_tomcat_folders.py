"""The tomcat plugin on raw and derived folders that are not in order, and on real tables."""

import csv
import re
import shutil
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bidsforge
from bidsforge.readers.xdf.streams import read_xdf
from bidsforge.testing.xdf import SimulatedStream, write_xdf
from bidsforge_tomcat import facts, simulate, streams, timing
from bidsforge_tomcat.database import Database
from bidsforge_tomcat.release import Seat, Span, moment
from bidsforge_tomcat.tables import Tables
from bidsforge_tomcat.task_files import FileLog, match_ids, seat_players
from bidsforge_tomcat.validity import read_validity
from helpers import one, rules, tsv

STUDY = simulate.Study.of(5, seconds=0.5, tasks=["rest_state", "affective_individual", "saturn_a"])
TEAM = [Seat("g", station, "t", n, frozenset()) for n, station in enumerate(facts.STATIONS, 12)]


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    return simulate.write_folders(tmp_path_factory.mktemp("raw"), STUDY)


@pytest.fixture
def raw(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "raw")


@pytest.fixture
def real(corpus):
    return corpus / "tomcat" / "tomcat"


def planned(source, **options):
    """The result of a dry run, and the names in it."""
    result = bidsforge.convert(source, source.parent / "bids", dry_run=True, options=options)
    return result, " ".join(outcome.target for outcome in result.outcomes)


def test_raw_folders_need_the_validity_sheet(raw):
    sheet = (raw / "data_validity_table.csv").rename(raw.parent / "sheet.csv")
    with pytest.raises(bidsforge.BidsforgeError, match="nothing says who sat"):
        planned(raw)
    assert "sub-016" in planned(raw, validity=str(sheet))[1]


def test_one_groups_folder_can_be_the_source(raw, out):
    result = bidsforge.convert(raw / "group/exp_2023_05_01_13", out, dry_run=True)
    assert {re.search(r"ses-\w+", o.target)[0] for o in result.outcomes if "ses-" in o.target} == {
        "ses-g015"
    }


def test_an_amplifier_that_is_nobodys_is_left_out(raw):
    (raw / "station_to_eeg_amp_mapping.csv").unlink()
    result, names = planned(raw)
    assert set(rules(result, "error")) == {"tomcat.unknown-station"}
    assert "sub-016/ses-g015/eeg" not in names
    assert "sub-016/ses-g015/nirs" in names and "sub-013/ses-g012/eeg" in names


def test_a_file_cut_short_is_converted_only_on_request(raw):
    path = one(raw, "Tiger_*.xdf")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    result, names = planned(raw)
    assert rules(result, "error") == ["format.truncated"]
    assert "sub-013/ses-g012/eeg" not in names
    result, names = planned(raw, allow_truncated=True)
    assert rules(result, "error") == []
    assert "sub-013_ses-g012_task-rest_eeg" in names


def test_irregular_logs_are_reported(raw):
    early = raw / "group/exp_2022_09_30_10"
    one(early / "baseline_tasks/rest_state", "*.csv").write_text("")
    (ratings := one(early, "individual_00013_*")).rename(str(ratings).replace("00013", "00018"))
    mission = one(early, "*.metadata")
    mission.with_name("a.metadata").write_text(mission.read_text().replace("T17:", "T16:"))
    shutil.copytree(early, raw / "group/exp_2022_12_05_15")
    sheet = raw / "data_validity_table.csv"
    sheet.write_text(sheet.read_text().replace(",ok,", ",okay,", 1))
    result, names = planned(raw)
    assert {
        "tomcat.unknown-status",
        *("tomcat.rest-inferred", "tomcat.id-matched"),
        *("tomcat.mission-repeated", "tomcat.unlisted-group"),
    } < set(rules(result))
    assert "sub-013_ses-g012_task-affectiveindividual_eeg" in names
    assert "sub-013_ses-g012_task-saturna_eeg" in names


def test_a_mistyped_id_never_gives_somebody_anothers_answers(raw, out):
    late = raw / "group/exp_2023_05_01_13/lion/redcap_data"
    (late / "lion_self_report_data.csv").write_text("subject_id,age\n00013,77\n")
    early = raw / "group/exp_2022_09_30_10/tiger/redcap_data"
    (early / "tiger_self_report_data.csv").write_text("subject_id,age\n00013,21\n")
    # The survey's own form has this name for the id.
    survey = early / "tiger_post_game_survey_data.csv"
    survey.write_text("post_game_survey_subject_id,agent_calm\n00013,4\n")
    result = bidsforge.convert(raw, out, datatype="phenotype", validate=False)
    assert "tomcat.wrong-id" in rules(result, "warning")
    assert tsv(out, "postgame.tsv").set_index("participant_id").agent_calm["sub-013"] == "4"
    bidsforge.convert(raw, out, subject="013", task="rest", datatype="eeg", validate=False)
    assert tsv(out, "participants.tsv").set_index("participant_id").age["sub-013"] == "21"


def test_of_two_logs_neither_is_chosen(raw):
    log = one(raw / "group/exp_2022_09_30_10/baseline_tasks/rest_state", "*.csv")
    shutil.copy(log, log.with_name("1664550000.csv"))
    result, names = planned(raw)
    assert rules(result, "error") == ["tomcat.task-log"]
    assert "g012_task-rest" not in names


def test_ids_in_the_logs_are_matched_only_without_doubt():
    def team(*people):
        return [
            Seat("", s, "", p, frozenset()) for s, p in zip(facts.STATIONS, people, strict=True)
        ]

    # As the release's errata have it for exp_2022_11_04_10.
    matched = match_ids([52, 58, 99999], team(99906, 53, 52))
    assert matched == {52: "leopard", 58: "tiger", 99999: "lion"}
    assert match_ids([52, 58, 59], team(51, 53, 52)) == {52: "leopard"}


def test_jitter_in_a_recorders_stamps_is_not_taken_for_gaps(tmp_path):
    true = 1.7e9 + np.delete(np.arange(5000), range(2000, 2100)) / 500.1
    stamps = true + np.random.default_rng(0).uniform(-0.002, 0.002, len(true))
    stream = SimulatedStream(
        "a", "EEG", stamps, np.zeros((len(true), 1), "f4"), 500, [{"label": "Cz"}]
    )
    (stream,) = read_xdf(write_xdf(tmp_path / "a.xdf", [stream])).streams
    feed = streams.during(stream, Span(true[500], 8), is_swapped=False)
    grid = timing.measure(feed)
    assert [length for _, length in grid.gaps] == [100]
    assert feed.first == pytest.approx(true[feed.rows.start], abs=3e-4, rel=0)
    assert grid.sfreq == pytest.approx(500.1, abs=0.03)


@given(
    st.floats(9, 600),
    st.lists(st.tuples(st.integers(30, 300), st.integers(1, 500)), min_size=1, max_size=4),
    st.integers(20, 400),
)
def test_rows_return_to_their_places_however_they_are_chunked(rate, stretches, size):
    is_kept = np.concatenate([[True] * kept + [False] * lost for kept, lost in stretches])
    positions = np.flatnonzero(is_kept)
    times = 1.7e9 + positions / rate
    chunks = [(times[n : n + size], None) for n in range(0, len(times), size)]
    grid = timing.measure(SimpleNamespace(first=times[0], chunks=lambda columns: chunks))
    filled = np.concatenate(list(grid.fill([positions[:, None].astype(float)])))[:, 0]
    assert np.array_equal(np.flatnonzero(~np.isnan(filled)), positions)
    assert grid.sfreq == pytest.approx(rate, rel=1e-4)
    assert grid.is_steady


def test_an_archive_alone_names_people_by_their_seat(tmp_path, out):
    study = replace(STUDY, groups=[replace(STUDY.groups[0], tasks=("rest_state",))])
    source = simulate.write_derived(tmp_path / "csv", study)
    path = one(source, "rest_state.csv")
    path.write_text(path.read_text().replace("_fnirs_", "_nirs_").replace("_eeg_O1", "_eeg_Q1"))
    result = bidsforge.convert(source, out, subject="g01lion", validate=False)
    assert {"tomcat.unnamed-people", "tomcat.channels"} < set(rules(result, "warning"))
    assert len(tsv(out, "*rest_channels.tsv")) == 20
    assert len(tsv(out, "*rest_acq-hb_channels.tsv")) == 40
    path.write_text(path.read_text()[:-200])
    with pytest.raises(bidsforge.BidsforgeError, match="cut short"):
        planned(source)


def test_demographics_lose_placeholders_and_free_text(tmp_path):
    (path := tmp_path / "participant.csv").write_text(
        "id,age,sex,hisp,first_language\n-1,,,,\n1,18`,Prefer not to say,0,Elvish\n99902,,,,\n"
    )
    assert bidsforge.participants(path, plugin="tomcat").tsv().splitlines() == [
        "participant_id\tage\tsex\thisp\tconfederate",
        "sub-001\t18\tn/a\tfalse\tfalse",
        "sub-99902\tn/a\tn/a\tn/a\ttrue",
    ]


def test_the_probe_is_the_real_montage(real):
    optodes = {**facts.SOURCES, **facts.DETECTORS}
    rows = csv.reader((real / "montage/Standard_Optodes.txt").read_text().splitlines())
    stated = {f"{name[0]}{int(name[1:])}": tuple(map(float, xyz)) for name, *xyz in rows}
    assert {**optodes, "D8": stated["D8"]} == stated
    channels = np.loadtxt(real / "montage/Standard_Channels.txt", delimiter=",")
    assert [f"s{s:.0f}_d{d:.0f}" for s, d in channels[:, 1:3]] == facts.PAIRS
    ends = np.array([[optodes[name] for name in pair.upper().split("_")] for pair in facts.PAIRS])
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) == pytest.approx(
        channels[:, 6], abs=0.06
    )
    points = dict(
        line.split(":") for line in (real / "montage/digpts.txt").read_text().splitlines()
    )
    for ours, theirs in (("NAS", "nz"), ("LPA", "al"), ("RPA", "ar")):
        assert facts.FIDUCIALS[ours] == tuple(map(float, points[theirs].split()))


def test_the_real_validity_sheet_gives_the_published_people(real):
    validity = read_validity(real / "validity_crosstab.csv")
    assert rules(validity) == []
    groups = validity.groups
    seats = [seat for group in groups.values() for seat in group]
    assert len(groups) == 40
    assert len({seat.person for seat in seats if not seat.is_confederate}) == 102
    assert len({s.group for s in seats if s.is_confederate and s.task == "rest_state"}) == 18
    lion = {s.task: s for s in groups["exp_2022_09_30_10"] if s.station == "lion"}
    assert (lion["rest_state"].person, lion["rest_state"].valid) == (12, {"eeg", "fnirs", "gaze"})
    assert lion["saturn_a"].is_confederate and not lion["saturn_a"].valid
    assert "saturn_b" not in lion


def test_the_real_task_tables_give_each_tasks_window(real):
    validity = read_validity(real / "validity_crosstab.csv")
    with Database((real / "rest_state_task.csv", real / "mission.csv")).connect() as reader:
        tables = Tables(reader, validity, derivatives=False)
        spans = {
            (group, task): take.span
            for group in validity.groups
            for task in ("rest_state", *facts.MISSIONS.values())
            for take in tables.takes(Seat(group, "lion", task, 1, frozenset()), [])
        }
    for row in csv.DictReader((real / "rest_state_task.csv").read_text().splitlines()):
        span = spans.pop((row["group_session"], "rest_state"))
        assert moment(span.start).isoformat() + "+00:00" == row["start_timestamp_iso8601"]
        assert 300 <= span.duration < 303
    # The release keeps 100 of the 104 missions, and this old table has one of those backwards.
    assert len(spans) == 99
    assert spans["exp_2022_10_07_15", "saturn_a"].start == 1665188588.511
    assert Counter(rules(tables))["tomcat.mission-repeated"] == 3
    assert Counter(rules(tables))["tomcat.mission-times"] == 1


def test_every_answer_in_the_real_codebook_is_read_as_code_and_as_text(real, tmp_path):
    codebook = bidsforge.read_table(real / "demographics_data_dictionary.tsv")
    choices = {
        name: [choice.strip().split(", ", 1) for choice in text.split("|")]
        for name, text in zip(
            *map(codebook.texts, (codebook.columns[0], codebook.columns[5])), strict=True
        )
        if text
    }
    tables = []
    for spelling in (0, 1):
        rows = [
            {"subject_id": 11 + n, **{k: v[n % len(v)][spelling] for k, v in choices.items()}}
            for n in range(6)
        ]
        simulate.folders.write_csv(tmp_path / "people.csv", rows)
        people = bidsforge.participants(tmp_path / "people.csv", plugin="tomcat")
        assert rules(people.table) == []
        tables.append(people.tsv())
    assert tables[0] == tables[1]
    assert len(people.table.columns) == len(choices) + 2


def test_of_the_real_survey_only_free_text_is_left_out(real):
    from bidsforge_tomcat.people import phenotype

    codebook = bidsforge.read_table(real / "post_game_survey_data_dictionary.csv")
    kinds = dict(
        zip(codebook.texts(codebook.columns[0]), codebook.texts("Field Type"), strict=True)
    )
    survey = bidsforge.Table(list(kinds), [dict.fromkeys(kinds, "12")])
    *_, recording = phenotype(survey, {"012"}, bidsforge.Request(real))
    # The release has 116 items, of which four are free text.
    assert len(recording.source.columns) == 1 + 112
    assert "text" not in map(kinds.get, recording.source.columns)


@pytest.mark.parametrize(
    ("header", "pressed", "warnings"),
    [
        ("00013;00012;00014", "tiger", 0),
        ("00014;99999;00012", "leopard", 0),
        ("00013;00058;00014", "tiger", 1),
        ("00001;00002;00003", "lion", 1),
    ],
)
def test_taps_follow_the_ids_in_the_header(tmp_path, header, pressed, warnings):
    path = tmp_path / "taps.csv"
    path.write_text(f"time;event_type;countdown_timer;{header}\n1664558400.5;team;10;1;0;0\n")
    log, findings = FileLog("finger_tapping", path), []
    (row,) = replace(log, players=seat_players(log, facts.STATIONS, TEAM, findings)).rows()
    assert [s for s in facts.STATIONS if row[f"{s}_spacebar_pressed"] == "1"] == [pressed]
    assert len(findings) == warnings


def test_paddles_and_scores_follow_the_ids_in_the_header(tmp_path):
    path = tmp_path / "match.csv"
    path.write_text(
        "time;score_left;score_right;started;ball_x;ball_y;00013_x;00013_y;00012_x;00012_y;seconds\n"
        "1664558400.5;3;0;True;5;5;10;1;900;2;120\n"
    )
    log = FileLog("ping_pong_competitive", path)
    (row,) = replace(log, players=seat_players(log, facts.MATCHES[0], TEAM, [])).rows()
    assert (row["player_1_paddle_position_y"], row["player_1_score"]) == ("2", "0")
