"""The tomcat plugin on small releases of plain SQL and text, which owe nothing to its simulator."""

import csv
import sqlite3
from contextlib import closing

import mne
import numpy as np
import pytest

import bidsforge
from bidsforge_tomcat import facts
from helpers import one, rules, tsv

# The first is at 23:59:50 UTC, so that its mission lies on the next day.
STARTS = {"exp_2022_10_21_15": 1666396790.25, "exp_2022_10_24_12": 1666641600.5}
TABLES = """
CREATE TABLE data_validity (group_session, participant, station, task, modality, is_valid);
CREATE TABLE rest_state_task (group_session, start_timestamp_unix TEXT, stop_timestamp_unix TEXT);
CREATE TABLE minecraft_mission (
    id, group_session, name, mission_start_timestamp_unix TEXT, mission_stop_timestamp_unix TEXT
);
CREATE TABLE fnirs_raw (
    group_session, station, participant, id, timestamp_unix TEXT, s1_d1_hbo, s1_d1_hbr
);
CREATE UNIQUE INDEX fnirs_raw_pkey ON fnirs_raw (group_session, station, participant, id);
"""


def release(folder, script="", stand_ins=(99901, 99901)):
    """A stand-in takes over lion for each mission. HbO counts the seconds from rest."""
    with closing(sqlite3.connect(path := folder / "tomcat-core.db")) as connection, connection:

        def add(table, *row):
            connection.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)

        connection.executescript(TABLES)
        for (group, start), first, stand_in in zip(
            STARTS.items(), (20, 30), stand_ins, strict=True
        ):
            add("rest_state_task", group, repr(start), repr(start + 4))
            add("minecraft_mission", first, group, "Saturn_A", repr(start + 12), repr(start + 16))
            for station, person in (("lion", first), ("tiger", first + 1)):
                later = stand_in if station == "lion" else person
                add("data_validity", group, person, station, "rest_state", "fnirs", 1)
                add("data_validity", group, later, station, "saturn_a", "fnirs", 1)
                for number in range(180):
                    time = number / 10.1725 - 1
                    who = person if 0 <= time < 4 else later if 12 <= time < 16 else -1
                    add("fnirs_raw", group, station, who, number, repr(start + time), time, first)
        connection.executescript(script)
    return path


def convert(source, out, **arguments):
    return bidsforge.convert(source, out, validate=False, **arguments)


def test_after_a_change_of_seat_the_samples_are_the_stand_ins(tmp_path, out):
    convert(release(tmp_path), out, session="g020", task="saturna")
    assert {path.name for path in out.glob("sub-*")} == {"sub-021", "sub-99901"}
    raw = mne.io.read_raw_snirf(one(out / "sub-99901", "*.snirf"), verbose="error")
    (onset,) = tsv(out / "sub-99901", "*_events.tsv").onset.astype(float)
    assert raw.info["sfreq"] == pytest.approx(10.1725)
    np.testing.assert_allclose(raw.get_data()[0] * 1e6, 12 - onset + raw.times, atol=1e-5)


@pytest.mark.parametrize(
    "selection", [{}, {"task": "saturna"}, {"session": "g030"}, {"subject": "031"}]
)
@pytest.mark.parametrize("stand_ins", [(99901, 99901), (99901, 99902)])
def test_a_selection_has_the_dates_of_a_whole_conversion(tmp_path, out, selection, stand_ins):
    """The groups share a stand-in, who may have had two ids."""
    options = {"subjects": {"99902": "99901"}}
    convert(release(tmp_path, stand_ins=stand_ins), out, options=options, **selection)
    assert list(tsv(out / "sub-031", "*_scans.tsv").acq_time)[-1][:21] == "1910-01-04T20:00:12.4"


def test_a_match_that_the_log_lacks_is_reported(tmp_path, out):
    script = """
    UPDATE data_validity SET task = 'ping_pong_competitive' WHERE task = 'rest_state';
    CREATE TABLE ping_pong_competitive_task_observation AS
    SELECT group_session, 'leopard' AS player_1_station, timestamp_unix FROM fnirs_raw
    """
    result = convert(release(tmp_path, script), out, subject="020")
    assert "tomcat.empty-log" in rules(result, "warning")


@pytest.mark.parametrize(("stored", "written"), [("-2", "-2"), ("None", "n/a"), ("high", None)])
def test_a_word_is_never_a_rating_of_zero(tmp_path, out, stored, written):
    script = f"""
    UPDATE data_validity SET task = 'affective_team' WHERE task = 'rest_state';
    CREATE TABLE affective_task_event AS
    SELECT group_session, 20 AS participant, 'team' AS task_type, timestamp_unix,
    'final_submission' AS event_type, 'a.jpg' AS image_path, '{stored}' AS arousal_score,
    1 AS valence_score FROM fnirs_raw WHERE station = 'lion' AND id IN (20, 40)
    """
    result = convert(release(tmp_path, script), out, subject="020")
    if written is None:
        assert rules(result, "error") == ["tomcat.task-log"]
    else:
        assert list(tsv(out, "*_events.tsv").arousal)[1:] == [written] * 2


def test_an_exported_message_can_be_long(tmp_path, out):
    (folder := tmp_path / "exports").mkdir()
    script = f"""
    CREATE TABLE minecraft_testbed_message (mission, id, topic, timestamp_unix TEXT, message);
    INSERT INTO minecraft_testbed_message VALUES
    (20, 0, 'ground_truth/semantic_map/initialized', '1666396803', '"{"x" * 200_000}"'),
    (20, 1, 'observations/events/scoreboard', '1666396804',
     '{{"data": {{"scoreboard": {{"TeamScore": 50}}}}}}')
    """
    with closing(sqlite3.connect(release(tmp_path, script))) as connection:
        for (table,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            rows = connection.execute(f"SELECT * FROM {table}")
            with (folder / f"{table}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([[column[0] for column in rows.description], *rows])
    convert(folder, out, subject="021", task="saturna")
    assert list(tsv(out, "*_events.tsv").score) == ["n/a", "50"]


def test_an_unnamed_seat_has_one_label_whichever_groups_are_converted(tmp_path, out):
    """These are the release's sixth and seventh groups."""
    for group, start in STARTS.items():
        (folder := tmp_path / "fnirs_10hz" / group).mkdir(parents=True)
        (folder / "rest_state.csv").write_text(
            "timestamp_unix,lion_fnirs_S1-D1_HbO,lion_fnirs_S1-D1_HbR\n"
            + "".join(f"{start + n / 10},1,2\n" for n in range(20))
        )
        convert(folder, out)
    assert {path.name for path in out.glob("derivatives/*/sub-*")} == {"sub-g06lion", "sub-g07lion"}


def test_the_groups_are_those_of_the_real_rest_table(corpus):
    with (corpus / "tomcat/tomcat/rest_state_task.csv").open() as file:
        assert sorted(row["group_session"] for row in csv.DictReader(file)) == facts.GROUPS
