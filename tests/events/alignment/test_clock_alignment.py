import pickle

import numpy as np
import pytest

import bidsforge
from bidsforge import AlignmentError, align, testing


def trial(seed, trials=720, **faults):
    rng = np.random.default_rng(seed)
    log = testing.trial_times(rng, trials)
    missing, extra = rng.uniform(0, 0.1, 2)
    usual = {"missing": missing, "extra": extra, "drift_ppm": rng.uniform(-1000, 1000)}
    return log, testing.pulse_train(rng, log, **{**usual, "clearance": 0.004, **faults})


def assert_right(found, truth, share=0.99):
    assert (found.pulse_index == truth)[found.matched].all()
    assert found.matched[truth >= 0].mean() >= share


def refusal(*arguments, **options):
    with pytest.raises(AlignmentError) as caught:
        align(*arguments, **options)
    return caught.value.finding


def test_200_whole_experiments_have_no_wrong_match():
    for seed in range(200):
        log, train = trial(seed)
        found = align(log, train.times)
        assert_right(found, train.pulse_index)
        assert np.abs(found.times - train.true_times).max() < 0.004
        assert (found.times == train.times[found.pulse_index])[found.matched].all()


@pytest.mark.parametrize(
    "faults",
    [
        {"jitter": 0},
        {"jitter": 0.005, "clearance": 0.03},
        {"slips": 0.03, "clearance": 0.021},
        {"slips": 0.5, "clearance": 0.065},
        {"missing": 0.3, "extra": 0.3},
    ],
    ids=str,
)
def test_rougher_pulses(faults):
    for seed in range(8):
        log, train = trial(seed, **faults)
        assert_right(align(log, train.times), train.pulse_index, 0.98)


@pytest.mark.parametrize("away", [-0.03, -0.008, 0.006, 0.025, 0.04])
def test_a_stray_pulse_beside_a_lost_one_is_not_taken_for_it(away):
    log, train = trial(1, 50, missing=0, extra=0)
    pulses = train.times.copy()
    pulses[70] += away
    found = align(log, pulses)
    assert list(np.flatnonzero(~found.matched)) == [70]
    assert found.times[70] == pytest.approx(train.times[70], abs=0.002)


def test_a_late_frame_keeps_its_pulse():
    log, train = trial(1, 50, missing=0, extra=0)
    pulses = train.times + (np.arange(150) == 70) / 60
    assert list(align(log, pulses).times) == list(pulses)


def test_two_pulses_that_suit_a_row_equally_are_both_left():
    log, train = trial(1, 50, missing=0, extra=0, jitter=0.002)
    due = align(log, train.times).clock(log)[70]
    found = align(log, [*np.delete(train.times, 70), due - 0.002, due + 0.002])
    assert list(np.flatnonzero(~found.matched)) == [70]


def test_a_clock_that_wanders_and_steps():
    log, train = trial(2)
    pulses = train.times + 0.02 * np.sin(train.times / 150) + 0.012 * (train.times > 900)
    assert_right(align(log, pulses), train.pulse_index)


@pytest.mark.parametrize("seed", range(8))
def test_pauses(seed):
    log, train = trial(seed, 240, pauses=[(100, 0.3), (250, 60), (400, 2.0)], drift_ppm=0)
    found = align(log, train.times)
    assert_right(found, train.pulse_index, 0.97)
    assert found.clock.pauses == pytest.approx([0.3, 60, 2.0], abs=0.01)
    # What was not recorded has no time, and every time that is given is right.
    assert np.abs(found.times - train.true_times)[found.placed].max() < 0.004
    assert np.isfinite(found.times).all()


def test_a_pause_too_near_the_end_to_fit_leaves_the_rest_unplaced():
    log, train = trial(3, 100, missing=0, extra=0)
    pulses = train.times - 0.13 * (np.arange(300) >= 297)
    assert list(np.flatnonzero(~align(log, pulses).placed)) == [297, 298, 299]


def test_a_diode_that_was_dark_for_minutes_is_no_pause():
    log, train = trial(4, 240, missing=0, extra=0)
    found = align(log, np.delete(train.times, slice(200, 500)))
    assert (found.placed.all(), found.clock.pauses, found.matched.sum()) == (True, [], 420)
    assert np.abs(found.times - train.true_times).max() < 0.004


@pytest.mark.parametrize(
    ("rows", "recorded"),
    [((0, 2160), (900, 1000)), ((900, 1000), (0, 2160)), ((0, 1200), (1000, 2160))],
)
def test_a_log_that_covers_more_or_less(rows, recorded):
    log, train = trial(5)
    low, high = np.searchsorted(train.times, train.true_times[[recorded[0], recorded[1] - 1]])
    truth = np.where(train.pulse_index < high, train.pulse_index - low, -1).clip(-1)
    assert_right(align(log[slice(*rows)], train.times[low:high]), truth[slice(*rows)], 0.98)


@pytest.mark.parametrize(("trials", "seeds"), [(720, 3), (144, 6), (12, 15), (3, 30)])
def test_a_wrong_log_of_the_same_design_is_refused(trials, seeds):
    for seed in range(seeds):
        finding = refusal(trial(seed + 1000, trials)[0], trial(seed, trials)[1].times)
        assert finding.rule in ("alignment.no-fit", "alignment.ambiguous")


def test_a_log_that_only_begins_alike_is_refused():
    (log, train), (other, _) = trial(6, 144), trial(7, 144)
    finding = refusal([*log[:90], *(other[90:] - other[90] + log[90])], train.times)
    assert "in only" in finding.message


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("count", [20, 500])
def test_what_fits_in_two_places_is_refused_until_told_where(missing, count):
    rng = np.random.default_rng(count)
    regular, onsets = np.arange(count) * 1.5, testing.trial_times(rng, count)[::3]
    for log, flashes in ((regular, regular), (onsets, np.sort([*onsets, *onsets + 2]))):
        train = testing.pulse_train(rng, flashes, missing=missing, drift_ppm=300)
        finding = refusal(log, train.times)
        assert (finding.rule, "first_event" in finding.fix) == ("alignment.ambiguous", True)
        truth = train.pulse_index[np.searchsorted(flashes, log)]
        assert_right(align(log, train.times, first_event=5.1), truth)


def test_a_recording_of_one_of_two_identical_blocks_is_refused():
    block, train = trial(10, 36)
    assert refusal([*block, *block + 200], train.times).rule == "alignment.ambiguous"


def test_a_little_irregularity_is_enough_for_a_precise_log():
    rng = np.random.default_rng(0)
    log = np.cumsum(rng.uniform(0.98, 1.02, 400))
    train = testing.pulse_train(rng, log, missing=0.05, pauses=[(200.5, 5.01)])
    assert_right(align(log, train.times), train.pulse_index, 0.98)


@pytest.mark.parametrize("rate", [2048 / 2000, 0.5, 4.0, 0.995])
def test_a_wrong_sampling_rate_is_measured(rate):
    log, train = trial(8, 144, drift_ppm=0)
    with pytest.raises(AlignmentError) as caught:
        align(log, train.times * rate)
    assert caught.value.rate == pytest.approx(rate, rel=1e-5)
    assert_right(align(log, train.times * rate, max_drift=4e6), train.pulse_index)


def test_rows_and_pulses_in_any_order_with_repeats_and_gaps():
    log, train = trial(9, 30, missing=0, extra=0)
    found = align([np.nan, log[5], *log[::-1]], train.times[::-1].tolist())
    assert list(found.pulse_index) == [-1, 84, *range(90)]


def test_a_few_irregular_events_are_enough():
    log = np.array([0, 1.3, 4.1, 4.9, 8.35, 10.2, 13.0])
    assert list(align(log, log + 3).pulse_index) == list(range(7))


def test_unusable_input():
    assert refusal([], []).rule == refusal([1, 2, 4], [1, 2, 4]).rule == "alignment.too-few"
    assert refusal([[1, 2]], [1]).rule == "alignment.invalid"
    error = pickle.loads(pickle.dumps(AlignmentError("alignment.no-fit", "A.", "B.")))
    assert isinstance(error, AlignmentError)


def test_a_real_log_with_frame_jitter_gets_the_pulses_that_pd_parser_found(corpus):
    folder = corpus / "formats/photodiode/pdparser_log_only"
    log = bidsforge.read_table(folder / "pd_beh.tsv").numbers("fix_onset_time")
    samples = bidsforge.read_table(folder / "pd_events.tsv").numbers("pd_parser_sample")
    expected = np.array(samples, float) / 999.412109375
    found = align(log, expected[np.isfinite(expected)])
    assert np.array_equal(np.where(found.matched, found.times, np.nan), expected, equal_nan=True)


def test_an_exact_log_takes_no_stray_pulse_however_near():
    log = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 300))
    pulses = 5 + log * 1.0005
    pulses[100] += 2e-4
    strays = pulses[:-1:9] + 0.1
    found = bidsforge.align(log, [*np.delete(pulses, range(5, 300, 10)), *strays])
    assert np.flatnonzero(~found.matched).tolist() == sorted([100, *range(5, 300, 10)])
