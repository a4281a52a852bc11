import pytest

import bidsforge as bf
from bidsforge.modalities.ephys.channel_types import with_stated_types
from bidsforge.modalities.ephys.recorded_events import recorded_code


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "euc_kr", "big5", "cp1253", "utf-8"])
def test_the_microvolt_of_any_code_page(encoding):
    from bidsforge.text import decode_field

    assert bf.clean_unit(decode_field("μV".encode(encoding))) == "µV"


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        *((text, "µV") for text in ("UV", "microvolts", "uVolt", "[uV]", "ÂµV", "æV", "мкВ")),
        *(("millivolts", "mV"), ("Volt", "V"), ("°C", "oC"), ("none", None), ("blarg", "blarg")),
    ],
)
def test_unit_spellings(text, unit):
    assert bf.clean_unit(text) == unit


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("EOG", ["Left EOG", "L-EOG", "EOG(R)", "LOC-A2", "E1-M2", "hEOG_left", "ЭОГ"]),
        ("EMG", ["Chin EMG", "Chin1-Chin2", "Leg/L", "RLeg", "LAT", "Submental"]),
        ("ECG", ["Lead II ECG", "ЭКГ", "EEG EKG1-REF"]),
        ("RESP", ["AIRFLOW", "THOR EFFORT", "ABDO RES", "Nasal Pressure", "Chest", "C-Flow"]),
        ("MISC", ["SNORE", "Body Position", "GYROX", "ACC_X", "COUNTER", "CQ_AF3", "Pulse Rate"]),
        ("TRIG", ["Trigger 1", "TRG", "Event", "TTL", "Stim channel", "MarkerValueInt", "STI 014"]),
        ("EOG", ["EEG LOC-REF", "Left Eye"]),
        ("MISC", ["IBI", "BURSTS", "SUPPR", "OX stat", "H.R.", "SampleCounter", "MKR+"]),
        ("TRIG", ["TRIG[DIGITAL]"]),
        (None, ["Hipp body 1", "Body2"]),
        # Electrodes, some of which look like the above.
        (None, ["E1", "E12", "LAT1", "LOC2", "RAT3", "Fp1-ECG1", "POz", "A1-A2", "AUD3", "LTP1"]),
    ],
)
def test_types_from_labels(kind, labels):
    assert {label: bf.type_from_label(label, "µV") for label in labels} == dict.fromkeys(
        labels, kind
    )


def test_only_a_known_unit_changes_a_type():
    units = ("%", "bpm", "m/s^2", "cmH2O", "µS", "blarg", "a.u.", "counts")
    assert [bf.type_from_label("X1", unit) for unit in units] == ["MISC"] * 5 + [None] * 3


def test_stated_types():
    def types(**stated):
        channels = [bf.Channel(name) for name in stated]
        typed, findings = with_stated_types(channels, list(stated.values()))
        return [channel.type for channel in typed], len(findings)

    assert types(Cz="eeg", HEOG="EEG", B="Respiration", AREA="EYE", X="Trigger", G="depth") == (
        ["EEG", "EOG", "RESP", "PUPIL", "TRIG", "SEEG"],
        0,
    )
    assert types(Cz="EEG", X="blarg") == (["EEG", "OTHER"], 1)
    assert types(Cz="blarg", Fz="blarg") == ([None, None], 1)


def test_codes_in_markers():
    texts = ("S 12", "M 11", "T  3", "N170", "N2", "T1")
    assert list(map(recorded_code, texts)) == [12, 11, 3, "N170", "N2", "T1"]
    assert recorded_code("M128", "Marker") == 128
    texts = ("O2", "C3", "O  2", "O128")
    assert [recorded_code(text, "Comment") for text in texts] == ["O2", "C3", 2, 128]
