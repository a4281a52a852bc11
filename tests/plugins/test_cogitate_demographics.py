import json
from dataclasses import replace

import openpyxl
import pytest

import bidsforge as bf
from bidsforge import testing
from bidsforge.checks.participants import check_participants_table
from bidsforge.checks.qc import judge
from bidsforge.schema import Schema
from bidsforge.tables.participants import read_participants
from bidsforge_cogitate import demographics
from bidsforge_cogitate.iq import read_iq
from bidsforge_cogitate.simulate_people import write_demographics


def read(path, modality):
    """The rows by label, and every finding."""
    schema = Schema(bf.bundled_schema(f"cogitate/{modality}-participants"))
    table = read_participants(path, demographics.rules(modality), declared=schema.properties).table
    rows = {row["participant_id"][4:]: row for row in table.rows}
    return rows, [*table.findings, *check_participants_table(table, schema)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def having(row, **expected):
    return {column: row[column] for column in expected} == expected


def outside_inclusion(findings):
    return [(f.participant[4:], f.column) for f in findings if f.rule == "participants.inclusion"]


def test_the_released_workbook(tmp_path):
    header = ["Participant_ID", "Sex", "Age", "Handedness", "QC status (passed/not)", "weight"]
    header += ["height", "colorblind", "eyechartresults", "phase", "subject_xnat"]
    path = workbook(
        tmp_path / "a.xlsx",
        MEEG=[header, ["SA101", "F", 20]],
        fMRI=[
            header,
            ["SC101", "other", 35, "Right", "not", 150, 70, 0, 2020, "-", "Internal1"],
            ["SD102", "M", 36, "left", "pending ", 200, 4.52, True, "20200", "replication"],
            ["SD103", "M", 18, "right", None, 70, 180],
        ],
    )
    rows, findings = read(path, "fmri")
    assert rows["CC101"] == {
        **{"participant_id": "sub-CC101", "age": "35", "sex": "O", "handedness": "R"},
        **{"phase": None, "qc_status": "failed", "weight": "68.04", "height": "177.8"},
        **{"colorblind": "false", "visual_acuity": "20/20"},
    }
    assert having(rows["CD102"], height=None, weight="90.72", qc_status="pending")
    assert having(rows["CD103"], height=None, weight=None)
    assert [f.row for f in findings if f.rule == "cogitate.implausible"] == [3, 4, 4]
    assert outside_inclusion(findings) == [("CD102", "age"), ("CD102", "handedness")]
    assert not [finding for finding in findings if finding.severity == "error"]


def test_the_curated_workbook_has_other_headings(tmp_path):
    header = ["Subject ID", "Sex", "Handedness", "primary", "hand", "gender", "eye", "WADA", "0"]
    rows = [["CF108", "F", None, "Dutch ", "Left", "male", "Right", "left"]]
    found, _ = read(workbook(tmp_path / "a.xlsx", ECOG=[header, *rows], all=[header]), "ieeg")
    assert found["CF108"] == {
        **{"participant_id": "sub-CF108", "sex": "F", "handedness": "L"},
        **{"primary_language": "Dutch", "eye_dominance": "right"},
    }


def test_the_batch_workbook_has_one_sheet_and_an_index(tmp_path):
    rows = [[None, "participant_id", "sex", "age", "height"], [0, "sub-CA103", "M", "n/a", 60]]
    path = workbook(tmp_path / "a.xlsx", MEEG=rows)
    assert read(path, "meeg")[0] == {
        "CA103": {"participant_id": "sub-CA103", "age": None, "sex": "M", "height": "152.4"}
    }
    with pytest.raises(bf.BidsforgeError, match="No id is of the ECOG sites"):
        read(path, "ieeg")


def test_json_may_be_nested_and_unforeseen_keys_stay_out(tmp_path):
    people = {"CE103": {"demographics": {"age": 30, "IQ": "70, FSIQ"}, "history": "A fall"}}
    (tmp_path / "a.json").write_text(json.dumps(people | {"CA101": {"history": "None"}}))
    rows, findings = read(tmp_path / "a.json", "ieeg")
    assert rows == {
        "CE103": {"participant_id": "sub-CE103", "age": "30", "iq": "70", "iq_scores": "FSIQ 70"}
    }
    assert outside_inclusion(findings) == [("CE103", "iq")]


@pytest.mark.parametrize(
    "people",
    [
        [{"id": 7, "label": "CA101", "age": 20}, {"id": 8, "label": "CB102", "age": 21}],
        {"Participant_ID": {"0": "SA101", "1": "SB102"}, "Age": {"0": 20, "1": 21}},
    ],
)
def test_ids_are_found_by_their_form(tmp_path, people):
    (tmp_path / "a.json").write_text(json.dumps(people))
    rows, _ = read(tmp_path / "a.json", "meeg")
    assert {label: row["age"] for label, row in rows.items()} == {"CA101": "20", "CB102": "21"}


@pytest.mark.parametrize("text", ["{", '{"MEEG": {"sites": 2}}', '[{"mean age": 22}]'])
def test_json_that_is_not_understood_does_not_stop_a_conversion(tmp_path, text):
    (tmp_path / "subjects_demographics_MEEG.json").write_text(text)
    assert [(f.rule, f.severity) for f in demographics.plan(bf.Request(tmp_path), "meeg")] == [
        ("cogitate.demographics-unread", "warning"),
        ("cogitate.no-demographics", "warning"),
    ]


def test_a_withheld_column_is_published_on_request(tmp_path):
    (tmp_path / "a.csv").write_text("Participant_ID,Seizure Type,WADA\nSE101,focal,left\n")
    rules = replace(demographics.rules("ieeg"), keep=["Seizure Type"])
    people = read_participants(tmp_path / "a.csv", rules)
    assert people.tsv() == "participant_id\tSeizure_Type\nsub-CE101\tfocal\n"


@pytest.mark.parametrize(
    ("text", "iq", "scores"),
    [
        ("109, FSIQ", "109", "FSIQ 109"),
        ("95", "95", "IQ 95"),
        (">70, WISC", None, "WISC >70"),
        ("79, VCI; 62, POI", None, "VCI 79; POI 62"),
        ("VCI: 114   POI: 96\nWMI: 90", None, "VCI 114; POI 96; WMI 90"),
        ("VCI = 68, POI = 88, FSIQ = 75", "75", "VCI 68; POI 88; FSIQ 75"),
        ("88, FSIQ; VCI: 91", "88", "FSIQ 88; VCI 91"),
        ("WAIS-IV: 102, tested by a colleague in 2019", "102", "WAIS 102"),
        ("90, WISC VCI", None, None),
        ("FSIQ 80-90", None, None),
        ("not tested", None, None),
    ],
)
def test_iq(text, iq, scores):
    assert read_iq(text) == {"iq": iq, "iq_scores": scores}


@pytest.mark.parametrize(("modality", "site"), [("meeg", "A"), ("ieeg", "F"), ("fmri", "C")])
def test_simulated_people_are_found_and_pass(tmp_path, modality, site):
    ids = [f"C{site}10{n}" for n in range(4)]
    path = write_demographics(tmp_path / "RELEASE", modality, ids, 0, failed=ids[1:2])
    workbook(tmp_path / "subjects_demography.xlsx", MEEG=[])
    chosen, note = demographics.plan(bf.Request(tmp_path), modality)
    assert (chosen.table, note.rule) == (path, "cogitate.other-demographics")
    assert list(demographics.plan(bf.Request(path.parents[1] / ids[0]), modality)) == [chosen]
    rows, findings = read(path, modality)
    assert [row["qc_status"] for row in rows.values()] == ["passed", "failed", "passed", "passed"]
    assert {finding.severity for finding in findings} == {"info"}
    assert testing.PLANTED_NAME not in str(rows)


def test_the_newest_workbook_is_taken_and_none_is_a_warning(tmp_path):
    (finding,) = demographics.plan(bf.Request(tmp_path), "meeg")
    assert finding.rule == "cogitate.no-demographics"
    names = [
        "2024-01-15_subjects_demographics_msp1_curated.xlsx",
        "subjects_demography-EXP1-released-data_2024-04-026_v1.1.xlsx",
        "2024-03-18_cog_meeg_exp1_batch1_bids.xlsx",
    ]
    for name in names:
        (tmp_path / name).touch()
    assert next(demographics.plan(bf.Request(tmp_path), "meeg")).table.name == names[1]


@pytest.mark.parametrize(
    ("modality", "limits"),
    [
        (
            "meeg",
            {"hit_rate": 128 / 160, "false_alarm_rate": 256 / 1280, "min_trials_per_cell": 30},
        ),
        ("ieeg", {"hit_rate": 56 / 80, "false_alarm_rate": 192 / 640}),
        ("fmri", {"hit_rate": 4 / 5, "false_alarm_rate": 1 / 5, "min_trials_per_cell": 20}),
    ],
)
def test_a_value_on_the_limit_passes_and_any_one_beyond_it_fails(modality, limits):
    schema = Schema(bf.bundled_schema(f"cogitate/{modality}-qc"))
    assert judge("a", limits, schema).passed
    for name, limit in limits.items():
        beyond = limit + (0.001 if name == "false_alarm_rate" else -0.001)
        assert list(judge("a", limits | {name: beyond}, schema).failed) == [name]
    motion = judge("a", limits | {"fd_perc_z": 2.1}, schema)
    assert motion.passed == (modality != "fmri")


@pytest.mark.parametrize(
    ("modality", "first", "outside"),
    [("ieeg", "CE801", 0), ("meeg", "CA801", 4), ("fmri", "CC801", 4)],
)
def test_the_workbook_with_the_real_headings(corpus, modality, first, outside):
    rows, findings = read(corpus / "cogitate" / "invented_demography.xlsx", modality)
    assert (len(rows), next(iter(rows))) == (12, first)
    assert not [finding for finding in findings if finding.severity == "error"]
    assert len(outside_inclusion(findings)) == outside
    assert not any(text in str(rows) for text in ("clinical note", "INTERNAL", "focal"))
