"""The second opinion on every real file that bidsforge converts, and on published datasets."""

import tarfile

import pytest

import bidsforge
from bidsforge.checks.independent.dataset import Readers
from bidsforge.engine.dataset import Dataset
from opinion_helpers import complaints, verify

WITHOUT_OPINION = {
    # MNE refuses an EyeLink file whose block has no END line.
    "pymovements_monocular_no_dummy.asc",
    # No other reader is asked about NIRx, Homer, Neuralynx, BIOPAC or the headsets.
    *("aurora_2021_9", "nirx_15_2_recording_w_short", "neuro_run01.nirs", "ncs-plain"),
    *("physio-5.0.1.acq", "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"),
    "data_2017-09-13-15.30.01.csv",
    # MNE cannot tell this Neuroscan file's sample width.
    "scan41_short.cnt",
}


def test_nothing_differs_but_what_is_known(corpus, tmp_path):
    formats = bidsforge.load_plugins().formats
    files = [path for path in sorted(corpus.rglob("*")) if bidsforge.format_of(path, formats)]
    found, without, compared = {}, set(), 0
    for number, path in enumerate(files):
        try:
            result = verify(path, tmp_path / str(number))
        except bidsforge.BidsforgeError:
            continue  # Which files are refused is the readers' own tests' matter.
        if result.second_opinion:
            found |= {(path.name, rule): text for rule, text in complaints(result).items()}
            without |= {path.name} if result.second_opinion.without else set()
            compared += result.second_opinion.read
    assert (found, without) == ({}, WITHOUT_OPINION)
    assert compared >= 41


@pytest.mark.parametrize("name", ["ds000246", "ds003775", "ds003800", "ds004229", "ds004830"])
def test_published_datasets_whose_data_are_not_fetched(corpus, name, tmp_path):
    with tarfile.open(corpus / f"published/{name}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="tar")
    readers = Readers(Dataset(next(tmp_path.rglob("dataset_description.json")).parent))
    assert readers.findings() == []
    counted = readers.tally.coverage()
    assert counted.without == {"not fetched": counted.recordings}
