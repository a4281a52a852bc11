import mne
import mne_bids
import nibabel
import numpy as np
import pytest

import bidsforge as bf
from bidsforge import testing
from bidsforge.testing.images import MR_SEQUENCES, DicomSeries, phantom
from bidsforge_cogitate.simulate_anatomy import write_anatomy
from helpers import files_holding, one, rules, sidecar

PLUGIN = """
import bidsforge as bf
from bidsforge_cogitate import anatomy

@bf.hookimpl
def bidsforge_site():
    return bf.Site("images", "Only the anatomy")

@bf.hookimpl
def bidsforge_plan(request):
    pair = anatomy.Coregistration(request.source / "x-trans.fif", request.source / "x-info.fif")
    known = {"CA124": pair} if pair.trans.exists() else {}
    return anatomy.plan(request, ["CA124", "CF103", "CA101"], ("MR", "CT"), known)
"""


@pytest.fixture
def source(tmp_path):
    (tmp_path / "raw").mkdir()
    return tmp_path / "raw"


@pytest.fixture
def convert(tmp_path, source, out):
    (plugin := tmp_path / "only_anatomy.py").write_text(PLUGIN)
    return lambda: bf.convert(source, out, plugin=plugin, validate=False)


def coregister(source, shift):
    info = mne.create_info(["Cz"], 100, "eeg")
    places = {"nasion": (0, 0.1, 0), "lpa": (-0.07, 0, 0), "rpa": (0.08, 0, 0)}
    info.set_montage(
        mne.channels.make_dig_montage({"Cz": (0, 0, 0.1)}, **places, coord_frame="head")
    )
    mne.io.write_info(source / "x-info.fif", info)
    matrix = mne.transforms.translation(*shift) @ mne.transforms.rotation(0.2, 0.05, -0.1)
    trans = mne.Transform("head", "mri", matrix)
    mne.write_trans(source / "x-trans.fif", trans)
    return info, trans


def test_dicom_nifti_and_absence(source, out, convert):
    rng = np.random.default_rng(0)
    for subject, is_nifti in (("CA124", False), ("CF103", True)):
        for modality in ("MR", "CT"):
            write_anatomy(source / subject, subject, rng, modality, is_nifti)
    result = convert()
    assert result.ok
    assert [outcome.target for outcome in result.outcomes] == [
        f"{root}sub-{subject}/ses-1/anat/sub-{subject}_ses-1_{suffix}.nii.gz"
        for root, suffix in (("derivatives/ct/", "ct"), ("", "T1w"))
        for subject in ("CA124", "CF103")
    ]
    absent = [f.message for f in result.findings if f.rule == "cogitate.no-anatomy"]
    assert absent == ["There is no MR for CA101.", "There is no CT for CA101."]
    assert rules(result).count("cogitate.anatomy-assumed") == 1
    assert files_holding(out, testing.PLANTED_NAME) == []


def test_a_defaced_copy_in_the_internal_layout(source, out, convert):
    series = DicomSeries("t1_mprage", 5, MR_SEQUENCES["mprage"], image_type="DERIVED\\SECONDARY")
    folder = source / "SA124/SA124_MR_V0/SCANS/5/DICOM"
    series.write(folder, phantom(np.random.default_rng(0), (8, 8, 8)))
    assert "cogitate.anatomy-assumed" in rules(convert())
    assert sidecar(out, "sub-CA124_ses-1_T1w.json")["SeriesNumber"] == 5


def test_landmarks_agree_with_mne_bids(source, out, convert, tmp_path):
    write_anatomy(source, "CA124", np.random.default_rng(0))
    info, trans = coregister(source, (0.004, -0.01, -0.03))
    assert "cogitate.landmarks-inferred" in rules(convert())
    image = nibabel.load(one(out, "*_T1w.nii.gz"))
    # What FreeSurfer makes of an image: coronal, 256 mm wide, with the same centre.
    affine = np.array([[-4, 0, 0, 0], [0, 0, 4, 0], [0, -4, 0, 0], [0, 0, 0, 1.0]])
    centre = nibabel.MGHImage(image.get_fdata(dtype="f4"), image.affine).header["Pxyz_c"]
    affine[:3, 3] = centre - affine[:3, :3] @ [32, 32, 32]
    (tmp_path / "fs/x/mri").mkdir(parents=True)
    nibabel.MGHImage(np.zeros((64,) * 3, "u1"), affine).to_filename(tmp_path / "fs/x/mri/T1.mgz")
    expected = mne_bids.get_anat_landmarks(image, info, trans, "x", tmp_path / "fs").get_positions()
    written = sidecar(out, "*_T1w.json")["AnatomicalLandmarkCoordinates"]
    for ours, theirs in (("NAS", "nasion"), ("LPA", "lpa"), ("RPA", "rpa")):
        np.testing.assert_allclose(written[ours], expected[theirs], atol=0.01)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_wrong_transform_gives_no_landmarks(source, out, convert, is_damaged):
    write_anatomy(source, "CA124", np.random.default_rng(0))
    coregister(source, (0.3, 0, 0))
    if is_damaged:
        (source / "x-trans.fif").write_text("no transform")
    assert "cogitate.no-landmarks" in rules(convert(), "warning")
    assert "AnatomicalLandmarkCoordinates" not in sidecar(out, "*_T1w.json")
