"""Each field of a SNIRF file is carried, withheld or reported."""

from dataclasses import replace
from datetime import timedelta, timezone

import h5py
import numpy as np
import pytest

import bidsforge as bf
from bidsforge.modalities.nirs.nirs import ArrayNirs
from helpers import convert, files_holding, one, read_back, rules, sidecar, tsv
from nirs_helpers import (
    DATA,
    HAEMOGLOBIN,
    INTENSITY,
    PROBE,
    START,
    in_mne,
    refusal,
    vendor_file,
    write_recordings,
)

TAGS, PROBE_GROUP = "nirs/metaDataTags/", "nirs/probe/"


@pytest.fixture
def converted(tmp_path, out):
    def run(changes, **arguments):
        return convert(vendor_file(tmp_path / "a.snirf", changes), out, **arguments)

    return run


def channels(**columns):
    return {
        f"nirs/data1/measurementList{n}/{field}": value
        for field, values in columns.items()
        for n, value in enumerate(values, 1)
    }


def stored(out, field):
    with h5py.File(one(out, "*.snirf")) as file:
        return file[field][()]


@pytest.mark.parametrize("zone", ["+02:00", "-0530", "Z", " UTC"])
def test_a_shifted_time_has_a_zone_that_tells_nothing(converted, out, zone):
    converted({TAGS + "MeasurementTime": f"10:00:00{zone}"})
    assert stored(out, TAGS + "MeasurementTime") == b"10:00:00Z"
    assert tsv(out, "*scans.tsv").acq_time[0] == "1910-01-01T10:00:02.000000"
    assert in_mne(one(out, "*.snirf")).info["meas_date"].isoformat() == "1910-01-01T10:00:00+00:00"


@pytest.mark.parametrize(
    ("day", "clock", "expected"),
    [
        ("2021-03-17", "01:00:00+02:00", "2021-03-16T23:00:02.000000Z"),
        ("2021/3/7", "9:05:00", "2021-03-07T09:05:02.000000"),
        ("2021-03-17T10:30:00Z", "unknown", "2021-03-17T10:30:02.000000Z"),
        ("03/04/2021", "10:00:00", "n/a"),
        ("2021-03-17", "unknown", "n/a"),
    ],
)
def test_a_kept_time_is_read_or_reported(converted, out, day, clock, expected):
    tags = {TAGS + "MeasurementDate": day, TAGS + "MeasurementTime": clock}
    result = converted(tags, keep_identifiers=True)
    assert tsv(out, "*scans.tsv").acq_time[0] == expected
    assert ("snirf.start-unread" in rules(result)) == (expected == "n/a")


def test_a_plugins_zone_reaches_mne_as_the_same_moment(out):
    content = ArrayNirs(DATA, INTENSITY, PROBE, 10)
    content.start, content.zone = START, timezone(timedelta(hours=2))
    write_recordings(out, [bf.Recording(content, bf.BidsName("01", task="a"))])
    assert in_mne(one(out, "*.snirf")).info["meas_date"] == START.replace(tzinfo=content.zone)
    assert tsv(out, "*scans.tsv").acq_time[0] == "1910-01-01T08:30:05.123456Z"


@pytest.mark.filterwarnings("ignore:Did not find any channels.tsv")
@pytest.mark.parametrize(
    ("code", "probe", "name"),
    [
        (301, {"momentOrders": [2, 0]}, "S1_D1 760 moment2"),
        (201, {"timeDelays": [5, 10], "timeDelayWidths": [1, 1]}, "S1_D1 760 bin5.0"),
    ],
)
def test_mne_bids_opens_time_domain_data(converted, out, code, probe, name):
    entries = channels(dataType=[code] * 4, dataTypeIndex=[1, 2, 1, 2])
    changes = entries | {PROBE_GROUP + key: value for key, value in probe.items()}
    assert "nirs.channels-unlisted" in rules(converted(changes), "warning")
    raw = read_back(out, "nirs")
    assert raw.ch_names == bf.open_file(one(out, "*.snirf")).header.names
    assert (raw.ch_names[0], raw.get_channel_types()[0][:8]) == (name, "fnirs_td")
    result = converted(changes, options={"channels": {name: {"status": "bad"}}})
    first = tsv(out, "*channels.tsv").iloc[0]
    assert (first["name"], first.status, first.description[:11]) == (name, "bad", "Time domain")
    assert "nirs.not-portable" in rules(result)


@pytest.mark.parametrize(
    ("unit", "scale"), [("µM", 1e-6), ("micromolar", 1e-6), ("mMol/l", 1e-3), ("a.u.", 1)]
)
def test_units_and_labels_are_respelt_so_that_mne_scales_right(converted, out, unit, scale):
    labels = ["hbo", "HBO", "hbr", "HbR"]
    entries = channels(dataType=[99999] * 4, dataTypeLabel=labels, dataUnit=[unit] * 4)
    converted(entries | {TAGS + "TimeUnit": "Seconds", TAGS + "LengthUnit": "millimeters"})
    np.testing.assert_allclose(in_mne(one(out, "*.snirf")).get_data().T, DATA * scale, rtol=1e-6)
    assert tsv(out, "*channels.tsv").units[0] == unit
    assert sidecar(out, "*coordsystem.json")["NIRSCoordinateUnits"] == "mm"


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({TAGS + "TimeUnit": None}, "snirf.units"),
        ({TAGS + "LengthUnit": "inch"}, "snirf.units"),
        ({TAGS + "LengthUnit": "m"}, "snirf.units"),
        (channels(dataUnit=["V", "mV", "V", "V"]), "nirs.not-portable"),
        (channels(dataUnit=["W"] * 4), "nirs.not-portable"),
        (channels(dataType=[101, 102] * 2), "nirs.not-portable"),
        (channels(dataType=[99999] * 4, dataTypeLabel=["HRF dOD"] * 4), "snirf.averaged"),
        (channels(wavelengthIndex=[1] * 4), "snirf.odd"),
        ({PROBE_GROUP + "useLocalIndex": 1}, "snirf.odd"),
        ({"nirs/aux1/time": None}, "snirf.odd"),
        (channels(sourcePower=["high"], moduleIndex=[np.nan]), "snirf.odd"),
    ],
)
def test_what_is_odd_is_converted_with_a_warning(converted, out, changes, rule):
    result = converted(changes)
    assert (rule in rules(result, "warning"), rules(result, "error")) == (True, [])
    np.testing.assert_array_equal(stored(out, "nirs/data1/dataTimeSeries"), DATA)
    assert tsv(out, "*channels.tsv").name.is_unique


def test_a_sound_file_has_none_of_those_warnings(converted):
    assert [r for r in rules(converted({}), "warning") if "nirs" in r or "snirf" in r] == []


def test_a_time_too_many_still_gives_the_rate(converted, out):
    assert "snirf.odd" in rules(converted({"nirs/data1/time": 2 + np.arange(61) / 10}))
    np.testing.assert_allclose(stored(out, "nirs/data1/time"), 2 + np.arange(60) / 10)


def test_an_offset_is_added_on_reading_and_kept_in_the_copy(converted, out):
    assert "nirs.not-portable" in rules(converted({"nirs/data1/dataOffset": [1.0, 2, 3, 4]}))
    (block,) = bf.open_file(one(out, "*.snirf")).blocks()
    np.testing.assert_array_equal(block, DATA + np.arange(1, 5))


@pytest.mark.filterwarnings("ignore:Found jitter")
def test_after_a_pause_events_stay_on_their_samples(converted, out):
    time = 2 + np.arange(60) / 10 + 100 * (np.arange(60) >= 30)
    stimuli = [[time[10], 0, 1], [50, 0, 1], [time[45], 0.5, 1]]
    converted({"nirs/data1/time": time, "nirs/stim1/data": stimuli, "nirs/stim2/data": None})
    events = tsv(out, "*events.tsv")[["onset", "trial_type", "gap_duration"]].to_numpy().tolist()
    assert events[:3] == [["1", "tap", "n/a"], ["3", "BAD_ACQ_GAP", "100"], ["4.5", "tap", "n/a"]]
    assert [row[0] for row in events[3:]] in ([], ["n/a"])
    described = sidecar(out, "*nirs.json")
    assert (described["SamplingFrequency"], described["RecordingType"]) == (10, "discontinuous")
    raw = read_back(out, "nirs")
    assert raw.annotations.onset[-1] * raw.info["sfreq"] == pytest.approx(45, abs=1)


def test_faulty_stimuli_are_reported_and_the_rest_opens(converted, out):
    changes = {
        "nirs/stim1/data": [[3.0, np.nan, 1], [np.nan, 1, 1], [5, -1, 1]],
        "nirs/stim2/name": "",
        "nirs/stim3/data": [[6.0], [7.0]],
        "nirs/stim_4/name": np.array(["Geräusch".encode("latin-1")]),
        "nirs/stim_4/data": [[6.0, 1.0]],
    }
    assert "snirf.stimuli" in rules(converted(changes), "warning")
    names = ["tap", "stim2", "tap", "Geräusch"]
    assert list(tsv(out, "*events.tsv").duration) == ["n/a", "0", "n/a", "1"]
    assert list(read_back(out, "nirs").annotations.description) == names
    assert list(in_mne(one(out, "*.snirf")).annotations.description) == names


def test_no_further_field_gives_the_date_away(converted, out):
    labels = np.array([b"onset", b"duration", b"value", b"clock time", b"block"])
    changes = {"nirs/stim1/data": [[3.0, 0, 1, 1615977005, 7]], "nirs/stim1/dataLabels": labels}
    converted(changes | {"nirs/aux1/timeOffset": [1615977005.0]})
    np.testing.assert_array_equal(stored(out, "nirs/stim1/data"), [[3, 0, 1, np.nan, 7]])
    assert np.float64(1615977005).tobytes() not in one(out, "*.snirf").read_bytes()
    assert files_holding(out, "1615977005") == []
    assert tsv(out, "*events.tsv").stim_block[0] == "7"


@pytest.mark.parametrize(
    ("changes", "system", "description"),
    [
        ({PROBE_GROUP + "coordinateSystem": "talairach"}, "Talairach", "n/a"),
        ({PROBE_GROUP + "coordinateSystem": "MNI152"}, "Other", "MNI152"),
        ({TAGS + "MNE_coordFrame": [4]}, "CapTrak", "n/a"),
    ],
)
def test_the_coordinate_system_is_one_that_bids_allows(
    converted, out, changes, system, description
):
    converted(changes)
    found = sidecar(out, "*coordsystem.json")
    assert found["NIRSCoordinateSystem"] == system
    assert found["NIRSCoordinateSystemDescription"] == description


def test_positions_labels_and_measured_wavelengths(converted, out):
    probe = {
        "sourcePos3D": np.zeros((2, 3)),
        "detectorPos3D": np.zeros((1, 3)),
        "sourcePos2D": [[0.0, 0.0], [60.0, 0.0]],
        "detectorPos2D": [[30.0, 0.0]],
        "sourceLabels": np.array([b"1", b"2"]),
        "detectorLabels": np.array([b"1"]),
        "landmarkPos3D": [[0, 85.0, 0], [np.nan] * 3],
        "landmarkLabels": np.array([b"Nz", b"Iz"]),
    }
    changes = {PROBE_GROUP + key: value for key, value in probe.items()}
    converted(changes | channels(wavelengthActual=[761.5, 0.0]))
    optodes = tsv(out, "*optodes.tsv")[["name", "template_x"]].to_numpy().tolist()
    assert optodes == [["S1", "0"], ["S2", "60"], ["D1", "30"]]
    assert sidecar(out, "*coordsystem.json")["AnatomicalLandmarkCoordinates"] == {"Nz": [0, 85, 0]}
    assert list(tsv(out, "*channels.tsv").wavelength_actual[:2]) == ["761.5", "n/a"]


def test_an_optode_without_a_position_leaves_a_valid_table(converted, out):
    converted({PROBE_GROUP + "sourcePos3D": [[-51.8, 55.8, 37.2], [np.nan] * 3]})
    assert tsv(out, "*optodes.tsv").iloc[1][["x", "template_x"]].tolist() == ["n/a", "n/a"]


def test_transposed_positions_are_refused(tmp_path, out):
    source = vendor_file(tmp_path / "a.snirf", {PROBE_GROUP + "sourcePos3D": np.ones((3, 5))})
    assert refusal(source, out) == "format.unreadable"


@pytest.mark.parametrize(
    ("listed", "probe"), [(INTENSITY[:3], PROBE), (HAEMOGLOBIN, replace(PROBE, wavelengths=(760,)))]
)
def test_a_written_file_that_mne_refuses_is_reported(out, listed, probe):
    content = ArrayNirs(DATA[:, : len(listed)], listed, probe, 10)
    result = write_recordings(out, [bf.Recording(content, bf.BidsName("01", task="a"))])
    assert "nirs.not-portable" in rules(result, "warning")
    with pytest.raises((ValueError, RuntimeError)):
        in_mne(one(out, "*.snirf"))
