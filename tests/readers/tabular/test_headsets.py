"""The text files of OpenBCI and Muse."""

import numpy as np
import pytest

import bidsforge as bf
from bidsforge.testing import PLANTED_START
from helpers import convert, noise, one, read_back, sidecar, tsv
from samples_tables import UNIX_START, marks, muse, openbci, write_rows
from study_helpers import rows, warnings, write


def seams(path):
    gaps = (event for event in bf.open_file(path).markers() if event.trial_type == bf.GAP)
    sfreq = bf.open_file(path).header.sfreq
    return {round(event.onset * sfreq): event.factors["gap_duration"] for event in gaps}


def test_openbci_is_microvolts_with_its_accelerometer_beside_it(tmp_path, out):
    assert warnings(convert(openbci(tmp_path), out)) == []
    raw = read_back(out)
    assert np.allclose(raw.get_data() * 1e6, noise(8, 4, 250).round(2), rtol=1e-6, atol=0)
    assert rows(out, "*_events.tsv", "sample", "value") == [("100", "3")]
    assert np.array_equal(np.loadtxt(one(out, "*_physio.tsv.gz")), np.arange(1000) % 7 / 100)
    assert sidecar(out, "*_eeg.json")["Manufacturer"] == "OpenBCI"


def test_a_pin_gives_events_only_where_it_holds_bits(tmp_path, out):
    pins = {
        "Digital Channel 0 (D11)": marks(1000, dict.fromkeys(range(300, 310), 1)),
        "Digital Channel 1 (D12)": np.arange(1000) // 50,
        "Analog Channel 0": np.arange(1000) % 11,
    }
    convert(openbci(tmp_path, **pins), out)
    assert rows(out, "*_events.tsv", "sample", "value") == [("100", "3"), ("300", "1")]
    assert list(tsv(out, "*_channels.tsv").type[8:]) == ["TRIG", "MISC"]


def test_lost_packets_and_pauses_are_seams(tmp_path):
    # The pause is whole rounds of the index, which does not show it.
    kept = [*range(255), *range(258, 600), *range(600 + 2560, 3560)]
    assert seams(openbci(tmp_path, kept)) == {255: 0.012, 597: pytest.approx(10.24, abs=0.02)}


@pytest.mark.parametrize(
    ("count", "index"),
    [
        (16, np.arange(1004) * 2 % 256),
        (4, np.arange(1004) % 201),
        (4, np.arange(1004) // 2 % 100 + 101),
        (4, np.tile([0, *np.arange(202, 402) // 2], 5)[:1004]),
    ],
)
def test_each_board_counts_in_its_own_way(tmp_path, count, index):
    assert seams(openbci(tmp_path, index=index[:1000], count=count)) == {}
    lossy = np.delete(index, range(450, 454))
    assert list(seams(openbci(tmp_path, index=lossy, count=count))) == [450]


@pytest.mark.parametrize(
    ("heading", "ending"),
    [
        ([], []),
        ([], ["10:30:05.000"]),
        (["%Number of channels = 8"], ["10:30:05.000", int(UNIX_START * 1000)]),
        (["%Number of channels = 8", "0.0," * 13 + "0.0"], [int(UNIX_START * 1000), "10:30:05"]),
    ],
)
def test_early_files_name_no_columns(tmp_path, heading, ending):
    values = noise(8, 1, 250).round(2)
    columns = [range(250), *values, *np.ones((3, 250)), *([cell] * 250 for cell in ending)]
    heading = ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz", *heading]
    path = write_rows(tmp_path / "OpenBCI-RAW-2021-03-17_10-30-05.txt", heading, columns, ", ")
    signal = bf.open_file(path)
    assert signal.start == PLANTED_START and len(signal.header.channels) == 8
    assert np.array_equal(np.hstack(list(signal.blocks(range(8)))), values)


def test_columns_that_cannot_be_told_apart_are_asked_for(tmp_path, out):
    heading = ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz"]
    path = write_rows(tmp_path / "a.txt", heading, [range(100), *noise(9, 1)], ", ")
    with pytest.raises(bf.BidsforgeError, match=r"reader\.channel_count"):
        convert(path, out)
    convert(path, out, options={"reader": {"channel_count": 8}})
    assert len(tsv(out, "*_channels.tsv")) == 8


def test_a_row_that_is_cut_short_or_damaged_is_named(tmp_path, out):
    text = (path := openbci(tmp_path)).read_text()
    write(path, text[:-60])
    assert "middle of line 1005" in str(convert(path, out).findings[0])
    write(path, text.replace("\n20, ", "\n20, 1.5, ", 1))
    with pytest.raises(bf.BidsforgeError, match=r"a\.txt:26: The row has 14 cells"):
        convert(path, out)


def test_muse_has_its_nominal_rate_and_markers_of_any_spelling(tmp_path, out):
    markers = {64: 2.0, 128: "[1]", 192: "face", 256: 5, 257: 5}
    convert(muse(tmp_path, sfreq=256.03, markers=markers), out)
    raw = read_back(out)
    assert raw.info["sfreq"] == 256 and raw.get_channel_types() == [*["eeg"] * 4, "misc"]
    assert np.allclose(raw.get_data("TP9") * 1e6, noise(5, 4, 256)[0].round(3), rtol=1e-6, atol=0)
    found = rows(out, "*_events.tsv", "sample", "value")
    assert found == [("64", "2"), ("128", "1"), ("192", "face"), ("256", "5")]


def test_a_lost_packet_of_muse_and_a_clock_that_is_set_back_are_seams(tmp_path):
    kept = [*range(360), *range(372, 720), *range(-5000, -4700)]
    assert seams(muse(tmp_path, kept)) == {360: pytest.approx(12 / 256, abs=1e-3), 708: None}


def test_a_missing_stamp_hides_no_seam(tmp_path):
    text = (path := muse(tmp_path, [*range(360), *range(372, 900)])).read_text()
    assert list(seams(write(path, text.replace(f"\n{UNIX_START + 0.5},", "\n,")))) == [360]


def test_a_rate_that_no_muse_has_is_asked_for(tmp_path, out):
    with pytest.raises(bf.BidsforgeError, match="Set sampling_frequency"):
        convert(muse(tmp_path, sfreq=128), out)
    convert(muse(tmp_path, sfreq=128), out, options={"sampling_frequency": 128})
    assert read_back(out).info["sfreq"] == 128
