"""Each step of tomcat-sync against MNE and NeuroKit2, called as the release's code calls them."""

import mne
import neurokit2 as nk
import numpy as np
import pytest

from bidsforge_tomcat.sync import beats, filters, methods
from nirs_helpers import heartbeats

RNG = np.random.default_rng(0)
EKG, BEATS = heartbeats(40, 500, dropped=[12], extra=[30])
WALK = RNG.standard_normal(len(EKG)).cumsum()


def by_neurokit(column):
    return lambda ekg: nk.ecg_process(ekg, sampling_rate=500)[0][column].to_numpy()


def notched(eeg):
    return mne.filter.notch_filter(eeg, 500, 60, notch_widths=2, trans_bandwidth=9, verbose=False)


def band_passed(haemoglobin, sfreq=10):
    return mne.filter.filter_data(haemoglobin, sfreq, 0.01, 0.2, method="iir", verbose="error")


def smoothed(gsr):
    return nk.eda_process(gsr, sampling_rate=500)[0]["EDA_Clean"].to_numpy()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("treatment", "raw", "sfreq", "factor", "clean"),
    [
        (methods.EEG, WALK, 500.03, 4, notched),
        (methods.HAEMOGLOBIN, WALK[:2000], 10.1725, 200, band_passed),
        (methods.EKG, EKG, 500.03, 4, by_neurokit("ECG_Clean")),
        (methods.HEART_RATE, EKG, 500.03, 4, by_neurokit("ECG_Rate")),
        (methods.GSR, WALK, 500.03, 4, smoothed),
    ],
)
def test_the_release_method_is_the_releases_code(treatment, raw, sfreq, factor, clean):
    """With a gap, and with ticks before and after the recording."""
    rows = np.delete(np.arange(len(raw)), np.s_[1000:1400])
    ticks = np.arange(-1, len(raw) / sfreq + 1, 1 / 200)
    dense = mne.filter.resample(clean(raw[rows]), factor, npad="auto", verbose=False)
    spread = np.linspace(0, len(rows) - 1, len(rows) * factor)
    expected = np.interp(ticks, np.interp(spread, np.arange(len(rows)), rows / sfreq), dense)
    stored = np.full(len(raw), np.nan)
    stored[rows] = raw[rows]
    found = methods.release(stored, sfreq, ticks * sfreq, 200, treatment)
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.ptp(expected))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_beats_are_neurokits_through_noise_and_missed_and_extra_beats(seed):
    rng = np.random.default_rng(seed)
    ekg, _ = heartbeats(90, 500, seed, rng.choice(100, seed), rng.choice(100, seed // 2))
    clean = nk.ecg_clean(ekg + rng.normal(0, 40 * seed, len(ekg)), sampling_rate=500)
    expected = nk.ecg_peaks(clean, sampling_rate=500, correct_artifacts=True)[1]["ECG_R_Peaks"]
    np.testing.assert_array_equal(beats.find_beats(clean, 500), expected)


def test_the_described_ekg_filter_is_neurokits_biosppy():
    expected = nk.ecg_clean(EKG, sampling_rate=500, method="biosppy")
    np.testing.assert_allclose(filters.described_ekg(EKG, 500), expected, atol=1e-8)


def test_the_published_method_agrees_with_upsampling_by_fft():
    haemoglobin, sfreq = WALK[:3000], 10.1725
    dense = mne.filter.resample(band_passed(haemoglobin, sfreq), 200, verbose=False)
    at = np.arange(20, 270, 1 / 200) * sfreq
    found = methods.published(haemoglobin, sfreq, at, 200, methods.HAEMOGLOBIN)
    expected = np.interp(at * 200, np.arange(len(dense)), dense)
    np.testing.assert_allclose(found, expected, atol=0.005 * np.ptp(expected))


@pytest.mark.parametrize(
    ("frequency", "published", "released"), [(20, 1, 1), (78, 1, 1), (60, 0, 0), (180, 0, 1)]
)
def test_mains_is_removed_and_only_the_release_method_aliases(frequency, published, released):
    wave = np.sqrt(2) * np.sin(2 * np.pi * frequency * np.arange(10_000) / 500)
    at = np.arange(1000, 9000, 2.5)
    assert methods.published(wave, 500, at, 200, methods.EEG).std() == pytest.approx(
        published, abs=0.01
    )
    assert methods.release(wave, 500, at, 200, methods.EEG).std() == pytest.approx(
        released, abs=0.04
    )


def test_gaps_stay_missing_and_do_not_spread():
    raw = np.full(10_000, 7.0)
    raw[2000] = raw[4000:5000] = raw[5100:6000] = np.nan
    at = np.arange(-10.0, 10_010)
    found = methods.published(raw, 500, at, 500, methods.GSR)
    # The 0.2 s between the long gaps are too few to filter.
    lacking = [*range(-10, -1), 2000, *range(4000, 6000), *range(10_001, 10_010)]
    assert at[np.isnan(found)].tolist() == lacking
    np.testing.assert_allclose(found[np.isfinite(found)], 7)


def test_heart_rate_is_true_and_missing_where_the_electrode_was_off():
    ekg, times = heartbeats(40, 500.2)
    ekg[10_000:14_000] = 500
    rate = filters.described_heart_rate(ekg, 500.2)
    np.testing.assert_allclose(
        rate[np.rint(times[3:20] * 500.2).astype(int)], 60 / np.diff(times)[2:19], rtol=0.01
    )
    assert np.isnan(rate[11_000:13_000]).all()
    assert np.isnan(filters.described_heart_rate(np.zeros(5000), 500)).all()
