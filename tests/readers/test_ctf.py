"""CTF stays CTF, with nothing in it that was not written on purpose."""

import shutil

import mne
import numpy as np
import pytest

import bidsforge as bf
from bidsforge.testing import PLANTED_NAME
from helpers import convert, files_holding, one, read_back, rules, sidecar, tsv
from opinion_helpers import assert_agreed, excuses, verify
from samples_ctf import STEM, ctf, groups

RUNNING = 120 * np.arange(1, 401)


def events(out, *columns):
    return tsv(out, "*_events.tsv")[["sample", "trial_type", *columns]].values.tolist()


def with_mne(path):
    return mne.io.read_raw_ctf(path, verbose="error")


def test_mne_sees_the_same_recording(tmp_path, out):
    source = ctf(tmp_path)
    (source / "BadChannels").write_text("MRC11\n")
    (source / "head.pos").write_text(
        f"2\n{PLANTED_NAME} was here\n1 {PLANTED_NAME} 1 2 9\n2  3 2 9\n"
    )
    (source / "notes.txt").write_text("anything")
    result = convert(source, out)
    folder = one(out, "*.ds")
    assert sorted(path.name.removeprefix(folder.stem) for path in folder.iterdir()) == [
        *(".hc", ".meg4", ".pos", ".res4", "BadChannels", "MarkerFile.mrk")
    ]
    assert one(out, "*.meg4").read_bytes() == (source / f"{STEM}.meg4").read_bytes()
    assert files_holding(out, PLANTED_NAME, "MRN7654321", "Mar-2021", "stale") == []
    assert "notes.txt" in next(f.message for f in result.findings if f.rule == "ctf.withheld")
    (source / "head.pos").write_text("2\n1 1 2 9\n2 3 2 9\n")
    before, after = with_mne(source), with_mne(folder)
    for key in ("chs", "comps", "dig", "dev_head_t", "bads", "lowpass"):
        assert mne.utils.object_diff(before.info[key], after.info[key]) == ""
    assert list(after.annotations.onset) == [2.25]
    assert str(after.info["meas_date"]) == "1910-01-01 10:30:00+00:00"


def test_events_of_every_kind(tmp_path, out):
    source = ctf(tmp_path, before=20)
    (source / "ClassFile.cls").write_text(groups("CLASSES", "TRIALS", "BAD", ["+0"]))
    (source / "bad.segments").write_text("2\t\t0.5\t\t0.75\n")
    result = verify(source, out)
    assert_agreed(result)
    assert excuses(result) == {"vendor-seams", "ctf-rejections"}
    assert events(out, "duration", "gap_duration") == [
        ["0", "BAD_trial", "2", "n/a"],
        ["50", "4", "0", "n/a"],
        ["200", bf.GAP, "0", "3"],
        ["245", "tone", "0", "n/a"],
        ["270", "BAD_segment", "0.25", "n/a"],
    ]
    assert bf.open_file(one(out, "*.ds")).markers().rows == bf.open_file(source).markers().rows


@pytest.mark.parametrize("first", [0, 2**31 - 120 * 200 - 60])
def test_adjacent_trials_are_continuous(tmp_path, out, first):
    convert(ctf(tmp_path, clock=(RUNNING + first).astype("i4")), out)
    assert sidecar(out, "*_meg.json")["RecordingType"] == "continuous"


def test_trials_without_a_clock(tmp_path, out):
    assert "ctf.no-clock" in rules(convert(ctf(tmp_path / "a", clock=np.ones(400)), out))
    convert(ctf(tmp_path / "b", before=20, clock=np.ones(400)), out)
    assert ["200", bf.GAP] in events(out)


def test_a_run_that_was_stopped_early(tmp_path, out):
    result = convert(ctf(tmp_path, clock=RUNNING * (np.arange(400) < 330)), out)
    assert "ctf.unfilled" in rules(result)
    assert (sidecar(out, "*_meg.json")["RecordingDuration"], read_back(out, "meg").n_times) == (
        3.3,
        330,
    )


def test_a_renamed_folder_of_several_parts(tmp_path, out):
    source = ctf(tmp_path)
    whole, data = with_mne(source).get_data(), (source / f"{STEM}.meg4").read_bytes()
    (source / f"{STEM}.meg4").write_bytes(data[:4008])
    (source / f"{STEM}.1_meg4").write_bytes(data[:8] + data[4008:])
    convert(shutil.move(source, tmp_path / "renamed.ds"), out)
    assert (read_back(out, "meg").get_data() == whole).all()


def test_a_short_file_needs_consent(tmp_path, out):
    source = ctf(tmp_path)
    (source / f"{STEM}.meg4").write_bytes((source / f"{STEM}.meg4").read_bytes()[:-100])
    assert "format.truncated" in rules(convert(source, out), "error")
    convert(source, out, options={"allow_truncated": True})
    assert read_back(out, "meg").n_times == 200


@pytest.mark.parametrize(("date", "day"), [("02/03/2021", "2021-03-02"), ("17-Mär-2021", "n/a")])
def test_dates_are_read_or_left_out(tmp_path, out, date, day):
    result = convert(ctf(tmp_path, date=date), out, keep_identifiers=True)
    assert tsv(out, "*_scans.tsv").acq_time[0].startswith(day)
    assert ("ctf.no-date" in rules(result)) == (day == "n/a")


def test_renamed_channels_keep_their_weights(tmp_path, out):
    convert(ctf(tmp_path), out, options={"channels": {"BG1-4304": {"name": "REF"}}})
    assert read_back(out, "meg").info["comps"][0]["data"]["col_names"] == ["REF"]


def test_validate_opens_the_folder(tmp_path, out):
    convert(ctf(tmp_path), out, keep_identifiers=True)
    one(out, "*_meg.json").write_text('{"SamplingFrequency": 99}')
    found = {(f.rule, f.path.rpartition(".")[2]) for f in bf.validate(out).findings}
    assert {("privacy.name", "ds"), ("privacy.date", "hist"), ("integrity.rate", "json")} <= found
