import shutil
import tempfile

import mne
import numpy as np
import pandas as pd
import pytest

import bidsforge
from bidsforge.engine.analysis import find_runs
from bidsforge.engine.options import Study
from bidsforge_n200 import simulate
from bidsforge_n200.pipeline import PIPELINE, cleaning
from bidsforge_n200.pipeline.matching import correlation, find_n200
from bidsforge_n200.pipeline.regression import ALL, Point, non_decision_time, regressions
from bidsforge_n200.pipeline.template import load_template, parametric_template
from helpers import one, rules, sidecar, tsv
from plain_bids import plain_dataset, write_table

DEFAULTS = Study().options(PIPELINE.options_schema, common=False)
RATE = 250
CAPS = {32: "biosemi32", 128: "GSN-HydroCel-128", 256: "biosemi256"}
# Datasets, condition, n, slope, its SE, R² and p as published, and the slope with the outliers.
PUBLISHED = [
    ("1", ALL, 21, 0.413, 0.577, 0.026, 0.483, 0.279),
    ("2", "E", 48, -2.407, 0.797, 0.166, 0.004, -1.445),
    ("2", "M", 48, 0.545, 1.254, 0.004, 0.666, 0.507),
    ("2", "H", 49, -1.756, 1.527, 0.027, 0.256, -1.756),
    ("3", ALL, 23, 2.123, 1.333, 0.108, 0.126, 0.505),
    ("23", "E", 71, -2.104, 0.798, 0.091, 0.010, -1.079),
    ("23", "M", 71, 3.839, 0.983, 0.181, 2.17e-4, 1.784),
    ("23", "H", 72, 5.272, 1.313, 0.187, 1.48e-4, 2.630),
    ("123", "E", 92, -0.409, 0.632, 0.005, 0.519, -0.391),
    ("123", "M", 92, 5.395, 0.951, 0.263, 1.70e-7, 2.632),
    ("123", "H", 93, 7.158, 1.202, 0.280, 4.80e-8, 3.706),
]


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """They take most of the time here, and test_n200.py draws them."""
    monkeypatch.setattr("bidsforge.modalities.ready_made.render_png", lambda figure: b"")


def derive(root, **options):
    return bidsforge.derive("n200", root, options={"ica_components": 0, **options}, validate=False)


class Person:
    """Trials a second apart. The response times' tenth percentile is the latency plus 0.23 s."""

    def __init__(self, channels=32, latency=0.18, trials=31):
        self.rng, self.electrodes = np.random.default_rng(channels), simulate.cap(CAPS[channels])
        self.times, self.onsets = np.arange((trials + 3) * RATE) / RATE, np.arange(trials) + 2.0
        self.onsets += self.rng.integers(-40, 40, trials) / RATE
        self.data = simulate.planted_eeg(
            self.rng, self.electrodes, self.times, self.onsets + latency
        )
        self.response_times = latency + 0.2 + np.arange(trials) / 100

    def add(self, size, direction, moments):
        wave = simulate.peaks(self.times, moments, 0.03)
        self.data += size * np.outer(simulate.patch(self.electrodes, direction), wave)

    def write(self, root, names=None, **arguments):
        events = {"onset": self.onsets, "event_type": "stimulus"}
        events["response_time"] = self.response_times
        types = dict.fromkeys(names or (f"E{n}" for n in range(len(self.data))), "EEG")
        arguments = {"positions": self.electrodes * 90 + (0, 10, 40), **arguments}
        return plain_dataset(root, self.data, RATE, events, types, **arguments)


def result(root):
    return pd.read_csv(one(root, "sub-*_latency.tsv"), sep="\t").iloc[0]


@pytest.mark.parametrize("channels", CAPS)
@pytest.mark.parametrize("rival", [0, 30])
def test_a_planted_n200_is_recovered_also_beside_a_larger_positive_peak(tmp_path, channels, rival):
    person = Person(channels, latency=0.17)
    person.add(rival, (0, 0, 1), person.onsets + 0.25)
    person.write(tmp_path)
    assert rules(derive(tmp_path), "warning") == []
    found = result(tmp_path)
    assert found.latency == pytest.approx(170, abs=4)
    assert found.component == (2 if rival else 1)
    assert found.non_decision_time == pytest.approx(400)


@pytest.mark.parametrize("direction", [(0, 0, 1), (0, 0.8, 0.6), (0, -0.7, 0.7)])
@pytest.mark.parametrize("later", [0.03, 0.05])
def test_an_n200_that_a_positive_peak_overlaps_is_flagged(tmp_path, direction, later):
    person = Person()
    person.add(25, direction, person.onsets + 0.18 + later)
    person.write(tmp_path)
    assert "n200.overlap" in rules(derive(tmp_path), "warning")
    assert result(tmp_path).overlapped


@pytest.mark.parametrize("sign", [1, -1])
def test_the_match_does_not_depend_on_the_signs_that_the_svd_gives(monkeypatch, sign):
    svd, electrodes, times = np.linalg.svd, simulate.cap(CAPS[32]), np.arange(-50, 126) / RATE

    def turned(*arguments, **keywords):
        waves, sizes, weights = svd(*arguments, **keywords)
        return sign * waves, sizes, sign * weights

    monkeypatch.setattr(np.linalg, "svd", turned)
    erp = simulate.planted_eeg(np.random.default_rng(0), electrodes, times, [0.182], 0.001)
    match = find_n200(erp, times, electrodes, parametric_template(), DEFAULTS)
    assert match.latency == pytest.approx(0.182, abs=0.0005)
    assert min(match.wave_r, match.map_r) > 0.8


@pytest.mark.parametrize("latency", [0.14, 0.15, 0.235, 0.255])
def test_an_n200_far_from_the_templates_trough_is_found(tmp_path, latency):
    Person(latency=latency).write(tmp_path)
    assert rules(derive(tmp_path), "warning") == []
    assert result(tmp_path).latency == pytest.approx(1000 * latency, abs=4)


def test_a_match_in_mere_noise_is_reported_as_weak(tmp_path):
    person = Person()
    person.data = simulate.planted_eeg(person.rng, person.electrodes, person.times, [-9])
    person.write(tmp_path)
    assert "n200.weak" in rules(derive(tmp_path, min_score=0), "warning")


def test_ica_keeps_an_n200_that_dominates_the_stand_in_eog(tmp_path):
    person = Person(256)
    person.add(-15, (0, -0.98, 0.2), person.onsets + 0.18)
    person.write(tmp_path)
    derive(tmp_path, ica_components=20)
    assert sidecar(tmp_path, "*_cleaning.json")["RemovedComponents"] == 0
    assert result(tmp_path).latency == pytest.approx(180, abs=4)


def test_events_that_are_never_answered_are_no_stimuli(tmp_path):
    person = Person()
    events = {
        "onset": [*person.onsets, *(person.onsets + person.response_times)],
        "duration": 0,
        "trial_type": ["face"] * 31 + ["press"] * 31,
        "response_time": [*person.response_times[:-1], *[None] * 32],
    }
    write_table(f"{person.write(tmp_path)}_events.tsv", events)
    assert rules(derive(tmp_path), "warning") == ["analysis.events-assumed"]
    assert result(tmp_path).trials == 31
    (typo,) = (f for f in derive(tmp_path, condition="trialtyp").findings if f.severity == "error")
    assert "trialtyp" in typo.message


def test_response_times_that_stand_for_none_or_are_in_ms_give_no_wrong_result(tmp_path):
    person = Person()
    person.response_times[21:] = [0, -1] * 5
    person.write(tmp_path / "a")
    assert rules(derive(tmp_path / "a"), "warning") == ["n200.response-times"]
    assert result(tmp_path / "a").non_decision_time == pytest.approx(400)
    person.response_times *= 1000
    person.write(tmp_path / "b")
    assert rules(derive(tmp_path / "b"), "error") == ["n200.response-times"]


def test_an_upside_down_n200_is_not_one(tmp_path):
    person = Person()
    person.data *= -1
    person.write(tmp_path)
    assert "n200.not-found" in rules(derive(tmp_path), "warning")
    assert np.isnan(result(tmp_path).latency)


def test_filtering_in_pieces_equals_mne_on_the_whole(tmp_path):
    person = Person(trials=150)
    person.data += 5000 * person.rng.normal(size=(32, 1))
    stem = person.write(tmp_path)
    ((_, run),) = find_runs(bidsforge.Dataset(tmp_path), "eeg")
    picks, onsets = run.picks("EEG"), person.onsets[20:-20]
    eyes = cleaning.find_eyes(run, picks, person.electrodes, ["a", "b"])
    with tempfile.TemporaryFile() as spill:
        options = {**DEFAULTS, "ica_components": 0}
        epochs = cleaning.Epochs(run, list(picks.values()), eyes, options, spill)
        epochs.prepare(list(run.fitting(onsets, -0.2, 0.5).values()))
        ours = np.array(list(epochs))
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(f"{stem}_eeg.vhdr", preload=True).set_eeg_reference()
        raw.apply_function(lambda values: values - values.mean()).filter(0.1, 100).filter(1, 10)
        events = [[round(onset * RATE), 0, 1] for onset in onsets]
        theirs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.5, detrend=1).get_data()
    np.testing.assert_allclose(ours, theirs * 1e6, atol=0.01)


def test_ica_removes_blinks_that_follow_the_stimulus_and_is_seeded(tmp_path):
    person = Person()
    person.add(90, (0, 0.97, -0.24), person.onsets[::2] + 0.23)
    person.write(tmp_path)
    derive(tmp_path)
    assert abs(result(tmp_path).latency - 180) > 8
    derive(tmp_path, ica_components=10)
    assert result(tmp_path).latency == pytest.approx(180, abs=4)
    assert sidecar(tmp_path, "*_cleaning.json")["EOG"].startswith("stand-in: the mean of")
    first = one(tmp_path, "*desc-erp_eeg.eeg").read_bytes()
    shutil.rmtree(tmp_path / "derivatives")
    derive(tmp_path, ica_components=10)
    assert one(tmp_path, "*desc-erp_eeg.eeg").read_bytes() == first


def test_the_limits_of_the_amplitude_rules_are_exclusive():
    hits = np.zeros((30, 10), bool)
    hits[:20, 0], hits[9:, 1], hits[0, 2:4], hits[1, 2:5] = True, True, True, True
    epochs, channels = cleaning.rejected(hits, DEFAULTS)
    assert (np.flatnonzero(epochs).tolist(), np.flatnonzero(channels).tolist()) == ([1], [1])


def test_a_loose_channel_and_a_movement_are_dropped_with_their_response_time(tmp_path):
    person = Person()
    person.data[5] += 400 * np.sin(2 * np.pi * 4 * person.times)
    person.add(900, (1, 0, 0), person.onsets[:1] + 0.1)
    person.write(tmp_path)
    derive(tmp_path)
    report, found = sidecar(tmp_path, "*_cleaning.json"), result(tmp_path)
    assert (report["RejectedEpochs"], report["RejectedChannels"]) == ([1], ["E5"])
    assert (found.trials, found.non_decision_time) == (30, pytest.approx(419))
    assert found.latency == pytest.approx(180, abs=4)
    assert "n200.too-few" in rules(derive(tmp_path, amplitude_limit=1))
    assert not [*tmp_path.rglob("derivatives/**/*_scans.tsv"), *tmp_path.rglob("*_latency.tsv")]


def test_positions_are_turned_by_their_system_or_taken_by_name(tmp_path):
    person, names = Person(), mne.channels.make_standard_montage(CAPS[32]).ch_names
    nose_first = person.electrodes[:, [1, 0, 2]] * (1, -1, 1)
    person.write(tmp_path / "a", positions=nose_first, system="EEGLAB")
    person.write(tmp_path / "b", names, positions=None)
    derive(tmp_path / "a")
    assert "n200.template-positions" in rules(derive(tmp_path / "b"))
    assert min(result(tmp_path / name).map_r for name in "ab") > 0.9
    person.write(tmp_path / "c", names, positions=nose_first, system="Other")
    with pytest.raises(bidsforge.BidsforgeError, match="Fz is not in front of Pz"):
        derive(tmp_path / "c")
    person.write(tmp_path / "d", positions=None)
    with pytest.raises(bidsforge.BidsforgeError, match="Only 0 of 32"):
        derive(tmp_path / "d")


def test_the_regression_finds_a_planted_slope_and_honours_exclusions(tmp_path):
    for number, latency in enumerate((0.16, 0.175, 0.19, 0.205, 0.22)):
        stem = Person(latency=latency, trials=11).write(tmp_path, subject=f"0{number}")
    derive(tmp_path)
    fit = pd.read_csv(one(tmp_path, "*_regression.tsv"), sep="\t").iloc[0]
    assert (fit.n, fit.slope) == (5, pytest.approx(1, abs=0.1))
    stem.with_name(f"{stem.name}_eeg.eeg").write_bytes(b"")
    found = derive(tmp_path, exclude=["sub-01:all", "sub-77"], latency_range=[168, 300])
    assert {"n200.stale-result", "n200.unmatched-exclusion"} <= set(rules(found, "warning"))
    included = tsv(tmp_path, "desc-group_latency.tsv").included.tolist()
    assert included == ["false", "false", "true", "true"]
    assert tsv(tmp_path, "*_regression.tsv").empty


def test_the_studys_template_finds_the_same_n200_and_is_named(corpus, tmp_path):
    Person().write(tmp_path)
    derive(tmp_path, template=str(corpus / "n200" / "N200template.mat"))
    found = result(tmp_path)
    assert found.latency == pytest.approx(180, abs=4)
    assert found.template == "N200template.mat at the positions of eginn128hm.mat"


@pytest.mark.parametrize("alone", [False, True])
def test_our_template_resembles_the_studys(corpus, tmp_path, alone):
    path = corpus / "n200" / "N200template.mat"
    path = shutil.copy(path, tmp_path) if alone else path
    theirs, ours = load_template({**DEFAULTS, "template": str(path)}), parametric_template()
    assert theirs.times[theirs.wave.argmin()] == pytest.approx(0.183)
    waves = (np.interp(np.arange(125, 276) / 1000, t.times, t.wave) for t in (theirs, ours))
    assert min(correlation(*waves), correlation(theirs.map, ours.map)) > 0.9


@pytest.fixture(scope="module")
def study(corpus):
    """Each published row, and its non-decision time from the study's single trials."""
    summary, trials = (
        bidsforge.read_table(corpus / "n200" / f"Combined_Data{n}.xlsx", sheet="combined")
        for n in (1, 2)
    )
    times = {}
    for row, time in zip(trials.rows, trials.numbers("RT"), strict=True):
        times.setdefault((row["subj"].partition("_ses")[0], row["cond"]), []).append(time)
    return [(row, non_decision_time(times[row["subj"], row["cond"]])) for row in summary.rows]


def test_all_published_non_decision_times_are_reproduced(study):
    assert len(study) == 194
    published = [float(row["rt_quant10"]) for row, _ in study]
    assert [ours for _, ours in study] == pytest.approx(published, abs=1e-9)


def test_all_published_regressions_are_reproduced(study):
    points = [
        Point(row["dataset"], row["cond"] or ALL, float(row["n200_latency"]), 1000 * time)
        for row, time in study
    ]
    inliers = [point for point in points if 150 <= point.latency <= 220]
    without, with_outliers = (
        {("".join(fit.datasets), fit.condition): fit for fit in regressions(group)}
        for group in (inliers, points)
    )
    for datasets, condition, n, *values, p, other_slope in PUBLISHED:
        fit = without[datasets, condition]
        assert len(fit.points) == n
        assert [fit.slope, fit.slope_se, fit.r_squared] == pytest.approx(values, abs=5e-4)
        assert fit.p == (pytest.approx(p, abs=5e-4) if p > 1e-3 else pytest.approx(p, rel=5e-3))
        assert with_outliers[datasets, condition].slope == pytest.approx(other_slope, abs=5e-4)
