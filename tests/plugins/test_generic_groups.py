from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import bidsforge as bf
from bidsforge.checks.groups import bidsforge_checks
from bidsforge.modalities.nirs.nirs import ArrayNirs
from bidsforge.testing import PLANTED_NAME, PLANTED_START
from bidsforge.testing.xdf import SimulatedStream, write_xdf
from helpers import files_holding, one, read_back, rules, sidecar, tsv
from nirs_helpers import INTENSITY, PROBE, START, write_recordings

IMPULSE = 1007.0
STUDY = """
task: talk
groups: {pair1: ["01", "02"], pair2: ["03", "04"]}
recordings:
  - pattern: "{session}.xdf"
    streams:
      - {name: amp-a, member: 1}
      - {name: amp-b, member: 2}
      - {type: ecg, hostname: second, member: 2, as: physio}
      - {type: Markers, as: events}
"""


def impulse(name, kind, first, sfreq, **arguments):
    times = first + np.arange(round(12 * sfreq)) / sfreq
    values = np.zeros((len(times), 1), np.float32)
    values[np.abs(times - IMPULSE).argmin()] = 100
    channels = [{"label": "Cz" if kind == "EEG" else "chest", "unit": "microvolts"}]
    return SimulatedStream(name, kind, times, values, round(sfreq), channels, **arguments)


@pytest.fixture
def source(tmp_path):
    streams = [
        impulse("amp-a", "EEG", 1000.0, 250.02, offset=400, drift=1e-4),
        impulse("amp-b", "EEG", 1001.234567, 249.97, offset=-30),
        impulse("heart", "ECG", 1000.5, 100, hostname="second", offset=-30),
        SimulatedStream(
            "cues", "Markers", [1002.0, 1004.5, IMPULSE], ["go", "go", "flash"], offset=9
        ),
    ]
    for number in (1, 2):
        start = PLANTED_START + timedelta(days=40 * number)
        write_xdf(tmp_path / f"raw/pair{number}.xdf", streams, start)
    (tmp_path / "raw/bidsforge.yaml").write_text(STUDY)
    return tmp_path / "raw"


def started(out, subject, ending):
    scans = tsv(out, f"sub-{subject}_*scans.tsv")
    return datetime.fromisoformat(scans.acq_time[scans.filename.str.endswith(ending)].item())


def test_one_instant_is_one_instant_for_every_member_and_stream(source, out):
    result = bf.convert(source, out, validate=False)
    assert rules(result, "error") == rules(result, "warning") == []
    zero = started(out, "01", ".vhdr")
    assert started(out, "02", ".vhdr") - zero == timedelta(seconds=1.234567)
    assert started(out, "03", ".vhdr") == zero == datetime(1910, 1, 1, 10, 30, 5)
    for subject in ("01", "02"):
        raw = read_back(out, subject=subject, session="pair1", task="talk")
        lead = (started(out, subject, ".vhdr") - zero).total_seconds()
        assert lead + raw.times[raw.get_data().argmax()] == pytest.approx(7, abs=0.002)
        assert lead + raw.annotations.onset[-1] == pytest.approx(7, abs=1e-5)
        assert tsv(out, f"sub-{subject}_sessions.tsv").group_id.item() == "pair1"
    heart = pd.read_csv(one(out, "sub-02*recording-ecg_physio.tsv.gz"), header=None)[0]
    lead = sidecar(out, "sub-02*physio.json")["StartTime"] + 1.234567
    assert lead + heart.argmax() / 100 == pytest.approx(7, abs=1e-5)
    assert files_holding(out, PLANTED_NAME, "2021-0") == []
    checked = bf.validate(out, source=source)
    assert rules(checked, "error") == [r for r in rules(checked) if r.startswith("group.")] == []


def test_a_member_converted_alone_gets_the_same_time(source, tmp_path, out):
    bf.convert(source, out, subject="02", validate=False)
    assert started(out, "02", ".vhdr") == datetime(1910, 1, 1, 10, 30, 6, 234567)
    assert [finding.rule for finding in bidsforge_checks(bf.Dataset(out))] == ["group.alone"]


def test_physiology_alone_carries_the_events(source, out):
    streams = [{"type": "ECG", "as": "physio"}, {"name": "cues", "as": "events"}]
    labels = {"subject": "01", "task": "a"}
    (source / "bidsforge.yaml").unlink()
    result = bf.convert(source / "pair1.xdf", out, options={"streams": streams}, **labels)
    assert rules(result, "error") == [] and "xdf.unused-stream" in rules(result)
    assert list(tsv(out / "sub-01/beh", "*events.tsv").onset) == ["1.5", "4", "6.5"]


@pytest.mark.parametrize(
    ("old", "new"), [("amp-b", "amp-c"), ("amp-b", '"amp-*"'), ("type: Markers", "type: ECG")]
)
def test_an_entry_that_fits_the_wrong_streams_fails_that_recording(source, out, old, new):
    (source / "bidsforge.yaml").write_text(STUDY.replace(old, new))
    assert set(rules(bf.convert(source, out, validate=False), "error")) == {"xdf.choose-stream"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("member: 1", "member: 2", "more than one signal"), ("member: 1", "member: 3", "no member 3")],
)
def test_a_study_that_cannot_be_right_is_refused_with_its_line(source, out, old, new, words):
    (source / "bidsforge.yaml").write_text(STUDY.replace(old, new))
    with pytest.raises(bf.BidsforgeError, match=words) as refused:
        bf.convert(source, out, validate=False)
    assert refused.value.finding.row


@pytest.mark.parametrize("groups", ["session", {"night": ["01", "02"]}])
def test_separate_files_share_one_shift_across_midnight(tmp_path, out, groups):
    for subject, start in (
        ("01", datetime(2021, 3, 17, 23, 59, 58)),
        ("02", datetime(2021, 3, 18)),
    ):
        write_xdf(tmp_path / f"raw/night/{subject}.xdf", [impulse("a", "EEG", 1000, 100)], start)
    pattern = "{session}/{subject}.xdf" if groups == "session" else "*/{subject}.xdf"
    options = {"task": "a", "groups": groups, "recordings": [pattern]}
    bf.convert(tmp_path / "raw", out, options=options, validate=False)
    assert started(out, "02", ".vhdr") - started(out, "01", ".vhdr") == timedelta(seconds=2)
    assert (out / "sub-02/ses-night").is_dir()


CUES = np.cumsum(np.random.default_rng(0).uniform(1, 3, 20))


def member(subject, lead=0.0, cues=CUES, session="g", dated=True, task="a"):
    """A minute of fNIRS that starts ``lead`` seconds into the group's time."""
    events = bf.Events([bf.Event(cue - lead, 0, "cue") for cue in cues])
    return bf.Recording(
        ArrayNirs(np.ones((3000, 4)), INTENSITY, PROBE, 50, events),
        bf.BidsName(subject, session, task),
        start=START + timedelta(seconds=lead) if dated else None,
        session_columns={"group_id": "g"},
    )


@pytest.mark.parametrize(
    ("third", "expected"),
    [
        (member("03", lead=0.7), []),
        (member("03", cues=np.delete(CUES, 0)), []),
        (member("03", cues=np.sort(np.random.default_rng(1).uniform(0, 50, 20))), []),
        (member("03", cues=CUES + 0.25), ["group.events-apart"]),
        (member("03", cues=CUES * 1.0009), ["group.events-apart"]),
        (member("03", cues=np.delete(CUES, 1) - 0.25), ["group.events-apart"]),
        (member("03", cues=CUES + 0.3 * (np.arange(20) == 7)), ["group.events-apart"]),
        (member("03", lead=61), ["group.no-overlap"]),
        (member("03", lead=-86400), ["group.no-overlap"]),
        (member("03", dated=False), ["group.undated"]),
        (member("03", session="h"), ["group.sessions-differ"]),
    ],
)
def test_the_member_who_does_not_line_up_is_reported(out, third, expected):
    write_recordings(out, [member("01"), member("02", lead=0.3), third])
    findings = list(bidsforge_checks(bf.Dataset(out)))
    assert [finding.rule for finding in findings] == expected
    assert all(finding.path.startswith("sub-03") for finding in findings)


def test_a_task_that_one_member_lacks_is_noted(out):
    write_recordings(out, [member("01"), member("02"), member("01", task="b")])
    (finding,) = bidsforge_checks(bf.Dataset(out))
    assert (finding.rule, finding.path) == ("group.missing-task", "sub-02")
