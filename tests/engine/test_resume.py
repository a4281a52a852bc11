import os
import shutil

import pytest
from numpy.random import default_rng

import bidsforge
from bidsforge import testing
from bidsforge.engine.ledger import Ledger
from bidsforge.engine.plugins import load_plugins
from helpers import convert, one, rules, sidecar, small_edf, tree, tsv


@pytest.fixture(params=["with stamps", "without stamps"])
def rerun(request, tmp_path, out, monkeypatch):
    """A study of two people, converted once; calling this converts it again."""
    if "without" in request.param:
        monkeypatch.setattr(Ledger, "stamp", lambda *_: None)
    for n in (1, 2):
        small_edf(tmp_path / f"src/0{n}.edf", seed=n, codes=[(100, 1)])

    def run(keep_identifiers=False, **options):
        options = {"recordings": ["{subject}.edf"], "task": "a", **options}
        return bidsforge.convert(
            tmp_path / "src",
            out,
            options=options,
            validate=False,
            keep_identifiers=keep_identifiers,
        )

    run()
    return run


def reasons(result):
    return [outcome.reason or outcome.status for outcome in result.outcomes]


def identities(root):
    return {
        path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in root.glob("[!.]*/**/*.*")
    }


def test_nothing_is_redone_when_nothing_changed(rerun, out):
    before = identities(out)
    assert (reasons(rerun()), identities(out)) == (["unchanged"] * 2, before)


def test_a_changed_source_is_redone_even_with_its_old_size_and_time(rerun, tmp_path, out):
    source = tmp_path / "src/02.edf"
    old = source.stat()
    small_edf(source, seed=9, codes=[(100, 1)])
    os.utime(source, ns=(old.st_atime_ns, old.st_mtime_ns))
    result = rerun()
    assert (reasons(result), rules(result, "warning")) == (
        ["unchanged", "the source changed"],
        ["output.replaced"],
    )
    assert one(out, "sub-02*.edf").read_bytes()[1024:] == source.read_bytes()[1024:]


def test_a_changed_codebook_rewrites_events_and_not_the_signal(rerun, out):
    signal = one(out, "sub-01*.edf")
    before = identities(out)[signal]
    assert (
        reasons(rerun(codebook={"codes": {"1": "go"}})) == ["the codebook or metadata changed"] * 2
    )
    assert (list(tsv(out, "sub-01*_events.tsv").trial_type), identities(out)[signal]) == (
        ["go"],
        before,
    )


def test_changed_options_and_a_new_plugin_version_redo_the_data(rerun, monkeypatch):
    assert reasons(rerun(signal_format="brainvision")) == ["the options changed"] * 2
    monkeypatch.setattr(load_plugins().site("generic"), "version", "99")
    assert reasons(rerun(signal_format="brainvision")) == ["the plugin changed"] * 2


@pytest.mark.parametrize(
    ("pattern", "damage", "reason"),
    [
        ("sub-01*.edf", lambda path: path.write_bytes(path.read_bytes()[::-1]), "is damaged"),
        ("sub-01*_eeg.json", lambda path: os.truncate(path, 40), "is damaged"),
        ("sub-01*_events.tsv", lambda path: os.truncate(path, 0), "is damaged"),
        ("sub-01*_channels.tsv", lambda path: path.unlink(), "is missing"),
    ],
)
def test_damage_is_mended(rerun, out, pattern, damage, reason):
    before, path = tree(out), one(out, pattern)
    damage(path)
    assert (reasons(rerun()), tree(out)) == ([f"{path.name} {reason}", "unchanged"], before)


def test_what_the_plan_no_longer_makes_is_reported_and_kept(rerun, tmp_path, out):
    before = tree(out)
    (tmp_path / "src/02.edf").unlink()
    assert [(f.rule, f.path) for f in rerun().findings] == [
        ("output.stale", "sub-02/eeg/sub-02_task-a_eeg.edf")
    ]
    assert tree(out) == before


def test_a_corrected_name_to_remove_is_never_taken_as_unchanged(rerun, tmp_path, out):
    small_edf(tmp_path / "src/01.edf", annotations=[(1, 0, "Nowak left")])
    rerun(remove_text=["Novak"])
    rerun(remove_text=["Nowak"])
    assert list(tsv(out, "sub-01*_events.tsv").trial_type) == ["X left"]


def test_an_older_source_of_the_same_size_replaces_the_wrong_one_in_a_copy(tmp_path, out):
    right, wrong = (small_edf(tmp_path / f"{n}.edf", seed=n) for n in (1, 2))
    convert(wrong, out)
    copy = shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copyfile)
    assert reasons(convert(right, copy)) == ["the source changed"]
    assert one(copy, "*.edf").read_bytes()[768:] == right.read_bytes()[768:]


@pytest.mark.parametrize("name", ["sub-01_task-a_events.tsv", "sub-02_scans.tsv"])
def test_a_table_that_is_open_elsewhere_is_named_and_done_next_time(rerun, out, monkeypatch, name):
    def replace(staged, target, real=os.replace):
        if os.path.basename(target) == name:  # noqa: PTH119
            raise PermissionError(13, "Access is denied", str(staged))
        real(staged, target)

    changes = {"codebook": {"codes": {"1": "go"}}, "keep_identifiers": True}
    with monkeypatch.context() as locked:
        locked.setattr(os, "replace", replace)
        (error,) = (f for f in rerun(**changes).findings if f.severity == "error")
    assert (error.rule, error.path.rpartition("/")[2]) == ("output.in-use", name)
    assert rerun(**changes).ok
    assert list(tsv(out, "sub-01*_events.tsv").trial_type) == ["go"]
    assert tsv(out, "sub-02_scans.tsv").acq_time[0].startswith("2021")


def test_a_second_plugin_keeps_the_first_in_generated_by(rerun, out, tmp_path):
    site = tmp_path / "lab.py"
    site.write_text(
        "import bidsforge as bf\n@bf.hookimpl\ndef bidsforge_site():\n"
        "    return bf.Site('lab', 'A lab')\n"
    )
    convert(small_edf(tmp_path / "a.edf"), out, subject="03", plugin=str(site))
    rerun()
    names = [entry["Name"] for entry in sidecar(out, "dataset_description.json")["GeneratedBy"]]
    assert names == ["bidsforge", "bidsforge-generic", "bidsforge-lab"]


COUNTING = """
import bidsforge as bf

def count(dataset, options):
    for subject in dataset.subjects:
        name = bf.BidsName(subject, task="a", datatype="eeg", suffix="counts")
        if subject in options.get("spoil", ()):
            yield bf.Recording(dataset.root / "absent.edf", name)
        else:
            yield bf.Recording(bf.TsvFile(["n"], [{"n": 1}]), name)

def gather(derived, options):
    rows = [{"who": file.name.subject} for file in derived.find(suffix="counts", extension=".tsv")]
    if rows:
        yield bf.Recording(bf.TsvFile(["who"], rows), bf.BidsName(suffix="group"))

@bf.hookimpl
def bidsforge_pipelines():
    yield bf.Pipeline("count", "Counts", count, gather, {"properties": {"spoil": {}}})
"""


def test_a_group_table_leaves_out_whose_rerun_failed(rerun, tmp_path, out):
    (plugin := tmp_path / "counting.py").write_text(COUNTING)
    for options, expected in (({}, ["01", "02"]), ({"spoil": ["02"]}, ["01"])):
        bidsforge.derive("count", out, plugin=plugin, options=options, validate=False)
        assert list(tsv(out, "group.tsv").who) == expected


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_group_table_goes_when_everyone_fails(rerun, tmp_path, out, is_edited):
    (plugin := tmp_path / "counting.py").write_text(COUNTING)
    bidsforge.derive("count", out, plugin=plugin, validate=False)
    table = one(out, "group.tsv")
    if is_edited:
        table.write_text("who\n01\n")
    options = {"spoil": ["01", "02"]}
    result = bidsforge.derive("count", out, plugin=plugin, options=options, validate=False)
    (note,) = (finding for finding in result.findings if finding.path == "group.tsv")
    assert (table.exists(), note.severity) == (is_edited, "error" if is_edited else "warning")


def test_an_annex_link_that_was_checked_out_as_text_is_not_replaced(rerun, out):
    link = "../../.git/annex/objects/aB/cD/MD5E-s80--0123abcd.tsv/MD5E-s80--0123abcd.tsv"
    (events := one(out, "sub-01*_events.tsv")).write_text(link)
    result = rerun(codebook={"codes": {"1": "go"}})
    assert (rules(result, "error"), events.read_text()) == (["output.unfetched"], link)


@pytest.mark.parametrize("signal_format", ["native", "brainvision"])
def test_a_recording_left_under_its_old_name_is_warned_of(tmp_path, out, signal_format):
    first, other = (small_edf(tmp_path / f"{n}.edf", seed=n) for n in (1, 2))
    convert(first, out, signal_format=signal_format)
    assert "output.stale" not in rules(convert(other, out, task="b", signal_format=signal_format))
    for _ in range(2):
        renamed = convert(first, out, task="c", signal_format=signal_format)
        (note,) = (f for f in renamed.findings if f.rule == "output.stale")
        assert (note.severity, "task-a" in note.path) == ("warning", True)


SITE = """
from dataclasses import replace
import bidsforge as bf
from lab_constants import LAG

@bf.hookimpl
def bidsforge_site():
    return bf.Site("lab", "A lab", version="1")

@bf.hookimpl
def bidsforge_decode(events):
    yield replace(events, rows=[replace(row, onset=row.onset + LAG + 0.1) for row in events])
"""


def test_an_edited_plugin_is_run_again_whatever_its_version(tmp_path, out, monkeypatch):
    def onset(plugin, constants):
        (tmp_path / "lab.py").write_text(plugin)
        (tmp_path / "lab_constants.py").write_text(constants)
        convert(source, out, plugin=tmp_path / "lab.py")
        return tsv(out, "*_events.tsv").onset[0]

    monkeypatch.syspath_prepend(tmp_path)
    source = small_edf(tmp_path / "in/a.edf", codes=[(100, 1)])
    assert onset(SITE, "LAG = 0") == "1.1"
    assert onset(SITE.replace("0.1", "0.2"), "LAG = 0") == "1.2"
    assert onset(SITE.replace("0.1", "0.2"), "LAG = 0.5") == "1.7"


def test_labels_that_may_be_outdated_are_warned_of_every_time(rerun, tmp_path, out, monkeypatch):
    rerun(codebook={"codes": {"1": "face"}})
    table = one(out, "sub-01*_events.tsv")
    table.write_text(table.read_text().replace("\n", "\tscore\n"))
    rerun(codebook={"codes": {"1": "face"}})
    monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "elsewhere"))
    for _ in range(2):
        assert rules(rerun(codebook={"codes": {"1": "car"}}), "warning") == ["output.edits-kept"]
    table.write_text(table.read_text().replace("face", "car"))
    assert rules(rerun(codebook={"codes": {"1": "car"}}), "warning") == []


def test_a_doubt_is_repeated_though_only_the_source_changed(tmp_path, out, monkeypatch):
    def run(seconds):
        testing.write_nifti(source, image, sidecar={"EchoTime": seconds, "SeriesDescription": "t1"})
        options = {"images": ["{subject}"], "defaced": True}
        return bidsforge.convert(tmp_path / "src", out, options=options, validate=False)

    source, image = tmp_path / "src/01/T1w.nii", testing.phantom(default_rng(0), (16, 16, 16))
    run(0.003)
    path = one(out, "*_T1w.json")
    path.write_text(path.read_text().replace("{", '{"InstitutionName": "Ours",', 1))
    monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "elsewhere"))
    for _ in range(2):
        assert "output.edits-kept" in rules(run(0.004), "warning")


def test_positions_that_no_run_wrote_are_warned_of_every_time(tmp_path, out):
    for task in "ab":
        source = small_edf(tmp_path / f"{task}.edf", seed=ord(task))
        convert(source, out, task=task, options={"montage": "biosemi64"})
    for path in out.glob("sub-01/eeg/*task-a*"):
        path.unlink()
    convert(source, out, task="b", options={"montage": "biosemi64"})
    for _ in range(2):
        result = convert(source, out, task="b", options={"montage": "standard_1020"})
        assert "output.shared-differs" in rules(result, "warning")


def test_a_column_that_the_table_of_people_lost_is_warned_of(rerun, tmp_path):
    (people := tmp_path / "src/people.csv").write_text("id,age,group\n01,30,a\n02,40,b\n")
    assert rules(rerun(participants="people.csv"), "warning") == []
    people.write_text("id,age,arm\n01,30,b\n02,40,a\n")
    (note,) = (f for f in rerun(participants="people.csv").findings if f.severity == "warning")
    assert (note.rule, "group" in note.message) == ("output.stale", True)


def test_positions_stay_while_another_run_may_need_them(tmp_path, out):
    for task in "ab":
        source = small_edf(tmp_path / f"{task}.edf", seed=ord(task))
        convert(source, out, task=task, options={"montage": "biosemi64"})
    assert "output.stale" in rules(convert(tmp_path / "a.edf", out), "warning")
    before = one(out, "*_electrodes.tsv").read_bytes()
    convert(source, out, task="b", options={"montage": "standard_1020"}, overwrite=True)
    assert one(out, "*_electrodes.tsv").read_bytes() != before


def test_a_recording_that_was_deleted_as_advised_is_forgotten(tmp_path, out):
    source = small_edf(tmp_path / "a.edf")
    for task in "ab":
        convert(source, out, task=task)
    for path in out.glob("sub-01/eeg/*task-a*"):
        path.unlink()
    assert rules(convert(source, out, task="b")).count("output.forgotten") == 1
    assert list(tsv(out, "*_scans.tsv").filename) == ["eeg/sub-01_task-b_eeg.edf"]
