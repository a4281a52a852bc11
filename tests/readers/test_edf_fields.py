"""What surrounds an EDF's samples: its clock, units, filters, labels and trigger channels."""

import edfio
import mne
import numpy as np
import pytest

import bidsforge as bf
from bidsforge import testing
from bidsforge.readers.edf.free_text import read_prefilter
from helpers import convert, files_holding, noise, one, read_back, rules, sidecar, small_edf, tsv

CODES = [(50, 1), (100, 2), (150, 5), (250, 200)]


def replaced(path, old, new):
    data = path.read_bytes()
    assert old in data and len(old) == len(new)
    path.write_bytes(data.replace(old, new))
    return path


def with_fields(path, **fields):
    signal = edfio.EdfSignal(
        noise(1)[0], 100, **{"label": "Cz", "physical_dimension": "uV", **fields}
    )
    edfio.Edf([signal]).write(path)
    return path


@pytest.mark.parametrize("name", ["STI 014", "Status", "Trigger"])
@pytest.mark.parametrize("ending", [".edf", ".bdf", ".vhdr", ".set"])
def test_codes_that_an_exporter_scaled_come_back(tmp_path, out, name, ending):
    data = np.vstack([noise(1) * 1e-6, testing.trigger_channel(400, CODES)])
    raw = mne.io.RawArray(data, mne.create_info(["Cz", name], 100, ["eeg", "stim"]), verbose=False)
    if ending == ".set":  # MNE leaves a channel of this name out.
        raw.rename_channels({name: name.replace(" ", "")})
    mne.export.export_raw(source := tmp_path / f"a{ending}", raw, verbose="error")
    convert(source, out)
    events = tsv(out, "*_events.tsv")
    assert [(int(s), int(v)) for s, v in zip(events["sample"], events.value, strict=True)] == CODES


@pytest.mark.parametrize("name", ["Status", "Trigger"])
def test_bits_under_the_calibration_of_the_eeg_stay_bits(tmp_path, out, name):
    signals = {"Cz": noise(1)[0], name: testing.trigger_channel(400, CODES)}
    source = testing.write_edf(tmp_path / "a.bdf", signals, 100)
    data = (
        source.read_bytes()
        .replace(b"-8388608", b"-262144 ", 1)
        .replace(b"8388607 ", b"262143  ", 1)
    )
    source.write_bytes(data)
    convert(source, out)
    assert list(tsv(out, "*_events.tsv").value) == ["1", "2", "5", "200"]


@pytest.mark.parametrize("clock", ["absent", "constant", "backwards"])
def test_annotations_keep_their_times_without_a_usable_clock(tmp_path, out, clock):
    notes = [(1.25, 0, "first"), (2.5, 0, "second")]
    source = small_edf(tmp_path / "a.edf", annotations=notes, record_starts=[0, 1, 2, 3])
    for second in range(4):
        stamp = b"+%d.000000\x14\x14" % second
        new = {"absent": bytes(11), "constant": b"+0" + stamp[2:], "backwards": b"-" + stamp[1:]}
        replaced(source, stamp, new[clock])
    assert "edf.no-clock" in rules(convert(source, out))
    assert list(tsv(out, "*_events.tsv").onset) == ["1.25", "2.5"]
    assert sidecar(out, "*_eeg.json")["RecordingType"] == "continuous"
    assert tsv(out, "*_scans.tsv").acq_time[0].endswith("10:30:05.000000")


@pytest.mark.parametrize("form", ["native", "brainvision"])
@pytest.mark.parametrize(
    ("unit", "volts"), [(b"\x83\xcaV", 1e-6), (b"UV", 1e-6), (b"\xc2\xb5V", 1e-6), (b"nV", 1e-9)]
)
def test_other_readers_get_the_unit_right(tmp_path, out, unit, volts, form):
    convert(
        replaced(small_edf(tmp_path / "a.edf"), b"uV  ", unit.ljust(4)), out, signal_format=form
    )
    np.testing.assert_allclose(read_back(out).get_data() / volts, noise(), atol=0.051)
    assert set(tsv(out, "*_channels.tsv").type) == {"EEG"}


@pytest.mark.parametrize(("unit", "rule"), [("", "no-unit"), ("blarg", "unknown-unit")])
def test_a_doubtful_unit_is_reported_and_can_be_stated(tmp_path, out, unit, rule):
    source = with_fields(tmp_path / "a.edf", physical_dimension=unit)
    assert f"channels.{rule}" in rules(convert(source, out), "warning")
    assert list(tsv(out, "*_channels.tsv").type) == ["EEG"]
    assert rules(convert(source, out, options={"channels": {"*": {"unit": "uV"}}}), "warning") == []
    np.testing.assert_allclose(read_back(out).get_data() * 1e6, noise(1), atol=0.01)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("HP:1,6Hz LP:35,5Hz", (1.6, 35.5, None)),
        ("BP:10-1000Hz Notch:50Hz", (10, 1000, 50)),
        ("HP: DC; LP: 1.5 kHz", (None, 1500, None)),
        ("HP:.5Hz LP:7e1Hz N:off", (0.5, 70, None)),
        ("HP:100mHz,LP=70", (0.1, 70, None)),
        ("HP:0.1HzLP:75Hz", (0.1, 75, None)),
        ("LFF 0.3 Hz, HFF 35 Hz, NF 60", (0.3, 35, 60)),
        ("Highpass: 0.5 Hz Lowpass: 40 Hz", (0.5, 40, None)),
        ("Low cut 1Hz High cut 70Hz", (1, 70, None)),
        ("TC:0.3 HF:120", (pytest.approx(0.5305, 1e-3), 120, None)),
        ("HP:300ms", (pytest.approx(0.5305, 1e-3), None, None)),
        ("0.16-100 Hz", (0.16, 100, None)),
        ("DC - 2 kHz", None),
        ("HP:0.1Hz HP:1Hz LP:100Hz LP:30Hz", (1, 30, None)),
        ("LP:1,000Hz", None),
        ("N:48-52Hz", None),
        ("N:50/60Hz", None),
        ("LP:30rad", None),
        ("HP: 12 dB/oct", None),
        ("LP 4 pole", None),
        ("LP:1 000 Hz", None),
        ("LP:0.5Hz HP:70Hz", None),
        ("N:1", None),
    ],
)
def test_filters_are_read_whole_or_not_at_all(text, expected):
    found = read_prefilter(text)
    assert (found.low_cutoff, found.high_cutoff, found.notch) == (expected or (None,) * 3)
    assert (found.is_whole, found.publishable) == (expected is not None, text)


def test_filter_text_that_is_not_understood_stays_unless_it_could_identify(tmp_path, out):
    source = with_fields(tmp_path / "a.edf", prefiltering="LP:70Hz N:48-52Hz")
    assert "channels.unknown-filter" in rules(convert(source, out), "warning")
    assert edfio.read_edf(one(out, "*.edf")).signals[0].prefiltering == "LP:70Hz N:48-52Hz"
    assert "N:48-52Hz" in tsv(out, "*_channels.tsv").description[0]
    convert(with_fields(source, prefiltering="LP:70Hz set by Quimby 14.3.19"), out)
    assert files_holding(out, "Quimby", "14.3.19") == []
    assert list(tsv(out, "*_channels.tsv").high_cutoff) == ["70"]


@pytest.mark.parametrize("ending", [".edf", ".bdf"])
def test_an_odd_version_is_noted_and_mended(tmp_path, out, ending):
    source = small_edf(tmp_path / f"a{ending}")
    source.write_bytes(b"20160817" + source.read_bytes()[8:])
    assert "format.irregular" in rules(convert(source, out))
    assert files_holding(out, "20160817") == []
    np.testing.assert_allclose(read_back(out).get_data() * 1e6, noise(), atol=0.051)


@pytest.mark.parametrize(("rate", "name"), [(100, "ЭКГ"), (50, "ch2")])
def test_labels_in_another_script(tmp_path, out, rate, name):
    signals = {"Fz": noise(1)[0], "ЭКГ".encode().decode("latin-1"): noise(1, sfreq=rate)[0]}
    convert(testing.write_edf(tmp_path / "a.edf", signals, 100), out)
    raw = read_back(out)
    assert (raw.ch_names, raw.get_channel_types()) == (["Fz", name], ["eeg", "ecg"])
    assert "ЭКГ" in one(out, "*_channels.tsv").read_text("utf-8")


def test_annotations_beside_a_checksum_are_no_damaged_recording(tmp_path, out):
    source = small_edf(tmp_path / "a.edf", annotations=[(1752, 10, "Hypopnea")])
    data = source.read_bytes()
    source.write_bytes(data[:244] + b"0.00    " + data[252:])
    with pytest.raises(bf.BidsforgeError, match="annotations only"):
        convert(source, out)
    (event,) = bf.open_file(source).events(None)
    assert (event.onset, event.duration, event.trial_type) == (1752, 10, "Hypopnea")


def test_a_biosemi_pause_makes_it_discontinuous_also_when_transcoded(tmp_path, out):
    status = np.full(400, 1 << 20)
    status[200:300] |= 1 << 16
    source = testing.write_edf(tmp_path / "a.bdf", {"Cz": noise(1)[0], "Status": status}, 100)
    convert(source, out, signal_format="brainvision")
    assert sidecar(out, "*_eeg.json")["RecordingType"] == "discontinuous"
    assert "New Segment,,201," in one(out, "*.vmrk").read_text()


def test_an_annotation_that_runs_on_from_the_time_stamp_keeps_its_onset(tmp_path, out):
    source = small_edf(tmp_path / "a.edf", annotations=[(1.5, 0, "spike"), (2.5, 0, "+3")])
    convert(replaced(source, b"\x14\x14\0+1.5", b"\x14\x14+01.5"), out)
    events = tsv(out, "*_events.tsv")
    assert (list(events.onset), list(events.trial_type)) == (["1.5", "2.5"], ["spike", "+3"])
