import gzip

import nibabel
import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from bidsforge.testing.images import phantom, write_nifti
from helpers import convert, files_holding, one, rules, sidecar, tsv, validator_errors

PRIVATE = {
    "PatientName": f"{testing.PLANTED_NAME}^Simulated",
    "AcquisitionDateTime": "2021-03-17T10:30:05",
    "DeviceSerialNumber": "166018",
    "SeriesDescription": f"t1 of {testing.PLANTED_NAME}",
    "FlipAngle": 8,
}


def voxels(*volumes):
    return phantom(np.random.default_rng(0), (6, 8, 5, *volumes))


def refusal(source, out, **arguments):
    with pytest.raises(bidsforge.BidsforgeError) as refused:
        convert(source, out, **arguments)
    return refused.value.finding.rule


@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
def test_voxels_stay_and_text_goes(tmp_path, out, extension):
    path = write_nifti(tmp_path / f"scan{extension}", voxels(), sidecar=PRIVATE)
    assert "nifti.metadata-removed" in rules(convert(path, out))
    written = one(out, "sub-01_T1w.nii.gz")
    image = nibabel.load(written)
    assert (np.asarray(image.dataobj) == voxels()).all()
    assert (image.affine == nibabel.load(path).affine).all()
    assert sidecar(out, "*_T1w.json") == {"SeriesDescription": "t1 of X", "FlipAngle": 8}
    assert tsv(out, "*_scans.tsv").acq_time[0].startswith("1910-01-01T10:30:05")
    assert written.read_bytes()[3:8] == bytes(5)
    written.write_bytes(gzip.decompress(written.read_bytes()))
    assert files_holding(out, testing.PLANTED_NAME, "2021", "166018") == []


def test_kept_identifiers(tmp_path, out):
    path = write_nifti(tmp_path / "t1.nii", voxels(), sidecar=PRIVATE)
    convert(path, out, keep_identifiers=True)
    assert sidecar(out, "*_T1w.json") == PRIVATE
    assert gzip.decompress(one(out, "*.nii.gz").read_bytes()) == path.read_bytes()


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_big_endian_scaled_and_version_two(tmp_path, out, kind):
    header = kind.header_class(endianness=">")
    header.set_data_dtype("i2")
    header["descrip"] = testing.PLANTED_NAME
    kind(voxels() * 100.5, np.eye(4), header).to_filename(path := tmp_path / "T2.nii")
    convert(path, out)
    image = nibabel.load(one(out, "*_T2w.nii.gz"))
    assert (image.get_fdata() == nibabel.load(path).get_fdata()).all()
    assert image.header["descrip"] == b""


def test_a_folder_of_converted_files(tmp_path, out):
    folder, epi = tmp_path / "nifti", {"PhaseEncodingDirection": "j", "TotalReadoutTime": 0.05}
    write_nifti(folder / "MPRAGE.nii", voxels())
    write_nifti(folder / "post_CT.nii", voxels())
    write_nifti(folder / "topup.nii", voxels(2), sidecar={**epi, "PhaseEncodingDirection": "j-"})
    for run in (10, 2):
        write_nifti(folder / f"fmri {run}.nii.gz", voxels(run), repetition_time=2, sidecar=epi)
    write_nifti(folder / "scan9.nii", voxels(4))
    (folder / "scan9.bval").write_text("0\n1000\n1000\n1000\n")
    (folder / "scan9.bvec").write_text("0 0 0\n1 0 0\n0 1 0\n0 0 1\n")
    result = convert(folder, out)
    assert [outcome.target.split("sub-01_")[1] for outcome in result.outcomes] == [
        f"{name}.nii.gz"
        for name in ("ct", "T1w", "dwi", "dir-PA_epi", "task-a_run-1_bold", "task-a_run-2_bold")
    ]
    assert {"image.run-order", "nifti.repetition-time"} <= set(rules(result, "warning"))
    assert nibabel.load(one(out, "*run-2_bold.nii.gz")).shape[3] == 10
    assert one(out, "*.bvec").read_text() == "0 1 0 0\n0 0 1 0\n0 0 0 1\n"
    assert validator_errors(out) == []


@pytest.mark.parametrize(("own", "stated"), [(None, None), (1, {"RepetitionTime": 2})])
def test_an_uncertain_repetition_time_must_be_stated(tmp_path, out, own, stated):
    path = write_nifti(tmp_path / "bold.nii", voxels(3), repetition_time=own, sidecar=stated)
    assert refusal(path, out) == "nifti.repetition-time"
    for seconds in (2.5, 3):
        rule = {"match": {"FileName": "bold"}, "sidecar": {"RepetitionTime": seconds}}
        convert(path, out, options={"series": [rule]})
        header = nibabel.load(one(out, "*.nii.gz")).header
        assert (header.get_zooms()[3], header.get_xyzt_units()[1]) == (seconds, "sec")


@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
def test_damage_is_refused(tmp_path, out, extension):
    path = write_nifti(tmp_path / f"t1{extension}", voxels())
    whole = path.read_bytes()
    path.write_bytes(whole[:-30])
    assert refusal(path, out) == "format.truncated"
    path.write_text("not an image")
    assert refusal(path, out) == "format.unreadable"
    path.write_bytes(whole)
    (tmp_path / "t1.json").write_text("{")
    assert refusal(path, out) == "format.unreadable"


def test_what_does_not_fit_its_kind_is_refused(tmp_path, out):
    assert refusal(write_nifti(tmp_path / "x_bold.nii", voxels()), out) == "image.dimensions"
    path = write_nifti(tmp_path / "x_dwi.nii", voxels(3))
    (tmp_path / "x_dwi.bval").write_text("0 1000")
    (tmp_path / "x_dwi.bvec").write_text("0 1 0\n0 0 1\n0 0 0")
    assert rules(convert(path, out), "error") == ["image.gradients"]


def test_a_field_map_whose_magnitudes_have_no_sidecar(tmp_path, out):
    expected = []
    for run in (1, 2):
        for suffix in ("magnitude1", "magnitude2", "phasediff"):
            times = {"EchoTime1": 0.004, "EchoTime2": 0.006} if suffix == "phasediff" else None
            expected.append(f"sub-01_run-{run}_{suffix}.nii.gz")
            write_nifti(tmp_path / "raw" / expected[-1], voxels() + len(expected), sidecar=times)
    assert convert(tmp_path / "raw", out).ok
    for number, name in enumerate(expected, 1):
        assert (np.asarray(nibabel.load(one(out, name)).dataobj) == voxels() + number).all()


def test_several_subjects_do_not_become_one(tmp_path, out):
    for subject in ("01", "02"):
        write_nifti(tmp_path / f"raw/sub-{subject}_T1w.nii", voxels())
    assert refusal(tmp_path / "raw", out) == "image.several-people"
    for key in ("images", "recordings"):
        options = {key: ["sub-{subject}_T1w.nii"], "sidecar": {"Note": key}}
        result = bidsforge.convert(tmp_path / "raw", out, options=options, validate=False)
        assert sidecar(out, "sub-02_T1w.json") == {"Note": key}
        assert [o.target for o in result.outcomes] == [
            f"sub-{n}/anat/sub-{n}_T1w.nii.gz" for n in ("01", "02")
        ]


def test_companions_in_capitals_or_in_the_plural(tmp_path, out):
    path = write_nifti(tmp_path / "raw/scan.nii", np.ones((4, 4, 4, 7), np.int16))
    path.with_suffix(".JSON").write_text('{"EchoTime": 0.08}')
    path.with_suffix(".bvals").write_text("0" + " 1000" * 6)
    path.with_suffix(".BVEC").write_text("1 0 0\n" * 7)
    assert convert(path.parent, out).ok
    assert sidecar(out, "*_dwi.json")["EchoTime"] == 0.08
    assert one(out, "*_dwi.bval").read_text() == "0" + " 1000" * 6 + "\n"


def test_a_bias_corrected_t1_is_no_resting_scan(tmp_path, out):
    path = write_nifti(tmp_path / "raw/T1_restore.nii", np.ones((4, 4, 4), np.int16))
    assert convert(path.parent, out).ok
    assert one(out, "*.nii.gz").name == "sub-01_T1w.nii.gz"
