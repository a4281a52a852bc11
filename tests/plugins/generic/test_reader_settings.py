"""``reader``: settings for the format that opens a file."""

import numpy as np
import pytest

import bidsforge as bf
from helpers import files_holding, read_back, tree
from study_helpers import run, said, study, warnings, write

PLUGIN = """
import numpy as np
import bidsforge as bf

def open_locked(path, password="", gain=1):
    if password.lower() != "sesame":
        raise bf.BidsforgeError("format.locked", "It is locked.", "Set reader.password.", path)
    signal = bf.ArraySignal(np.full((1, 200), gain, "f4"), [bf.Channel("Cz", "EEG", "µV")], 100.0)
    signal.files = [path]
    return signal

@bf.hookimpl
def bidsforge_formats():
    settings = {"password": {"type": "string", "writeOnly": True}, "gain": {"enum": [1, 2, 3]}}
    yield bf.Format("Locked", (".lock",), open_locked, settings=settings)
"""
RECORDINGS = "task: a\nrecordings: ['{subject}.lock', '{subject}.edf']\n"


@pytest.fixture
def convert(tmp_path):
    plugin = write(tmp_path / "locked.py", PLUGIN)
    for name in ("01.lock", "02.lock"):
        write(tmp_path / "in" / name, "samples")

    def convert(text, **arguments):
        source = study(tmp_path / "in", RECORDINGS + text, "03.edf")
        return run(source, tmp_path / "out", plugin=plugin, **arguments)

    return convert


def test_settings_merge_and_reach_only_the_format_that_takes_them(tmp_path, convert):
    text = "reader: {gain: 2}\nexceptions: [{subject: 2, reader: {gain: 3}}]"
    result = convert(text, options={"reader": {"password": "sesame"}})
    assert warnings(result) == [] and len(result.outcomes) == 3
    for subject, volts in (("01", 2e-6), ("02", 3e-6)):
        assert np.allclose(read_back(tmp_path / "out", subject=subject).get_data(), volts, atol=0)


def test_a_setting_converts_again_and_a_secret_leaves_no_trace(tmp_path, convert):
    convert("reader: {password: sesame}")
    before = tree(tmp_path / "out")
    convert("reader: {password: SESAME}")
    assert tree(tmp_path / "out") == before and not files_holding(tmp_path / "out", "sesame")
    convert("reader: {password: sesame, gain: 2}")
    assert np.allclose(read_back(tmp_path / "out").get_data(), 2e-6, atol=0)


def test_a_bad_value_is_refused_and_a_secret_is_not_quoted(convert):
    (first, _) = said(convert("reader: {password: sesame, gain: 7}"), "reader.invalid")
    assert first.message == "reader.gain is 7; expected one of 1, 2, 3."
    (first, _) = said(convert("reader: {password: 918273}"), "reader.invalid")
    assert "918273" not in str(first)


def test_an_unknown_key_ends_the_call_at_its_line(convert):
    with pytest.raises(bf.BidsforgeError, match="Did you mean 'gain'") as caught:
        convert("reader:\n  gian: 2")
    assert caught.value.finding.row == 4


def test_a_key_that_reaches_no_file_of_its_format_is_reported(convert):
    result = convert("reader: {password: sesame}\nexceptions: [{subject: 3, reader: {gain: 3}}]")
    (idle,) = said(result, "study.no-effect")
    assert "'reader.gain'" in idle.message and "Locked" in idle.message and idle.row == 4


def test_the_source_is_compared_under_its_settings(tmp_path, convert):
    convert("reader: {password: sesame, gain: 2}")
    for gain, is_equal in ((2, True), (3, False)):
        report = bf.validate(
            tmp_path / "out",
            source=tmp_path / "in",
            plugin=tmp_path / "locked.py",
            options={"reader": {"gain": gain}},
        )
        assert is_equal == all(f.severity != "error" for f in report.findings)
