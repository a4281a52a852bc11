import shutil

import numpy as np

import bidsforge
from bidsforge import testing
from helpers import files_holding, noise, small_edf, tsv


def test_the_draft_finds_codes_a_diode_and_the_table_and_hides_names(tmp_path, out, cli):
    diode = np.tile(np.r_[np.zeros(70), np.full(10, 900.0)], 5) + noise(1)[0]
    for name in ("Annabel", "Barnaby"):
        signals = {
            "Cz": noise(1)[0],
            "Erg1": diode,
            "Status": testing.trigger_channel(400, [(9, 1), (99, 1), (199, 7)]),
        }
        testing.write_edf(tmp_path / f"src/{name}_oddball.bdf", signals, 100)
    (tmp_path / "src/demog.csv").write_text("Subject;Age\nAnnabel;30\nBarnaby;40\n")
    status, draft, _ = cli("init", tmp_path / "src")
    assert (
        status,
        '{code: 1, trial_type: "1"}  # 4 found' in draft,
        "channels: Erg1." in draft,
    ) == (0, True, True)
    assert cli("convert", tmp_path / "src", out)[0] == 0
    assert tsv(out, "participants.tsv").to_numpy().tolist() == [["sub-01", "30"], ["sub-02", "40"]]
    assert files_holding(out, "Annabel") == []
    assert cli("init", tmp_path / "src")[0] == 2, "it never replaces a study file"


def test_init_then_convert_on_real_biosemi_files(corpus, tmp_path, out, cli):
    for n, path in enumerate(sorted((corpus / "formats/bdf").iterdir())):
        (folder := tmp_path / f"src/S{n // 2 + 1:02}").mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / f"{folder.name}_oddball_run{n % 2 + 1}.bdf")
    assert cli("init", tmp_path / "src")[0] == 0
    result = bidsforge.convert(tmp_path / "src", out)
    assert (result.ok, result.validated) == (True, True)
    assert [o.target.split("/")[-1] for o in result.outcomes] == [
        f"sub-0{subject}_task-oddball_run-{run}_eeg.bdf" for subject in "123" for run in "12"
    ]
    assert list(tsv(out, "sub-02*run-2_events.tsv").value) == ["255"] * 40


def test_events_prints_decoded_rows_and_leftover_codes(tmp_path, cli):
    source = small_edf(tmp_path / "01_go.edf", codes=[(100, 1), (200, 9), (300, 9)])
    (tmp_path / "study.yaml").write_text(
        "recordings:\n  - pattern: '{subject}_{task}.edf'\n    codebook: {codes: {1: go}}\n"
    )
    status, printed, said = cli("events", source, "--config", tmp_path / "study.yaml")
    assert printed.splitlines()[:3] == [
        "onset\tduration\ttrial_type\tvalue\tsample",
        "1\t0\tgo\t1\t100",
        "2\t0\t9\t9\t200",
    ]
    assert (status, "not in the codebook, kept as recorded: 9 (2x)" in said) == (0, True)
    assert cli("events", source)[1].splitlines()[1] == "1\t0\t1\t1\t100"
