"""Converting into datasets that the real git-annex holds."""

import shutil
from contextlib import suppress

import pytest

import bidsforge
from bidsforge import testing
from helpers import convert, git, noise, one, rules, small_edf, tsv

pytestmark = pytest.mark.skipif(not shutil.which("git-annex"), reason="git-annex is not installed")


def run(tmp_path, out, **options):
    options = {
        "recordings": ["{subject}.edf"],
        "task": "a",
        "participants": "people.csv",
        **options,
    }
    return bidsforge.convert(tmp_path / "source", out, options=options, validate=False)


def statuses(result):
    return [outcome.status for outcome in result.outcomes]


@pytest.fixture(params=["locked", "unlocked"])
def clone(request, tmp_path, out):
    """Everything is annexed, the ledger too, and one table of events was scored by hand."""
    for n in (1, 2):
        small_edf(tmp_path / f"source/0{n}.edf", seed=n, codes=[(100, 1)])
    (tmp_path / "source/people.csv").write_text("id,age\n01,30\n02,40\n")
    run(tmp_path, out)
    events = one(out, "sub-01*_events.tsv")
    lines = zip(events.read_text().splitlines(), ("score", "good"), strict=True)
    events.write_text("".join(f"{line}\t{cell}\n" for line, cell in lines))
    settings = [
        "-c",
        "annex.dotfiles=true",
        "-c",
        f"annex.addunlocked={request.param == 'unlocked'}",
    ]
    for step in (["init"], ["annex", "init"], [*settings, "annex", "add"], ["commit", "-m", "All"]):
        git(out, *step)
    git(tmp_path, "clone", out, "clone")
    git(tmp_path / "clone", "annex", "init")
    return tmp_path / "clone"


def test_what_is_not_fetched_is_never_replaced(tmp_path, clone):
    with pytest.raises(bidsforge.BidsforgeError, match=r"participants\.tsv.* 'git annex get'"):
        run(tmp_path, clone)
    git(clone, "annex", "get", "--exclude=sub-*/eeg/*")
    assert statuses(run(tmp_path, clone)) == ["unchanged"] * 2
    result = run(tmp_path, clone, codebook={"codes": {"1": "go"}})
    assert rules(result, "error") == ["output.unfetched"] * 2
    assert git(clone, "status", "--porcelain", "-uno") == ""

    git(clone, "annex", "get", "--exclude=*.edf")
    assert statuses(run(tmp_path, clone, codebook={"codes": {"1": "go"}})) == ["updated"] * 2
    assert tsv(clone, "sub-01*_events.tsv")[["trial_type", "score"]].to_numpy().tolist() == [
        ["go", "good"]
    ]
    assert ".edf" not in git(clone, "status", "--porcelain")
    git(clone, "annex", "fsck")


def hide_missing(clone):
    git(clone, "annex", "get", "--exclude=sub-*/eeg/*")
    git(clone, "annex", "adjust", "--hide-missing")


def leave_out_a_person(clone):
    git(clone, "annex", "get")
    git(clone, "sparse-checkout", "set", "sub-02", ".bidsforge")


@pytest.mark.parametrize(
    ("change", "advice"), [(hide_missing, "Check out"), (leave_out_a_person, "sparse-checkout")]
)
def test_what_a_checkout_hides_is_not_taken_for_deleted(tmp_path, clone, change, advice):
    change(clone)
    assert not list(clone.glob("sub-01/eeg/*_events.tsv"))
    with pytest.raises(bidsforge.BidsforgeError, match=advice):
        run(tmp_path, clone)
    assert git(clone, "status", "--porcelain", "-uno") == ""


def test_a_subdataset_that_is_not_installed_is_not_written_into(tmp_path, out):
    for n in (1, 2):
        small_edf(tmp_path / f"source/0{n}.edf", seed=n)
    (tmp_path / "source/people.csv").write_text("id,age\n01,30\n02,40\n")
    run(tmp_path, out)
    for folder, adding in [(out / "sub-01", []), (out, [["submodule", "add", "./sub-01"]])]:
        for step in (["init"], *adding, ["add", "."], ["commit", "-m", "All"]):
            git(folder, *step)
    git(tmp_path, "clone", out, clone := tmp_path / "clone")
    with pytest.raises(bidsforge.BidsforgeError, match=r"sub-01/, which is not installed"):
        run(tmp_path, clone)
    assert not any((clone / "sub-01").iterdir())
    assert statuses(run(tmp_path, clone, ignore=["01.edf"])) == ["unchanged"]
    assert list(tsv(clone, "participants.tsv").age) == ["30", "40"]


@pytest.mark.parametrize("name", ["01.vhdr", "01.eeg"])
def test_a_source_that_is_only_a_pointer_is_not_read_as_data(tmp_path, out, name):
    header = testing.write_brainvision(tmp_path / "01.vhdr", noise(), ["Fz", "Cz"], 100)
    header.write_bytes(header.read_bytes().replace(b"DataPoints", b";DataPoints"))
    (tmp_path / name).write_text(f"/annex/objects/MD5E-s3200--{'0' * 32}.eeg\n")
    with pytest.raises(bidsforge.BidsforgeError, match="has not been fetched"):
        convert(header, out)


def drop(path):
    path.unlink()
    path.symlink_to(f".git/annex/objects/a/b/MD5E-s9--0{path.suffix}/MD5E-s9--0{path.suffix}")


@pytest.mark.parametrize("name", ["01.vmrk", "01_notes.tsv"])
def test_events_are_not_lost_with_a_companion_that_is_dropped(tmp_path, out, name):
    (plugin := tmp_path / "notes.py").write_text(
        "import bidsforge as bf\n"
        "@bf.hookimpl\n"
        "def bidsforge_decode(recording):\n"
        "    if recording.source.with_name('01_notes.tsv').exists():\n"
        "        yield bf.Events([bf.Event(1.0, trial_type='note')])\n"
    )
    header = testing.write_brainvision(tmp_path / "in/01.vhdr", noise(), ["Fz", "Cz"], 100)
    (tmp_path / "in/01_notes.tsv").write_text("note")
    convert(header, out, plugin=plugin)
    drop(tmp_path / "in" / name)
    with suppress(bidsforge.BidsforgeError):
        result = convert(header, out, plugin=plugin, options={"line_frequency": 50})
        assert rules(result, "error") == ["file.missing"]
    assert list(tsv(out, "*_events.tsv").trial_type) == ["note"]


def test_other_peoples_recordings_need_not_be_fetched(tmp_path, out):
    for n in (1, 2):
        small_edf(tmp_path / f"source/0{n}.edf", seed=n)
    options = {"recordings": ["{subject}.edf"], "task": "a"}
    convert(tmp_path / "source", out, options=options)
    drop(tmp_path / "source/02.edf")
    result = convert(tmp_path / "source", out, options={**options, "line_frequency": 50})
    assert (statuses(result), rules(result, "warning")) == (["updated"], [])


def test_a_readme_that_is_only_a_pointer_is_not_published(tmp_path, out):
    (readme := tmp_path / "about.md").write_text("/annex/objects/MD5E-s9--0.md\n")
    with pytest.raises(bidsforge.BidsforgeError, match="has not been fetched"):
        convert(small_edf(tmp_path / "a.edf"), out, options={"readme": str(readme)})


@pytest.mark.parametrize("is_link", [False, True])
def test_a_pipeline_is_told_to_fetch_a_signal(tmp_path, out, is_link):
    convert(small_edf(tmp_path / "a.edf"), out, signal_format="brainvision")
    (data := one(out, "*.eeg")).unlink()
    target = "../../.git/annex/objects/aB/cD/MD5E-s80--0123abcd.eeg/MD5E-s80--0123abcd.eeg"
    if is_link:
        data.symlink_to(target)
    else:
        data.write_text(target)
    dataset = bidsforge.Dataset(out)
    with pytest.raises(bidsforge.BidsforgeError, match="datalad get"):
        dataset.signal(*dataset.find(extension=".vhdr"))
