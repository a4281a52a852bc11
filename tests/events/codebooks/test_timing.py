import pytest

from bidsforge import BidsforgeError, Event, Events, decode_events, load_codebook
from bidsforge.documents import parse_yaml


def decode(book, *timed):
    rows = [Event(onset, 0.0, str(code), code) for onset, code in timed]
    return decode_events(Events(rows), load_codebook(parse_yaml(book, "book.yaml")))


def column(events, name):
    return [event.factors[name] for event in events]


def rules(events):
    return [finding.rule for finding in events.findings]


FACES = """
events:
  - range: [1, 40]
    trial_type: face
    response: {within: [0.2, 1.0], column: answer, map: {201: right, 202: wrong}}
"""


def test_the_first_response_in_the_window_gives_the_time_and_keeps_its_row():
    events = decode(FACES, (1, 5), (1.1, 202), (1.45, 201), (1.6, 202), (3, 6), (4.2, 201))
    assert column(events, "response_time") == [0.45, None, None, None, None, None]
    assert column(events, "answer")[0] == "right"
    assert [event.trial_type for event in events].count("response") == 4
    assert events.sidecar["response_time"]["Units"] == "s"
    assert rules(events) == ["codebook.response-unpaired"]


def test_both_limits_belong_to_the_window():
    events = decode(FACES, (0.1, 1), (0.3, 201), (7.3, 1), (8.3, 201))
    assert column(events, "response_time") == [0.2, None, 1.0, None]


def test_a_response_reaches_past_a_stimulus_that_it_is_too_early_for():
    events = decode(FACES, (0, 1), (0.5, 2), (0.6, 201))
    assert (column(events, "response_time"), rules(events)) == ([0.6, None, None], [])


def test_a_response_in_two_windows_serves_one_and_is_reported():
    events = decode(FACES, (0, 1), (0.5, 2), (0.9, 201))
    assert column(events, "response_time") == [None, 0.4, None]
    assert rules(events) == ["codebook.response-shared"]


def test_no_response_is_paired_across_a_seam():
    events = decode(FACES, (0, 1), (0.2, "BAD_ACQ_GAP"), (0.5, 201))
    assert column(events, "response_time") == [None, None, None]


@pytest.mark.parametrize(("window", "message"), [("[200, 1000]", "seconds"), ("[1, 0.2]", "ends")])
def test_a_window_that_cannot_be_meant_is_refused(window, message):
    with pytest.raises(BidsforgeError, match=message):
        decode(FACES.replace("[0.2, 1.0]", window))


PICTURES = """
events:
  - {code: 1, trial_type: picture, within: 1, followed_by: [{column: answer, map: {201: right}}]}
"""


def test_a_later_code_keeps_its_time():
    events = decode(PICTURES, (2, 1), (2.65, 201))
    assert column(events, "answer_time") == [0.65]
    named = PICTURES.replace("{column:", "{time: response_time, column:")
    assert column(decode(named, (2, 1), (2.65, 201)), "response_time") == [0.65]


def test_a_later_code_with_an_entry_keeps_its_row():
    events = decode(PICTURES + "  - {code: 201, trial_type: press}", (2, 1), (2.65, 201))
    assert [(event.onset, event.trial_type) for event in events] == [
        (2, "picture"),
        (2.65, "press"),
    ]


def test_a_span_adds_a_row_and_leaves_labelled_codes_theirs():
    book = """
    codes: {1: trial, 9: block_end}
    spans: [{from: 9, until: {range: [1, 4]}, trial_type: BAD_break}]
    """
    events = decode(book, (0, 1), (1, 9), (31, 1), (32, 9))
    assert [(e.onset, e.duration, e.trial_type, e.value) for e in events] == [
        (0, 0, "trial", 1),
        (1, 30, "BAD_break", None),
        (1, 0, "block_end", 9),
        (31, 0, "trial", 1),
        (32, None, "BAD_break", None),
        (32, 0, "block_end", 9),
    ]
    assert rules(events) == ["codebook.unclosed"]


def test_one_code_can_start_and_end_a_span():
    book = "spans: [{from: 7, until: 7, trial_type: pause}]"
    events = decode(book, (0, 7), (2, 7), (10, 7), (13, 7))
    assert [(e.onset, e.duration, e.value) for e in events] == [(0, 2, 7), (10, 3, 7)]


def test_a_range_is_ignored_and_an_entry_within_it_is_reported():
    book = "codes: {245: kept, 250: lost}\nignore: [3, {range: [246, 65535]}]"
    events = decode(book, (0, 245), (1, 246), (2, 250), (3, 3), (4, 65535))
    assert [event.value for event in events] == [245]
    assert rules(events) == ["codebook.entry-ignored", "codebook.ignored"]
    with pytest.raises(BidsforgeError, match="backwards"):
        decode("codes: {1: a}\nignore: {range: [9, 2]}")


def test_a_stimulus_is_not_taken_for_the_response_of_the_same_number():
    entry = {"code": 1, "marker": "Stimulus", "response": {"code": 1, "within": 2}}
    rows = [Event(0, 0, "Stimulus/S  1", 1), Event(1, 0, "Response/R  1", 1)]
    with pytest.raises(BidsforgeError, match="markers alike"):
        decode_events(Events(rows), load_codebook({"events": [entry]}))
