import gzip
import shutil

import mne
import mne_bids
import numpy as np
import pytest

import bidsforge
from bidsforge.checks import official
from faults import DATA, EVENTS, FAULTS, JSON, SECRET, good_dataset
from helpers import convert, noise, rules, small_edf, tree


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return good_dataset(tmp_path_factory.mktemp("good"))


@pytest.fixture
def copy(good, tmp_path):
    return shutil.copytree(good[1], tmp_path / "bids")


@pytest.fixture
def ours_only(monkeypatch):
    monkeypatch.setattr(official, "official_findings", lambda root: [])


def test_the_good_dataset_has_no_error_and_is_not_written_to(good):
    source, dataset = good
    before = tree(dataset)
    result = bidsforge.validate(dataset, source=source)
    assert [
        str(f) for f in result.findings if f.severity != "info" and not f.rule.startswith("bids.")
    ] == []
    assert (result.ok, result.qc.all_passed, tree(dataset)) == (True, True, before)


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_each_fault_is_reported_at_its_place(good, copy, fault, request):
    if not fault.rule.startswith("bids."):
        request.getfixturevalue("ours_only")
    fault.plant(copy)
    result = bidsforge.validate(copy, source=good[0] if "source" in fault.name else None)
    found = [(f.rule, f.path, f.row) for f in result.findings if f.severity != "info"]
    assert (fault.rule, fault.path, fault.row) in found
    assert "internal.unexpected" not in rules(result)
    for form in ("text", "json", "html"):
        report = bidsforge.render(result, form, verbose=True).lower()
        assert not [
            s for s in (SECRET.lower(), "zaphodson", "1971-", "may-1971", "2022-05") if s in report
        ]


@pytest.mark.parametrize("pointer", ["annex", "lfs"])
def test_files_that_were_not_fetched_give_one_finding(copy, pointer):
    for path in [p for p in copy.glob("sub-*/*/*") if p.suffix in (".edf", ".eeg", ".fif")]:
        path.unlink()
        if pointer == "annex":
            path.symlink_to(
                "../../.git/annex/objects/Xy/Zw/SHA256E-s9--00/SHA256E-s9--00" + path.suffix
            )
        else:
            path.write_text("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n")
    result = bidsforge.validate(copy)
    ours = [f.rule for f in result.findings if not f.rule.startswith("bids.")]
    assert (ours, rules(result, "error")) == (["integrity.not-fetched"], [])
    assert [verdict.passed for verdict in result.qc.verdicts] == [None] * 3


def test_a_dataset_made_by_mne_bids_is_checked_too(tmp_path, out):
    raw = mne.io.read_raw_edf(
        small_edf(tmp_path / "a.edf", annotations=[(1, 0, "Plantedname")]), verbose="error"
    )
    path = mne_bids.BIDSPath(root=out, subject="01", task="a", datatype="eeg")
    mne_bids.write_raw_bids(raw, path, verbose="error")
    assert {"privacy.name", "privacy.birth-date", "privacy.identifier"} <= set(
        rules(bidsforge.validate(out))
    )
    shutil.rmtree(out)
    clean = mne.io.RawArray(
        noise() * 1e-6, mne.create_info(["Fz", "Cz"], 100, "eeg"), verbose="error"
    )
    mne_bids.write_raw_bids(
        clean,
        path,
        format="BrainVision",
        allow_preload=True,
        events=np.array([[5, 0, 1]]),
        event_id={"x": 1},
        verbose="error",
    )
    assert rules(bidsforge.validate(out), "error") == []


def test_inherited_sidecars_are_checked(copy, ours_only):
    (copy / JSON).unlink()
    (copy / "task-a_eeg.json").write_text('{"SamplingFrequency": 500}')
    found = [(f.rule, f.path) for f in bidsforge.validate(copy).findings]
    assert ("integrity.rate", "task-a_eeg.json") in found


def test_a_study_file_can_ignore_and_regrade(copy, ours_only):
    (copy / EVENTS).unlink()
    (copy / "participants.tsv").write_text("participant_id\nsub-01\nsub-02\nsub-03\nsub-04\n")
    (copy / "code").mkdir()
    (copy / "code/bidsforge.yaml").write_text(
        "rules:\n  integrity.*: ignore\n  participants.no-data: error\n"
    )
    assert rules(bidsforge.validate(copy), "error") == ["participants.no-data"]


def test_one_source_file_is_matched_to_its_recording(tmp_path, out, ours_only):
    for n in (1, 2):
        convert(
            small_edf(tmp_path / f"{n}.edf", seed=n, codes=[(9, n)]),
            out,
            subject=f"0{n}",
            signal_format="brainvision",
        )
    assert rules(bidsforge.validate(out, source=tmp_path / "2.edf"), "error") == []
    mismatch = bidsforge.validate(out, source=tmp_path / "2.edf", subject="01")
    assert rules(mismatch, "error") == ["source.events", "source.samples"]


def test_a_recording_that_was_never_converted_is_an_error(good, copy, ours_only):
    (copy / DATA).unlink()
    assert "source.unconverted" in rules(bidsforge.validate(copy, source=good[0]), "error")


def test_real_recordings_equal_their_sources(corpus, tmp_path, ours_only):
    """In both output formats, and with no complaint about integrity or privacy."""
    patterns = ("[eb]df/*", "brainvision/*/*.[va]hdr", "eeglab/*/*.set", "fif/*")
    sources = [p for pattern in patterns for p in sorted((corpus / "formats").glob(pattern))]
    checked = 0
    for n, source in enumerate(sources):
        for form in ("native", "brainvision"):
            try:
                convert(source, tmp_path / f"{form}{n}", signal_format=form)
            except bidsforge.BidsforgeError:
                continue
            result = bidsforge.validate(tmp_path / f"{form}{n}", source=source)
            assert [
                str(f) for f in result.findings if f.severity == "error" or "privacy" in f.rule
            ] == [], source
            checked += 1
    assert checked == 57


def test_personal_columns_are_found_and_never_repeated(copy, ours_only):
    rows = "".join(f"sub-0{n}\t120\tDr Who\tJo Smith\t5\n" for n in (1, 2, 3))
    (copy / "participants.tsv").write_text(
        f"participant_id\tage\tPhysicianName\tPatient\tTel\n{rows}"
    )
    (copy / "participants.json").write_text('{"age": {"Units": "month"}}')
    result = bidsforge.validate(copy)
    assert sorted((f.rule, f.column) for f in result.findings) == [
        ("privacy.field", c) for c in ("Patient", "PhysicianName", "Tel")
    ]
    assert "Who" not in bidsforge.render(result, "html")


def test_a_name_used_as_a_label_is_reported(tmp_path, out, ours_only):
    source = small_edf(tmp_path / "a.edf", patient="X M X John_Smith")
    assert "privacy.file-name" in rules(convert(source, out, subject="JohnSmith"), "warning")
    assert "privacy.file-name" in rules(bidsforge.validate(out, source=source), "error")


def test_compressed_eye_tracker_messages_are_searched(copy, ours_only):
    name = "sub-01/eeg/sub-01_task-a_recording-eye1_physioevents.tsv.gz"
    (copy / name).write_bytes(gzip.compress(b"1\tok\n2\t/home/zaphodson/a.png\n"))
    found = [(f.rule, f.path, f.row) for f in bidsforge.validate(copy).findings]
    assert ("privacy.user-path", name, 2) in found
