"""What is removed from a dataset stays removed, and a rerun still tells edits from its own work."""

import json
import shutil
from datetime import datetime

import pytest

import bidsforge
from helpers import files_holding, one, rules, small_edf, tree, tsv

START = datetime(2019, 3, 14, 10, 30)


def study(folder, ages=("30", "40"), more=""):
    for seed, person in enumerate(("OQ", "02")):
        if not (folder / person).exists():
            small_edf(folder / person / "a.edf", seed, start=START, annotations=[(1, 0, "Zebulon")])
    (folder / "people.csv").write_text("participant_id,age\nOQ,{}\n02,{}\n".format(*ages))
    (folder / "bidsforge.yaml").write_text(
        f"recordings: ['{{subject}}/{{task}}.edf']\nparticipants: people.csv\n{more}"
    )
    return folder


def run(source, out, **arguments):
    return bidsforge.convert(source, out, validate=False, **arguments)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def ages(out):
    return list(tsv(out, "participants.tsv").age)


@pytest.fixture
def source(tmp_path, out):
    run(study(tmp_path / "source"), out)
    return tmp_path / "source"


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """Call it to go on at a computer that has never seen the dataset."""
    return lambda: monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "elsewhere"))


def test_the_ledger_does_not_depend_on_a_shared_cell(source, out, tmp_path):
    run(study(source, ("31", "77")), tmp_path / "other")
    assert tree(out / ".bidsforge") == tree(tmp_path / "other/.bidsforge")


def test_the_ledger_holds_no_real_time(tmp_path, out):
    source = study(tmp_path / "source")
    for _ in range(2):
        run(source, out, keep_identifiers=True)
        assert list(tsv(out, "sub-02_scans.tsv").acq_time) == ["2019-03-14T10:30:00.000000"]
        one(out, "sub-02_scans.tsv").unlink()
    assert files_holding(out / ".bidsforge", "2019-03") == []


def test_an_edited_file_loses_its_checksum(source, out):
    events = one(out, "sub-02*_events.tsv")
    edit(events, "Zebulon", "X")
    assert {o.status for o in run(source, out).outcomes} == {"unchanged"}
    entry = json.loads(
        (out / ".bidsforge/recordings/sub-02/eeg/sub-02_task-a_eeg.json").read_text()
    )
    written = entry["sidecars"]["outputs"][events.relative_to(out).as_posix()]
    assert {written["xxh128"], *written["parts"].values()} == {""}
    assert run(study(source, more="line_frequency: 50"), out).ok
    assert "Zebulon" not in events.read_text()


def test_a_moved_dataset_is_updated_around_its_edits(source, out, tmp_path):
    edit(out / "participants.tsv", "30", "33")
    moved = out.rename(tmp_path / "moved")
    assert rules(run(study(source, ("30", "41")), moved), "warning") == []
    assert ages(moved) == ["41", "33"]


def test_elsewhere_a_difference_is_kept_and_reported(source, out, elsewhere):
    elsewhere()
    edit(out / "participants.tsv", "30", "n/a")
    edit(one(out, "sub-02*_events.tsv"), "Zebulon", "X")
    for _ in range(2):
        result = run(study(source, ("30", "41"), "line_frequency: 50"), out)
        (asked,) = (f for f in result.findings if f.path == "participants.tsv")
        assert (result.ok, asked.severity, ages(out)) == (True, "warning", ["40", "n/a"])
    assert "age of sub-02" in asked.message
    assert "Zebulon" not in one(out, "sub-02*_events.tsv").read_text()
    run(source, out, overwrite=True)
    assert ages(out) == ["41", "n/a"]


def test_elsewhere_a_newly_listed_name_leaves_edited_files(tmp_path, out, elsewhere):
    def listing(name):
        study(source, more=f"sidecar: {{Instructions: ask Zebulon}}\nremove_text: [{name}]")
        (source / "people.csv").write_text("participant_id,remark\nOQ,Zebulon's twin\n02,ok\n")
        return run(source, out, options={"participants": {"keep": ["remark"]}})

    source = tmp_path / "source"
    listing("Zebulun")
    edit(events := one(out, "sub-02*_events.tsv"), "\n", "\tscore\n")
    edit(
        described := one(out, "sub-02*_eeg.json"),
        '"TaskName"',
        '"CapManufacturer": "Ours", "TaskName"',
    )
    assert len(files_holding(out, "Zebulon")) >= 5
    elsewhere()
    listing("Zebulon")
    assert files_holding(out, "Zebulon") == []
    assert ("score" in events.read_text(), "Ours" in described.read_text()) == (True, True)


def test_an_earlier_value_that_is_back_is_not_taken_for_an_edit(source, out):
    before = (out / "participants.tsv").read_bytes()
    run(study(source, ("31", "40")), out)
    (out / "participants.tsv").write_bytes(before)
    assert "output.edits-kept" in rules(run(source, out), "warning")


def test_a_home_that_cannot_be_written_stops_nothing(tmp_path, out, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "file/state"))
    assert run(study(tmp_path / "source"), out, keep_identifiers=True).ok
    assert list(tsv(out, "sub-02_scans.tsv").acq_time) == ["2019-03-14T10:30:00.000000"]


def test_a_relabelled_person_leaves_the_ledger_and_the_tables(source, out):
    run(study(source, more="subjects: {OQ: '01', '02': '02'}"), out)
    shutil.rmtree(out / "sub-OQ")
    assert "output.forgotten" in rules(run(source, out))
    assert files_holding(out, "sub-OQ") == []
    assert list(tsv(out, "participants.tsv").participant_id) == ["sub-01", "sub-02"]


def test_a_row_that_was_added_by_hand_stays(source, out):
    edit(out / "participants.tsv", "sub-OQ", "sub-77\t70\nsub-OQ")
    run(source, out)
    assert ages(out) == ["40", "70", "30"]


@pytest.mark.parametrize("typed", ["14/03/2019 10:30", "2019-03-14T10:31:00", "3/14/19"])
def test_overwriting_leaves_no_real_date_among_the_scans(tmp_path, out, typed):
    run(source := study(tmp_path / "source"), out, keep_identifiers=True)
    scans = one(out, "sub-02_scans.tsv")
    edit(scans, "acq_time", "acq_time\tnote")
    edit(scans, "2019-03-14T10:30:00", f"{typed}\tsleepy on {typed}")
    assert "privacy.cells-cleaned" in rules(run(source, out, overwrite=True))
    (row,) = tsv(out, scans.name).to_dict("records")
    assert (row["acq_time"][:19], row["note"][:11]) == ("1910-01-01T10:30:00", "sleepy on X")


def test_a_damaged_entry_that_no_job_reads_is_reported(tmp_path, out):
    run(source := study(tmp_path / "src"), out)
    shutil.rmtree(source / "OQ")
    next(out.glob(".bidsforge/recordings/sub-OQ/*/*.json")).write_text("{")
    assert "ledger.unreadable" in rules(run(source, out), "warning")
