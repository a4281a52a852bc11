"""Real files, against what MNE, SciPy, pandas and bioread found in them."""

import json
from collections import Counter

import numpy as np
import pytest

import bidsforge as bf
from helpers import convert, files_holding, one, read_back, sidecar, tsv

MATRIX = {"sampling_frequency": 160, "reader": {"unit": "V", "channels_in": "rows"}}


def converted(corpus, out, name):
    case = json.loads((corpus / "vendors" / "expected.json").read_bytes())[name]
    options = MATRIX if name == "mat-matrix" else {}
    assert convert(corpus / "vendors" / case["path"], out, options=options).ok
    labels = tsv(out, "*_events.tsv").trial_type if any(out.rglob("*_events.tsv")) else []
    assert Counter(labels) == case["events"]
    assert not (case["real_date"] and files_holding(out, case["real_date"]))
    return case


@pytest.mark.parametrize(
    "name", ["nirx-scout", "nirx-aurora", "homer-nirs", "openbci-v6", "muse-lsl", "mat-matrix"]
)
def test_samples_and_events_read_back(corpus, out, name):
    case = converted(corpus, out, name)
    raw = read_back(out, case["datatype"])
    assert (len(raw.ch_names), raw.n_times) == (case["n_channels"], case["n_samples"])
    assert raw.info["sfreq"] == pytest.approx(case["sfreq"] or 160)
    assert np.abs(raw.get_data(0)).sum() == pytest.approx(case["abs_sum"], rel=1e-6, abs=0)


def test_physiology(corpus, out):
    case = converted(corpus, out, "acq-physio")
    described = sidecar(out, "*task-a_physio.json")
    column = described["Columns"].index(case["channel"])
    values = np.loadtxt(one(out, "*task-a_physio.tsv.gz"), usecols=column)
    assert described[case["channel"]]["Units"] == "µS"
    assert np.abs(values).sum() * 1e-6 == pytest.approx(case["abs_sum"])


def test_eyelinks_own_file_is_named(corpus, out):
    with pytest.raises(bf.BidsforgeError, match=r"EyeLink.*edf2asc"):
        converted(corpus, out, "eyelink-edf")
