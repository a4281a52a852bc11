import json
import shutil
import socket

import pytest

import bidsforge
from helpers import convert, rules, sidecar, small_edf, tsv, validator_errors


def clean(tmp_path, text, **arguments):
    (tmp_path / "people.csv").write_text(text, encoding="utf-8")
    people = bidsforge.participants(tmp_path / "people.csv", **arguments)
    return [line.split("\t") for line in people.tsv().splitlines()], people.table


def test_columns_and_spellings_are_mapped(tmp_path):
    rows, table = clean(
        tmp_path,
        "Subject ID,Gender,dominant_hand,Age (years),Group\n"
        "007,Male,Right-handed,25 years,A\nsub-08,Prefer not to say,LEFT,95,B\n"
        "9,non-binary,Ambidextrous,89+,\n"
        "Mean,,,69.7,\n,,,3,\n",
    )
    assert rows == [
        ["participant_id", "age", "sex", "handedness", "Group"],
        ["sub-007", "25", "M", "R", "A"],
        ["sub-08", "89", "n/a", "L", "B"],
        ["sub-9", "89", "O", "A", "n/a"],
    ]
    assert rules(table) == ["participants.no-id", "privacy.age-capped"]


def test_codes_ranges_and_scores_are_kept_aside_until_mapped(tmp_path):
    text = "id,sex,age,hand\n1,1,20-25,-84\n2,2,31,R\n"
    rows, table = clean(tmp_path, text)
    assert dict(zip(*rows[:2], strict=True)) == {
        **{"participant_id": "sub-1", "age": "n/a", "sex": "n/a", "handedness": "n/a"},
        **{"sex_reported": "1", "age_range": "20-25", "handedness_score": "-84"},
    }
    assert rules(table, "warning") == ["participants.unmapped"] * 3
    rows, _ = clean(
        tmp_path, text, options={"participants": {"values": {"sex": {"1": "F", "2": "M"}}}}
    )
    assert [row[2] for row in rows] == ["sex", "F", "M"]


def test_declared_units_are_converted(tmp_path):
    options = {"participants": {"units": {"weight": "lb", "height": "in"}}}
    rows, _ = clean(tmp_path, "id,Age (months),weight,height\n1,18,150,70\n", options=options)
    assert rows[1] == ["sub-1", "1.5", "68.04", "177.8"]


def test_identifying_columns_are_left_out_unless_asked_for(tmp_path):
    text = "id,First Name,DOB,contact,seen,score\n1,Ada,x,a@example.org,03.04.2020,5\n"
    assert clean(tmp_path, text)[0][0] == ["participant_id", "score"]
    assert clean(tmp_path, text, options={"participants": {"keep": ["Seen"]}})[0][0] == [
        "participant_id",
        "seen",
        "score",
    ]


def test_conflicting_duplicates_are_an_error_and_neither_wins(tmp_path):
    rows, table = clean(tmp_path, "id,age,sex\n1,20,F\n1,21,F\n")
    assert (rows[1:], rules(table, "error")) == (
        [["sub-1", "n/a", "F"]],
        ["participants.duplicate"],
    )


def test_text_that_a_spreadsheet_would_run_stays_text(tmp_path):
    rows, _ = clean(tmp_path, 'id,group,change\n1,=SUM(A1),-3\n2,"a\tb\nc",+2\n')
    assert rows[1:] == [["sub-1", "'=SUM(A1)", "-3"], ["sub-2", "a b c", "+2"]]


SCHEMA = {
    "required": ["age"],
    "properties": {
        "age": {"type": "integer", "minimum": 18, "description": "Age at consent"},
        "site": {"type": "string", "enum": ["01", "02"], "x-levels": {"01": "North"}},
        "consent": {"const": True},
    },
    "x-inclusion": {"properties": {"age": {"maximum": 35}}},
}


def schema_file(tmp_path, schema):
    (tmp_path / "schema.json").write_text(json.dumps(schema))
    return tmp_path / "schema.json"


def test_every_violation_has_its_row_column_value_and_expectation(tmp_path):
    text = "Title\nid,age,Site,consent\n1,17,03,true\n2,n/a,01,true\n3,40,02,false\n"
    _, table = clean(tmp_path, text, participants_schema=schema_file(tmp_path, SCHEMA))
    assert [(f.severity, f.row, f.column, f.message) for f in table.findings] == [
        ("error", 3, "age", "sub-1: age is 17; expected at least 18."),
        ("error", 3, "site", "sub-1: site is '03'; expected one of '01', '02'."),
        ("error", 4, "age", "sub-2: age is n/a; expected a value."),
        ("error", 5, "consent", "sub-3: consent is false; expected true."),
        ("warning", 5, "age", "sub-3: age is 40; expected at most 35."),
    ]


def test_a_ref_may_be_a_file_and_never_goes_to_the_network(tmp_path, monkeypatch):
    (tmp_path / "age.json").write_text('{"minimum": 18}')
    local = schema_file(tmp_path, {"properties": {"age": {"$ref": "age.json"}}})
    assert rules(clean(tmp_path, "id,age\n1,3\n", participants_schema=local)[1]) == [
        "participants.schema"
    ]
    attempts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address: attempts.append(address) or [])
    remote = schema_file(tmp_path, {"properties": {"age": {"$ref": "http://localhost/age.json"}}})
    with pytest.raises(bidsforge.BidsforgeError, match="never uses the network"):
        clean(tmp_path, "id,age\n1,3\n", participants_schema=remote)
    assert attempts == []


def test_a_schema_that_is_not_one_is_refused(tmp_path):
    with pytest.raises(
        bidsforge.BidsforgeError, match="Not a valid JSON Schema 2020-12 at properties/age"
    ):
        clean(
            tmp_path,
            "id\n1\n",
            participants_schema=schema_file(tmp_path, {"properties": {"age": {"minimum": "x"}}}),
        )


@pytest.mark.parametrize(
    ("people", "female", "left", "age", "complaint"),
    [
        (33, 22, 4, 27, None),
        (32, 22, 4, 27, "The number of participants is 32; expected 33."),
        (33, 21, 4, 27, "The number with sex F is 21; expected 22."),
        (33, 22, 0, 27, "The number with handedness L is 0; expected 4."),
        (33, 22, 4, 29, "The mean age is 29; expected at most 27.5."),
    ],
)
def test_the_eegmanypipelines_cohort(tmp_path, people, female, left, age, complaint):
    rows = "".join(
        f"EMP{n + 1:02},{age},{'FM'[n >= female]},{'LR'[n >= left]}\n" for n in range(people)
    )
    _, table = clean(tmp_path, f"id,age,sex,hand\n{rows}", plugin="eegmanypipelines")
    assert [finding.message for finding in table.findings] == ([complaint] if complaint else [])


def test_convert_takes_the_same_path_and_describes_columns_from_the_schema(tmp_path, out):
    (tmp_path / "people.csv").write_text("id,Name,age,site\n1,Ada Quill,30,01\n2,Bo,31,02\n")
    options = {
        "participants": {
            "table": str(tmp_path / "people.csv"),
            "schema": str(schema_file(tmp_path, SCHEMA)),
        }
    }
    convert(
        small_edf(tmp_path / "a.edf", annotations=[(1, 0, "Quill sneezes")]), out, options=options
    )
    assert tsv(out, "participants.tsv").to_numpy().tolist() == [["sub-01", "30", "01"]]
    described = sidecar(out, "participants.json")
    assert (described["age"]["Description"], described["site"]["Levels"]) == (
        "Age at consent",
        {"01": "North", "02": "02"},
    )
    assert list(tsv(out, "*_events.tsv").trial_type) == ["X sneezes"]
    assert validator_errors(out) == []


def test_every_real_table_gives_a_valid_one_with_no_row_lost(corpus, tmp_path, out, cli):
    tables = sorted((corpus / "formats/participants").glob("*/participants.tsv"))
    assert len(tables) == 11
    for path in tables:
        status, printed, _ = cli("participants", path)
        ids = [
            line.split()[0]
            for line in path.read_text(encoding="utf-8-sig").splitlines()[1:]
            if line.strip()
        ]
        assert (status, [line.split("\t")[0] for line in printed.splitlines()[1:]]) == (0, ids), (
            path
        )
        convert(small_edf(tmp_path / "a.edf"), out, subject=ids[0])
        (out / "participants.tsv").write_text(printed, encoding="utf-8")
        assert validator_errors(out) == [], path
        shutil.rmtree(out)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ID,Age group\n1,2\n", {"age": "n/a", "age_range": "2"}),
        ("ID,Sex\n1,♀\n", {"sex": "F"}),
        ("ID,Participant\n1,John Smith\n", {}),
        ("ID,Participant's name,Name of child,Patient,D.O.B.,Tel\n1,a,b,Jo Smith,03/04/95,5\n", {}),
        (
            "ID,patient,birth_weight,drug name\n1,yes,3,x\n",
            {"patient": "yes", "birth_weight": "3", "drug_name": "x"},
        ),
        ('{"ID": {"0": 1}, "age": {"0": 20}}', {"age": "20"}),
        ('ID\tsite\n1\t"\n2\t"\n', {"site": "'\""}),
    ],
)
def test_tables_that_invite_a_misreading(tmp_path, text, expected):
    rows, _ = clean(tmp_path, text)
    assert dict(zip(*rows[:2], strict=True)) == {"participant_id": "sub-1", **expected}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('ID,site\n1,"\n2,"\n', "joins it to the next row"),
        ("ID,Age,Score\n1,2,3\nID,Score,Age\n2,70,20\n", "another header"),
    ],
)
def test_tables_that_cannot_be_read_safely(tmp_path, text, message):
    with pytest.raises(bidsforge.BidsforgeError, match=message):
        clean(tmp_path, text)


def test_a_unit_is_not_guessed_from_a_word_and_a_ref_types_its_column(tmp_path):
    schema = {
        "$defs": {"code": {"type": "string"}},
        "properties": {"site": {"$ref": "#/$defs/code"}},
    }
    options = {"participants": {"columns": {"Age on test day": "age"}}}
    rows, table = clean(
        tmp_path,
        "ID,Age on test day,site\n1,24,007\n",
        options=options,
        participants_schema=schema_file(tmp_path, schema),
    )
    assert (rows[1], list(table.findings)) == (["sub-1", "24", "007"], [])
