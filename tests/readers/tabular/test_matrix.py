"""Plain matrices, and the logs and tables that share their endings."""

import numpy as np
import pandas as pd
import pytest

import bidsforge as bf
from bidsforge.testing import write_mat
from helpers import convert, noise, read_back, tsv
from samples_tables import UNIX_START, marks
from study_helpers import rows, run, said, stems, study, warnings, write

VALUES = noise(3).astype("f4").astype("f8")
NAMES = ["Fz", "Cz", "Pz"]
WRITERS = {
    "a.mat": lambda path, values: write_mat(path, {"data": values, "t": np.arange(400.0)}),
    "hdf5.mat": lambda path, values: write_mat(path, {"data": values}, hdf5=True),
    "a.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values, ">f4")),
    "a.csv": lambda path, values: np.savetxt(path, values, delimiter=","),
    "a.txt": lambda path, values: np.savetxt(path, values, header="a remark"),
    "pandas.csv": lambda path, values: pd.DataFrame(values).to_csv(path, index=False),
    "german.csv": lambda path, values: pd.DataFrame(values).to_csv(
        path, sep=";", decimal=",", header=False, index=False
    ),
}


def as_matrix(path, out, names=None, **reader):
    options = {"sampling_frequency": 100, "reader": {"unit": "uV", **reader}}
    return convert(path, out, options={**options, "channel_names": names})


def microvolts(out):
    return read_back(out).get_data() * 1e6


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("values", [VALUES, VALUES.T], ids=["rows", "columns"])
def test_the_names_tell_which_way_it_lies(tmp_path, out, name, values):
    WRITERS[name](tmp_path / name, values)
    assert warnings(as_matrix(tmp_path / name, out, NAMES)) == []
    assert read_back(out).ch_names == NAMES and np.allclose(microvolts(out), VALUES, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "asked"),
    [
        ({}, "sampling_frequency"),
        ({"sampling_frequency": 100}, r"reader\.channels_in"),
        ({"sampling_frequency": 100, "reader": {"channels_in": "rows"}}, r"reader\.unit"),
        (
            {"sampling_frequency": 100, "channel_names": ["Fz"], "reader": {"channels_in": "rows"}},
            "1 names, for 3 channels",
        ),
    ],
)
def test_what_the_file_does_not_say_is_asked_for(tmp_path, out, options, asked):
    np.save(tmp_path / "a.npy", VALUES)
    with pytest.raises(bf.BidsforgeError, match=asked):
        convert(tmp_path / "a.npy", out, options=options)


def test_the_unit_can_stand_under_channels_and_a_long_axis_is_time(tmp_path, out):
    np.save(tmp_path / "a.npy", long := noise(2, 30).T)
    options = {"sampling_frequency": 100, "channels": {"*": {"unit": "mV"}}}
    convert(tmp_path / "a.npy", out, options=options)
    assert np.allclose(microvolts(out), long.T * 1000, rtol=1e-6)


def test_one_of_several_variables_or_a_field_must_be_named(tmp_path, out):
    variables = {"raw": VALUES, "clean": -VALUES, "EEG": {"data": 2 * VALUES}, "fs": 250.0}
    path = write_mat(tmp_path / "a.mat", variables)
    with pytest.raises(bf.BidsforgeError, match=r"reader\.variable"):
        as_matrix(path, out, NAMES)
    for variable, factor in (("clean", -1), ("EEG.data", 2)):
        result = as_matrix(path, out, NAMES, variable=variable)
        assert np.allclose(microvolts(out), factor * VALUES, rtol=1e-6)
    assert "250 Hz" in said(result, "signal.rate-doubtful")[0].message


@pytest.mark.parametrize(
    ("array", "cause"),
    [(np.ones((2, 3, 4)), "no matrix"), (np.array([{}, {}]), "objects"), (VALUES * 1j, "real")],
)
def test_what_is_no_matrix_is_refused(tmp_path, out, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(bf.BidsforgeError, match=cause):
        as_matrix(tmp_path / "a.npy", out)


@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_table_has_names_triggers_and_times_that_stay_behind(tmp_path, out, per_second):
    times = (UNIX_START + np.r_[0:200, 700:900] / 100) * per_second
    table = {"Time": times, **dict(zip(NAMES, VALUES, strict=True)), "Trigger": marks(400, {50: 4})}
    pd.DataFrame(table).to_csv(tmp_path / "a.csv")
    assert warnings(as_matrix(tmp_path / "a.csv", out)) == ["signal.paused"]
    assert list(tsv(out, "*_channels.tsv").name) == [*NAMES, "Trigger"]
    found = rows(out, "*_events.tsv", "sample", "value", "gap_duration")
    assert [row[:2] for row in found] == [("50", "4"), ("200", "n/a")]
    assert float(found[1][2]) == pytest.approx(5)


def test_unnamed_times_are_not_taken_for_a_channel(tmp_path, out):
    np.savetxt(path := tmp_path / "a.csv", np.c_[np.arange(400) / 100, VALUES.T], delimiter=",")
    with pytest.raises(bf.BidsforgeError, match=r"reader\.time_column to 1"):
        as_matrix(path, out, channels_in="columns")
    as_matrix(path, out, NAMES, channels_in="columns", time_column=1)
    assert np.allclose(microvolts(out), VALUES, rtol=1e-6)


def test_an_empty_row_keeps_its_time_and_text_is_refused(tmp_path, out):
    as_matrix(write(tmp_path / "a.csv", "Fz,Cz\n1,2\n,\n3,NA\n,\n"), out)
    expected = [[1, np.nan, 3], [2, np.nan, np.nan]]
    assert np.allclose(microvolts(out), expected, equal_nan=True)
    path = write(tmp_path / "b.csv", "Fz,Cz\n1,2\n3,left\n")
    (refusal,) = said(as_matrix(path, out), "format.unreadable")
    assert (refusal.row, refusal.message) == (3, "'left' is not a number.")


def test_logs_and_tables_are_no_recordings(tmp_path, out):
    source = study(tmp_path / "in", "", "01.edf")
    (source / "bidsforge.yaml").unlink()
    for name, writer in WRITERS.items():
        writer(source / name, VALUES)
    assert [path.name for path in source.iterdir() if bf.format_of(path)] == ["01.edf"]
    assert stems(convert(source, out, options={"sampling_frequency": 100})) == ["sub-01_task-a"]


def test_init_drafts_matrices_once_it_has_their_rate(tmp_path, out, cli):
    (source := tmp_path / "in").mkdir()
    for person in ("p01", "p02"):
        np.save(source / f"{person}_rest.npy", noise(2, 30))
        write(source / f"{person}_rest.csv", "onset,rt\n1,0.5\n")
    assert "sampling_frequency=HZ" in bf.draft_study(source)
    assert cli("init", source, "--set", "sampling_frequency=100", "--set", "reader.unit=uV")[0] == 0
    result = run(source, out)
    assert stems(result) == ["sub-01_task-rest", "sub-02_task-rest"] and result.ok
