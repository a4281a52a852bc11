"""Cuts, positions, types and events' channels, in every format that has them."""

from datetime import datetime

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import bidsforge as bf
from bidsforge import testing
from helpers import (
    convert,
    files_holding,
    noise,
    one,
    read_back,
    rules,
    sidecar,
    small_edf,
    tsv,
    validator_errors,
)

NAMES = ["Fz", "Cz"]
FIDUCIALS = {"nasion": (0, 0.1, 0), "lpa": (-0.08, 0, 0), "rpa": (0.08, 0, 0)}


def struct(*rows):
    return np.array([tuple(row.values()) for row in rows], [(key, object) for key in rows[0]])


def eeglab(folder, **fields):
    count = len(fields.get("chanlocs", NAMES))
    sizes = {"nbchan": float(count), "pnts": 400.0, "trials": 1.0, "srate": 100.0, "xmin": 0.0}
    names = struct(*({"labels": name} for name in NAMES))
    savemat(
        folder / "a.set", {**sizes, "data": noise(count).astype("f4"), "chanlocs": names, **fields}
    )
    return folder / "a.set"


def brainvision(folder, markers="", header="", common=""):
    path = testing.write_brainvision(folder / "a.vhdr", noise(), NAMES, 100)
    path.write_text(path.read_text().replace("[Binary", f"{common}\n[Binary") + header)
    path.with_suffix(".vmrk").write_text(path.with_suffix(".vmrk").read_text() + markers)
    return path


def mne_raw(kinds="eeg", *notes, **arguments):
    raw = mne.io.RawArray(noise() * 1e-6, mne.create_info(NAMES, 100, kinds), verbose="error")
    return raw.set_annotations(
        mne.Annotations(*zip(*notes, strict=True), **arguments) if notes else None
    )


def fif(folder, raw):
    return testing.write_fif(folder / "a_raw.fif", raw)


def xdf(folder, channels=({}, {}), description="", others=(), values=None):
    described = [
        {"label": name, "type": "EEG", "unit": "microvolts", **channel}
        for name, channel in zip(NAMES, channels, strict=True)
    ]
    values = noise().T.astype("f4") if values is None else values
    stream = testing.SimulatedStream(
        "amp", "EEG", 500 + np.arange(400) / 100, values, 100, described, description=description
    )
    return testing.write_xdf(folder / "a.xdf", [stream, *others])


CUTS = {
    "EEGLAB": lambda f: eeglab(f, event=struct({"type": "Boundary", "latency": 201.0})),
    "ERPLAB": lambda f: eeglab(
        f, event=struct({"type": -99.0, "latency": 201.0, "duration": 2500.0})
    ),
    "BrainVision": lambda f: brainvision(f, "Mk2=new segment,,201,1,0\n"),
    "FIF": lambda f: fif(f, mne.concatenate_raws([mne_raw().crop(0, 1.99), mne_raw()])),
    "EDF of joined runs": lambda f: small_edf(f / "a.edf", annotations=[(2, 0, "EDGE boundary")]),
    "EDF+D": lambda f: small_edf(f / "a.edf", record_starts=[0, 1, 7, 8]),
}


@pytest.mark.parametrize("source", CUTS)
def test_every_cut_survives_transcoding(tmp_path, out, source):
    convert(CUTS[source](tmp_path), out, options={"channels": {"Fz": {"drop": True}}})
    assert sidecar(out, "*_eeg.json")["RecordingType"] == "discontinuous"
    assert set(tsv(out, "*_events.tsv").duration) == {"0"}
    markers = mne.read_annotations(one(out, "*.vmrk"))
    assert list(markers.onset[markers.description == "New Segment/"])[-1:] == [2]


def test_marker_types_and_the_length_of_a_pause_are_kept(tmp_path, out):
    markers = "Mk2=New Segment,,201,1,0,20210317103017000000\nMk3=Bad Interval,,301,50,2\n"
    convert(brainvision(tmp_path, markers), out, options={"channels": {"Fz": {"drop": True}}})
    assert "Bad Interval,,301,50,1" in one(out, "*.vmrk").read_text()
    assert list(tsv(out, "*_events.tsv").gap_duration) == ["10", "n/a"]


@pytest.mark.parametrize(
    ("setting", "said"),
    [("Averaged=YES", "an average"), ("[Binary Infos]\nDataOffset=512", "DataOffset is '512'")],
)
def test_brainvision_that_is_no_plain_recording_is_refused(tmp_path, out, setting, said):
    with pytest.raises(bf.BidsforgeError, match=said):
        convert(brainvision(tmp_path, common=setting), out)


@pytest.mark.parametrize("ending", [".vhdr", ".vmrk"])
def test_brainvision_without_a_title(tmp_path, out, ending):
    source = brainvision(tmp_path, "Mk2=Stimulus,S  1,101,1,0\n")
    file = source.with_suffix(ending)
    file.write_text(file.read_text().partition("\n")[2])
    assert "format.irregular" in rules(convert(source, out))
    assert list(read_back(out).annotations.onset) == [1]


def exported_edf(folder):
    raw = mne_raw("eeg", (1, 0.5, "spike"), ch_names=[NAMES])
    mne.export.export_raw(folder / "a.edf", raw, verbose="error")
    return folder / "a.edf"


IMPORTED = {"type": "spike", "latency": 101.0, "code": "Comment", "channel": 2.0}


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (exported_edf, "Fz,Top"),
        (lambda f: fif(f, mne_raw("eeg", (1, 0.5, "spike"), ch_names=[NAMES])), "Fz,Top"),
        (lambda f: brainvision(f, "Mk2=Comment,spike,101,1,2\n"), "Top"),
        (lambda f: eeglab(f, event=struct(IMPORTED)), "Top"),
    ],
)
def test_an_events_channels_go_by_their_final_names(tmp_path, out, write, expected):
    convert(write(tmp_path), out, options={"channels": {"Cz": {"name": "Top"}}})
    assert list(tsv(out, "*_events.tsv").channel) == [expected]
    assert sidecar(out, "*_events.json")["channel"]["Delimiter"] == ","


def test_eeglab_events_that_other_readers_trip_on(tmp_path, out):
    rows = [("go", 101.0, "left"), ("unseen", np.nan, "right"), ("early", -500.0, "left")]
    events = ({"type": t, "latency": at, "channel": ear, "description": "d"} for t, at, ear in rows)
    convert(eeglab(tmp_path, event=struct(*events)), out)
    table = tsv(out, "*_events.tsv")
    assert list(table.onset) == ["-5.01", "1", "n/a"]
    assert list(table.eeglab_channel) == ["left", "left", "right"]
    assert list(read_back(out).annotations.description) == ["go"]


def test_eeglab_types_and_reference(tmp_path, out):
    stated = {"Cz": "EEG", "Belt": "RESP", "Box": "STIM", "IO1": "VEOG", "X": "EYE", "Y": "blarg"}
    places = struct(*({"labels": name, "type": kind} for name, kind in stated.items()))
    result = convert(eeglab(tmp_path, chanlocs=places, ref="averef"), out)
    assert list(tsv(out, "*_channels.tsv").type) == [
        "EEG",
        "RESP",
        "TRIG",
        "VEOG",
        "EYEGAZE",
        "OTHER",
    ]
    assert {"channels.unknown-type", "channels.gaze"} <= set(rules(result, "warning"))
    kept = loadmat(one(out, "*.set"), simplify_cells=True)["EEG"]["chanlocs"]
    assert [place["type"] for place in kept] == list(stated.values())
    assert sidecar(out, "*_eeg.json")["EEGReference"] == "average"


def located_fif(folder, kinds="eeg"):
    positions = {"Fz": (0, 0.06, 0.07), "Cz": (0, 0, 0.09)}
    montage = mne.channels.make_dig_montage(positions, **FIDUCIALS, coord_frame="head")
    return fif(folder, mne_raw(kinds).set_montage(montage))


def located_eeglab(folder, factor=1000, nose="+X"):
    def place(label, front, left, up):
        x, y = (front, left) if nose == "+X" else (-left, front)
        return {"labels": label, "X": x * factor, "Y": y * factor, "Z": up * factor}

    fiducials = struct(place("Nz", 0.1, 0, 0), place("LPA", 0, 0.08, 0), place("RPA", 0, -0.08, 0))
    places = struct(place("Fz", 0.06, 0, 0.07), place("Cz", 0, 0, 0.09))
    return eeglab(folder, chanlocs=places, chaninfo={"nosedir": nose, "nodatchans": fiducials})


def located_xdf(folder):
    nasion = (
        "<fiducial><label>Nasion</label><location><X>0</X><Y>100</Y><Z>0</Z></location></fiducial>"
    )
    places = ({"X": "0", "Y": "60", "Z": "70"}, {"X": "0", "Y": "0", "Z": "90"})
    return xdf(folder, places, f"<fiducials>{nasion}</fiducials>")


LOCATED = {
    "FIF": located_fif,
    "EEGLAB": located_eeglab,
    "EEGLAB in cm, nose to +Y": lambda f: located_eeglab(f, 100, "+Y"),
    "XDF": located_xdf,
    "BrainVision": lambda f: brainvision(
        f, header="[Coordinates]\nCh1=92.195,40.601,90\nCh2=90,0,0\n"
    ),
}


@pytest.mark.parametrize("source", LOCATED)
def test_positions_and_fiducials_reach_other_readers(tmp_path, out, source):
    convert(LOCATED[source](tmp_path), out, options={"channels": {"Fz": {"name": "Front"}}})
    assert list(tsv(out, "*_electrodes.tsv").name) == ["Front", "Cz"]
    np.testing.assert_allclose(read_back(out).info["chs"][0]["loc"][:3], (0, 0.06, 0.07), atol=1e-5)
    system = sidecar(out, "*_coordsystem.json")
    if source != "BrainVision":
        metres = {"m": 1, "cm": 0.01, "mm": 0.001}[system["AnatomicalLandmarkCoordinateUnits"]]
        nasion = np.array(system["AnatomicalLandmarkCoordinates"]["NAS"]) * metres
        assert sorted(nasion) == pytest.approx([0, 0, 0.1])


def test_contacts_are_in_a_system_that_ieeg_allows(tmp_path, out):
    convert(located_fif(tmp_path, ["seeg", "eeg"]), out)
    assert list(tsv(out, "*_electrodes.tsv").z) == ["0.07", "0.09"]
    assert sidecar(out, "*_coordsystem.json")["iEEGCoordinateSystem"] == "Other"
    assert validator_errors(out) == []


def test_a_cap_that_few_channels_fit(tmp_path, out):
    names = ["A1", "A2", *(f"B{n}" for n in range(6))]
    source = testing.write_brainvision(tmp_path / "a.vhdr", noise(8), names, 100)
    result = convert(source, out, options={"montage": "standard_1020"})
    assert "Only 2 of 8" in " ".join(f.message for f in result.findings if f.severity == "warning")


@pytest.mark.parametrize("options", [{}, {"montage": "standard_1020"}])
def test_impedances_and_the_reference(tmp_path, out, options):
    comment = "[Comment]\nReference Channel Name = FCz\nImpedance [kOhm] at 11:55:00 :\n"
    comment += "Fz:   5\nCz:   Out of Range!\nGnd:   1\n"
    convert(brainvision(tmp_path, header=comment), out, options=options)
    table = tsv(out, "*_electrodes.tsv").set_index("name")
    assert (table.impedance["Fz"], table.impedance["Gnd"]) == ("5", "1")
    assert sidecar(out, "*_eeg.json")["EEGReference"] == "FCz"


def test_meg_coils_system_and_zone(tmp_path, out):
    raw = mne_raw("mag").set_montage(mne.channels.make_dig_montage(**FIDUCIALS, coord_frame="head"))
    raw.info["chs"][0]["coil_type"], raw.info["chs"][1]["coil_type"] = 9101, 8101
    convert(fif(tmp_path, raw), out, keep_identifiers=True)
    assert list(tsv(out, "*_channels.tsv").type) == ["MEGGRADAXIAL", "MEGMAG"]
    assert sidecar(out, "*_coordsystem.json")["MEGCoordinateSystem"] == "NeuromagElektaMEGIN"
    assert tsv(out, "*_scans.tsv").acq_time[0] == "2021-03-17T10:30:05.000000Z"


def test_fif_text_keeps_its_encoding_and_loses_names_in_any_script(tmp_path, out):
    raw = mne_raw("mag", (1, 0, "Geräusch"), (2, 0, "шум Иванова"))
    convert(fif(tmp_path, raw), out, options={"remove_text": ["Иванова"]})
    assert list(tsv(out, "*_events.tsv").trial_type) == ["Geräusch", "шум X"]
    assert mne.read_annotations(one(out, "*.fif")).description[0] == "Geräusch"
    assert files_holding(out, "&#1048;") == []


def test_xdf_lag_and_zone(tmp_path, out):
    cue = testing.SimulatedStream("cues", "Markers", [502.0], ["go"])
    lag = "<synchronization><offset_mean>0.05</offset_mean></synchronization>"
    convert(xdf(tmp_path, description=lag, others=[cue]), out, keep_identifiers=True)
    assert float(tsv(out, "*_events.tsv").onset[0]) == pytest.approx(2.05)
    stated = datetime.fromisoformat(tsv(out, "*_scans.tsv").acq_time[0])
    assert stated == datetime.fromisoformat("2021-03-17T10:30:05-07:00")


@pytest.mark.parametrize(
    ("described", "volts"),
    [
        ({"scaling_factor": "0.1"}, 1e-7),
        ({"scalingfactor": "0.1"}, 1e-6),
        ({"unit": "0"}, 1),
        ({"unit": "-6"}, 1e-6),
    ],
)
def test_xdf_scale(tmp_path, out, described, volts):
    values = np.arange(800, dtype="i2").reshape(400, 2)
    convert(xdf(tmp_path, [described] * 2, values=values), out)
    np.testing.assert_allclose(read_back(out).get_data(), values.T * volts, rtol=1e-6)


@pytest.mark.parametrize("rest", ["", "0", 0, -1])
def test_a_sampled_marker_stream_gives_its_changes(tmp_path, out, rest):
    values = [rest] * 400
    values[100:103], values[200] = [type(rest)(7)] * 3, type(rest)(7)
    values = values if isinstance(rest, str) else np.array(values, "i4")[:, None]
    cues = testing.SimulatedStream("cues", "Markers", 500 + np.arange(400) / 100, values, 100)
    convert(xdf(tmp_path, others=[cues]), out)
    events = tsv(out, "*_events.tsv")
    assert (list(events["sample"]), list(events.value)) == (["100", "200"], ["7", "7"])


def test_markers_that_only_state_a_rate_are_all_kept(tmp_path, out):
    cues = testing.SimulatedStream("cues", "Markers", 500 + np.arange(12) / 4, ["0"] * 12, 100)
    convert(xdf(tmp_path, others=[cues]), out)
    assert len(tsv(out, "*_events.tsv")) == 12


def test_what_an_xdf_header_says_of_the_amplifier(tmp_path, out):
    said = "<reference><label>M1</label></reference><acquisition><model>Mk2</model></acquisition>"
    said += "<filtering><notch><center>50</center></notch></filtering>"
    convert(xdf(tmp_path, ({"impedance": "4.5"}, {}), said), out)
    stated = sidecar(out, "*_eeg.json")
    assert (stated["EEGReference"], stated["ManufacturersModelName"]) == ("M1", "Mk2")
    assert stated["HardwareFilters"] == {"notch": {"center": 50}}
    assert list(tsv(out, "*_electrodes.tsv").impedance) == ["4.5"]
