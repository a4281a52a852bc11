import shutil

import mne
import numpy as np
import pandas as pd
import pytest

import bidsforge
from bidsforge_eegmanypipelines.positions import read_positions
from bidsforge_eegmanypipelines.release import load_codebook
from helpers import read_back, rules, sidecar, tsv

FACTORS = ["scene_category", "old", "behavior", "subsequent_memory"]


def assert_equal_to_table(out, subject, path):
    written, table = (
        tsv(out, f"sub-{subject}_*_events.tsv"),
        pd.read_csv(path, keep_default_na=False),
    )
    assert written[FACTORS].equals(table[FACTORS])
    assert list(written.value.astype(int)) == list(table.trigger)
    assert np.abs(written.onset.astype(float) * 512 - (table.latency - 1)).max() <= 0.501
    assert list(written["sample"].astype(int)) == list(np.ceil(table.latency) - 1)


def test_the_real_header_and_markers_give_the_real_event_table(corpus, tmp_path, out):
    source = shutil.copytree(
        corpus / "eegmanypipelines", tmp_path / "src", copy_function=shutil.copyfile
    )
    source.chmod(0o755)
    with (source / "EMP01.dat").open("wb") as data:
        data.truncate(731_824_128)
    result = bidsforge.convert(source, out)
    assert (result.plugin, result.ok) == ("eegmanypipelines", True)
    assert len(tsv(out, "*_events.tsv")) == 1200
    assert_equal_to_table(out, "01", source / "EMP01_events.csv")
    raw = read_back(out, task="recognition")
    assert (raw.n_times, len(raw.annotations)) == (2_541_056, 1200)
    assert tsv(out, "*_channels.tsv").type.value_counts().to_dict() == {"EEG": 66, "EOG": 6}
    shutil.rmtree(out)


def test_the_codebook_reproduces_every_real_event_file(corpus):
    files = sorted((corpus / "eegmanypipelines").glob("EMP*_events.csv"))
    assert len(files) >= 22
    for path in files:
        table = pd.read_csv(path, keep_default_na=False)
        rows = [bidsforge.Event(float(n), value=int(code)) for n, code in enumerate(table.trigger)]
        events = bidsforge.decode_events(bidsforge.Events(rows), load_codebook())
        assert [event.factors for event in events] == table[FACTORS].to_dict("records")
        assert not events.findings


def test_both_real_position_files_agree_and_point_the_right_way(corpus):
    besa, ced = (
        read_positions(corpus / f"eegmanypipelines/chanlocs_{n}.txt").positions
        for n in ("besa", "ced")
    )
    assert list(besa) == list(ced)
    assert (len(besa), "VEOG" in besa, "HEOG" in besa) == (70, False, False)
    np.testing.assert_allclose(list(besa.values()), list(ced.values()), atol=2e-4)
    assert ced["Fp1"] == (-0.0261, 0.0808, -0.004)
    template = mne.channels.make_standard_montage("biosemi64", head_size=0.085).get_positions()[
        "ch_pos"
    ]
    assert max(np.linalg.norm(template[name] - besa[name]) for name in template) < 0.02


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return bidsforge.simulate("eegmanypipelines", tmp_path_factory.mktemp("emp"), subjects=4)


@pytest.fixture
def release(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "src")


def test_each_source_format_gives_the_tables_events(simulated, out):
    result = bidsforge.convert(simulated, out)
    assert result.ok
    assert [outcome.source.rpartition(".")[2] for outcome in result.outcomes] == [
        "vhdr",
        "set",
        "bdf",
        "csv",
    ]
    for subject in ("01", "02", "03", "04"):
        assert_equal_to_table(out, subject, simulated / f"events/EMP{subject}_events.csv")
    exported = np.loadtxt(simulated / "eeg_ascii/EMP04.csv", delimiter=",", skiprows=1)[:, 1:].T
    np.testing.assert_allclose(
        read_back(out, subject="04", task="recognition").get_data() * 1e6, exported, atol=1e-4
    )


def test_metadata_and_the_booth(release, out):
    (release / "eeg_eeglab/EMP02.set").rename(release / "eeg_eeglab/EMP18.set")
    bidsforge.convert(release, out, options={"format": "eeglab"}, validate=False)
    first, last = (sidecar(out, f"sub-{n}_*_eeg.json") for n in ("01", "18"))
    assert (first["EEGReference"], first["PowerLineFrequency"]) == ("POz", 50)
    assert (first["ShieldedBooth"], last["ShieldedBooth"]) == (True, False)
    assert list(tsv(out, "participants.tsv").shielded_booth) == ["true", "false"]


def test_another_persons_event_file_is_refused(release, out):
    shutil.copy(release / "events/EMP02_events.csv", release / "events/EMP01_events.csv")
    result = bidsforge.convert(release, out, subject="01")
    assert (rules(result, "error"), out.exists()) == (["emp.events-mismatch"], False)


def test_an_impossible_code_is_flagged(release, out):
    shutil.rmtree(release / "events")
    markers = release / "eeg_brainvision/EMP01.vmrk"
    markers.write_text(markers.read_text() + "Mk1203=Stimulus,1019,25000,0,0\n")
    result = bidsforge.convert(release, out, subject="01", validate=False)
    assert rules(result, "warning") == ["codebook.impossible"]


def test_a_trigger_table_that_contradicts_the_digits_is_an_error(release, out):
    table = release / "documentation/TriggerTable.csv"
    table.write_text(table.read_text().replace("natural", "man-made"))
    assert set(rules(bidsforge.convert(release, out, subject="01", validate=False), "error")) == {
        "emp.label-conflict"
    }


def test_the_demo_runs_and_says_where_to_look(tmp_path, cli):
    status, printed, _ = cli("demo", tmp_path / "demo", "--plugin", "eegmanypipelines")
    assert (status, "0 errors" in printed, str(tmp_path / "demo/bids") in printed) == (
        0,
        True,
        True,
    )


def test_a_subject_is_selected_in_any_of_its_spellings(simulated, out):
    for spelling in ("EMP02", "sub-002", "2"):
        (outcome,) = bidsforge.convert(simulated, out, subject=spelling, dry_run=True).outcomes
        assert outcome.target.startswith("sub-02/")


def test_the_bids_copy_is_a_source_and_is_held_against_its_own_table(tmp_path, out):
    source = bidsforge.simulate("eegmanypipelines", tmp_path / "all", subjects=1)
    folder = tmp_path / "release/eeg_BIDS/sub-001/eeg"
    folder.mkdir(parents=True)
    for path in next(source.rglob("EMP01.vhdr")).parent.glob("EMP01.*"):
        data = path.read_bytes().replace(b"=EMP01.", b"=sub-001_task-xxxx_eeg.")
        (folder / f"sub-001_task-xxxx_eeg{path.suffix}").write_bytes(data)
    path = next(source.rglob("EMP01_events.csv"))
    table = pd.read_csv(path)
    events = pd.DataFrame({"onset": (table.latency - 1) / 512, "value": table.trigger})
    events.to_csv(folder / "sub-001_task-xxxx_events.tsv", sep="\t", index=False)
    result = bidsforge.convert(tmp_path / "release", out, validate=False)
    assert (result.plugin, rules(result, "warning")) == ("eegmanypipelines", [])
    assert_equal_to_table(out, "01", path)
    events[1:].to_csv(folder / "sub-001_task-xxxx_events.tsv", sep="\t", index=False)
    again = bidsforge.convert(tmp_path / "release", out, validate=False)
    assert "emp.events-mismatch" in rules(again, "error")
