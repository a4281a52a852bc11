"""Images as they arrive: in archives, on a disc, and as PAR/REC."""

import gzip
import io
import shutil
import tarfile
import tempfile
import zipfile
from pathlib import Path

import nibabel
import numpy as np
import pytest

import bidsforge
from bidsforge.readers import archives
from bidsforge.readers.scans import find_scans
from bidsforge.testing.images import write_nifti
from helpers import convert, one, rules, sidecar, tree
from scanner import as_scanned, stems

NIBABEL = Path(nibabel.__file__).with_name("tests") / "data"


@pytest.fixture
def private(tmp_path, monkeypatch):
    (folder := tmp_path / "private").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize("kind", ["zip", "gztar", "xztar", "gz", "nested"])
def test_archives(scan, out, tmp_path, private, kind):
    paths = [*scan("t1", "mprage"), *scan("bold", "epi", 3)]
    write_nifti(scan.folder / "a_T2w.nii.gz", scan.voxels[1][..., 0], sidecar={"EchoTime": 0.1})
    source = tmp_path / "source"
    for path in paths if kind in ("gz", "nested") else ():
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    if kind == "gz":
        source = scan.folder
    else:
        shutil.make_archive(source / "visit", kind.replace("nested", "tar"), scan.folder)
    before = tree(source)
    assert convert(source, out).ok
    assert stems(out) == ["T1w", "T2w", "task-a_bold"]
    assert (as_scanned(one(out, "*_bold.nii.gz")) == scan.voxels[2]).all()
    assert sidecar(out, "*_T2w.json")["EchoTime"] == 0.1
    assert {outcome.status for outcome in convert(source, out).outcomes} == {"unchanged"}
    assert (tree(source), tree(private)) == (before, {})


def test_no_member_chooses_its_place(scan, out, tmp_path, private):
    with tarfile.open(tmp_path / "a.tar", "w") as tar:
        for number, path in enumerate(scan("t1", "mprage")):
            info = tarfile.TarInfo(["../../../left", f"{tmp_path}/left", "same"][number % 3])
            info.size = path.stat().st_size
            tar.addfile(info, io.BytesIO(path.read_bytes()))
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, str(path)
        tar.addfile(link)
    assert "image.stray-files" in rules(convert(tmp_path / "a.tar", out), "warning")
    assert (as_scanned(one(out, "*_T1w.nii.gz")) == scan.voxels[1]).all()
    assert not list(tmp_path.rglob("left"))


@pytest.mark.parametrize("fault", ["cut", "large"])
def test_a_faulty_archive_gives_no_shorter_run(scan, out, tmp_path, monkeypatch, fault):
    scan("bold", "epi", 30)
    path = Path(shutil.make_archive(tmp_path / "a", "gztar", scan.folder))
    if fault == "cut":
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    else:
        monkeypatch.setattr(archives, "MOST_BYTES", 20_000)
    with pytest.raises(bidsforge.BidsforgeError, match="damaged" if fault == "cut" else "limit"):
        convert(path, out)


def test_unread_images_are_a_warning(scan, out):
    scan("t1", "mprage")
    with zipfile.ZipFile(scan.folder / "more.zip", "w") as packed:
        packed.writestr("brain.mgz", b"?")
    assert "image.stray-files" in rules(convert(scan.folder, out), "warning")


@pytest.mark.parametrize(
    ("kind", "name", "is_warned"),
    [("zip", "download", True), ("gztar", "run.tar (1).gz", True), ("zip", "notes.docx", False)],
)
def test_an_archive_by_another_name(scan, tmp_path, kind, name, is_warned):
    scan("t1", "mprage")
    path = Path(shutil.make_archive(tmp_path / "a", kind, scan.folder)).rename(tmp_path / name)
    _, findings = find_scans([path])
    assert [finding.severity for finding in findings] == ["warning" if is_warned else "info"]


def test_a_zipped_nifti(tmp_path):
    image = write_nifti(tmp_path / "a_T1w.nii", np.ones((4, 4, 4), np.int16))
    with zipfile.ZipFile(path := tmp_path / "a_T1w.nii.zip", "w") as packed:
        packed.write(image, image.name)
    assert [scan.shape for scan in find_scans([path])[0]] == [(4, 4, 4)]


def test_a_dicomdir_stands_for_its_files(scan, out):
    from pydicom import dcmread
    from pydicom.fileset import FileSet

    disc = FileSet()
    for path in [*scan("t1", "mprage"), *scan("t2", "tse")]:
        dataset = dcmread(path)
        dataset.StudyID = "1"
        disc.add(dataset)
    disc.write(scan.folder / "disc")
    shutil.rmtree(next((scan.folder / "disc").rglob("SE000001")))
    assert "dicom.missing-files" in rules(convert(scan.folder / "disc/DICOMDIR", out), "warning")
    assert stems(out) == ["T1w"]


def test_a_real_par_rec_is_what_nibabel_reads(out):
    path = NIBABEL / "phantom_EPI_asc_CLEAR_2_1.PAR"
    assert convert(path, out).ok
    images = nibabel.load(one(out, "*_bold.nii.gz")), nibabel.load(path, scaling="fp")
    assert images[0].header["pixdim"][4] == sidecar(out, "*_bold.json")["RepetitionTime"] == 2
    ours, theirs = map(nibabel.as_closest_canonical, map(nibabel.Nifti1Image.from_image, images))
    np.testing.assert_allclose(ours.get_fdata(), theirs.get_fdata(), rtol=1e-5)
    np.testing.assert_allclose(ours.affine[:3, :3], theirs.affine[:3, :3], atol=0.02)


@pytest.mark.parametrize(
    ("name", "slices", "expected"),
    [("fieldmap", 20, ["fieldmap", "magnitude"]), ("DTI", 80, ["dwi"]), ("DTI", 79, [])],
)
def test_real_par_headers(tmp_path, out, name, slices, expected):
    source = write_nifti(tmp_path / "in/a_T1w.nii", np.ones((4, 4, 4), "i2")).parent
    path = Path(shutil.copy(NIBABEL / f"{name}.PAR", source))
    np.arange(slices * 80 * 80, dtype="<u2").tofile(path.with_suffix(".REC"))
    assert rules(convert(source, out), "error") == ["format.truncated"] * (not expected)
    assert stems(out) == ["T1w", *expected]


@pytest.mark.parametrize(("place", "value"), [(0, 0), (1, -3)])
def test_a_header_that_nibabel_mends(tmp_path, out, place, value):
    image = nibabel.Nifti1Image(np.ones((4, 4, 4), "i2"), None)
    image.set_qform(np.diag([3, 3, 3, 1]), 1)
    data = bytearray(image.to_bytes())
    data[76 + 4 * place : 80 + 4 * place] = np.float32(value).tobytes()
    (path := tmp_path / "a_T1w.nii").write_bytes(data)
    assert convert(path, out).ok
    assert (nibabel.load(one(out, "*.nii.gz")).affine == nibabel.load(path).affine).all()


def test_images_are_compared_by_voxels_and_affine(scan, out):
    scan("t1", "mprage")
    convert(scan.folder, out)
    path = one(out, "*_T1w.nii.gz")
    image = nibabel.load(path)
    voxels, moved = image.get_fdata(), image.affine + np.eye(4, k=3)
    for data, affine, is_same in (
        (voxels, image.affine, True),
        (voxels, moved, False),
        (voxels + (voxels == voxels.max()), image.affine, False),
    ):
        nibabel.Nifti1Image(data, affine).to_filename(path)
        found = rules(bidsforge.validate(out, source=scan.folder))
        assert ("source.samples" not in found) == is_same
