"""Small files that would fill the memory are refused, and odd text stays text."""

import gzip

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import bidsforge as bf
from bidsforge import testing
from bidsforge.tables.bids_text import format_cell
from bidsforge.text_lines import compressed_lines
from helpers import convert, noise, one, read_back, rules, sidecar, small_edf, tsv, validator_errors
from samples import snirf


def test_a_huge_snirf_field_is_refused(tmp_path, out):
    with h5py.File(path := snirf(tmp_path), "r+") as file:
        file.create_dataset("nirs/probe/volume", (1000,) * 3, "f8", chunks=(10,) * 3)
    with pytest.raises(bf.BidsforgeError, match="claims 7629 MiB"):
        convert(path, out)


def test_links_within_a_snirf_file_count_each_time(tmp_path, out):
    with h5py.File(path := snirf(tmp_path), "r+") as file:
        array = file.create_dataset("nirs/probe/x", data=np.zeros(100_000), compression="gzip")
        for n in range(100):
            file[f"nirs/probe/x{n}"] = array
    with pytest.raises(bf.BidsforgeError, match="over 64 MiB in all"):
        convert(path, out)


def test_a_small_snirf_file_has_no_millions_of_events(tmp_path):
    with h5py.File(path := snirf(tmp_path), "r+") as file:
        file.create_dataset("nirs/stim9/data", data=np.ones((1_000_000, 3)), compression="gzip")
    with pytest.raises(bf.BidsforgeError, match="one for each byte"):
        bf.open_file(path).markers()


@pytest.mark.parametrize(("name", "read"), [("a.mat", bf.read_table), ("a.set", bf.open_file)])
def test_a_matlab_file_that_inflates_is_refused(tmp_path, name, read):
    savemat(tmp_path / name, {"EEG": {"data": np.zeros(5_000_000)}}, do_compression=True)
    with pytest.raises(bf.BidsforgeError, match="would unpack to 38 MiB"):
        read(tmp_path / name)


def test_an_endless_compressed_line_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\tgo\n" + b"a" * 2**20 + b"\n2\tgo"))
    assert len(list(compressed_lines(tmp_path / "a.gz"))) == 3
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\tgo\n" + b"a" * 2**20 + b"a\n2\tgo"))
    with pytest.raises(bf.BidsforgeError, match="A line has over") as refused:
        next(compressed_lines(tmp_path / "a.gz"))
    assert refused.value.finding.row == 2


@pytest.mark.parametrize(
    "text",
    [
        *("= 1+1", "=A1", "+1+1", "-2*3", "@SUM(A1)", "+ cmd|x", "＝1+1", "＋1+1", "＠SUM(A1)"),
        *("+LOG10(5)", "+SUM (1)", "-1+A1", "--1+1", "-(1)+-1", '+"a"&"b"', "+'a b'!A1", "-a |'b'"),
        *("+A1+B1", "-A1*B1", "+A1&B1", "-1+.5", "+1<2", "-1+a1", "+sum (1)", "+ΣΥΝ(1;2)"),
    ],
)
def test_a_formula_is_quoted(text):
    assert format_cell(text) == f"'{text}"


@pytest.mark.parametrize(
    "text",
    [
        *("-3", "+2", "-1e-5", "-1.5E+10", "-.5", "-10 dB (soft)", "-5%", "+01:00"),
        *("+", "==", "-A1", "+Fz-Cz", "+C3-C4", "@home", "a=1"),
    ],
)
def test_what_computes_nothing_is_not_quoted(text):
    assert format_cell(text) == text


def test_a_quoted_channel_name_matches_its_recording(tmp_path, out):
    signals = dict(zip(("Cz", "+EOG(L)"), noise(), strict=True))
    assert "channels.quoted" in rules(
        convert(testing.write_edf(tmp_path / "a.edf", signals, 100), out)
    )
    assert read_back(out).ch_names == list(tsv(out, "*_channels.tsv").name) == ["Cz", "'+EOG(L)"]


def test_no_table_of_a_dataset_holds_a_formula(tmp_path, out):
    signals = dict(zip(("=A1", "+EOG(L)", "-Cz"), noise(3), strict=True))
    notes = [(1, 0, "=1+1"), (2, 0, "-3"), (3, 0, "@SUM(A1)")]
    source = testing.write_edf(tmp_path / "a.edf", signals, 100, annotations=notes)
    (people := tmp_path / "p.csv").write_text("id,=A2,score\n01,=1+1,-1.5e-3\n")
    (tmp_path / "e.tsv").write_text("name\tx\ty\tz\n=A1\t-60\t0\t65\n-Cz\t0\t0\t90\n")
    options = {
        "participants": str(people),
        "phenotype": {"bdi": str(people)},
        "montage": {"file": str(tmp_path / "e.tsv"), "units": "mm", "system": "CapTrak"},
        "channels": {"=A1": {"description": "=2+2"}},
    }
    result = convert(source, out, options=options)
    assert not any("=A1" in f.message for f in result.findings if f.rule == "electrodes.unmatched")
    texts = [path.read_text() for path in out.rglob("*.tsv") if ".bidsforge" not in path.parts]
    texts += [bf.participants(people).tsv(), bf.qc(out).tsv()]
    cells = {cell for text in texts for line in text.splitlines() for cell in line.split("\t")}
    assert {cell for cell in cells if cell[0] in "=+@"} == set()
    assert {"'=1+1", "'@SUM(A1)", "'=2+2", "-3", "-1.5e-3"} <= cells
    names = list(tsv(out, "*_channels.tsv").name)
    assert read_back(out).ch_names == names == ["'=A1", "'+EOG(L)", "-Cz"]
    placed = tsv(out, "*_electrodes.tsv").set_index("name").x
    assert (float(placed["'=A1"]) < 0, set(placed.index) <= set(names)) == (True, True)


def test_a_quoted_column_is_described_and_matches_its_source(tmp_path, out):
    events = [{"type": "a", "latency": 100.0, "=f(1)": "x", "response_time": 0.4}]
    source = testing.write_eeglab(tmp_path / "a.set", noise(), ["Fz", "Cz"], 100, events=events)
    convert(source, out)
    assert "'=f(1)" in {*tsv(out, "*_events.tsv")} & {*sidecar(out, "*_events.json")}
    found = bf.validate(out, source=source, subject="01", task="a")
    assert [rule for rule in rules(found) if "TSV" in rule or rule == "source.events"] == []


def test_a_quoted_column_of_people_is_filled_for_those_who_come_later(tmp_path, out):
    (people := tmp_path / "p.csv").write_text("id,-1/2\n01,5\n02,6\n")
    for subject in ("01", "02"):
        options = {"participants": str(people)}
        convert(small_edf(tmp_path / "a.edf"), out, subject=subject, options=options)
    assert list(tsv(out, "participants.tsv")["'-1/2"]) == ["5", "6"]
    assert "'-1/2" in sidecar(out, "participants.json")


@pytest.mark.parametrize(
    "rest", ["\nsub-01\t30\t\n", "\t\nsub-01\t30\t\n", "\n \nsub-01\t30\n\t\n"]
)
def test_empty_rows_and_columns_do_not_become_cells(tmp_path, out, rest):
    convert(small_edf(tmp_path / "a.edf"), out)
    (table := one(out, "participants.tsv")).write_text(f"participant_id\tage{rest}")
    convert(tmp_path / "a.edf", out, subject="02")
    assert table.read_text() == "participant_id\tage\nsub-01\t30\nsub-02\tn/a\n"


def test_a_quoted_tab_is_valid(tmp_path, out):
    convert(small_edf(tmp_path / "a.edf"), out)
    one(out, "participants.tsv").write_text('participant_id\tnotes\nsub-01\t"a\tb"\n')
    assert validator_errors(out) == []
    one(out, "participants.tsv").write_text('participant_id\tnotes\nsub-01\t"a\tb"\tc\n')
    assert validator_errors(out)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ('sub-01\t"moved\nsleepy"\t31\n', "line 2 holds a line break"),
        ('sub-01\t31\t"moved\n\nsleepy"\n', "line 2 holds a line break"),
        ("sub-01\ta\tb\tc\n", "line 2 has more cells"),
    ],
)
def test_a_table_that_would_lose_cells_is_not_rewritten(tmp_path, out, rows, cause):
    convert(small_edf(tmp_path / "a.edf"), out)
    one(out, "participants.tsv").write_text(f"participant_id\ta\tb\n{rows}")
    with pytest.raises(bf.BidsforgeError, match=cause):
        convert(tmp_path / "a.edf", out, subject="02")


@pytest.mark.parametrize(("cell", "is_kept"), [("-1/-2", True), ('"a\nb"', False), ("a\tb", False)])
def test_a_cell_typed_into_the_events_is_kept_or_refused(tmp_path, out, cell, is_kept):
    source = small_edf(tmp_path / "a.edf", codes=[(100, 1)])
    convert(source, out)
    header, row = (table := one(out, "*_events.tsv")).read_text().splitlines()
    table.write_text(f"{header}\tnote\n{row}\t{cell}\n")
    result = convert(source, out, options={"codebook": {"codes": {"1": "go"}}})
    assert table.read_text().endswith(f"\t{cell}\n")
    assert (result.ok, "\tgo\t" in table.read_text()) == (is_kept, is_kept)


@pytest.mark.parametrize("cell", ['"tired\tlate"', "-1.25/-0.75", '"', "5\x0b6"])
def test_a_typed_cell_survives_the_next_conversion(tmp_path, out, cell):
    convert(small_edf(tmp_path / "a.edf"), out)
    text = f"participant_id\tnotes\tgroup\nsub-01\t{cell}\tcontrol\n"
    one(out, "participants.tsv").write_text(text)
    convert(tmp_path / "a.edf", out, subject="02")
    assert one(out, "participants.tsv").read_text() == f"{text}sub-02\tn/a\tn/a\n"
    assert bf.Dataset(out).participants.rows[0]["group"] == "control"


def test_a_comma_in_a_marker_does_not_move_it(tmp_path):
    markers = [("Comment", "eyes closed", 101), ("Stimulus", "S  1", 201)]
    path = testing.write_brainvision(tmp_path / "a.vhdr", noise(1), ["Cz"], 100, markers=markers)
    text = path.with_suffix(".vmrk").read_text(encoding="utf-8")
    path.with_suffix(".vmrk").write_text(text.replace("closed", "closed,2"), encoding="utf-8")
    found = [(event.onset, event.trial_type) for event in bf.open_file(path).markers()]
    assert found == [(1, "Comment/eyes closed,2"), (2, "Stimulus/S  1")]
