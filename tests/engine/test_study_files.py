"""The keys that every plugin's study file has, and plugins that extend one."""

import sys

import pytest

import bidsforge
from helpers import files_holding, rules, sidecar, tree, tsv
from study_helpers import rows, run, said, stems, study, warnings, write

BASE = 'task: a\nrecordings: ["{subject}.bdf"]\n'


@pytest.fixture
def carried(tmp_path):
    text = """copy:
  stimuli: pictures
  code: ["*.m", lists/order.json]
  sourcedata/logs: lists/order.json
  CHANGES: history.txt
  README: about.txt
"""
    source = study(tmp_path / "src", BASE + text, "1.bdf", "2.bdf")
    for name in ("pictures/a.png", "pictures/b/c.png", "run.m", "history.txt", "about.txt"):
        write(source / name, f"1.0.0 2020-01-01\n - {name}\n")
    write(source / "lists/order.json", "[3, 1, 2]")
    return source


def test_copies_are_whole_valid_and_warned_of(carried, out):
    result = run(carried, out, subject="1")
    assert (warnings(result), said(result, "study.unmatched")) == (["privacy.copied"], [])
    copies = {"stimuli/b/c.png": "pictures/b/c.png", "code/run.m": "run.m", "README": "about.txt"}
    copies |= {"CHANGES": "history.txt", "sourcedata/logs/order.json": "lists/order.json"}
    assert [tree(out)[place] for place in copies] == [tree(carried)[p] for p in copies.values()]
    run(carried, out)
    assert rules(bidsforge.validate(out, source=carried), "error") == []
    write(carried / "pictures/b/c.png", "new")
    changed = [o.target for o in run(carried, out).outcomes if o.status != "unchanged"]
    assert (changed, (out / "stimuli/b/c.png").read_text()) == (["stimuli/b"], "new")


def test_a_copy_that_was_edited_in_the_dataset_is_kept(carried, out):
    run(carried, out)
    write(out / "CHANGES", "mine")
    write(carried / "history.txt", "theirs")
    assert "output.edits-kept" in warnings(run(carried, out))
    assert (out / "CHANGES").read_text() == "mine"
    run(carried, out, overwrite=True)
    assert (out / "CHANGES").read_text() == "theirs"


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        ("code: ../private.txt", "outside the source"),
        ('code: "../*.txt"', "outside the source"),
        ("code: linked", "outside the source"),
        ("../code: a.txt", "not a place inside"),
        (".bidsforge/x: a.txt", "not a place inside"),
        ("sub-1/eeg: a.txt", "writes itself"),
        ("code: b.txt", "no file at 'b.txt'"),
        ("code: [a.txt, more/A.txt]", "both be copied"),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges")
def test_a_copy_stays_inside_the_source_and_the_dataset(tmp_path, out, pair, message):
    source = study(tmp_path / "src", f"{BASE}copy: {{{pair}}}", "1.bdf")
    for path in (tmp_path / "private.txt", source / "a.txt", source / "more/A.txt"):
        write(path, "text")
    (source / "linked").mkdir()
    (source / "linked/b.txt").symlink_to(tmp_path / "private.txt")
    with pytest.raises(bidsforge.BidsforgeError, match=f"yaml:3: .*{message}"):
        run(source, out)
    assert not out.exists()


@pytest.mark.parametrize(
    ("stated", "expected"),
    [("notes/about.md", "Rare tones.\n"), ("See about.md", "See about.md\n"), ("about.md", None)],
)
def test_the_readme_is_a_text_or_a_files_text(tmp_path, out, stated, expected):
    source = study(tmp_path / "src", f"{BASE}readme: {stated}", "1.bdf")
    write(source / "notes/about.md", "Rare tones.")
    if expected is None:
        with pytest.raises(bidsforge.BidsforgeError, match=r"yaml:3: 'about\.md' does not exist"):
            run(source, out)
    else:
        run(source, out)
        assert (out / "README").read_text() == expected


def test_padded_ids_reach_files_tables_and_the_selection(tmp_path, out):
    text = BASE + "pad_subjects: 3\nparticipants: p.csv"
    source = study(tmp_path / "src", text, "1.bdf", "12.bdf", "P7.bdf")
    write(source / "p.csv", "id,age\n01,21\n12.0,32\nP7,47\n")
    for spelling in ("1", "001"):
        assert stems(run(source, out, subject=spelling, dry_run=True)) == ["sub-001_task-a"]
    assert warnings(run(source, out)) == []
    assert rows(out, "participants.tsv", "participant_id", "age") == [
        ("sub-001", "21"),
        ("sub-012", "32"),
        ("sub-P007", "47"),
    ]


def test_subjects_may_be_spelled_as_the_files_spell_them(tmp_path, out):
    source = study(tmp_path / "src", BASE + 'subjects: {Ann Lee: "01"}', "Ann Lee.bdf")
    result = run(source, out, dry_run=True)
    assert (stems(result), warnings(result)) == (["sub-01_task-a"], [])


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        ("tsv", "subject_id\tage\tsex\tname\n1\tAGE\tfemale\tRoe\n"),
        ("csv", "Age,Sex\nAGE,F\n"),
        ("csv", "age,AGE\nsex,F\n"),
        ("csv", "Our form\nfield;value\nsex;F\nname;Roe\nage;AGE\n"),
        ("txt", "Name: Roe\nAge: AGE\nGender = woman\n"),
        ("json", '{"age": AGE, "sex": "F", "name": "Roe"}'),
    ],
)
def test_demographics_may_be_one_file_a_person(tmp_path, out, ending, text):
    source = study(
        tmp_path / "src", f'{BASE}participants: "{{subject}}/me.{ending}"', "1.bdf", "2.bdf"
    )
    for subject, age in (("1", "21"), ("2", "95")):
        write(source / subject / f"me.{ending}", text.replace("AGE", age))
    result = run(source, out)
    assert tsv(out, "participants.tsv").to_dict("list") == {
        "participant_id": ["sub-1", "sub-2"],
        "age": ["21", "89"],
        "sex": ["F", "F"],
    }
    assert len(said(result, "participants.other-id")) == (ending == "tsv")
    assert said(result, "study.unmatched") == []


def test_a_questionnaire_goes_to_phenotype_for_those_with_data(tmp_path, out):
    text = BASE + "pad_subjects: 2\nphenotype: {bdi: {table: b.csv, description: Mood}}"
    source = study(tmp_path / "src", text, "1.bdf", "2.bdf")
    write(source / "b.csv", "Subject;Name;Total\n1;Roe;7\n2;Poe;12,5\n3;Doe;4\n")
    run(source, out, subject="2")
    assert rows(out, "bdi.tsv", "participant_id", "Total") == [("sub-02", "12.5")]
    result = run(source, out, subject="1", validate=True)
    assert rules(result, "error") == []
    assert rows(out, "bdi.tsv", "participant_id", "Total") == [("sub-01", "7"), ("sub-02", "12.5")]
    assert "sub-03" in said(result, "phenotype.no-recording")[0].message
    assert sidecar(out, "bdi.json")["MeasurementToolMetadata"] == {"Description": "Mood"}
    assert files_holding(out, "Roe") == []


HOOK = """
from dataclasses import replace
import bidsforge as bf

@bf.hookimpl
def bidsforge_decode(recording, events):
    late = recording.options.get("late", LIMIT)
    yield replace(events, rows=[replace(e, factors={"late": e.onset > late}) for e in events])
"""
SITE = """
@bf.hookimpl
def bidsforge_site():
    return bf.Site("ours", "Ours", options_schema={"properties": {"late": {"type": "number"}}})
"""


def test_a_hook_alone_extends_a_study_file_and_its_changes_are_seen(tmp_path, out):
    source = study(tmp_path / "src", BASE + "delay: 0.2", "1.bdf", codes=[(90, 1), (200, 2)])
    for limit, expected in (("1", ["true", "true"]), ("2", ["false", "true"])):
        hook = write(tmp_path / limit / "late.py", HOOK.replace("LIMIT", limit))
        run(source, out, plugin=hook)
        assert list(tsv(out, "*events.tsv").late) == expected


def test_a_site_without_a_plan_adds_keys_to_the_study_file(tmp_path, out):
    text = BASE + "delay: 0.2\nlate: 1"
    source = study(tmp_path / "src", text, "1.bdf", codes=[(50, 1), (90, 2)])
    site = write(tmp_path / "ours.py", HOOK.replace("LIMIT", "9") + SITE)
    assert warnings(run(source, out, plugin=site)) == []
    assert list(tsv(out, "*events.tsv").late) == ["false", "true"]
    run(source, out, plugin=site, options={"late": 0})
    assert list(tsv(out, "*events.tsv").late) == ["true", "true"]


@pytest.mark.parametrize(("plugin", "key"), [("generic", "late"), ("n200", "task")])
def test_a_refused_key_names_the_plugin(tmp_path, out, plugin, key):
    source = study(tmp_path / "src", f"{key}: 1", "1.bdf")
    with pytest.raises(bidsforge.BidsforgeError, match=f"'{key}' .* of the plugin '{plugin}'"):
        run(source, out, plugin=plugin)
