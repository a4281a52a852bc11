"""Clinical and intracranial systems: their gaps, their event files and their secrets."""

import numpy as np
import pytest

import bidsforge as bf
import samples_clinical as write
from helpers import files_holding, tsv
from samples_clinical import START, counts
from system_helpers import converted, events, holds, refusal

STEP = 3200 / 2**15


def test_nihon_kohden_pauses_and_notes(tmp_path, out):
    notes = [(0, "Augen öffnen".encode("latin-1")), (1, "てんかん".encode("cp932"))]
    notes += [(2, b"a note of more than twenty"), (3, b"Quarnbeck here")]
    source = write.nihon_kohden(tmp_path, [(0, 300), (60, 100)], notes, case=str.lower)
    converted(source, out)
    assert events(out, "gap_duration") == [
        *("14 Augen öffnen n/a", "114 てんかん n/a", "214 a note of more than twenty n/a"),
        *("300 BAD_ACQ_GAP 57", "314 X here n/a"),
    ]
    assert holds(out, counts() * STEP)


def test_nihon_kohden_1200_and_its_dc_inputs(tmp_path, out):
    converted(write.nihon_kohden(tmp_path, codes=(300, 42)), out, reader={"mark_channel": True})
    assert holds(out, counts() * [[STEP], [12002.9e3 / 2**15]])
    assert list(tsv(out, "*channels.tsv").type) == ["EEG", "MISC", "TRIG"]
    assert events(out) == ["114 tone", "300 1"]


def test_nihon_kohden_alone_says_what_is_missing(tmp_path, out):
    source = write.nihon_kohden(tmp_path)
    for ending in (".21E", ".LOG", ".PNT"):
        source.with_suffix(ending).unlink()
    assert {"format.missing-labels", "format.missing-events"} <= set(converted(source, out))
    assert bf.open_file(source).start == START


def test_persyst_gaps_over_midnight_and_its_channel_map(tmp_path, out):
    times = "[SampleTimes]\n0=86398.5\n100=86399.5\n200=0.501\n300=11.501\n9000=500\n"
    converted(write.persyst(tmp_path, times, skipped=6, channels="Cz-Ref=2\nFz-Ref=1"), out)
    assert events(out, "gap_duration") == ["100 spike, left n/a", "300 BAD_ACQ_GAP 10"]
    assert list(tsv(out, "*channels.tsv").name) == ["FZ", "CZ"]
    assert holds(out, counts() / 2)


def test_nicolet(tmp_path, out):
    assert "16 bits" in refusal(write.nicolet(tmp_path, width=4), out)
    converted(source := write.nicolet(tmp_path), out)
    assert list(tsv(out, "*channels.tsv").name) == ["Fz", "Cz"]
    assert holds(out, counts() / 2)
    assert bf.open_file(source).start == START.replace(microsecond=250000)


@pytest.mark.parametrize("version", [(2, 3), (3, 0)])
def test_blackrock_events_around_a_pause(tmp_path, out, version):
    sent = [(2.5, 7), (6, 8), (10.5, "tone")]
    converted(write.blackrock(tmp_path, [(2, 300), (10, 100)], sent, version), out)
    assert sorted(events(out, "gap_duration", "clock_time")) == [
        *("300 BAD_ACQ_GAP 5 n/a", "350 tone n/a n/a", "50 7 n/a n/a", "n/a 8 n/a 4")
    ]
    assert holds(out, counts() / 4)
    channels = tsv(out, "*channels.tsv")
    assert list(channels.name + ":" + channels.type) == ["Fz:EEG", "ainp1:MISC"]


@pytest.mark.parametrize(
    ("sent", "expected"),
    [([(0.8, 1), (0.5, 2)], ["80 1", "150 2"]), ([(2.5, 2)], ["350 2"]), ([(0.5, 2)], None)],
)
def test_blackrock_clock_that_starts_again(tmp_path, out, sent, expected):
    source = write.blackrock(tmp_path, [(0, 100), (0, 300)], sent)
    if expected is None:
        assert "clock was reset" in refusal(source, out)
    else:
        converted(source, out)
        assert set(events(out)) == {*expected, "100 BAD_ACQ_GAP"}


def test_blackrock_events_follow_a_drifting_clock(tmp_path, out):
    sent = [(1000 + 50.1 * 1.0005, 7)]
    converted(write.blackrock(tmp_path, [(1000, 6000)], sent, (3, 0), drift=1.0005), out)
    assert events(out) == ["5010 7"]


def test_neuralynx_gaps_and_half_filled_records(tmp_path, out):
    records = [(0, 512), (5.12, 100), (6.12, 512), (20, 76)]
    sent = [(-0.004, 0, "Start"), (15, 3, "TTL a"), (20.5, 40000, "TTL b"), (20.765, 0, "Stop")]
    converted(write.neuralynx(tmp_path, records, sent), out)
    assert set(events(out, "value")) == {
        *("0 Start Start", "n/a TTL a 3", "1124 BAD_ACQ_GAP n/a"),
        *("1174 TTL b 40000", "1199 Stop Stop"),
    }
    assert holds(out, -counts(samples=1200)[::-1] / 2)


def test_neuralynx_further_files_and_another_rate(tmp_path, out):
    source, more = write.neuralynx(tmp_path), counts(samples=500)
    for name, values in zip(write.LABELS, more, strict=True):
        write.ncs(source, name, values, [(9, 100)], file=f"{name}_0001")
    write.ncs(source, "micro", more[0], [(0, 500)], rate=400)
    assert "signal.separated" in converted(source, out)
    assert holds(out, -np.hstack([counts(), more[:, :100]])[::-1] / 2, acquisition="100Hz")
    assert holds(out, -more[:1] / 2, acquisition="400Hz")
    assert list(tsv(out, "*400Hz_events.tsv")["sample"]) == ["200"]


def test_neuralynx_channels_that_are_apart_in_time(tmp_path, out):
    write.ncs(source := write.neuralynx(tmp_path), "Pz", counts()[0], [(1, 400)])
    assert "not sampled together" in refusal(source, out)


def test_mef_gaps_between_segments(tmp_path, out):
    converted(write.mef(tmp_path, [(0, 250), (10, 150)], notes=[(10.5, "tone")]), out)
    assert events(out, "gap_duration") == ["250 BAD_ACQ_GAP 7.5", "300 tone n/a"]
    assert holds(out, counts() / 2)


def test_mef_with_two_rates(tmp_path, out):
    converted(write.mef(tmp_path, rates=(100, 200)), out)
    assert holds(out, counts()[1:] / 2, acquisition="200Hz")


def test_mef_needs_its_level_2_password_and_keeps_it_secret(tmp_path, out):
    source = write.mef(tmp_path, passwords=("technical", "hushhush"))
    for given in ({}, {"reader": {"password": "technical"}}, {"reader": {"password": "wrong"}}):
        assert refusal(source, out, **given).startswith("format.password")
    converted(source, out, reader={"password": "hushhush"})
    assert holds(out, counts() / 2)
    assert events(out) == ["50 tone"]
    assert files_holding(out, "hushhush") == []


def test_validate_opens_a_session_or_says_why_not(tmp_path):
    found = []
    for name, passwords in (("open", ("", "")), ("locked", ("technical", "hushhush"))):
        session = write.mef(tmp_path / name / "sub-01/ieeg", passwords=passwords)
        session.rename(session.with_name("sub-01_task-a_ieeg.mefd"))
        write.saved(session.parent, "sub-01_task-a_ieeg.json", '{"SamplingFrequency": 250}')
        write.saved(tmp_path / name, "dataset_description.json", '{"Name": "a"}')
        findings = bf.validate(tmp_path / name).findings
        found.append({f.rule for f in findings if f.rule.startswith("integrity.")})
    assert found == [{"integrity.rate"}, {"integrity.not-checked"}]


def test_mef_block_that_fails_its_checksum(tmp_path, out):
    data = next((source := write.mef(tmp_path)).rglob("Cz*.tdat"))
    stored = bytearray(data.read_bytes())
    stored[1024 + 320] ^= 0xFF
    data.write_bytes(stored)
    assert "damaged" in refusal(source, out)


def test_micromed_segments_and_notes(tmp_path, out):
    source = write.micromed(tmp_path, [(1000, 0), (2000, 200)], [(0, 5), (250, 7)], unit=1)
    converted(source, out)
    assert events(out, "gap_duration") == [
        *("0 5 n/a", "200 BAD_ACQ_GAP 8", "250 7 n/a", "300 X coughs n/a")
    ]
    assert holds(out, counts() * STEP * 1000)


def test_nwb_trials_and_gaps(tmp_path, out):
    times = 10 + np.arange(400) / 100 + (np.arange(400) >= 100)
    converted(write.nwb(tmp_path, timestamps=times), out)
    assert events(out, "duration", "side") == ["100 BAD_ACQ_GAP 0 n/a", "200 trials 0.5 left"]
    assert holds(out, counts() * [[0.5], [1]])


def test_nwb_with_two_series_needs_one_named(tmp_path, out):
    source = write.nwb(tmp_path, ["grid", "depth"])
    assert "reader.series" in refusal(source, out)
    assert "signal.left-out" in converted(source, out, reader={"series": "depth"})
    assert events(out) == ["300 trials"]
