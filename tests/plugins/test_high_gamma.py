import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest

import bidsforge
from bidsforge.engine.options import Study
from bidsforge_beauchamp import high_gamma, simulate
from bidsforge_beauchamp.high_gamma.power import Spectrogram, respond
from helpers import one, rules, tree, tsv
from plain_bids import plain_dataset, write_table

DEFAULTS = Study().options(high_gamma.PIPELINE.options_schema, common=False)
RATE = 500
TIMES = np.arange(-RATE, 3 * RATE + 1) / RATE
QUICK = {"frequencies": [60, 120], "frequency_step": 10}


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("bidsforge.modalities.ready_made.render_png", lambda figure: b"")


def derive(root, **options):
    return bidsforge.derive("high-gamma", root, options={**QUICK, **options}, validate=False)


def noise(*shape):
    return np.random.default_rng(1).normal(0, 20, shape)


def response(epochs, **options):
    options = {**DEFAULTS, **QUICK, **options}
    return respond(lambda: epochs, Spectrogram(TIMES, RATE, [50, 100], options), options)


def curve(root, channel, subject="01"):
    return pd.read_csv(one(root, f"sub-{subject}_*desc-{channel}_gamma.tsv"), sep="\t", index_col=0)


def test_the_power_is_mnes_multitaper_estimate():
    times, epoch = np.arange(-2000, 6001) / 2000, noise(8001)
    spectrogram = Spectrogram(times, 2000, [], DEFAULTS)
    ours = spectrogram.power(epoch)
    assert ours.shape == (96, 301)
    frequencies = spectrogram.frequencies[[0, 15, 45, 95]]
    theirs = mne.time_frequency.tfr_array_multitaper(
        epoch[None, None], 2000, frequencies, 0.2 * frequencies, output="power", verbose="error"
    )[0, 0]
    # MNE's is twice the density times the rate; a percent change is the same in both.
    np.testing.assert_allclose(ours[[0, 15, 45, 95]] * 4000, theirs[:, 1000:7001:20], rtol=1e-6)
    assert ours[20:].mean() == pytest.approx(20**2 / 1000, rel=0.1)


def test_line_noise_and_its_harmonics_are_removed():
    spectrogram, epoch = Spectrogram(TIMES, RATE, [50, 100], DEFAULTS), noise(len(TIMES))
    hum = 500 * np.sin(2 * np.pi * 50 * TIMES + 1) + 200 * np.cos(2 * np.pi * 100 * TIMES)
    np.testing.assert_allclose(spectrogram.power(epoch + hum), spectrogram.power(epoch), rtol=1e-6)


def test_a_burst_is_recovered_at_its_time_and_size():
    """Twice the amplitude is four times the power: 300% more."""
    epochs = noise(150, len(TIMES)) * np.where((TIMES >= 0.4) & (TIMES < 1.0), 2, 1)
    found = response(epochs, rejection_sd=10)
    gamma, times = found.gamma.mean(axis=0), np.linspace(-0.5, 2.5, 301)
    assert gamma[(times > 0.5) & (times < 0.9)].mean() == pytest.approx(300, abs=25)
    assert times[gamma > 150][[0, -1]] == pytest.approx([0.4, 1.0], abs=0.021)
    assert np.abs(gamma[(times < 0.29) | (times > 1.11)]).max() < 15


def test_an_artefact_in_the_baseline_is_rejected_and_leaves_no_trace():
    epochs = noise(20, len(TIMES))
    epochs[7, np.searchsorted(TIMES, -0.45)] += 5000
    found = response(epochs)
    assert np.flatnonzero(~found.kept).tolist() == [7]
    np.testing.assert_allclose(found.spectrum, response(np.delete(epochs, 7, axis=0)).spectrum)


def test_a_huge_artefact_does_not_hide_a_smaller_one():
    epochs = noise(40, len(TIMES))
    epochs[[3, 9, 20], 1000] += [50_000, 5000, 900]
    assert np.flatnonzero(~response(epochs).kept).tolist() == [3, 9, 20]


def test_a_trials_own_six_sd_cannot_be_reached_by_a_spike_of_any_size():
    """Why the default takes the SD from all trials: the window spreads a spike over 0.2 s."""
    epochs = noise(5, len(TIMES))
    epochs[2, 1000] += 1e9
    assert response(epochs, rejection_scope="trial").kept.all()
    assert not response(epochs, rejection_scope="trial", rejection_sd=4).kept[2]


def test_a_baseline_for_each_trial_cancels_its_gain():
    epochs = noise(1, len(TIMES)) * [[1], [3]]
    np.testing.assert_allclose(*response(epochs, baseline_scope="trial").gamma)


def test_from_the_labs_files_to_a_valid_derivative_and_qc(tmp_path, out):
    source = bidsforge.simulate("beauchamp", tmp_path / "source", subjects=1)
    bidsforge.convert(source, out, validate=False)
    result = bidsforge.derive("high-gamma", out)
    assert (result.ok, result.validated) == (True, True)
    rejection = tsv(out, "sub-*_rejection.tsv").set_index("name").rejected_trials
    assert rejection.to_dict() == {"G1": "n/a", "G2": "5", "g3": "n/a", "AIT1": "n/a"}
    for column in ("mean_drive_a", "mean_drive_v"):
        gamma = curve(out, "G1", "YAA")[column]
        assert gamma.index[gamma > 150][[0, -1]].tolist() == pytest.approx(simulate.BURST, abs=0.08)
    average = mne.io.read_raw(one(result.out, "*.vhdr"), verbose="error")
    assert average.get_data("G1")[0] == pytest.approx(curve(out, "G1", "YAA")["mean"], abs=0.01)
    assert len(list(result.out.rglob("*.png"))) == 5
    metrics = bidsforge.qc(out).verdicts[0].metrics
    assert (metrics["gamma_rejected_trials"], metrics["gamma_rejected_fraction"]) == (1, 1 / 36)
    assert {o.status for o in bidsforge.derive("high-gamma", out, validate=False).outcomes} == {
        "unchanged"
    }


def test_a_real_contact_answers_the_sound(corpus, out, no_plots):
    options = {"subjects": {"YAB": "sub1"}, "epochs": "epoch_Default.csv"}
    bidsforge.convert(corpus / "beauchamp", out, subject="sub1", options=options, validate=False)
    derive(out)
    gamma = curve(out, "ch14", "sub1")["mean"]
    assert 0.1 < gamma.idxmax() < 0.5
    assert gamma.max() > 5 * gamma[gamma.index > 1.5].abs().max()


def test_the_common_average_leaves_out_auxiliary_and_bad_channels(tmp_path, no_plots):
    data, onsets = noise(5, 42 * RATE), np.arange(2, 39, 4)
    burst = 300 * np.sin(2 * np.pi * 85 * np.arange(RATE // 2) / RATE)
    for start in onsets * RATE:
        data[:, start : start + RATE // 2] += burst * [[1], [1], [9], [9], [9]]
    types = {"A1": "ECOG", "A'1": "SEEG", "noisy": "ECOG", "mic": "AUDIO", "EKG": "ECG"}
    stem = plain_dataset(tmp_path, data, RATE, {"onset": onsets}, types)
    status = ["good", "good", "bad", "good", "good"]
    write_table(
        f"{stem}_channels.tsv", {"name": [*types], "type": types.values(), "status": status}
    )
    assert rules(derive(tmp_path), "warning") == ["analysis.events-assumed"]
    assert curve(tmp_path, "A1+1")["mean"].max() > 10_000
    derive(tmp_path, common_average=True)
    assert curve(tmp_path, "A1+1")["mean"].max() < 100
    assert tsv(tmp_path, "sub-*_rejection.tsv").name.tolist() == ["A1", "A'1"]


def test_a_dead_contact_gets_no_response_from_the_common_average(tmp_path, no_plots):
    types = dict.fromkeys(("A", "B", "dead"), "ECOG")
    plain_dataset(tmp_path, noise(3, 12 * RATE) * [[1], [1], [0]], RATE, {"onset": [2, 7]}, types)
    assert "gamma.unusable-channels" in rules(derive(tmp_path, common_average=True))
    assert tsv(tmp_path, "sub-*_rejection.tsv").rejected.tolist() == ["0", "0", "2"]


def test_a_block_without_any_measured_onset_is_aligned_to_its_events(tmp_path, no_plots):
    events = {"onset": [2, 7], "audio_onset": None, "video_onset": None}
    plain_dataset(tmp_path, noise(1, 12 * RATE), RATE, events, {"A": "ECOG"})
    assert "gamma.onsets-unmeasured" in rules(derive(tmp_path), "warning")
    assert tsv(tmp_path, "*_trials.tsv").onset.tolist() == ["2", "7"]
    assert rules(derive(tmp_path, align="audio"), "error") == ["analysis.no-trials"]


def test_trials_are_aligned_to_the_chosen_onset_and_losses_are_reported(tmp_path, no_plots):
    events = {
        "onset": [0.2, 4, 8],
        "audio_onset": [0.3, 4.3, None],
        "video_onset": [None, 4.1, 8.1],
    }
    data = noise(2, 12 * RATE) * [[1], [0]]
    plain_dataset(tmp_path, data, RATE, events, {"A": "ECOG", "flat": "ECOG"})
    found = rules(derive(tmp_path), "warning")
    assert {"analysis.trials-left-out", "gamma.unusable-channels"} <= set(found)
    assert tsv(tmp_path, "*_trials.tsv").onset.tolist() == ["4.3", "8.1"]
    assert tsv(tmp_path, "sub-*_rejection.tsv").rejected.tolist() == ["0", "2"]
    derive(tmp_path, align="video")
    assert tsv(tmp_path, "*_trials.tsv").onset.tolist() == ["4.1", "8.1"]
    before = tree(tmp_path)
    bidsforge.derive(
        "high-gamma", tmp_path, options={**QUICK, "align": "video"}, overwrite=True, validate=False
    )
    assert tree(tmp_path) == before


def test_a_rate_too_low_for_the_band_is_refused(tmp_path):
    plain_dataset(tmp_path, noise(1, 2000), 200, {"onset": [3]}, {"A": "ECOG"})
    assert rules(derive(tmp_path), "error") == ["gamma.rate-too-low"]


@pytest.mark.parametrize(
    "options", [{"baseline": [-2, -1]}, {"band": [110, 70]}, {"epoch": [0, 3]}, {"smoothing": 1}]
)
def test_options_that_contradict_each_other_are_refused(tmp_path, options):
    plain_dataset(tmp_path, noise(1, 10), RATE, {"onset": [0]}, {"A": "ECOG"})
    with pytest.raises(bidsforge.BidsforgeError, match="In --set"):
        derive(tmp_path, **options)


def test_memory_does_not_grow_with_the_montage(tmp_path, monkeypatch, no_plots):
    monkeypatch.setattr("bidsforge.modalities.ephys.signal.BLOCK_BYTES", 2**14)
    peaks = []
    for count in (1, 3, 15):
        types = {f"G{n}": "ECOG" for n in range(count)}
        plain_dataset(
            tmp_path / str(count), noise(count, 60 * RATE), RATE, {"onset": [5, 9]}, types
        )
        tracemalloc.start()
        assert derive(tmp_path / str(count), time_step=0.05).ok
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_channel = 60 * RATE * 8
    assert peaks[2] - peaks[1] < one_channel
