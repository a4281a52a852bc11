"""A small table that claims to be huge is refused under the caps, and a large real one is read."""

import json
import struct
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import bidsforge as bf
from bidsforge.text import decode_text
from fuzzing import capped, refusal


def rewrite(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (parts | {part: parts[part].replace(old, new)}).items():
            archive.writestr(name, data)


def refused(path):
    finding = refusal(partial(bf.read_table, path))
    assert finding.path == str(path)
    return finding.message


EPRIME_FRAME = "Level: 2\n*** LogFrame Start ***\n*** LogFrame End ***\n"
SPARSE = {
    "short rows": "\t".join(f"c{n}" for n in range(4000)) + "\n1\t2" * 4000,
    "records": json.dumps([{f"c{n}": 1} for n in range(4000)]),
    "columns": json.dumps({"a": dict.fromkeys(range(4000), 1)} | {n: {0: 1} for n in range(4000)}),
    "E-Prime": "*** Header Start ***\n"
    + "".join(f"c{n}: 1\n" for n in range(4000))
    + "*** Header End ***\n"
    + EPRIME_FRAME * 4000,
}


@pytest.mark.parametrize("name", SPARSE)
def test_a_table_of_nearly_only_absent_cells_is_refused(tmp_path, name):
    (path := tmp_path / "a.txt").write_text(SPARSE[name])
    assert "100 absent cells" in refused(path)


def test_a_repeated_cell_of_ods_counts_each_time(tmp_path):
    pd.DataFrame({"a": [1]}).to_excel(path := tmp_path / "a.ods", index=False, engine="odf")
    repeated = b'<table:table-row table:number-rows-repeated="99999999">'
    rewrite(path, "content.xml", b"<table:table-row>", repeated)
    assert "20,000,000 cells" in refused(path)


@pytest.mark.parametrize("text", [b"x" * 10_000, b'<text:s text:c="10000"/>'])
def test_a_repeated_text_of_ods_counts_each_time(tmp_path, text):
    pd.DataFrame({"note": []}).to_excel(path := tmp_path / "a.ods", index=False, engine="odf")
    repeated = b'<table:table-row table:number-rows-repeated="500000">'
    rewrite(path, "content.xml", b"<table:table-row>", repeated)
    rewrite(path, "content.xml", b">note<", b">" + text + b"<")
    assert "512 MiB unpacked" in refused(path)


def test_a_shared_text_of_xlsx_counts_for_each_cell(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'a' * 2**21}</t></si></sst>")
        cells = "".join(f'<row><c r="A{n}" t="s"><v>0</v></c></row>' for n in range(1, 1000))
        archive.writestr("xl/worksheets/sheet1.xml", f"<sheetData>{cells}</sheetData>")
    assert "512 MiB unpacked" in refused(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [((5, 8, 1, 3), (5, 8, 1, 2**30)), ((9, 24), (99, 24))],
    ids=["shape", "type"],
)
def test_a_matlab_field_that_is_not_as_it_claims_is_refused(tmp_path, old, new):
    trials = {"key": np.array(["f", "j", "k"], object), "rt": np.arange(3.0)}
    savemat(path := tmp_path / "a.mat", {"trials": trials})
    before, after = (struct.pack(f"<{len(words)}i", *words) for words in (old, new))
    path.write_bytes(path.read_bytes().replace(before, after, 1))
    assert "it is damaged (a" in refused(path)


def test_a_study_file_of_a_million_values_is_refused_before_it_is_built(tmp_path):
    (path := tmp_path / "a.yaml").write_text(f"ignore: [{'1,' * 10**6}]")
    assert refusal(partial(bf.load_codebook, path)).rule == "file.too-large"


def test_a_cell_may_hold_a_recording(tmp_path):
    sound = "UklGR" * 100_000
    (path := tmp_path / "a.csv").write_text(f'trial_index,time_elapsed,response\n0,9,"{sound}"\n')
    assert capped(lambda: bf.read_table(path).texts("response")) == [sound]


def test_a_message_may_have_many_lines(tmp_path):
    (path := tmp_path / "a.log").write_text("1.5 \tEXP \tgo\n" + "some more words\n" * 200_000)
    (message,) = capped(lambda: bf.read_table(path).texts("message"))
    assert message == "go" + " some more words" * 200_000


@pytest.mark.parametrize("pasted", ["Müller", "5 µV", "it’s", "Łukasz"])
def test_one_character_of_utf8_among_windows_1252_is_refused(tmp_path, pasted):
    with pytest.raises(bf.BidsforgeError, match=r"mixes UTF-8, on line 3, .* line 1|neither"):
        decode_text("Köln\nGießen\n".encode("cp1252") + pasted.encode(), tmp_path)


@pytest.mark.parametrize("text", ["„Fuß“ in Köln", "« café\xa0» à Paris", "CAFÉ… é"])
def test_windows_1252_that_is_partly_utf8_by_chance_is_read(tmp_path, text):
    assert decode_text(text.encode("cp1252"), tmp_path) == (text, True)
