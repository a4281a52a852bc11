import logging
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bidsforge as bf
from bidsforge.events.alignment.clock_offsets import Offset, correct
from bidsforge.events.alignment.sample_grid import fit_grid
from bidsforge.readers.xdf.streams import read_xdf
from bidsforge.testing import PLANTED_NAME
from bidsforge.testing.xdf import SimulatedStream, write_xdf
from helpers import convert, files_holding, one, read_back, rules, tsv
from nirs_helpers import refusal

CHANNELS = [{"label": label, "unit": "microvolts", "type": "EEG"} for label in ("Fz", "Cz")]


def eeg(times, **arguments):
    """Each sample holds its own time, less 1000 s."""
    values = np.column_stack([times - 1000] * 2).astype(np.float32)
    return SimulatedStream("amp", "EEG", times, values, 100, CHANNELS, **arguments)


def markers(times, **arguments):
    return SimulatedStream(
        "cues", "Markers", times, [f"cue{n}" for n in range(len(times))], **arguments
    )


def by_pyxdf(path, **arguments):
    import pyxdf

    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    return {s["info"]["stream_id"]: s for s in pyxdf.load_xdf(path, **arguments)[0]}


def assert_as_pyxdf(path):
    expected = by_pyxdf(path, dejitter_timestamps=False)
    streams = read_xdf(path).streams
    assert [stream.id for stream in streams] == sorted(expected)
    for stream in streams:
        np.testing.assert_allclose(stream.times, expected[stream.id]["time_stamps"], 0, 1e-6)
        rows = [row for block in stream.blocks() for row in block.tolist()]
        assert rows == np.array(expected[stream.id]["time_series"]).tolist()


def values_at_events(out):
    """The time that the signal holds at each cue."""
    events, data = tsv(out, "*events.tsv"), read_back(out).get_data(units="uV")[0]
    return data[events["sample"][events.trial_type.str.startswith("cue")].astype(int)]


@pytest.mark.parametrize("name", ["minimal", "clock_resets", "empty_streams"])
def test_real_files_give_what_pyxdf_gives(corpus, name):
    path = corpus / f"tomcat/xdf/{name}.xdf"
    assert_as_pyxdf(path)
    assert read_xdf(path).shortfall is None


def test_real_markers_land_on_the_samples_with_their_stamps(corpus, out):
    source = corpus / "tomcat/xdf/clock_resets.xdf"
    found = set(rules(convert(source, out), "warning"))
    assert {"xdf.clock-reset", "xdf.gaps", "xdf.effective-rate", "xdf.uneven-rate"} <= found
    cues, signal = (by_pyxdf(source, dejitter_timestamps=False)[n] for n in (1, 2))
    raw, events = read_back(out), tsv(out, "*events.tsv").query("trial_type != 'BAD_ACQ_SKIP'")
    assert raw.info["sfreq"] == pytest.approx(92.9, abs=0.05)
    stored = np.flatnonzero(np.isfinite(raw.get_data()[0]))
    nearest = np.abs(signal["time_stamps"] - cues["time_stamps"][:, None]).argmin(axis=1)
    assert np.abs(stored[nearest] - events["sample"].astype(int)).max() <= 2


@pytest.mark.parametrize("dtype", ["int8", "int16", "int32", "int64", "float32", "float64"])
@pytest.mark.parametrize("sparse", [False, True])
def test_simulated_files_give_what_pyxdf_gives(tmp_path, dtype, sparse):
    times = 1000 + np.arange(300) / 10
    values = np.arange(900).reshape(-1, 3).astype(dtype)
    stream = SimulatedStream("a", "EEG", times, values, 10, offset=7, drift=1e-4, sparse=sparse)
    path = write_xdf(
        tmp_path / "a.xdf", [stream, markers([1001.0, 1020.0], offset=-3), markers([])]
    )
    assert_as_pyxdf(path)
    found = read_xdf(path).streams[0]
    np.testing.assert_allclose(found.times, times, 0, 1e-4)
    np.testing.assert_array_equal(np.concatenate(list(found.blocks(17, 131))), values[17:131])


def test_offsets_drift_a_reset_and_a_gap_do_not_move_an_event(tmp_path, out):
    times = np.delete(1000 + np.arange(6000) / 100.3, np.s_[2000:3500])
    cues = [1003.0, 1018.0, 1040.0, 1058.0]
    # After the reset the sender's clock repeats values that it had before.
    streams = [eeg(times, offset=500, drift=2e-4, reset=(1027, 34)), markers(cues, offset=-70)]
    source = write_xdf(tmp_path / "a.xdf", streams)
    assert {"xdf.clock-reset", "xdf.gaps"} <= set(rules(convert(source, out), "warning"))
    np.testing.assert_allclose(values_at_events(out), np.subtract(cues, 1000), atol=0.005)
    raw, gap = read_back(out), tsv(out, "*events.tsv").query("trial_type == 'BAD_ACQ_SKIP'")
    assert raw.info["sfreq"] == pytest.approx(100.3)
    assert np.flatnonzero(np.isnan(raw.get_data()[0])).tolist() == list(range(2000, 3500))
    assert float(gap.duration.item()) == pytest.approx(1500 / 100.3)
    assert files_holding(out, PLANTED_NAME, "2021-03", "20210317") == []
    assert rules(bf.validate(out, source=source), "error") == []


def test_a_wandering_rate_does_not_move_an_event(tmp_path, out):
    even = np.arange(6000) / 100
    times, cues = 1000 + even + 0.1 * np.sin(even / 8), [1012.0, 1037.0]
    result = convert(write_xdf(tmp_path / "a.xdf", [eeg(times), markers(cues)]), out)
    assert "xdf.uneven-rate" in rules(result) and "xdf.gaps" not in rules(result)
    np.testing.assert_allclose(values_at_events(out), [12, 37], atol=0.006)


def test_a_gap_is_no_edge_on_a_trigger_channel(tmp_path, out):
    codes = np.zeros((1000, 1), np.int16)
    codes[300:600] = 7
    kept = np.delete(np.arange(1000), np.s_[400:500])
    stream = SimulatedStream("a", "EEG", kept / 100, codes[kept], 100, [{"label": "Trigger"}])
    convert(write_xdf(tmp_path / "a.xdf", [stream]), out)
    assert list(tsv(out, "*events.tsv")["sample"]) == ["300", "400"]


@given(
    st.sampled_from([10.1725, 500.02]),
    st.dictionaries(st.integers(1, 9), st.integers(1, 3000), max_size=3),
    st.integers(0, 99),
)
def test_every_gap_is_found_through_jitter(sfreq, gaps, seed):
    positions = np.arange(10_000)
    for place, length in gaps.items():
        positions[place * 1000 :] += length
    jitter = np.random.default_rng(seed).uniform(-0.1, 0.1, len(positions))
    grid = fit_grid(1.68e9 + (positions + jitter) / sfreq)
    assert [length for _, length in grid.gaps] == [gaps[place] for place in sorted(gaps)]
    assert grid.sfreq == pytest.approx(sfreq, rel=1e-5)
    filled = np.concatenate(list(grid.fill(np.array_split(positions[:, None], 1 + seed % 20))))
    np.testing.assert_array_equal(filled[positions, 0], positions)
    assert len(filled) == grid.n_samples == positions[-1] + 1


@pytest.mark.parametrize("seed", range(5))
def test_stamps_that_come_in_bursts_are_no_gap(seed):
    rng = np.random.default_rng(seed)
    arrivals = np.repeat(np.arange(1, 601) * 0.1 + rng.exponential(0.004, 600), 50)
    for times in (arrivals, arrivals - np.tile(np.arange(50)[::-1], 600) / 500):
        assert fit_grid(times).gaps == []
        (gap,) = fit_grid(np.delete(times, np.s_[10_000:10_100])).gaps
        assert gap == pytest.approx((10_000, 100), abs=1)


@pytest.mark.parametrize(
    "times", [[0, 1, 2, 3, -50, -49, 9], [0, 0, 0], [0, np.nan, 2], [*range(20), 1e9]]
)
def test_stamps_that_cannot_be_placed_are_refused(times):
    with pytest.raises(bf.BidsforgeError, match="cannot be placed"):
        fit_grid(np.array(times, dtype=float))


def test_a_stray_offset_is_not_a_reset():
    offsets = [Offset(5.0 * n, 900.0 if n in (4, 9) else 2.0, 5 * n) for n in range(10)]
    np.testing.assert_allclose(correct(np.arange(45.0), offsets), np.arange(45) + 2)


@pytest.mark.parametrize("damage", ["cut", "unclosed", "hole"])
def test_an_incomplete_file_is_refused_unless_allowed(tmp_path, out, damage):
    source = write_xdf(tmp_path / "a.xdf", [eeg(1000 + np.arange(4000) / 100)])
    whole = source.read_bytes()
    chunk = whole.index(b"\x03\x00\x01\x00\x00\x00\x01\x64", len(whole) // 2) - 5
    damaged = {
        "cut": whole[: chunk + 100],
        "unclosed": whole[:chunk],
        "hole": whole[:chunk] + bytes(50) + whole[chunk + 50 :],
    }
    source.write_bytes(damaged[damage])
    assert rules(convert(source, out), "error") == ["format.truncated"]
    result = convert(source, out, options={"allow_truncated": True})
    assert "format.truncated" in rules(result, "warning")
    data = read_back(out).get_data(units="uV")[0]
    stored = np.flatnonzero(np.isfinite(data))
    np.testing.assert_allclose(data[stored], stored / 100, atol=1e-4)
    assert 1900 < len(stored) < 4000 and (len(data) == 4000) == (damage == "hole")


@given(st.integers(0, 5000), st.binary(min_size=1, max_size=4))
def test_any_damage_is_read_or_refused_in_words(tmp_path_factory, place, junk):
    streams = [eeg(1000 + np.arange(200) / 100), markers([1000.5, 1001.5])]
    path = write_xdf(tmp_path_factory.mktemp("xdf") / "a.xdf", streams)
    whole = path.read_bytes()
    path.write_bytes(whole[:place] + junk + whole[place + len(junk) :])
    try:
        signal = bf.open_file(path)
        delivered = sum(block.shape[1] for block in signal.blocks([0]))
        signal.markers()
    except bf.BidsforgeError as error:
        assert error.finding.fix
    else:
        assert delivered == signal.header.n_samples


def test_streams_that_are_left_out_are_named(tmp_path, out):
    times = 1000 + np.arange(200) / 100
    voice = replace(eeg(times), name="microphone", type="Audio")
    result = convert(write_xdf(tmp_path / "a.xdf", [eeg(times), voice, markers([])]), out)
    messages = {finding.rule: finding.message for finding in result.findings}
    assert "microphone" in messages["xdf.unused-stream"] and "cues" in messages["xdf.empty-stream"]
    assert one(out, "*.vhdr")


def test_two_eeg_streams_are_not_guessed_between(tmp_path, out):
    source = write_xdf(tmp_path / "a.xdf", [eeg(1000 + np.arange(200) / 100)] * 2)
    assert refusal(source, out) == "xdf.choose-stream"


def test_only_time_stamps_are_held_whole(tmp_path):
    stream = SimulatedStream(
        "a", "EEG", np.arange(40_000) / 500, np.zeros((40_000, 256), np.float32), 500
    )
    path = write_xdf(tmp_path / "a.xdf", [stream])
    fit_grid(np.arange(9.0))
    tracemalloc.start()
    total = sum(block.shape[1] for block in bf.open_file(path).blocks(range(256)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 40_000 and peak < path.stat().st_size / 2.5


def test_what_a_stream_says_of_people_is_removed_from_markers(tmp_path, out):
    about = "<subject><birthdate>1951-05-02</birthdate><code>84417093</code></subject>"
    signal = eeg(
        1000 + np.arange(400) / 100, description=f"{about}<experimenter>Berg</experimenter>"
    )
    notes = SimulatedStream("cues", "Markers", [1001], ["Berg saw 84417093, 2.5.51"])
    convert(write_xdf(tmp_path / "a.xdf", [signal, notes]), out)
    assert list(tsv(out, "*_events.tsv").trial_type) == ["X saw X, X"]
