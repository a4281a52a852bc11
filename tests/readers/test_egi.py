"""MFF and EGI's simple binary."""

import numpy as np
import pytest

import bidsforge as bf
from helpers import convert, read_back, rules, sidecar, tsv
from samples_meg import egi, element, mff, steps, write_blocks, write_xml


def events(out, *columns):
    return tsv(out, "*_events.tsv")[["sample", "trial_type", *columns]].values.tolist()


@pytest.mark.parametrize(("form", "step"), [({}, 0.5), ({"version": 4, "bits": 0, "span": 0}, 1)])
def test_raw_is_in_microvolts(tmp_path, out, form, step):
    convert(egi(tmp_path, **form), out)
    np.testing.assert_allclose(read_back(out).get_data() * 1e6, steps(2) * step)
    assert tsv(out, "*_scans.tsv").acq_time[0] == "1910-01-01T10:30:05.250000"


def test_raw_states_are_events_and_seams(tmp_path, out):
    convert(egi(tmp_path, {"sync": [7], "long": range(50, 80), "epoc": [0, 200]}), out)
    assert events(out, "duration") == [
        *(["0", "epoc", "0"], ["7", "sync", "0"], ["50", "long", "0.3"]),
        *(["200", "epoc", "0"], ["200", bf.GAP, "0"]),
    ]


def test_segmented_files_are_refused(tmp_path, out):
    folder = mff(tmp_path)
    write_xml(folder / "categories.xml", "categories", "categories", element("seg"))
    for source in (folder, egi(tmp_path, version=3)):
        with pytest.raises(bf.BidsforgeError, match="segment"):
            convert(source, out)


@pytest.mark.parametrize("tick", [10**6, 10**9])
def test_mff_pauses_are_seams(tmp_path, out, tick):
    times = [(0.5, "tone"), (0.998, "edge"), (2, "lost"), (3.5, "DIN1"), (4, "SESS")]
    result = convert(mff(tmp_path, events=times, tick=tick), out)
    assert events(out, "key_celn", "gap_duration", "clock_time") == [
        ["50", "tone", "7", "n/a", "n/a"],
        ["99", "edge", "7", "n/a", "n/a"],
        ["100", bf.GAP, "n/a", "2", "n/a"],
        ["150", "DIN1", "7", "n/a", "n/a"],
        ["200", "SESS", "n/a", "n/a", "n/a"],
        ["n/a", "lost", "7", "n/a", "2"],
    ]
    assert tsv(out, "*_events.tsv").duration[0] == "0.01"
    assert "mff.session-keys" in rules(result)
    np.testing.assert_allclose(read_back(out).get_data()[:2] * 8e6, steps(2) * [[1.25], [0.5]])
    described = sidecar(out, "*_eeg.json")
    assert (described["RecordingType"], described["EEGReference"]) == ("discontinuous", "VREF")


def test_mff_counts_from_its_first_epoch(tmp_path, out):
    convert(mff(tmp_path, epochs=[(200, 100), (300, 300)], events=[(3.5, "tone")]), out)
    assert events(out) == [["150", "tone"]]
    assert tsv(out, "*_scans.tsv").acq_time[0] == "1910-01-01T10:30:07.000000"


def test_mff_physiology_one_sample_short(tmp_path, out):
    folder = mff(tmp_path)
    write_blocks(folder / "signal2.bin", np.split(np.arange(399)[None] * [[1], [2]], [100], 1))
    write_xml(folder / "info2.xml", "dataInfo", "info_n", element("fileDataType", "<PNSData/>"))
    sensors = [
        element("sensor", name=n, number=k, unit="uV") for k, n in enumerate(["ECG", "Belt"])
    ]
    write_xml(folder / "pnsSet.xml", "PNSSet", "pnsSet", *sensors)
    assert "mff.short-physiology" in rules(convert(folder, out))
    assert list(tsv(out, "*_channels.tsv").type[3:]) == ["ECG", "MISC"]
    mixed = np.concatenate(list(bf.open_file(folder).blocks([4, 0, 3])), axis=1)
    assert mixed.tolist() == [[*range(0, 798, 2), 0], list(steps(2)[0] / 8), [*range(399), 0]]


def test_mff_epochs_must_fit_the_blocks(tmp_path, out):
    with pytest.raises(bf.BidsforgeError, match="lengths of the stored blocks"):
        convert(mff(tmp_path, tick=10**7), out)
