import gzip
import hashlib
import json
import random
import shutil
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import yaml

import bidsforge
from bidsforge import testing
from bidsforge.readers.dicom.elements import read_elements
from bidsforge.testing.images import MR_SEQUENCES, write_nifti
from helpers import convert, files_holding, one, rules, sidecar, tree, tsv, validator_errors
from scanner import GRADIENTS, PHASE, Scanner, as_scanned, finding, images, stems


def test_a_whole_visit_needs_no_configuration(scan, out):
    scan("AAHead_Scout", "gre")
    scan("sag 3d", "mprage")
    scan("ax 2", "tse")
    scan("ax 3", "flair")
    scan("gre_field_mapping", "field map")
    scan("gre_field_mapping", "field map", image_type=PHASE)
    scan("run_SBRef", "epi")
    scan("run", "epi", 12)
    scan("se", "spin-echo epi", 2)
    scan("se", "spin-echo epi", 2, direction="PA")
    scan("run", "epi", 12)
    scan("ep2d", "diffusion", 7, gradients=GRADIENTS)
    scan("ep2d_ADC", "diffusion", image_type="DERIVED\\PRIMARY\\DIFFUSION\\ADC")
    scan("Head", None, image_type="ORIGINAL\\PRIMARY\\AXIAL")
    (scan.folder / "notes.txt").write_text("fine")
    result = convert(scan.folder, out)
    assert result.ok
    assert stems(out) == [
        *("FLAIR", "T1w", "T2w", "dwi", "dir-AP_epi", "dir-PA_epi"),
        *("magnitude1", "magnitude2", "phasediff"),
        *("task-a_run-1_bold", "task-a_run-1_sbref", "task-a_run-2_bold"),
    ]
    assert rules(result).count("image.skipped") == 2
    assert "image.stray-files" in rules(result)
    for number, name in ((2, "T1w"), (8, "run-1_bold"), (11, "run-2_bold"), (14, "ct")):
        assert (as_scanned(one(out, f"*_{name}.nii.gz")) == scan.voxels[number]).all()
    assert one(out, "*_ct.nii.gz").is_relative_to(out / "derivatives/ct/sub-01/anat")
    assert one(out, "*.bval").read_text().split() == ["0", *["1000"] * 6]
    difference, pair = sidecar(out, "*_phasediff.json"), sidecar(out, "*PA_epi.json")
    assert (difference["EchoTime1"], difference["EchoTime2"]) == (0.00492, 0.00738)
    assert difference["IntendedFor"] == [
        f"bids::sub-01/func/sub-01_task-a_run-1_{suffix}.nii.gz" for suffix in ("sbref", "bold")
    ]
    assert pair["PhaseEncodingDirection"] == "j"
    assert sidecar(out, "*run-1_bold.json")["B0FieldSource"] == difference["B0FieldIdentifier"]
    assert sidecar(out, "*run-2_bold.json")["B0FieldSource"] == pair["B0FieldIdentifier"]
    assert pair["B0FieldIdentifier"] != difference["B0FieldIdentifier"]
    checked = bidsforge.validate(out, source=scan.folder)
    assert rules(checked, "error") == []
    assert rules(checked).count("privacy.not-defaced") == 4


def test_nothing_identifies(scan, out):
    scan(f"t1 {testing.PLANTED_NAME}", "mprage")
    scan("bold", "epi", 3, start=testing.PLANTED_START + timedelta(days=3))
    convert(scan.folder, out)
    secrets = (testing.PLANTED_NAME, "7654321", "STATION", "20210317", "2021-03", "1971", "2.25.")
    assert tsv(out, "*_scans.tsv").acq_time.str[:19].tolist() == [
        "1910-01-01T10:35:05",
        "1910-01-04T10:30:05",
    ]
    for path in list(out.rglob("*.nii.gz")):
        assert path.read_bytes()[3:8] == bytes(5)
        path.write_bytes(gzip.decompress(path.read_bytes()))
    assert files_holding(out, *secrets) == []


def test_a_name_with_accents_in_a_description(scan, out):
    latin = {0x00080005: ("CS", "ISO_IR 100")}
    scan("t1 Plåntédnæme", "mprage", patient=("Plåntédnæme^Simulated", "1"), elements=latin)
    convert(scan.folder, out)
    assert sidecar(out, "*_T1w.json")["SeriesDescription"] == "t1 X"


@pytest.mark.parametrize("has_preamble", [True, False])
def test_implicit_encoding(scan, out, has_preamble):
    for path in scan("bold", "epi", 3):
        dataset = pydicom.dcmread(path)
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
        if not has_preamble:
            dataset.preamble, dataset.file_meta = None, pydicom.FileMetaDataset()
        dataset.save_as(path, implicit_vr=True)
    convert(scan.folder, out)
    assert (as_scanned(one(out, "*_bold.nii.gz")) == scan.voxels[1]).all()


def test_a_volume_lost_from_one_echo(scan, out):
    scan("me", replace(MR_SEQUENCES["epi"], echo_times=[14, 39]), 4)[5].unlink()
    assert rules(convert(scan.folder, out), "error") == ["dicom.missing-slices"]
    assert stems(out) == ["task-a_echo-1_bold"]


def test_slices_lost_at_an_end_can_be_allowed(scan, out):
    scan("t1", "mprage")[-1].unlink()
    result = convert(scan.folder, out, options={"allow_truncated": True})
    assert "dicom.missing-slices" in rules(result, "warning")
    assert (as_scanned(one(out, "*_T1w.nii.gz")) == scan.voxels[1][:, :, :-1]).all()


def test_the_source_tells_what_to_search_for(scan, out):
    scan("t1", "mprage")
    convert(scan.folder, out, task=None, options={"defaced": True})
    path = one(out, "*_T1w.json")
    path.write_text(json.dumps({**json.loads(path.read_text()), "Note": "id MRN7654321"}))
    found = rules(bidsforge.validate(out, source=scan.folder))
    assert "privacy.identifier" in found
    assert "privacy.not-defaced" not in found


def test_reruns_and_bytes(scan, out, tmp_path):
    scan("bold", "epi", 3)
    convert(scan.folder, out)
    convert(scan.folder, tmp_path / "again")
    assert tree(out / "sub-01") == tree(tmp_path / "again/sub-01")
    assert [o.status for o in convert(scan.folder, out).outcomes] == ["unchanged"]
    rule = {"match": {"Modality": "MR"}, "sidecar": {"Instructions": "Rest."}}
    assert [o.status for o in convert(scan.folder, out, options={"series": [rule]}).outcomes] == [
        "updated"
    ]
    assert (
        sidecar(out, "*_bold.json").items() >= {"Instructions": "Rest.", "EchoTime": 0.0396}.items()
    )


def test_echoes_and_parts(scan, out):
    sequence = replace(MR_SEQUENCES["epi"], echo_times=[14, 39, 64])
    scan("me", sequence, 3)
    scan("me", sequence, 3, image_type=PHASE)
    convert(scan.folder, out)
    assert stems(out) == [
        f"task-a_echo-{n}_part-{part}_bold" for n in (1, 2, 3) for part in ("mag", "phase")
    ]
    assert sidecar(out, "*echo-2_part-mag_bold.json")["EchoTime"] == 0.039
    assert (as_scanned(one(out, "*echo-3_part-mag_bold.nii.gz")) == scan.voxels[1] >> 2).all()


def test_rules_name_the_parts_of_a_field_map(scan, out):
    scan("first", "gre")
    scan("second", "gre")
    scan("bold", "epi", 3)
    series = [
        {"match": {"SeriesNumber": 1}, "suffix": "magnitude"},
        {"match": {"SeriesNumber": 2}, "suffix": "fieldmap"},
    ]
    assert rules(convert(scan.folder, out, options={"series": series}), "error") == [
        "image.missing-metadata"
    ]
    series[1]["sidecar"] = {"Units": "Hz"}
    assert convert(scan.folder, out, options={"series": series}).ok
    assert stems(out) == ["fieldmap", "magnitude", "task-a_bold"]
    assert len(sidecar(out, "*_fieldmap.json")["IntendedFor"]) == 1


def test_a_field_map_of_two_phases(scan, out):
    sequence = replace(MR_SEQUENCES["field map"], echo_times=[5, 8])
    scan("fieldmap", sequence)
    scan("fieldmap", sequence, image_type=PHASE)
    assert convert(scan.folder, out).ok
    assert stems(out) == ["magnitude1", "magnitude2", "phase1", "phase2"]
    assert sidecar(out, "*_phase2.json")["EchoTime"] == 0.008


def test_an_earlier_conversion_beside_its_dicom_is_no_second_run(scan, out):
    scan("t1", "mprage")
    write_nifti(scan.folder / "t1.nii", scan.voxels[1][..., 0], sidecar={"SeriesNumber": 1})
    assert "image.skipped" in rules(convert(scan.folder, out))
    assert stems(out) == ["T1w"]


def test_runs_follow_time_and_uids_not_numbers(scan, out):
    for number in (10, 2, 2):
        scan("bold", "epi", 3, number=number)
    convert(scan.folder, out)
    for run in (1, 2, 3):
        assert (as_scanned(one(out, f"*run-{run}_bold.nii.gz")) == scan.voxels[run]).all()


def test_a_short_reversed_scan_is_a_field_map_and_a_stopped_run_is_not(scan, out):
    scan("nback", "epi", 3, planned_volumes=12)
    scan("nback", "epi", 12)
    scan("other way", "epi", 2, direction="PA")
    result = convert(scan.folder, out)
    assert stems(out) == ["dir-PA_epi", "task-a_run-1_bold", "task-a_run-2_bold"]
    assert "3 of 12 volumes" in finding(result, "image.aborted").message
    identifier = sidecar(out, "*_epi.json")["B0FieldIdentifier"]
    assert sidecar(out, "*run-2_bold.json")["B0FieldIdentifier"] == identifier


@pytest.mark.parametrize(
    ("sequence", "volumes", "lost"),
    [
        ("mprage", 1, 0),
        ("mprage", 1, 3),
        ("mprage", 1, 5),
        ("epi", 5, 0),
        ("epi", 5, 2),
        (None, 1, 2),
    ],
)
def test_a_lost_file_refuses_that_series_alone(scan, out, sequence, volumes, lost):
    scan("damaged", sequence, volumes)[lost].unlink()
    scan("bold", "epi", 4)
    result = convert(scan.folder, out)
    assert rules(result, "error") == ["dicom.missing-slices"]
    assert [sidecar(out, "*_bold.json")["SeriesNumber"]] == [2] * len(images(out))


@pytest.mark.parametrize("keep", [-100, 400])
def test_a_file_cut_short_is_never_converted(scan, out, keep):
    path = scan("bold", "epi", 4)[1]
    scan("bold", "epi", 4)
    path.write_bytes(path.read_bytes()[:keep])
    result = convert(scan.folder, out)
    assert stems(out) == ["task-a_run-2_bold"]
    assert rules(result, "error")[0].startswith("dicom.")


def test_an_unfinished_last_volume_is_dropped(scan, out):
    by_slice = replace(MR_SEQUENCES["epi"], scanning="EP\\GR")
    for path in scan("bold", by_slice, 4)[-2:]:
        path.unlink()
    assert "image.aborted" in rules(convert(scan.folder, out))
    assert (as_scanned(one(out, "*_bold.nii.gz")) == scan.voxels[1][..., :3]).all()


def test_copies_are_reported_and_converted_once(scan, out):
    paths = scan("bold", "epi", 3)
    shutil.copy(paths[1], scan.folder / "copy")
    for path in paths:
        dataset = pydicom.dcmread(path)
        dataset.SeriesInstanceUID, dataset.SeriesNumber = "1.2.3", 99
        dataset.save_as(scan.folder / f"again{dataset.InstanceNumber}")
    assert rules(convert(scan.folder, out)).count("dicom.duplicate") == 2
    assert (as_scanned(one(out, "*_bold.nii.gz")) == scan.voxels[1]).all()


def test_two_patients_are_refused(scan, out):
    scan("t1", "mprage")
    scan("bold", "epi", 3, patient=("Otherperson^Simulated", "MRN1"))
    with pytest.raises(bidsforge.BidsforgeError, match="2 patients") as refusal:
        convert(scan.folder, out)
    assert "Otherperson" not in str(refusal.value)
    assert not out.exists()
    assert convert(scan.folder, out, options={"same_person": True}).ok


def test_names_are_only_text(tmp_path, out, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = Scanner(tmp_path / "-o $(touch made); it's %p\n")
    scan('../t1 "`touch made`" %n', "mprage")
    assert convert(scan.folder, out, task=None).ok
    assert stems(out) == ["T1w"]
    assert not list(tmp_path.rglob("made"))


def test_the_suggested_rule_can_be_pasted(scan, out):
    scan('odd: "one"', "gre")
    scan("bold", "epi", 3)
    fix = finding(convert(scan.folder, out, dry_run=True), "image.unnamed").fix
    options = yaml.safe_load(fix.partition("file: ")[2].replace("SUFFIX", "PDw"))
    convert(scan.folder, out, options=options)
    assert stems(out) == ["PDw", "task-a_bold"]


def test_rules_override_guesses(scan, out):
    scan("localizer", "gre")
    scan("first_SBRef", "epi")
    scan("first", "epi", 3)
    scan("second", "epi", 3)
    scan("t1", "mprage")
    assert "image.task-assumed" in rules(convert(scan.folder, out, dry_run=True))
    series = [
        {"match": {"RepetitionTime": 8.6, "ImageType": "nd"}, "suffix": "T1w", "acq": "quick"},
        {"match": {"SeriesDescription": "f?rst"}, "task": "nback", "run": 4},
        {"match": {"(0018,0024)": "*tfl3d*"}, "skip": True},
        {"match": {"SeriesDescripton": "second"}, "skip": True},
    ]
    result = convert(scan.folder, out, task=None, options={"series": series, "task": "a"})
    assert stems(out) == [
        "acq-quick_T1w",
        "task-a_bold",
        "task-nback_run-4_bold",
        "task-nback_run-4_sbref",
    ]
    assert "'SeriesDescription'" in finding(result, "image.unused-rule").fix


def test_a_task_in_a_series_name_may_have_hyphens(scan, out):
    scan("func-bold_task-n-back", "epi", 3)
    convert(scan.folder, out, task=None)
    assert stems(out) == ["task-nback_bold"]


def test_dry_run_shows_the_series(scan, out, cli):
    scan("bold", "epi", 3)
    status, text, _ = cli(
        "convert", scan.folder, out, "--subject", "01", "--task", "a", "--dry-run"
    )
    assert status == 0
    assert "Series 1 'bold' (10×12×6×3, TR 1.5 s, TE 39.6 ms) -> sub-01/func/" in text
    assert not out.exists()


def test_a_study_of_eeg_and_images(tmp_path, out):
    source = tmp_path / "study"
    for name in ("ann", "bob"):
        scan = Scanner(source / name / "mri")
        scan("fieldmap", "spin-echo epi", 2, direction="PA", patient=(f"{name}^Simulated", name))
        scan("bold", "epi", 3, patient=(f"{name}^Simulated", name))
        start = testing.PLANTED_START + timedelta(days=2)
        testing.write_edf(source / name / "rest.edf", {"Cz": np.arange(100.0)}, 100, start=start)
    options = {"recordings": ["{subject}/{task}.edf"], "images": ["{subject}/mri"], "task": "rest"}
    options["subjects"] = {"ann": "01", "bob": "02"}
    result = bidsforge.convert(source, out, options=options, validate=False, jobs=2)
    assert "study.unmatched" not in rules(result)
    days = tsv(out, "sub-02_scans.tsv").acq_time.str[:10].tolist()
    assert days == ["1910-01-03", "1910-01-01", "1910-01-01"]
    assert sidecar(out, "sub-02*_epi.json")["IntendedFor"] == [
        "bids::sub-02/func/sub-02_task-rest_bold.nii.gz"
    ]


@pytest.mark.parametrize(
    ("name", "sequence", "volumes", "expected"),
    [
        ("nback_restart", "epi", 12, []),
        ("RestingState", "epi", 12, ["task-rest_bold"]),
        ("fMRI_T2star_rest", "epi", 12, ["task-rest_bold"]),
        ("diff_faces_task-faces", "epi", 12, ["task-faces_bold"]),
        ("t1_vNav_setter_task-a", "epi", 12, []),
        ("t1_TOF", "gre", 1, ["angio"]),
        ("pd+t2_tse", replace(MR_SEQUENCES["tse"], echo_times=[11, 96]), 1, ["PDw", "T2w"]),
        (f"bold_task-{testing.PLANTED_NAME}", "epi", 12, []),
        ("t1_acq-19710502", "mprage", 1, []),
    ],
)
def test_names_that_mislead(scan, out, name, sequence, volumes, expected):
    scan("flair", "flair")
    scan(name, sequence, volumes)
    result = bidsforge.convert(scan.folder, out, subject="01", validate=False)
    assert stems(out) == ["FLAIR", *expected]
    assert ("image.unnamed" in rules(result)) == (not expected)


@pytest.mark.parametrize("name", ["{}.dcm", "100%s {}", "zoë{}", "{}.PAR", "{}.nii.txt", "{}.v"])
def test_any_file_name_gives_the_same_voxels(scan, out, name):
    for number, path in enumerate(scan("t1", "mprage")):
        path.rename(path.with_name(name.format(number)))
    assert convert(scan.folder, out).ok
    np.testing.assert_array_equal(as_scanned(one(out, "*T1w.nii.gz")), scan.voxels[1])


def test_a_run_of_another_task_is_reported(scan, out):
    scan("bold", "epi", 3)
    scan("bold_task-nback", "epi", 3)
    assert "nback, not a." in finding(convert(scan.folder, out), "image.skipped").message


def test_a_date_typed_as_bare_digits_is_removed(scan, out):
    scan(f"t1_{testing.PLANTED_START:%y%m%d}_020571_256256", "mprage")
    convert(scan.folder, out)
    assert sidecar(out, "*T1w.json")["SeriesDescription"] == "t1_X_X_256256"


def test_anonymous_people_are_told_apart_by_sex_and_day(scan, out):
    for days, sex in enumerate("MF"):
        start = testing.PLANTED_START + timedelta(days=days)
        scan("t1", "mprage", start=start, patient=("", ""), elements={0x00100040: ("CS", sex)})
    with pytest.raises(bidsforge.BidsforgeError, match="2 patients"):
        convert(scan.folder, out)
    result = convert(scan.folder, out, options={"same_person": True})
    assert "image.several-visits" in rules(result)


@pytest.mark.parametrize(
    ("lost", "rule"), [(slice(6), "image.incomplete"), (slice(2, 3), "dicom.missing-slices")]
)
def test_a_field_map_that_lost_its_first_echo(scan, out, lost, rule):
    for path in scan("gre_field_mapping", "field map")[lost]:
        path.unlink()
    scan("gre_field_mapping", "field map", image_type=PHASE)
    assert rule in rules(convert(scan.folder, out))
    assert stems(out) == ["magnitude2", "phasediff"]


def test_a_run_that_lost_its_first_echo(scan, out):
    for path in scan("bold", replace(MR_SEQUENCES["epi"], echo_times=[12, 28, 44]), 3)[:3]:
        path.unlink()
    assert "first echo" in finding(convert(scan.folder, out), "image.incomplete").message


def test_half_of_a_real_hz_map_is_no_magnitude(corpus, scan, out):
    scan("t1", "mprage")
    for path in (corpus / "formats/dicom/ge_fmap_hz/in").iterdir():
        if pydicom.dcmread(path).InstanceNumber <= 16:
            shutil.copy(path, scan.folder)
    result = convert(scan.folder, out, options={"same_person": True})
    assert "dicom.missing-slices" in rules(result, "error")
    assert stems(out) == ["T1w"]


def assert_read_as_pydicom_does(path):
    dataset = pydicom.dcmread(path, stop_before_pixels=True)
    tags = {0x00080018, 0x00100020, 0x0020000E, 0x00200013, 0x00200032, 0x00280010, 0x0043102F}
    with path.open("rb") as file:
        found = read_elements(file, tags)
    stored = (dataset.get_item(tag) for tag in tags)
    assert found == {e.tag: e.value for e in stored if e is not None and e.value}
    assert 0x0020000E in found


@pytest.mark.parametrize("syntax", ["1.2.840.10008.1.2", "1.2.840.10008.1.2.1"])
@pytest.mark.parametrize("is_open", [True, False])
def test_elements_within_sequences_are_not_the_files_own(scan, syntax, is_open):
    path = scan("t1", "mprage")[0]
    dataset, item = pydicom.dcmread(path), pydicom.Dataset()
    item.SeriesInstanceUID, item.ImagePositionPatient, item.PixelSpacing = "1.2", [9] * 3, [1, 1]
    item.is_undefined_length_sequence_item = is_open
    item.ReferencedImageSequence = [deepcopy(item)]
    dataset.ReferencedSeriesSequence = dataset.RequestAttributesSequence = [item, deepcopy(item)]
    for keyword in ("ReferencedSeriesSequence", "RequestAttributesSequence"):
        dataset[keyword].is_undefined_length = is_open
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path)
    assert_read_as_pydicom_does(path)


def test_real_elements_are_those_that_pydicom_reads(corpus):
    for folder in (corpus / "formats/dicom").glob("*/in"):
        assert_read_as_pydicom_does(min(folder.iterdir()))


def test_an_enhanced_file_holding_two_echoes(scan, out):
    """One multi-frame file for a whole series, as Philips writes it."""
    files = [
        pydicom.dcmread(p) for p in scan("t1", replace(MR_SEQUENCES["gre"], echo_times=[3, 9]))
    ]
    shutil.rmtree(scan.folder / "1")

    def item(**values):
        dataset = pydicom.Dataset()
        dataset.update(values)
        return [dataset]

    frames = [
        item(
            MREchoSequence=item(EffectiveEchoTime=float(file.EchoTime)),
            FrameContentSequence=item(
                InStackPositionNumber=file.InstanceNumber,
                DimensionIndexValues=[1, int(file.InstanceNumber), int(file.EchoNumbers)],
            ),
            PlanePositionSequence=item(ImagePositionPatient=file.ImagePositionPatient),
            PlaneOrientationSequence=item(ImageOrientationPatient=file.ImageOrientationPatient),
        )[0]
        for file in files
    ]
    whole = deepcopy(files[0])
    whole.remove_private_tags()
    del whole.ImagePositionPatient, whole.EchoTime, whole.EchoNumbers
    whole.Manufacturer, whole.SOPClassUID = "Philips", "1.2.840.10008.5.1.4.1.1.4.1"
    whole.NumberOfFrames, whole.PerFrameFunctionalGroupsSequence = len(files), frames
    whole.PixelData = b"".join(file.PixelData for file in files)
    whole.save_as(scan.folder / "IM_0001")
    result = convert(scan.folder, out, task=None)
    assert rules(result, "error") == []
    for echo in (1, 2):
        assert (
            as_scanned(one(out, f"*echo-{echo}_T1w.nii.gz")) == scan.voxels[1] >> echo - 1
        ).all()


def assert_as_expected(corpus, folders, paths):
    expected = json.loads((corpus / "formats/expected.json").read_text())
    wanted = [i for name in folders for i in expected[f"dicom/{name}"]["nifti"].values()]
    written = {}
    for image in map(nibabel.load, paths):
        voxels = np.asarray(image.dataobj.get_unscaled())
        written[hashlib.sha256(voxels.tobytes(order="F")).hexdigest()] = image
    assert sorted(written) == sorted(image["voxel_sha256"] for image in wanted)
    for facts in wanted:
        image = written[facts["voxel_sha256"]]
        assert list(image.shape) == facts["shape"]
        assert (image.dataobj.slope, image.dataobj.inter) == (
            facts["scl_slope"],
            facts["scl_inter"],
        )
        np.testing.assert_allclose(image.affine, facts["affine"], atol=1e-4)


def test_every_real_series(corpus, out):
    for number, folder in enumerate(sorted((corpus / "formats/dicom").iterdir())):
        subject = f"{number:02}"
        assert convert(folder, out, subject=subject, task=None, options={"task": "a"}).ok
        assert_as_expected(corpus, [folder.name], out.rglob(f"sub-{subject}_*.nii.gz"))
    assert sidecar(out, "*_fieldmap.json")["Units"] == "Hz"
    reference = corpus / "formats/dicom/uih_dwi/ref"
    for pattern in ("*.bval", "*.bvec"):
        ours, theirs = (np.loadtxt(one(root, pattern)) for root in (out, reference))
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert validator_errors(out) == []


def test_a_real_philips_header(tmp_path, out):
    """nibabel ships an enhanced MPRAGE, with its pixels blanked."""
    packed = Path(nibabel.__file__).with_name("nicom") / "tests/data/philips_mprage.dcm.gz"
    (path := tmp_path / "IM_0001").write_bytes(gzip.decompress(packed.read_bytes()))
    assert convert(path, out).ok
    assert sorted(nibabel.load(one(out, "*_T1w.nii.gz")).shape) == [176, 256, 256]
    assert sidecar(out, "*_T1w.json")["Manufacturer"] == "Philips"


def test_real_series_shuffled_into_one_folder(corpus, tmp_path, out):
    names = [f"siemens_{n}" for n in ("fmap_magnitude", "fmap_phasediff", "epi_AP", "epi_PA")]
    paths = [p for name in names for p in sorted((corpus / "formats/dicom" / name).glob("in/*"))]
    random.Random(0).shuffle(paths)
    (flat := tmp_path / "flat").mkdir()
    for number, path in enumerate(paths):
        shutil.copy(path, flat / f"{number:x}")
    result = convert(flat, out, options={"same_person": True})
    assert_as_expected(corpus, names, out.rglob("*.nii.gz"))
    assert sidecar(out, "*dir-AP_bold.json")["PhaseEncodingDirection"] == "j-"
    assert len(sidecar(out, "*_phasediff.json")["IntendedFor"]) == 2
    assert "image.field-map-apart" in rules(result)
    assert validator_errors(out) == []
