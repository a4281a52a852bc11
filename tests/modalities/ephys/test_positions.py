from pathlib import Path

import mne
import numpy as np
import pytest

from bidsforge import BidsforgeError, read_electrodes

TEMPLATES = Path(mne.__file__).parent / "channels/data/montages"
CAP = {"Fz": (0, 6, 7), "Cz": (0, 0, 10), "Pz": (0, -6, 7), "C3": (-6, 0, 7), "C4": (6, 0, 7)}
FIDUCIALS = {"NAS": (0, 9, 0), "LPA": (-7, 0, 0), "RPA": (7, 0, 0)}
HEAD = {**CAP, **FIDUCIALS}


def lines(points, form="{0} {1} {2} {3}"):
    return "".join(form.format(name, *point) + "\n" for name, point in points.items())


def read(tmp_path, name, text, *stated, encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding=encoding)
    return read_electrodes(tmp_path / name, *stated)


def nose_first(points):
    return {name: (y, -x, z) for name, (x, y, z) in points.items()}


ELC = "UnitPosition cm\nNumberPositions= 8\nPositions\n{}Labels\n{}\n".format(
    lines(HEAD, "{0} : {1} {2} {3}"), "\t".join(HEAD)
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.sfp", lines(HEAD).replace("NAS", "FidNz") + "headshape 1 2 3\nheadshape 1 2 4\n"),
        ("a.SFP", "# cap\n" + lines(HEAD, "  {0}\t{1},0\t {2}\t{3}").replace("NAS", "Nz")),
        ("a.csv", "label,x,y,z\n" + lines(HEAD, "{0},{1},{2},{3}")),
        ("a.csv", lines(HEAD, "{0},{1},{2},{3}")),
        ("a.xyz", lines(HEAD, "1 {1} {2} {3} {0}")),
        ("a.dat", lines(HEAD, "{0} 69 {1} {2} {3}") + "Centroid 67 0 0 0\n"),
        ("a.hpts", lines(HEAD, "eeg {0} {1} {2} {3}")),
        ("a.elc", ELC + "NumberHeadShapePoints= 1\nHeadShapePoints\n1 2 3\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_form_gives_the_same_head(tmp_path, name, text, encoding):
    found = read(tmp_path, name, text, encoding=encoding)
    assert (found.positions, found.landmarks) == (CAP, FIDUCIALS)
    assert (found.system, found.units) == ("CapTrak", "cm")


def test_fiducials_show_the_system_or_that_it_is_none_of_bids(tmp_path):
    assert read(tmp_path, "a.sfp", lines(nose_first(HEAD))).system == "EEGLAB"
    moved = read(tmp_path, "a.sfp", lines({n: (x, y, z - 4) for n, (x, y, z) in HEAD.items()}))
    assert moved.system == "Other"
    assert "x points right, y forward and z up" in moved.description


def test_without_fiducials_neither_system_nor_units_is_guessed(tmp_path):
    text = "labels\tX\tY\tZ\n" + lines(nose_first(CAP), "{0}\t{1}\t{2}\t{3}") + "EOG\t\t\t\n"
    found = read(tmp_path, "a.ced", text)
    assert (found.system, found.units, found.positions["EOG"]) == ("Other", "n/a", None)
    assert "(ALS)" in found.description
    assert read(tmp_path, "a.ced", text, "EEGLAB", "cm").system == "EEGLAB"


def test_nz_without_ears_is_an_electrode(tmp_path):
    assert "Nz" in read(tmp_path, "a.sfp", lines({**CAP, "Nz": (0, 9, 0)})).positions


def test_stated_units_convert_a_file_that_has_its_own(tmp_path):
    found = read(tmp_path, "a.elc", ELC, None, "m")
    assert (found.positions["Cz"], found.landmarks["NAS"]) == ((0, 0, 0.1), (0, 0.09, 0))


@pytest.mark.parametrize(
    ("name", "text", "stated", "message"),
    [
        ("a.sfp", lines(HEAD), ("EEGLAB", "cm"), "in this file, x points right"),
        ("a.sfp", lines(HEAD), ("CapTrak", "m"), "not the size of a head"),
        ("a.sfp", lines(HEAD) + "Oz 1 2\n", (), "a.sfp:9"),
        ("a.sfp", lines(HEAD) + "Cz 1 2 3\n", (), "repeated"),
        ("a.elc", ELC.replace("\tPz", "\tCz"), (), "Duplicate"),
        ("a.elc", ELC.replace("= 8", "= 9"), (), "8 of 9"),
        ("a.bvct", "<CapTrakElectrodeList><", (), "Not a readable positions file"),
        ("a.elp", "3 2\n%F 0.1 0 0\n", (), "Polhemus"),
    ],
)
def test_what_cannot_be_true_is_refused(tmp_path, name, text, stated, message):
    with pytest.raises(BidsforgeError, match=message):
        read(tmp_path, name, text, *stated)


ANGLES = {"Fz": (45, 90), "Cz": (0, 0), "Pz": (45, -90), "C3": (-45, 0), "C4": (45, 0)}
POLAR = {"Fz": (0, 0.25), "Cz": (0, 0), "Pz": (180, 0.25), "C3": (-90, 0.25), "C4": (90, 0.25)}
BVEF = "<Electrode><Name>{0}</Name><Theta>{1}</Theta><Phi>{2}</Phi><Radius>1</Radius></Electrode>"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "Site Theta Phi\n" + lines(ANGLES, "{0} {1} {2}")),
        ("a.elp", lines(ANGLES, "EEG {0} {1} {2} 1")),
        ("a.bvef", f"<Electrodes>{lines(ANGLES, BVEF)}</Electrodes>"),
        ("a.locs", lines(POLAR, "1 {1} {2} {0}")),
    ],
)
def test_angles_get_no_made_up_head_size(tmp_path, name, text):
    found = read(tmp_path, name, text)
    assert (found.system, found.units) == ("Other", "n/a")
    assert found.positions["C4"] == pytest.approx((0.5**0.5, 0, 0.5**0.5), abs=1e-6)
    assert found.positions["Fz"] == pytest.approx((0, 0.5**0.5, 0.5**0.5), abs=1e-6)


def test_xml_of_captrak_and_egi(tmp_path):
    head = {{"NAS": "Nasion"}.get(name, name): np.multiply(p, 10) for name, p in HEAD.items()}
    listed = lines(head, "<E><Name>{0}</Name><X>{1}</X><Y>{2}</Y><Z>{3}</Z></E>")
    found = read(
        tmp_path, "a.bvct", f"<F><CapTrakElectrodeList>{listed}</CapTrakElectrodeList></F>"
    )
    assert (found.system, found.units, found.positions["Cz"]) == ("CapTrak", "mm", (0, 0, 100))
    sensor = "<s><name>{0}</name><n>1</n><type>{4}</type><x>{1}</x><y>{2}</y><z>{3}</z></s>"
    ears = [f"{side} periauricular point" for side in ("Left", "Right")]
    points = {name: (*p, 2) for name, p in zip(["Nasion", *ears], FIDUCIALS.values(), strict=True)}
    listed = lines({"": (0, 0, 10, 0), **points}, sensor)
    text = f'<c xmlns="egi"><sensorLayout><sensors>{listed}</sensors></sensorLayout></c>'
    found = read(tmp_path, "coordinates.xml", text)
    assert (found.units, found.landmarks) == ("cm", FIDUCIALS)


def test_a_montage_that_mne_saved(tmp_path):
    nasion, lpa, rpa = (np.divide(point, 100) for point in FIDUCIALS.values())
    cap = {name: np.divide(point, 100) for name, point in CAP.items()}
    montage = mne.channels.make_dig_montage(cap, nasion, lpa, rpa, coord_frame="head")
    montage.save(tmp_path / "a-dig.fif")
    found = read_electrodes(tmp_path / "a-dig.fif")
    assert (found.system, found.units) == ("CapTrak", "m")
    assert found.positions["C3"] == pytest.approx(cap["C3"])


@pytest.mark.parametrize(
    ("pattern", "units"), [("*_1005.elc", "mm"), ("biosemi64.txt", "n/a"), ("*.csd", "n/a")]
)
def test_the_templates_of_mne(pattern, units):
    found = read_electrodes(min(TEMPLATES.glob(pattern)))
    assert (found.system, found.units) == ("Other", units)
    assert len(found.positions) >= 64


@pytest.mark.parametrize(
    ("name", "system", "units", "label", "position"),
    [
        ("face13.sfp", "CapTrak", "m", "A1", (-0.00068421, -0.0050053, 0.12047)),
        ("captrak.bvct", "CapTrak", "mm", "T7", (-97.319687, -2.1423686, 50.226741)),
        ("erpcore.ced", "Other", "n/a", "FP1", (80.8, 26.1, -4)),
    ],
)
def test_real_files(corpus, name, system, units, label, position):
    found = read_electrodes(corpus / "logs/electrodes" / name)
    assert (found.system, found.units) == (system, units)
    assert found.positions[label] == pytest.approx(position)
    assert len(found.landmarks) == (0 if system == "Other" else 3)
