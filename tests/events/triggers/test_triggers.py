import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsforge import Triggers
from bidsforge.events.triggers.steps import find_steps, trigger_events


def decode(samples, **settings):
    return trigger_events(find_steps([np.array(samples)]), 1.0, Triggers(**settings), "T")


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        ([0, 0, 112, 127, 127, 127, 0, 0], [(2, 127)]),
        ([0, 0, 153, 153, 153, 1, 0, 0], [(2, 153)]),
        ([0, 0, 4, 0, 0, 2, 0, 0], [(2, 4), (5, 2)]),
        ([0, 0, 1, 3, 0, 0], [(2, 1), (3, 3)]),
        ([0, 0, 1, 1, 2, 2, 0, 0], [(2, 1), (4, 2)]),
        ([5, 5, 0, 0, 5, 5, 0, 0], [(4, 5)]),
        ([254, 254, 255, 255, 254, 254], [(2, 255)]),
        ([0, 0, 3, 3, 1, 1, 2, 2, 3, 3, 1, 1], [(2, 3), (4, 1), (6, 2), (8, 3), (10, 1)]),
    ],
    ids=[
        "settles",
        "falls late",
        "one sample",
        "back to back",
        "no rest",
        "starts high",
        "idles high",
        "held codes",
    ],
)
def test_steps_become_codes(samples, expected):
    assert [(event.onset, event.value) for event in decode(samples)] == expected


def pulses_over(rest, codes):
    return [value for code in codes for value in [rest] * 20 + [code] * 2] + [rest] * 20


@pytest.mark.parametrize("rest", [255, 65535, 127, 48, 256])
def test_a_channel_may_rest_at_any_value(rest):
    events = decode(pulses_over(rest, [1, 2, 0, 5]))
    assert [(event.onset, event.value) for event in events] == [(20, 1), (42, 2), (86, 5)]
    assert [finding.rule for finding in events.findings] == ["triggers.rest"]
    assert rest in [event.value for event in decode(pulses_over(rest, [1, 2]), every_step=True)]


def test_a_long_code_among_codes_that_hold_is_no_rest():
    events = decode([0, 0, *pulses_over(1, [2, 6, 2])])
    assert [event.value for event in events] == [1, 2, 1, 6, 1, 2, 1]


HELD_BUTTON = [0, 0, 256, 256, 261, 261, 256, 256, 0, 0]


def test_a_held_button_makes_no_phantom_code_and_is_reported():
    events = decode(HELD_BUTTON)
    assert [event.value for event in events] == [256, 261]
    assert [finding.rule for finding in events.findings] == ["triggers.overlap"]


def test_masks_separate_devices():
    events = decode(HELD_BUTTON, masks=[0xFF, 0xFF00])
    assert [(event.onset, event.value) for event in events.in_order()] == [(2, 256), (4, 5)]


def test_noise_is_not_a_trigger_channel():
    assert find_steps([np.random.default_rng(0).integers(0, 99, 2000)]) is None


@given(
    st.lists(st.tuples(st.integers(1, 65535), st.integers(2, 5)), max_size=20), st.integers(1, 9)
)
def test_pulses_come_back_however_the_channel_is_cut_into_blocks(pulses, block):
    samples, expected = [0, 0], []
    for code, width in pulses:
        expected.append((len(samples), code))
        samples += [code] * width + [0, 0]
    steps = find_steps(np.array(samples[n : n + block]) for n in range(0, len(samples), block))
    assert [(e.onset, e.value) for e in trigger_events(steps, 1.0, Triggers(), "T")] == expected
