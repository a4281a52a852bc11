"""Who and when, in the less obvious places of vendors' files."""

import h5py
import numpy as np
import pytest

import bidsforge as bf
import samples_clinical
import samples_clinical as write
import samples_meg
from helpers import files_holding
from samples_ctf import STEM, ctf, groups
from system_helpers import converted, events

WHO = "Lastovic"


def overwrite(path, position, data):
    stored = path.read_bytes().ljust(position, b"\0")
    path.write_bytes(stored[:position] + data + stored[position + len(data) :])


@pytest.mark.parametrize(
    ("ending", "text", "word"),
    [
        (".infods", "_PATIENT_ID\0\0\0\x0a\0\0\0\x0819004471", "19004471"),
        (".hist", f"OPERATOR:\r\n{WHO}\r\n\r\nAPP:\r\ntone\r\n", WHO),
        (".xml", f"<_operatorName>{WHO}</_operatorName><_name>tone</_name>", WHO),
        (".xml", "<_birthDate>19610723000000</_birthDate>", "230761"),
    ],
)
def test_ctf_marker_repeats_a_companion(tmp_path, out, ending, text, word):
    source = ctf(tmp_path)
    write.saved(source, STEM + ending, text)
    write.saved(source, "MarkerFile.mrk", groups("MARKERS", "SAMPLES", f"tone_{word}", ["0 0.1"]))
    converted(source, out)
    assert not files_holding(out, word)
    assert "10 tone_X" in events(out)


def test_nihon_kohden_first_name(tmp_path, out):
    source = write.nihon_kohden(tmp_path, notes=[(1, f"{WHO} coughs".encode())])
    overwrite(source.with_suffix(".PNT"), 3948, f"First Name\0\0{WHO}".encode())
    converted(source, out)
    assert events(out) == ["114 X coughs"]


def test_nihon_kohden_note_without_a_fraction(tmp_path):
    source = write.nihon_kohden(tmp_path)
    overwrite(source.with_suffix(".LOG"), 0x828, bytes(10))
    assert [event.onset for event in bf.open_file(source).markers()] == [1]


@pytest.mark.parametrize(("ending", "position"), [(".ns2", 14), (".nev", 76)])
def test_blackrock_label_and_nev_comment(tmp_path, out, ending, position):
    source = write.blackrock(tmp_path, events=[(0.5, f"{WHO} at 1 kS/s")])
    overwrite(source, 14, b"1 kS/s")
    overwrite(source.with_suffix(ending), position, WHO.encode())
    converted(source, out)
    assert events(out) == ["50 X at 1 kS/s"]


@pytest.mark.parametrize("tag", [6, 7])
def test_gdf_technician_and_hospital(tmp_path, out, tag):
    values = {1: f"\0{WHO} enters\0\0".encode(), tag: WHO.encode()}
    tags = b"".join(bytes([key, len(value), 0, 0]) + value for key, value in values.items())
    converted(write.gdf(tmp_path, events=[(51, 1, 0, 0)], tags=tags), out)
    assert events(out) == ["50 X enters"]


def test_curry_folders_in_the_history(tmp_path):
    history = f"1 file:¶\tD:\\Data\\{WHO}\\Acquisition\\a.cdt  4 kB¶1 bad block"
    plain = bf.open_file(write.curry(tmp_path)).identifiers
    assert bf.open_file(write.curry(tmp_path, FileHistory=history)).identifiers - plain == {WHO}


def test_nwb_strings_of_a_fixed_length(tmp_path):
    with h5py.File(source := write.nwb(tmp_path), "a") as file:
        file["general/experimenter"] = np.array([WHO.encode()])
        table = file["general/extracellular_ephys/electrodes"]
        stated = dict(table.pop("label").attrs)
        table.create_dataset("label", data=np.array([b"Fz", b"Cz"])).attrs.update(stated)
    signal = bf.open_file(source)
    assert WHO in signal.identifiers
    assert list(signal.header.names) == ["Fz", "Cz"]


@pytest.mark.parametrize(
    ("time", "hour"), [("2:30:00 PM", 14), ("12:30:00 am", 0), ("14:30:00", 14)]
)
def test_persyst_halves_of_the_day(tmp_path, time, hour):
    source = write.persyst(tmp_path, more=f"[Patient]\nTestTime={time}")
    assert bf.open_file(source).start.hour == hour


def test_a_date_that_is_not_understood_is_reported(tmp_path):
    day = "17 Mrz 21"
    persyst = write.persyst(tmp_path, more=f"[Patient]\nTestDate={day}")
    for signal in map(bf.open_file, (persyst, write.neuroscan(tmp_path, day=day))):
        assert signal.start is None
        assert "format.irregular" in [finding.rule for finding in signal.header.findings]


def test_a_recordings_own_files_are_neither_logs_nor_left_out(tmp_path, out):
    for subject in ("01", "02"):
        samples_clinical.nihon_kohden(tmp_path / "clinic" / subject)
    assert "LOG" not in bf.draft_study(tmp_path / "clinic")
    (tmp_path / "meg/01").mkdir(parents=True)
    run = samples_meg.bti(tmp_path / "meg/01")
    run.with_name("notes.txt").write_text("x")
    pattern = "{subject}/" + run.relative_to(tmp_path / "meg/01").as_posix()
    options = {"recordings": [pattern], "task": "a"}
    findings = bf.convert(tmp_path / "meg", out, options=options, dry_run=True).findings
    assert [f.path for f in findings if f.rule == "study.unmatched"] == [
        str(run.with_name("notes.txt"))
    ]
