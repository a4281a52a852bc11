from dataclasses import replace

import numpy as np
import pytest
import scipy.io

import bidsforge
from traces import FLASH, KINDS, LONG, TONE, simulate


@pytest.mark.parametrize(
    "kind",
    [
        "lit longer than blank",
        "dark longer than blank",
        "fixed blank",
        "desktop at both ends",
        "slow rise",
        "fade in and out",
        "fade with gamma",
        "PWM and slow rise",
        "AC 300 ms, lit long",
        "coarse converter",
        "grey levels",
        "three flashes each",
        "toggle, slow rise",
        "slips slowly",
        "softer tone",
        "speech",
        "speech, not declared",
    ],
)
def test_the_onset_is_settled_without_a_warning(kind):
    error, warnings = simulate(KINDS[kind], 0).outcome()
    assert (error < 0.02, warnings) == (True, [])


@pytest.mark.parametrize(
    "kind", ["lit longer than blank", "slow rise", "slips to a fifth", "speech"]
)
def test_the_onset_is_found_without_a_log(kind):
    run = simulate(KINDS[kind], 0)
    found = bidsforge.find_pulses(run.trace, run.sfreq, audio=run.audio)
    assert found == pytest.approx(run.true, abs=0.01)


@pytest.mark.parametrize(
    "chain",
    [KINDS["grey then white"], KINDS["second marker"], replace(TONE, also=((0.5, 0.1, 1),))],
)
def test_a_second_marker_is_named_and_can_be_chosen(chain):
    run = simulate(chain, 0)
    (finding,) = run.aligned().findings[-1:]
    assert finding.rule == "alignment.rival-edge"
    assert "edge 1 at +0 ms, edge 2 at +500 ms" in finding.message
    for edge, lag in ((1, 0), (2, 0.5)):
        assert run.outcome(edge=edge) == (pytest.approx(lag, abs=0.004), [])
    with pytest.raises(bidsforge.BidsforgeError, match="edge is 3"):
        run.aligned(edge=3)


def test_a_recording_that_never_rests_leaves_the_edge_to_the_user():
    run = simulate(replace(LONG, lead=-3.4, practice=6, tail=0.1), 0)
    assert run.outcome()[1] == ["alignment.polarity"]
    assert run.outcome(polarity="up") == (pytest.approx(0, abs=0.003), [])
    assert run.outcome(polarity="down") == (pytest.approx(1, abs=0.003), [])


def test_a_foot_that_is_lost_in_the_noise_is_warned_of():
    run = simulate(replace(FLASH, lit=1.0, fade_in=0.9, gamma=2.2, noise=0.03), 0)
    assert "alignment.slow-edge" in run.outcome()[1]


def test_what_a_diode_saw_before_it_fell_off_is_kept():
    run = simulate(KINDS["falls off"], 0)
    events = run.aligned()
    seen = run.true < run.true[0] + 0.45 * np.ptp(run.true)
    assert [row.factors["onset_source"] for row in events] == [
        "pulse" if was_seen else "unplaced" for was_seen in seen
    ]
    assert [row.onset for row in events][: seen.sum()] == pytest.approx(run.true[seen], abs=0.002)


def test_departures_are_joined_across_blocks():
    found = bidsforge.find_departures([[0, 3, 0], [5, 0, 0, 0], [2, 0.5]], 10, 1, gap=0.25)
    assert found.tolist() == [[0.1, 0.3, 5], [0.7, 0.7, 2]]


def test_real_speech_starts_where_the_lab_says(corpus):
    folder = corpus / "beauchamp"
    wave = scipy.io.loadmat(folder / "YABDatafile008_ch129.mat")["analogTraces"].ravel()
    rows = [line.split(",") for line in (folder / "epoch_Auditory.csv").read_text().split()[1:]]
    times = np.array([float(row[1]) for row in rows if not row[3].strip('"').endswith("_v")])
    found = bidsforge.find_pulses(wave, 2000, audio=True)
    errors = np.sort(np.abs(found - times[:, None]).min(axis=1))
    assert (len(times), errors[-2] < 0.005, errors[-1] < 0.02) == (56, True, True)


@pytest.mark.parametrize(("refresh", "sfreq", "seed"), [(60, 256, 2), (60, 256, 3), (75, 500, 1)])
def test_flicker_is_not_taken_for_a_toggle(refresh, sfreq, seed):
    chain = replace(FLASH, toggles=True, crt=refresh, sfreq=sfreq, events=26, noise=0.003)
    error, warnings = simulate(chain, seed).outcome()
    assert error is None or error < 0.025, warnings


def test_the_sides_of_a_toggle_must_agree_with_the_log():
    run = simulate(KINDS["toggle"], 0)
    # A beat of the flicker dims the lit patch just before it goes dark.
    for stop in np.ceil(run.true[1::2] * run.sfreq).astype(int):
        run.trace[stop - 55 : stop] *= np.linspace(1, 0.75, 55)
    error, warnings = run.outcome()
    assert (error < 0.005, warnings) == (True, ["alignment.slow-edge"])


def test_a_first_event_that_fades_in_does_not_turn_the_polarity():
    run = simulate(replace(FLASH, lit=0.3), 0)
    for start in np.ceil(run.true[::4] * run.sfreq).astype(int):
        run.trace[start : start + 80] *= np.linspace(0, 1, 80)
    error, _ = run.outcome()
    assert error < 0.02


def test_pulses_that_turn_over_midway_are_warned_of():
    run = simulate(replace(FLASH, lit=2 / 60), 0)
    run.trace[round((run.true[26] - 0.3) * run.sfreq) :] *= -1
    assert "alignment.jump" in run.outcome()[1]
