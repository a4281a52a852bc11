"""BIOPAC's files as physiology."""

import gzip

import numpy as np
import pandas as pd
import pytest

import bidsforge as bf
from bidsforge.testing import PLANTED_NAME
from helpers import convert, files_holding, one, sidecar, validator_errors
from samples_tables import biopac
from study_helpers import rows, warnings


def table(out, name="*task-a_physio.tsv.gz"):
    return pd.read_csv(one(out, name), sep="\t", header=None, dtype=str).values.astype(float)


def test_each_rate_has_a_file_of_exact_samples(tmp_path, out):
    assert warnings(convert(biopac(tmp_path), out)) == []
    assert np.array_equal(table(out)[:, 0], np.arange(2000) * 0.1 + 1)
    assert np.array_equal(table(out, "*-125Hz_physio.tsv.gz")[:, 0], np.r_[0:2000:8] * 0.1 + 1)
    described = sidecar(out, "*-125Hz_physio.json")
    assert (described["SamplingFrequency"], described["RESP"]) == (125, {"Units": "V"})


def test_events_are_markers_pulses_and_seams_without_the_journals_names(tmp_path, out):
    markers = [(0, "Segment 1", 0), (500, f"{PLANTED_NAME} up", 900), (1000, "Segment 2", 61)]
    convert(biopac(tmp_path, markers), out)
    assert rows(out, "*_events.tsv", "onset", "duration", "trial_type", "gap_duration") == [
        ("0", "0", "Segment 1", "n/a"),
        ("0.5", "0", "X up", "n/a"),
        ("0.7", "0.1", "Digital input", "n/a"),
        ("1", "0", "Segment 2", "n/a"),
        ("1", "0", bf.GAP, "60"),
    ]
    assert not files_holding(out, PLANTED_NAME)


def test_markers_that_count_from_elsewhere_are_moved_or_refused(tmp_path, out):
    result = convert(biopac(tmp_path, [(-512, "Segment 1", 0), (88, "tone", 0)]), out)
    assert warnings(result) == ["biopac.markers"]
    assert rows(out, "*_events.tsv", "onset")[:2] == [("0",), ("0.6",)]
    with pytest.raises(bf.BidsforgeError, match="places cannot be told"):
        convert(biopac(tmp_path, [(-512, "tone", 0)]), out)


def test_the_mixed_up_end_of_an_early_file_is_missing(tmp_path, out):
    assert warnings(convert(biopac(tmp_path, revision=38, length=2003), out)) == ["biopac.tail"]
    assert np.flatnonzero(np.isnan(table(out)[:, 0])).tolist() == [2000, 2001, 2002]


def test_beside_another_recording_it_leaves_events_tsv_to_that_one(tmp_path, out):
    assert warnings(convert(biopac(tmp_path), out, datatype="func")) == ["biopac.start-time"]
    lines = gzip.decompress(one(out, "*_physioevents.tsv.gz").read_bytes()).splitlines()
    assert lines[1] == b"0.5\t0\ttone\ttone" and not any(out.rglob("*_events.tsv"))
    assert validator_errors(out) == []
