from datetime import datetime

import edfio
import numpy as np
import pytest

import bidsforge
from bidsforge import Privacy, identifying_words
from bidsforge.engine import job
from helpers import convert, files_holding, one, read_back, rules, small_edf, tree, tsv

PATIENT = "MRN-4471902 M 30-JUN-1969 Jürgen_Müller"
NOTES = [(1, 0, "MÜLLER blinks"), (2, 0, "call Mueller, born 30.06.1969"), (3, 0, "Ärger")]
SECRETS = ("ller", "rgen", "4471902", "1969", "2021")


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
@pytest.mark.parametrize("signal_format", ["native", "brainvision"])
def test_a_name_survives_nowhere(tmp_path, out, encoding, signal_format):
    source = small_edf(
        tmp_path / "Müller.edf", patient=PATIENT, annotations=NOTES, encoding=encoding
    )
    convert(source, out, signal_format=signal_format)
    assert [name for name in files_holding(out, *SECRETS) if ".bidsforge" not in name] == []
    assert files_holding(out, "ller", "rgen", "4471902") == []
    assert list(read_back(out).annotations.description) == ["X blinks", "call X, born X", "Ärger"]


def test_a_failing_run_has_staged_no_name_and_leaves_nothing(tmp_path, out, monkeypatch):
    seen = []

    def fail(*_):
        seen.append((len(list(out.rglob("*.edf"))), files_holding(out, "ller")))
        raise RuntimeError

    monkeypatch.setattr(job, "write_events", fail)
    result = convert(small_edf(tmp_path / "a.edf", patient=PATIENT, annotations=NOTES), out)
    assert (result.ok, seen, out.exists()) == (False, [(1, [])], False)


def test_free_text_in_signal_fields_is_dropped(tmp_path, out):
    signal = edfio.EdfSignal(
        np.arange(2.0), 2, label="Cz", transducer_type="by Dr Quill", prefiltering="HP:1Hz Quill"
    )
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    convert(tmp_path / "a.edf", out)
    assert files_holding(out, "Quill") == []
    assert edfio.read_edf(one(out, "*.edf")).signals[0].prefiltering == "HP:1Hz"


def test_identifiers_stay_when_asked(tmp_path, out):
    source = small_edf(tmp_path / "a.edf", annotations=[(1, 0, "Plantedname")])
    convert(source, out, keep_identifiers=True)
    assert one(out, "*.edf").read_bytes() == source.read_bytes()
    assert tsv(out, "*_scans.tsv").acq_time[0].startswith("2021-03-17T10:30:05")


@pytest.fixture
def visits(tmp_path):
    small_edf(tmp_path / "src/01_a.edf", start=datetime(2020, 2, 27, 9, 0))
    small_edf(
        tmp_path / "src/01_b.edf",
        start=datetime(2020, 3, 2, 15, 0),
        patient="X",
        annotations=[(1, 0, "Plantedname")],
    )
    return tmp_path / "src"


STUDY = {"recordings": ["{subject}_{task}.edf"]}
TIMES = ["1910-01-01T09:00:00.000000", "1910-01-05T15:00:00.000000"]


def test_intervals_are_kept_and_the_edf_header_has_a_placeholder(visits, out):
    bidsforge.convert(visits, out, options=STUDY, validate=False)
    assert list(tsv(out, "*_scans.tsv").acq_time) == TIMES
    assert one(out, "*task-b_eeg.edf").read_bytes()[168:184] == b"01.01.8515.00.00"
    assert files_holding(out, "Plantedname") == []


def test_a_selection_is_shifted_like_the_whole(visits, out):
    for task in "ba":
        bidsforge.convert(visits, out, options=STUDY, task=task, validate=False)
    assert list(tsv(out, "*_scans.tsv").acq_time) == TIMES


def test_an_unknown_interval_is_not_invented(visits, out):
    convert(visits / "01_a.edf", out)
    assert "privacy.undated" in rules(convert(visits / "01_b.edf", out, task="b"))
    assert list(tsv(out, "*_scans.tsv").acq_time) == [TIMES[0], "n/a"]
    convert(visits / "01_b.edf", out, task="b", options={"first_day": "2020-02-27"})
    assert list(tsv(out, "*_scans.tsv").acq_time) == TIMES


def test_converting_one_file_of_a_study_again_keeps_its_time(visits, out):
    bidsforge.convert(visits, out, options=STUDY, validate=False)
    convert(visits / "01_b.edf", out, task="b")
    assert list(tsv(out, "*_scans.tsv").acq_time) == TIMES


def test_the_dataset_is_the_same_whatever_the_real_date_and_name(tmp_path):
    """So nothing in it, not even a digest in the ledger, can be used to recover them."""
    for n, (patient, year) in enumerate(
        [("1234567 F X Anna_Berg", 2019), ("7654321 M X Otto_Kranz", 2023)]
    ):
        source = small_edf(
            tmp_path / f"{year}.edf", patient=patient, start=datetime(year, 11, 12, 8)
        )
        convert(source, tmp_path / str(n))
    assert tree(tmp_path / "0") == tree(tmp_path / "1")


@pytest.mark.parametrize(
    ("field", "text", "cleaned"),
    [
        ("Li_Wu", "Wu moves; light on", "X moves; light on"),
        ("Hans_Berg", "HansBerg, Bergs, iceberg", "X, X, iceberg"),
        ("O'Connor", "oconnor_run1", "oX_run1"),
        ("José", "JOSE and Jose\u0301", "X and X"),
        ("12 F X X", "code 12", "code 12"),
        ("A block signal with both phases set by Quill", "block 1 Quill", "block 1 X"),
        ("", r"saved C:\Users\kim\a.edf, on 2020-03-01", r"saved X\a.edf, on X"),
        ("", "S 12/1.5/0.25", "S 12/1.5/0.25"),
    ],
)
def test_text_loses_names_and_keeps_labels(field, text, cleaned):
    assert Privacy(words=identifying_words(field)).text(text) == cleaned


@pytest.mark.parametrize(
    ("patient", "text", "cleaned"),
    [
        ("X M X Testa_Jan", "Jan Testa awake", "X X awake"),
        ("JohnSmith", "John Smith awake", "X X awake"),
        ("X M 02-MAY-1951 X", "DOB 19510502 or 02/05/51", "DOB X or X"),
        ("X", "3/17/21, 17th March 2021, March 17th, 2021", "X, X, X"),
        ("4711081 M X X", "4711081", "X"),
        ("Resting EEG eyes open", "eyes open", "eyes open"),
    ],
)
def test_annotations_lose_identifiers_in_every_column(tmp_path, out, patient, text, cleaned):
    convert(small_edf(tmp_path / "a.edf", patient=patient, annotations=[(1, 0, text)]), out)
    assert tsv(out, "*_events.tsv")[["trial_type", "value"]].to_numpy().tolist() == [[cleaned] * 2]


def test_a_codebooks_own_label_is_not_taken_for_a_name(tmp_path, out):
    source = small_edf(tmp_path / "a.edf", patient="X F X Green", codes=[(9, 1)])
    convert(source, out, options={"codebook": {"codes": {"1": "green"}}})
    assert list(tsv(out, "*_events.tsv").trial_type) == ["green"]


def test_labels_that_merge_are_reported_and_can_be_spared(tmp_path, out):
    source = small_edf(
        tmp_path / "a.edf", patient="Faces Houses", annotations=[(1, 0, "faces"), (2, 0, "houses")]
    )
    assert "privacy.labels-merged" in rules(convert(source, out))
    convert(source, out, options={"keep_text": ["faces houses"]})
    assert list(read_back(out).annotations.description) == ["faces", "houses"]


def test_an_earlier_session_that_comes_later_keeps_its_interval(visits, tmp_path, out):
    (visits / "01_a.edf").rename(tmp_path / "01_a.edf")
    bidsforge.convert(visits, out, options=STUDY, validate=False)
    (tmp_path / "01_a.edf").rename(visits / "01_a.edf")
    bidsforge.convert(visits, out, options=STUDY, task="a", validate=False)
    assert [time[:10] for time in tsv(out, "*_scans.tsv").acq_time] == ["1909-12-28", "1910-01-01"]
    bidsforge.convert(visits, out, options=STUDY, validate=False)
    assert list(tsv(out, "*_scans.tsv").acq_time) == TIMES
