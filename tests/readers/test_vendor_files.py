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
from bidsforge.readers.registry import reader_settings
from helpers import files_holding, one, read_back, sidecar, tsv, validator_errors

FACTS = Path(os.environ.get("BIDSFORGE_CORPUS", ""), "vendors", "expected.json")
CASES = json.loads(FACTS.read_bytes()) if FACTS.is_file() else {}
#: By the folder of a format's files. The other formats do not tell who made the device.
MANUFACTURERS = {
    **{"ctf": "CTF", "kit": "KIT|Ricoh", "bti": "BTi", "mff": "EGI", "egi": "EGI", "ant": "ANT"},
    **{"neuroscan": "Neuroscan", "curry": "Compumedics", "nihon": "Nihon", "nicolet": "Nicolet"},
    **{"blackrock": "Blackrock", "neuralynx": "Neuralynx", "nedf": "Neuroelectrics"},
    **{"nirx": "NIRx", "openbci": "OpenBCI", "muse": "InteraXon"},
}
REFUSALS = {
    "ctf-headers-only": r"\.meg4' is missing",
    "curry-compressed": "compressed",
    "eyelink-edf": "EyeLink.*edf2asc",
    "mef-encrypted": "password",
    "mat-matrix": "sampling_frequency",
}
#: What the files do not state, and so the study has to.
OPTIONS = {
    "mef-encrypted": {"reader": {"password": CASES.get("mef-encrypted", {}).get("password")}},
    "mat-matrix": {
        "sampling_frequency": 160,
        "reader": {"unit": "V", "variable": "data", "channels_in": "rows"},
    },
}
CONVERTED = [name for name, case in CASES.items() if "expect" not in case]
SIGNALS = [name for name in CONVERTED if CASES[name]["datatype"] != "physio"]

pytestmark = pytest.mark.skipif(not CASES, reason="BIDSFORGE_CORPUS has no vendors' files")


def convert(name, out, options=None):
    case = CASES[name]
    return bf.convert(
        FACTS.parent / case["path"],
        out,
        subject=bf.to_label(name),
        task="a",
        datatype="ieeg" if case.get("datatype") == "ieeg" else None,
        options=options,
        validate=False,
    )


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("vendors")
    results = {name: convert(name, root, OPTIONS.get(name)) for name in CONVERTED}
    assert [name for name, result in results.items() if not result.ok] == []
    return root


def test_the_dataset_is_valid(dataset):
    assert validator_errors(dataset) == []


@pytest.mark.parametrize("name", sorted({*CASES} - {*CONVERTED} | {*OPTIONS}))
def test_what_cannot_be_read_is_named(name, out):
    with pytest.raises(bf.BidsforgeError, match=REFUSALS[name]):
        convert(name, out)


@pytest.mark.parametrize("name", SIGNALS)
def test_samples_and_events_read_back(dataset, name):
    case, folder = CASES[name], dataset / f"sub-{bf.to_label(name)}"
    raw = read_back(dataset, case["datatype"], subject=bf.to_label(name))
    assert (len(raw.ch_names), raw.n_times) == (case["n_channels"], case["n_samples"])
    assert raw.info["sfreq"] == pytest.approx(case["sfreq"] or 160, rel=1e-6)
    channel = case.get("channel_native", case["channel"])
    values = raw.get_data([0 if " 1 of " in channel else raw.ch_names.index(channel)])
    assert np.abs(values).sum() == pytest.approx(case["abs_sum"], rel=1e-6, abs=0)
    seams = raw.annotations.onset[raw.annotations.description == bf.GAP] * raw.info["sfreq"]
    if "segments" in case:
        assert list(np.rint(seams)) == list(np.cumsum(case["segments"])[:-1])
    labels = Counter(label for label in raw.annotations.description if label != bf.GAP)
    if any(folder.rglob("*_events.tsv")):
        # mne-bids passes over an event that happened while nothing was stored.
        labels.update(tsv(folder, "*_events.tsv").query("onset == 'n/a'").trial_type)
    assert labels == case["events"]
    maker = sidecar(folder, f"*_{case['datatype']}.json").get("Manufacturer", "")
    assert re.search(MANUFACTURERS.get(case["path"].split("/")[0], "^$"), maker)


@pytest.mark.parametrize("name", sorted({*CONVERTED} - {*SIGNALS}))
def test_physiology_reads_back(dataset, name):
    case, folder = CASES[name], dataset / f"sub-{bf.to_label(name)}"
    described = [json.loads(path.read_bytes()) for path in folder.rglob("*_physio.json")]
    rates = [each["SamplingFrequency"] for each in described for _ in each["Columns"]]
    assert sorted(rates) == sorted(case["rates"])
    columns = sidecar(folder, "*_task-a_physio.json")["Columns"]
    table = np.loadtxt(one(folder, "*_task-a_physio.tsv.gz"))
    assert len(table) == case["n_samples"]
    microsiemens = table[:, columns.index(case["channel"])]
    assert np.abs(microsiemens).sum() * 1e-6 == pytest.approx(case["abs_sum"], rel=1e-6)
    assert Counter(tsv(folder, "*_events.tsv").trial_type) == case["events"]


@pytest.mark.parametrize("name", CONVERTED)
def test_no_date_or_identifier_remains(dataset, name):
    case, folder = CASES[name], dataset / f"sub-{bf.to_label(name)}"
    options = OPTIONS.get(name, {})
    path = FACTS.parent / case["path"]
    source = bf.open_file(path, settings=reader_settings(path, options))
    # Shorter words turn up by chance among the bytes of samples.
    texts = [word for word in source.identifiers if len(word) > 5]
    if case["real_date"]:
        day = date.fromisoformat(case["real_date"])
        forms = ("%Y-%m-%d", "%Y%m%d", "%d-%b-%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y")
        texts += map(day.strftime, forms)
    times = tsv(folder, "*_scans.tsv").get("acq_time", [])
    assert all(time.startswith(("1910-01-01", "n/a")) for time in times)
    assert files_holding(folder, *texts) == []
