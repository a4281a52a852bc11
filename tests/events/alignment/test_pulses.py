import tracemalloc

import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from bidsforge.events.alignment.edges import EdgeFinder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def onsets(rng):
    return testing.trial_times(rng, 20, start=2.0003)


def assert_found(trace, sfreq, onsets, within=None, **options):
    found = bidsforge.find_pulses(trace, sfreq, **options)
    assert len(found) == len(onsets)
    assert np.abs(found - onsets).max() <= (within or 1.01 / sfreq)


@pytest.mark.parametrize("sfreq", [256, 1000, 2048])
@pytest.mark.parametrize("height", [1e-4, -3e5])
@pytest.mark.parametrize(
    "faults",
    [
        {"noise": 0},
        {"wander": 8},
        {"hum": 0.6, "mains": 50},
        {"hum": 0.6, "mains": 60},
        {"ringing": 0.7},
        {"width": 0.008},
        {"wander": 3, "hum": 0.2, "ringing": 0.4, "noise": 0.03},
    ],
    ids=str,
)
def test_threshold_and_polarity_come_from_the_signal(rng, onsets, sfreq, height, faults):
    trace = testing.photodiode(rng, onsets, sfreq, 60, height=height, **faults)
    assert_found(trace + 7 * height, sfreq, onsets)


@pytest.mark.parametrize("noise", [0.08, 0.12, 0.2])
def test_a_noisy_trace_is_smoothed(rng, onsets, noise):
    assert_found(testing.photodiode(rng, onsets, 2048, 60, noise=noise), 2048, onsets, 0.004)


def test_a_stretch_that_stays_lit_is_no_flash_even_when_it_is_most_of_the_recording(rng, onsets):
    trace = testing.photodiode(rng, onsets + 100, 500, 160, lit=[(1, 95)])
    assert_found(trace, 500, onsets + 100)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_patch_that_is_lit_more_than_dark(rng, onsets, sign):
    trace = testing.photodiode(rng, onsets[::3], 500, 60, width=1.9, height=sign)
    assert_found(trace, 500, onsets[::3])


@pytest.mark.parametrize("sfreq", [512, 1000, 2048])
def test_marks_of_one_sample(onsets, sfreq):
    samples = np.round(onsets * sfreq).astype(int)
    marks = testing.trigger_channel(60 * sfreq, [(n, 1) for n in samples], width=1)
    assert_found(marks.astype(np.int16), sfreq, samples / sfreq, 1e-9)


def test_a_backlight_that_flickers(rng, onsets):
    flicker = np.sin(2 * np.pi * 220 * np.arange(120_000) / 2000) > -0.3
    trace = testing.photodiode(rng, onsets, 2000, 60, noise=0) * flicker
    assert_found(trace + rng.normal(0, 0.01, len(trace)), 2000, onsets, 0.003)


@pytest.mark.parametrize("pitch", [150, 440, 1000])
def test_tones(rng, onsets, pitch):
    tone = np.sin(2 * np.pi * pitch * np.arange(300_000) / 5000)
    trace = testing.photodiode(rng, onsets, 5000, 60, width=0.1, noise=0) * tone
    assert_found(
        trace + rng.normal(0, 0.005, len(trace)), 5000, onsets, 0.001 + 0.5 / pitch, audio=True
    )


def test_artefacts_do_not_set_the_threshold(rng, onsets):
    trace = testing.photodiode(rng, onsets, 1000, 80)
    trace[60_000:75_000:500] += rng.uniform(5, 40, 30)
    trace[76_000:77_000] = np.nan
    assert_found(trace[:60_000], 1000, onsets)
    assert np.allclose(bidsforge.find_pulses(trace, 1000)[: len(onsets)], onsets, atol=0.0011)


def test_threshold_and_polarity_can_be_given(rng, onsets):
    trace = testing.photodiode(rng, onsets, 1000, 60) + testing.photodiode(
        rng, onsets[::3], 1000, 60
    )
    assert_found(trace, 1000, onsets[::3], threshold=1.5)
    assert_found(trace, 1000, onsets + 0.05, polarity="down")


def test_what_holds_no_pulses_gives_none(rng):
    eeg = testing.background(rng, 1, 100_000, 1000)[0]
    for trace in ([], [1.0], np.zeros(5000), np.arange(5000), rng.normal(size=200_000), eeg):
        assert len(bidsforge.find_pulses(trace, 1000)) == 0
    with pytest.raises(bidsforge.BidsforgeError, match="one channel"):
        bidsforge.find_pulses(np.zeros((2, 100)), 1000)


def test_bursts_are_told_from_single_flashes(rng):
    onsets = [1, 1.1, 1.2, 3, 3.1, 3.2, 3.3, 5, 5.2, 5.7, 8, 8.1]
    found = bidsforge.find_pulses(testing.photodiode(rng, onsets, 1000, 10), 1000)
    assert [(round(t, 2), n) for t, n in bidsforge.find_bursts(found)] == [(1, 3), (3, 4), (8, 2)]


def test_a_pulse_on_the_seam_of_two_windows_is_found_once(rng):
    onsets = 10 * np.arange(1, 12) + np.arange(-5, 6) / 1000 - 1e-6
    assert_found(testing.photodiode(rng, onsets, 1000, 120), 1000, onsets)


def test_memory_does_not_grow_with_the_channel(rng, onsets):
    minute, finder = testing.photodiode(rng, onsets, 2048, 60), EdgeFinder(2048)
    tracemalloc.start()
    for _ in range(30):
        finder.feed(minute)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (finder.finish().heights > 0.5).sum() == 30 * len(onsets)
    assert peak < 3 * minute.nbytes


@pytest.mark.parametrize("mains", [15, 30, 75, 117.2])
def test_hum_is_cancelled_where_a_wrong_sampling_rate_has_moved_it(rng, onsets, mains):
    trace = testing.photodiode(rng, onsets, 1024, 60, width=0.1)
    hum = 0.5 * np.sin(2 * np.pi * mains * np.arange(len(trace)) / 1024)
    assert_found(trace + hum, 1024, onsets, 0.002)
