import json
import os
import shutil

import bidsschematools.schema
import pytest
import xxhash

import bidsforge
from bidsforge import testing
from bidsforge.names import ENTITY_ORDER
from helpers import convert, noise, one, rules, sidecar, small_edf, tree, tsv, validator_errors

STUDY = {"recordings": ["{subject}/{task}.edf"]}


@pytest.fixture
def study(tmp_path):
    for n in (1, 2, 3):
        small_edf(tmp_path / f"src/0{n}/a.edf", seed=n, codes=[(100, 1), (200, 2)])
    return tmp_path / "src"


def run(study, out, **arguments):
    options = {**STUDY, **arguments.pop("options", {})}
    return bidsforge.convert(study, out, options=options, validate=False, **arguments)


def statuses(result):
    return [outcome.status for outcome in result.outcomes]


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_entities_are_in_the_standards_order():
    schema = bidsschematools.schema.load_schema()
    assert list(ENTITY_ORDER) == [
        schema.objects.entities[name].name for name in schema.rules.entities
    ]


def test_same_input_gives_the_same_bytes_and_the_source_is_untouched(study, tmp_path):
    before = tree(study)
    run(study, tmp_path / "serial")
    run(shutil.copytree(study, tmp_path / "moved"), tmp_path / "pool", jobs=2)
    for subject in ("03", "01", "02"):
        run(study, tmp_path / "one by one", subject=subject)
    assert tree(tmp_path / "serial") == tree(tmp_path / "pool") == tree(tmp_path / "one by one")
    assert tree(study) == before


def test_a_dry_run_shows_source_and_target_and_writes_nothing(study, out, cli):
    status, printed, _ = cli(
        "convert", study, out, "--set", "recordings=['{subject}/{task}.edf']", "--dry-run"
    )
    assert printed.splitlines()[0] == f"{study}/01/a.edf -> sub-01/eeg/sub-01_task-a_eeg.edf"
    assert (status, len(printed.splitlines()), out.exists()) == (0, 3, False)


def test_a_collision_is_refused_before_anything_is_written(study, out):
    small_edf(study / "0_1/a.edf")
    with pytest.raises(bidsforge.BidsforgeError, match="would both become sub-01"):
        run(study, out)
    assert not out.exists()


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("size", [0, 2000])
def test_one_bad_recording_fails_alone(study, out, jobs, size):
    os.truncate(study / "02/a.edf", size)
    result = run(study, out, jobs=jobs)
    assert (statuses(result), result.ok) == (["converted", "failed", "converted"], False)
    assert list(tsv(out, "participants.tsv").participant_id) == ["sub-01", "sub-03"]
    assert sorted(path.name for path in out.glob("sub-*")) == ["sub-01", "sub-03"]


def test_progress_is_reported(study, out):
    calls = []
    run(study, out, progress=lambda *call: calls.append(call))
    assert calls == [(0, 3), (1, 3), (2, 3), (3, 3)]


def test_the_ledger_has_a_version_and_checksums_but_no_source_name(tmp_path, out):
    convert(small_edf(tmp_path / "secretfile.edf"), out)
    text = (out / ".bidsforge/recordings/sub-01/eeg/sub-01_task-a_eeg.json").read_text()
    entry, name = json.loads(text), "sub-01/eeg/sub-01_task-a_eeg.edf"
    assert (entry["version"], entry["plugin"], entry["plugin_version"]) == (
        2,
        "generic",
        bidsforge.__version__,
    )
    assert (
        entry["data"]["outputs"][name]["xxh128"]
        == xxhash.xxh128((out / name).read_bytes()).hexdigest()
    )
    assert "secretfile" not in text


def test_a_newer_ledger_is_refused(study, out):
    run(study, out)
    edit(out / ".bidsforge/ledger.json", '"version": 2', '"version": 3')
    with pytest.raises(bidsforge.BidsforgeError, match="format version 3"):
        run(study, out)


def test_adding_keeps_hand_made_rows_columns_keys_and_readme(study, out):
    run(study, out, subject="01")
    (out / "participants.tsv").write_text(
        "participant_id\tgroup\r\nsub-01\tcontrol\r\nsub-99\tpilot\r\n"
    )
    (out / "README").write_text("Mine.")
    edit(out / "dataset_description.json", '"Unnamed dataset"', '"Mine", "License": "CC0"')
    edit(one(out, "*_scans.tsv"), "acq_time\n", "acq_time\tmood\n")
    edit(one(out, "*_scans.tsv"), ".000000\n", ".000000\tfine\n")
    run(study, out)
    assert tsv(out, "participants.tsv").to_numpy().tolist() == [
        ["sub-01", "control"], ["sub-02", "n/a"], ["sub-03", "n/a"], ["sub-99", "pilot"],
    ]  # fmt: skip
    description = sidecar(out, "dataset_description.json")
    assert (description["Name"], description["License"], (out / "README").read_text()) == (
        "Mine",
        "CC0",
        "Mine.",
    )
    assert list(tsv(out, "sub-01_scans.tsv").mood) == ["fine"]


def test_converting_again_merges_with_hand_edits(study, out):
    run(study, out, subject="01")
    edit(one(out, "*_eeg.json"), '"EEGReference": "n/a"', '"EEGReference": "Cz", "Mine": 1')
    events = tsv(out, "*_events.tsv").assign(rating=["good", "poor"])
    events.loc[2] = ["3.5", "0", "cough", "n/a", "350", "n/a"]
    events.to_csv(one(out, "*_events.tsv"), sep="\t", index=False)
    for _ in range(2):
        run(
            study,
            out,
            subject="01",
            options={"line_frequency": 50, "codebook": {"codes": {"1": "go", "2": "stop"}}},
        )
    merged = sidecar(out, "*_eeg.json")
    assert (merged["EEGReference"], merged["Mine"], merged["PowerLineFrequency"]) == ("Cz", 1, 50)
    events = tsv(out, "*_events.tsv")
    assert (list(events.trial_type), list(events.rating)) == (
        ["go", "stop", "cough"],
        ["good", "poor", "n/a"],
    )


def test_edits_that_cannot_be_merged_are_never_lost(study, out):
    run(study, out, subject="01")
    edit(one(out, "*_events.tsv"), "1\t0\t1\t1\t100\n", "")
    before = tree(out)
    result = run(
        study, out, subject="01", options={"codebook": {"codes": {"1": "go", "2": "stop"}}}
    )
    assert (rules(result, "error"), tree(out)) == (["output.edited"], before)


def test_a_corrected_table_updates_values_but_not_hand_corrections(study, out):
    people = study / "people.csv"
    people.write_text("id,age,iq\n01,20,1\n02,30,2\n03,40,3\n")
    run(study, out, options={"participants": str(people)})
    tsv(out, "participants.tsv").replace("30", "31").drop(columns="iq").to_csv(
        out / "participants.tsv", sep="\t", index=False
    )
    people.write_text("id,age,iq\n01,21,1\n02,30,2\n03,40,3\n")
    run(study, out, options={"participants": str(people)})
    assert tsv(out, "participants.tsv").to_dict("list") == {
        "participant_id": ["sub-01", "sub-02", "sub-03"],
        "age": ["21", "31", "40"],
    }


@pytest.mark.parametrize("name", ["sub-01_task-a_eeg.edf", "sub-01_task-a_events.tsv"])
def test_other_peoples_files_are_overwritten_only_when_asked(study, out, name):
    (out / "sub-01/eeg").mkdir(parents=True)
    (theirs := out / "sub-01/eeg" / name).write_text("theirs")
    assert rules(run(study, out), "error") == ["output.exists"]
    assert [path.read_text() for path in theirs.parent.iterdir()] == ["theirs"]
    assert run(study, out, overwrite=True).ok
    assert validator_errors(out) == []


def test_changing_the_format_leaves_no_old_file(study, out):
    run(study, out, subject="01")
    run(study, out, subject="01", signal_format="brainvision")
    assert list(tsv(out, "*_scans.tsv").filename) == ["eeg/sub-01_task-a_eeg.vhdr"]
    assert not list(out.rglob("*.edf"))


def bad_sources(folder):
    data = noise()
    for extension in ("edf", "bdf", "vhdr", "set", "fif"):
        (folder / f"empty.{extension}").touch()
        yield f"empty.{extension}", "is empty"
        (folder / f"wrong.{extension}").write_text("<html>Not found</html>" * 40)
        yield f"wrong.{extension}", "Not a readable"
    os.truncate(small_edf(folder / "header.edf"), 300)
    os.truncate(small_edf(folder / "body.edf"), 1500)
    os.truncate(
        testing.write_brainvision(folder / "body.vhdr", data, "AB", 100).with_suffix(".eeg"), 803
    )
    os.truncate(testing.write_eeglab(folder / "body.set", data, "AB", 100), 900)
    os.truncate(
        testing.write_eeglab(folder / "fdt.set", data, "AB", 100, fdt=True).with_suffix(".fdt"), 800
    )
    yield from (
        (name, "truncated")
        for name in ("header.edf", "body.edf", "body.vhdr", "body.set", "fdt.set")
    )
    testing.write_brainvision(folder / "a.vhdr", data, "AB", 100).with_suffix(".eeg").unlink()
    testing.write_brainvision(folder / "b.vhdr", data, "AB", 100).with_suffix(".vmrk").unlink()
    testing.write_eeglab(folder / "c.set", data, "AB", 100, fdt=True).with_suffix(".fdt").unlink()
    yield from ((name, "is missing") for name in ("a.vhdr", "b.vhdr", "c.set"))
    for n, place in enumerate(("../x.eeg", str(folder / "body.eeg"), r"..\x.eeg")):
        edit(testing.write_brainvision(folder / f"{n}.vhdr", data, "AB", 100), f"{n}.eeg", place)
        yield f"{n}.vhdr", "outside its folder"
    yield "body.vmrk", "Name its .vhdr file"
    yield "absent.edf", "does not exist"


def test_bad_input_gets_one_message_and_leaves_nothing(tmp_path, cli):
    (folder := tmp_path / "src").mkdir()
    for name, cause in list(bad_sources(folder)):
        status, _, message = cli(
            "convert", folder / name, tmp_path / "a/b", "--subject", "1", "--task", "a"
        )
        assert status in (1, 2), name
        assert (message.count("error:"), name in message, cause in message) == (1, True, True), (
            message
        )
        assert not (tmp_path / "a").exists()


def test_an_output_inside_the_source_is_refused(study, tmp_path):
    (tmp_path / "link").symlink_to(study)
    before = tree(study)
    for inside in (study, study / "bids", tmp_path / "link/bids"):
        with pytest.raises(bidsforge.BidsforgeError, match="inside the source"):
            run(study, inside)
    assert tree(study) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--subject", "01"], "needs a task label"),
        (["--subject", "a_b", "--task", "a"], "Use a label such as 'ab'"),
        (["--subject", "1", "--task", "a", "--datatype", "meg"], "MEG only as"),
        (["--plugin", "generik"], "Did you mean 'generic'"),
        (["--set", "line_frequncy=50"], "Did you mean 'line_frequency'"),
    ],
)
def test_an_unusable_call_exits_with_2(tmp_path, out, cli, arguments, message):
    status, printed, said = cli("convert", small_edf(tmp_path / "a.edf"), out, *arguments)
    assert (status, printed, message in said) == (2, "", True), said


def test_one_edited_cell_never_hides_a_corrected_codebook(study, out):
    run(study, out, subject="01", options={"codebook": {"codes": {"1": "left", "2": "right"}}})
    edit(one(out, "*_events.tsv"), "right", "cough")
    result = run(
        study, out, subject="01", options={"codebook": {"codes": {"1": "right", "2": "left"}}}
    )
    assert rules(result, "error") == ["output.edited"]


def test_an_edit_with_a_slip_in_it_is_not_taken_for_damage(study, out):
    run(study, out, subject="01")
    edit(one(out, "*_events.tsv"), "200\n", "200\n3\t1\tBAD_blink\n")
    edit(one(out, "*_eeg.json"), "{", '{"Mine": 1')
    edited = tree(out / "sub-01")
    assert (statuses(run(study, out, subject="01")), tree(out / "sub-01")) == (
        ["unchanged"],
        edited,
    )
    before = tree(out)
    assert (run(study, out, subject="01", options={"line_frequency": 50}).ok, tree(out)) == (
        False,
        before,
    )


def test_what_is_withheld_or_gone_from_the_table_does_not_stay_published(study, out):
    (people := study / "people.csv").write_text(
        "id,name,age,iq\n01,Ada,20,1\n02,Bo,30,2\n03,Cy,40,3\n"
    )
    run(study, out, options={"participants": str(people)}, keep_identifiers=True)
    edit(people, "03,Cy,40,3\n", "")
    run(study, out, options={"participants": {"table": str(people), "drop": ["iq"]}})
    assert tsv(out, "participants.tsv").drop(columns="participant_id").to_dict("list") == {
        "age": ["20", "30", "n/a"]
    }
    assert list(sidecar(out, "participants.json")) == ["participant_id", "age"]


def test_a_second_file_under_one_name_is_not_a_silent_replacement(tmp_path, out):
    convert(small_edf(tmp_path / "1.edf"), out)
    other = small_edf(tmp_path / "2.edf", seed=2, start=testing.PLANTED_START.replace(hour=3))
    assert "output.replaced" in rules(convert(other, out), "warning")
    assert rules(convert(other, out, task="A"), "error") == ["plan.collision"]
