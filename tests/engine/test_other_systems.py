"""What differs on Windows and macOS. CI also runs this folder under tests/elsewhere."""

import multiprocessing
import os
import subprocess
import sys
from types import SimpleNamespace
from unicodedata import normalize

import pytest

import bidsforge
from bidsforge.engine import fingerprint
from bidsforge.engine.options import parse_assignments
from bidsforge.modalities.file_format import companion
from helpers import convert, rules, small_edf, tree, tsv
from lab_dataset import edit, lab_dataset, stem


def test_spawned_workers_give_the_same_bytes(tmp_path, monkeypatch):
    source = tmp_path / "Müller 実験"
    for n in (1, 2):
        small_edf(source / f"0{n}.edf", seed=n, annotations=[(1, 0, "Geräusch")])

    def run(out, jobs):
        options = {"recordings": ["{subject}.edf"], "task": "a"}
        result = bidsforge.convert(source, out, options=options, jobs=jobs, validate=False)
        return [outcome.status for outcome in result.outcomes]

    run(tmp_path / "here", 1)
    spawn = multiprocessing.get_context("spawn")
    monkeypatch.setattr(multiprocessing, "get_context", lambda *_: spawn)
    assert run(tmp_path / "données", 2) == ["converted"] * 2
    assert run(tmp_path / "données", 2) == ["unchanged"] * 2
    assert tree(tmp_path / "données") == tree(tmp_path / "here")


def test_a_source_corrected_on_a_drive_with_coarse_times_is_noticed(tmp_path, out, monkeypatch):
    def coarse(path):
        found = os.stat(path)
        kept = {name: getattr(found, name) for name in ("st_mode", "st_ino", "st_size")}
        return SimpleNamespace(**kept, st_mtime_ns=2 * 10**9, st_ctime_ns=2 * 10**9)

    monkeypatch.setattr(fingerprint, "os", SimpleNamespace(**{**vars(os), "stat": coarse}))
    statuses = []
    for seed in (1, 1, 2):
        statuses += [convert(small_edf(tmp_path / "a.edf", seed), out).outcomes[0].status]
    assert statuses == ["converted", "unchanged", "updated"]


def test_a_script_needs_no_guard_for_spawned_workers(tmp_path):
    for n in (1, 2):
        small_edf(tmp_path / f"src/0{n}.edf", seed=n)
    (tmp_path / "script.py").write_text(
        "import multiprocessing as m, bidsforge\n"
        "spawn = m.get_context('spawn'); m.get_context = lambda *_: spawn\n"
        "options = {'recordings': ['{subject}.edf'], 'task': 'a'}\n"
        "print(bidsforge.convert('src', 'out', options=options, jobs=2, validate=False).ok)\n"
    )
    command = [sys.executable, "script.py"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).split() == ["True"]


@pytest.mark.parametrize("refused", [["symlink"], ["symlink", "link"]])
def test_a_subject_is_validated_where_links_are_not_allowed(tmp_path, monkeypatch, refused):
    def refuse(*_, **__):
        raise OSError("A required privilege is not held by the client")

    root = lab_dataset(tmp_path / "bids")
    edit(root, stem("02") + "events.tsv", "onset", "start")
    before = tree(root)
    for name in refused:
        monkeypatch.setattr(os, name, refuse)
    assert "bids.TSV_COLUMN_MISSING" in rules(bidsforge.validate(root, subject=["02"]), "error")
    assert tree(root) == before


def test_line_ends_that_git_changed_are_neither_edits_nor_damage(tmp_path, out):
    def run(**options):
        result = convert(source, out, signal_format="brainvision", options=options)
        return [outcome.status for outcome in result.outcomes], rules(result, "error")

    source = small_edf(tmp_path / "a.edf", codes=[(100, 1)])
    run()
    for path in (path for path in out.rglob("*.*") if path.is_file() and path.suffix != ".eeg"):
        text = path.read_bytes()
        path.write_bytes(text.replace(*(b"\r\n", b"\n")[:: 1 if b"\r" in text else -1]))
    before = tree(out)
    assert (run(), tree(out)) == ((["unchanged"], []), before)
    assert not [rule for rule in rules(bidsforge.validate(out)) if rule.startswith("integrity.")]
    assert (run(delay=0.5), tsv(out, "*_events.tsv").onset[0]) == ((["updated"], []), "1.5")


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_an_accent_gives_one_label_however_it_is_stored(tmp_path, out, form):
    small_edf(tmp_path / "source" / normalize(form, "Müller_x/Geräusch.edf"))
    options = {"recordings": ["{subject}*/Geräusch.edf"], "subjects": {"Müller": "01"}, "task": "a"}
    assert bidsforge.convert(tmp_path / "source", out, options=options, validate=False).ok
    assert [path.name for path in out.glob("sub-*")] == ["sub-01"]


def test_text_that_the_locale_cannot_spell_gets_the_right_advice(tmp_path, monkeypatch):
    with pytest.raises(bidsforge.BidsforgeError, match="PYTHONUTF8"):
        parse_assignments(["remove_text=[\udcc5\udc81ukasz]"])
    monkeypatch.setattr(sys, "getfilesystemencoding", lambda: "ascii")
    with pytest.raises(bidsforge.BidsforgeError, match="PYTHONUTF8"):
        companion(tmp_path / "a.vhdr", "räst.eeg", "data file")
