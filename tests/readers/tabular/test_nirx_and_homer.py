"""NIRx folders and Homer's files, read back through mne-bids."""

import json
import shutil
from datetime import timedelta

import numpy as np
import pytest

import bidsforge as bf
import samples
from bidsforge.testing import PLANTED_NAME, PLANTED_START
from helpers import convert, one, read_back, rules, sidecar, tsv
from samples_tables import DETECTORS_CM, LIGHT, PAIRS, SOURCES_CM, aurora, homer, nirstar
from study_helpers import rows, run, stems, warnings, write


def events(out, *columns):
    return rows(out, "*_events.tsv", "onset", "trial_type", *columns)


@pytest.mark.parametrize("make", [nirstar, aurora])
def test_each_channel_has_its_own_column_and_place(tmp_path, out, make):
    assert warnings(convert(make(tmp_path), out)) == []
    raw = read_back(out, "nirs")
    for name, column in (("S1_D1", 0), ("S2_D1", 2), ("S2_D2", 3)):
        read = raw.get_data([f"{name} 760", f"{name} 850"])
        assert np.array_equal(read, LIGHT[:, :, column])
    place = raw.info["chs"][raw.ch_names.index("S2_D1 760")]["loc"][3:9]
    assert np.allclose(place * 100, [*SOURCES_CM[1], *DETECTORS_CM[0]])
    assert sidecar(out, "*_nirs.json")["Manufacturer"] == "NIRx"


def test_a_montage_in_json_is_in_its_own_unit(tmp_path):
    source = aurora(tmp_path)
    probes = {"index_c": PAIRS, "coords_s3": SOURCES_CM, "coords_d3": DETECTORS_CM}
    write(source / "run_probeInfo.json", json.dumps({"probeInfo": {"probes": probes}}))
    assert bf.open_file(source).header.probe.sources["S2"] == SOURCES_CM[1]


@pytest.mark.parametrize(
    ("date", "name"),
    [
        *((text, "run") for text in ("mer. 17 mars 2021", "Mi, 17. Mär 2021", "2021年3月17日")),
        ("17 марта 2021 г.", "NIRS-2021-03-17_001"),
        ("03/17/2021", "NIRS-2021-03-17_001"),
    ],
)
def test_the_date_is_read_in_any_language(tmp_path, date, name):
    source = nirstar(tmp_path, date, name, version="14.2")
    assert bf.open_file(source).start == PLANTED_START + timedelta(seconds=0.25)


def test_an_italian_tuesday_is_not_march(tmp_path):
    assert bf.open_file(nirstar(tmp_path, "mar 21 gen 2020")).start.month == 1


def test_no_date_is_invented(tmp_path, out):
    result = convert(nirstar(tmp_path, "03/04/2021"), out)
    assert warnings(result) == ["nirx.start-unread"]
    assert tsv(out, "*_scans.tsv").acq_time[0] == "n/a"


def test_aurora_has_two_files_of_triggers_and_may_state_its_end(tmp_path, out):
    source = aurora(tmp_path, stated=PLANTED_START + timedelta(minutes=4))
    opened = bf.open_file(source)
    assert (opened.start, opened.identifiers) == (PLANTED_START, {PLANTED_NAME})
    convert(source, out)
    assert events(out) == [("1", "7"), ("2", "2")]


def test_triggers_come_from_the_event_file_or_else_the_header(tmp_path, out):
    source = nirstar(tmp_path)
    write(source / "run.evt", "25\t0\t1\t0\t0\n")
    assert warnings(convert(source, out)) == ["nirx.triggers-differ"]
    assert events(out) == [("2", "2")]
    (source / "run.evt").unlink()
    convert(source, out)
    assert events(out) == [("0.8", "3"), ("2.4", "4")]


def test_saturated_samples_are_kept_and_marked(tmp_path, out):
    source, flagged = nirstar(tmp_path), LIGHT[1].copy()
    shutil.copy(source / "run.wl2", source / "run.nosatflags_wl2")
    flagged[5:10, 2] = flagged[:, 1] = np.nan
    np.savetxt(source / "run.wl2", flagged)
    convert(source, out)
    assert events(out, "duration", "channel")[0] == ("0.4", "BAD_SATURATED", "0.4", "S2_D1 850")
    assert len(events(out)) == 3
    assert np.array_equal(read_back(out, "nirs").get_data("S2_D1 850")[0], LIGHT[1, :, 2])


def test_wavelengths_of_different_lengths_are_a_truncation(tmp_path, out):
    source = nirstar(tmp_path)
    np.savetxt(source / "run.wl2", LIGHT[1, :40])
    with pytest.raises(bf.BidsforgeError, match="truncated: its files hold 40, 50 samples"):
        convert(source, out)
    convert(source, out, options={"allow_truncated": True})
    assert read_back(out, "nirs").n_times == 40


def test_two_recordings_in_a_folder_are_refused(tmp_path, out):
    shutil.copy((source := nirstar(tmp_path)) / "run.wl1", source / "other.wl1")
    with pytest.raises(bf.BidsforgeError, match="a folder of its own"):
        convert(source, out)


@pytest.mark.parametrize(
    ("top", "pattern", "channels"),
    [("", "aurora", 6), ("", "**/*.snirf", 2), ("aurora", "*.snirf", 2)],
)
def test_a_pattern_takes_the_folder_or_the_export_in_it(tmp_path, out, top, pattern, channels):
    samples.snirf(aurora(tmp_path / "in"))
    options = {"recordings": [pattern], "subject": "01", "task": "a"}
    result = run(tmp_path / "in" / top, out, options=options)
    assert (stems(result), warnings(result)) == (["sub-01_task-a"], [])
    assert len(tsv(out, "*_channels.tsv")) == channels


@pytest.mark.parametrize("hdf5", [False, True])
def test_homer_keeps_its_channels_conditions_and_rejections(tmp_path, out, hdf5):
    stimuli = np.zeros((50, 2))
    stimuli[10, 0], stimuli[20:25, 1], stimuli[30, 0] = 1, 1, -1
    convert(homer(tmp_path, hdf5=hdf5, s=stimuli, CondNames=["left", "right"]), out)
    names = ["S1_D1 690", "S2_D2 690", "S1_D1 830", "S2_D2 830"]
    assert np.array_equal(read_back(out, "nirs").get_data(names).T, LIGHT[0])
    assert events(out, "duration", "amplitude") == [
        ("1", "left", "0", "1"),
        ("2", "right", "0.5", "1"),
        ("3", "left", "0", "-1"),
    ]


def test_a_pause_in_homers_times_is_a_seam(tmp_path, out):
    times = np.arange(50)[:, None] / 10
    times[25:] += 60
    convert(homer(tmp_path, t=times), out)
    assert events(out, "gap_duration")[1:] == [("2.5", bf.GAP, "60"), ("3", "2", "n/a")]
    assert sidecar(out, "*_nirs.json")["SamplingFrequency"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("stated", "setting", "unit"), [(None, None, "cm"), ("mm", None, "mm"), ("mm", "cm", "cm")]
)
def test_a_doubtful_unit_of_length_is_reported(tmp_path, out, stated, setting, unit):
    places = {"SrcPos": np.array(SOURCES_CM), "DetPos": np.array(DETECTORS_CM)}
    source = homer(tmp_path, {**places, "SpatialUnit": stated})
    result = convert(source, out, options={"reader": {"length_unit": setting}})
    assert ("homer.length-unit" in rules(result)) == (setting is None)
    assert sidecar(out, "*_coordsystem.json")["NIRSCoordinateUnits"] == unit


def test_homers_auxiliary_signals_become_physiology(tmp_path, out):
    result = convert(homer(tmp_path, aux=LIGHT[1], s=np.zeros((0, 0))), out)
    assert np.array_equal(np.loadtxt(one(out, "*_recording-aux_physio.tsv.gz")), LIGHT[1])
    assert warnings(result) == ["homer.no-stimuli"]


def test_homers_samples_must_fit_its_channels(tmp_path, out):
    with pytest.raises(bf.BidsforgeError, match="for 50 times and 4 channels"):
        convert(homer(tmp_path, d=LIGHT[0, :, :3]), out)


def test_homers_file_gives_way_to_its_snirf_export(tmp_path, out):
    source = samples.snirf(homer(tmp_path / "in").parent).parent
    assert warnings(convert(source, out)) == ["study.unmatched"]
    assert len(tsv(out, "*_channels.tsv")) == 2 and ".nirs" not in bf.draft_study(source)
