import pytest

from bidsforge import BidsforgeError, Event, Events, decode_events, load_codebook
from bidsforge.documents import parse_yaml


def decode(book, *codes):
    """Codes are a tenth of a second apart, unless given as (onset, code)."""
    timed = [code if isinstance(code, tuple) else (n / 10, code) for n, code in enumerate(codes)]
    rows = [Event(onset, 0.0, str(code), code) for onset, code in timed]
    return decode_events(Events(rows), load_codebook(parse_yaml(book, "book.yaml")))


def labels(events):
    return [event.trial_type for event in events]


def test_a_plain_map_keeps_and_counts_unknown_codes():
    events = decode("codes: {1: go, 0x10: no, 007: off, blink: eye}", 1, 16, 7, "blink", 9, 9)
    assert labels(events) == ["go", "no", "off", "eye", "9", "9"]
    assert [event.value for event in events] == [1, 16, 7, "blink", 9, 9]
    assert "9 (2x)" in events.findings[0].message


def test_a_range_gives_an_index():
    book = "events: [{range: [21, 40], trial_type: 'object{n:02}', index: {column: n}}]"
    events = decode(book, 21, 40, 41)
    assert (labels(events), events.rows[1].factors) == (["object01", "object20", "41"], {"n": 20})


def test_digit_fields_and_an_unknown_digit():
    book = """
    events:
      - trial_type: "{kind}/{id}"
        digits: [{column: kind, map: {1: face, 2: car}}, {column: id, width: 2}]
    """
    assert labels(decode(book, 107, 220, 307, 1107)) == ["face/7", "car/20", "307", "1107"]


def test_bit_fields_under_a_mask_keep_the_recorded_value():
    book = """
    mask: 255.0
    events:
      - trial_type: "{side}{level}"
        bits: [{column: side, mask: 0x80, map: {0: left, 1: right}}, {column: level, mask: 0x0E}]
    """
    events = decode(book, 0x1786, 0x02)
    assert (labels(events), events.rows[0].value) == (["right3", "left1"], 0x1786)


SEQUENCE = """
events:
  - range: [1, 20]
    trial_type: "face/{side}"
    within: 0.35
    followed_by:
      - {column: side, map: {101: left, 102: right}}
      - {range: [111, 148], index: {column: trial}}
  - {code: 255, trial_type: response}
"""


def test_successive_codes_form_one_trial_around_a_response():
    events = decode(SEQUENCE, 3, 255, 102, 112)
    assert labels(events) == ["face/right", "response"]
    assert events.rows[0].factors == {"side": "right", "trial": 2, "codes": "3 102 112"}


def test_a_lost_code_is_never_borrowed_from_another_trial():
    events = decode(SEQUENCE, (0, 3), (0.1, 111), (2.0, 102), (2.1, 112))
    assert labels(events) == ["face/na", "102", "112"]
    assert {finding.rule for finding in events.findings} == {
        "codebook.incomplete",
        "codebook.undecoded",
    }


def test_conflicting_codes_leave_the_column_open():
    assert labels(decode(SEQUENCE, 3, 101, 102, 111)) == ["face/na", "101", "102"]


def test_on_and_off_codes_give_a_duration_unless_the_off_is_lost():
    events = decode(
        "events: [{code: 10, until: 11, trial_type: tone}]", (1, 10), (3, 10), (3.5, 11)
    )
    assert [(event.onset, event.duration) for event in events] == [(1, None), (3, 0.5)]
    assert [finding.rule for finding in events.findings] == ["codebook.unclosed"]


def test_the_marker_type_tells_equal_numbers_apart():
    book = load_codebook({"events": [{"code": 1, "marker": "Response", "trial_type": "press"}]})
    rows = [Event(0, 0, "Stimulus/S  1", 1), Event(1, 0, "Response/R  1", 1)]
    assert labels(decode_events(Events(rows), book)) == ["Stimulus/S  1", "press"]


def test_the_sidecar_has_levels_and_hed():
    book = """
    codes:
      1: {trial_type: tone, description: A tone, hed: Sensory-event, set: {pitch: low}}
    columns:
      pitch: {description: Its pitch, levels: {low: 500 Hz}}
    """
    sidecar = decode(book, 1).sidecar
    assert (sidecar["trial_type"]["Levels"], sidecar["trial_type"]["HED"]) == (
        {"tone": "A tone"},
        {"tone": "Sensory-event"},
    )
    assert sidecar["pitch"] == {"Description": "Its pitch", "Levels": {"low": "500 Hz"}}


def test_a_code_that_fits_two_entries_is_refused():
    with pytest.raises(BidsforgeError, match="Code 5 fits 2 entries"):
        decode("events: [{range: [1, 5], trial_type: a}, {range: [5, 9], trial_type: b}]", 5)


@pytest.mark.parametrize(
    ("book", "message"),
    [
        ("events:\n  - code: 1\n    trail_type: a", r"book.yaml:3: .*Did you mean 'trial_type'"),
        ("codes:\n  1: a\n  1: b", r"book.yaml:3: The key '1' appears twice"),
        (
            "events:\n  - code: 1\n    trial_type: '{sid}'\n    set: {side: a}",
            r":3: .*Did you mean 'side'",
        ),
        ("events:\n  - range: [9, 1]", r":2: The range runs backwards"),
        ("events:\n  - trial_type: a", r":2: This entry takes no code"),
        ("version: 2\ncodes: {1: a}", r":1: version is 2; expected 1"),
    ],
)
def test_a_mistake_is_reported_with_its_line(book, message):
    with pytest.raises(BidsforgeError, match=message):
        decode(book)


def test_one_entry_never_takes_both_stimuli_and_responses():
    rows = [Event(0, 0, "Stimulus/S  1", 1), Event(1, 0, "Response/R  1", 1)]
    with pytest.raises(BidsforgeError, match="takes Response and Stimulus markers alike"):
        decode_events(Events(rows), load_codebook({"codes": {"1": "face"}}))
