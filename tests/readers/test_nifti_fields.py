"""Each field of a NIfTI header and its sidecar is carried, withheld or reported."""

import json

import nibabel
import numpy as np
import pytest

import bidsforge
from helpers import convert, one, rules, sidecar, tsv


@pytest.fixture
def converted(tmp_path, out):
    def run(metadata=None, fields=None, suffix="bold", **arguments):
        shape = (4, 4, 4, 20) if suffix == "bold" else (4, 4, 4)
        image = nibabel.Nifti1Image(np.ones(shape, "i2"), np.eye(4))
        path = tmp_path / f"scan_{suffix}.nii"
        image.to_filename(path)
        header = nibabel.load(path).header
        for name, value in {"vox_offset": 352, **(fields or {})}.items():
            header[name] = value
        path.write_bytes(header.binaryblock + path.read_bytes()[348:])
        path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 2, **(metadata or {})}))
        return convert(path, out, **arguments)

    return run


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        ({"AcquisitionDateTime": "2021-03-17T10:30:05+01:00"}, "2021-03-17T09:30:05.000000Z"),
        ({"AcquisitionDateTime": "20210317103005.5"}, "2021-03-17T10:30:05.500000"),
        ({"AcquisitionDateTime": "2021-03-17T10:30:5.5"}, "2021-03-17T10:30:05.500000"),
        (
            {"AcquisitionDate": "20210317", "AcquisitionTime": "9:30:05"},
            "2021-03-17T09:30:05.000000",
        ),
        ({"AcquisitionDateTime": "2021-03-17"}, "n/a"),
    ],
)
def test_the_start_is_read_or_reported(converted, out, metadata, expected):
    result = converted(metadata, keep_identifiers=True)
    assert tsv(out, "*_scans.tsv").acq_time[0] == expected
    assert ("nifti.start-unread" in rules(result)) == (expected == "n/a")


@pytest.mark.parametrize(
    ("fields", "rule"),
    [
        ({"xyzt_units": 9, "pixdim": [1, 1, 1, 1, 2, 1, 1, 1]}, "nifti.odd"),
        ({"sform_code": 4}, "nifti.odd"),
        ({"intent_code": 3}, "nifti.odd"),
        ({"toffset": 6}, "nifti.odd"),
        ({"qform_code": 1, "srow_x": [-1, 0, 0, 0]}, "nifti.unoriented"),
        ({"qform_code": 1}, None),
    ],
)
def test_an_odd_header_is_kept_and_reported(converted, out, fields, rule):
    found = [r for r in rules(converted(fields=fields), "warning") if r.startswith("nifti.")]
    assert found == [rule] * bool(rule)
    header = nibabel.load(one(out, "*.nii.gz")).header
    assert {name: header[name].tolist() for name in fields} == fields


def test_a_quoted_repetition_time_is_a_number(converted, out):
    converted({"RepetitionTime": "2.5"})
    assert sidecar(out, "*_bold.json")["RepetitionTime"] == 2.5
    assert nibabel.load(one(out, "*.nii.gz")).header["pixdim"][4] == 2.5


def test_a_repetition_time_that_is_not_understood_does_not_fall_to_the_headers(converted):
    with pytest.raises(bidsforge.BidsforgeError, match="not a positive number"):
        converted({"RepetitionTime": "2500 ms"}, {"xyzt_units": 10})


def test_milliseconds_for_seconds_are_reported(converted):
    assert "nifti.repetition-time" in rules(converted({"RepetitionTime": 2000}), "warning")


def test_whatever_is_left_out_is_named(converted, tmp_path):
    (tmp_path / "scan_T1w.bval").write_text("0\n")
    result = converted({"PatientName": "Secondname", "CoilString": "Secondname"}, suffix="T1w")
    messages = {finding.rule: finding.message for finding in result.findings}
    assert "CoilString" in messages["nifti.metadata-removed"]
    assert ".bval" in messages["nifti.gradients-unused"]
