import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from bidsforge.checks import imaging
from bidsforge.checks.privacy import PrivacyCheck
from bidsforge.modalities.ready_made import render_png
from bidsforge.testing.images import phantom, write_nifti

BOLD = {"RepetitionTime": 2, "EchoTime": 0.03, "SliceTiming": [0, 0.4, 0.8, 1.2, 1.6]}


def bold(root, subject="01", spacing=3.0, **changes):
    path = root / f"sub-{subject}/func/sub-{subject}_task-a_bold.nii.gz"
    voxels = phantom(np.random.default_rng(0), (12, 16, 5, 4))
    return write_nifti(path, voxels, spacing=spacing, repetition_time=2, sidecar=BOLD | changes)


def found(root):
    return list(imaging.bidsforge_checks(bidsforge.Dataset(root)))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, []),
        ({"RepetitionTime": 2.5}, ["integrity.repetition-time"]),
        ({"SliceTiming": [0, 1]}, ["integrity.slice-timing"]),
        ({"SliceTiming": [0, 400, 800, 1200, 1600]}, ["integrity.slice-timing"]),
        ({"VolumeTiming": [0, 2]}, ["integrity.volumes"]),
    ],
)
def test_header_against_sidecar(out, changes, expected):
    bold(out, **changes)
    assert [finding.rule for finding in found(out)] == expected


def test_damaged_images_and_late_events(out):
    short, broken = bold(out), bold(out, "02")
    short.write_bytes(short.read_bytes()[:-900])
    broken.write_text("no image")
    (short.parent / "sub-01_task-a_events.tsv").write_text("onset\tduration\n8\t0\n9\t0\n")
    assert [(finding.rule, finding.row) for finding in found(out)] == [
        ("integrity.unreadable", None),
        ("integrity.size", None),
        ("integrity.event-outside", 3),
    ]


def test_a_differing_protocol_is_flagged_and_shown(out):
    for subject in ("01", "02", "03"):
        bold(out, subject)
        path = out / f"sub-{subject}/anat/sub-{subject}_T1w.nii"
        write_nifti(path, np.ones((4, 4, 4), "i2"), sidecar={"Defaced": True})
    bold(out, "04", spacing=2.5, EchoTime=0.04)
    findings = found(out)
    assert [(f.rule, f.participant) for f in findings] == [("image.protocol", "sub-04")] * 2
    assert "2.5×2.5×2.5, not 3×3×3; EchoTime is 0.04, not 0.03" in findings[0].message
    assert "no T1w" in findings[1].message
    figures = list(imaging.bidsforge_figures(bidsforge.Dataset(out)))
    assert ["differs" in figure.title for figure in figures] == [False] * 6 + [True]
    assert render_png(figures[-1]) != render_png(figures[1])


def test_the_slice_has_left_on_the_left_and_the_front_up(out):
    from matplotlib.figure import Figure

    bold(out)
    (figure,) = imaging.bidsforge_figures(bidsforge.Dataset(out))
    figure.draw(canvas := Figure())
    shown = canvas.axes[0].images[0].get_array()
    row, column = np.unravel_index(shown.argmax(), shown.shape)
    assert row > shown.shape[0] / 2
    assert column < shown.shape[1] / 2


def test_text_in_a_header_is_searched(out):
    path = bold(out)
    known = {"01": bidsforge.Privacy(words=frozenset({testing.PLANTED_NAME}))}
    rules = {finding.rule for finding in PrivacyCheck(bidsforge.Dataset(out), known).findings()}
    assert rules == {"privacy.identifier", "privacy.date"}
    texts = bidsforge.open_file(path).header_text()
    places = [place for place, text in texts if testing.PLANTED_NAME in text]
    assert places == ["descrip field", "aux_file field", "header extension", "gzip file name"]
