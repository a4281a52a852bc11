"""What no format reads is named for what it is, wherever it turns up."""

import pytest

import bidsforge as bf
from helpers import convert, one, small_edf
from study_helpers import run, said, stems, study, write

EYELINK = "SR_RESEARCH_1000FILE\nDATE: Wed Mar 17 10:30:05 2021\n"


@pytest.mark.parametrize(
    ("files", "named"),
    [
        ({"a.edf": EYELINK}, "EyeLink.*edf2asc"),
        ({"a.erd": "x"}, r"Natus.*EDF\+"),
        ({"a.eeg": "x", "a.erd": "x"}, "Natus"),
        ({"a.E": "x"}, r"Nicolet.*EDF\+"),
        ({"a.csv": "Header,,,\r\nFile Version,1.25\r\n"}, "Hitachi.*SNIRF"),
        ({"a.csv": "TimeStamp,Delta_TP9,Theta_TP9,RAW_TP9\n"}, "Mind Monitor"),
        ({"a.bin": "x", "a.txt": "<start main header>\n"}, "Artemis.*FIF"),
        ({"sub-1_meg.bin": "x"}, "OPM.*FIF"),
        ({"a.cMEG": "x"}, "Cerca"),
        ({"a.lvm": "x"}, "QuSpin"),
    ],
)
def test_a_file_or_a_folder_of_them_is_refused_by_name(tmp_path, out, files, named):
    first, *_ = (write(tmp_path / "in" / name, text) for name, text in files.items())
    for source in (first, first.parent):
        with pytest.raises(bf.BidsforgeError, match=named):
            convert(source, out)
    with pytest.raises(bf.BidsforgeError, match=named):
        bf.draft_study(first.parent)


def test_the_same_endings_alone_name_nothing(tmp_path):
    for name in ("a.bin", "a.txt", "a.csv", "a.edf", "a.dat", "a.eeg"):
        assert bf.why_unsupported(write(tmp_path / name, "Header,of\na,log\n")) is None


def test_beside_a_recording_it_is_a_warning(tmp_path, out):
    small_edf(tmp_path / "in" / "eeg.edf")
    write(tmp_path / "in" / "eyes.edf", EYELINK)
    result = convert(tmp_path / "in", out)
    assert result.ok and "edf2asc" in said(result, "format.unsupported")[0].fix


def test_in_a_study_it_fails_only_where_a_pattern_takes_it(tmp_path, out):
    source = study(tmp_path / "in", "recordings: ['{subject}_{task}.edf']", "01_a.edf", "02_a.edf")
    write(source / "01_eyes.edf", EYELINK)
    write(source / "03.e", "x")
    found = said(run(source, out), "format.unsupported")
    assert sorted(f.severity for f in found) == ["error", "warning"]
    write(source / "bidsforge.yaml", draft := bf.draft_study(source))
    assert "edf2asc" in draft and "Nicolet" in draft
    result = run(source, tmp_path / "again")
    assert result.ok and len(stems(result)) == 2


def test_validate_names_it_in_a_dataset(tmp_path, out):
    convert(small_edf(tmp_path / "a.edf"), out)
    write(one(out, "*_eeg.edf"), EYELINK)
    (found,) = said(bf.validate(out), "format.unsupported")
    assert found.severity == "error" and "edf2asc" in found.fix
