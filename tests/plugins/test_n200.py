import shutil

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import bidsforge
from bidsforge import testing
from bidsforge.testing.matlab import write_mat
from bidsforge_n200 import dots, simulate, twoback
from bidsforge_n200.positions import net_positions, read_elp
from helpers import files_holding, one, rules, sidecar, tree, tsv


def convert(source, out, **options):
    return bidsforge.convert(source, out, options=options, validate=False)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    root = tmp_path_factory.mktemp("n200")
    source = bidsforge.simulate("n200", root / "source")
    assert convert(source, root / "bids").ok
    return source, root / "bids"


def test_the_release_is_valid_equals_its_source_and_holds_no_name(release, tmp_path):
    source, out = release
    assert tree(source) == tree(bidsforge.simulate("n200", tmp_path / "again"))
    assert rules(bidsforge.validate(out, source=source), "error") == []
    assert files_holding(out, testing.PLANTED_NAME, "2021-03-17") == []
    assert {outcome.status for outcome in convert(source, out).outcomes} == {"unchanged"}
    assert tsv(out, "participants.tsv").values.tolist() == [
        ["sub-dots01", "dots", "n/a", "n/a", "n/a"],
        ["sub-gabor181", "gabor", "19", "M", "R"],
        ["sub-twoback01", "twoback", "n/a", "n/a", "n/a"],
    ]


@pytest.mark.parametrize("folder", ["Sessions", "pdmfinal", "dots"])
def test_each_source_is_detected_alone(release, out, folder):
    assert bidsforge.convert(release[0] / folder, out, dry_run=True).plugin == "n200"


def test_a_two_back_trial_is_a_letter_a_response_and_its_feedback(tmp_path, out):
    codes = [38, 30, 1, 65, 31, 32, 1, 45, 33, 2, 20, 34, 2, 25, 35, 1, 36, 99, 2, 60]
    status = testing.trigger_channel(768, [(10 + 32 * n, c) for n, c in enumerate(codes)], width=1)
    signals = {"1A1": np.zeros(768), "1E1": np.zeros(768), "1EX4": np.zeros(768), "Status": status}
    for name in ("part10", "part9"):
        testing.write_edf(tmp_path / "Sessions" / "jane doe" / f"{name}.bdf", signals, 256)
    options = {"plugin": "n200", "bad_channels": {"twoback01": ["1E1"]}}
    result = convert(tmp_path / "Sessions", out, **options)
    assert result.outcomes[0].source.endswith("part9.bdf")
    events = tsv(out, "sub-twoback01_task-twoback_run-1_events.tsv")
    assert events.value.astype(int).tolist() == codes
    columns = ["trial_type", "condition", "response", "accuracy", "response_time"]
    assert events[events.event_type == "stimulus"][columns].values.tolist() == [
        ["letter_B", "match", "match", "1", "0.125"],
        ["letter_F", "nonmatch", "match", "0", "0.125"],
        ["letter_H", "nonmatch", "nonmatch", "1", "0.125"],
        ["letter_J", "match", "nonmatch", "0", "0.125"],
    ]
    channels = tsv(out, "*run-1_channels.tsv")
    assert channels.type.tolist() == ["EEG", "EEG", "MISC", "TRIG"]
    assert channels.name[channels.status == "bad"].tolist() == ["1E1"]
    expected = {"n200.numbered-by-order", "n200.no-positions", "n200.unknown-codes"}
    assert set(rules(result, "warning")) == expected


def test_polhemus_positions_are_those_that_mne_reads(release):
    path = release[0] / "Sessions" / "01" / "twoback.elp"
    montage = mne.channels.read_dig_polhemus_isotrak(path, [*twoback.CHANNELS, "x", "y"])
    expected = mne.channels.transform_to_head(montage).get_positions()["ch_pos"]
    written = pd.read_csv(one(release[1], "sub-twoback01*electrodes.tsv"), sep="\t", index_col=0)
    assert len(written) == 256
    np.testing.assert_allclose(written, [expected[name] for name in written.index], atol=1e-6)


def test_a_polhemus_file_with_a_point_missing_gives_no_positions(tmp_path):
    simulate.write_elp(tmp_path / "a.elp", np.full((257, 3), 0.05))
    with pytest.raises(bidsforge.BidsforgeError, match="260 points"):
        read_elp(tmp_path / "a.elp", twoback.CHANNELS)


def test_the_real_head_model_lands_on_the_nets_standard_positions(corpus):
    path = corpus / "n200" / "eginn128hm.mat"
    ours = net_positions(scipy.io.loadmat(path, simplify_cells=True)["EGINN128"], path)
    standard = list(bidsforge.standard_montage("GSN-HydroCel-129").positions.values())
    assert np.median(np.linalg.norm(ours - standard, axis=1)) < 0.02


def gabor_file(folder, hdf5=False, **changes):
    info = {"rt": np.array([512.0, np.nan, 700]), "condition": np.array([4.0, 2, 6])}
    session = {
        "data": np.random.default_rng(0).normal(0, 10, (1300, 129, 3)).astype("f4"),
        "hm": {"Electrode": {"CoordOnSphere": simulate.cap("GSN-HydroCel-129")}},
        "expinfo": {**info, "age": 17.0, "gender": "Female", "hand": "b"},
        **changes,
    }
    write_mat(folder / "ses2_s200_task3_final.mat", session, hdf5=hdf5, compress=False)
    return session


@pytest.mark.parametrize("hdf5", [False, True])
def test_gabor_epochs_become_a_derivative_and_their_behaviour_raw_data(tmp_path, out, hdf5):
    data = gabor_file(tmp_path / "source", hdf5)["data"]
    assert rules(convert(tmp_path / "source", out), "warning") == ["n200.no-accuracy"]
    cleaned = out / "derivatives" / "cleaned"
    raw = mne.io.read_raw(one(cleaned, "*task-signal_desc-cleaned_eeg.vhdr"), verbose="error")
    events = tsv(cleaned, "*_events.tsv")
    at_stimulus = raw.get_data()[:, events["sample"].astype(int)]
    np.testing.assert_allclose(at_stimulus * 1e6, data[1250], rtol=1e-6)
    assert sidecar(cleaned, "*_eeg.json")["EpochLength"] == 1.3
    for table in (events, tsv(out, "*_beh.tsv")):
        assert table.condition.tolist() == ["easy", "medium", "hard"]
        assert table.response_time.tolist() == ["0.512", "n/a", "0.7"]
    person = tsv(out, "participants.tsv").iloc[0]
    assert (person.sex, person.handedness) == ("F", "A")


def test_a_person_with_several_gabor_files_has_one_row(tmp_path, out):
    info = gabor_file(tmp_path / "source")["expinfo"]
    one(tmp_path, "*.mat").rename(tmp_path / "source" / "ses1_s200_task1_final.mat")
    gabor_file(tmp_path / "source", expinfo={**info, "age": 18.0, "gender": "FEMALE"})
    result = convert(tmp_path / "source", out)
    assert result.ok
    (finding,) = (f for f in result.findings if f.rule == "n200.demographics-differ")
    assert finding.message.startswith("Its age is")
    assert tsv(out, "participants.tsv").age.tolist() == ["17"]


def test_a_cohort_is_held_to_its_own_ages(tmp_path, out):
    gabor_file(tmp_path / "source")
    convert(tmp_path / "source", out)
    result = bidsforge.validate(out)
    assert result.ok
    (finding,) = (f for f in result.findings if f.rule == "participants.inclusion")
    assert finding.message.startswith("Cohort gabor: sub-gabor200: age is 17")


@pytest.mark.parametrize(
    "changes",
    [
        {"sr": 500.0},
        {"data": np.zeros((129, 1300, 3), "f4")},
        {"hm": {"Electrode": 1.0}},
        {"expinfo": {"rt": np.ones(2), "condition": np.ones(3)}},
    ],
)
def test_a_gabor_file_of_another_shape_is_refused(tmp_path, out, cli, changes):
    gabor_file(tmp_path / "source", **changes)
    status, _, message = cli("convert", tmp_path / "source", out, "--no-validate")
    assert status
    assert "Not a readable" in message
    assert not list(out.rglob("*.vhdr"))


def test_the_real_logs_give_the_studys_response_times_and_accuracy(corpus):
    study = pd.read_excel(corpus / "n200" / "Combined_Data2.xlsx", "dataset3", engine="calamine")
    logs = sorted((corpus / "n200").glob("*_ET.csv"))
    assert len(logs) == 6
    for path in logs:
        ours, theirs = pd.DataFrame(dots.read_log(path)), study[study.subj == int(path.name[:4])]
        np.testing.assert_allclose(ours[["response_time", "accuracy"]], theirs[["RT", "accuracy"]])
        assert ours.condition.value_counts().to_dict() == {"speed": 100, "accuracy": 100}


@pytest.fixture
def dots_source(release, tmp_path):
    return shutil.copytree(release[0] / "dots", tmp_path / "dots")


@pytest.mark.parametrize("markers", [[11, 12], ["S 11", "Stimulus/S12"]])
def test_the_log_goes_to_the_named_markers(dots_source, out, markers):
    convert(dots_source, out, stimulus_markers=markers)
    events, log = tsv(out, "*_events.tsv"), pd.read_csv(one(dots_source, "*.csv"), sep=";")
    trials = events[events.event_type == "stimulus"]
    assert (len(events), len(trials)) == (32, 16)
    assert (trials.value.astype(int) - 10).tolist() == log.stim.tolist()
    assert trials.accuracy.tolist() == ["n/a", *(log.stim == log.resp)[1:].astype(int).astype(str)]
    assert trials.response_time[1:].astype(float).tolist() == (log.RT[1:] / 1000).tolist()


def test_without_markers_or_a_log_the_signal_converts_with_a_warning(dots_source, out):
    (finding,) = (f for f in convert(dots_source, out).findings if f.rule == "n200.no-markers")
    assert "'Stimulus/S 11' (8 times)" in finding.fix
    one(dots_source, "*.csv").unlink()
    assert "n200.no-log" in rules(convert(dots_source, out, stimulus_markers=[11, 12]))


@pytest.mark.parametrize("markers", [11, [1, 2, 11, 12], [1, 11], 77])
def test_markers_that_do_not_fit_the_log_are_refused(dots_source, out, markers):
    result = convert(dots_source, out, stimulus_markers=markers)
    assert rules(result, "error") == ["n200.log-mismatch"]


def test_a_log_in_seconds_is_refused_with_its_line(tmp_path):
    (tmp_path / "log.csv").write_text("stim;resp;RT;cue\n1;1;683;SP\n2;1;0.7;AC\n")
    with pytest.raises(bidsforge.BidsforgeError, match=r"log.csv:3: .* RT in ms"):
        dots.read_log(tmp_path / "log.csv")


def test_the_pipeline_finds_each_cohorts_planted_latency(release, tmp_path):
    out = shutil.copytree(release[1], tmp_path / "bids")
    result = bidsforge.derive("n200", out)
    assert (result.ok, result.validated) == (True, True)
    found = tsv(out, "desc-group_latency.tsv").query("condition == 'all'").set_index("dataset")
    planted = [1000 * simulate.planted_latency(index) for index in range(3)]
    latencies = found.latency[["twoback", "mapping", "dots"]].astype(float).tolist()
    assert latencies == pytest.approx(planted, abs=4)
    assert set(found.template) == {"parametric"}
    reports = [sidecar(out, f"sub-{name}*_cleaning.json") for name in ("twoback", "gabor", "dots")]
    assert [(r["EOG"], r["RemovedComponents"]) for r in reports] == [
        ("stand-in: 1EX4 minus 1EX5", 1),
        (None, 0),
        ("EOGh, EOGv", 1),
    ]
    assert tsv(out, "desc-group_regression.tsv").datasets[0] == "dots+mapping+twoback"
    assert [v.metrics["rejected_epoch_fraction"] for v in bidsforge.qc(out).verdicts] == [0, 0, 0]
