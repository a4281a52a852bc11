"""Real recordings of each vendor, against what independent readers found in them."""

import json
import os
import re
from collections import Counter
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import bidsforge as bf
from helpers import files_holding, read_back, sidecar, tsv, validator_errors

FACTS = Path(os.environ.get("BIDSFORGE_CORPUS", ""), "vendors", "expected.json")
CASES = json.loads(FACTS.read_bytes()) if FACTS.is_file() else {}
#: By the folder of a format's files.
MANUFACTURERS = {"ctf": "CTF", "kit": "KIT|Ricoh", "bti": "BTi", "mff": "EGI", "egi": "EGI"}
REFUSALS = {"ctf-headers-only": r"\.meg4' is missing"}
CONVERTED = [
    k for k, v in CASES.items() if "expect" not in v and v["path"].split("/")[0] in MANUFACTURERS
]

pytestmark = pytest.mark.skipif(not CASES, reason="BIDSFORGE_CORPUS has no vendors' files")


def convert(name, out):
    case = CASES[name]
    return bf.convert(
        FACTS.parent / case["path"],
        out,
        subject=bf.to_label(name),
        task="a",
        datatype="ieeg" if case.get("datatype") == "ieeg" else None,
        validate=False,
    )


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("vendors")
    results = {name: convert(name, root) for name in CONVERTED}
    assert [name for name, result in results.items() if not result.ok] == []
    return root


def test_the_dataset_is_valid(dataset):
    assert validator_errors(dataset) == []


@pytest.mark.parametrize("name", REFUSALS)
def test_what_cannot_be_read_is_named(name, out):
    with pytest.raises(bf.BidsforgeError, match=REFUSALS[name]):
        convert(name, out)


@pytest.mark.parametrize("name", CONVERTED)
def test_samples_and_events_read_back(dataset, name):
    case, folder = CASES[name], dataset / f"sub-{bf.to_label(name)}"
    raw = read_back(dataset, case["datatype"], subject=bf.to_label(name))
    assert (len(raw.ch_names), raw.n_times) == (case["n_channels"], case["n_samples"])
    assert raw.info["sfreq"] == pytest.approx(case["sfreq"], rel=1e-6)
    values = raw.get_data(raw.ch_names.index(case.get("channel_native", case["channel"])))
    assert np.abs(values).sum() == pytest.approx(case["abs_sum"], rel=1e-6, abs=0)
    seams = raw.annotations.onset[raw.annotations.description == bf.GAP] * raw.info["sfreq"]
    assert list(np.rint(seams)) == list(np.cumsum(case.get("segments", [0]))[:-1])
    labels = Counter(label for label in raw.annotations.description if label != bf.GAP)
    if any(folder.rglob("*_events.tsv")):
        # mne-bids passes over an event that happened while nothing was stored.
        labels.update(tsv(folder, "*_events.tsv").query("onset == 'n/a'").trial_type)
    assert labels == case["events"]
    maker = sidecar(folder, f"*_{case['datatype']}.json")["Manufacturer"]
    assert re.search(MANUFACTURERS[case["path"].split("/")[0]], maker)


@pytest.mark.parametrize("name", CONVERTED)
def test_no_date_or_identifier_remains(dataset, name):
    case, folder = CASES[name], dataset / f"sub-{bf.to_label(name)}"
    source = bf.open_file(FACTS.parent / case["path"])
    # Shorter words turn up by chance among the bytes of samples.
    texts = [word for word in source.identifiers if len(word) > 5]
    if case["real_date"]:
        day = date.fromisoformat(case["real_date"])
        assert abs((source.start.date() - day).days) <= 1
        forms = ("%Y-%m-%d", "%Y%m%d", "%d-%b-%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y")
        texts += map(day.strftime, forms)
        assert tsv(folder, "*_scans.tsv").acq_time[0].startswith("1910-01-01")
    assert files_holding(folder, *texts) == []
