import numpy as np
import pytest

from bidsforge import testing
from helpers import convert, files_holding, noise, one, read_back, rules, tsv

DATA = noise().astype(np.float32)


def source(tmp_path, edits=(), data=None, **arguments):
    path = testing.write_brainvision(tmp_path / "rec.vhdr", DATA, ["Fz", "Cz"], 100, **arguments)
    text = path.read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    path.write_bytes(text.encode("latin-1"))
    if data is not None:
        path.with_suffix(".eeg").write_bytes(data)
    return path


def ascii_infos(*settings):
    return [("BINARY", "ASCII"), ("[Binary Infos]", "\n".join(["[ASCII Infos]", *settings]))]


def lines(rows, separator=" "):
    return "".join(separator.join(f"{value:.9g}" for value in row) + "\r\n" for row in rows)


FORMS = {
    "multiplexed": {},
    "vectorised .dat": {"vectorized": True, "data_extension": ".dat"},
    "big-endian": {
        "edits": [("_32", "_32\nUseBigEndianOrder=YES")],
        "data": DATA.T.astype(">f4").tobytes(),
    },
    "ascii": {"edits": ascii_infos("SkipLines=1"), "data": f"Fz Cz\n{lines(DATA.T)}".encode()},
    "ascii with decimal commas": {
        "edits": ascii_infos("DecimalSymbol=,"),
        "data": lines(DATA.T).replace(".", ",").encode(),
    },
    "ascii vectorised": {
        "edits": ascii_infos("SkipColumns=1"),
        "vectorized": True,
        "data": f"Fz {lines(DATA[:1])}Cz {lines(DATA[1:])}".encode(),
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("signal_format", ["native", "brainvision"])
def test_every_form_reads_back(tmp_path, out, form, signal_format):
    assert convert(source(tmp_path, **FORMS[form]), out, signal_format=signal_format).ok
    np.testing.assert_allclose(read_back(out).get_data() * 1e6, DATA, rtol=1e-6)


def test_pointers_are_rewritten_and_latin1_becomes_utf8(tmp_path, out):
    convert(source(tmp_path, [("Fz,, ", "Schläfe,,1,µV")]), out)
    header = one(out, "*.vhdr").read_text(encoding="utf-8")
    assert "DataFile=sub-01_task-a_eeg.eeg\nMarkerFile=sub-01_task-a_eeg.vmrk" in header
    assert "Ch1=Schläfe,,1.0,µV" in header
    assert files_holding(out, "rec.eeg") == []


def test_markers_keep_their_codes_and_count_from_zero(tmp_path, out):
    markers = [("Stimulus", "S 12", 101), ("Response", "R 12", 151), ("Comment", "a\\1b", 201)]
    convert(source(tmp_path, markers=markers), out)
    assert tsv(out, "*_events.tsv").to_numpy().tolist() == [
        ["1", "0", "Stimulus/S 12", "12", "100"],
        ["1.5", "0", "Response/R 12", "12", "150"],
        ["2", "0", "Comment/a,b", "a,b", "200"],
    ]


def test_a_name_in_the_comment_is_removed_from_the_markers(tmp_path, out):
    edits = [("Ch2=Cz,, ", "Ch2=Cz,, \n[Comment]\nPatient name: Jörg Weißmüller")]
    convert(source(tmp_path, edits, markers=[("Comment", "WEISSMUELLER coughs", 5)]), out)
    assert files_holding(out, "Weiß", "WEISS", "Jörg") == []
    assert list(tsv(out, "*_events.tsv").trial_type) == ["Comment/X coughs"]


def test_a_short_vectorised_file_is_refused_even_if_truncation_is_allowed(tmp_path, out):
    path = source(tmp_path, vectorized=True, data=DATA.tobytes()[:-800])
    assert rules(convert(path, out, datatype="eeg", options={"allow_truncated": True})) == [
        "format.unreadable"
    ]
