import pytest

from bidsforge import Event, Events, decode_events, load_codebook

M11, S11, T11 = "Marker/M 11", "Stimulus/S 11", "Toggle/T 11"


@pytest.mark.parametrize(
    ("book", "recorded", "expected"),
    [
        ({"codes": {"11": "a"}}, [M11], ["a"]),
        ({"codes": {"M 11": "a"}}, [M11, S11], ["a", S11]),
        ({"codes": {"M11": "a"}}, ["M 11"], ["a"]),
        ({"codes": {"S 11": "a"}}, [M11, S11], [M11, "a"]),
        ({"codes": {M11: "a", "11": "b"}}, [M11, S11], ["a", "b"]),
        ({"codes": {"M 11": "a", "11": "b"}}, [M11, S11], ["a", "b"]),
        ({"codes": {"M 11": "a"}, "ignore": 11}, [M11, S11], ["a"]),
        ({"codes": {"11": "a"}, "ignore": "M 11"}, [M11, S11], ["a"]),
        ({"codes": {"11": "a"}}, [M11, S11], [M11, "a"]),
        ({"codes": {"11": "a"}}, [M11, T11], [M11, T11]),
        ({"codes": {"11": {"trial_type": "a", "marker": "Marker"}}}, [M11, S11], ["a", S11]),
        ({"codes": {"11": {"trial_type": "a", "marker": "M"}}}, ["M 11", "T 11"], ["a", "T 11"]),
    ],
)
def test_a_lettered_marker_is_its_number_unless_that_would_mislead(book, recorded, expected):
    rows = [Event(onset, 0.0, label, 11) for onset, label in enumerate(recorded)]
    events = decode_events(Events(rows), load_codebook(book))
    assert [event.trial_type for event in events] == expected
    assert {event.value for event in events} == {11}


def test_levels_stated_for_some_labels_leave_the_others_listed():
    book = {"codes": {"1": "a", "2": "b"}, "columns": {"trial_type": {"levels": {"a": "First"}}}}
    rows = [Event(0, 0, "1", 1), Event(1, 0, "2", 2)]
    sidecar = decode_events(Events(rows), load_codebook(book)).sidecar
    assert sidecar["trial_type"]["Levels"] == {"a": "First", "b": "b"}
